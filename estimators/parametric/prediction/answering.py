"""Answer one quantity for one arm, or for the first of two less the second, by the way that suits it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.core.intervals import normal_quantile
from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.cox_range import withhold_unknown
from estimators.parametric.prediction.delta import Ask, DeltaSolver, Spread
from estimators.parametric.prediction.effort import USUAL_PRECISION, Effort, Progress
from estimators.parametric.prediction.monte_carlo import MonteCarloSolver, student_quantile
from estimators.parametric.prediction.simulated import Noisy, Simulated, TooFewRuns
from estimators.parametric.prediction.solved import Directions, exact_solver, solved_arms, why_not_exact
from estimators.parametric.prediction.versions import (
    check_drawable,
    drawn_versions,
    has_priors,
    is_fitted,
    sampler_for,
)
from estimators.parametric.prediction.warm_up import LongRun
from smpsim.errors import NotComputable, SmpsimError, listing
from smpsim.model.channels import Channels
from smpsim.model.model import Model
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system
from smpsim.model.uncertainty import has_fitted_frailty, held_fixed, last_at_risk
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities import Intervals, Quantity
from smpsim.quantities.base import row_count
from smpsim.quantities.intervals import add_note, not_computed
from smpsim.quantities.of_systems import growing_counts, states_of
from smpsim.simulation.sampling import Question
from smpsim.simulation.systems.runs import check_engine, chosen_engine

_FITTED_DRAWS = 400
_RUNS_IN_A_DRAW = 1_000
_MOST_RUNS = 20_000_000
_SPARE_BUDGET = 0.05  # the share that may go on more than was asked for
_NEAR_ONE = 0.9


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


def is_solved(arms: Sequence[Arm], task: Task) -> bool:
    """Whether the answer is to be exact."""
    effort = task.effort
    if effort.solver == "simulation" or effort.engine != "auto":
        return False
    for arm in arms:
        if (
            why := why_not_exact(arm, task.question, task.rewards, insist=effort.solver == "exact")
        ) is not None:
            if effort.solver == "exact":
                raise SmpsimError(why)
            return False
    return True


def answer(arms: Sequence[Arm], task: Task) -> Answer:
    model = arms[0].model
    in_steps = isinstance(model, Model) and last_at_risk(model) < np.inf
    try:
        if in_steps and task.times is None and (len(arms) > 1 or "p" not in task.quantity.rows()):
            raise NotComputable(
                "a Cox model says nothing past the last time at risk: ask for a quantity up to a time, such "
                "as restricted-mean"
            )
        if task.effort.draws:
            result = _over_draws(arms, task)
        elif is_solved(arms, task):
            result = _exactly_or_else(arms, task, in_steps)
        else:
            result = _by_simulation(arms, task)
    except NotComputable as why:
        return Answer(
            not_computed(row_count(task.quantity), len(task.levels), str(why)),
            np.full(row_count(task.quantity), np.nan),
        )
    intervals = result.intervals
    if isinstance(model, Model) and (fixed := held_fixed(model)):
        add_note(
            intervals,
            ~np.isnan(intervals.se),
            f"the interval takes as known what has no variance in the model: {listing(fixed)}",
        )
    if isinstance(model, Model) and has_fitted_frailty(model) and task.quantity.in_time:
        is_mean = task.quantity.name == "mean" or np.isinf(task.quantity.rows().get("t", 0)).any()
        add_note(
            intervals,
            is_mean,
            "with a frailty the mean may be infinite, which no simulation shows: use restricted-mean",
        )
    if in_steps and task.times is not None:
        for arm in arms:
            withhold_unknown(intervals, arm, task.question, task.times)
    result.mc_se = np.where(np.isnan(intervals.estimate), np.nan, result.mc_se)
    return result


def _follow_up(model: Model | System) -> float:
    return (isinstance(model, Model) and model.covariance and model.covariance.follow_up) or np.inf


def _note_past_follow_up(intervals: Intervals, model: Model | System, task: Task) -> None:
    add_note(
        intervals, (0 if task.times is None else task.times) > _follow_up(model), "t is past all follow-up"
    )


def _state_masks(model: Model | System) -> tuple[Bools, Bools]:
    """Which states are counts, and which are counts that only grow."""
    if isinstance(model, Model):
        return np.zeros(len(model.states), dtype=bool), np.zeros(len(model.states), dtype=bool)
    return np.isin(states_of(model), model.counts), np.isin(states_of(model), growing_counts(model))


def _on_plain_scale(spread: Spread, critical: Floats) -> Intervals:
    """estimate ± critical value × se, which suits a difference."""
    with np.errstate(invalid="ignore"):
        half, centre = spread.se[:, None] * critical, spread.estimate[:, None]
        return Intervals(spread.estimate, centre - half, centre + half, spread.se)


def _difference(spreads: Sequence[Spread]) -> Spread:
    return spreads[0] if len(spreads) == 1 else spreads[0].less(spreads[1])


def _exactly_or_else(arms: Sequence[Arm], task: Task, in_steps: bool) -> Answer:
    try:
        return _exactly(arms, task, in_steps)
    except NotComputable:
        if task.effort.solver == "exact" or isinstance(arms[0].model, Model):
            raise
    return _by_simulation(arms, task)  # a system's chain that is too stiff for the solver


def _exactly(arms: Sequence[Arm], task: Task, in_steps: bool) -> Answer:
    model, question = arms[0].model, task.question
    solved, ask = solved_arms(arms, question, task.times, task.progress, task.directions), task.ask(model)
    if len(arms) == 1 and is_fitted(model) and not task.on_plain_scale:
        solver = DeltaSolver(
            solved[0], question.target, question.since, _follow_up(model), task.levels, in_steps=in_steps
        )
        solver.counts = _state_masks(model)[0]
        intervals = ask(solver)
    else:
        spread = _difference([arm.spread(ask) for arm in solved])
        if not is_fitted(model):
            spread = spread._replace(slopes=np.full((1, len(spread.estimate)), np.nan))
        intervals = _on_plain_scale(spread, normal_quantile(task.levels))
        why = (
            "an answer is infinite"
            if is_fitted(model)
            else "the model has no covariance, so there is no interval"
        )
        add_note(
            intervals,
            np.isnan(intervals.se),
            why if isinstance(model, Model) else "the answer is exact, so there is no interval",
        )
        _note_past_follow_up(intervals, model, task)
    return Answer(intervals, np.zeros(len(intervals.estimate)), _exact_method(task.effort))


def _exact_method(effort: Effort) -> str:
    idle = [
        f"{key}=" for key in ("runs", "precision", "until", "warm_up") if getattr(effort, key) is not None
    ]
    if not idle:
        return "Solved exactly."
    return f'Solved exactly, with no need for {listing(idle)}. To simulate, give solver="simulation".'


def with_engine(arms: Sequence[Arm], task: Task) -> Effort:
    """The effort, with the engine that "auto" stands for."""
    model, effort = arms[0].model, task.effort
    if isinstance(model, Model):
        if effort.engine not in ("auto", "fast", "vector"):
            raise SmpsimError(
                "engine= chooses among the engines of a system. A model's individuals are always simulated "
                "together here."
            )
        return effort
    check_engine(effort.engine)
    if effort.engine != "auto" or effort.runs is None or task.times is None:
        return replace(effort, engine="compiled" if effort.engine == "auto" else effort.engine)
    runs = effort.runs * (effort.draws or (_FITTED_DRAWS if is_fitted(model) else 1))
    return replace(effort, engine=chosen_engine("auto", Channels(bind_system(model)), task.times.max(), runs))


class SimulatedAnswers:
    """One arm's simulated answers. `drawn` has the same under draws of its fitted parameters."""

    def __init__(self, central: Simulated) -> None:
        self.central = central
        self.drawn: Simulated | None = None

    def point(self, ask: Ask) -> Floats:
        return np.asarray(self.central.answer(ask).values[0])

    def spread(self, ask: Ask) -> Spread:
        central = self.central.answer(ask)
        spread = Spread(central.values[0], np.zeros((0, central.values.shape[1])), central.deviations[0])
        if self.drawn is None:
            return spread
        values, deviations = self.drawn.answer(ask)
        with np.errstate(invalid="ignore"):
            slopes = (values - values.mean(axis=0)) / np.sqrt(len(values) - 1)
        return spread._replace(
            slopes=slopes, within=deviations.reshape(-1, values.shape[1]) / np.sqrt(len(values))
        )


