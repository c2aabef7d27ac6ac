"""The cumulative incidence: b = 1 at the first entry, after which the path stops."""

from dataclasses import dataclass

import numpy as np

from smpsim.numerics.arrays import Bools
from smpsim.quantities.base import OfStatesInTime
from smpsim.quantities.payoff import Payoff, entering


@dataclass(frozen=True)
class Incidence(OfStatesInTime):
    """The chance of having entered a state by t. Starting in it is no entry, but coming back is.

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
    >>> exact.solve(model, Incidence(1, state="down")).round(4)
    array([0.6321])
    """

    name = "incidence"
    label = "chance of having entered"
    is_share = True

    def _applies(self, edges: Bools) -> Bools:
        return np.asarray(edges.any(axis=0))

    def _payoff(self, inside: Bools) -> Payoff:
        return Payoff(len(inside), amount=entering(inside), stop=entering(inside))
