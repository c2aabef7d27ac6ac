"""The interface that every sojourn distribution implements."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats
from smpsim.numerics.roots import first_reaching


class Distribution(ABC):
    """The distribution of a sojourn. Subclass it, or give any object the same methods.

    `sample` is enough to simulate. Exact answers, effects, forward clocks and `elapsed` also need `survival`
    or `cumulative_hazard`, and `atoms` if single times have mass.

    Examples
    --------
    >>> class Rayleigh(Distribution):
    ...     def sample(self, rng, size):
    ...         return rng.rayleigh(size=size)
    ...     def survival(self, t):
    ...         return np.exp(-t**2 / 2)
    >>> round(float(Rayleigh().quantile(0.5)), 4)
    1.1774
    """

    _quick: ClassVar[bool] = False  # whether its formulas are faster than a lookup table
    _elementwise: ClassVar[bool] = False  # whether its formulas work with an array for each parameter
    # Whether the fast engine takes many parameter draws together. This decides the paths of a seed.
    _broadcasts: ClassVar[bool] = False

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw sojourns. An infinite one never ends.

        Parameters
        ----------
        rng : Generator
            The only source of randomness.
        size : int
            The number of sojourns.

        Returns
        -------
        ndarray
        """

    def survival(self, t: ArrayLike) -> Floats:
        """The survival function P(X > t).

        Parameters
        ----------
        t : array_like
            The times.

        Returns
        -------
        ndarray
        """
        with np.errstate(over="ignore", divide="ignore"):
            t = np.asarray(t, dtype=float)
            return np.where(t < 0, 1.0, np.exp(-self.cumulative_hazard(np.maximum(t, 0))))

    def quantile(self, p: ArrayLike) -> Floats:
        """The quantile function: the least t with P(X <= t) >= p.

        Parameters
        ----------
        p : array_like
            The probabilities.

        Returns
        -------
        ndarray
        """
        with np.errstate(over="ignore", divide="ignore"):
            return self.inverse_hazard(-np.log1p(-np.asarray(p, dtype=float)))

    def cumulative_hazard(self, t: Floats) -> Floats:
        """The cumulative hazard H(t) = -ln P(X > t).

        Parameters
        ----------
        t : ndarray
            Times of 0 or more.

        Returns
        -------
        ndarray
        """
        if not overrides(self, "survival"):
            raise sampling_only(self)
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log(np.clip(self.survival(t), 0, 1)))

    def inverse_hazard(self, h: Floats) -> Floats:
        """The least t whose cumulative hazard reaches h. It is found by search unless overridden.

        Parameters
        ----------
        h : ndarray
            Values of 0 or more.

        Returns
        -------
        ndarray
        """
        return first_reaching(self.cumulative_hazard, h)

    def atoms(self) -> Floats:
        """The times that have positive probability.

        Returns
        -------
        ndarray
        """
        return np.empty(0)

    def phases(self) -> tuple[Floats, Floats] | None:
        """The distribution as a Markov chain, if it is phase-type.

        Returns
        -------
        tuple of ndarray, or None
            The initial probabilities, and the rates among the phases.
        """
        return None

    def _scaled(self, ratio: float) -> "Distribution | None":
        """The distribution in the same family with the hazard multiplied by `ratio`, or None."""
        return None

    def _stretched(self, factor: float) -> "Distribution | None":
        """The distribution in the same family with the times multiplied by `factor`, or None."""
        return None

    @property
    def solvable(self) -> bool:
        """Whether the distribution has a survival function, and not only a sampler."""
        return overrides(self, "survival") or overrides(self, "cumulative_hazard")


class Inverted(Distribution):
    """A distribution that is sampled by inversion: X = H^-1(E), with E standard exponential."""

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            return self.inverse_hazard(rng.standard_exponential(size))


class Fittable(Distribution):
    """A family that `estimators.fit` can fit. Any class with the same methods will do."""

    signed: ClassVar[tuple[str, ...]] = ()  # the parameters that may be negative

    @abstractmethod
    def log_density(self, t: Floats) -> Floats:
        """The logarithm of the probability density at t.

        Parameters
        ----------
        t : ndarray
            Times above 0.

        Returns
        -------
        ndarray
        """

    @classmethod
    @abstractmethod
    def from_coordinates(cls, z: Floats, unit: float) -> Self:
        """The distribution at unconstrained coordinates, over which a likelihood can be maximised.

        Parameters
        ----------
        z : ndarray
            An unbounded number for each parameter.
        unit : float
            The time scale: at z = 0, a typical sojourn should be about this long.

        Returns
        -------
        Distribution
        """


def overrides(distribution: Distribution, method: str) -> bool:
    """Whether the distribution's class defines this method itself."""
    return getattr(type(distribution), method) is not getattr(Distribution, method)


def sampling_only(distribution: Distribution) -> SmpsimError:
    """The error for a distribution that has a sampler but no survival function."""
    return SmpsimError(
        f"{distribution!r} can only be sampled. Exact answers, effects, forward clocks and elapsed= need its "
        "distribution: give it a method survival(t) that returns P(X > t) for an array of times."
    )


def draw(distribution: Distribution, rng: np.random.Generator, size: int) -> Floats:
    """Draw `size` sojourns and check them, so that no NaN or negative time reaches an engine."""
    drawn = distribution.sample(rng, size)
    try:
        values = np.asarray(drawn, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.shape != (size,):
        raise SmpsimError(
            f"{distribution!r}: sample(rng, size) must return {size} numbers when size is {size}."
        )
    # `argmin` finds a NaN too, and on a few values it is quicker than `min`.
    if size and not (values.min() if size > 1000 else values[values.argmin()]) >= 0:
        raise SmpsimError(
            f"{distribution!r} drew {values.min():g}. A time must be 0 or more, not negative or NaN."
        )
    return values
