"""Any expected payoff under the sample's kernel, with its interval."""

from collections.abc import Iterator

import numpy as np

from estimators.core.curves import PAST_FOLLOW_UP
from estimators.core.intervals import for_payoff
from estimators.core.sample import Sample
from estimators.semi_markov.arrival import OUTLASTING, ROUNDING, add_caveats, effective_size, note_if_rare
from estimators.semi_markov.influence import Grids, Linearised
from estimators.semi_markov.kernel import SampleKernel, Term
from estimators.semi_markov.spread import by_individual, kernel_spread
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, annuity, ratio
from smpsim.numerics.graphs import reachable
from smpsim.paths.sojourns import follow_up
from smpsim.paths.summaries import transition_counts
from smpsim.quantities import Intervals, Payoff
from smpsim.quantities.intervals import add_note, withhold
from smpsim.quantities.payoff import can_be_negative, ceiling, jumps, slopes


def _inert(payoff: Payoff, edges: Bools) -> Bools:
    """A mask of the states from which no observed sequence of transitions can change the payoff."""
    pays = (edges & ((jumps(payoff) != 0) | (slopes(payoff) != 0))).any(axis=1)
    return np.asarray(
        ~reachable((edges & ~payoff.stop).T, pays | (payoff.held != 0) | (payoff.rate != 0))
        & edges.any(axis=1)
    )


class Expectations:
    """Estimates expected payoffs. Those that depend on the same states share a kernel and its lattices."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.edges = sample, transition_counts(sample.paths)[:, :-1] > 0
        self._latest: dict[tuple[bytes, bytes, float], Grids] = {}

    def _parts(self, payoff: Payoff, times: Floats) -> tuple[SampleKernel, Iterator[Linearised]]:
        """The kernel for a payoff, and the payoff in linearised form at batches of the times."""
        inert = _inert(payoff, self.edges)
        if (key := (payoff.stop.tobytes(), inert.tobytes(), payoff.discount)) not in self._latest:
            self._latest = {key: Grids(SampleKernel(self.sample, payoff.stop, inert), payoff.discount)}
        terms = [Term(payoff.held, jumps(payoff)), Term(payoff.rate, slopes(payoff), integrated=True)]
        terms = [term for term in terms if term.values.any() or term.base.any()] or terms[:1]
        return self._latest[key].kernel, self._latest[key].at(times, *terms)

    def intervals(self, payoff: Payoff, times: Floats, levels: Floats) -> Intervals:
        """The expected payoff by each time, with the limits estimate ± t × se on the payoff's own scale.

        The estimate solves the renewal equations with the sample's kernel. With φ a sojourn's influence on
        it, se² = Σ_states N / (N - 1) Σ φ², plus the variance due to the mix of starting states. Student's t
        has Satterthwaite's degrees of freedom.

        The limits are then widened by the amount that depends on sojourns which outlast the data, and cut to
        the payoff's possible range. Past all follow-up there is no answer if that amount exceeds se.
        """
        kernel, parts = self._parts(payoff, times)
        value, se, size, blurred, down, up = np.empty((6, len(times)))
        quantiles = np.empty((len(times), len(levels)))
        # The most that one transition can change the payoff. The degrees of freedom need fourth powers of the
        # influences, and dividing by this keeps those from overflowing in any unit.
        scale = np.abs(jumps(payoff)).max() + np.abs(slopes(payoff)).max() * annuity(times, payoff.discount)
        scale = np.where(scale > 0, scale, 1)
        for part in parts:
            at, unit = part.index, scale[part.index, None]
            # A state with a single sojourn shows no spread, so a bound on that sojourn's effect stands in.
            bound = part.visits * np.maximum(np.abs(part.by_start).max(axis=1, keepdims=True) / unit, 1)
            spread = kernel_spread(kernel, [h / unit for h in part.h], bound, part.by_start / unit, levels)
            value[at] = part.by_start @ kernel.initial  # the mean over the starting states
            se[at], quantiles[at] = spread.se * scale[at], spread.quantiles
            size[at] = effective_size(kernel, part, times[at])  # for an exact interval where se is 0
            blurred[at] = part.blurred  # whether the lattice was too coarse, for a note
            down[at], up[at] = _unplaced_mass_effect(kernel, part, payoff)
        intervals = for_payoff(payoff, times, value, se, quantiles, levels, size)
        most = ceiling(payoff, times)
        if most is not None:
            note_if_rare(intervals, ratio(value, most), size)
        add_caveats(intervals, kernel, blurred, times)
        intervals.lower[:] = np.maximum(
            intervals.lower - down[:, None], -np.inf if can_be_negative(payoff) else 0
        )
        intervals.upper[:] = np.minimum(
            intervals.upper + up[:, None], np.inf if most is None else most[:, None]
        )
        add_note(intervals, down + up > ROUNDING * scale, OUTLASTING)
        past = ties.just_before(times) > follow_up(self.sample.paths).max()
        withhold(intervals, past & (np.maximum(down, up) > se + ROUNDING * scale), PAST_FOLLOW_UP)
        return intervals

    def linearised(self, payoff: Payoff, times: Floats) -> tuple[Floats, Floats]:
        """At each time, the estimate and its derivative in the weight of one individual of each path."""
        kernel, parts = self._parts(payoff, times)
        value, influence = np.empty(len(times)), np.empty((len(times), len(self.sample.paths)))
        for part in parts:
            value[part.index] = part.by_start @ kernel.initial
            influence[part.index] = by_individual(kernel, part.h, part.by_start)
        return value, influence


def _unplaced_mass_effect(kernel: SampleKernel, part: Linearised, payoff: Payoff) -> Floats:
    """How far the payoff would fall (first row) and rise (second) if the unplaced mass ended at once.

    Where a state's longest sojourn is censored, the product-limit estimate leaves some mass beyond it. Here
    that mass ends at the longest time, in the least or the most favourable destination.
    """
    effect = np.zeros((2, len(part.index)))
    for i, (state, fit) in enumerate(zip(kernel.states, kernel.fits, strict=True)):
        if fit.left:
            change = fit.left * part.overdue[:, kernel.bounds[i] : kernel.bounds[i + 1]]
            if not change.size:  # nobody was seen to leave, so it might lead anywhere
                time = part.outlasting if part.time_outlasting is None else part.time_outlasting
                change = np.outer(part.outlasting[:, i], jumps(payoff)[state])
                change += np.outer(time[:, i], slopes(payoff)[state])
            effect += -change.min(axis=1, initial=0), change.max(axis=1, initial=0)
    return effect
