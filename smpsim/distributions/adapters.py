"""Other people's distributions, and distributions made from distributions, behind the one interface."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smpsim.distributions.base import Distribution, sampling_only
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats


def is_scipy(distribution: object) -> bool:
    return hasattr(distribution, "rvs") and hasattr(distribution, "logsf")


def is_distribution(distribution: object) -> bool:
    return hasattr(distribution, "sample") or is_scipy(distribution)


def as_distribution(distribution: Any) -> Distribution:
    """Accept ours, a frozen scipy.stats distribution, an object with `sample`, or a function (rng, size)."""
    if isinstance(distribution, Distribution):
        return distribution
    if isinstance(distribution, type):
        raise SmpsimError(
            f"{distribution.__name__} is a class. Give it its parameters: {distribution.__name__}(...)."
        )
    if is_scipy(distribution):
        if getattr(distribution, "numargs", 0):
            raise SmpsimError(f"freeze the SciPy distribution with its parameters: {distribution.name}(...).")
        adapted = FromScipy(distribution)
        if not distribution.cdf(-1e-300) <= 1e-12:
            raise SmpsimError(
                f"{adapted!r} has invalid parameters or gives negative times. Truncate it or shift it."
            )
        return adapted
    if hasattr(distribution, "icdf"):
        raise SmpsimError(
            f"give {distribution!r} in SciPy's frozen form, such as scipy.stats.gamma(2, scale=3)."
        )
    if hasattr(distribution, "sample") or callable(distribution):
        return FromUser(distribution)
    raise SmpsimError(
        f"{distribution!r} is not a distribution. Give one such as Exponential(rate=1) or Fixed(value=1), a frozen "
        "scipy.stats distribution, or an object with sample(rng, size)."
    )


@dataclass(frozen=True, repr=False)
class FromScipy(Distribution):
    frozen: Any

    def __repr__(self) -> str:
        distribution = self.frozen
        given = [*map(repr, getattr(distribution, "args", ()))]
        given += [f"{key}={value!r}" for key, value in getattr(distribution, "kwds", {}).items()]
        return f"scipy.stats.{getattr(distribution, 'dist', distribution).name}({', '.join(given)})"

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self.frozen.rvs(size=size, random_state=rng), dtype=float)

    def cumulative_hazard(self, t: Floats) -> Floats:
        with np.errstate(all="ignore"):
            done = self.frozen.cdf(t)
            hazard = np.where(done < 0.5, -np.log1p(-done), -self.frozen.logsf(t))
        return np.where(np.isnan(hazard), np.inf, hazard)  # some distributions give NaN far out in the tail

    def inverse_hazard(self, h: Floats) -> Floats:
        h = np.asarray(h)
        times = np.empty(h.shape)
        early, late = h < 1, h > 30  # many distributions compute isf(q) as ppf(1 - q), which fails for tiny q
        times[early] = self.frozen.ppf(-np.expm1(-h[early]))
        times[~early & ~late] = self.frozen.isf(np.exp(-h[~early & ~late]))
        times[late] = super().inverse_hazard(h[late])
        return np.maximum(times, 0)

    def atoms(self) -> Floats:
        return scipy_atoms(self.frozen)


def scipy_atoms(frozen: Any) -> Floats:
    if not hasattr(frozen, "pmf"):
        return np.empty(0)
    if hasattr(distribution := getattr(frozen, "dist", frozen), "xk"):
        return np.asarray(distribution.xk - distribution.xk.min() + frozen.support()[0], dtype=float)
    low, high = frozen.ppf(1e-300), frozen.isf(1e-15)
    if not high - low < 1e6:
        raise SmpsimError(f"{FromScipy(frozen)!r} has over a million values. Use a continuous distribution.")
    return np.arange(low, high + 1, dtype=float)


@dataclass(frozen=True, repr=False)
class FromUser(Distribution):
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


@dataclass(frozen=True)
class ScaledHazard(Distribution):
    """`base` with its hazard multiplied by `ratio`."""

    base: Distribution
    ratio: float

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.inverse_hazard(rng.standard_exponential(size))

    def cumulative_hazard(self, t: Floats) -> Floats:
        return self.ratio * self.base.cumulative_hazard(t)

    def inverse_hazard(self, h: Floats) -> Floats:
        return self.base.inverse_hazard(h / self.ratio)

    def atoms(self) -> Floats:
        return self.base.atoms()

    def phases(self) -> tuple[Floats, Floats] | None:
        phases = self.base.phases()
        return (phases[0], phases[1] * self.ratio) if phases and len(phases[0]) == 1 else None
