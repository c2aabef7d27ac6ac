"""`predict`: any quantity from a model or a system, with its interval."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal as Exactly
from typing import TypedDict, Unpack, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.core.bounds import two_sided_levels, with_bound
from estimators.core.estimate import Estimate, as_estimate
from estimators.core.landmarks import checked_landmark
from estimators.parametric.prediction.answering import answer
from estimators.parametric.prediction.arms import arms_for, by_row, row_labels
from estimators.parametric.prediction.effort import Effort, Progress
from estimators.parametric.prediction.solved import shared_directions
from estimators.parametric.prediction.summary import summary_table
from estimators.parametric.prediction.task import Task, states_in
from smpsim import checks
from smpsim.errors import SmpsimError, listing
from smpsim.exact.landmark import warn_if_start_is_meant_as_landmark
from smpsim.files.covariates import CovariateSource
from smpsim.model.model import Model, edges_of
from smpsim.model.overrides import Literal
from smpsim.model.part import HasModel
from smpsim.model.states import State, Target, state_code, target_mask, target_names
from smpsim.model.system import System
from smpsim.model.uncertainty import last_at_risk
from smpsim.numerics.arrays import Seed
from smpsim.paths.groups import covariate_name
from smpsim.quantities import Quantity, SteadyState
from smpsim.quantities.base import check_since, row_count
from smpsim.quantities.intervals import add_note, joined
from smpsim.quantities.of_systems import check_named_reward, system_target, with_default_states
from smpsim.quantities.survival import as_quantity
from smpsim.simulation.sampling import Question


class PredictOptions(TypedDict, total=False):
    """The options of `predict` that do not change the type of its result."""

    covariates: CovariateSource | None
    average: bool
    contrast: Mapping[str, str | Sequence[Literal]] | None
    level: ArrayLike
    target: Target
    start: State | None
    since: float | None
    seed: Seed
    set: Mapping[str, Literal] | None
    landmark: State | None
    elapsed: float | None
    solver: str
    runs: int | None
    draws: int | None
    precision: float | None
    until: float | None
    warm_up: float | None
    engine: str
    threads: int
    progress: bool | None
    bound: str


@overload
def predict(
    model: Model | System | HasModel,
    times: Quantity | ArrayLike,
    *,
    summary: Exactly[False] = False,
    **options: Unpack[PredictOptions],
) -> Estimate: ...
@overload
def predict(
    model: System, times: None = None, *, summary: Exactly[True], **options: Unpack[PredictOptions]
) -> pd.DataFrame: ...
def predict(
    model: Model | System | HasModel,
    times: Quantity | ArrayLike | None = None,
    *,
    covariates: CovariateSource | None = None,
    average: bool = False,
    contrast: Mapping[str, str | Sequence[Literal]] | None = None,
    level: ArrayLike = 0.95,
    target: Target = None,
    start: State | None = None,
    since: float | None = None,
    seed: Seed = None,
    set: Mapping[str, Literal] | None = None,
    landmark: State | None = None,
    elapsed: float | None = None,
    solver: str = "auto",
    runs: int | None = None,
    draws: int | None = None,
    precision: float | None = None,
    until: float | None = None,
    warm_up: float | None = None,
    engine: str = "auto",
    threads: int = 1,
    summary: bool = False,
    progress: bool | None = None,
    bound: str = "both",
) -> Estimate | pd.DataFrame:
    """Work out a quantity from a model or a system: exactly where that can be done, and otherwise by
    simulation.

    The interval combines the uncertainty of fitted parameters with any Monte Carlo error.

    Parameters
    ----------
    model : Model, System or Fit
        What to ask.
    times : Quantity or array_like
        What is asked. A list of times is short for `Survival`.
    covariates : mapping, DataFrame or path, optional
        A row for each individual to predict for.
    average : bool, default False
        Give the mean over the rows, which are taken as given.
    contrast : mapping, optional
        A covariate, variable or parameter and two values, as in ``{"arm": ["new", "old"]}``: the answer with
        the first, less the answer with the second. A simulation gives both the same random numbers.
    level, bound, target, start, since
        As for `Estimator.estimate`.
    seed : int or Generator, optional
        It fixes a simulated answer.
    set : mapping, optional
        Other values for parameters, variables or covariates.
    landmark : str, optional
        Answer for an individual who is in this state at the time `since`.
    elapsed : float, optional
        With `landmark`: how long it has been there. Variables then have their first values. Without it, the
        answer is an average over all who are in the state then.
    solver : {"auto", "exact", "simulation"}
        How to work the answer out.
    runs : int, optional
        How many individuals, or runs of a system, to simulate; with `draws`, in each draw.
    draws : int, optional
        Draw the uncertain parameters so many times. Without this, `parameters` are at their means.
    precision : float, optional
        The relative standard error at which to stop simulating. Without `runs`, it is 0.01 by default.
    until, warm_up : float, optional
        For a simulated long-run quantity: the length of each run, and the start of it that is left out. By
        default they are chosen from pilot runs.
    engine : {"auto", "compiled", "simpy"}
        What simulates a system.
    threads : int, default 1
        For the compiled engine. The answer does not depend on it.
    summary : bool, default False
        For a system, in place of a quantity: each resource's utilisation and mean wait, and each part's share
        of the failures and the downtime. The failed states are `target`, or else the last of the states.
    progress : bool, optional
        Whether long work reports on standard error; by default, in a terminal or a notebook.

    Returns
    -------
    Estimate, or DataFrame with `summary`
        The column `row` counts the covariates' rows from 1, unless they are averaged. The column `mc_se` is
        the Monte Carlo error alone.

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1), effects={"hot": np.log(2)})])
    >>> predict(model, [1], covariates={"hot": [0, 1]}).estimate.round(4)
    array([0.3679, 0.1353])
    """
    subject = checked_subject(model)
    effort = Effort(
        solver=solver,
        runs=runs,
        draws=draws,
        precision=precision,
        until=until,
        warm_up=warm_up,
        engine=engine,
        threads=threads,
    )
    levels, root = two_sided_levels(level, bound), checks.generator(seed).integers(2**63, size=2).tolist()
    settings, words = _settings(subject, set, contrast)
    if summary:
        if (
            any(given is not None for given in (times, contrast, start, since, landmark, elapsed))
            or len(levels) > 1
            or average
        ):
            raise SmpsimError(
                "summary= stands alone: it takes no quantity, contrast, average, start or landmark, and "
                "one level."
            )
        failed = (
            system_target(subject, target, needed=False)
            if isinstance(subject, System)
            else np.zeros(0, dtype=bool)
        )
        task = Task(SteadyState(), Question(np.zeros_like(failed)), levels, root, effort, Progress(progress))
        return summary_table(arms_for(subject, covariates, settings)[0], task, failed, bound)
    if times is None:
        raise SmpsimError("say what to predict: a list of times, or a quantity.")
    quantity = _with_states(as_quantity(times), subject)
    question = _question(subject, quantity, target, start, since, landmark, elapsed)
    rewards = [name] if isinstance(name := getattr(quantity, "reward", None), str) else []
    task = Task(quantity, question, levels, root, effort, Progress(progress), rewards)
    if (until is not None or warm_up is not None) and not task.is_long_run:
        raise SmpsimError(
            f"until= and warm_up= are for long-run quantities, and {quantity.name} is none. Leave them out."
        )
    arms = arms_for(subject, covariates, settings)
    cases, order = ([arms], [0]) if average else by_row(arms)
    if not average:
        task.directions = shared_directions([arm for case in cases for arm in case], question, task.times)
    answers = []
    for number, case in enumerate(cases, 1):
        task.progress.say(f"Working on row {number:,} of {len(cases):,}")
        answers.append(answer(case, task))
    intervals = joined([answers[place].intervals for place in order])
    if elapsed is not None and isinstance(subject, Model):
        unset = [
            name
            for t in subject.transitions
            for name in t.sets
            if name not in settings[0] and name not in arms[0].covariates
        ]
        add_note(
            intervals,
            bool(unset),
            f"the first value of {listing(dict.fromkeys(unset))} is used; give the value at the landmark "
            f"with set=",
        )
    context = {
        "target": target_names(getattr(subject, "absorbing", ()), target),
        "start": start,
        "states": tuple(subject.states),
        "steps": isinstance(subject, Model) and last_at_risk(subject) < np.inf,
        "solved_by": next((own.method for own in answers if own.method), ""),
        "runs": max(own.runs for own in answers),
        "row_labels": [] if average else row_labels(arms[0], settings[0]),
        "has_counts": isinstance(subject, System)
        and any("." in name and name not in subject.states for name in quantity.rows().get("state", ())),
    }
    estimate = as_estimate("prediction", intervals, levels, quantity, **context | words)
    at = {name: np.tile(values, len(order)) for name, values in estimate.at.items()}
    rows = {} if average else {"row": np.arange(1, len(order) + 1).repeat(row_count(quantity) * len(levels))}
    mc_se = np.concatenate([answers[place].mc_se for place in order]).repeat(len(levels))
    return with_bound(replace(estimate, at=rows | at, mc_se=mc_se), bound)


def checked_subject(model: object) -> Model | System:
    subject = getattr(model, "model", model)
    if not isinstance(subject, Model | System):
        raise SmpsimError(
            f"model must be a Model, a System or a Fit, not {subject!r}. read_model(file) loads one."
        )
    if isinstance(subject, Model) and subject.capacity:
        raise SmpsimError(
            "with a capacity the answer depends on who else is queueing, which the model does not say. Write "
            "it as a system, with a count or arrivals and a resource, or simulate it."
        )
    return subject


def _with_states(quantity: Quantity, model: Model | System) -> Quantity:
    check_named_reward(quantity, model)
    if isinstance(model, System):
        return with_default_states(quantity, model)
    return quantity.for_states(model.states, edges_of(model))


def _question(
    model: Model | System,
    quantity: Quantity,
    target: Target,
    start: State | None,
    since: float | None,
    landmark: State | None,
    elapsed: float | None,
) -> Question:
    states, since = states_in(model), check_since(quantity, since)
    if target is not None and not quantity.needs_target:
        raise SmpsimError(f"{quantity.name} has no target. Name its states with state=.")
    if isinstance(model, System):
        if start is not None or elapsed is not None:
            raise SmpsimError(
                "a system takes no start= or elapsed=, since its state does not say where each part is."
            )
        mask = system_target(model, target, needed=quantity.needs_target)
    else:
        mask = (
            target_mask(states, model.absorbing, target, needed=quantity.needs_target) & quantity.needs_target
        )
    first = None if start is None else state_code(states, start, "start state")
    absorbing = getattr(model, "absorbing", ())
    given = checked_landmark(states, absorbing, mask, landmark, since, elapsed, has_start=start is not None)
    if given is None:
        warn_if_start_is_meant_as_landmark(start, since)
        return Question(mask, first, since)
    if "t" not in quantity.rows() and not quantity.needs_target:
        raise SmpsimError("a long-run quantity takes no landmark=. Give start= to begin in another state.")
    return Question(mask, first, since, given.state, elapsed)


def listed_values(values: str | Iterable[Literal]) -> list[Literal]:
    """The values in a list, or in a text with commas between them."""
    if isinstance(values, str):
        return [part.strip() for part in values.split(",") if part.strip()]
    return list(values) if isinstance(values, Iterable) else [values]


def settable_name(model: Model | System, asked: str) -> str:
    """The parameter, variable or covariate that a name means, whatever its letter case."""
    if isinstance(model, System):
        return asked
    names = (*model.parameters, *model.variables, *(name.partition("[")[0] for name in model.covariates))
    return covariate_name(dict.fromkeys(names), asked)


def _settings(
    model: Model | System,
    given: Mapping[str, Literal] | None,
    contrast: Mapping[str, str | Sequence[Literal]] | None,
) -> tuple[list[dict[str, Literal]], dict[str, str]]:
    """The values of each arm, and the words for a contrast."""
    common = dict(checks.mapping("set", given, '{"arm": "new"}'))
    if contrast is None:
        return [common], {}
    if (
        not isinstance(contrast, Mapping)
        or len(contrast) != 1
        or len(values := listed_values(*contrast.values())) != 2
    ):
        raise SmpsimError(
            f'contrast must be one covariate and two of its values, as in contrast={{"arm": "new,old"}}, not '
            f"{contrast!r}."
        )
    name = settable_name(model, *contrast)
    if name in common:
        raise SmpsimError(f"{name} is in both set= and contrast=. Leave it out of one.")
    return [common | {name: value} for value in values], {
        "less": f"{name} = {values[1]}",
        "contrast": f"{name} = {values[0]}",
    }
