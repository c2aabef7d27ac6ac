"""The interface of a log likelihood l(z), which the maximiser and the sandwich variance work with.

The coordinates z are unbounded and free of units, so that a change of 1 in any of them is large.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from smpsim.numerics.arrays import Floats, Ints
from smpsim.numerics.stencil import stencil

STEP = 3e-4  # of a central difference, in units in which the information from one event is 1


class Derivatives(NamedTuple):
    """The log likelihood l(z), its gradient (the score), and its Hessian (minus the information)."""

    value: float
    score: Floats
    hessian: Floats


class RowScores(NamedTuple):
    """Each data row's contribution to the score (rows by coordinates), and the individual that it is from.

    The contributions are unweighted: a row that stands for several individuals gives the score of one.
    """

    individual: Ints
    scores: Floats


class Likelihood(Protocol):
    """A log likelihood that `maximise` can work on."""

    def value(self, z: Floats) -> float:
        """The log likelihood at z. It is -inf or NaN where z is outside the parameters' range."""

    def derivatives(self, z: Floats) -> Derivatives:
        """The log likelihood at z, with its score and its Hessian."""


class HasRowScores(Protocol):
    """What a likelihood adds in order to have a sandwich variance."""

    def row_scores(self, z: Floats) -> RowScores:
        """The score at z, split into the contributions of the data's rows."""


@lru_cache(maxsize=32)
def cached_stencil(steps: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    """The offsets of central differences, and their weights for the gradient and for the Hessian."""
    return stencil(np.array(steps))


def by_differences(values: Callable[[Floats], Floats], z: Floats, steps: tuple[float, ...]) -> Derivatives:
    """The derivatives of l at z by central differences, with one of `steps` for each coordinate.

    `values` takes points, a row for each, and returns l at each.
    """
    offsets, first, second = cached_stencil(steps)
    heights = values(z + offsets)
    changes = heights - heights[0]
    return Derivatives(float(heights[0]), first @ changes, second @ changes)


def suitable_steps(curvature: Floats, events: float) -> Floats:
    """The steps STEP / √i for central differences, where i = |curvature| / events is the information
    from one event in each coordinate. They balance the errors of rounding and of truncation."""
    return np.asarray(STEP / np.sqrt(np.clip(np.nan_to_num(np.abs(curvature) / events), 1e-2, 1e12)))