def _simulations(arms: Sequence[Arm], task: Task, effort: Effort) -> tuple[list[Simulated], LongRun]:
    samplers = [sampler_for(arm, task.question, task.seed, effort, task.progress) for arm in arms]
    first = samplers[0].first_long_runs if task.is_long_run else samplers[0].first_runs
    runs = effort.runs if effort.runs and not effort.precision else min(first, effort.runs or first)
    long_run = LongRun(samplers, effort.until, effort.warm_up)
    simulations = [
        Simulated(sampler, task.question.since, runs if any(s.is_random for s in samplers) else 1)
        for sampler in samplers
    ]
    for simulation in simulations:
        simulation.window = long_run
    return simulations, long_run


def _more_runs(spread: Spread, task: Task, *, is_difference: bool) -> tuple[float, float, Bools]:
    """The factor by which to raise the runs, the share of the budget that this may take, and the points that
    fall short of the precision.
    """
    precision = task.effort.precision or USUAL_PRECISION
    with np.errstate(all="ignore"):
        relative = spread.mc_se / np.abs(spread.estimate)
        of_complement = spread.mc_se / (1 - spread.estimate)
    is_short = relative > precision
    if is_short.any():
        return min(1.1 * (relative[is_short].max() / precision) ** 2, 30), 1, is_short
    is_certain = np.equal(task.times, task.question.since or 0) if task.times is not None else False
    is_unseen = (spread.mc_se == 0) & np.logical_not(is_certain) & (not task.on_plain_scale)
    if is_unseen.any():  # a point that never varies may be one that cannot, so it gets much only if alone
        return 10, 1 if is_unseen.all() else _SPARE_BUDGET, is_short
    # What matters in an availability of 0.999 is its complement, which is far less precise.
    if task.quantity.is_share and not is_difference and not task.effort.precision:
        worst = np.max(of_complement, where=spread.estimate > _NEAR_ONE, initial=0)
        if worst > precision and spread.estimate.max() <= 1:
            return min(1.1 * (worst / precision) ** 2, 30), _SPARE_BUDGET, is_short
    return 1, 1, is_short


