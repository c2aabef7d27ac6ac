"""The cost and the effect of each of some strategies, under the same draws and the same individuals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from estimators.parametric.prediction.answering import draws_of, is_solved
from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.asking import listed_values, settable_name
from estimators.parametric.prediction.cox_range import withhold_unknown
from estimators.parametric.prediction.simulated import Noisy
from estimators.parametric.prediction.solved import exact_solver
from estimators.parametric.prediction.task import Task
from smpsim.errors import SmpsimError
from smpsim.model.model import Model
from smpsim.model.overrides import Literal
from smpsim.model.system import System
from smpsim.model.uncertainty import last_at_risk
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Intervals, Quantity, Reward, Solver
from smpsim.quantities.intervals import exactly
from smpsim.quantities.reward import payoff_for


@dataclass(frozen=True)
class CostAndEffect(Quantity):
    """Two rewards from one simulation."""

    cost: Reward
    effect: Reward

    name = "cost and effect"
    needs_target = False

    def rows(self) -> dict[str, Floats]:
        return {"t": np.array(self.cost.times * 2)}

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        payoffs = [payoff_for(own.reward, states, own.discount, solver) for own in (self.cost, self.effect)]
        return solver.expected(payoffs, np.array(self.cost.times))


def strategy_settings(
    model: Model | System, strategies: object, common: Mapping[str, Literal]
) -> dict[str, dict[str, Literal]]:
    """Each strategy's name, with its values. Several names give every combination of their values."""
    if not isinstance(strategies, Mapping) or not strategies:
        raise SmpsimError(
            "strategies must name a variable, parameter or covariate and its values, as in "
            'strategies={"arm": "old,new"}.'
        )
    values = {settable_name(model, name): listed_values(given) for name, given in strategies.items()}
    for name, listed in values.items():
        if name in common:
            raise SmpsimError(f"{name} is in both set= and strategies=. Leave it out of one.")
        if len(listed) < 2 or len(set(map(str, listed))) < len(listed):
            raise SmpsimError(f"strategies needs two or more different values of {name}.")
    settings = {}
    for combination in product(*values.values()):
        own = dict(zip(values, combination, strict=True))
        label = (
            str(combination[0])
            if len(own) == 1
            else ", ".join(f"{name}={value}" for name, value in own.items())
        )
        settings[label] = {**common, **own}
    return settings


def outcomes_of(arms: Sequence[Arm], task: Task, *, is_uncertain: bool) -> tuple[Noisy, str]:
    """The answers in each draw, with a strategy and then its cost and effect as the last axes; and the
    method.
    """
    for arm in arms:
        if isinstance(arm.model, Model) and last_at_risk(arm.model) < np.inf and task.times is not None:
            withhold_unknown(known := exactly(np.zeros(2)), arm, task.question, task.times)
            if np.isnan(known.estimate).any():
                raise SmpsimError(f"{known.notes[0]}. Give an earlier time, or fit a parametric model.")
    if not is_uncertain and is_solved(arms, task):
        ask = task.ask(arms[0].model)
        values = np.array([[ask(exact_solver(arm.model, arm.who, task.question)).estimate for arm in arms]])
        return Noisy(values, np.zeros((1, 1, *values.shape[1:]))), "Solved exactly."
    results, method, _ = draws_of(arms, task)
    values, deviations = (np.stack([result[part] for result in results], axis=-2) for part in range(2))
    return Noisy(values, deviations), method
