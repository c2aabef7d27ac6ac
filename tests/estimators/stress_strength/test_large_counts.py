"""A large sample is worked on as its different values with their counts. The answers must not change."""

import numpy as np
import pytest
from scipy import special

from estimators.stress_strength import (
    Asymptotic,
    Generalized,
    PercentileBootstrap,
    TwoSamples,
    fit_family,
    goodness,
    samples,
)
from estimators.stress_strength.families import as_family
from estimators.stress_strength.likelihood import Likelihood
from estimators.stress_strength.pivots import by_spacings

RNG = np.random.default_rng(1)
STRESS = np.round(RNG.weibull(2, 60_000), 2) + 0.005
STRENGTH = np.round(2 * RNG.weibull(2, 30_000), 2) + 0.005


def test_the_work_follows_the_different_values():
    likelihood = Likelihood(
        as_family("weibull"), [np.repeat([1.0, 2.0], 10**6), np.repeat([3.0, 4.0], 10**5)]
    )
    assert [len(values) for values in likelihood.samples] == [2, 2]
    assert likelihood.sizes.tolist() == [2_000_000, 200_000]


def test_counts_give_what_the_listed_values_give(monkeypatch):
    def answers():
        both, family = TwoSamples(STRESS[:300], STRENGTH[:200]), as_family("weibull")
        estimate = Asymptotic().estimate(both)
        alone = goodness.fit_alone(family, both.stress, both.stress_censored)
        pivots, _ = by_spacings(Likelihood(family, [both.stress, both.strength]), 100)
        return [estimate.estimate[0], estimate.se[0], *alone, *pivots]

    listed = answers()
    monkeypatch.setattr(samples, "LARGE", 10)
    assert answers() == pytest.approx(listed, rel=1e-7)


@pytest.mark.parametrize(
    ("method", "draws"),
    [
        (Generalized(), 2000),
        (PercentileBootstrap(), 1000),
        (PercentileBootstrap(shapes="separate", resamples=200), 200),
    ],
)
def test_in_a_large_sample_every_interval_is_the_asymptotic_one(method, draws):
    both = TwoSamples(STRESS, STRENGTH)
    level = 0.8
    ours = method.estimate(both, seed=1, level=level)
    normal = Asymptotic(shapes=method.shapes).estimate(both, level=level)
    z = special.ndtri(0.9)
    quantile_error = np.sqrt(0.9 * 0.1 / draws) / (np.exp(-z * z / 2) / np.sqrt(2 * np.pi)) * normal.se[0]
    assert ours.lower == pytest.approx(normal.lower, abs=4 * quantile_error)
    assert ours.upper == pytest.approx(normal.upper, abs=4 * quantile_error)


def test_a_large_censored_sample_is_fitted():
    both = TwoSamples(STRESS, np.minimum(STRENGTH, 3), strength_censored=STRENGTH > 3)
    assert fit_family(both).c == pytest.approx(2, abs=0.05)  # rounding up by 0.005 raises it by about 0.02
