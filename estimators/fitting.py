"""The function `fit`: from data to a model, by maximum likelihood."""

import sys
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from estimators.core.inputs import (
    ANY_SAMPLE,
    as_data,
    check_honoured,
    features_of,
    owners,
    warn_if_ages_unsaid,
    warn_left_out,
)
from estimators.core.sample import sample_of, start_counts
from estimators.fit_result import Fit
from estimators.parametric.exact_times import ExactTimes
from estimators.parametric.method import Parametric
from estimators.parametric.options import (
    ONLY_FOR_VISITS,
    Allowed,
    Effects,
    FamilyName,
    Options,
    PerTransition,
)
from estimators.parametric.submodel import Submodel, model_of
from estimators.parametric.visits.visit_times import VisitTimes
from smpsim.errors import NotComputable, SmpsimError, listing, unknown, warn
from smpsim.model.transition import label
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up, head_count
from smpsim.paths.visits import Visits

_FALSE_ALARMS = 0.01  # the chance of any warning of hazards that are in fact proportional
_FEW_FOR_SANDWICH = 30  # individuals


def fit(
    paths: object,
    *,
    dist: PerTransition[FamilyName] = "weibull",
    prob: bool = False,
    effects: PerTransition[Effects] = None,
    reference: Mapping[str, object] | None = None,
    clock: PerTransition[str] = "reset",
    accelerated: PerTransition[bool] = False,
    knots: int = 2,
    robust: bool = False,
    allow: Allowed = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a distribution, and the effects of covariates, to each transition.

    `dist`, `effects`, `clock` and `accelerated` may each be a mapping from transitions, as (from, to) or
    "from:to", in which "*" stands for the others. With no "*", the others' `dist` is "auto".

    Parameters
    ----------
    paths : Paths, Visits, DataFrame or path
        The data. A table or a file is read by `read_paths`.
    dist : str, class or mapping, default "weibull"
        exponential, weibull, gamma, lognormal, loglogistic or gompertz, or "auto" to choose among those by
        AIC; gengamma, spline or cox; or a class with `log_density` and `from_coordinates`.
    prob : bool, default False
        Choose the destination first and then the sojourn, instead of a race.
    effects : list of str or mapping, optional
        The covariates. Text or a Categorical is a category. Rows that lack one are left out, with a warning.
    reference : mapping, optional
        For a category, the value that the others are compared with; by default the commonest. Naming one
        makes a column of numbers a category.
    clock : {"reset", "forward"} or mapping
        Whether hazards depend on the time in the state, or on the time since the start.
    accelerated : bool or mapping, default False
        The effects stretch the times, and do not multiply the hazards.
    knots : int, default 2
        A spline's inner knots.
    robust : bool, default False
        Use the sandwich variance, summed within individuals.
    allow : str or list, optional
        For visits, the direct transitions, as in ``"1:2,2:3"`` or ``[(1, 2), (2, 3)]``.
    progress : bool, optional
        Whether a long fit to visits reports on standard error; by default, in a terminal or a notebook.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, simulate
    >>> model = Model([Transition("up", "down", Exponential(rate=2), effects={"hot": 0.7})])
    >>> paths = simulate(model, 20_000, seed=1, covariates={"hot": [0, 1] * 10_000}, engine="vector")
    >>> fit(paths, dist="exponential", effects=["hot"]).to_frame()["estimate"].round(1).tolist()
    [2.0, 0.7]
    """
    paths = as_data(paths)
    try:
        check_honoured("fit", Parametric.honours | ANY_SAMPLE, features_of(paths))
    except NotComputable as why:
        raise SmpsimError(f"{why}.") from None
    options = Options(
        paths.states,
        dist=dist,
        effects=effects,
        clock=clock,
        accelerated=accelerated,
        prob=prob,
        knots=knots,
        robust=robust,
    )
    if isinstance(paths, Visits):
        shown = (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress
        return _fit_visits(VisitTimes(paths, options, allow, reference, progress=shown))
    if allow is not None:
        raise SmpsimError(ONLY_FOR_VISITS)
    return _fit_paths(paths, options, reference)


def _fit_visits(data: VisitTimes) -> Fit:
    """Fit one likelihood for all transitions to states seen at visits."""
    submodel = data.submodel()
    if data.options.robust:
        _check_sandwich(int(data.panel.weight.sum()), [submodel])
    warn_left_out(data.design.notes)
    for doubt in data.doubts:
        warn(f"{doubt}.")
    tests = pd.DataFrame(
        {
            "test": "exponential sojourns",
            "of": "the model",
            "p_value": [] if data.p_value is None else [data.p_value],
        }
    )
    return Fit(data.model(submodel), submodel.aic, tuple(data.notes), tests, submodel.rows, data)


def _fit_paths(paths: Paths, options: Options, reference: Mapping[str, object] | None) -> Fit:
    """Fit each transition, or each state with `prob`, to exactly observed times."""
    sample = sample_of(paths, None, None, needs_target=False)
    data = ExactTimes(paths, options, reference)
    if data.unseen:
        raise unknown(
            "transition",
            data.unseen[0],
            [f"{paths.states[j]} -> {paths.states[k]}" for j, k in np.argwhere(data.counts)],
        )
    submodels = data.submodels(np.flatnonzero(np.bincount(paths.source)), tested=True)
    if options.robust:
        _check_sandwich(head_count(paths) if paths.resumes is None else owners(paths)[-1] + 1, submodels)
    warn_left_out(data.design.notes)
    if any(row["dist"] != "exponential" for submodel in submodels for row in submodel.rows):
        warn_if_ages_unsaid(paths)
    model = model_of(submodels, start_counts(sample), data.design.categories, float(follow_up(paths).max()))
    notes = [*data.notes(model), *(note for submodel in submodels for note in submodel.notes)]
    notes += [
        f"the parameters of {label(transition)} are at the covariates' means, since 0 is too far from the "
        "data"
        for transition in model.transitions
        if transition.centre
    ]
    rows = [row for submodel in submodels for row in submodel.rows]
    return Fit(
        model,
        sum(submodel.aic for submodel in submodels),
        tuple(notes),
        _proportionality(submodels),
        rows,
        data,
    )


def _check_sandwich(individuals: int, submodels: Sequence[Submodel]) -> None:
    """Refuse a sandwich variance from no more individuals than parameters, and warn if there are few."""
    if individuals <= (size := max(len(submodel.parameters) for submodel in submodels)):
        raise NotComputable(
            f"the sandwich needs more individuals than a transition's {size} parameters. Leave out "
            "robust=True."
        )
    if individuals < _FEW_FOR_SANDWICH:
        warn(f"the sandwich variance is too small with as few as {individuals} individuals.")


def _proportionality(submodels: Sequence[Submodel]) -> pd.DataFrame:
    """The table of tests of proportional hazards. Warns of any that fail at 1% after
    Bonferroni's correction."""
    tests = {
        f"{name} on {label(submodel.transitions[0])}": p
        for submodel in submodels
        for name, p in submodel.proportionality.items()
    }
    if failing := [f"{name} (p = {p:.1g})" for name, p in tests.items() if p < _FALSE_ALARMS / len(tests)]:
        warn(
            f"hazards are not proportional: the Schoenfeld residuals show a trend for {listing(failing)}. "
            "Such a ratio is an average over time. Try accelerated time (accelerated=True), or estimate "
            "each group apart."
        )
    return pd.DataFrame({"test": "proportional hazards", "of": list(tests), "p_value": list(tests.values())})