def _until_precise(answers: Sequence[SimulatedAnswers], task: Task, ask: Ask) -> tuple[Spread, Bools]:
    """Add runs until the precision or the budget is reached.

    Returns which points fall short of the precision.
    """
    effort, simulations = task.effort, [own.central for own in answers]
    budget = simulations[0].sampler.event_budget * (20 if effort.precision else 1)
    is_settled = (effort.runs and not effort.precision) or not any(s.sampler.is_random for s in simulations)
    while True:
        runs = simulations[0].runs
        task.progress.stage = f"Simulating {runs:,} runs"
        try:
            spread = _difference([own.spread(ask) for own in answers])
        except TooFewRuns:
            if (
                is_settled
                or 10 * sum(s.events for s in simulations) > budget
                or 10 * runs > (effort.runs or _MOST_RUNS)
            ):
                raise
            wanted = 10.0 * runs
        else:
            if is_settled:
                return spread, np.zeros(len(spread.estimate), dtype=bool)
            factor, share, is_short = _more_runs(spread, task, is_difference=len(answers) > 1)
            events = sum(simulation.events for simulation in simulations)
            wanted = min(runs * factor, runs * share * budget / max(events, 1), effort.runs or _MOST_RUNS)
            if wanted < 1.05 * runs:
                return spread, is_short
        for simulation in simulations:
            simulation.runs = int(wanted)


def _method(simulation: Simulated, long_run: LongRun, effort: Effort, model: Model | System) -> str:
    noun = "run" if isinstance(model, System) else "individual"
    text = f"Simulated {simulation.runs:,} {noun}{'' if simulation.runs == 1 else 's'}"
    if simulation.sampler.draws > 1:
        text += f" in each of {simulation.sampler.draws:,} draws"
    if long_run.window is not None:
        text += f" up to time {long_run.window.until:g}, less a warm-up of {long_run.window.warm_up:g}"
    return f"{text}, on the {effort.engine} engine." if isinstance(model, System) else f"{text}."


