"""Answer by simulation, adding runs until the answer is precise enough or the budget is spent."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.delta import Ask, Spread
from estimators.parametric.prediction.effort import USUAL_PRECISION, Effort
from estimators.parametric.prediction.monte_carlo import MonteCarloSolver, student_quantile
from estimators.parametric.prediction.simulated import Simulated, TooFewRuns, Window
from estimators.parametric.prediction.task import (
    Answer,
    Task,
    arm_difference,
    note_past_follow_up,
    plain_limits,
    state_masks,
)
from estimators.parametric.prediction.versions import (
    is_fitted,
    sampler_for,
)
from estimators.parametric.prediction.warm_up import LongRun
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.channels import Channels
from smpsim.model.model import Model
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities import Intervals
from smpsim.quantities.intervals import add_note
from smpsim.simulation.systems.runs import check_engine, chosen_engine

_FITTED_DRAWS = 400
_MOST_RUNS = 20_000_000
_SPARE_BUDGET = 0.05  # the share that may go on more than was asked for
_NEAR_ONE = 0.9
_SMALL_NOISE, _LARGE_NOISE = 0.1, 0.6  # as shares of the variance between draws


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


def start_simulations(arms: Sequence[Arm], task: Task, effort: Effort) -> tuple[list[Simulated], LongRun]:
    samplers = [sampler_for(arm, task.question, task.seed, effort, task.progress) for arm in arms]
    first = samplers[0].first_long_runs if task.is_long_run else samplers[0].first_runs
    runs = effort.runs if effort.runs and not effort.precision else min(first, effort.runs or first)
    long_run = LongRun(samplers, effort.until, effort.warm_up, np.random.default_rng([*task.seed, 3]))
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


def _is_past_help(spread: Spread, window: Window | None) -> Bools:
    """Which points owe nearly all their error to the phase of a timetable, which no further run lessens."""
    if window is None or len(window.shifts) == 1 or spread.monte_carlo is None:
        return np.zeros(len(spread.estimate), dtype=bool)
    shared = np.square(spread.monte_carlo[-len(window.shifts) :]).sum(axis=0)
    return np.asarray(shared > 0.9 * spread.mc_se**2)


def _until_precise(
    answers: Sequence[SimulatedAnswers], task: Task, ask: Ask, long_run: LongRun
) -> tuple[Spread, Bools]:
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
            spread = arm_difference([own.spread(ask) for own in answers])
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
            is_hopeless = is_short.any() and _is_past_help(spread, long_run.window)[is_short].all()
            if wanted < 1.05 * runs or is_hopeless:
                return spread, is_short
        for simulation in simulations:
            simulation.runs = int(wanted)


def simulation_method(simulation: Simulated, long_run: LongRun, effort: Effort, model: Model | System) -> str:
    noun = "run" if isinstance(model, System) else "individual"
    text = f"Simulated {simulation.runs:,} {noun}{'' if simulation.runs == 1 else 's'}"
    if simulation.sampler.draws > 1:
        text += f" in each of {simulation.sampler.draws:,} draws"
    if long_run.window is not None:
        text += f" up to time {long_run.window.until:g}, less a warm-up of {long_run.window.warm_up:g}"
    return f"{text}, on the {effort.engine} engine." if isinstance(model, System) else f"{text}."


def _add_fitted_draws(
    answers: Sequence[SimulatedAnswers], arms: Sequence[Arm], task: Task, long_run: LongRun
) -> None:
    """Simulate each arm under draws of its fitted parameters.

    A few runs in each draw are enough where their noise is small beside the spread between the draws.
    """
    task.progress.stage = f"Simulating {_FITTED_DRAWS} draws of the fitted parameters"
    central, ask = answers[0].central, task.ask(arms[0].model)
    affordable = central.sampler.event_budget / _FITTED_DRAWS * central.runs / max(central.events, 1)
    most = int(max(min(central.runs / 8, affordable, 20_000), 4)) if central.sampler.is_random else 1
    usual = min(most, 2500)
    drawn = []
    for own, arm in zip(answers, arms, strict=True):
        sampler = sampler_for(
            arm, task.question, task.seed, task.effort, task.progress, _FITTED_DRAWS, priors=False
        )
        own.drawn = Simulated(sampler, task.question.since, min(max(usual // 8, 4), usual))
        own.drawn.window = long_run
        drawn.append(own.drawn)
    for runs, tolerated in ((usual, _SMALL_NOISE), (most, _LARGE_NOISE)):
        if runs == drawn[0].runs:
            continue
        with suppress(NotComputable):  # the few runs may be too few to answer at all
            spread = arm_difference([own.spread(ask) for own in answers])
            assert spread.within is not None
            noise, between = np.square(spread.within).sum(axis=0), np.square(spread.slopes).sum(axis=0)
            if (between > 0).any() and not (noise > tolerated * between).any():
                return
        for simulation in drawn:
            simulation.runs = runs


def by_simulation(arms: Sequence[Arm], task: Task) -> Answer:
    model, effort = arms[0].model, with_engine(arms, task)
    simulations, long_run = start_simulations(arms, task, effort)
    answers, ask = [SimulatedAnswers(simulation) for simulation in simulations], task.ask(model)
    spread, is_short = _until_precise(answers, task, ask, long_run)
    central = simulations[0]
    if is_fitted(model):
        _add_fitted_draws(answers, arms, replace(task, effort=effort), long_run)
    if len(arms) == 1 and not task.on_plain_scale:
        intervals = ask(MonteCarloSolver(answers[0], central, task.levels, *state_masks(model)))
    else:
        critical = student_quantile(central.kept_runs, task.levels)
        intervals = plain_limits(arm_difference([own.spread(ask) for own in answers]), critical)
        if len(arms) > 1:
            _check_difference(intervals, answers, task, ask, model)
        elif central.sampler.is_random and (flat := intervals.se == 0).any():
            intervals.lower[flat] = intervals.upper[flat] = intervals.se[flat] = np.nan
            add_note(intervals, flat, "every run gave the same value, so there is no interval")
    is_past_help = _is_past_help(spread, long_run.window)
    cures = {"runs= for more": ~is_past_help, "until= and warm_up= as whole numbers of periods": is_past_help}
    for cure, applies in cures.items():
        add_note(
            intervals,
            is_short & applies & ~np.isnan(intervals.estimate),
            f"the simulation stopped at {central.runs:,} runs, short of a precision of "
            f"{effort.precision or USUAL_PRECISION:g}: give {cure}",
        )
    for note in long_run.notes:
        add_note(intervals, ~np.isnan(intervals.estimate), note)
    note_past_follow_up(intervals, model, task)
    mc_se = np.where(np.isnan(intervals.se), np.nan, np.nan_to_num(spread.mc_se))
    return Answer(intervals, mc_se, simulation_method(central, long_run, effort, model), central.runs)


def _check_difference(
    intervals: Intervals, answers: Sequence[SimulatedAnswers], task: Task, ask: Ask, model: Model | System
) -> None:
    """A difference has no answer where an arm has none.

    Where no run differed, the arms' own limits bound it.
    """
    first, second = (
        ask(MonteCarloSolver(own, own.central, task.levels, *state_masks(model))) for own in answers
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
