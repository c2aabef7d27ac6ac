"""Reachability in a directed graph, where `edges[j, k]` says whether there is an edge from j to k."""

import numpy as np

from smpsim.numerics.arrays import Bools


def reachable(edges: Bools, start: Bools) -> Bools:
    """A mask of the states that can be reached in zero or more steps from the states marked in `start`."""
    seen, count = start, np.count_nonzero(start)
    while True:
        seen = seen | (seen @ edges)
        before, count = count, np.count_nonzero(seen)
        if count == before:
            return seen


def has_cycle(edges: Bools) -> bool:
    """Whether some state can be reached again from itself."""
    ends = edges.any(axis=0)  # the states in which a walk of one step, then of two, and so on, can end
    count = np.count_nonzero(ends)
    while count:
        ends = ends @ edges
        before, count = count, np.count_nonzero(ends)
        if count == before:
            return True
    return False


def closure(edges: Bools) -> Bools:
    """The reflexive transitive closure: entry (j, k) says whether k can be reached from j."""
    return np.array([reachable(edges, np.arange(len(edges)) == j) for j in range(len(edges))])
