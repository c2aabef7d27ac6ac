"""Lookup tables that make a smooth distribution fast to sample under effects or on a forward clock."""

from functools import cached_property

import numpy as np

from smpsim.distributions.base import Distribution, Inverted
from smpsim.numerics.arrays import Floats
from smpsim.numerics.function_table import ACCURACY, FunctionTable

_HAZARDS = np.array([2.0**-26, 2.0**9])  # the range of cumulative hazards that is tabulated
_WIDEST = 2.0**60  # the tabulated times are within this factor of a typical time


class Tabulated(Distribution):
    """The distribution `base`, with its cumulative hazard H and the inverse of H read from tables."""

    def __init__(self, base: Distribution) -> None:
        self.base = base

    def __repr__(self) -> str:
        return repr(self.base)

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The least and the greatest time in the tables."""
        with np.errstate(all="ignore"):
            low, middle, high = np.clip(
                self.base.inverse_hazard(np.array([_HAZARDS[0], 0.1, _HAZARDS[1]])), 1e-200, 1e200
            )
        return max(low, middle / _WIDEST), min(high, middle * _WIDEST)

    def _solved(self, h: Floats) -> Floats:
        """The times t with H(t) = h, by Newton's method on ln H against ln t. NaN where it does
        not converge.
        """
        hazard, wanted = self.base.cumulative_hazard, np.log(h)
        grid = np.linspace(np.log(self._span[0]), np.log(self._span[1]), 4096)
        logs = np.maximum.accumulate(np.nan_to_num(np.log(hazard(np.exp(grid))), nan=-1e300, posinf=1e300))
        grid, logs = grid[logs < 1e300], logs[logs < 1e300]  # H is infinite at the end of a bounded range
        x, slope = np.interp(wanted, logs, grid), np.interp(wanted, logs, 1 / np.gradient(logs, grid))
        moving = np.arange(len(x))
        for _ in range(6):
            step = np.nan_to_num(
                (wanted[moving] - np.log(hazard(np.exp(x[moving])))) * slope[moving], nan=1.0
            )
            x[moving] += np.clip(step, -1, 1)
            moving = moving[np.abs(step) > ACCURACY / 10]
            if not moving.size:
                break
        x[moving] = np.nan
        return np.where((logs[0] < wanted) & (wanted < logs[-1]), np.exp(x), np.nan)

    @cached_property
    def _inverse(self) -> FunctionTable:
        return FunctionTable(self.base.inverse_hazard, _HAZARDS[0], _HAZARDS[1], quick=self._solved)

    @cached_property
    def _forward(self) -> FunctionTable:
        return FunctionTable(self.base.cumulative_hazard, *self._span)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if isinstance(self.base, Inverted):
            return self._inverse(rng.standard_exponential(size))
        return self.base.sample(rng, size)

    def cumulative_hazard(self, t: Floats) -> Floats:
        return self._forward(t)

    def inverse_hazard(self, h: Floats) -> Floats:
        return self._inverse(h)


def tabulated(distribution: Distribution) -> Distribution:
    """The distribution with lookup tables, if it is continuous and its own formulas are slow."""
    worthwhile = distribution.solvable and not distribution._quick and not len(distribution.atoms())
    return Tabulated(distribution) if worthwhile else distribution
