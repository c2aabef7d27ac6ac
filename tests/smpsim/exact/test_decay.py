import numpy as np
import pytest

import smpsim as s
from smpsim import Model, SmpsimError, exact
from smpsim import Transition as T

ONE = s.Exponential(rate=1)


def cycle(up, down, theta):
    return Model([T("up", "end", up, prob=theta), T("up", "down", up, prob=1 - theta), T("down", "up", down)])


def test_the_tail_describes_the_far_curve():
    model = cycle(s.Weibull(shape=2, scale=1), s.Uniform(low=0, high=1), 0.2)
    kappa, constant = exact.tail(model)
    assert exact.survival(model, 15) == pytest.approx([constant * np.exp(-15 * kappa)], abs=1e-6)
    assert exact.survival(model, exact.quantile(model, [0.01, 0.9])) == pytest.approx([0.99, 0.1], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (cycle(s.Lognormal(meanlog=0, sdlog=1), ONE, 0.5), "heavier"),
        (Model([T(1, 2, s.Weibull(shape=2, scale=1))]), "no cycle"),
        (Model([T(1, 2, s.Hypoexponential(rates=[2, 2]))]), "same slowest rate"),
    ],
)
def test_a_missing_tail_is_explained(model, why):
    with pytest.raises(SmpsimError, match=why):
        exact.tail(model)
