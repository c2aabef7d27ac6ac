"""A fitted model's answers for some individuals: solved where that can be done, and otherwise simulated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.core.sample import Sample
from estimators.nonparametric.aalen_johansen import AalenJohansen
from estimators.parametric.delta import Answers, Ask, Spread
from estimators.parametric.directions import STEP, moved_models, representatives
from smpsim.distributions.phase_type import Exponential
from smpsim.errors import NotComputable
from smpsim.exact.obstacles import obstacle
from smpsim.exact.solver import ExactSolver
from smpsim.model.covariates import Profiles
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, changed, start_vector, terms_of
from smpsim.model.states import State, state_code
from smpsim.model.uncertainty import ParameterSpace
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities import Intervals
from smpsim.simulation.cohorts.blocks import run_plan
from smpsim.simulation.cohorts.plan import Plan

_DRAWS = 400
_EACH_DRAW = 2_500  # individuals
_FOR_THE_ESTIMATE = 400_000


@dataclass(frozen=True)
class Conditions:
    """What does not depend on the covariates. `times` are those at which answers will be asked, if known."""

    target: Bools
    start: State | None
    since: float | None
    times: Floats | None


def on_one_clock(model: Model) -> Model:
    """The clock makes no difference to an exponential, nor in a state that nothing enters."""
    entered = {one.dest for one in model.transitions}
    clocks = {
        one.clock
        for one in model.transitions
        if one.source in entered and not isinstance(one.sojourn, Exponential)
    }
    if (
        len(clocks) > 1
        or len({one.clock for one in model.transitions}) == 1
        or any(one.prob is not None for one in model.transitions)
    ):
        return model
    clock = clocks.pop() if clocks else "reset"
    return changed(
        model, transitions=tuple(changed(one, clock=clock) for one in model.transitions), states=model.states
    )


def answers_for(
    model: Model, groups: Sequence[Profiles], conditions: Conditions, rng: np.random.Generator
) -> list[Answers]:
    """For each group of individuals.

    The groups share their directions, or their draws, and so can be compared.
    """
    model, space = on_one_clock(model), None
    if model.covariance:
        space = ParameterSpace(model)
    if obstacle(model):
        drawn = list(space.draws(rng, _DRAWS)) if space else []
        return [_Simulated(model, drawn, who, conditions, int(rng.integers(2**63))) for who in groups]
    few = [representatives(model, who) for who in groups]
    moved = moved_models(space, np.vstack([one.rows for one in few]), conditions.times) if space else []
    return [_Solved(model, moved, who, cells, conditions) for who, cells in zip(groups, few, strict=True)]


class _Solved:
    def __init__(
        self,
        model: Model,
        moved: Sequence[tuple[Model, Model | None]],
        who: Profiles,
        few: Profiles,
        conditions: Conditions,
    ) -> None:
        self.moved, self.few, self.conditions = moved, few, conditions
        self.fitted = self._solver(model, who)
        self.centre = self.fitted if few is who else self._solver(model, few)

    def _solver(self, model: Model, who: Profiles) -> ExactSolver:
        conditions = self.conditions
        return ExactSolver(
            model,
            start_vector(model, conditions.start),
            conditions.target,
            covariates=who,
            since=conditions.since,
            tol=1e-5,
        )

    def point(self, ask: Ask) -> Floats:
        return ask(self.fitted).estimate

    def spread(self, ask: Ask) -> Spread:
        estimate = self.point(ask)
        centre = estimate if self.centre is self.fitted else ask(self.centre).estimate
        slopes = np.zeros((len(self.moved), len(estimate)))
        with np.errstate(invalid="ignore"):
            for slope, (up, down) in zip(slopes, self.moved, strict=True):
                low = centre if down is None else ask(self._solver(down, self.few)).estimate
                slope[:] = (ask(self._solver(up, self.few)).estimate - low) / (
                    STEP if down is None else 2 * STEP
                )
        return Spread(estimate, slopes, np.zeros_like(estimate))


class _Simulated:
    """The variance between draws, less the noise of simulating each, plus that of simulating the estimate."""

    def __init__(
        self, model: Model, drawn: Sequence[Model], who: Profiles, conditions: Conditions, seed: int
    ) -> None:
        if conditions.times is None:
            raise NotComputable(
                "this model can only be simulated, and so gives only quantities that have a time"
            )
        self.model, self.drawn, self.who, self.conditions, self.seed = model, drawn, who, conditions, seed
        self.until = conditions.times.max() * (1 + 1e-6)

    def _run(self, ask: Ask, model: Model, n: int, number: int) -> Intervals:
        start = self.conditions.start
        own = (
            model.start
            if start is None
            else FrozenMap({model.states[state_code(model.states, start, "start state")]: 1.0})
        )
        rows = self.who.rows[np.cumsum(self.who.shares)[:-1].searchsorted((np.arange(n) + 0.5) / n)]
        terms = dict(zip(terms_of(model), rows.T, strict=True))
        plan = Plan(
            changed(model, start=own, categories=FrozenMap({})),
            n,
            until=self.until,
            covariates=terms or None,
            engine="fast",
        )
        sample = Sample(
            run_plan(plan, [self.seed, number]), self.conditions.target, None, self.conditions.since
        )
        return ask(
            AalenJohansen().solver(sample, np.array([0.95]), None)
        )  # with nobody lost, a plain average

    def point(self, ask: Ask) -> Floats:
        return self._run(ask, self.model, _FOR_THE_ESTIMATE, 0).estimate

    def spread(self, ask: Ask) -> Spread:
        whole = self._run(ask, self.model, _FOR_THE_ESTIMATE, 0)
        runs = [self._run(ask, model, _EACH_DRAW, number) for number, model in enumerate(self.drawn, 1)]
        noise = np.nan_to_num(whole.se) ** 2
        if not runs:
            return Spread(whole.estimate, np.zeros((0, len(noise))), noise)
        values = np.array([run.estimate for run in runs])
        slopes = (values - values.mean(axis=0)) / np.sqrt(len(runs) - 1)
        within = np.minimum(
            np.mean([np.nan_to_num(run.se) ** 2 for run in runs], axis=0), np.square(slopes).sum(axis=0)
        )
        return Spread(whole.estimate, slopes, noise - within)
