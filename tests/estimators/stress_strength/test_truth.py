"""The true R of two distributions."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import smpsim as s
from estimators import stress_strength as ss


@pytest.mark.parametrize(
    ("stress", "strength", "failure"),
    [
        (stats.norm(0, 1), stats.norm(10, 1), special.ndtr(-10 / np.sqrt(2))),
        (s.Exponential(rate=1e12), s.Exponential(rate=1), 1 / (1 + 1e12)),
        (
            s.Lognormal(meanlog=0, sdlog=5),
            stats.lognorm(0.01, scale=np.exp(35)),
            special.ndtr(-35 / np.hypot(5, 0.01)),
        ),
        (stats.cauchy(0, 1), stats.cauchy(1e9, 2), float(mpmath.atan(3e-9) / mpmath.pi)),
        (stats.pareto(0.3), stats.pareto(0.1), 0.25),
        (s.Uniform(low=0, high=2), s.Uniform(low=1, high=3), 1 / 8),
        (s.Fixed(value=2), s.Empirical(values=[1, 2, 3, 4]), 0.5),
        (s.Weibull(shape=2, scale=1), s.Fixed(value=5), np.exp(-25)),
        (stats.poisson(2), s.Exponential(rate=1), 1 - np.exp(2 * (np.exp(-1) - 1))),
    ],
)
def test_the_true_reliability(stress, strength, failure):
    assert ss.reliability(stress, strength, complement=True) == pytest.approx(failure, rel=1e-7, abs=0)
    assert ss.reliability(stress, strength) == pytest.approx(1 - failure, abs=1e-9 * failure + 2e-16)
