"""Covariates that cannot be fitted are refused with the cause."""

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import fit


def lifetimes(time, status, **covariates):
    return s.read_paths(pd.DataFrame({"time": time, "status": status, **covariates}))


@pytest.mark.parametrize("dist", ["weibull", "cox"])
@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"x": [3] * 8}, "x is constant"),
        ({"x": [1, 5, 2, 8, 3, 1, 4, 2], "y": [3, 11, 5, 17, 7, 3, 9, 5]}, "x, y are collinear"),
        ({"x": list("ababaacc")}, "no events where x is 'c'"),
        ({"x": [8, 7, 6, 5, 4, 3, 2, 1]}, "rises for ever.*x"),
        ({"x": list("abcdefgh")}, "fewer events than"),
        ({"x": [*"1234567", "<5"]}, "holds numbers, but also '<5'"),
    ],
)
def test_bad_input_gets_its_cause(dist, columns, cause):
    with pytest.raises(s.SmpsimError, match=cause):
        fit(lifetimes(2.0 ** np.arange(8), [1] * 6 + [0] * 2, **columns), dist=dist, effects=list(columns))
