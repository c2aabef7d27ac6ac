"""The survival S(t) = P(D > t) = 1 - F(t) of the time D to the target, under the sample's semi-Markov kernel.

The interval is symmetric on the logit scale. It is then widened for kinds of sojourn that the sample lacks: N
sojourns can miss a kind whose probability is 1 - (1 - level)^(1/N), and no variance shows that.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from estimators.core.clusters import clusters_of, is_complex
from estimators.core.curves import Band, Curve, note_small_risk_set
from estimators.core.intervals import for_share, use_binomial_if_no_variance
from estimators.core.sample import Sample, note_once
from estimators.semi_markov.influence import Grids, Linearised
from estimators.semi_markov.kernel import SampleKernel, Term
from estimators.semi_markov.spread import by_individual, kernel_spread, single_sojourns
from smpsim.errors import NotComputable
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.numerics.roots import first_reaching
from smpsim.paths.sojourns import follow_up
from smpsim.paths.summaries import transition_counts
from smpsim.quantities import Intervals, Payoff
from smpsim.quantities.intervals import add_note
from smpsim.quantities.payoff import arrival, jumps

ROUNDING = 1e-9  # the solver cannot tell a probability below this from 0
OUTLASTING = "the data end before some sojourns do: the estimate lets them last, and the limits let them end"
_UNRESOLVED = 0.1  # of one sojourn's worth: an estimate this small comes of having seen no long sojourn
_REACH = 16  # a quantile is looked for up to this many times the longest follow-up


def effective_size(kernel: SampleKernel, part: Linearised, times: Floats) -> Floats:
    """The number of whole paths up to t that the sojourns amount to: min_j N_j(t) / U_j(t).

    N_j(t) counts the sojourns in the state j not censored before t, and U_j(t) is the expected number of
    entries into j by t.
    """
    paths = kernel.sample.paths
    size: Floats = np.full(
        len(times), float(len(paths.dest) if paths.counts is None else transition_counts(paths).sum())
    )
    for fit, visits in zip(kernel.fits, part.visits.T, strict=True):
        size = np.minimum(size, fit.informative(times) / np.maximum(visits, 1e-300))
    return np.minimum(size, clusters_of(paths).effective_number) if is_complex(paths) else size


def add_caveats(intervals: Intervals, kernel: SampleKernel, blurred: Floats, times: Floats) -> None:
    """Add notes on a grid that is too coarse, on states with one sojourn, and on small risk sets."""
    add_note(intervals, blurred > 0, "much mass lies too near t for the grid to place it")
    for name in single_sojourns(kernel):
        add_note(intervals, True, f"{name!r} has only one sojourn, so its variance is taken at its worst")
    note_small_risk_set(intervals, kernel.thin_from, times)


class KernelCurve(Curve):
    """The survival curve of the time to an arrival, under the sample's kernel.

    The arrival is the first entry into the sample's target or, if `payoff` is given, the first transition
    that it pays for.
    """

    def __init__(self, sample: Sample, payoff: Payoff | None = None) -> None:
        inert = sample.target & (payoff is None)
        payoff = payoff or arrival(sample.target)
        self.sample, self.kernel = sample, SampleKernel(sample, payoff.stop, inert)
        self.grids = Grids(self.kernel)
        self.since = sample.since or 0.0
        self.thin_from = self.kernel.thin_from
        values = jumps(payoff)
        self.terms = {integrated: Term(payoff.held, values, integrated) for integrated in (False, True)}
        self.routed = bool(np.count_nonzero(self.kernel.stops) or payoff.held @ self.kernel.initial)

    @cached_property
    def follow_up(self) -> float:
        """The longest time for which anyone was observed."""
        return float(follow_up(self.sample.paths).max())

    def _parts(self, times: Floats, averaged: bool) -> Iterator[tuple[Linearised, Floats, float]]:
        """Yield F(t), or its integral if `averaged`, in linearised form, with a divisor and S(since).

        The linearised value over the divisor is 1 less the curve that `band` reports, conditional on no
        arrival by `since`.
        """
        kernel, lasting = self.kernel, 1.0
        if kernel.divided:
            [then], [area] = (
                self.grids.at(np.array([self.since]), self.terms[kind]) for kind in (False, averaged)
            )
            if (lasting := 1 - float(then.by_start[0] @ kernel.initial)) < ROUNDING:
                raise NotComputable(f"nobody lasts until {self.since:g}")
            if np.isin(
                np.array(self.sample.paths.states)[kernel.dests[~kernel.stops]], self.sample.paths.absorbing
            ).any():
                note_once(
                    self.sample,
                    f"those who ended in another state by {self.since:g} count, as never arriving",
                )
        for part in self.grids.at(times, self.terms[averaged]):
            span = np.maximum(times[part.index] - self.since, 1e-70) if averaged else np.ones(len(part.index))
            if kernel.divided:
                # (F(t) - F(T)) / S(T) moves as F(t) does, less F(T) times the share who then last till t.
                part = (part.plus(area, -1) if averaged else part).plus(then, -span)
                value = part.by_start @ kernel.initial
                part = part.plus(then, value / lasting)
                part = replace(part, by_start=part.by_start - (value / lasting * (1 - lasting))[:, None])
            yield part, span * lasting, lasting

    def _unseen(self, part: Linearised, times: Floats, scale: Floats, levels: Floats) -> Floats:
        """How far S could fall and rise because of a kind of sojourn that the sample happens to lack.

        With h a sojourn's effect on F, and ε = 1 - (1 - level)^(1/N) for a state with N sojourns, the fall is
        ε (h of a sojourn of length 0 - mean h). The rise, for a sojourn that never ends, is ε · mean h. Each
        is the largest over the states.
        """
        kernel = self.kernel
        if not kernel.fits:
            return np.zeros((2, len(times), len(levels)))
        # These have a row for each state.
        means = np.array([h @ fit.pooled.mass for fit, h in zip(kernel.fits, part.h, strict=True)])
        followed = np.array([fit.informative(times) for fit in kernel.fits])
        at_start = np.array([[[fit.from_start]] for fit in kernel.fits])
        quickest = np.array(
            [
                part.at_once[:, first:stop].max(axis=1, initial=0)
                for first, stop in pairwise(kernel.bounds.tolist())
            ]
        )
        if self.since and not kernel.divided:
            quickest = np.minimum(quickest, scale)
        missed = 1 - levels
        fall = (quickest - means)[:, :, None] * (1 - missed ** (1 / at_start))
        rise = means[:, :, None] * (1 - missed ** (1 / followed[:, :, None]))
        # To allow for a rise everywhere would cover far too often when tails are light.
        resolved = scale - part.by_start @ kernel.initial >= _UNRESOLVED * (means / followed).max(
            axis=0, initial=0
        )
        rise[:, resolved] = 0
        return np.asarray(np.array([fall, rise]).max(axis=1, initial=0) / scale[:, None])

    def band(self, times: Floats, levels: Floats, *, averaged: bool = False) -> Band:
        """S(t), or its running mean, with limits on the logit scale from Student's t.

        The limits are then widened for unseen kinds of sojourn, and for sojourns that outlast the data.
        """
        kernel = self.kernel
        table = np.empty((5, len(times)))
        by_level = np.empty((3, len(times), len(levels)))
        for part, scale, lasting in self._parts(times, averaged):
            at, by_start = times[part.index], part.by_start / scale[:, None]
            h = [worth / scale[:, None] for worth in part.h] if averaged or kernel.divided else part.h
            se, quantiles, _ = kernel_spread(kernel, h, part.visits, by_start, levels)
            size, unknown = effective_size(kernel, part, at) * lasting, part.outlasting.sum(axis=1) / scale
            table[:, part.index] = 1 - by_start @ kernel.initial, se, size, unknown, part.blurred
            by_level[:, part.index] = quantiles, *self._unseen(part, at, scale, levels)
        (estimate, se, size, unknown, blurred), (quantiles, fall, rise) = table, by_level
        intervals = for_share(estimate, se, quantiles)
        estimate = intervals.estimate
        if not kernel.fits and self.sample.start is not None:
            intervals.lower[:] = intervals.upper[:] = estimate[:, None]
            add_note(intervals, True, "the start is in the target or is absorbing, so the answer is certain")
            return Band(intervals, np.zeros(len(times), dtype=bool))
        intervals.lower[:] = np.minimum(np.maximum(estimate[:, None] - fall, 0), intervals.lower)
        intervals.upper[:] = np.minimum(np.maximum(estimate[:, None] + rise, intervals.upper), 1)
        use_binomial_if_no_variance(intervals, size, levels)
        note_if_rare(intervals, estimate, size)
        add_note(intervals, not self.routed, "no route to the target was seen")
        add_caveats(intervals, kernel, blurred, times)
        if not np.count_nonzero(unknown):
            return Band(intervals, np.zeros(len(times), dtype=bool))
        # Sojourns that outlast a censored longest one may end at any later time, or never.
        hidden = (unknown > intervals.se + ROUNDING) & (ties.just_before(times) > self.follow_up)
        intervals.lower[:] = np.maximum(intervals.lower - unknown[:, None], 0)
        add_note(intervals, unknown > ROUNDING, OUTLASTING)
        return Band(intervals, hidden)

    def crossings(self, heights: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The first times at which S, and each level's lower and upper limit, fall to each height.

        They are found by a search up to 16 times the longest follow-up.
        """
        unit = self.follow_up or 1.0

        def fall(which: str, level: Floats, multiples: Floats) -> Floats:
            return np.asarray(
                -getattr(self.band(self.since + multiples * unit, level).intervals, which).ravel()
            )

        def first(which: str, level: Floats) -> Floats:
            curve = partial(fall, which, level)
            times = [
                first_reaching(curve, np.array([-h]), low=1e-15, high=_REACH, rtol=1e-10, points=7)[0]
                for h in heights
            ]
            at_once = curve(np.zeros(1)) >= -heights
            rounded = [float(f"{self.since + t * unit:.8g}") for t in times]  # onto a jump
            return np.where(at_once, self.since, rounded)

        lower, upper = (
            np.array([first(which, level) for level in levels[:, None]]).T for which in ("lower", "upper")
        )
        return first("estimate", levels[:1]), lower, upper

    def influence(self, times: Floats) -> Floats:
        """The derivative of S(t) in one individual's weight, as times by paths."""
        result = np.zeros((len(times), len(self.sample.paths)))
        for part, scale, _ in self._parts(times, False):
            result[part.index] = -by_individual(self.kernel, part.h, part.by_start) / scale[:, None]
        return result


def note_if_rare(intervals: Intervals, share: Floats, size: Floats) -> None:
    """Add a note where fewer than one of `size` individuals is expected on the rarer side of the share."""
    rare = (np.minimum(share, 1 - share) * size < 1 - ROUNDING) & (intervals.se > 0)
    add_note(
        intervals,
        rare,
        "this is further into a tail than the sample resolves, so the interval may be too short",
    )
