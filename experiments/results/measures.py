"""Performance measures and their Monte Carlo standard errors, accumulated a block at a time.

Over R replications, a share p has the error √(p (1 - p) / R), a mean its standard deviation over √R, the root
of a mean m that error over 2 √m, and a standard deviation s the error s / √(2 (R - 1)).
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
    """What each replication adds to each measure, replications by cells; NaN where it adds nothing."""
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
    if "p_value" not in block:
        return {}
    p_value = np.where(block["failed"], np.nan, block["p_value"])
    # 1 - 0.9 is a little under 0.1, and a discrete test may give exactly that.
    return {"rejected": np.where(np.isnan(p_value), np.nan, p_value <= np.round(1 - level, 12))}


class Moments:
    """The count, mean and spread of each column, skipping NaN. Blocks are merged by Chan's rule."""

    def __init__(self, cells: int) -> None:
        self.count, self.total, self._squares = np.zeros((3, cells))

    def add(self, values: Floats) -> None:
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
        return np.asarray(np.sqrt(self._squares / np.where(self.count > 1, self.count - 1, np.nan)))

    @property
    def mcse(self) -> Floats:
        return np.asarray(self.sd / np.sqrt(np.maximum(self.count, 1)))


def measures(moments: Mapping[str, Moments], replications: int, failed: Floats) -> dict[str, Any]:
    columns: dict[str, Any] = {"replications": replications, "failed": failed}
    with np.errstate(all="ignore"):
        for name, rate in zip(COUNTS, ("too_high_rate", "coverage", "too_low_rate"), strict=True):
            share, count = moments[name].mean, moments[name].count
            columns[name] = np.where(
                (count == 0) & (failed < replications), np.nan, moments[name].total
            )  # no limits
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


def relative_efficiency(mine: Moments, theirs: Moments, difference: Moments) -> dict[str, Floats]:
    """ρ = mean(b) / mean(a) for paired squared errors a and b.

    Its error is that of mean(b - ρ a), over mean(a).
    """
    with np.errstate(all="ignore"):
        rho, a, b = theirs.mean / mine.mean, mine.mcse**2, theirs.mcse**2
        twice_covariance = a + b - difference.mcse**2
        error = np.sqrt(np.maximum(b + rho**2 * a - rho * twice_covariance, 0)) / mine.mean
    return {"relative_efficiency": rho, "relative_efficiency_mcse": error}
