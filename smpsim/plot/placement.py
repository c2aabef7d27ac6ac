"""Where to put the states of a diagram, so that few arrows cross and none runs through a state."""

import numpy as np

from smpsim.numerics.arrays import Bools, Floats, Ints

_MOST_SEARCHED = 16  # states: more are put on a circle


def _side(a: Floats, b: Floats, c: Floats) -> Floats:
    """The cross product (b - a) × (c - a), which is positive where c is left of the line from a to b."""
    ab, ac = b - a, c - a
    return np.asarray(ab[..., 0] * ac[..., 1] - ab[..., 1] * ac[..., 0])


def _layout_cost(places: Floats, pairs: Ints, lean: Floats) -> float:
    """The cost of drawing the states at `places`, with an edge for each of `pairs`.

    It penalises edges that pass through a state, edges that cross, long edges, and each state's x times its
    `lean`.
    """
    a, b = places[pairs[:, 0], None], places[pairs[:, 1], None]
    lengths = np.linalg.norm(b - a, axis=2)
    side, along = _side(a, b, places), ((places - a) * (b - a)).sum(axis=2) / lengths**2
    through = (np.abs(side) < 0.42 * lengths) & (along > 0.01) & (along < 0.99)
    parted = side[:, pairs[:, 0]] * side[:, pairs[:, 1]] < -1e-9
    return float(
        12 * through.sum() + 2.5 * (parted & parted.T).sum() + (lengths**1.5).sum() / 3 + lean @ places[:, 0]
    )


def placed(edges: Bools, first: Bools, last: Bools) -> Floats:
    """A point for each state, on a triangular lattice.

    Simulated annealing minimises `_layout_cost`. States marked in `first` tend left, and in `last` right.
    """
    size, pairs = len(edges), np.argwhere(np.triu(edges | edges.T, 1))
    if size > _MOST_SEARCHED or not len(pairs):
        angles = np.pi * (1 - 2 * np.arange(size) / size)
        return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) * max(size / 6, 0.5))
    rows = 3 if size <= 6 else 5
    cells = np.array([(x + y % 2 / 2, 0.87 * y) for y in range(rows) for x in range(min(size, 5))])
    lean = 0.3 * (first / max(first.sum(), 1) - last / max(last.sum(), 1))
    lean -= lean.mean()  # or the whole diagram would drift
    rng, best = np.random.default_rng(0), (np.inf, cells[:size])
    for _ in range(3):  # simulated annealing: swap a state with another cell, and sometimes accept worse
        order = rng.permutation(len(cells))
        cost = _layout_cost(cells[order[:size]], pairs, lean)
        for heat in np.geomspace(3, 0.03, 40 * size**2 if size < 8 else 2500):
            tried, (i, j) = order.copy(), rng.integers([size, len(cells)])
            tried[[i, j]] = tried[[j, i]]
            if (new := _layout_cost(cells[tried[:size]], pairs, lean)) - cost < heat * rng.exponential():
                order, cost = tried, new
                best = (cost, cells[order[:size]]) if cost < best[0] else best
    return best[1]
