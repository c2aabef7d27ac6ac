"""Semi-Markov estimates for an individual who is in a given state at a given time.

The rest of its current sojourn is like the rest of the sample's sojourns in that state that lasted for longer
than it has. Those remainders become the sojourns of a new first state, and the kernel is solved from there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.core.inputs import cluster_codes, in_service
from estimators.core.risk_table import sojourn_tables
from estimators.core.sample import Sample
from smpsim.errors import NotComputable, argument
from smpsim.exact.landmark import Landmark, with_first_state
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.numerics.graphs import reachable
from smpsim.paths.paths import Paths, one_by_one
from smpsim.paths.summaries import transition_counts
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import linear

_FIRST = "(the sojourn under way)"


def from_landmark(sample: Sample, landmark: Landmark) -> Sample:
    """The sample that starts in the new state. Each of its paths is one sojourn."""
    paths, state, elapsed = sample.paths, landmark.state, landmark.elapsed
    edges = transition_counts(paths)[:, :-1] > 0
    if elapsed is None and edges[:, state].any():
        raise NotComputable(
            f"semi-markov needs the time already spent in {paths.states[state]!r}: give elapsed=, or "
            f"{argument('method', 'aalen-johansen')} for all who are there then"
        )
    elapsed = landmark.time if elapsed is None else elapsed
    # If the state can come again, one sojourn serves twice, and the two uses must share a cluster.
    comes_again = bool(reachable(edges & ~sample.target[:, None], edges[state])[state])
    paths = one_by_one(paths) if comes_again and paths.clusters is None else paths
    size = len(paths.states)
    tables = sojourn_tables(paths, np.arange(size))
    lasted = np.flatnonzero((tables[state].exit > ties.just_after(elapsed)) | (elapsed == 0))
    if not lasted.size:
        raise NotComputable(f"no sojourn in {paths.states[state]!r} was seen to last for {elapsed:g}")
    rest = tables[state].take(lasted)
    rest = replace(
        rest,
        exit=ties.between(np.full(len(rest), elapsed), rest.exit),
        entry=np.maximum(rest.entered - elapsed, 0),
    )
    # Only a state that nothing enters has late entrants, and it is never visited after the landmark.
    tables = [table if table.entry is None else table.take(table.entry == 0) for table in tables] + [rest]
    who, firsts = np.concatenate([table.individual for table in tables]), np.cumsum([0, *map(len, tables)])
    clusters = None
    if paths.clusters is not None:
        clusters = cluster_codes(paths)[who]
    elif paths.weights is not None:  # an individual's sojourns share its weight
        clusters = who
    elif comes_again:
        clusters = np.append(np.arange(firsts[size]), firsts[state] + lasted)
    sojourns = Paths(
        states=(*paths.states, _FIRST),
        absorbing=paths.absorbing,
        ids=np.arange(len(who)),
        initial=np.arange(size + 1, dtype=np.int16).repeat(np.diff(firsts)),
        origin=np.concatenate([table.entered for table in tables]),
        offsets=np.arange(len(who) + 1),
        dest=np.concatenate([table.dest for table in tables]).astype(np.int16),
        stop=np.concatenate([table.exit for table in tables]),
        counts=None if paths.counts is None else paths.counts[who],
        weights=None if paths.weights is None else paths.weights[who],
        clusters=clusters,
        delayed_entry=bool(rest.entered.any()),
    )
    if in_service(paths).any():
        sample.notes.append("left out the first sojourns, whose beginnings are unknown")
    return Sample(sojourns, np.append(sample.target, False), size, None, sample.notes)


class FromLandmark(Solver):
    """The answers on the original clock, from the `solver` of the sample that `from_landmark` gives."""

    def __init__(self, solver: Solver, landmark: Landmark) -> None:
        self.solver, self.state, self.time = solver, landmark.state, landmark.time

    def survival(self, times: Floats) -> Intervals:
        return self.solver.survival(times - self.time)

    def restricted_mean(self, times: Floats) -> Intervals:
        return linear(self.solver.restricted_mean(times - self.time), self.time, 1)

    def quantile(self, probs: Floats) -> Intervals:
        return linear(self.solver.quantile(probs), self.time, 1)

    def mean(self) -> Intervals:
        return linear(self.solver.mean(), self.time, 1)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return self.solver.expected([with_first_state(p, self.state) for p in payoffs], times - self.time)
