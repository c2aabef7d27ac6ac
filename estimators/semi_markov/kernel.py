"""The sample's own kernel: for each state j, the product-limit estimate of Q_jk from all sojourns in j."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from estimators.core.product_limit import ProductLimit
from estimators.core.risk_table import sojourn_tables
from estimators.core.sample import Sample, exit_counts, from_since
from estimators.semi_markov.reading import Question
from smpsim.errors import NotComputable
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.graphs import reachable


@dataclass(frozen=True, eq=False)
class Term:
    """One part of a payoff: `base` for starting in each state, and `values` at each transition j -> k.

    If `integrated`, these are rates, which go on paying until t.
    """

    base: Floats
    values: Floats
    integrated: bool = False


class Probes(NamedTuple):
    """Sojourns, by their lengths and edges, in groups that begin at `bounds`."""

    lengths: Floats
    edges: Ints
    bounds: list[int]


class SampleKernel:
    """The estimated kernel Q over the states that can be reached. The transitions in `stop` end the process.

    An edge is a pair (j, k) that was observed, and edges are ordered by j. `states` lists the states that
    have sojourns, and `fits` their product-limit estimates. The states in `inert` are left out, because
    nothing that happens there changes the answer.
    """

    def __init__(self, sample: Sample, stop: Bools, inert: Bools) -> None:
        self.sample, self.initial, paths = sample, sample.initial, sample.paths
        counts = exit_counts(sample)
        edges = (counts[:, :-1] > 0) & ~inert[:, None]
        self.visited = reachable(edges & ~stop, self.initial > 0)
        live = self.visited & ~inert & counts.any(axis=1)
        if (
            paths.delayed_entry
            and (lacking := self.visited & ~inert & ~live & np.isin(np.arange(len(live)), paths.source)).any()
        ):
            raise NotComputable(
                f"no sojourn in {paths.states[lacking.argmax()]!r} was seen from its beginning"
            )
        self.sources, self.dests = np.divmod((edges & live[:, None]).ravel().nonzero()[0], len(live))
        self.stops = stop[self.sources, self.dests]
        self.states = live.nonzero()[0]
        self.bounds = self.sources.searchsorted([*self.states.tolist(), len(live)])  # of each state's edges
        self.edge = np.zeros((len(live), len(live) + 1), dtype=np.intp)  # a censored sojourn has no mass
        self.edge[self.sources, self.dests] = np.arange(len(self.sources))
        self.tables, self.divided = sojourn_tables(paths, self.states), False
        if paths.delayed_entry or sample.since is not None:
            one_way = len(self.states) == 1 and bool(self.stops.all())
            for index in np.flatnonzero(self.initial[self.states]):
                self.tables[index], self.divided = from_since(sample, self.tables[index], one_way=one_way)
        self.fits = [ProductLimit.of(table) for table in self.tables]
        self.thin_from = min((fit.thin_from for fit in self.fits), default=np.inf)

        lengths = [fit.durations.compress(fit.ended) for fit in self.fits]
        self.lengths = np.concatenate([*lengths, []])
        if paths.counts is None:
            shared, mean = list(map(_common_values, lengths)), self.lengths.sum() / max(self.lengths.size, 1)
        else:
            weights = [fit.counts.compress(fit.ended) for fit in self.fits]
            shared = list(map(_common_counted, lengths, weights))
            mean = np.average(self.lengths, weights=np.concatenate(weights)) if self.lengths.size else 0
        self.common, self.scale = np.concatenate([*shared, []]), float(mean) or 1.0
        self._questions: dict[Term, Question] = {}

    @cached_property
    def onward(self) -> Ints:
        """For each edge, the state from which the process goes on, or -1 if it stops."""
        return np.where(self.stops, -1, self.dests)

    def _edges_of(self, fits: list[ProductLimit]) -> list[Ints]:
        """The edge of each sojourn in these estimates, one for each state. A censored sojourn gets edge 0."""
        return [self.edge[state].take(fit.kinds) for state, fit in zip(self.states, fits, strict=True)]

    @cached_property
    def point_masses(self) -> tuple[Floats, Ints, Floats]:
        """The length, the edge and the mass of every sojourn that has mass, in order of length."""
        lengths = np.concatenate([fit.durations for fit in self.fits])
        masses = np.concatenate([fit.mass for fit in self.fits])
        order = lengths.argsort(kind="stable")
        order = order[masses[order] > 0]
        return lengths[order], np.concatenate(self._edges_of(self.fits))[order], masses[order]

    @cached_property
    def probes(self) -> Probes:
        """The sojourns whose effect on a payoff is needed.

        They are each state's pooled sojourns, then a sojourn of length 0 for each edge and then, if any mass
        is unplaced, a sojourn of its state's longest length for each edge.
        """
        pools, every = [fit.pooled for fit in self.fits], np.arange(len(self.sources))
        lengths = [*(pool.durations for pool in pools), np.zeros(len(every)), np.zeros(0)]
        edges = [*self._edges_of(pools), every, every[:0]]
        if any(fit.left for fit in self.fits):
            lengths[-1], edges[-1] = (
                np.repeat([fit.longest for fit in self.fits], np.diff(self.bounds)),
                every,
            )
        bounds = list(accumulate(map(len, lengths), initial=0))
        return Probes(np.concatenate(lengths), np.concatenate(edges), bounds)

    def question(self, term: Term) -> Question:
        """One term of a payoff, in the form in which it is read from a lattice."""
        if term not in self._questions:
            values = term.values[self.sources, self.dests]
            unit = max(map(abs, values.tolist()), default=0.0) or 1.0
            self._questions = dict(list(self._questions.items())[-1:])  # a payoff has at most two terms
            self._questions[term] = Question(
                integrated=term.integrated,
                base=term.base,
                values=values / unit,
                unit=unit,
                initial=self.initial,
                states=self.states,
                left=np.array([fit.left for fit in self.fits]),
                longest=np.array([fit.longest for fit in self.fits]),
                sources=self.sources,
                onward=self.onward,
                probe_lengths=self.probes.lengths,
                probe_edges=self.probes.edges,
            )
        return self._questions[term]


def _common_values(ordered: Floats) -> Floats:
    """The lengths that are shared by at least two of the sorted sojourns, and by at least 1% of them."""
    run = max(len(ordered) // 100, 2) - 1
    shared = ordered[run:][ordered[run:] <= ties.just_after(ordered[:-run])]
    return np.unique(shared) if shared.size else shared


def _common_counted(ordered: Floats, counts: Floats) -> Floats:
    """The lengths shared by at least two sojourns and 1% of them, where each stands for its count."""
    values, place = ties.distinct(ordered)
    return values[np.bincount(place, counts) >= max(counts.sum() // 100, 2)]
