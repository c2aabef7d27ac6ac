"""Intervals for the tail approximation P(D > t) ≈ C exp(-κt), on the scale of Y = ln C - κt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.base import Estimator, Question
from estimators.limits import on_log_scale
from estimators.renewal_tail import NO_CYCLE, TailFit
from estimators.resampling import percentiles, resample_counts
from estimators.result import Intervals, NotComputable
from smpsim import checks
from smpsim.arrays import Floats, Seed

_CELLS = 2**18  # samples times sojourns, solved together


def _batches(samples: int, sojourns: int) -> Iterator[Floats]:
    size = max(_CELLS // sojourns, 1)
    return (np.arange(first, min(first + size, samples)) for first in range(0, samples, size))


def _log_survival(fits: list[tuple[Floats, Floats]], times: Floats) -> Floats:
    """Y, samples by times. The first sample is the data itself."""
    y = np.concatenate([log_constant[:, None] - kappa[:, None] * times for log_constant, kappa in fits])
    if np.isnan(y[0, 0]):
        raise NotComputable("the sample's tail equation has no simple root κ")
    return y


def _intervals(y: Floats, lower: Floats, upper: Floats, log_se: Floats) -> Intervals:
    estimate = np.exp(np.minimum(y, 0))
    found = Intervals(estimate, lower, upper, estimate * log_se, [""] * len(y))
    if (y > 0).any():
        found.note(y > 0, "the approximation exceeds 1 here, so t is too small for it")
    return found


@dataclass(frozen=True, kw_only=True)
class RenewalJackknife(Estimator):
    """The tail approximation, which holds only for large t, with a grouped jackknife.

    `groups` of consecutive individuals are left out in turn: by default each individual up to n = 20,
    and 10 groups beyond. With `by_destination`, a sojourn's length may depend on where it leads.
    """

    name = "renewal-jackknife"
    groups: int | None = None
    by_destination: bool = False

    def __post_init__(self) -> None:
        if self.groups is not None:
            checks.whole("groups", self.groups, 2)

    def _intervals(self, question: Question, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        fit, n = TailFit(question, self.by_destination), len(question.paths)
        k = min(int(self.groups or (n if n <= 20 else 10)), n)
        if k < 2:
            raise NotComputable("the jackknife needs at least two individuals")
        group, fits = np.arange(n) * k // n + 1, []
        for left_out in _batches(k + 1, len(fit.x)):
            people = (group != left_out[:, None]).astype(float)
            weights = people[:, fit.individual]
            fits.append(fit.solve(people, fit.exits(weights), weights))
        y = _log_survival(fits, times)
        if np.isnan(y).any():
            raise NotComputable(f"without one of its groups the sample has no arrival, or {NO_CYCLE}")
        pseudo = k * y[0] - (k - 1) * y[1:]
        mean = pseudo.sum(axis=0) / k
        se = np.sqrt(((pseudo - mean) ** 2).sum(axis=0) / (k * (k - 1)))
        return _intervals(mean, *on_log_scale(mean, se, special.stdtrit(k - 1, (1 + levels) / 2)), se)


@dataclass(frozen=True, kw_only=True)
class RenewalBootstrap(Estimator):
    """The tail approximation, which holds only for large t, with percentiles of `resamples` resamples.

    With `by_destination`, a sojourn's length may depend on where it leads.
    """

    name = "renewal-bootstrap"
    resamples: int = 1999
    by_destination: bool = False

    def __post_init__(self) -> None:
        checks.whole("resamples", self.resamples, 2)

    def _intervals(self, question: Question, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        fit, n = TailFit(question, self.by_destination), len(question.paths)
        if n < 2:
            raise NotComputable("the bootstrap needs at least two individuals")
        rng, fits = checks.generator(seed), []
        for samples in _batches(int(self.resamples) + 1, len(fit.x)):
            people = resample_counts(rng, len(samples), n)
            people[samples == 0] = 1
            exits = fit.exits(people[:, fit.individual])
            weights = fit.refill(exits, rng)
            weights[samples == 0] = 1
            fits.append(fit.solve(people, exits, weights))
        y = _log_survival(fits, times)
        solved = y[1:][~np.isnan(y[1:, 0])]
        lost = f"{self.resamples - len(solved)} of {self.resamples} resamples have no decay rate κ"
        if len(solved) < max(self.resamples / 2, 2):
            raise NotComputable(lost)
        limits = np.exp(np.minimum(percentiles(solved, np.append(1 - levels, 1 + levels) / 2), 0))
        found = _intervals(
            y[0], limits[:, : len(levels)], limits[:, len(levels) :], solved.std(axis=0, ddof=1)
        )
        if len(solved) < self.resamples:
            found.note(True, f"{lost}, and are left out")
        return found
