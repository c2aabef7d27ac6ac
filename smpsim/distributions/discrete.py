"""Discrete distributions of a time X. The cumulative hazard is H(t) = -ln P(X > t)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from smpsim import checks
from smpsim.distributions.base import Distribution
from smpsim.distributions.varying import TakesExpressions
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Fixed(TakesExpressions, Distribution):
    """A deterministic sojourn, which always has the same length.

    Parameters
    ----------
    value : float
        The length. On a forward clock, the transition happens at once if this time has already passed.

    Examples
    --------
    >>> Fixed(value=1.5).survival([1, 2]).round(4)
    array([1., 0.])
    """

    value: float

    _elementwise = True

    def __post_init__(self) -> None:
        checks.store(self, value=checks.non_negative("value", self.value))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.value)

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.where(t >= self.value, np.inf, 0.0)

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.full(np.shape(h), self.value)

    def atoms(self) -> Floats:
        return np.array([self.value])


@dataclass(frozen=True, kw_only=True, repr=False)
class Immediate(Fixed):
    """The sojourn of a transition that was given none: it happens as soon as it is enabled."""

    def __repr__(self) -> str:
        return "immediate"


@dataclass(frozen=True, kw_only=True, repr=False)
class Empirical(TakesExpressions, Distribution):
    """The empirical distribution of a list of values: each entry is equally likely.

    Parameters
    ----------
    values : list of float
        Times of 0 or more. They may repeat.

    Examples
    --------
    >>> Empirical(values=[1, 2, 2, 5]).survival([1, 2]).round(4)
    array([0.75, 0.25])
    """

    values: Sequence[float]

    def __post_init__(self) -> None:
        values = checks.sequence("values", self.values)
        checks.store(self, values=tuple(checks.non_negative("each of values", value) for value in values))

    def __repr__(self) -> str:
        shown = list(self.values) if len(self.values) <= 8 else f"<{len(self.values)} values>"
        return f"Empirical(values={shown})"

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.values)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self._sorted[rng.integers(len(self.values), size=size)])

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(-special.log1p(-np.searchsorted(self._sorted, t, side="right") / len(self.values)))

    def inverse_hazard(self, h: Floats) -> Floats:
        rank = np.ceil(-np.expm1(-h) * len(self.values) * (1 - 1e-14)).astype(int)
        return np.asarray(self._sorted[np.maximum(rank - 1, 0)])

    def atoms(self) -> Floats:
        return np.unique(self._sorted)
