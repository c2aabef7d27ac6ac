"""A question for `predict` and its answer, and the steps that exact and simulated answers share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.parametric.prediction.delta import Ask, Spread
from estimators.parametric.prediction.effort import Effort, Progress
from estimators.parametric.prediction.solved import Directions
from smpsim.model.model import Model
from smpsim.model.system import System
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities import Intervals, Quantity
from smpsim.quantities.intervals import add_note
from smpsim.quantities.of_systems import growing_counts, states_of
from smpsim.simulation.sampling import Question


def states_in(model: Model | System) -> tuple[str, ...]:
    return states_of(model) if isinstance(model, System) else model.states


@dataclass
class Answer:
    intervals: Intervals
    mc_se: Floats
    method: str = ""  # a sentence on how it was worked out
    runs: int = 0  # that were simulated


@dataclass
class Task:
    """Everything about one call of `predict`, apart from the arms."""

    quantity: Quantity
    question: Question
    levels: Floats
    seed: list[int]
    effort: Effort = field(default_factory=Effort)
    progress: Progress = field(default_factory=lambda: Progress(False))
    rewards: Sequence[str] = ()  # the names of the rewards that the quantity needs
    on_plain_scale: bool = False  # whether the quantity leaves its limits to be set as estimate ± z se
    directions: Directions | None = None  # that the rows of covariates share

    @property
    def times(self) -> Floats | None:
        return self.quantity.rows().get("t")

    @property
    def is_long_run(self) -> bool:
        return self.times is None and not self.quantity.needs_target

    def ask(self, model: Model | System) -> Ask:
        states = states_in(model)
        return lambda solver: self.quantity.evaluate(solver, states)


def follow_up_of(model: Model | System) -> float:
    return (isinstance(model, Model) and model.covariance and model.covariance.follow_up) or np.inf


def note_past_follow_up(intervals: Intervals, model: Model | System, task: Task) -> None:
    add_note(
        intervals, (0 if task.times is None else task.times) > follow_up_of(model), "t is past all follow-up"
    )


def state_masks(model: Model | System) -> tuple[Bools, Bools]:
    """Which states are counts, and which are counts that only grow."""
    if isinstance(model, Model):
        return np.zeros(len(model.states), dtype=bool), np.zeros(len(model.states), dtype=bool)
    return np.isin(states_of(model), model.counts), np.isin(states_of(model), growing_counts(model))


def plain_limits(spread: Spread, critical: Floats) -> Intervals:
    """estimate ± critical value × se, which suits a difference."""
    with np.errstate(invalid="ignore"):
        half, centre = spread.se[:, None] * critical, spread.estimate[:, None]
        return Intervals(spread.estimate, centre - half, centre + half, spread.se)


def arm_difference(spreads: Sequence[Spread]) -> Spread:
    return spreads[0] if len(spreads) == 1 else spreads[0].less(spreads[1])
