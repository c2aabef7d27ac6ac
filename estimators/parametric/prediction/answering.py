"""Answer one quantity for one arm, or for the first of two less the second, by the way that suits it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.core.intervals import normal_quantile
from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.by_simulation import (
    by_simulation,
    simulation_method,
    start_simulations,
    with_engine,
)
from estimators.parametric.prediction.cox_range import withhold_unknown
from estimators.parametric.prediction.delta import DeltaSolver
from estimators.parametric.prediction.effort import Effort
from estimators.parametric.prediction.simulated import Noisy, Simulated
from estimators.parametric.prediction.solved import exact_solver, solved_arms, why_not_exact
from estimators.parametric.prediction.task import (
    Answer,
    Task,
    arm_difference,
    follow_up_of,
    note_past_follow_up,
    plain_limits,
    state_masks,
)
from estimators.parametric.prediction.versions import (
    check_drawable,
    drawn_versions,
    has_priors,
    is_fitted,
    sampler_for,
)
from estimators.parametric.prediction.warm_up import LongRun
from smpsim.errors import NotComputable, SmpsimError, listing
from smpsim.model.model import Model
from smpsim.model.uncertainty import has_fitted_frailty, held_fixed, last_at_risk
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Intervals, Quantity
from smpsim.quantities.base import row_count
from smpsim.quantities.intervals import add_note, not_computed
from smpsim.simulation.sampling import Question

_RUNS_IN_A_DRAW = 1_000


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
            result = by_simulation(arms, task)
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


def _exactly_or_else(arms: Sequence[Arm], task: Task, in_steps: bool) -> Answer:
    try:
        return _exactly(arms, task, in_steps)
    except NotComputable:
        if task.effort.solver == "exact" or isinstance(arms[0].model, Model):
            raise
    return by_simulation(arms, task)  # a system's chain that is too stiff for the solver


def _exactly(arms: Sequence[Arm], task: Task, in_steps: bool) -> Answer:
    model, question = arms[0].model, task.question
    solved, ask = solved_arms(arms, question, task.times, task.progress, task.directions), task.ask(model)
    if len(arms) == 1 and is_fitted(model) and not task.on_plain_scale:
        solver = DeltaSolver(
            solved[0], question.target, question.since, follow_up_of(model), task.levels, in_steps=in_steps
        )
        solver.counts = state_masks(model)[0]
        intervals = ask(solver)
    else:
        spread = arm_difference([arm.spread(ask) for arm in solved])
        if not is_fitted(model):
            spread = spread._replace(slopes=np.full((1, len(spread.estimate)), np.nan))
        intervals = plain_limits(spread, normal_quantile(task.levels))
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
        note_past_follow_up(intervals, model, task)
    return Answer(intervals, np.zeros(len(intervals.estimate)), _exact_method(task.effort))


def _exact_method(effort: Effort) -> str:
    idle = [
        f"{key}=" for key in ("runs", "precision", "until", "warm_up") if getattr(effort, key) is not None
    ]
    if not idle:
        return "Solved exactly."
    return f'Solved exactly, with no need for {listing(idle)}. To simulate, give solver="simulation".'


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
    central, long_run = start_simulations(arms, task, effort)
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
    return results, simulation_method(simulation, long_run, effort, arms[0].model), long_run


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
    note_past_follow_up(intervals, model, task)
    return Answer(intervals, mc_se, method)


def fitted_intervals(
    model: Model, quantity: Quantity, question: Question, levels: Floats, rng: np.random.Generator
) -> Intervals:
    """The answer of a fitted model with no covariates."""
    return answer(
        [Arm(model, {})], Task(quantity, question, levels, rng.integers(2**63, size=2).tolist())
    ).intervals
