"""What a path earns. Every quantity that has a time is the expectation of such a payoff.

With A(t) = ∫_0^t exp(-δu) du, a path that starts in i and jumps from j to k at the times u earns by t

    held_i + rate_i A(t) + Σ exp(-δu) [jump_jk + slope_jk A(t - u)],

where jump_jk = amount_jk + held_k - held_j and slope_jk = rate_k - rate_j. So a solver needs only the
expected jumps over time.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Bools, Floats, annuity


@dataclass(frozen=True, eq=False, init=False)
class Payoff:
    """What a path earns by the time t. States are in the order of the solver's `states`.

    Parameters
    ----------
    size : int
        The number of states.
    held : array_like, optional
        For each state, what is paid for being in it at t.
    rate : array_like, optional
        For each state, what is paid for each unit of time in it.
    amount : array_like, optional
        A matrix: what is paid at each transition from j to k.
    stop : array_like of bool, optional
        A matrix: the transitions after which nothing more is paid.
    discount : float, default 0
        A payment at the time u is worth exp(-discount * u). It cannot be combined with `held`.

    Examples
    --------
    >>> Payoff(2, rate=[1, 0]).rate  # the time spent in the first of two states
    array([1., 0.])
    """

    held: Floats
    rate: Floats
    amount: Floats
    stop: Bools
    discount: float

    def __init__(
        self,
        size: int,
        *,
        held: ArrayLike = 0,
        rate: ArrayLike = 0,
        amount: ArrayLike = 0,
        stop: ArrayLike = False,
        discount: float = 0.0,
    ) -> None:
        checks.store(
            self,
            held=np.zeros(size) + np.asarray(held),
            rate=np.zeros(size) + np.asarray(rate),
            amount=np.zeros((size, size)) + np.asarray(amount),
            stop=np.zeros((size, size), dtype=bool) | np.asarray(stop),
            discount=float(discount),
        )
        if discount and self.held.any():
            raise SmpsimError("a payoff with held cannot be discounted. Ask for the two apart.")


class NamedPayoff(Payoff):
    """Stands for one of a model's rewards, which only that model's solver can work out."""

    name: str
    own_discount: float | None  # in place of the reward's

    def __init__(self, size: int, name: str, discount: float | None) -> None:
        super().__init__(size)
        checks.store(self, name=name, own_discount=discount)


def jumps(payoff: Payoff) -> Floats:
    """By how much each transition changes the payoff at once."""
    return np.asarray(payoff.amount + payoff.held * ~payoff.stop - payoff.held[:, None])


def slopes(payoff: Payoff) -> Floats:
    """By how much each transition changes the rate of earning."""
    return np.asarray(payoff.rate * ~payoff.stop - payoff.rate[:, None])


def at_rest(payoff: Payoff, times: Floats) -> Floats:
    """What is earned with no transition, times by states."""
    return np.asarray(payoff.held + annuity(times, payoff.discount)[:, None] * payoff.rate)


def can_be_negative(payoff: Payoff) -> bool:
    return isinstance(payoff, NamedPayoff) or bool(
        min(payoff.held.min(), payoff.rate.min(), payoff.amount.min()) < 0
    )


def ceiling(payoff: Payoff, times: Floats) -> Floats | None:
    """The most that a path can earn by each time, if it earns from 0 up to some bound."""
    if can_be_negative(payoff) or payoff.amount[~payoff.stop].any():
        return None
    return np.asarray(
        max(payoff.held.max(), payoff.amount.max()) + payoff.rate.max() * annuity(times, payoff.discount)
    )


def entering(inside: Bools) -> Bools:
    """The transitions that enter a set of states. One state alone is entered by a return to itself too."""
    return np.asarray((~inside | (inside.sum() == 1))[:, None] & inside)


def arrival(target: Bools) -> Payoff:
    """1 once the target has been reached, by starting there too: its expectation is P(D <= t)."""
    # Whoever starts in the target keeps that 1 on leaving it.
    edges = target[:, None] | target
    return Payoff(len(target), held=target, amount=edges, stop=edges)


def before_arrival(target: Bools, *, timed: bool) -> Payoff:
    """1 while the target has not been reached or, if `timed`, the time until it is."""
    return Payoff(
        len(target), held=~target & (not timed), rate=~target & timed, stop=target[:, None] | target
    )
