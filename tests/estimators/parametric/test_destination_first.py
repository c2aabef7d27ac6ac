"""Fits in which the destination is chosen first."""

import numpy as np

import smpsim as s
from estimators import fit
from smpsim import Transition as T


def test_choosing_the_destination_first():
    model = s.Model(
        [T(1, 2, s.Weibull(shape=2, scale=1), prob=0.3), T(1, 3, s.Exponential(rate=0.2), prob=0.7)]
    )
    fitted = fit(
        s.simulate(model, 4000, seed=1, censor=s.Exponential(rate=0.1)),
        dist={(1, 2): "weibull", (1, 3): "exponential"},
        prob=True,
    )
    table = fitted.to_frame()
    assert (np.abs(table["estimate"] - [2, 1, 0.3, 0.2, 0.7]) < 4 * table["se"]).all()
