"""The result and the refusals that all estimators share."""

import pytest

from estimators import MarkovMLE
from experiments.published import kim1987
from smpsim import SmpsimError, simulate

PATHS = simulate(kim1987.model("hypoexponential", 0.5), 20, seed=1)


def test_the_frame_has_a_row_for_each_time_and_level():
    frame = MarkovMLE().estimate(PATHS, [2, 1], level=[0.8, 0.9]).to_frame()
    assert list(frame) == ["method", "t", "level", "estimate", "lower", "upper", "se", "note"]
    assert frame[["t", "level"]].to_numpy().tolist() == [[2, 0.8], [2, 0.9], [1, 0.8], [1, 0.9]]
    assert frame["lower"][3] == pytest.approx(MarkovMLE().estimate(PATHS, 1, level=0.9).lower[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "write 0.95"),
        ({"times": [-1]}, "0 or more"),
        ({"target": "9"}, "unknown target"),
        ({"start": "9"}, "unknown start"),
    ],
)
def test_a_bad_question_is_refused(options, message):
    with pytest.raises(SmpsimError, match=message):
        MarkovMLE().estimate(PATHS, **({"times": [1]} | options))
