"""Exact answers, and how they move with a fitted model's parameters."""

from collections.abc import Sequence

import numpy as np

from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.delta import Ask, Spread
from estimators.parametric.prediction.directions import STEP, moved_models, representatives
from smpsim.exact.landmark import Landmark, LandmarkSolver, from_landmark, known_elapsed
from smpsim.exact.obstacles import (
    constant_payoff,
    distinct_covariates,
    has_formulas,
    obstacle,
    on_one_clock,
    plain_models,
)
from smpsim.exact.solver import ExactSolver
from smpsim.exact.systems.kinds import NoChain
from smpsim.exact.systems.solver import SystemSolver
from smpsim.model.covariates import Covariates, Profiles
from smpsim.model.model import Model, changed, start_vector, terms_of
from smpsim.model.plain import NotPlain
from smpsim.model.system import System
from smpsim.model.uncertainty import ParameterSpace
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Solver
from smpsim.quantities.payoff import NamedPayoff
from smpsim.simulation.sampling import Question

_MOST_ROWS = 200  # of a model with expressions: for more, to simulate is quicker than to solve each
Version = Model | System


def _landmark(question: Question) -> Landmark | None:
    return (
        None
        if question.landmark is None
        else Landmark(question.landmark, question.since or 0.0, question.elapsed)
    )


def exact_solver(model: Version, who: Profiles | Covariates, question: Question) -> Solver:
    if isinstance(model, System):
        return SystemSolver(model, question.target, since=question.since)
    start = start_vector(model) if question.start is None else np.eye(len(model.states))[question.start]
    landmark = _landmark(question)
    if not has_formulas(model) and (landmark is None or landmark.elapsed is None):
        model = on_one_clock(model)
    solver = ExactSolver(
        model, start, question.target, covariates=who, since=None if landmark else question.since, tol=1e-5
    )
    return solver if landmark is None else LandmarkSolver(solver, landmark)


def why_not_exact(arm: Arm, question: Question, rewards: Sequence[str], *, insist: bool) -> str | None:
    """Why an arm has no exact answer, if it has none.

    Unless one `insist`s, one that is slow counts as none.
    """
    model, landmark = arm.model, _landmark(question)
    try:
        if isinstance(model, System):
            if landmark is not None:
                return "a system's answers from a landmark are not solved exactly. Simulate the system."
            solver = SystemSolver(model, question.target)
            for rest in [solver.weights.resolved(NamedPayoff(1, name, None))[1] for name in rewards] or [
                None
            ]:
                solver.chain(rest)
            return None
        if not has_formulas(model):
            plain = [model]
        elif not insist and len(distinct_covariates(model, arm.covariates)[0]) > _MOST_ROWS:
            return "the covariates have many different rows"
        else:
            plain = [version for _, version in plain_models(model, arm.covariates)]
        for version in plain:
            for name in rewards:
                constant_payoff(
                    changed(
                        version,
                        transitions=tuple(changed(t, effects={}) for t in version.transitions),
                        states=version.states,
                    ),
                    NamedPayoff(1, name, None),
                )
            if (why := _obstacle(version, landmark)) is not None:
                return why
    except (NotPlain, NoChain) as why:
        return str(why)
    return None


def _obstacle(model: Model, landmark: Landmark | None) -> str | None:
    if landmark is None or landmark.elapsed is None:
        if why := obstacle(on_one_clock(model)):
            return why
    elif not all(transition.sojourn.solvable for transition in model.transitions):
        return obstacle(model)
    if landmark is None:
        return None
    if known_elapsed(model, landmark) is None:
        return "the time spent in the landmark's state is not known. Give elapsed=, or simulate."
    return obstacle(from_landmark(model, landmark)[1])


def _any_rows(model: Model) -> Floats:
    """Rows of terms that span all others."""
    return np.vstack([np.zeros(len(terms_of(model))), np.eye(len(terms_of(model)))])


def _moved_systems(system: System) -> list[tuple[Version, Version | None]]:
    """Each fit's directions in turn. Parts that share a fit move together."""
    moved: list[tuple[Version, Version | None]] = []
    for covariance in dict.fromkeys(part.model.covariance for part in system.parts if part.model.covariance):
        pairs = {
            part.name: moved_models(ParameterSpace(part.model), _any_rows(part.model), None)
            for part in system.parts
            if part.model.covariance == covariance
        }
        for direction in range(len(next(iter(pairs.values())))):
            up, down = (
                changed(
                    system,
                    parts=tuple(
                        changed(p, model=pairs[p.name][direction][side]) if p.name in pairs else p
                        for p in system.parts
                    ),
                )
                for side in (0, 1)
            )
            moved.append((up, down))
    return moved


class Solved:
    """One arm's exact answers. `few` stands for its individuals where only slopes are needed."""

    def __init__(
        self,
        arm: Arm,
        moved: Sequence[tuple[Version, Version | None]],
        few: Profiles | Covariates,
        question: Question,
    ) -> None:
        self.moved, self.few, self.question = moved, few, question
        self.fitted = exact_solver(arm.model, arm.who, question)
        self.centre = self.fitted if few is arm.who else exact_solver(arm.model, few, question)

    def point(self, ask: Ask) -> Floats:
        return ask(self.fitted).estimate

    def spread(self, ask: Ask) -> Spread:
        estimate = self.point(ask)
        centre = estimate if self.centre is self.fitted or not self.moved else ask(self.centre).estimate
        slopes = np.zeros((len(self.moved), len(estimate)))
        with np.errstate(invalid="ignore"):
            for slope, (up, down) in zip(slopes, self.moved, strict=True):
                high = ask(exact_solver(up, self.few, self.question)).estimate
                if down is None:
                    slope[:] = (high - centre) / STEP
                else:
                    slope[:] = (high - ask(exact_solver(down, self.few, self.question)).estimate) / (2 * STEP)
        return Spread(estimate, slopes)


def solved_arms(
    arms: Sequence[Arm], question: Question, times: Floats | None, *, with_slopes: bool = True
) -> list[Solved]:
    """The arms share their directions, so that their slopes can be subtracted."""
    few = [
        representatives(arm.model, arm.who)
        if isinstance(arm.who, Profiles) and isinstance(arm.model, Model)
        else arm.who
        for arm in arms
    ]
    known_rows = [cells.rows for cells in few if isinstance(cells, Profiles)]
    solved, shared = [], dict[int, Sequence[tuple[Version, Version | None]]]()
    for arm, cells in zip(arms, few, strict=True):
        model = arm.model
        if id(model) not in shared and with_slopes and isinstance(model, System):
            shared[id(model)] = _moved_systems(model)
        elif id(model) not in shared and with_slopes and isinstance(model, Model) and model.covariance:
            shared[id(model)] = moved_models(
                ParameterSpace(model), np.vstack(known_rows or [_any_rows(model)]), times
            )
        solved.append(Solved(arm, shared.get(id(model), []), cells, question))
    return solved
