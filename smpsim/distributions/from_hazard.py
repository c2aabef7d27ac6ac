"""A distribution given by its hazard or its cumulative hazard.

H(t) = ∫_0^t h(u) du is tabulated at the edges of cells, by Gauss-Legendre quadrature. A cell is halved until
its integral agrees with the sum of its halves'. Within a cell, the rest is integrated when it is asked for.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks
from smpsim.distributions.base import Inverted
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats
from smpsim.numerics.roots import first_reaching

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_FIRST_EDGES = np.exp2(
    np.concatenate([np.arange(-400, -30, 0.5), np.arange(-30, 40, 1 / 32), np.arange(40, 200)])
)
_NEGLIGIBLE_TAIL = 750.0  # a cumulative hazard past which the survival underflows
_MOST_CELLS = 200_000


class FromHazard(Inverted):
    """A distribution defined by a function for its hazard, or for its cumulative hazard.

    Parameters
    ----------
    hazard : callable, optional
        h(t), for an array of times. It is integrated numerically.
    cumulative_hazard : callable, optional
        H(t), for an array of times, in place of `hazard`.
    breaks : list of float, optional
        Times at which `hazard` jumps. They are needed only for a spike shorter than about 1% of its time.

    Examples
    --------
    >>> bathtub = FromHazard(lambda t: 0.5 * np.exp(-t) + 0.02 * t)
    >>> bathtub.survival([1, 10]).round(4)
    array([0.7218, 0.2231])
    """

    def __init__(
        self,
        hazard: Callable[[Floats], ArrayLike] | None = None,
        *,
        cumulative_hazard: Callable[[Floats], ArrayLike] | None = None,
        breaks: Sequence[float] = (),
    ) -> None:
        function = hazard if cumulative_hazard is None else cumulative_hazard
        if not callable(function) or (hazard is not None and cumulative_hazard is not None):
            raise SmpsimError("FromHazard needs one function: either the hazard or the cumulative hazard.")
        self._function, self._is_cumulative = function, hazard is None
        self._breaks = [checks.positive("each of breaks", time) for time in breaks]
        if self._is_cumulative and self._breaks:
            raise SmpsimError("breaks help to integrate a hazard. Leave them out for a cumulative hazard.")
        self._table  # noqa: B018 (a faulty function is reported here, and not during a simulation)

    def __repr__(self) -> str:
        return f"FromHazard({getattr(self._function, '__name__', 'function')})"

    def _call(self, times: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._function(times.ravel()), dtype=float)
            return np.broadcast_to(values, times.size).reshape(times.shape)
        except (TypeError, ValueError) as error:
            raise SmpsimError(
                f"{self!r}: the function must take an array of times and return as many numbers, but it "
                f"gave: {error}. Use NumPy's functions, and np.where in place of if."
            ) from None

    def _integral(self, low: Floats, high: Floats) -> Floats:
        half = (high - low) / 2
        with np.errstate(all="ignore"):
            area = self._call((low + half)[..., None] + half[..., None] * _NODES) @ _WEIGHTS * half
        return np.where(half > 0, area, 0)

    def _refined(self, edges: Floats) -> Floats:
        for _ in range(50):
            low, high = edges[:-1], edges[1:]
            # An uneven cut, so that a jump in the middle of a cell cannot pass by symmetry.
            cut = low + 0.47 * (high - low)
            with np.errstate(all="ignore"):
                whole = self._integral(low, high)
                total = np.cumsum(whole)
                error = np.abs(self._integral(low, cut) + self._integral(cut, high) - whole)
                # A jump between a cell's edge and its outermost node escapes both rules.
                ends = self._call(np.stack([low * (1 + 1e-14), high * (1 - 1e-14)]))
                near = self._call(np.stack([low + 0.015 * (high - low), high - 0.015 * (high - low)]))
                inner = self._call(np.stack([low + 0.03 * (high - low), high - 0.03 * (high - low)]))
                bend = np.abs(ends - 2 * near + inner).sum(axis=0) * (high - low)
                rough = (error > 1e-11 * total) | (bend > 1e-7 * total)
                rough &= (total - whole < _NEGLIGIBLE_TAIL) & (total > 1e-15) & (high - low > 1e-13 * high)
            if not rough.any() or len(edges) > _MOST_CELLS:
                break
            edges = np.union1d(edges, cut[rough])
        return edges

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The cells' edges, and H at each."""
        edges = np.union1d(_FIRST_EDGES, self._breaks)
        if self._is_cumulative:
            totals = self._call(edges)
        else:
            edges = self._refined(edges)
            totals = np.append(0, np.cumsum(self._integral(edges[:-1], edges[1:])))
        with np.errstate(invalid="ignore"):
            before = np.append(0, totals[:-1])
            faulty = ~(totals >= before * (1 - 1e-9) - 1e-12)
        first = int(faulty.argmax()) if faulty.any() else len(edges)
        if first < len(edges) and not before[first] > _NEGLIGIBLE_TAIL:
            rule = "be 0 or more and never fall" if self._is_cumulative else "be 0 or more"
            raise SmpsimError(f"{self!r}: the function must {rule}, which fails near t = {edges[first]:.4g}.")
        if totals[0] > 1e-6:
            raise SmpsimError(f"{self!r}: a cumulative hazard starts at 0, not at {totals[0]:g}.")
        return edges[:first], np.maximum.accumulate(totals[:first])

    def cumulative_hazard(self, t: Floats) -> Floats:
        edges, totals = self._table
        t = np.clip(np.asarray(t, dtype=float), edges[0], edges[-1])
        if self._is_cumulative:
            return np.where(t > edges[0], self._call(t), 0)
        cell = edges.searchsorted(t, "right") - 1
        return np.asarray(totals[cell] + self._integral(edges[cell], t))

    def inverse_hazard(self, h: Floats) -> Floats:
        edges, totals = self._table
        cell = np.clip(totals.searchsorted(np.ravel(h)), 1, len(edges) - 1)
        low, high = edges[cell - 1], edges[cell]
        times = first_reaching(self.cumulative_hazard, np.ravel(h), low=low, high=high, rtol=1e-13)
        return np.where(np.ravel(h) > totals[-1], np.inf, np.minimum(times, high)).reshape(np.shape(h))
