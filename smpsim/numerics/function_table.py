"""Fast evaluation of a smooth positive function, by piecewise quadratic interpolation to a relative 1e-8.

The leading bits of a float cut each interval [2^k, 2^(k+1)) into equal pieces, so they index the table and no
logarithm is needed. A piece whose quadratic is not accurate enough, as at a kink, holds NaN, and the function
itself is evaluated there.
"""

from collections.abc import Callable

import numpy as np

from smpsim.numerics.arrays import Floats

_DROPPED = 44  # of a float's 52 bits of fraction, which leaves 256 pieces to a doubling
_BATCH = 2**14  # values, which then stay in the processor's cache
ACCURACY = 1e-8
Function = Callable[[Floats], Floats]


class FunctionTable:
    """An interpolation table of the function `exact` between `low` and `high`.

    On each piece, f ≈ start + u (slope + u bend) for u from 0 to 1. This quadratic passes through the ends
    and the middle, and is checked at u = 1/4 and 3/4. `quick`, if given, is a cheaper version of `exact` with
    which to build the table. Outside the range, `exact` is called.
    """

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
        self.exact, self.before = exact, first - 1
        self.terms = np.pad(terms, ((0, 0), (1, 1)), constant_values=np.nan)

    def __call__(self, x: Floats) -> Floats:
        """The function's values at x, from the table where it is accurate and from `exact` elsewhere."""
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
