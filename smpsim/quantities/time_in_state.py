"""∫_0^t p_s(u) du: a = 1 in the state."""

from dataclasses import dataclass

from smpsim.numerics.arrays import Bools
from smpsim.quantities.base import OfStatesInTime
from smpsim.quantities.payoff import Payoff


@dataclass(frozen=True)
class TimeInState(OfStatesInTime):
    """The expected time in a state up to t: the length of stay, or the downtime.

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
    >>> exact.solve(model, TimeInState(10)).round(4)
    array([9.01, 0.99])
    """

    name = "time-in-state"
    label = "expected time in"
    in_time = True

    def _payoff(self, inside: Bools) -> Payoff:
        return Payoff(len(inside), rate=inside)
