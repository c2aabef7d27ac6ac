"""The test of the semi-Markov assumption."""

import numpy as np
import pandas as pd

import smpsim as s
from estimators import (
    check_semi_markov,
    round_times,
)
from smpsim import Transition as T


def test_a_shared_frailty_is_detected():
    model = s.Model([T(j, k, s.Exponential(rate=1), effects={"frailty": 1}) for j, k in ("ab", "ad", "ba")])
    paths = s.simulate(model, 1000, seed=1, covariates=pd.DataFrame({"frailty": np.tile([-1.2, 1.2], 500)}))
    assert check_semi_markov(paths, round_times(paths)).p_value < 0.001
