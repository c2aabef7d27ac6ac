"""The sample's own kernel: for each state j, the product-limit estimate of Q_jk from all sojourns in j."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.product_limit import ProductLimit
from estimators.core.risk_table import sojourn_tables
from estimators.core.sample import Sample, exit_counts, from_since
from smpsim.errors import NotComputable
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.graphs import reachable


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
        self.sources, self.dests = np.nonzero(edges & live[:, None])
        self.stops = stop[self.sources, self.dests]
        self.states = np.flatnonzero(live)
        self.bounds = self.sources.searchsorted(np.append(self.states, len(live)))  # of each state's edges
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
            shared, mean = list(map(_common_values, lengths)), self.lengths.mean() if self.lengths.size else 0
        else:
            weights = [fit.counts.compress(fit.ended) for fit in self.fits]
            shared = list(map(_common_counted, lengths, weights))
            mean = np.average(self.lengths, weights=np.concatenate(weights)) if self.lengths.size else 0
        self.common, self.scale = np.concatenate([*shared, []]), float(mean) or 1.0

    @cached_property
    def probes(self) -> list[tuple[Floats, Ints]]:
        """For each state, the sojourn lengths whose effect on a payoff is needed, and the edge of each.

        They are the state's pooled sojourns, then a sojourn of length 0 for each edge, and then a sojourn of
        the longest length for each edge. Edges are numbered within the state.
        """
        probes = []
        for i, (state, fit) in enumerate(zip(self.states, self.fits, strict=True)):
            own = np.arange(self.bounds[i + 1] - self.bounds[i])
            lengths = np.append(fit.pooled.durations, np.array([0.0, fit.longest]).repeat(len(own)))
            edges = np.maximum(self.edge[state][fit.pooled.kinds] - self.bounds[i], 0)
            probes.append((lengths, np.concatenate([edges, own, own])))
        return probes


@dataclass(frozen=True, eq=False)
class Term:
    """One part of a payoff: `base` for starting in each state, and `values` at each transition j -> k.

    If `integrated`, these are rates, which go on paying until t.
    """

    base: Floats
    values: Floats
    integrated: bool = False


def _common_values(ordered: Floats) -> Floats:
    """The lengths that are shared by at least two of the sorted sojourns, and by at least 1% of them."""
    run = max(len(ordered) // 100, 2) - 1
    return np.unique(ordered[run:][ordered[run:] <= ties.just_after(ordered[:-run])])


def _common_counted(ordered: Floats, counts: Floats) -> Floats:
    """The lengths shared by at least two sojourns and 1% of them, where each stands for its count."""
    values, place = ties.distinct(ordered)
    return values[np.bincount(place, counts) >= max(counts.sum() // 100, 2)]
