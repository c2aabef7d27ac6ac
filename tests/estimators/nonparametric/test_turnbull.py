import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from estimators import KaplanMeier, Turnbull
from smpsim import Quantile, read_paths


def test_the_turbine_wheels(shared):
    result = Turnbull().estimate(shared / "turbine_wheels.csv", [14, 22, 42])
    np.testing.assert_allclose(result.estimate, [0.930233, 0.833333, 0.418919], atol=1e-6)


def test_one_inspection_has_the_binomial_likelihood_ratio_interval():
    table = pd.DataFrame({"left": [0, 5], "right": [5, None], "count": [6, 14]})
    result = Turnbull().estimate(table, [5, 3, 9], level=0.9)

    def excess(share):
        return 2 * (stats.binom.logpmf(14, 20, 0.7) - stats.binom.logpmf(14, 20, share)) - stats.chi2.ppf(
            0.9, 1
        )

    lower, upper = optimize.brentq(excess, 0.1, 0.7), optimize.brentq(excess, 0.7, 0.99)
    np.testing.assert_allclose(
        [result.estimate[0], result.lower[0], result.upper[0]], [0.7, lower, upper], atol=2e-4
    )
    # Before the inspection, S may be anywhere from its value then up to 1.
    np.testing.assert_allclose([result.lower[1], result.upper[1]], [lower, 1], atol=2e-4)
    assert "interpolated" in result.note[1]
    assert np.isnan(result.estimate[2])


def test_overlapping_intervals_agree_with_direct_maximisation():
    rng = np.random.default_rng(1)
    life, first = rng.weibull(1.5, 80) * 4, rng.integers(1, 4, 80)
    second = first + rng.integers(1, 4, 80)
    left = np.select([life <= first, life <= second], [0, first], second)
    right = np.select([life <= first, life <= second], [first, second], np.inf)
    inside = (left[:, None] < np.arange(1, 8)) & (np.arange(1, 8) <= right[:, None])

    def best(*constraints):
        return optimize.minimize(
            lambda masses: -special.xlogy(1, inside @ masses).sum(),
            np.full(7, 1 / 7),
            method="SLSQP",
            bounds=[(1e-12, 1)] * 7,
            constraints=[
                {"type": "eq", "fun": rule} for rule in (lambda masses: masses.sum() - 1, *constraints)
            ],
            tol=1e-12,
        )

    result, peak = Turnbull().estimate(pd.DataFrame({"left": left, "right": right}), [3]), best()
    assert result.estimate[0] == pytest.approx(peak.x[3:].sum(), abs=1e-5)
    for limit in (result.lower[0], result.upper[0]):
        deviance = 2 * (best(lambda masses, limit=limit: masses[3:].sum() - limit).fun - peak.fun)
        assert deviance == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


@pytest.mark.parametrize("since", [None, 9])
def test_exact_times_with_late_entry_give_kaplan_meier(trial, since):
    entry = np.arange(60) % 3 * 0.2 * trial["time"]
    intervals = pd.DataFrame(
        {"entry": entry, "left": trial["time"], "right": trial["time"].where(trial["status"] == 1)}
    )
    for quantity in ([10, 15, 20], Quantile(0.5)):
        ours = Turnbull().estimate(read_paths(intervals), quantity, since=since)
        theirs = KaplanMeier().estimate(trial.assign(entry=entry), quantity, since=since)
        np.testing.assert_allclose(ours.estimate, theirs.estimate, atol=1e-5)
        assert (ours.lower < ours.estimate).all()
