"""Σ ν m / ν_s: one over the long-run rate of entries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smpsim.numerics.arrays import Bools, ratio
from smpsim.numerics.graphs import closure
from smpsim.quantities.base import OfStates
from smpsim.quantities.intervals import Intervals, add_note
from smpsim.quantities.payoff import Payoff, entering
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class Recurrence(OfStates):
    """The long-run mean time between entries into a state: the MTBF, repair included.

    Parameters
    ----------
    state : str or list of str, optional
        By default, every state on a cycle. ``"up+worn"`` joins states.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> fails, mends = Exponential(rate=1), Exponential(rate=9)
    >>> model = Model([Transition("up", "down", fails), Transition("down", "up", mends)])
    >>> exact.solve(model, Recurrence(state="down")).round(4)
    array([1.1111])
    """

    name = "recurrence"
    label = "mean time between entries into"
    in_time = True

    def _applies(self, edges: Bools) -> Bools:
        return np.asarray((edges @ closure(edges)).diagonal())

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        rate = solver.long_run(
            [Payoff(len(states), amount=entering(inside)) for inside in self._members(states)]
        )
        with np.errstate(divide="ignore"):
            time = Intervals(
                1 / rate.estimate,
                1 / rate.upper,
                1 / rate.lower,
                ratio(rate.se, rate.estimate**2),
                rate.notes,
            )
        add_note(
            time,
            (rate.estimate == 0) & ~(rate.upper > 0).any(axis=1),
            "in the long run this state is entered no more",
        )
        return time
