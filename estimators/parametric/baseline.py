"""The baseline hazards of a Cox fit, one for each stratum, and their sampling errors."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimators.core.clusters import Clusters
from estimators.parametric.cox import RiskSums
from estimators.parametric.design import Terms
from estimators.parametric.regression import Regression
from estimators.parametric.submodel import Submodel
from smpsim.distributions.cox import CoxBaseline
from smpsim.model.covariance import BaselineError
from smpsim.model.model import changed
from smpsim.model.transition import label
from smpsim.numerics.arrays import Floats, sums

_RUNS = 8  # of a stratum's steps, at whose ends the baseline's variance is the sandwich one
_LEAST_INFLATION = 0.1
_ENOUGH_CLUSTERS = 10  # in a stratum, for a sandwich variance of its own


def _inflation(at: RiskSums, clusters: Clusters) -> Floats:
    """For each step of the baseline, the factor on its model-based variance that clusters and weights need.

    A stratum's steps are cut into runs. The factor is constant in a run, and makes the variance of the
    cumulative hazard at the run's end the sum of the clusters' squared influences on it.
    """
    partial, stratum = at.partial, at.partial.stratum_of
    size, who = partial.strata.max() + 1, partial.table.individual
    steps = np.bincount(stratum, minlength=size)
    run = (np.arange(len(stratum)) - stratum.searchsorted(stratum)) * _RUNS // steps[stratum]
    keys, unit = np.unique(clusters.cluster[who] * size + partial.strata, return_inverse=True)
    has_enough = sums(keys % size, clusters.copies[keys // size], size) >= _ENOUGH_CLUSTERS
    factor, reached, factors = clusters.factor[who], np.zeros(size), np.ones((_RUNS, size))
    totals = np.zeros(len(keys))
    for number in range(_RUNS):
        inside = (run == number).astype(float)
        totals += sums(unit, at.baseline_influence(inside) * factor)
        wanted, modelled = sums(keys % size, totals**2, size), sums(stratum, at.squares[0] * inside, size)
        usable = has_enough & (modelled > 0)
        factors[number, usable] = np.maximum((wanted - reached)[usable] / modelled[usable], _LEAST_INFLATION)
        reached += factors[number] * modelled
    return np.asarray(factors[run, stratum])


def with_baselines(submodel: Submodel, regression: Regression, terms: Terms, at: RiskSums) -> Submodel:
    """The submodel, with the stand-in for a Cox transition replaced by a transition for each stratum.

    The stand-in has one step of 1 at the covariates' centre, so its step is the factor for the move to 0.
    """
    place = [(t.source, t.dest) for t in submodel.transitions].index(regression.ends)
    stand_in, partial = submodel.transitions[place], at.partial
    assert isinstance(stand_in.sojourn, CoxBaseline)
    variance = at.squares[0] / at.steps**2
    if regression.is_complex and regression.clusters is not None:
        variance *= _inflation(at, regression.clusters)
    means = at.means() * terms.scale[:, None] + terms.centre[:, None]
    names = [None] if regression.strata is None else [effect.name for effect in regression.design.strata[1]]
    lasts = np.zeros(len(names))
    np.maximum.at(lasts, partial.strata, partial.table.exit)
    bounds = partial.stratum_of.searchsorted(np.arange(len(names) + 1))
    centres, errors, transitions = dict(submodel.centres), dict(submodel.baselines), []
    centre = centres.pop(label(stand_in), None)
    for name, last, (low, high) in zip(names, lasts.tolist(), pairwise(bounds), strict=True):
        times, steps = partial.times[low:high], at.steps[low:high] * stand_in.sojourn.steps[0]
        if low == high:  # a stratum with no event has no hazard
            times, steps = np.array([last]), np.zeros(1)
        baseline = CoxBaseline(times=times, steps=steps, last=last)
        transitions.append(changed(stand_in, sojourn=baseline, stratum=name))
        if centre:
            centres[label(transitions[-1])] = centre
        if low < high:
            own_means = dict(zip(terms.names, means[:, low:high], strict=True))
            errors[label(transitions[-1])] = BaselineError(variance[low:high], own_means)
    return replace(
        submodel,
        transitions=[*submodel.transitions[:place], *transitions, *submodel.transitions[place + 1 :]],
        centres=centres,
        baselines=errors,
        proportionality={**submodel.proportionality, **regression.proportionality(at)},
    )
