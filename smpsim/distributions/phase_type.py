"""Phase-type distributions: the time X to absorption of a continuous-time Markov chain.

With the initial probabilities α and the rates T among the transient phases, which `phases` returns, P(X > t)
= α exp(T t) 1. The cumulative hazard is H(t) = -ln P(X > t).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from smpsim import checks, limits
from smpsim.distributions.base import Distribution, Fittable
from smpsim.distributions.varying import TakesExpressions
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats
from smpsim.numerics.graphs import reachable
from smpsim.numerics.matrix_exponential import log_mass, propagate


@dataclass(frozen=True, kw_only=True)
class Exponential(TakesExpressions, Fittable):
    """The exponential distribution, whose hazard is constant.

    Parameters
    ----------
    rate : float
        The hazard; the mean is 1 / rate.

    Examples
    --------
    >>> Exponential(rate=1).survival([1, 2]).round(4)
    array([0.3679, 0.1353])
    """

    rate: float

    _quick = _elementwise = _broadcasts = True

    def __post_init__(self) -> None:
        checks.store(self, rate=checks.positive("rate", self.rate))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        values = rng.standard_exponential(size)
        values *= 1 / self.rate
        return values

    def cumulative_hazard(self, t: Floats) -> Floats:
        return self.rate * t

    def inverse_hazard(self, h: Floats) -> Floats:
        return h / self.rate

    def phases(self) -> tuple[Floats, Floats]:
        return np.ones(1), np.array([[-self.rate]])

    def log_density(self, t: Floats) -> Floats:
        return np.asarray(np.log(self.rate) - self.rate * t)

    @classmethod
    def from_coordinates(cls, z: Floats, unit: float) -> Self:
        return cls(rate=np.exp(z[0]) / unit)

    def _scaled(self, ratio: float) -> Self:
        return type(self)(rate=self.rate * ratio)

    def _stretched(self, factor: float) -> Self:
        return self._scaled(1 / factor)


class _Phased(TakesExpressions, Distribution):
    """A distribution whose cumulative hazard, -ln(α exp(T t) 1), is computed from its phases."""

    def phases(self) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def cumulative_hazard(self, t: Floats) -> Floats:
        initial, rates = self.phases()
        probabilities = propagate(np.append(initial, 0), _with_exit(rates), np.ravel(t))
        absorbed, surviving = probabilities[:, -1], probabilities[:, :-1].sum(axis=1)
        with np.errstate(divide="ignore"):
            hazard = np.where(absorbed < 0.5, -np.log1p(-np.minimum(absorbed, 0.5)), -np.log(surviving))
        if (far := ~(hazard < 600) & np.isfinite(np.ravel(t))).any():  # P(X > t) underflows
            live = reachable(rates > 0, initial > 0)
            hazard[far] = -log_mass(initial[live], rates[np.ix_(live, live)], np.ravel(t)[far])
        return hazard.reshape(np.shape(t))


def _with_exit(rates: Floats) -> Floats:
    """The full generator: the rates among the phases, with the absorbing state added last."""
    generator = np.zeros((len(rates) + 1,) * 2)
    generator[:-1, :-1] = rates
    generator[:-1, -1] = np.maximum(-rates.sum(axis=1), 0)
    return generator


def _phase_list(name: str, values: Sequence[object]) -> tuple[object, ...]:
    items = checks.sequence(name, values)
    if len(items) > limits.PHASES:
        raise SmpsimError(f"{name} has {len(items):,} phases, past the limit of {limits.PHASES}. Use fewer.")
    return items


def _rates(values: Sequence[float]) -> tuple[float, ...]:
    return tuple(checks.positive("each of rates", rate) for rate in _phase_list("rates", values))


@dataclass(frozen=True, kw_only=True)
class Hypoexponential(_Phased):
    """The hypoexponential distribution: a sum of independent exponential times.

    Parameters
    ----------
    rates : list of float
        The rates of the exponentials, which may be equal.

    Examples
    --------
    >>> Hypoexponential(rates=[1, 1]).survival([1, 2]).round(4)
    array([0.7358, 0.406 ])
    """

    rates: Sequence[float]

    def __post_init__(self) -> None:
        checks.store(self, rates=_rates(self.rates))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray((1 / np.array(self.rates)) @ rng.standard_exponential((len(self.rates), size)))

    def phases(self) -> tuple[Floats, Floats]:
        rates = np.array(self.rates)
        return np.eye(len(rates))[0], np.diag(-rates) + np.diag(rates[:-1], 1)


@dataclass(frozen=True, kw_only=True)
class Hyperexponential(_Phased):
    """The hyperexponential distribution: a mixture of exponential distributions.

    Parameters
    ----------
    probs, rates : list of float
        The rate is ``rates[i]`` with the probability ``probs[i]``.

    Examples
    --------
    >>> Hyperexponential(probs=[0.5, 0.5], rates=[1, 2]).survival([1, 2]).round(4)
    array([0.2516, 0.0768])
    """

    probs: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        probs = checks.probabilities("probs", checks.sequence("probs", self.probs))
        checks.store(self, probs=tuple(probs.tolist()), rates=_rates(self.rates))
        if len(self.probs) != len(self.rates):
            raise SmpsimError(f"{len(self.probs)} probs and {len(self.rates)} rates: give one prob per rate.")

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(rng.standard_exponential(size) / rng.choice(self.rates, size, p=self.probs))

    def phases(self) -> tuple[Floats, Floats]:
        return np.array(self.probs), -np.diag(self.rates)


@dataclass(frozen=True, kw_only=True)
class PhaseType(_Phased):
    """A general phase-type distribution: the time that a Markov chain takes to leave a set of phases.

    Parameters
    ----------
    probs : list of float
        The probability of starting in each phase.
    rates : list of list of float
        The sub-generator: the rates among the phases, whose rows sum to 0 or less.

    Examples
    --------
    >>> PhaseType(probs=[1, 0], rates=[[-1, 1], [0, -1]]).survival([1, 2]).round(4)
    array([0.7358, 0.406 ])
    """

    probs: Sequence[float]
    rates: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        probs = checks.probabilities("probs", _phase_list("probs", self.probs))
        rows = [checks.sequence("each row of rates", row) for row in _phase_list("rates", self.rates)]
        if {len(rows), *map(len, rows)} != {len(probs)}:
            raise SmpsimError(f"rates must be a {len(probs)} by {len(probs)} matrix, to match probs.")
        checks.store(
            self,
            probs=tuple(probs.tolist()),
            rates=tuple(tuple(checks.finite("each of rates", rate) for rate in row) for row in rows),
        )
        rates = np.array(self.rates)
        exits, noise = -rates.sum(axis=1), 1e-12 * np.abs(rates.diagonal())
        if (rates - np.diag(rates.diagonal()) < 0).any() or (exits < -noise).any():
            raise SmpsimError("rates must be 0 or more off the diagonal, and each row must sum to 0 or less.")
        if not reachable(rates.T > 0, exits > noise).all():
            raise SmpsimError("rates has phases that are never left. Make some row sum to less than 0.")

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        # Run the chain itself: an exponential stay in each phase, and then a draw of the next phase.
        generator = _with_exit(np.array(self.rates))[:-1]
        totals = -generator.diagonal()
        thresholds = np.cumsum(np.maximum(generator, 0), axis=1)[:, :-1] / totals[:, None]
        values, live = np.zeros(size), np.arange(size)
        phase = rng.choice(len(totals), size, p=self.probs)
        while live.size:
            values[live] += rng.standard_exponential(live.size) / totals[phase]
            phase = (rng.random((live.size, 1)) >= thresholds[phase]).sum(axis=1)
            live, phase = live[phase < len(totals)], phase[phase < len(totals)]
        return values

    def phases(self) -> tuple[Floats, Floats]:
        return np.array(self.probs), np.array(self.rates)
