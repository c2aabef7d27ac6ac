"""Royston and Parmar's distribution, whose log cumulative hazard is a natural cubic spline in x = ln t.

    ln H = γ_0 + γ_1 x + Σ_j γ_{j+1} [(x - k_j)₊³ - λ_j (x - k_min)₊³ - (1 - λ_j) (x - k_max)₊³],

over the inner knots k_j, with λ_j = (k_max - k_j) / (k_max - k_min). It is linear outside the knots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from smpsim import checks
from smpsim.distributions.base import Inverted
from smpsim.distributions.varying import TakesExpressions
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats


def basis_at_knots(knots: Floats) -> Floats:
    """The matrix that takes γ to the values of ln H at the knots."""
    share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    x = knots[:, None]
    return np.column_stack([x**0, x, np.maximum(x - knots[1:-1], 0) ** 3 - share * (x - knots[0]) ** 3])


class LogHazardCurve:
    """ln H as the natural cubic spline in x = ln t through `heights` at the knots, increasing or not."""

    def __init__(self, knots: Floats, heights: Floats) -> None:
        from scipy.interpolate import CubicSpline

        self.knots, self.spline = knots, CubicSpline(knots, heights, bc_type="natural")

    def height_and_slope(self, x: Floats) -> tuple[Floats, Floats]:
        """ln H and its derivative at x = ln t, extended linearly outside the knots."""
        inside = np.clip(x, self.knots[0], self.knots[-1])
        slope = self.spline(inside, 1)
        return self.spline(inside) + slope * (x - inside), slope

    def least_slope(self) -> float:
        """The minimum of d ln H / d ln t, which must be positive for H to be a cumulative hazard."""
        turns = self.spline.derivative(2).roots(extrapolate=False)
        return float(self.spline(np.append(self.knots, turns[np.isfinite(turns)]), 1).min())

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(np.exp(self.height_and_slope(special.xlogy(1, t))[0]))

    def log_density(self, t: Floats) -> Floats:
        """ln f(t) = ln(slope / t) + ln H - H, where slope is d ln H / d ln t."""
        height, slope = self.height_and_slope(np.log(t))
        return np.asarray(np.log(slope / t) + height - np.exp(height))


@dataclass(frozen=True, kw_only=True)
class Spline(TakesExpressions, Inverted):
    """The Royston-Parmar distribution, whose ln H is a natural cubic spline in ln t.

    Parameters
    ----------
    knots : list of float
        Values of ln t, in order, with the two boundary knots.
    gamma : list of float
        A coefficient for each knot, as in R's flexsurv. With two knots it is the Weibull distribution.

    Examples
    --------
    >>> Spline(knots=[-1, 1], gamma=[0, 2]).survival([1, 2]).round(4)
    array([0.3679, 0.0183])
    """

    knots: Sequence[float]
    gamma: Sequence[float]

    def __post_init__(self) -> None:
        knots, gamma = (
            tuple(
                checks.finite(f"each of {name}", value)
                for value in checks.sequence(name, getattr(self, name))
            )
            for name in ("knots", "gamma")
        )
        if len(knots) < 2 or len(gamma) != len(knots) or (np.diff(knots) <= 0).any():
            raise SmpsimError("a spline needs two or more knots, which rise, and as many values of gamma.")
        checks.store(self, knots=knots, gamma=gamma)
        if not self._curve.least_slope() > 0:
            raise SmpsimError(
                "the spline's cumulative hazard falls somewhere, so it is no distribution. Use fewer knots."
            )

    def __getstate__(self) -> dict[str, object]:
        return {"knots": self.knots, "gamma": self.gamma}

    @cached_property
    def _curve(self) -> LogHazardCurve:
        knots = np.array(self.knots)
        return LogHazardCurve(knots, basis_at_knots(knots) @ self.gamma)

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        """ln H, and x = ln t, on a fine grid between the knots: the starting values for inverting H."""
        x = np.unique(np.linspace(self.knots[:-1], self.knots[1:], 257))
        return self._curve.spline(x), x

    def cumulative_hazard(self, t: Floats) -> Floats:
        return self._curve.cumulative_hazard(t)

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
        return self._curve.log_density(t)

    def inverse_hazard(self, h: Floats) -> Floats:
        wanted = np.clip(special.xlogy(1, h), -1e6, 1e6)
        x = np.interp(wanted, *self._grid)
        for _ in range(4):  # Newton's method: its first step is exact outside the knots
            height, slope = self._curve.height_and_slope(x)
            x = x + (wanted - height) / slope
        return np.asarray(np.exp(x))

    def _scaled(self, ratio: float) -> Self:
        return replace(self, gamma=(self.gamma[0] + np.log(ratio), *self.gamma[1:]))

    def _stretched(self, factor: float) -> Self:
        shift = np.log(factor)
        gamma = (self.gamma[0] - self.gamma[1] * shift, *self.gamma[1:])
        return replace(self, knots=[knot + shift for knot in self.knots], gamma=gamma)
