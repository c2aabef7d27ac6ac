"""Intervals for the tail approximation P(D > t) ≈ C exp(-κt), on the scale of Y = ln C - κt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from estimators.core.estimator import Estimator
from estimators.core.intervals import on_log_scale
from estimators.core.resampling import percentiles, resample_counts, standard_deviation
from estimators.core.risk_table import late_entrants
from estimators.core.sample import Sample, note_once, weights
from estimators.renewal.tail import NO_CYCLE, TailFit
from smpsim import checks
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats, Ints, Seed
from smpsim.paths.paths import one_by_one
from smpsim.quantities.intervals import Intervals, add_note

_CELLS = 2**18  # samples times sojourns, solved together


def _batches(samples: int, sojourns: int) -> Iterator[Ints]:
    """The numbers of the reweighted samples, in batches small enough to be solved together."""
    size = max(_CELLS // sojourns, 1)
    return (np.arange(first, min(first + size, samples)) for first in range(0, samples, size))


def _resamplable(sample: Sample) -> Sample:
    """The sample with counts expanded and late entrants left out, so that whole paths can be resampled."""
    paths = sample.paths
    if not paths.delayed_entry and paths.counts is None:
        return sample
    late = late_entrants(paths)
    if late.all():
        raise NotComputable("it resamples whole paths, and nobody is seen from time 0: use semi-markov")
    if late.any():
        note_once(sample, f"left out the {weights(paths) @ late:,.0f} who enter late: semi-markov uses them")
        paths = paths.select(~late)
    return replace(sample, paths=one_by_one(paths))


def _log_survival(fits: list[tuple[Floats, Floats]], times: Floats, since: float | None) -> Floats:
    """Y = ln C - κt, as samples by times, from batches of (ln C, κ). The first sample is the data itself.

    Conditional on D > since, it is Y = -κ (t - since).
    """
    log_constant, kappa = (np.concatenate(part)[:, None] for part in zip(*fits, strict=True))
    y = log_constant - kappa * times if since is None else kappa * (since - times)  # C cancels in a ratio
    if np.isnan(y[0, 0]):
        raise NotComputable("the sample's tail equation has no simple root κ")
    return np.asarray(y)


def _intervals(y: Floats, lower: Floats, upper: Floats, log_se: Floats) -> Intervals:
    """The estimate exp(Y), capped at 1, with these limits and the standard error exp(Y) · log_se."""
    estimate = np.exp(np.minimum(y, 0))
    intervals = Intervals(estimate, lower, upper, estimate * log_se)
    add_note(intervals, y > 0, "the approximation exceeds 1 here, so t is too small for it")
    return intervals


@dataclass(frozen=True, kw_only=True)
class RenewalJackknife(Estimator):
    """The tail approximation, which holds only for large t, with a grouped jackknife.

    Parameters
    ----------
    groups : int, optional
        How many groups of consecutive individuals are left out in turn: by default each individual up to
        n = 20, and 10 groups beyond.
    by_destination : bool, default False
        Whether a sojourn's length may depend on where it leads.

    References
    ----------
    S. W. Kim (1987), master's thesis, Naval Postgraduate School.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, simulate
    >>> moves = [Transition(j, k, Exponential(rate=1)) for j, k in ("ab", "ad", "ba")]
    >>> paths = simulate(Model(moves), 2000, seed=1)
    >>> RenewalJackknife().estimate(paths, [5]).estimate.round(1)
    array([0.1])
    """

    name = "renewal-jackknife"
    groups: int | None = None
    by_destination: bool = False

    takes_any_sample = True

    def __post_init__(self) -> None:
        if self.groups is not None:
            checks.whole("groups", self.groups, 2)

    def survival_intervals(self, sample: Sample, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        # The mean of the pseudo-values k Y - (k - 1) Y_(-g) over k groups g, with Student's limits on Y's
        # scale. Y_(-g) is Y without the group g, and there are k - 1 degrees of freedom.
        sample = _resamplable(sample)
        fit, n = TailFit.of(sample, self.by_destination), len(sample.paths)
        k = min(int(self.groups or (n if n <= 20 else 10)), n)
        if k < 2:
            raise NotComputable("the jackknife needs at least two individuals")
        group, fits = np.arange(n) * k // n + 1, []
        for left_out in _batches(k + 1, len(fit.x)):
            people = (group != left_out[:, None]).astype(float)
            fits.append(fit.solve(people, fit.exits(people), people.take(fit.individual, axis=1)))
        y = _log_survival(fits, times, sample.since)
        if np.count_nonzero(np.isnan(y)):
            raise NotComputable(f"without one of its groups the sample has no arrival, or {NO_CYCLE}")
        pseudo = k * y[0] - (k - 1) * y[1:]
        mean = pseudo.sum(axis=0) / k
        se = np.sqrt(((pseudo - mean) ** 2).sum(axis=0) / (k * (k - 1)))
        return _intervals(mean, *on_log_scale(mean, se, special.stdtrit(k - 1, (1 + levels) / 2)), se)


@dataclass(frozen=True, kw_only=True)
class RenewalBootstrap(Estimator):
    """The tail approximation, which holds only for large t, with bootstrap percentiles.

    Parameters
    ----------
    resamples : int, default 1999
        The number of bootstrap resamples.
    by_destination : bool, default False
        Whether a sojourn's length may depend on where it leads.

    References
    ----------
    S. W. Kim (1987), master's thesis, Naval Postgraduate School.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, simulate
    >>> moves = [Transition(j, k, Exponential(rate=1)) for j, k in ("ab", "ad", "ba")]
    >>> paths = simulate(Model(moves), 2000, seed=1)
    >>> RenewalBootstrap(resamples=99).estimate(paths, [5], seed=1).estimate.round(1)
    array([0.1])
    """

    name = "renewal-bootstrap"
    resamples: int = 1999
    by_destination: bool = False

    takes_any_sample = True

    def __post_init__(self) -> None:
        checks.whole("resamples", self.resamples, 2)

    def survival_intervals(self, sample: Sample, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        # exp(Y) from the data, with the percentiles of exp(Y) over the resamples as its limits. A resample
        # draws whole paths for its sequences of states, and then draws each sojourn's length from all those
        # in that state.
        sample = _resamplable(sample)
        fit, n = TailFit.of(sample, self.by_destination), len(sample.paths)
        if n < 2:
            raise NotComputable("the bootstrap needs at least two individuals")
        rng, fits = checks.generator(seed), []
        for samples in _batches(int(self.resamples) + 1, len(fit.x)):
            people = resample_counts(rng, len(samples), n)
            people[samples == 0] = 1
            exits = fit.exits(people)
            rows = fit.refill(exits, rng)
            rows[samples == 0] = 1
            fits.append(fit.solve(people, exits, rows))
        y = _log_survival(fits, times, sample.since)
        solved = y[1:][~np.isnan(y[1:, 0])]
        lost = f"{self.resamples - len(solved)} of {self.resamples} resamples have no decay rate κ"
        if len(solved) < max(self.resamples / 2, 2):
            raise NotComputable(lost)
        limits = np.exp(np.minimum(percentiles(solved, np.concatenate([1 - levels, 1 + levels]) / 2), 0))
        intervals = _intervals(
            y[0], limits[:, : len(levels)], limits[:, len(levels) :], standard_deviation(solved)
        )
        if len(solved) < self.resamples:
            add_note(intervals, True, f"{lost}, and are left out")
        return intervals
