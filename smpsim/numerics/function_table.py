"""A smooth positive function, read from a table to a relative 1e-8.

The leading bits of a float cut each doubling of x into equal pieces, so they are the table's index and no
logarithm is needed. Each piece holds a parabola. One that is not accurate, as at a kink, holds NaN.
"""

from collections.abc import Callable

import numpy as np

from smpsim.numerics.arrays import Floats

_DROPPED = 44  # of a float's 52 bits of fraction, which leaves 256 pieces to a doubling
_BATCH = 2**14  # values, which then stay in the processor's cache
ACCURACY = 1e-8
Function = Callable[[Floats], Floats]


class FunctionTable:
    """`exact` serves outside `low` to `high`. `quick` makes the table; by default it is `exact`."""

    def __init__(self, exact: Function, low: float, high: float, quick: Function | None = None) -> None:
        first, last = (np.array([low, high]).view(np.int64) >> _DROPPED).tolist()
        edges = (np.arange(first, last + 2) << _DROPPED).view(float)
        x = np.append(np.linspace(edges[:-1], edges[1:], 4, endpoint=False).T, edges[-1])
        with np.errstate(all="ignore"):
            y = (quick or exact)(x)
            start, quarter, middle, three_quarters, end = (
                y[place::4][: len(edges) - 1] for place in range(5)
            )
            slope, bend = 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle
            errors = [
                np.abs((start + u * (slope + u * bend)) / seen - 1)
                for u, seen in ((0.25, quarter), (0.75, three_quarters))
            ]
        terms = np.where(
            np.maximum(*errors) < ACCURACY / 2, [start, slope / 2.0**_DROPPED, bend / 4.0**_DROPPED], np.nan
        )
        self.exact, self.before, self.terms = (
            exact,
            first - 1,
            np.pad(terms, ((0, 0), (1, 1)), constant_values=np.nan),
        )

    def __call__(self, x: Floats) -> Floats:
        flat = np.ascontiguousarray(x, dtype=float).ravel()
        values, (constant, slope, bend) = np.empty(len(flat)), self.terms
        for first in range(0, len(flat), _BATCH):
            bits, part = flat[first : first + _BATCH].view(np.int64), values[first : first + _BATCH]
            piece, within = (bits >> _DROPPED) - self.before, (bits & (1 << _DROPPED) - 1).astype(float)
            np.multiply(bend.take(piece, mode="clip"), within, out=part)
            part += slope.take(piece, mode="clip")
            part *= within
            part += constant.take(piece, mode="clip")
        if np.isnan(values.sum()):
            rows = np.flatnonzero(np.isnan(values))
            values[rows] = self.exact(flat[rows])
        return values.reshape(np.shape(x))