def _by_simulation(arms: Sequence[Arm], task: Task) -> Answer:
    model, effort = arms[0].model, with_engine(arms, task)
    simulations, long_run = _simulations(arms, task, effort)
    answers, ask = [SimulatedAnswers(simulation) for simulation in simulations], task.ask(model)
    spread, is_short = _until_precise(answers, task, ask)
    central = simulations[0]
    if is_fitted(model):
        task.progress.stage = f"Simulating {_FITTED_DRAWS} draws of the fitted parameters"
        affordable = central.sampler.event_budget / _FITTED_DRAWS * central.runs / max(central.events, 1)
        runs = int(max(min(central.runs / 8, affordable, 2500), 4)) if central.sampler.is_random else 1
        for own, arm in zip(answers, arms, strict=True):
            sampler = sampler_for(
                arm, task.question, task.seed, effort, task.progress, _FITTED_DRAWS, priors=False
            )
            own.drawn = Simulated(sampler, task.question.since, runs)
            own.drawn.window = long_run
    if len(arms) == 1 and not task.on_plain_scale:
        intervals = ask(MonteCarloSolver(answers[0], central, task.levels, *_state_masks(model)))
    else:
        critical = student_quantile(central.kept_runs, task.levels)
        intervals = _on_plain_scale(_difference([own.spread(ask) for own in answers]), critical)
        if len(arms) > 1:
            _check_difference(intervals, answers, task, ask, model)
        elif central.sampler.is_random and (flat := intervals.se == 0).any():
            intervals.lower[flat] = intervals.upper[flat] = intervals.se[flat] = np.nan
            add_note(intervals, flat, "every run gave the same value, so there is no interval")
    add_note(
        intervals,
        is_short & ~np.isnan(intervals.estimate),
        f"the simulation stopped at {central.runs:,} runs, short of a precision of "
        f"{effort.precision or USUAL_PRECISION:g}: give runs= for more",
    )
    for note in long_run.notes:
        add_note(intervals, ~np.isnan(intervals.estimate), note)
    _note_past_follow_up(intervals, model, task)
    mc_se = np.where(np.isnan(intervals.se), np.nan, np.nan_to_num(spread.mc_se))
    return Answer(intervals, mc_se, _method(central, long_run, effort, model), central.runs)


def _check_difference(
    intervals: Intervals, answers: Sequence[SimulatedAnswers], task: Task, ask: Ask, model: Model | System
) -> None:
    """A difference has no answer where an arm has none.

    Where no run differed, the arms' own limits bound it.
    """
    first, second = (
        ask(MonteCarloSolver(own, own.central, task.levels, *_state_masks(model))) for own in answers
    )
    for own in (first, second):
        for row in np.flatnonzero(np.isnan(own.estimate)):
            intervals.estimate[row] = intervals.se[row] = intervals.lower[row] = intervals.upper[row] = np.nan
            intervals.notes[row] = own.notes[row]
    flat = ~(intervals.se > 0) & ~np.isnan(intervals.estimate)
    intervals.lower[flat], intervals.upper[flat] = (
        (first.lower - second.upper)[flat],
        (first.upper - second.lower)[flat],
    )
    is_certain = (first.se == 0) & (second.se == 0)
    intervals.se[flat] = np.where(is_certain, 0, np.nan)[flat]
    add_note(
        intervals,
        flat & ~is_certain,
        "no run showed a varying difference, so the limits are those of the two arms together",
    )


