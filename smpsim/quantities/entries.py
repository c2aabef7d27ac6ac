"""The mean cumulative function: b = 1 at each entry."""

from dataclasses import dataclass

import numpy as np

from smpsim.numerics.arrays import Bools
from smpsim.quantities.base import OfStatesInTime
from smpsim.quantities.payoff import Payoff, entering


@dataclass(frozen=True)
class Entries(OfStatesInTime):
    """The expected number of entries into a state by t. Joined states are entered only from outside.

    Parameters
    ----------
    times : float or list of float
        The values of t.
    state : str or list of str, optional
        By default, every state that is entered. ``"up+worn"`` joins states.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> fails, mends = Exponential(rate=1), Exponential(rate=9)
    >>> model = Model([Transition("up", "down", fails), Transition("down", "up", mends)])
    >>> exact.solve(model, Entries(10, state="down")).round(4)
    array([9.01])
    """

    name = "entries"
    label = "expected entries into"

    def _applies(self, edges: Bools) -> Bools:
        return np.asarray(edges.any(axis=0))

    def _payoff(self, inside: Bools) -> Payoff:
        return Payoff(len(inside), amount=entering(inside))
