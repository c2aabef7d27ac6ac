"""Adapters that give SciPy's distributions and users' own objects the `Distribution` interface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from smpsim.distributions.base import Distribution, sampling_only
from smpsim.distributions.scipy_stats import (
    MassTable,
    as_frozen,
    far_hazard,
    is_discrete,
    is_scipy,
    mass_table,
    scipy_name,
    unshifted,
)
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats


class Sampler(Protocol):
    """A user's distribution."""

    def sample(self, rng: np.random.Generator, size: int, /) -> ArrayLike: ...


class FrozenScipy(Protocol):
    """A distribution of SciPy's, with its parameters given."""

    def support(self) -> object: ...


DistributionLike: TypeAlias = (
    Distribution | Sampler | FrozenScipy | Callable[[np.random.Generator, int], ArrayLike]
)


def is_distribution(distribution: object) -> bool:
    return hasattr(distribution, "sample") or is_scipy(distribution)


def as_distribution(distribution: object) -> Distribution:
    """A `Distribution` for a scipy.stats distribution, an object with `sample`, or a function (rng, size)."""
    if isinstance(distribution, Distribution):
        return distribution
    if isinstance(distribution, type):
        raise SmpsimError(
            f"{distribution.__name__} is a class. Give it its parameters: {distribution.__name__}(...)."
        )
    if is_scipy(distribution):
        adapted = FromScipy(as_frozen(distribution))
        if not adapted._is_time():
            raise SmpsimError(
                f"{adapted!r} has invalid parameters or gives negative times. Truncate it or shift it."
            )
        return adapted
    if hasattr(distribution, "sample") or callable(distribution):
        return FromUser(distribution)
    raise SmpsimError(
        f"{distribution!r} is not a distribution. Give one such as Exponential(rate=1) or Fixed(value=1), a "
        "frozen scipy.stats distribution, or an object with sample(rng, size)."
    )


@dataclass(frozen=True, repr=False)
class FromScipy(Distribution):
    """A scipy.stats distribution. A discrete one is evaluated from a table of its probabilities."""

    frozen: Any

    def __repr__(self) -> str:
        return scipy_name(self.frozen)

    @cached_property
    def _table(self) -> MassTable | None:
        return mass_table(self.frozen)

    def _is_time(self) -> bool:
        """Whether the parameters are valid and the support is non-negative."""
        if is_discrete(self.frozen):
            return bool(self.frozen.support()[0] >= 0)
        return bool(self.frozen.cdf(-1e-300) <= 1e-12)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if is_discrete(self.frozen):
            whole, shift = unshifted(self.frozen)  # SciPy would round a shift of 0.5 away
            return np.asarray(whole.rvs(size=size, random_state=rng) + shift, dtype=float)
        return np.asarray(self.frozen.rvs(size=size, random_state=rng), dtype=float)

    def cumulative_hazard(self, t: Floats) -> Floats:
        """H(t) = -ln P(X > t), from whichever of the cdf and the survival function is smaller."""
        if self._table:
            return self._table.cumulative_hazard(t)
        with np.errstate(all="ignore"):
            cdf = self.frozen.cdf(t)
            hazard = np.where(cdf < 0.5, -np.log1p(-cdf), -self.frozen.logsf(t))
            # Far out in the tail, many give a survival of 0 or NaN though their density is still right.
            if (lost := ~np.isfinite(hazard) & (t < self.frozen.support()[1])).any():
                hazard[lost] = far_hazard(self.frozen, np.asarray(t)[lost])
        return np.where(np.isnan(hazard), np.inf, hazard)

    def inverse_hazard(self, h: Floats) -> Floats:
        """The least t with H(t) >= h: the quantile at 1 - exp(-h), or a search far in the tail."""
        if self._table:
            return self._table.inverse_hazard(h)
        h = np.asarray(h)
        times = np.empty(h.shape)
        early, late = h < 1, h > 30  # many compute isf(q) as ppf(1 - q), which fails for tiny q
        times[early] = self.frozen.ppf(-np.expm1(-h[early]))
        times[~early & ~late] = self.frozen.isf(np.exp(-h[~early & ~late]))
        times[late] = super().inverse_hazard(h[late])
        return np.maximum(times, 0)

    def atoms(self) -> Floats:
        return self._table.values if self._table else np.empty(0)


@dataclass(frozen=True, repr=False)
class FromUser(Distribution):
    """A user's sampling function, or object with `sample` and perhaps `survival`, `sf` or `cdf`."""

    law: Any  # released pickles hold this name

    def __repr__(self) -> str:
        return str(getattr(self.law, "__name__", type(self.law).__name__))

    @property
    def solvable(self) -> bool:
        return any(hasattr(self.law, method) for method in ("cumulative_hazard", "survival", "sf", "cdf"))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        drawn: Floats = getattr(self.law, "sample", self.law)(rng, size)
        return drawn

    def cumulative_hazard(self, t: Floats) -> Floats:
        if not self.solvable:
            raise sampling_only(self)
        if hasattr(self.law, "cumulative_hazard"):
            return np.asarray(self.law.cumulative_hazard(t), dtype=float)
        survival = getattr(self.law, "survival", getattr(self.law, "sf", None))
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log(np.clip(survival(t) if survival else 1 - self.law.cdf(t), 0, 1)))

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.asarray(getattr(self.law, "inverse_hazard", super().inverse_hazard)(h))

    def atoms(self) -> Floats:
        return np.asarray(getattr(self.law, "atoms", super().atoms)(), dtype=float)
