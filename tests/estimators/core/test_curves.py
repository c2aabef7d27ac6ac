"""Quantiles and restricted means from an estimated survival curve."""

import numpy as np
import pytest

import smpsim as s
from estimators import (
    KaplanMeier,
    SemiMarkov,
)
from smpsim import Transition as T

WEAR = s.Model(
    [
        T("a", "b", s.Weibull(shape=1.5, scale=1)),
        T("a", "d", s.Weibull(shape=0.8, scale=4)),
        T("b", "a", s.Lognormal(meanlog=-1, sdlog=1)),
        T("b", "d", s.Exponential(rate=1)),
    ]
)


def test_quantiles_and_restricted_mean_match_r(icu):
    # R: quantile(fit, c(0.25, 0.5)) and print(fit, rmean = 28), with conf.type = "log-log"
    quartiles, mean = (
        KaplanMeier().quantile(icu, [0.25, 0.5], start=1),
        KaplanMeier().restricted_mean(icu, 28, start=1),
    )
    assert np.array([quartiles.estimate, quartiles.lower, quartiles.upper]).tolist() == [
        [8, 15],
        [7, 13],
        [9, 17],
    ]
    assert (mean.estimate[0], mean.se[0]) == pytest.approx((16.000776, 0.465766), abs=1e-6)


def test_semi_markovs_quantile_and_mean_follow_from_its_curve(icu):
    days = np.arange(0, 28, 0.5)
    curve, median = SemiMarkov().estimate(icu, days), SemiMarkov().quantile(icu)
    assert SemiMarkov().restricted_mean(icu, 28).estimate[0] == pytest.approx(curve.estimate.sum() / 2)
    for name in ("estimate", "lower", "upper"):
        assert getattr(median, name)[0] == days[(getattr(curve, name) <= 0.5).argmax()]


def test_restricted_means_standard_error_matches_its_spread():
    results = [
        SemiMarkov().restricted_mean(s.simulate(WEAR, 100, seed=seed, censor=s.Exponential(rate=0.2)), 3)
        for seed in range(300)
    ]
    spread = np.std([result.estimate[0] for result in results], ddof=1)
    assert np.mean([result.se[0] for result in results]) == pytest.approx(spread, rel=4 / np.sqrt(2 * 299))
