"""Reliable evaluation of `scipy.stats` distributions, both frozen ones and the newer random variables.

A discrete SciPy distribution is right only on its support: between those values `sf` may interpolate or give
NaN, and extreme quantiles may never return. So it is evaluated here from a table of its probability masses.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats

_HEAVY_FROM = 2**14  # values: past these, a tail that falls like a power is taken as continuous
_MOST_VALUES = 2**20
_NEW_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}


def is_scipy(given: object) -> bool:
    return (hasattr(given, "rvs") and hasattr(given, "logsf")) or (
        hasattr(given, "iccdf") and hasattr(given, "sample")
    )


@dataclass(frozen=True)
class _NewStyle:
    """A random variable from `make_distribution`, `Mixture` or the like, with a frozen one's methods."""

    new: Any

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "new":
            raise AttributeError(name)
        return getattr(self.new, _NEW_NAMES.get(name, name))

    def rvs(self, size: int, random_state: np.random.Generator) -> Any:
        return self.new.sample(size, rng=random_state)


def as_frozen(given: Any) -> Any:
    """The SciPy distribution with the methods of a frozen one. Missing or array parameters are refused."""
    if isinstance(given, type) or bool(getattr(given, "numargs", None)):
        raise SmpsimError(
            "freeze the SciPy distribution with its parameters, as in scipy.stats.gamma(2, scale=3)."
        )
    frozen = given if hasattr(given, "rvs") else _NewStyle(given)
    if np.ndim(frozen.support()[0]):
        raise SmpsimError("a SciPy distribution has arrays for parameters. Give it one number for each.")
    return frozen


def scipy_name(frozen: Any) -> str:
    """The distribution as it would be written in Python, for messages."""
    if isinstance(frozen, _NewStyle):
        return "scipy.stats." + " ".join(repr(frozen.new).split())
    given = [*map(repr, getattr(frozen, "args", ()))]
    given += [f"{key}={value!r}" for key, value in getattr(frozen, "kwds", {}).items()]
    return f"scipy.stats.{getattr(frozen, 'dist', frozen).name}({', '.join(given)})"


def is_discrete(frozen: Any) -> bool:
    if isinstance(frozen, _NewStyle):  # all of these have a pmf, which is 0 if they are continuous
        return hasattr(frozen, "pmf") and any(
            kind.__name__ == "DiscreteDistribution" for kind in type(frozen.new).__mro__
        )
    return hasattr(frozen, "pmf")


def unshifted(frozen: Any) -> tuple[Any, float]:
    """A discrete distribution with its `loc` removed, and that `loc`."""
    family = getattr(frozen, "dist", None)
    if family is None:
        return frozen, 0.0
    keywords = dict(frozen.kwds)
    shift = keywords.pop("loc", frozen.args[family.numargs] if len(frozen.args) > family.numargs else 0)
    return family(*frozen.args[: family.numargs], **keywords) if shift else frozen, float(shift)


@dataclass(frozen=True)
class MassTable:
    """A discrete distribution as a table of its values, their masses and H = -ln P(X > value).

    Past the last value, the cumulative hazard H rises by `slope` for each unit of t or, if `power`, of ln t.
    """

    values: Floats
    masses: Floats
    hazards: Floats  # just after each value
    slope: float
    power: bool

    def cumulative_hazard(self, t: Floats) -> Floats:
        last, hazard = self.values[-1], np.append(0, self.hazards)[self.values.searchsorted(t, "right")]
        later = np.maximum(t, last)
        return np.asarray(hazard + self.slope * (np.log(later / last) if self.power else later - last))

    def inverse_hazard(self, h: Floats) -> Floats:
        place, last = self.hazards.searchsorted(h * (1 - 1e-14)), self.values[-1]
        with np.errstate(all="ignore"):
            excess = (h - self.hazards[-1]) / self.slope
            beyond = last * np.exp(excess) if self.power else last + excess
        return np.where(place < len(self.values), self.values.take(place, mode="clip"), beyond)


def mass_table(frozen: Any) -> MassTable | None:
    """Tabulate a discrete SciPy distribution, or return None for a continuous one.

    The range of values is widened until it holds all but a negligible mass, or until the masses are seen to
    fall like a power of t. The rest is extrapolated as a geometric or a power tail.
    """
    if not is_discrete(frozen):
        return None
    whole, shift = unshifted(frozen)
    slope, power, rest = 1.0, False, 0.0
    if hasattr(family := getattr(whole, "dist", whole), "xk"):
        values, masses = np.asarray(family.xk, dtype=float), family.pk
    else:
        low, high = map(float, whole.support())
        centre = float(whole.median()) if low == -np.inf or whole.cdf(low + _HEAVY_FROM) < 0.5 else low
        for size in 4 ** np.arange(3, 11):
            values = np.arange(max(low, centre - size), min(high, centre + size) + 1)
            with np.errstate(all="ignore"):
                masses = np.nan_to_num(whole.pmf(values))
            if values[0] > low and masses[0] > 1e-30:
                continue
            if values[-1] == high or (masses.sum() > 0.5 and masses[-1] == 0):
                break
            # A power keeps its slope in ln t as t doubles. A lighter tail's grows.
            with np.errstate(all="ignore"):
                near, far = -np.diff(np.log(masses[[len(masses) // 4, len(masses) // 2, -1]])) / np.diff(
                    np.log(values[[len(masses) // 4, len(masses) // 2, -1]])
                )
            if size >= _HEAVY_FROM and centre == low and far > 1 and abs(far / near - 1) < 0.01:
                slope, power = float(far - 1), True
                rest = max(1 - masses.sum(), 0)
                rest = rest if rest > 1e-9 else masses[-1] * values[-1] / slope
                break
            if masses.sum() > 0.5 and masses[-1] < min(1e-30, masses[-2]):
                slope = float(np.log(masses[-2] / masses[-1]))
                rest = masses[-1] / np.expm1(slope)
                break
        else:
            raise SmpsimError(
                f"{scipy_name(frozen)} has over {_MOST_VALUES:,} values. Use a continuous distribution."
            )
    values, masses = values[masses > 0], masses[masses > 0] / (masses.sum() + rest)
    done, left = np.cumsum(masses), np.append(np.cumsum(masses[:0:-1])[::-1], 0) + rest
    with np.errstate(divide="ignore"):
        hazards = np.where(done < 0.5, -np.log1p(-np.minimum(done, 0.5)), -np.log(left))
    return MassTable(values + shift, masses, hazards, slope, power)


def far_hazard(frozen: Any, t: Floats) -> Floats:
    """The cumulative hazard -ln ∫_t^∞ f(u) du from the density f, where the survival function underflows.

    The integral is by Gauss-Laguerre quadrature, scaled by the rate -d ln f / dt at t.
    """
    nodes, weights = np.polynomial.laguerre.laggauss(16)
    here = frozen.logpdf(t)
    rate = (here - frozen.logpdf(t * (1 + 1e-6))) / (t * 1e-6)
    ratios = np.exp(frozen.logpdf(t[:, None] + nodes / rate[:, None]) - here[:, None] + nodes)
    return np.asarray(-here - np.log(ratios @ weights / rate))