def draws_of(arms: Sequence[Arm], task: Task) -> tuple[list[Noisy], str, LongRun | None]:
    """Each arm's answers under the same draws of what is uncertain, and a sentence on the method."""
    count, ask = task.effort.draws or 1, task.ask(arms[0].model)
    if is_solved(arms, task):
        results = []
        for arm in arms:
            values = []
            for number, version in enumerate(drawn_versions(arm.model, [*task.seed, 2], count, priors=True)):
                task.progress.say(f"Solving draw {number + 1:,} of {count:,}")
                values.append(ask(exact_solver(version, arm.who, task.question)).estimate)
            results.append(Noisy(np.array(values), np.zeros((count, 1, len(values[0])))))
        return results, f"Solved exactly in each of {count:,} draws.", None
    effort = with_engine(arms, task)
    central, long_run = _simulations(arms, task, effort)
    runs = effort.runs or (central[0].sampler.first_long_runs // 8 if task.is_long_run else _RUNS_IN_A_DRAW)
    results = []
    for place, arm in enumerate(arms, 1):
        task.progress.stage = f"Simulating {count:,} draws" + (f" of arm {place}" if len(arms) > 1 else "")
        simulation = Simulated(
            sampler_for(arm, task.question, task.seed, effort, task.progress, count),
            task.question.since,
            runs,
        )
        simulation.window = long_run
        results.append(simulation.answer(ask))
    return results, _method(simulation, long_run, effort, arms[0].model), long_run


def _over_draws(arms: Sequence[Arm], task: Task) -> Answer:
    """The limits are percentiles of the draws, which are first shrunk to take out the noise of simulating
    each.

    With uncertain `parameters` the estimate is the mean over the draws. A fit's stays that at its estimates.
    """
    check_drawable(arms)
    model = arms[0].model
    results, method, long_run = draws_of(arms, task)
    values, deviations = results[0] if len(arms) == 1 else (results[0][k] - results[1][k] for k in range(2))
    if not np.isfinite(values).all():
        raise NotComputable(
            "the answer is infinite or undefined in some draws: give more runs=, or ask for another quantity"
        )
    mean, between = values.mean(axis=0), values.var(axis=0, ddof=1)
    within = np.nan_to_num(np.square(deviations).sum(axis=1).mean(axis=0))
    variance = np.maximum(between - within, 0)
    estimate, mc_se = mean, np.sqrt(between / len(values))
    if not any(has_priors(arm.model) for arm in arms):
        central = answer(arms, replace(task, effort=replace(task.effort, draws=None, runs=None)))
        estimate, mc_se = central.intervals.estimate, central.mc_se
    shrunk = mean + (values - mean) * np.sqrt(variance / np.where(between > 0, between, 1))
    low, high = (np.quantile(shrunk, (1 + sign * task.levels) / 2, axis=0).T for sign in (-1, 1))
    centre, noise = estimate[:, None], np.nan_to_num(mc_se)[:, None] * normal_quantile(task.levels)
    lower, upper = (
        centre - np.hypot(np.maximum(centre - low, 0), noise),
        centre + np.hypot(np.maximum(high - centre, 0), noise),
    )
    if len(arms) == 1:  # no limit goes past what a simulated value can be
        lower = np.where(values.min(axis=0)[:, None] >= 0, np.maximum(lower, 0), lower)
        upper = np.minimum(upper, 1) if task.quantity.is_share and values.max() <= 1 else upper
    intervals = Intervals(estimate, lower, upper, np.sqrt(variance + mc_se**2))
    flat = (
        (between == 0)
        & (deviations.shape[1] > 1)
        & ((task.times is None) or (task.times > (task.question.since or 0)))
    )
    if flat.any():
        bounded = answer(arms, replace(task, effort=replace(task.effort, draws=None, runs=None))).intervals
        for row in np.flatnonzero(flat):
            intervals.lower[row], intervals.upper[row], intervals.se[row] = (
                bounded.lower[row],
                bounded.upper[row],
                np.nan,
            )
            mc_se[row], intervals.notes[row] = (
                np.nan,
                "no draw showed any variation, so the limits are those at the parameters' usual values",
            )
    add_note(
        intervals,
        within > 0.5 * between,
        "most of the spread between draws is Monte Carlo error: give more runs=",
    )
    for note in long_run.notes if long_run else ():
        add_note(intervals, True, note)
    _note_past_follow_up(intervals, model, task)
    return Answer(intervals, mc_se, method)


def fitted_intervals(
    model: Model, quantity: Quantity, question: Question, levels: Floats, rng: np.random.Generator
) -> Intervals:
    """The answer of a fitted model with no covariates."""
    return answer(
        [Arm(model, {})], Task(quantity, question, levels, rng.integers(2**63, size=2).tolist())
    ).intervals
