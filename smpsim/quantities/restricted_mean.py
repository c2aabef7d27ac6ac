"""E min(D, t) = ∫_0^t S(u) du."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from smpsim.quantities.base import Quantity, with_limit
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class RestrictedMean(Quantity):
    """E min(D, t): the area under P(D > u) up to t.

    Parameters
    ----------
    times : float or list of float
        The values of t.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> exact.solve(model, RestrictedMean(1)).round(4)
    array([0.6321])
    """

    times: Any

    name = "restricted-mean"
    label = "mean of min(D, t)"
    in_time = True

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return with_limit(self.times, solver.restricted_mean, solver.mean)
