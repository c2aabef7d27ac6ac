"""p_s(t), the chance of being in s at t."""

from dataclasses import dataclass

from smpsim.numerics.arrays import Bools
from smpsim.quantities.base import OfStatesInTime
from smpsim.quantities.payoff import Payoff


@dataclass(frozen=True)
class Occupancy(OfStatesInTime):
    """The chance of being in a state at t: availability, or prevalence.

    Parameters
    ----------
    times : float or list of float
        The values of t.
    state : str or list of str, optional
        By default, every state. ``"up+worn"`` joins states.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> fails, mends = Exponential(rate=1), Exponential(rate=9)
    >>> model = Model([Transition("up", "down", fails), Transition("down", "up", mends)])
    >>> exact.solve(model, Occupancy([0.1, 5], state="up")).round(4)
    array([0.9368, 0.9   ])
    """

    name = "occupancy"
    label = "chance of being in"
    is_share = True

    def _payoff(self, inside: Bools) -> Payoff:
        return Payoff(len(inside), held=inside)
