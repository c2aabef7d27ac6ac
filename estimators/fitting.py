"""The function `fit`: from data to a model, by maximum likelihood."""

import sys
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from estimators.core.clusters import Clusters
from estimators.core.inputs import (
    ANY_SAMPLE,
    as_data,
    check_honoured,
    features_of,
    warn_if_ages_unsaid,
    warn_left_out,
)
from estimators.core.sample import sample_of, start_counts
from estimators.fit_result import Fit
from estimators.parametric.design import columns_of
from estimators.parametric.exact_times import ExactTimes, one_for_each_pair
from estimators.parametric.method import Parametric
from estimators.parametric.options import (
    ONLY_FOR_VISITS,
    Allowed,
    CommonEffects,
    Effects,
    FamilyName,
    Options,
    PerTransition,
)
from estimators.parametric.submodel import Submodel, reported_covariance, sandwich_doubts
from estimators.parametric.visits.visit_times import VisitTimes
from smpsim.errors import NotComputable, SmpsimError, listing, unknown, warn
from smpsim.model.model import Model
from smpsim.model.transition import label
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits

_FALSE_ALARMS = 0.01  # the chance of any warning of hazards that are in fact proportional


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
    strata: Effects = None,
    common_effect: CommonEffects = None,
    frailty: str | None = None,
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
    effects : str, list of str or mapping, optional
        The covariates, or terms as in R: ``"treated * age + log(dose) + ns(weight, 3)"``. Text or a
        Categorical is a category. Rows that lack a covariate are left out, with a warning.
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
        Use the sandwich variance, summed within individuals. Data with clusters or weights always get it.
    allow : str or list, optional
        For visits, the direct transitions, as in ``"1:2,2:3"`` or ``[(1, 2), (2, 3)]``.
    progress : bool, optional
        Whether a long fit to visits reports on standard error; by default, in a terminal or a notebook.
    strata : str or list of str, optional
        Columns whose values each have their own baseline hazard. The effects are common to the strata.
    common_effect : mapping or list of str, optional
        Terms that have one coefficient for several transitions: ``{"age": "1:3,2:3"}`` or
        ``["age=1:3,2:3"]``. A term alone, as in ``"age"``, is common to all.
    frailty : str, optional
        The column whose values share a gamma frailty with mean 1, which multiplies all their hazards; or
        "id", for a frailty of each individual's own. It needs parametric distributions.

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
        columns=columns_of(paths),
        strata=strata,
        common_effect=common_effect,
        frailty=frailty,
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
    warn_left_out(data.design.notes)
    for doubt in data.doubts + sandwich_doubts(data.clusters, [submodel], data.visits):
        warn(f"{doubt}.")
    tests = pd.DataFrame(
        {
            "test": "exponential sojourns",
            "of": "the model",
            "p_value": [] if data.p_value is None else [data.p_value],
        }
    )
    notes = data.notes + _variance_notes(data.visits, data.clusters)
    return _result(data.model(submodel), [submodel], notes, tests, data)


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
    for doubt in sandwich_doubts(data.clusters, submodels, paths):
        warn(f"{doubt}.")
    warn_left_out(data.design.notes)
    if any(row["dist"] != "exponential" for submodel in submodels for row in submodel.rows):
        warn_if_ages_unsaid(paths)
    model = data.model(submodels, start_counts(sample))
    notes = [*data.notes(model), *(note for submodel in submodels for note in submodel.notes)]
    notes += [
        f"the parameters of {label(transition)} are at the covariates' means, since 0 is too far from the "
        "data"
        for transition in one_for_each_pair(model)
        if transition.centre
    ]
    notes += _variance_notes(paths, data.clusters)
    tests = _proportionality(submodels)
    if data.groups is not None:
        frailty_notes, p_value = _about_frailty(data, submodels[0])
        notes += frailty_notes
        if p_value is not None:
            own = pd.DataFrame({"test": ["no frailty"], "of": "the model", "p_value": p_value})
            tests = own if tests.empty else pd.concat([tests, own], ignore_index=True)
    return _result(model, submodels, notes, tests, data)


