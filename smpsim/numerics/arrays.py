"""Names for the array types that the numerics pass around."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]  # the width varies: states take a byte each
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = Any  # whatever numpy.random.default_rng takes

_Element = TypeVar("_Element", bound=np.generic)


def read_only(array: NDArray[_Element]) -> NDArray[_Element]:
    array.setflags(write=False)
    return array


def ratio(top: Any, bottom: Any) -> Floats:
    """top / bottom, and 0 where bottom is 0."""
    return np.asarray(top / np.where(bottom == 0, np.inf, bottom))


def sums(index: Ints, weights: Any, size: int = 0) -> Floats:
    """The total weight at each index, for at least `size` of them."""
    return np.asarray(np.bincount(index, weights, size), dtype=float)


def annuity(t: Any, discount: float) -> Floats:
    """A(t) = ∫_0^t exp(-δu) du, the worth of 1 a unit of time up to t."""
    return np.asarray(-np.expm1(-discount * t) / discount if discount else t, dtype=float)


def runs(firsts: Ints, lengths: Ints) -> Ints:
    """For each first, so many whole numbers from it on, end to end."""
    return np.asarray(np.arange(lengths.sum()) + (firsts - np.cumsum(lengths) + lengths).repeat(lengths))
