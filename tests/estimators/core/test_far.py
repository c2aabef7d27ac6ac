"""An infinite time asks for the limit."""

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import AalenJohansen, KaplanMeier, MarkovMLE, Parametric, SemiMarkov, predict
from smpsim import SmpsimError

# From a, b comes first with the chance 1/4. From b, a and c are as likely.
RATES = {"ab": 1, "ad": 3, "ba": 2, "bc": 2}
LIMITS = [
    (s.Survival(np.inf), "c", 6 / 7),
    (s.Incidence(np.inf, state="b"), None, 1 / 4),
    (s.Occupancy(np.inf, state="c"), None, 1 / 7),
    (s.Entries(np.inf, state="b"), None, 2 / 7),
    (s.TimeInState(np.inf, state="a"), None, 2 / 7),
    (s.RestrictedMean(np.inf), None, 5 / 14),
    (s.Reward(np.inf, {"c": 1}, discount=1), None, 2 / 23),
]


def model(clock="reset"):
    return s.Model(
        [s.Transition(*ends, s.Exponential(rate=rate), clock=clock) for ends, rate in RATES.items()]
    )


@pytest.mark.parametrize(("quantity", "target", "limit"), LIMITS)
def test_every_way_of_answering_finds_the_limit(quantity, target, limit):
    for clock in ("reset", "forward"):
        assert s.exact.solve(model(clock), quantity, target=target)[0] == pytest.approx(limit, abs=1e-5)
    simulated = predict(model(), quantity, target=target, solver="simulation", runs=20_000, seed=1)
    assert simulated.estimate[0] == pytest.approx(limit, abs=4 * simulated.se[0])
    paths = s.simulate(model(), 1000, seed=1)
    for method in (SemiMarkov(), AalenJohansen(), MarkovMLE(), Parametric(dist="exponential")):
        result = method.estimate(paths, quantity, target=target)
        assert result.estimate[0] == pytest.approx(limit, abs=4 * result.se[0]), method.name
        assert result.lower[0] < result.estimate[0] < result.upper[0] < result.estimate[0] + 3 * result.se[0]


def test_limits_keep_their_places_among_other_times():
    ours = s.exact.solve(model(), s.Occupancy([np.inf, 0], state=["a", "d"]))
    np.testing.assert_allclose(ours, [0, 1, 6 / 7, 0], atol=1e-9)


def test_where_there_is_no_limit_none_is_given():
    assert s.exact.solve(model(), s.TimeInState(np.inf, state="c"))[0] == np.inf
    result = KaplanMeier().estimate(pd.DataFrame({"time": [1, 2, 3], "status": [1, 1, 0]}), [2, np.inf])
    assert result.estimate[0] == pytest.approx(1 / 3)
    assert "show no limit" in result.note[1]
    with pytest.raises(SmpsimError, match="finite"):
        s.Hazard(np.inf)
    clockwork = s.Model([s.Transition(*ends, s.Fixed(value=1)) for ends in ("ab", "ba")])
    with pytest.raises(SmpsimError, match="cycle for ever"):
        s.exact.solve(clockwork, s.Occupancy(np.inf))
