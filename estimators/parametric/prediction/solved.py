"""Exact answers, and how they move with a fitted model's parameters."""

import sys
from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np

from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.averaging import AverageSolver
from estimators.parametric.prediction.coarse import CoarseGrid, CoarseSolver, is_close
from estimators.parametric.prediction.delta import Ask, Spread
from estimators.parametric.prediction.directions import STEP, moved_models, representatives
from estimators.parametric.prediction.effort import Progress
from smpsim.errors import NotComputable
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
_MANY_ROWS = 8  # whose slopes come from a coarse grid
_ROWS_TO_SOLVE = 48  # for an average: with more, a coarse grid corrects the answer for a few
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
                solver.chain(rest, quick=not insist)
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


class Directions:
    """A fitted model moved along each of its directions, for those with the terms in `rows`.

    For many rows, the answers of the moved models come from one coarse grid.
    """

    def __init__(self, model: Version, rows: Floats | None, question: Question, times: Floats | None) -> None:
        self.model, self.rows, self.question, self.times = model, rows, question, times

    @cached_property
    def moved(self) -> list[tuple[Version, Version | None]]:
        if isinstance(self.model, System):
            return _moved_systems(self.model)
        if not self.model.covariance:
            return []
        rows = _any_rows(self.model) if self.rows is None else self.rows
        return list(moved_models(ParameterSpace(self.model), rows, self.times))

    @cached_property
    def grid(self) -> CoarseGrid | None:
        if self.rows is None or len(self.rows) < _MANY_ROWS or not _suits_a_grid(self.model, self.question):
            return None
        versions = [self.model, *(version for pair in self.moved for version in pair)]
        return CoarseGrid([model for model in versions if isinstance(model, Model)], self.rows, self.question)

    def slopes(self, centre: Floats, answers: Iterator[Floats]) -> Floats:
        """The slope along each direction, from the answers of the moved models in turn."""
        slopes = np.zeros((len(self.moved), len(centre)))
        with np.errstate(invalid="ignore"):
            for slope, (_, down) in zip(slopes, self.moved, strict=True):
                high = next(answers)
                slope[:] = (high - centre) / STEP if down is None else (high - next(answers)) / (2 * STEP)
        return slopes


def _suits_a_grid(model: Version, question: Question) -> bool:
    is_race = isinstance(model, Model) and all(transition.prob is None for transition in model.transitions)
    return is_race and question.landmark is None


class Solved:
    """One arm's exact answers. `few` stands for its individuals where only slopes are needed."""

    def __init__(
        self, arm: Arm, directions: Directions, few: Profiles | Covariates, progress: Progress
    ) -> None:
        self.arm, self.directions, self.few, self.progress = arm, directions, few, progress
        self.question = question = directions.question
        self.fitted = self.centre = exact_solver(arm.model, few, question)
        if few is arm.who:
            return
        assert isinstance(arm.who, Profiles)
        assert isinstance(few, Profiles)
        whole = cache(self._every_row)
        if (
            len(arm.who.rows) > _ROWS_TO_SOLVE
            and isinstance(arm.model, Model)
            and _suits_a_grid(arm.model, question)
        ):
            grid = CoarseGrid([arm.model], np.vstack([few.rows, arm.who.rows]), question)
            self.fitted = AverageSolver(
                self.centre, CoarseSolver(grid, few), CoarseSolver(grid, arm.who), whole
            )
        else:
            self.fitted = whole()

    def _every_row(self) -> Solver:
        who = self.arm.who
        if isinstance(who, Profiles) and len(who.rows) > _MOST_ROWS and self.progress.shown:
            print(f"Solving each of {len(who.rows):,} different rows...", file=sys.stderr, flush=True)
        return exact_solver(self.arm.model, who, self.question)

    def point(self, ask: Ask) -> Floats:
        return ask(self.fitted).estimate

    def _exact_answers(self, ask: Ask) -> Iterator[Floats]:
        for number, pair in enumerate(self.directions.moved, 1):
            self.progress.say(f"Working out the interval: direction {number} of {len(self.directions.moved)}")
            yield from (ask(exact_solver(model, self.few, self.question)).estimate for model in pair if model)

    def _coarse_slopes(self, ask: Ask, centre: Floats) -> Floats | None:
        """The slopes from the coarse grid, if it has this answer and nearly agrees with the exact
        `centre`.
        """
        grid = self.directions.grid
        if grid is None or not isinstance(self.few, Profiles):
            return None
        solver, answers = CoarseSolver(grid, self.few), []
        try:
            for version in range(len(grid.versions)):
                solver.version = version
                answers.append(ask(solver).estimate)
        except NotComputable:
            return None
        slopes = self.directions.slopes(answers[0], iter(answers[1:]))
        if not is_close(answers[0], centre, np.linalg.norm(slopes, axis=0)):
            return None
        return np.where(np.abs(slopes) > 1e-10, slopes, 0)

    def spread(self, ask: Ask) -> Spread:
        estimate = self.point(ask)
        if not self.directions.moved:
            return Spread(estimate, np.zeros((0, len(estimate))))
        centre = estimate if self.centre is self.fitted else ask(self.centre).estimate
        slopes = self._coarse_slopes(ask, centre)
        return Spread(
            estimate, self.directions.slopes(centre, self._exact_answers(ask)) if slopes is None else slopes
        )


def shared_directions(arms: Sequence[Arm], question: Question, times: Floats | None) -> Directions | None:
    """The directions for many arms of one model, each of which has one row of covariates."""
    model = arms[0].model
    if (
        len(arms) < _MANY_ROWS
        or any(arm.model is not model for arm in arms)
        or not _suits_a_grid(model, question)
    ):
        return None
    rows = [arm.who.rows for arm in arms if isinstance(arm.who, Profiles)]
    return Directions(model, np.vstack(rows), question, times) if rows else None


def solved_arms(
    arms: Sequence[Arm],
    question: Question,
    times: Floats | None,
    progress: Progress,
    directions: Directions | None = None,
) -> list[Solved]:
    """The arms share their directions, so that their slopes can be subtracted."""
    few = [
        representatives(arm.model, arm.who)
        if isinstance(arm.who, Profiles) and isinstance(arm.model, Model)
        else arm.who
        for arm in arms
    ]
    known_rows = [cells.rows for cells in few if isinstance(cells, Profiles)]
    rows = np.vstack(known_rows) if known_rows else None
    shared = {id(arm.model): directions or Directions(arm.model, rows, question, times) for arm in arms}
    return [Solved(arm, shared[id(arm.model)], cells, progress) for arm, cells in zip(arms, few, strict=True)]
