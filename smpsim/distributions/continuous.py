"""Continuous distributions with closed forms.

For a random time X, `cumulative_hazard` is H(t) = -ln P(X > t), `inverse_hazard` is the t at which H(t) = h,
and `log_density` is ln f(t). `from_coordinates` maps unconstrained numbers z to a distribution for fitting;
at z = 0 its times are about `unit`. `_scaled` multiplies the hazard by a ratio, and `_stretched` multiplies
the times by a factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from smpsim import checks
from smpsim.distributions.base import Distribution, Fittable, Inverted
from smpsim.distributions.phase_type import Hypoexponential
from smpsim.distributions.varying import TakesExpressions
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats
from smpsim.numerics.incomplete_gamma import gamma_hazard, inverse_gamma_hazard


@dataclass(frozen=True, kw_only=True)
class _ShapeAndScale(TakesExpressions, Inverted, Fittable):
    shape: float
    scale: float

    _elementwise = _broadcasts = True

    def __post_init__(self) -> None:
        checks.store(
            self, shape=checks.positive("shape", self.shape), scale=checks.positive("scale", self.scale)
        )

    @classmethod
    def from_coordinates(cls, z: Floats, unit: float) -> Self:
        return cls(shape=np.exp(z[0]), scale=unit * np.exp(z[1]))

    def _stretched(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor)


@dataclass(frozen=True, kw_only=True)
class Weibull(_ShapeAndScale):
    """The Weibull distribution: P(X > t) = exp(-(t / scale) ** shape).

    Parameters
    ----------
    shape, scale : float
        Both above 0.

    Examples
    --------
    >>> Weibull(shape=2, scale=1).survival([1, 2]).round(4)
    array([0.3679, 0.0183])
    """

    def cumulative_hazard(self, t: Floats) -> Floats:
        return (t / self.scale) ** self.shape

    def inverse_hazard(self, h: Floats) -> Floats:
        if np.size(h) < 1000:
            return self.scale * h ** (1 / self.shape)
        with np.errstate(divide="ignore"):  # for many values, exp and log take half the time of a power
            return np.asarray(self.scale * np.exp(np.log(h) / self.shape))

    def log_density(self, t: Floats) -> Floats:
        log_ratio = np.log(t / self.scale)  # one logarithm serves both terms: a fit spends its time here
        return np.asarray(
            np.log(self.shape / self.scale) + (self.shape - 1) * log_ratio - np.exp(self.shape * log_ratio)
        )

    def _scaled(self, ratio: float) -> Self:
        return self._stretched(np.exp(-np.log(ratio) / self.shape))


@dataclass(frozen=True, kw_only=True)
class Loglogistic(_ShapeAndScale):
    """The log-logistic distribution: P(X > t) = 1 / (1 + (t / scale) ** shape).

    Parameters
    ----------
    shape, scale : float
        Both above 0.

    Examples
    --------
    >>> Loglogistic(shape=2, scale=1).survival([1, 2]).round(4)
    array([0.5, 0.2])
    """

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(np.logaddexp(0, special.xlogy(self.shape, t / self.scale)))

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.asarray(self.scale * np.exp(h / self.shape) * (-np.expm1(-h)) ** (1 / self.shape))

    def log_density(self, t: Floats) -> Floats:
        log_slope = np.log(self.shape / self.scale) + (self.shape - 1) * np.log(t / self.scale)
        return np.asarray(log_slope - 2 * self.cumulative_hazard(t))


@dataclass(frozen=True, kw_only=True)
class Gamma(TakesExpressions, Fittable):
    """The gamma distribution, with a density proportional to t ** (shape - 1) * exp(-rate * t).

    Parameters
    ----------
    shape, rate : float
        Both above 0.

    Examples
    --------
    >>> Gamma(shape=2, rate=1).survival([1, 2]).round(4)
    array([0.7358, 0.406 ])
    """

    shape: float
    rate: float

    _elementwise = True

    def __post_init__(self) -> None:
        checks.store(
            self, shape=checks.positive("shape", self.shape), rate=checks.positive("rate", self.rate)
        )

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, 1 / self.rate, size)

    def cumulative_hazard(self, t: Floats) -> Floats:
        return gamma_hazard(self.shape, self.rate * t)

    def inverse_hazard(self, h: Floats) -> Floats:
        return inverse_gamma_hazard(self.shape, h) / self.rate

    def phases(self) -> tuple[Floats, Floats] | None:
        # With a whole shape, X is a sum of so many exponentials: the Erlang distribution.
        if self.shape not in range(1, 21):
            return None
        return Hypoexponential(rates=[self.rate] * int(self.shape)).phases()

    def log_density(self, t: Floats) -> Floats:
        x = self.rate * t
        return np.asarray(np.log(self.rate) + (self.shape - 1) * np.log(x) - x - special.gammaln(self.shape))

    @classmethod
    def from_coordinates(cls, z: Floats, unit: float) -> Self:
        return cls(shape=np.exp(z[0]), rate=np.exp(z[0] + z[1]) / unit)

    def _stretched(self, factor: float) -> Self:
        return replace(self, rate=self.rate / factor)


@dataclass(frozen=True, kw_only=True)
class Lognormal(TakesExpressions, Fittable):
    """The lognormal distribution: ln X is normal.

    Parameters
    ----------
    meanlog, sdlog : float
        The mean and standard deviation of ln X.

    Examples
    --------
    >>> Lognormal(meanlog=0, sdlog=1).survival([1, 2]).round(4)
    array([0.5   , 0.2441])
    """

    meanlog: float
    sdlog: float

    signed = ("meanlog",)
    _elementwise = _broadcasts = True

    def __post_init__(self) -> None:
        meanlog, sdlog = checks.finite("meanlog", self.meanlog), checks.positive("sdlog", self.sdlog)
        checks.store(self, meanlog=meanlog, sdlog=sdlog)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.exp(rng.normal(self.meanlog, self.sdlog, size))

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(-special.log_ndtr((self.meanlog - special.xlogy(1, t)) / self.sdlog))

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.asarray(np.exp(self.meanlog - self.sdlog * special.ndtri_exp(-h)))

    def log_density(self, t: Floats) -> Floats:
        z = (np.log(t) - self.meanlog) / self.sdlog
        return np.asarray(-z * z / 2 - np.log(t * self.sdlog * np.sqrt(2 * np.pi)))

    @classmethod
    def from_coordinates(cls, z: Floats, unit: float) -> Self:
        return cls(meanlog=np.log(unit) + z[0], sdlog=np.exp(z[1]))

    def _stretched(self, factor: float) -> Self:
        return replace(self, meanlog=self.meanlog + np.log(factor))


@dataclass(frozen=True, kw_only=True)
class Gompertz(TakesExpressions, Inverted, Fittable):
    """The Gompertz distribution, with the hazard rate * exp(shape * t).

    Parameters
    ----------
    shape : float
        If it is negative, some sojourns never end.
    rate : float
        The hazard at 0.

    Examples
    --------
    >>> Gompertz(shape=1, rate=0.1).survival([1, 2]).round(4)
    array([0.8421, 0.5279])
    """

    shape: float
    rate: float

    signed = ("shape",)
    _elementwise = True

    def __post_init__(self) -> None:
        checks.store(self, shape=checks.finite("shape", self.shape), rate=checks.positive("rate", self.rate))

    @property
    def _slope(self) -> float:
        """The shape, with 0 replaced by a value so small that the formulas give their limits."""
        return self.shape + 1e-100 * (self.shape == 0)

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(self.rate * (special.expm1(self._slope * t) / self._slope))

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.asarray(special.log1p(np.maximum(self._slope * h / self.rate, -1)) / self._slope)

    def log_density(self, t: Floats) -> Floats:
        return np.asarray(np.log(self.rate) + self.shape * t - self.cumulative_hazard(t))

    @classmethod
    def from_coordinates(cls, z: Floats, unit: float) -> Self:
        return cls(shape=z[0] / unit, rate=np.exp(z[1]) / unit)

    def _scaled(self, ratio: float) -> Self:
        return replace(self, rate=self.rate * ratio)

    def _stretched(self, factor: float) -> Self:
        return replace(self, shape=self.shape / factor, rate=self.rate / factor)


@dataclass(frozen=True, kw_only=True)
class Uniform(TakesExpressions, Distribution):
    """The uniform distribution on an interval.

    Parameters
    ----------
    low, high : float
        The ends of the interval, with 0 <= low < high.

    Examples
    --------
    >>> Uniform(low=0, high=4).survival([1, 2]).round(4)
    array([0.75, 0.5 ])
    """

    low: float
    high: float

    _quick = _elementwise = True

    def __post_init__(self) -> None:
        checks.store(self, low=checks.non_negative("low", self.low), high=checks.finite("high", self.high))
        if self.high <= self.low:
            raise SmpsimError(f"high ({self.high:g}) must be above low ({self.low:g}).")

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)

    def cumulative_hazard(self, t: Floats) -> Floats:
        t = np.clip(t, self.low, self.high)
        with np.errstate(divide="ignore"):
            return np.asarray(special.log1p((t - self.low) / (self.high - t)))

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.asarray(self.low - (self.high - self.low) * np.expm1(-h))


@dataclass(frozen=True, kw_only=True)
class PiecewiseExponential(TakesExpressions, Inverted):
    """The piecewise exponential distribution, whose hazard is constant between breaks.

    Parameters
    ----------
    breaks : list of float
        The times at which the hazard changes, in order.
    rates : list of float
        The hazard before each break, and after the last.

    Examples
    --------
    >>> PiecewiseExponential(breaks=[1], rates=[0, 1]).survival([1, 2]).round(4)
    array([1.    , 0.3679])
    """

    breaks: Sequence[float]
    rates: Sequence[float]

    _quick = True

    def __post_init__(self) -> None:
        breaks = [checks.positive("each of breaks", at) for at in checks.sequence("breaks", self.breaks)]
        rates = [checks.non_negative("each of rates", rate) for rate in checks.sequence("rates", self.rates)]
        if (np.diff(breaks) <= 0).any():
            raise SmpsimError(f"breaks must rise, but they are {breaks}.")
        if len(rates) != len(breaks) + 1:
            raise SmpsimError(f"{len(breaks)} breaks need {len(breaks) + 1} rates, not {len(rates)}.")
        if not any(rates):
            raise SmpsimError("rates are all 0. Make one positive, or remove the transition.")
        checks.store(self, breaks=tuple(breaks), rates=tuple(rates))

    def _knots(self) -> tuple[Floats, Floats, Floats]:
        """For each piece: the time at which it starts, the cumulative hazard there, and its hazard."""
        times, rates = np.array([0, *self.breaks]), np.array(self.rates)
        return times, np.append(0, np.cumsum(rates[:-1] * np.diff(times))), rates

    def cumulative_hazard(self, t: Floats) -> Floats:
        times, hazards, rates = self._knots()
        piece = np.searchsorted(times, t, side="right") - 1
        return np.asarray(hazards[piece] + rates[piece] * np.where(rates[piece] > 0, t - times[piece], 0))

    def inverse_hazard(self, h: Floats) -> Floats:
        times, hazards, rates = self._knots()
        piece = np.maximum(np.searchsorted(hazards, h) - 1, 0)
        with np.errstate(divide="ignore"):
            return np.asarray(times[piece] + (h - hazards[piece]) / np.where(h > 0, rates[piece], 1))
