"""Groups, warnings and refusals in `analyse`."""

import pandas as pd
import pytest

import smpsim as s
from estimators import (
    Parametric,
    analyse,
)
from smpsim import Transition as T

CYCLE = s.Model(
    [
        T("a", "b", s.Weibull(shape=1.5, scale=1)),
        T("a", "d", s.Weibull(shape=0.8, scale=4)),
        T("b", "a", s.Exponential(rate=2)),
        T("b", "e", s.Exponential(rate=1)),
    ]
)


def test_groups_cross_and_odd_questions_warn(paths_of):
    table = pd.DataFrame(
        {
            "time": range(1, 241),
            "status": 1,
            "sex": [0, 1] * 120,
            "arm": list("xxy") * 80,
            "serial": range(240),
        }
    )
    paths = s.read_paths(table)
    crossed = analyse(paths, times=[9], by=["sex", "arm"], method="binomial").to_frame()
    assert crossed[["sex", "arm"]].to_numpy().tolist() == [[0, "x"], [0, "y"], [1, "x"], [1, "y"]]
    with pytest.warns(s.SmpsimWarning, match="240 groups"):
        analyse(paths, times=[9], by="serial", method="binomial")
    with pytest.warns(s.SmpsimWarning, match="starts in the target"):
        analyse(paths, times=[9], target="alive")
    with pytest.warns(s.SmpsimWarning, match="1 path is censored, so the mean of rewards"):
        paths_of("1,a,,0,1 2,a,d,0,3").rewards(states={"a": 1})


def test_a_skipped_test_of_the_assumption_is_said(paths_of):
    long = " ".join(f"1,{'ab'[i % 2]},{'ba'[i % 2]},{i},{i + 1}" for i in range(400))
    with pytest.warns(s.SmpsimWarning, match="semi-markov gives 0.9.*skipped"):
        analyse(paths_of(long + " 2,a,d,0,1 3,a,d,0,1 4,a,b,0,1 4,b,,1,9"), times=[5])
    assert "skipped" in analyse(s.simulate(CYCLE, 12, seed=1), times=[1]).notes[0]


def test_a_mistyped_transition_is_refused(icu):
    for pair in [(0, 3), (2, 0)]:
        with pytest.raises(s.SmpsimError, match="transition"):
            Parametric(dist={pair: "gamma"}).estimate(icu, [3])
