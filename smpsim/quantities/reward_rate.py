"""lim E[total reward by t] / t."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from smpsim import checks
from smpsim.numerics.arrays import Bools
from smpsim.quantities.base import Quantity
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.reward import checked_reward, payoff_for
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class RewardRate(Quantity):
    """The long-run cost or reward for a unit of time. It is not discounted.

    Parameters
    ----------
    reward : str or mapping
        As for `Reward`.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> fails, mends = Exponential(rate=1), Exponential(rate=9)
    >>> model = Model([Transition("up", "down", fails), Transition("down", "up", mends)])
    >>> exact.solve(model, RewardRate({"down": 100, "up:down": 5})).round(2)
    array([14.5])
    """

    reward: Any

    name = "reward-rate"
    label = "long-run reward for a unit of time"
    needs_target = False

    def __post_init__(self) -> None:
        checks.store(self, reward=checked_reward(self.reward))

    def for_states(self, states: Sequence[str], edges: Bools) -> Self:
        payoff_for(self.reward, states, 0.0)  # a wrong name is refused before any work
        return self

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return solver.long_run([payoff_for(self.reward, states, 0.0, solver)])
