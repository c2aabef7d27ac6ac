"""Which states lead to which."""

import numpy as np

from smpsim.numerics.arrays import Bools


def reachable(edges: Bools, start: Bools) -> Bools:
    """The states that some chain of edges leads to from `start`, itself included."""
    seen = start
    while True:
        grown = seen | (seen @ edges)
        if (grown == seen).all():
            return seen
        seen = grown


def closure(edges: Bools) -> Bools:
    """Row j marks the states reachable from j."""
    return np.array([reachable(edges, np.arange(len(edges)) == j) for j in range(len(edges))])
