"""Cumulative hazards far into the tail, where the survival function underflows."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import smpsim as s
from smpsim import Transition as T
from smpsim.distributions.adapters import as_distribution


def erlang(n, rate):
    return lambda t: mp.gammainc(n, rate * t, regularized=True)


SURVIVALS = [
    (s.Exponential(rate=2), lambda t: mp.exp(-2 * t)),
    (s.Gamma(shape=0.3, rate=2), erlang(0.3, 2)),
    (s.Gamma(shape=250.5, rate=2), erlang(250.5, 2)),
    (s.Hypoexponential(rates=[2] * 6), erlang(6, 2)),
    (s.Hypoexponential(rates=[1, 3]), lambda t: (3 * mp.exp(-t) - mp.exp(-3 * t)) / 2),
    (
        s.Hyperexponential(probs=[0.3, 0.7, 0], rates=[1, 5, 0.01]),
        lambda t: 0.3 * mp.exp(-t) + 0.7 * mp.exp(-5 * t),
    ),
    (s.PhaseType(probs=[0.5, 0.5], rates=[[-3, 2], [4, -5]]), lambda t: mp.exp(-t)),
    (s.Weibull(shape=1.7, scale=2), lambda t: mp.exp(-((t / 2) ** 1.7))),
    (s.Lognormal(meanlog=1, sdlog=0.1), lambda t: mp.ncdf((1 - mp.log(t)) * 10)),
    (s.Loglogistic(shape=90, scale=2), lambda t: 1 / (1 + (t / 2) ** 90)),
    (s.Gompertz(shape=1e-5, rate=1), lambda t: mp.exp(-mp.expm1(t / 10**5) * 10**5)),
    (s.PiecewiseExponential(breaks=[1], rates=[3, 2]), lambda t: mp.exp(-1 - 2 * t)),
    (as_distribution(stats.gamma(2.5)), erlang(2.5, 1)),
]


@pytest.mark.parametrize(("distribution", "survival"), SURVIVALS, ids=lambda one: type(one).__name__)
def test_the_cumulative_hazard_far_into_the_tail(distribution, survival):
    times = np.array([150.0, 400, 800, 1e4, 1e6])
    with mp.workdps(40):
        expected = np.array([float(-mp.log(survival(mp.mpf(t)))) for t in times])
    assert distribution.cumulative_hazard(times) == pytest.approx(expected, rel=1e-9)
    assert distribution.inverse_hazard(expected) == pytest.approx(times, rel=1e-8)


@pytest.mark.parametrize("distribution", [s.Gamma(shape=2, rate=1), s.Hypoexponential(rates=[1, 1])])
@pytest.mark.parametrize("prob", [None, 1])
def test_a_very_old_sojourn_still_has_its_hazard(distribution, prob):
    paths = s.simulate(s.Model([T(1, 2, distribution, prob=prob)]), 900, seed=1, elapsed=2000)
    assert paths.duration.mean() == pytest.approx(1, abs=4 / 30)
