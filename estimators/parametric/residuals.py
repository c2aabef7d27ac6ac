"""Residuals of a fit to exact times.

A row's martingale residual M is its event less its fitted cumulative hazard, and its deviance residual is
sign(M) √(-2 (M + event × ln(event - M))). An event's Schoenfeld residual is its x less the mean of x over
the risk set, weighted by the fitted hazard ratios.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from estimators.parametric.cox import RiskSums
from estimators.parametric.exact_times import ExactTimes, one_for_each_pair
from estimators.parametric.regression import Regression
from smpsim.distributions.cox import CoxBaseline
from smpsim.errors import SmpsimError, unknown
from smpsim.model.covariates import log_ratios
from smpsim.model.model import Model, Transition
from smpsim.numerics.arrays import Floats
from smpsim.paths.sojourns import own_ids

KINDS = ("martingale", "deviance", "schoenfeld")


def strata_fitted(model: Model, regression: Regression) -> list[Transition]:
    """The regression's fitted transition for each stratum, or its only one."""
    return [t for t in model.transitions if (t.source, t.dest) == regression.ends]


def fitted_ratios(regression: Regression, transition: Transition) -> Floats:
    """Each row's hazard ratio or time ratio."""
    terms = regression.terms
    if not transition.effects:
        return np.ones(len(regression.table))
    x = terms.scaled * terms.scale + terms.centre
    return np.asarray(np.exp(log_ratios(transition, dict(zip(terms.names, x.T, strict=True)))))


def cumulative_hazards(transition: Transition, ratios: Floats, times: Floats) -> Floats:
    """H(t) for rows with these ratios, which is 0 at time 0."""
    hazard = transition.sojourn.cumulative_hazard
    with np.errstate(divide="ignore"):
        return np.where(
            times > 0, hazard(times / ratios) if transition.accelerated else ratios * hazard(times), 0
        )


def _risk_sums(regression: Regression, transition: Transition) -> RiskSums:
    effects = np.array(list(transition.effects.values())) * regression.terms.scale
    return RiskSums(regression.partial_likelihood(regression.terms), effects)


def _martingale(regression: Regression, fitted: Sequence[Transition], frailties: Floats | None) -> Floats:
    table = regression.table
    residuals = np.asarray(table.dest == regression.dest, dtype=np.float64)
    if isinstance(fitted[0].sojourn, CoxBaseline):
        at = _risk_sums(regression, fitted[0])
        residuals[at.partial.order] = at.martingale_residuals()
        return residuals
    exit_ = np.where((table.exit == 0) & (residuals > 0), regression.resolution, table.exit)
    frailty = np.ones(len(table)) if frailties is None else frailties[table.individual]
    for stratum, transition in enumerate(fitted):
        rows = slice(None) if regression.strata is None else regression.strata == stratum
        ratios = fitted_ratios(regression, transition)[rows]
        after, before = (
            cumulative_hazards(transition, ratios, times[rows]) for times in (exit_, table.entered)
        )
        residuals[rows] -= frailty[rows] * (after - before)
    return residuals


def _schoenfeld(regression: Regression, transition: Transition, ids: pd.DataFrame) -> pd.DataFrame:
    if transition.accelerated or transition.hazard_ratio is not None:
        raise SmpsimError(
            "Schoenfeld residuals are for proportional hazards, which accelerated time and a frailty do not "
            'give. Ask for "martingale" or "deviance".'
        )
    at, terms = _risk_sums(regression, transition), regression.terms
    rows = at.partial.order[at.partial.ended]
    values = pd.DataFrame((at.schoenfeld_residuals() * terms.scale[:, None]).T, columns=list(terms.names))
    events = ids.iloc[rows].reset_index(drop=True).assign(time=regression.table.exit[rows])
    return pd.concat([events, values.rename(columns={name: f"{name} (effect)" for name in events})], axis=1)


def residual_table(data: ExactTimes, model: Model, kind: str, frailties: Floats | None) -> pd.DataFrame:
    """The residuals of every transition, as `Fit.residuals` describes them."""
    if kind not in KINDS:
        raise unknown("kind of residual", kind, KINDS)
    tables, states = [], data.paths.states
    for transition in one_for_each_pair(model):
        regression = data.regression(states.index(transition.source), states.index(transition.dest))
        table = regression.table
        if transition.prob not in (None, 1) or table.under_way is not None:
            raise SmpsimError(
                "residuals need each transition's own hazard from the beginning of each sojourn, which a fit "
                "with prob=True or in_service=True does not have."
            )
        ids = pd.DataFrame(
            {"id": own_ids(data.paths)[table.individual], "from": transition.source, "to": transition.dest}
        )
        if kind == "schoenfeld":
            tables += [_schoenfeld(regression, transition, ids)] if transition.effects else []
            continue
        event = (table.dest == regression.dest).astype(int)
        values = _martingale(regression, strata_fitted(model, regression), frailties)
        if kind == "deviance":
            values = np.sign(values) * np.sqrt(
                np.maximum(-2 * (values + special.xlogy(event, event - values)), 0)
            )
        tables.append(ids.assign(start=table.entered, stop=table.exit, event=event, residual=values))
    if not tables:
        raise SmpsimError("Schoenfeld residuals belong to effects, and this fit has none. Give effects=.")
    return pd.concat(tables, ignore_index=True)