def _result(
    model: Model,
    submodels: Sequence[Submodel],
    notes: Sequence[str],
    tests: pd.DataFrame,
    data: ExactTimes | VisitTimes,
) -> Fit:
    """The fit, with its rows in the order of the model's transitions."""
    rows = [row for submodel in submodels for row in submodel.rows]
    places = {(t.source, t.dest): place for place, t in enumerate(model.transitions)}
    order = sorted(range(len(rows)), key=lambda row: places[rows[row]["from"], rows[row]["to"]])
    if data.options.knots != 2 and not any(row["dist"] in ("spline", "cox") for row in rows):
        notes = [*notes, 'knots= changed nothing, as no transition has dist="spline"']
    return Fit(
        model,
        sum(submodel.aic for submodel in submodels),
        tuple(notes),
        tests,
        [rows[row] for row in order],
        data,
        _size=sum(submodel.maximum.size for submodel in submodels),
        _covariance=reported_covariance(submodels)[np.ix_(order, order)],
        _frailties=submodels[0].frailties,
        _small_samples={
            (submodel.rows[0]["from"], submodel.rows[0]["to"]): submodel.small_sample
            for submodel in submodels
            if submodel.small_sample is not None
        },
    )


def _variance_notes(data: Paths | Visits, clusters: Clusters | None) -> list[str]:
    """Notes on what clusters and weights did to the fit."""
    notes = []
    if clusters is not None and data.clusters is not None:
        notes.append(f"the standard errors are the sandwich ones, from {clusters.number():,.0f} clusters")
    if data.weights is not None:
        notes.append(
            "the weights are scaled to a mean of 1 and the standard errors are the sandwich ones; the "
            "weighted log likelihood and its AIC are only a guide"
        )
    return notes


def _about_frailty(data: ExactTimes, submodel: Submodel) -> tuple[list[str], float | None]:
    """Notes on the frailty, and the p-value of the likelihood-ratio test against none, if that is valid."""
    groups = data.groups
    assert groups is not None
    if not submodel.variables:
        warn(
            "the frailty's variance is estimated at 0, so the fit and its standard errors are those with no "
            "frailty, and the model has none."
        )
        return [], 1.0
    whose = "each individual has its own" if groups.column == "id" else f"each {groups.column} shares one"
    notes = [
        f"{whose} of {groups.mass.sum():,.0f} frailties, and a ratio compares those with the same frailty"
    ]
    if len(groups.mass) == len(data.paths.dest) and (groups.within == 1).all():
        warn(
            "no two sojourns share a frailty, so its variance rests on the assumed shape of the hazard "
            "alone. "
            "Give frailty= a column that groups individuals, or check the result with another dist=."
        )
    if data.paths.weights is not None or (data.paths.clusters is not None and not groups.is_clusters):
        return notes, None
    p_value = submodel.frailty_p_value
    return [*notes, f"likelihood-ratio test against no frailty: p = {p_value:.2g}"], p_value


def _proportionality(submodels: Sequence[Submodel]) -> pd.DataFrame:
    """The table of tests of proportional hazards. Warns of any that fail at 1% after
    Bonferroni's correction."""
    tests = {name: p for submodel in submodels for name, p in submodel.proportionality.items()}
    if failing := [f"{name} (p = {p:.1g})" for name, p in tests.items() if p < _FALSE_ALARMS / len(tests)]:
        warn(
            f"hazards are not proportional: the Schoenfeld residuals show a trend for {listing(failing)}. "
            "Such a ratio is an average over time. Try accelerated time (accelerated=True), or a baseline "
            "for each group (strata=)."
        )
    return pd.DataFrame({"test": "proportional hazards", "of": list(tests), "p_value": list(tests.values())})
