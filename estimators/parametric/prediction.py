"""Any quantity from a fitted model, for given covariates, with its interval."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.core.estimate import Estimate, as_estimate
from estimators.core.intervals import normal_quantile
from estimators.parametric.cox_range import withhold_unknown
from estimators.parametric.delta import Answers, DeltaSolver, Spread
from estimators.parametric.model_answers import Conditions, answers_for
from estimators.parametric.options import names_in
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError, listing
from smpsim.files.covariates import as_covariates
from smpsim.files.tables.covariate_table import read_covariates
from smpsim.model.covariates import Covariates, Profiles, distinct_rows, term_table
from smpsim.model.model import Model, edges_of
from smpsim.model.states import State, Target, target_mask, target_names
from smpsim.model.uncertainty import held_fixed, last_at_risk
from smpsim.numerics.arrays import Floats, Seed
from smpsim.paths.groups import covariate_name
from smpsim.paths.sojourns import COLUMNS
from smpsim.quantities import Intervals, Quantity
from smpsim.quantities.base import check_since, row_count
from smpsim.quantities.intervals import add_note, joined, not_computed
from smpsim.quantities.survival import as_quantity

NO_COVARIATES = Profiles(np.zeros((1, 0)), np.ones(1))


def predict(
    model: Model,
    times: Quantity | ArrayLike,
    *,
    covariates: Any = None,
    average: bool = False,
    contrast: Mapping[str, Any] | None = None,
    level: ArrayLike = 0.95,
    target: Target = None,
    start: State | None = None,
    since: float | None = None,
    seed: Seed = None,
) -> Estimate:
    """Work out a quantity from a model, with an interval from the model's covariance.

    Parameters
    ----------
    model : Model or Fit
        One with no covariance gives no interval.
    times : Quantity or array_like
        What is asked. A list of times is short for `Survival`.
    covariates : mapping, DataFrame or path, optional
        A row for each individual to predict for.
    average : bool, default False
        Give the mean over the rows, which are taken as given.
    contrast : mapping, optional
        A covariate and two values, as in ``{"arm": ["new", "old"]}``: the answer with the first, less the
        answer with the second.
    level, target, start, since
        As for `Estimator.estimate`.
    seed : int or Generator, optional
        It matters only to a model that must be simulated: one with both kinds of clock.

    Returns
    -------
    Estimate
        Its column `row` counts the covariates' rows from 1, unless they are averaged.

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1), effects={"hot": np.log(2)})])
    >>> predict(model, [1], covariates={"hot": [0, 1]}).estimate.round(4)
    array([0.3679, 0.1353])
    """
    model = getattr(model, "model", model)
    if not isinstance(model, Model):
        raise SmpsimError(f"model must be a Model or a Fit, not {model!r}. read_model(file) loads one.")
    if model.capacity:
        raise SmpsimError(
            "queueing makes individuals dependent, so one cannot be predicted alone. Simulate the model."
        )
    quantity = as_quantity(times).for_states(model.states, edges_of(model))
    if target is not None and not quantity.needs_target:
        raise SmpsimError(f"{quantity.name} has no target. Name its states with state=.")
    mask = (
        target_mask(model.states, model.absorbing, target, needed=quantity.needs_target)
        & quantity.needs_target
    )
    conditions = Conditions(mask, start, check_since(quantity, since), quantity.rows().get("t"))
    levels, rng = checks.fractions("level", level), checks.generator(seed)
    sides, less = _sides(model, covariates, contrast)
    if average:
        cases, order = (
            [[distinct_rows(model, side) if model.covariates else NO_COVARIATES for side in sides]],
            [0],
        )
    else:  # rows that are alike are worked out once
        rows, places = np.unique(
            np.hstack([term_table(model, side) for side in sides]), axis=0, return_inverse=True
        )
        cases = [[Profiles(part[None], np.ones(1)) for part in np.split(row, len(sides))] for row in rows]
        order = places.ravel().tolist()
    answered = [intervals_for(model, groups, quantity, conditions, levels, rng) for groups in cases]
    context = {
        "target": target_names(model.absorbing, target),
        "start": start,
        "steps": last_at_risk(model) < np.inf,
    }
    estimate = as_estimate(
        "prediction", joined([answered[place] for place in order]), levels, quantity, **context | less
    )
    at = {name: np.tile(values, len(order)) for name, values in estimate.at.items()}
    numbers = (
        {} if average else {"row": np.arange(1, len(order) + 1).repeat(row_count(quantity) * len(levels))}
    )
    return replace(estimate, at=numbers | at)


def _sides(
    model: Model, source: Any, contrast: Mapping[str, Any] | None
) -> tuple[list[Covariates], dict[str, str]]:
    """The covariates as given, or with each value of the contrast; and the words for a contrast."""
    if contrast is None:
        return [as_covariates(model, _without_ids(model, source, None))], {}
    if (
        not isinstance(contrast, Mapping)
        or len(contrast) != 1
        or len(values := names_in(*contrast.values())) != 2
    ):
        raise SmpsimError(
            "contrast must be one covariate and two of its values "
            f'(contrast={{"COLUMN": ["A", "B"]}}), not {contrast!r}.'
        )
    [asked] = contrast
    name = covariate_name(
        dict.fromkeys((*model.covariates, *(one.partition("[")[0] for one in model.covariates))), asked
    )
    others = _without_ids(model, source, name) or {}
    values = [
        {"true": 1, "false": 0}.get(str(one).lower(), one) if name not in model.categories else one
        for one in values
    ]
    sides = [as_covariates(model, others | {name: value}) for value in values]
    return sides, {"less": f"{name} = {values[1]}", "contrast": f"{name} = {values[0]}"}


def _without_ids(model: Model, source: Any, contrasted: str | None) -> dict[str, Any] | None:
    """Rows are known by their numbers, and a table of paths can serve: its own columns are not needed."""
    if source is None:
        return None
    if not hasattr(source, "items"):
        source = read_covariates(
            source, [one for one in model.covariates if one != contrasted], categories=model.categories
        )
    columns = {str(name): np.array(values, ndmin=1) for name, values in source.items()}
    if "id" in columns and len(set(columns["id"].tolist())) < len(columns["id"]):
        raise SmpsimError(
            "the covariates' id column repeats, so some individuals would count twice. Give each one row."
        )
    return {f"({name})" if name in COLUMNS else name: values for name, values in columns.items()}


def intervals_for(
    model: Model,
    groups: Sequence[Profiles],
    quantity: Quantity,
    conditions: Conditions,
    levels: Floats,
    rng: np.random.Generator,
) -> Intervals:
    """For one group of individuals, or for the first of two less the second."""
    in_steps = last_at_risk(model) < np.inf
    try:
        if in_steps and conditions.times is None and (len(groups) > 1 or "p" not in quantity.rows()):
            raise NotComputable(
                "a Cox model says nothing past the last time at risk: ask for a quantity up to a time, "
                "such as restricted-mean"
            )
        answers = answers_for(model, groups, conditions, rng)
        follow_up = (model.covariance and model.covariance.follow_up) or np.inf
        if len(answers) == 1 and model.covariance:
            solver = DeltaSolver(
                answers[0], conditions.target, conditions.since, follow_up, levels, in_steps=in_steps
            )
            intervals = quantity.evaluate(solver, model.states)
        else:
            intervals = _plain(model, answers, quantity, levels)
            add_note(intervals, quantity.rows().get("t", 0) > follow_up, "t is past all follow-up")
    except NotComputable as why:
        return not_computed(row_count(quantity), len(levels), str(why))
    if fixed := held_fixed(model):
        add_note(
            intervals,
            ~np.isnan(intervals.se),
            f"the interval takes as known what has no variance in the model: {listing(fixed)}",
        )
    for who in groups if in_steps and conditions.times is not None else ():
        withhold_unknown(intervals, model, who, conditions)
    return intervals


def _plain(model: Model, answers: Sequence[Answers], quantity: Quantity, levels: Floats) -> Intervals:
    """On the plain scale, which suits a difference.

    The two sides share their parameters, and so their slopes.
    """
    spread, *others = (one.spread(lambda solver: quantity.evaluate(solver, model.states)) for one in answers)
    with np.errstate(invalid="ignore"):
        for other in others:
            spread = Spread(
                spread.estimate - other.estimate, spread.slopes - other.slopes, spread.noise + other.noise
            )
        se = spread.se if model.covariance else np.full(len(spread.estimate), np.nan)
        half, centre = se[:, None] * normal_quantile(levels), spread.estimate[:, None]
        intervals = Intervals(spread.estimate, centre - half, centre + half, se)
    add_note(
        intervals,
        np.isnan(se),
        "an answer is infinite"
        if model.covariance
        else "the model has no covariance, so there is no interval",
    )
    return intervals
