"""A cumulative hazard that is a step function, as a Cox model's baseline hazard is.

Where competing transitions have the steps dA_k at one time, the state is left with the probability 1 - exp(-Σ
dA), divided in proportion to the dA_k. To get this from the engines with no special rule, each step is
represented by a linear ramp that ends at the step's time and is too short to matter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks
from smpsim.distributions.base import Inverted
from smpsim.errors import SmpsimError, counted
from smpsim.numerics.arrays import Floats, read_only

_RAMP = 1e-11  # a ramp's length relative to its time: well within a tie


@dataclass(frozen=True, kw_only=True, init=False, repr=False, eq=False)
class CoxBaseline(Inverted):
    """A cumulative hazard that rises in steps. `estimators.fit` makes it, with ``dist="cox"``.

    Parameters
    ----------
    times : list of float
        The times of the steps, in increasing order.
    steps : list of float
        The increase of the cumulative hazard at each of those times.
    last : float
        The last time at risk. Nothing is known of the hazard past it, and it is taken as 0.

    Examples
    --------
    >>> CoxBaseline(times=[1, 2], steps=[1, 3], last=5).survival([1, 2]).round(4)
    array([0.3679, 0.0183])
    """

    times: Floats
    steps: Floats
    last: float

    def __init__(self, *, times: ArrayLike, steps: ArrayLike, last: float) -> None:
        times, steps = checks.vector("times", times), checks.vector("steps", steps)
        if len(times) != len(steps) or not (np.isfinite(steps) & (steps >= 0)).all():
            raise SmpsimError("steps must have a number of 0 or more for each of times.")
        checks.store(
            self, times=read_only(times), steps=read_only(steps), last=checks.non_negative("last", last)
        )
        if not (times[0] >= 0 and times[-1] <= self.last and (self.ramp_starts[1:] > times[:-1]).all()):
            raise SmpsimError("times must rise, from 0 or more up to at most last.")

    def __repr__(self) -> str:
        return f"CoxBaseline(<{counted(len(self.times), 'step')}>, last={self.last:g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CoxBaseline) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in ("times", "steps", "last")
        )

    def __hash__(self) -> int:
        return hash((len(self.times), self.last))

    @cached_property
    def ramp_starts(self) -> Floats:
        """The time at which each step's ramp begins, just before the step."""
        return np.asarray(self.times * (1 - _RAMP) - 1e-300)

    @cached_property
    def _corners(self) -> tuple[Floats, Floats]:
        """The times and values of the cumulative hazard at both ends of each ramp. It is linear between."""
        totals = np.append(0, np.cumsum(self.steps))
        return np.column_stack([self.ramp_starts, self.times]).ravel(), totals.repeat(2)[1:-1]

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(np.interp(t, *self._corners))

    def inverse_hazard(self, h: Floats) -> Floats:
        times, hazards = self._corners
        return np.asarray(np.maximum(np.interp(h, hazards, times, right=np.inf), 0))

    def atoms(self) -> Floats:
        return np.asarray(self.times[self.steps > 0])

    def _scaled(self, ratio: float) -> Self:
        return replace(self, steps=self.steps * ratio)

    def _stretched(self, factor: float) -> Self:
        return replace(self, times=self.times * factor, last=self.last * factor)
