"""E D."""

from collections.abc import Sequence
from dataclasses import dataclass

from smpsim.quantities.base import Quantity
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class Mean(Quantity):
    """The mean time to reach the target. It is infinite if some never arrive.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> exact.solve(model, Mean()).round(4)
    array([1.])
    """

    name = "mean"
    label = "mean of D"
    in_time = True

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return solver.mean()
