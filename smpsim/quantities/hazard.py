"""h(t) = -d ln P(D > t) / dt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smpsim import checks
from smpsim.quantities.base import Quantity
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class Hazard(Quantity):
    """The hazard of D, the time to reach the target: the rate of reaching it at t among those who have not.

    Parameters
    ----------
    times : float or list of float
        The values of t.

    Examples
    --------
    >>> from smpsim import Model, Transition, Weibull, exact
    >>> model = Model([Transition("up", "down", Weibull(shape=2, scale=1))])
    >>> exact.solve(model, Hazard([1, 2])).round(4)
    array([2., 4.])
    """

    times: Any

    name = "hazard"
    label = "hazard"

    def __post_init__(self) -> None:
        checks.times(self.times)  # its limit is not worked out, so they must be finite
        super().__post_init__()

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return solver.hazard(np.array(self.times))
