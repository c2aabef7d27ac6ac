import numpy as np
import pytest
from scipy import special, stats

import smpsim as s
from smpsim import Model, SmpsimError, exact
from smpsim import Transition as T


def cycle(up, down, theta):
    return Model([T("up", "end", up, prob=theta), T("up", "down", up, prob=1 - theta), T("down", "up", down)])


def test_moments_of_a_geometric_sum():
    up, down, theta = stats.weibull_min(0.5), stats.lognorm(2), 0.25
    model = cycle(s.Weibull(shape=0.5, scale=1), s.Lognormal(meanlog=0, sdlog=2), theta)
    loops, loop = (1 - theta) / theta, up.mean() + down.mean()
    assert exact.mean(model) == pytest.approx(up.mean() + loops * loop, rel=1e-9)
    variance = up.var() + loops * (up.var() + down.var()) + loops / theta * loop**2
    assert exact.variance(model) == pytest.approx(variance, rel=1e-8)


def test_heavy_tails_have_infinite_moments():
    def model(shape):
        return Model([T(1, 2, s.Loglogistic(shape=shape, scale=1))])

    assert exact.mean(model(1.02)) == pytest.approx(stats.fisk(1.02).mean(), rel=1e-6)
    assert exact.variance(model(2)) == exact.mean(model(1)) == np.inf


def test_availability_is_the_share_of_mean_times():
    model = Model([T("up", "down", s.Weibull(shape=2, scale=10)), T("down", "up", s.Fixed(value=1))])
    mean_up = 10 * special.gamma(1.5)
    assert exact.steady_state(model)["up"] == pytest.approx(mean_up / (mean_up + 1))
    with pytest.raises(SmpsimError, match="no state is absorbing"):
        exact.survival(model, 1)
