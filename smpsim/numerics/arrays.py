"""Array type aliases, and small array functions used throughout the package."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.random import BitGenerator, Generator, SeedSequence
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]  # the width varies: states take a byte each
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = (
    int | np.integer[Any] | Sequence[int] | Ints | SeedSequence | BitGenerator | Generator | None
)

_Element = TypeVar("_Element", bound=np.generic)


def read_only(array: NDArray[_Element]) -> NDArray[_Element]:
    """Mark the array as read-only, in place, and return it."""
    array.setflags(write=False)
    return array


def ratio(top: Any, bottom: Any) -> Floats:
    """The elementwise quotient top / bottom, taken as 0 where bottom is 0."""
    return np.asarray(top / np.where(bottom, bottom, np.inf))


def sums(index: Ints, weights: Any, size: int = 0) -> Floats:
    """Sums by group: entry i is the total of the weights with index i. There are at least `size` entries."""
    return np.asarray(np.bincount(index, weights, size), dtype=float)


def annuity(t: Any, discount: float) -> Floats:
    """The present value of a payment at rate 1 until time t, at the discount rate δ.

    A(t) = ∫_0^t exp(-δu) du = (1 - exp(-δt)) / δ, and A(t) = t when δ = 0.
    """
    return np.asarray(-np.expm1(-discount * t) / discount if discount else t, dtype=float)


def runs(firsts: Ints, lengths: Ints) -> Ints:
    """The ranges firsts[i], ..., firsts[i] + lengths[i] - 1, concatenated over i."""
    return np.asarray(np.arange(lengths.sum()) + (firsts - np.cumsum(lengths) + lengths).repeat(lengths))


def weight_below(values: Floats, weights: Floats, limits: Floats) -> Floats:
    """The total weight of the values that are less than each limit."""
    order = np.argsort(values)
    return np.asarray(np.append(0, np.cumsum(weights[order]))[values[order].searchsorted(limits)])
