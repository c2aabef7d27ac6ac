"""E[∫_0^t exp(-δu) a(state at u) du + Σ exp(-δu) b_jk], over the transitions up to t."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.states import state_code, state_members, state_name
from smpsim.numerics.arrays import Bools
from smpsim.quantities.base import Quantity, expected_by
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.payoff import NamedPayoff, Payoff
from smpsim.quantities.solver import Solver


class _NotGiven(float):
    """A discount of 0 that was not asked for, so that a named reward keeps its own."""


_NO_DISCOUNT = _NotGiven(0.0)


def checked_reward(reward: object) -> str | Mapping[Any, float]:
    if isinstance(reward, str) and reward:
        return reward
    if not isinstance(reward, Mapping) or not reward:
        raise SmpsimError(
            "reward must be the name of one of the model's rewards, or map states or transitions to numbers, "
            'as in {"up": 2, "up:down": -5}.'
        )
    return FrozenMap({key: checks.finite(f"the reward of {key}", paid) for key, paid in reward.items()})


def payoff_for(
    reward: str | Mapping[Any, float], states: Sequence[str], discount: float, solver: Solver | None = None
) -> Payoff:
    """The payoff of a reward. A reward's name is refused if the `solver` is not a model's."""
    if isinstance(reward, str):
        if solver is not None and not solver.knows_rewards:
            raise SmpsimError(
                f"only a model has named rewards, such as {reward!r}. Give what each state or transition "
                f"pays, as in up=2."
            )
        return NamedPayoff(len(states), reward, None if isinstance(discount, _NotGiven) else discount)
    rate, amount = np.zeros(len(states)), np.zeros((len(states),) * 2)
    for key, paid in reward.items():
        ends = key.split(":") if isinstance(key, str) and key not in states else key
        ends = ends if isinstance(ends, tuple | list) else [ends]
        if len(ends) > 2:
            raise SmpsimError(f"a reward is for a state or a transition FROM:TO, not for {key!r}.")
        if len(ends) == 2:
            in_same_part = f"{str(ends[0]).partition('.')[0]}.{ends[1]}"  # as in pump.up:repair
            dest = in_same_part if "." in str(ends[0]) and in_same_part in states else ends[1]
            amount[state_code(states, ends[0]), state_code(states, dest)] += paid
        else:
            rate[state_members(states, state_name(ends[0]))] += paid
    return Payoff(len(states), rate=rate, amount=amount, discount=discount)


@dataclass(frozen=True)
class Reward(Quantity):
    """The expected total of costs or rewards up to t.

    Parameters
    ----------
    times : float or list of float
        The values of t.
    reward : str or mapping
        The name of one of the model's rewards. Or else, a state maps to what it pays for each unit of time. A
        pair ``(from, to)``, or ``"from:to"``, maps to what that transition pays.
    discount : float, default 0
        A payment at the time u is worth exp(-discount * u). For 3.5% a year, with times in years, give ln
        1.035. A named reward has its own discount, which this replaces.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> fails, mends = Exponential(rate=1), Exponential(rate=9)
    >>> model = Model([Transition("up", "down", fails), Transition("down", "up", mends)])
    >>> exact.solve(model, Reward(10, reward={"down": 100, "up:down": 5})).round(2)
    array([144.05])
    """

    times: Any
    reward: Any
    _: KW_ONLY
    discount: float = _NO_DISCOUNT

    name = "reward"
    label = "expected total reward"
    needs_target = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, reward=checked_reward(self.reward))
        if not isinstance(self.discount, _NotGiven):
            checks.store(self, discount=checks.discount_rate(self.discount))

    def for_states(self, states: Sequence[str], edges: Bools) -> Self:
        payoff_for(self.reward, states, self.discount)  # a wrong name is refused before any work
        return self

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return expected_by(solver, [payoff_for(self.reward, states, self.discount, solver)], self.times)


def discount_given(quantity: Reward) -> bool:
    """Whether the quantity has a discount of its own, which replaces that of a named reward."""
    return not isinstance(quantity.discount, _NotGiven)
