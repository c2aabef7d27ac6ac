"""Distributions for parameters and variables. Unlike a sojourn, a value may be negative, or text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsim import checks
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.continuous import Gamma, Lognormal
from smpsim.distributions.scipy_stats import as_frozen, is_scipy
from smpsim.distributions.varying import TakesExpressions
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats
from smpsim.numerics.race import race


class ValueDistribution:
    """The distribution of a value that need not be a time."""

    def sample(self, rng: np.random.Generator, size: int) -> NDArray[Any]:
        """Draw values.

        Parameters
        ----------
        rng : Generator
            The only source of randomness.
        size : int
            How many.

        Returns
        -------
        ndarray
        """
        raise NotImplementedError

    def _mean(self) -> float:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Normal(TakesExpressions, ValueDistribution):
    """The normal distribution, for a parameter or a variable.

    Parameters
    ----------
    mean, sd : float
        The mean and the standard deviation.

    Examples
    --------
    >>> Normal(mean=60, sd=0).sample(np.random.default_rng(1), 2)
    array([60., 60.])
    """

    mean: float
    sd: float

    _elementwise = True

    def __post_init__(self) -> None:
        checks.store(self, mean=checks.finite("mean", self.mean), sd=checks.non_negative("sd", self.sd))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.normal(self.mean, self.sd, size)

    def _mean(self) -> float:
        return self.mean


@dataclass(frozen=True, kw_only=True)
class Beta(TakesExpressions, ValueDistribution):
    """The beta distribution, with the mean a / (a + b), for a parameter or a variable.

    Parameters
    ----------
    a, b : float
        Both above 0.

    Examples
    --------
    >>> bool(0 < Beta(a=8, b=2).sample(np.random.default_rng(1), 1)[0] < 1)
    True
    """

    a: float
    b: float

    _elementwise = True

    def __post_init__(self) -> None:
        checks.store(self, a=checks.positive("a", self.a), b=checks.positive("b", self.b))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.beta(self.a, self.b, size)

    def _mean(self) -> float:
        return self.a / (self.a + self.b)


@dataclass(frozen=True, kw_only=True)
class Choice(TakesExpressions, ValueDistribution):
    """One of some values, for a parameter or a variable.

    Parameters
    ----------
    values : list of float, or list of str
        The values. Text here is a value, not an expression.
    probs : list of float, optional
        The probability of each value; by default they are equal.

    Examples
    --------
    >>> Choice(values=["old", "new"], probs=[0, 1]).sample(np.random.default_rng(1), 2).tolist()
    ['new', 'new']
    """

    values: Sequence[float | str]
    probs: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values = checks.sequence("values", self.values)
        if not all(isinstance(value, str) for value in values):
            values = tuple(
                checks.finite("each of values, unless all are text,", int(v) if isinstance(v, bool) else v)
                for v in values
            )
        equal = [1 / len(values)] * len(values)
        probs = checks.probabilities(
            "probs", equal if self.probs is None else checks.sequence("probs", self.probs)
        )
        if len(probs) != len(values):
            raise SmpsimError(f"there are {len(values)} values and {len(probs)} probs. Give one for each.")
        checks.store(self, values=values, probs=tuple(probs.tolist()))

    def sample(self, rng: np.random.Generator, size: int) -> NDArray[Any]:
        values = np.array(self.values, dtype=object if isinstance(self.values[0], str) else float)
        return values[rng.choice(len(values), size, p=self.probs)]

    def _mean(self) -> float:
        if isinstance(self.values[0], str):
            raise SmpsimError("a choice of texts has no mean. Make it a variable, or choose among numbers.")
        return float(np.average(np.array(self.values), weights=self.probs))


@dataclass(frozen=True, kw_only=True)
class UniformValue(TakesExpressions, ValueDistribution):
    """What "uniform" means for a parameter or a variable: the range may reach below 0."""

    low: float
    high: float

    _elementwise = True

    def __post_init__(self) -> None:
        checks.store(self, low=checks.finite("low", self.low), high=checks.finite("high", self.high))
        if self.high <= self.low:
            raise SmpsimError(f"high ({self.high:g}) must be above low ({self.low:g}).")

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)

    def _mean(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class ScipyValue(ValueDistribution):
    """A distribution of SciPy's, as that of a parameter or a variable."""

    frozen: Any

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self.frozen.rvs(size=size, random_state=rng), dtype=float)

    def _mean(self) -> float:
        return float(self.frozen.mean())


FOR_VALUES: dict[str, type] = {"normal": Normal, "beta": Beta, "choice": Choice, "uniform": UniformValue}


def as_value_distribution(given: object) -> Distribution | ValueDistribution:
    """Accept any distribution of a sojourn, and also those that are no times."""
    if isinstance(given, ValueDistribution | Distribution):
        return given
    return ScipyValue(as_frozen(given)) if is_scipy(given) else as_distribution(given)


def mean_of(distribution: Distribution | ValueDistribution) -> float:
    """The mean, by its formula or by integrating the survival function."""
    if isinstance(distribution, ValueDistribution):
        return distribution._mean()
    if isinstance(distribution, Lognormal):
        return float(np.exp(distribution.meanlog + distribution.sdlog**2 / 2))
    if isinstance(distribution, Gamma):
        return distribution.shape / distribution.rate
    if not distribution.solvable:
        raise SmpsimError(
            f"{distribution!r} can only be sampled, so its mean is not known. Give it survival(t)."
        )
    [measure], never = race([distribution])
    return np.inf if never else measure.moment(1)
