"""The generalised inverse of a non-decreasing function f: the least x with f(x) >= y, exact at jumps."""

from collections.abc import Callable

import numpy as np

from smpsim.numerics.arrays import Floats


def first_reaching(
    function: Callable[[Floats], Floats],
    levels: Floats,
    *,
    low: Floats | float = 0.0,
    high: Floats | float = 1e300,
    rtol: float = 0.0,
    points: int = 2048,
) -> Floats:
    """For each level, the least x in [low, high] with function(x) >= level, or inf if there is none.

    The function must be non-decreasing, and `low` at least 0. The search bisects the bit patterns of floats,
    which are ordered like the floats, so it needs no scale. It stops at the relative accuracy `rtol`. With
    few levels, each round tries several cuts, about `points` in all.
    """
    levels = np.asarray(levels, dtype=float)
    wanted = levels.reshape(-1, 1)
    rows = np.arange(len(wanted))
    below = np.full(len(wanted), low, dtype=float).view(np.int64) - 1
    beyond = np.full(len(wanted), high, dtype=float).view(np.int64) + 1
    above = beyond
    cuts = np.arange(1, min(max(points // max(len(wanted), 1), 1), 63) + 1)
    while len(wanted) and (above - below).max() > max(1, rtol * 2**52):
        stride = np.maximum((above - below) // (len(cuts) + 1), 1)
        tried = np.minimum(below[:, None] + stride[:, None] * cuts, np.maximum(above - 1, 0)[:, None])
        with np.errstate(all="ignore"):
            reached = function(tried.view(float).ravel()).reshape(tried.shape) >= wanted
        first = np.where(reached.any(axis=1), reached.argmax(axis=1), len(cuts))
        bounds = np.column_stack([below, tried, above])
        below, above = bounds[rows, first], bounds[rows, first + 1]
    return np.where(above == beyond, np.inf, above.view(float)).reshape(levels.shape)
