"""Reachability in a directed graph, where `edges[j, k]` says whether there is an edge from j to k."""

import numpy as np

from smpsim.numerics.arrays import Bools


def reachable(edges: Bools, start: Bools) -> Bools:
    """A mask of the states that can be reached in zero or more steps from the states marked in `start`."""
    seen = start
    while True:
        grown = seen | (seen @ edges)
        if (grown == seen).all():
            return seen
        seen = grown


def closure(edges: Bools) -> Bools:
    """The reflexive transitive closure: entry (j, k) says whether k can be reached from j."""
    return np.array([reachable(edges, np.arange(len(edges)) == j) for j in range(len(edges))])
