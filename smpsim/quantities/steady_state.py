"""ν_s m_s / Σ ν m, with ν the stationary distribution of the jumps and m the mean sojourns."""

from collections.abc import Sequence
from dataclasses import dataclass

from smpsim.quantities.base import OfStates
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.payoff import Payoff
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class SteadyState(OfStates):
    """The long-run share of time in a state: the limiting availability.

    Parameters
    ----------
    state : str or list of str, optional
        By default, every state. ``"up+worn"`` joins states.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> fails, mends = Exponential(rate=1), Exponential(rate=9)
    >>> model = Model([Transition("up", "down", fails), Transition("down", "up", mends)])
    >>> exact.solve(model, SteadyState()).round(4)
    array([0.9, 0.1])
    """

    name = "steady-state"
    label = "long-run share of time in"
    is_share = True

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return solver.long_run([Payoff(len(states), rate=inside) for inside in self._members(states)])
