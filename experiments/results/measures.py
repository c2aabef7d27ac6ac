"""Performance measures and their Monte Carlo standard errors, accumulated a block at a time.

Over R replications, the standard error of a proportion p is √(p (1 - p) / R). That of a mean is its standard
deviation over √R, that of the square root of a mean m is the mean's error over 2 √m, and that of a standard
deviation s is s / √(2 (R - 1)). A cell is one estimand of a scenario at one confidence level.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smpsim.numerics.arrays import Floats

COLUMNS = [
    *("method", "t", "level", "truth", "replications", "failed", "too_high", "covered", "too_low"),
    *("coverage", "coverage_mcse", "length", "length_sd", "log_length", "log_length_sd"),
    *("bias", "bias_mcse", "rmse", "rmse_mcse", "empirical_se", "empirical_se_mcse"),
    *("model_se", "model_se_mcse", "length_mcse", "too_high_rate", "too_high_rate_mcse"),
    *("too_low_rate", "too_low_rate_mcse", "interval_score", "interval_score_mcse", "truth_se"),
]
REJECTIONS = ["rejection_rate", "rejection_rate_mcse"]  # only where a method gives p-values
COUNTS = ("too_high", "covered", "too_low")


def scores(block: Mapping[str, Floats], truth: Floats, level: Floats) -> dict[str, Floats]:
    """Each replication's term in each measure, as replications by cells. NaN where the method gave none.

    The terms are: whether the interval lies above, covers or lies below the truth; its length, and ln(upper /
    lower); the interval score, length + 2 / (1 - level) × the distance by which it misses; the estimate's
    error and its square; and the squared standard error.
    """
    estimate, lower, upper, se = (
        np.where(block["failed"], np.nan, block[name]) for name in ("estimate", "lower", "upper", "se")
    )
    with np.errstate(all="ignore"):
        no_limits = np.where(np.isnan(lower), np.nan, 0)
        high, low = lower > truth, upper < truth
        miss = np.where(high, lower - truth, 0) + np.where(low, truth - upper, 0)
        return {
            "too_high": high + no_limits,
            "covered": ~(high | low) + no_limits,
            "too_low": low + no_limits,
            "length": upper - lower,
            "log_length": np.where(lower > 0, np.log(upper / lower), np.inf) + no_limits,
            "interval_score": upper - lower + 2 / (1 - level) * miss,
            "error": estimate - truth,
            "squared_error": (estimate - truth) ** 2,
            "variance": se**2,
        } | _rejections(block, level)


def _rejections(block: Mapping[str, Floats], level: Floats) -> dict[str, Floats]:
    """Whether each test rejects, p <= 1 - level, if the method gives p-values."""
    if "p_value" not in block:
        return {}
    p_value = np.where(block["failed"], np.nan, block["p_value"])
    # 1 - 0.9 is a little under 0.1, and a discrete test may give exactly that.
    return {"rejected": np.where(np.isnan(p_value), np.nan, p_value <= np.round(1 - level, 12))}


class Moments:
    """The running count, mean and variance of each column, skipping NaN."""

    def __init__(self, cells: int) -> None:
        self.count, self.total, self._squares = np.zeros((3, cells))

    def add(self, values: Floats) -> None:
        """Merge in a block of rows, by Chan's formula for the sum of squares about the mean.

        For counts n and means m, SS = SS_a + SS_b + (m_a - m_b)² n_a n_b / (n_a + n_b).
        """
        known = ~np.isnan(values)
        with np.errstate(all="ignore"):
            count, total = known.sum(axis=0), np.where(known, values, 0).sum(axis=0)
            squares = np.where(known, (values - total / count) ** 2, 0).sum(axis=0)
            between = (total / count - self.mean) ** 2 * count * self.count / (count + self.count)
            self._squares = self._squares + squares + np.where(count * self.count > 0, between, 0)
            self.count, self.total = self.count + count, self.total + total

    @property
    def mean(self) -> Floats:
        return np.asarray(self.total / np.where(self.count > 0, self.count, np.nan))

    @property
    def sd(self) -> Floats:
        """The sample standard deviation, with the divisor count - 1."""
        return np.asarray(np.sqrt(self._squares / np.where(self.count > 1, self.count - 1, np.nan)))

    @property
    def mcse(self) -> Floats:
        """The Monte Carlo standard error of the mean: sd / √count."""
        return np.asarray(self.sd / np.sqrt(np.maximum(self.count, 1)))


def measures(moments: Mapping[str, Moments], replications: int, failed: Floats) -> dict[str, Any]:
    """The summary's columns, from the moments of each term of `scores`.

    Coverage, the tail error rates, length and bias are means. `rmse` and `model_se` are the roots of the mean
    squared error and of the mean squared standard error. `empirical_se` is the standard deviation of the
    estimates. Each `_mcse` follows the module's formulas.
    """
    columns: dict[str, Any] = {"replications": replications, "failed": failed}
    with np.errstate(all="ignore"):
        for name, rate in zip(COUNTS, ("too_high_rate", "coverage", "too_low_rate"), strict=True):
            share, count = moments[name].mean, moments[name].count
            gives_no_limits = (count == 0) & (failed < replications)
            columns[name] = np.where(gives_no_limits, np.nan, moments[name].total)
            columns |= {rate: share, f"{rate}_mcse": np.sqrt(share * (1 - share) / count)}
        for name in ("length", "log_length"):
            columns |= {name: moments[name].mean, f"{name}_sd": moments[name].sd}
        for name, source in (("length", "length"), ("interval_score", "interval_score"), ("bias", "error")):
            columns |= {name: moments[source].mean, f"{name}_mcse": moments[source].mcse}
        for name, source in (("rmse", "squared_error"), ("model_se", "variance")):
            root = np.sqrt(moments[source].mean)
            columns |= {name: root, f"{name}_mcse": np.where(root == 0, 0, moments[source].mcse / (2 * root))}
        error, rejected = moments["error"], moments["rejected"].mean
        columns |= {
            "rejection_rate": rejected,
            "rejection_rate_mcse": np.sqrt(rejected * (1 - rejected) / moments["rejected"].count),
        }
        return columns | {
            "empirical_se": error.sd,
            "empirical_se_mcse": error.sd / np.sqrt(2 * (error.count - 1)),
        }


def relative_efficiency(method: Moments, reference: Moments, difference: Moments) -> dict[str, Floats]:
    """The ratio ρ = mean(b) / mean(a), with its standard error by the delta method.

    a and b are the squared errors of `method` and `reference` on the same samples, and `difference` holds the
    moments of a - b. The standard error is that of mean(b - ρ a), divided by mean(a).
    """
    with np.errstate(all="ignore"):
        rho, a, b = reference.mean / method.mean, method.mcse**2, reference.mcse**2
        twice_covariance = a + b - difference.mcse**2
        error = np.sqrt(np.maximum(b + rho**2 * a - rho * twice_covariance, 0)) / method.mean
    return {"relative_efficiency": rho, "relative_efficiency_mcse": error}
