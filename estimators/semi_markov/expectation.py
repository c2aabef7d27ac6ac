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
        """The expected payoff by each time, with Student's limits from the sojourns' influences.

        The limits are widened by the amount that depends on sojourns which outlast the data.
        """
        kernel, parts = self._parts(payoff, times)
        table, quantiles = np.empty((6, len(times))), np.empty((len(times), len(levels)))
        # The size of one jump's worth. Dividing by it keeps fourth powers within range in any unit.
        worth = np.abs(jumps(payoff)).max() + np.abs(slopes(payoff)).max() * annuity(times, payoff.discount)
        worth = np.where(worth > 0, worth, 1)
        for part in parts:
            unit = worth[part.index, None]
            worst = part.visits * np.maximum(np.abs(part.by_start).max(axis=1, keepdims=True) / unit, 1)
            se, quantiles[part.index], _ = kernel_spread(
                kernel, [h / unit for h in part.h], worst, part.by_start / unit, levels
            )
            size = effective_size(kernel, part, times[part.index])
            doubt = _unplaced_mass_effect(kernel, part, payoff)
            table[:, part.index] = part.by_start @ kernel.initial, se * unit[:, 0], size, part.blurred, *doubt
        value, se, size, blurred, down, up = table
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
        add_note(intervals, down + up > ROUNDING * worth, OUTLASTING)
        past = ties.just_before(times) > follow_up(self.sample.paths).max()
        withhold(intervals, past & (np.maximum(down, up) > se + ROUNDING * worth), PAST_FOLLOW_UP)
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
    doubt = np.zeros((2, len(part.index)))
    for i, (state, fit) in enumerate(zip(kernel.states, kernel.fits, strict=True)):
        if fit.left:
            change = fit.left * part.overdue[:, kernel.bounds[i] : kernel.bounds[i + 1]]
            if not change.size:  # nobody was seen to leave, so it might lead anywhere
                change = np.outer(part.outlasting[:, i], (jumps(payoff) + slopes(payoff))[state])
            doubt += -change.min(axis=1, initial=0), change.max(axis=1, initial=0)
    return doubt
