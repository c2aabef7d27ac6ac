"""E[∫_0^t exp(-δu) a(state at u) du + Σ exp(-δu) b_jk], over the transitions up to t."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.states import state_code, state_name
from smpsim.numerics.arrays import Bools
from smpsim.quantities.base import Quantity, members
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.payoff import Payoff
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class Reward(Quantity):
    """The expected total of costs or rewards up to t.

    Parameters
    ----------
    times : float or list of float
        The values of t.
    reward : mapping
        A state maps to what it pays for each unit of time. A pair ``(from, to)``, or ``"from:to"``, maps to
        what that transition pays.
    discount : float, default 0
        A payment at the time u is worth exp(-discount * u). For 3.5% a year, with times in years, give ln
        1.035.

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
    discount: float = 0.0

    name = "reward"
    label = "expected total reward"
    needs_target = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.reward, Mapping) or not self.reward:
            raise SmpsimError(
                'reward must map states or transitions to numbers, as in {"up": 2, "up:down": -5}.'
            )
        paid: dict[Any, float] = {
            key: checks.finite(f"the reward of {key}", one) for key, one in self.reward.items()
        }
        vars(self).update(reward=FrozenMap(paid), discount=checks.non_negative("discount", self.discount))

    def _payoff(self, states: Sequence[str]) -> Payoff:
        rate, amount = np.zeros(len(states)), np.zeros((len(states),) * 2)
        for key, paid in self.reward.items():
            ends = key.split(":") if isinstance(key, str) and key not in states else key
            ends = ends if isinstance(ends, tuple | list) else [ends]
            if len(ends) > 2:
                raise SmpsimError(f"a reward is for a state or a transition FROM:TO, not for {key!r}.")
            if len(ends) == 2:
                amount[state_code(states, ends[0]), state_code(states, ends[1])] += paid
            else:
                rate[members(states, state_name(ends[0]))] += paid
        return Payoff(len(states), rate=rate, amount=amount, discount=self.discount)

    def for_states(self, states: Sequence[str], edges: Bools) -> Self:
        self._payoff(states)  # a wrong name is refused before any work
        return self

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return solver.expected([self._payoff(states)], np.array(self.times))
