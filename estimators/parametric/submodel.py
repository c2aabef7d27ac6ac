"""Turns the maximum of a likelihood into transitions with standard errors, and joins them into a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.core.clusters import FEW_CLUSTERS, Clusters, is_complex
from estimators.likelihood.maximum import Maximum
from estimators.parametric.small_sample import SmallSample
from smpsim.distributions.parameters import family_name, parameters_of
from smpsim.errors import NotComputable
from smpsim.model.covariance import BaselineError, Covariance, CovarianceBlock
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, Transition, changed
from smpsim.model.parameter import Parameter
from smpsim.model.transition import label
from smpsim.model.uncertainty import recentred, unbounded
from smpsim.model.variables import Value
from smpsim.numerics.arrays import Bools, Floats, Ints, sums
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits

FRAILTY_ROW = "frailty variance"
_FAR = 30.0  # a log ratio: with the covariates' 0 this far from the data, the sojourn stays at their centre
_STEP = 1e-4  # in standard errors


@dataclass(frozen=True)
class Submodel:
    """Transitions that were fitted together. The covariance of their `parameters` is `root` times its
    transpose.
    """

    transitions: Sequence[Transition]
    centres: Mapping[str, Mapping[str, float]]
    parameters: Sequence[Parameter]
    root: Floats
    rows: Sequence[dict[str, Any]]  # of the fit's table
    maximum: Maximum
    reported: Floats  # the same as `influence` or `root`.T, with a column for each of `rows`
    influence: Floats | None = None  # individuals by parameters, for the sandwich
    baselines: Mapping[str, BaselineError] = field(default_factory=dict)
    notes: Sequence[str] = ()
    proportionality: Mapping[str, float] = field(default_factory=dict)  # p-values, by term and transition
    variables: Mapping[str, Value] = field(default_factory=dict)  # the frailty, if there is one
    frailty_p_value: float | None = None
    frailties: Floats | None = None  # each path's mean frailty, given its group's data
    small_sample: SmallSample | None = None  # for likelihood-ratio limits

    @property
    def aic(self) -> float:
        return self.maximum.aic


def _reported(transition: Transition) -> dict[str, float]:
    """A transition's parameters on their natural scales, by their names in the fit's table."""
    own = parameters_of(transition.sojourn) | (
        {} if transition.prob is None else {"prob": float(transition.prob)}
    )
    effects = {f"{term} (effect)" if term in own else term: x for term, x in transition.effects.items()}
    if transition.stratum:
        own = {f"{name} in {transition.stratum}": value for name, value in own.items()}
    return own | effects


def _table(
    transitions: Sequence[Transition], further: Mapping[str, float]
) -> dict[tuple[str, str, str], float]:
    """The reported parameters by source, destination and name. Effects follow all the strata's own."""
    by_ends: dict[tuple[str, str], dict[str, float]] = {}
    for transition in transitions:
        values = by_ends.setdefault((transition.source, transition.dest), {})
        for name, value in _reported(transition).items():
            values.pop(name, None)
            values[name] = value
    return {
        (*ends, name): value
        for ends, values in by_ends.items()
        for name, value in ({**values, **further} or {"": np.nan}).items()  # a Cox baseline alone has a row
    }


def submodel_at(
    maximum: Maximum,
    build: Callable[[Floats], list[Transition]],
    events: Sequence[float],
    sandwich: Floats | None = None,
    frailty: str | None = None,
) -> Submodel:
    """The transitions at a maximum, with standard errors by the delta method.

    `build` makes the transitions at given coordinates. A parameter's slopes s along the columns of
    `maximum.root` are found by central differences. Its standard error is |s|, or |M s| if `sandwich` gives
    the matrix M from `sandwich_root`. With `frailty`, the name of that variable, the last coordinate is the
    logarithm of its variance.
    """
    centred = build(maximum.z)
    near = [
        abs(sum(transition.effects[term] * at for term, at in transition.centre.items())) < _FAR
        and recentred(transition, {}) is not None
        for transition in centred
    ]

    def shown(transitions: list[Transition]) -> list[Transition]:
        """The transitions with their distributions given at covariates of 0, where that is near enough."""
        return [
            (move and recentred(transition, {})) or transition
            for transition, move in zip(transitions, near, strict=True)
        ]

    def parameters(z: Floats) -> tuple[dict[Parameter, float], dict[tuple[str, str, str], float]]:
        """All parameters at z: on the covariance's scales, and as the table reports them."""
        built = build(z)
        held = {name: value for transition in built for name, value in unbounded(transition).items()}
        if frailty is None:
            return held, _table(shown(built), {})
        variance = float(np.exp(z[-1]))
        return held | {Parameter.variance(frailty): variance}, _table(shown(built), {FRAILTY_ROW: variance})

    def numbers(z: Floats) -> Floats:
        return np.array([value for values in parameters(z) for value in values.values()])

    names, table = parameters(maximum.z)
    slopes = np.zeros((len(names) + len(table), maximum.root.shape[1]))
    for column, axis in zip(slopes.T, maximum.root.T, strict=True):
        column[:] = (numbers(maximum.z + _STEP * axis) - numbers(maximum.z - _STEP * axis)) / (2 * _STEP)
    influence = None if sandwich is None else sandwich @ slopes.T
    reported = (slopes.T if influence is None else influence)[:, len(names) :]
    errors = np.linalg.norm(reported, axis=0).tolist()
    about = {
        (transition.source, transition.dest): (family_name(transition.sojourn), round(count))
        for transition, count in zip(centred, events, strict=True)
    }
    rows = [
        {"from": source, "to": dest, "dist": about[source, dest][0], "parameter": name, "estimate": value}
        | {"se": se if name else np.nan, "events": about[source, dest][1]}
        | {"loglik": maximum.log_likelihood, "aic": maximum.aic}
        for ((source, dest, name), value), se in zip(table.items(), errors, strict=True)
    ]
    centres = {label(transition): dict(transition.centre) for transition in centred if transition.centre}
    return Submodel(
        shown(centred),
        centres,
        list(names),
        slopes[: len(names)],
        rows,
        maximum,
        reported,
        None if influence is None else influence[:, : len(names)],
    )


def reported_covariance(submodels: Sequence[Submodel]) -> Floats:
    """The covariance of the estimates in the submodels' rows. It is NaN where a row has no standard error."""
    from scipy.linalg import block_diag

    if all(submodel.influence is None for submodel in submodels):
        matrix = block_diag(*(submodel.reported.T @ submodel.reported for submodel in submodels))
    else:
        influence = np.hstack([submodel.reported for submodel in submodels])
        matrix = influence.T @ influence
    lacking = np.isnan([row["se"] for submodel in submodels for row in submodel.rows])
    return np.asarray(np.where(lacking | lacking[:, None], np.nan, matrix))


def model_of(
    submodels: Sequence[Submodel],
    starts: Mapping[str, float],
    categories: Mapping[str, Sequence[str]],
    follow_up: float,
    terms: Mapping[str, str] | None = None,
    start_influence: Floats | None = None,
) -> Model:
    """Join submodels into a model with its covariance.

    `starts` is the number of individuals who start in each state. The logarithm of such a count n has the
    variance 1 / n, unless `start_influence` gives each cluster's influence on it. `terms` has the expressions
    of the effects and strata that need one.
    """
    of_starts = [str(Parameter.start(state)) for state in starts] if len(starts) > 1 else []
    if all(submodel.influence is None for submodel in submodels):
        blocks = [
            CovarianceBlock(list(map(str, submodel.parameters)), submodel.root @ submodel.root.T)
            for submodel in submodels
            if submodel.parameters
        ]
    else:  # one individual's transitions are not independent under the sandwich
        columns = [submodel.influence for submodel in submodels if submodel.influence is not None]
        names = [str(parameter) for submodel in submodels for parameter in submodel.parameters]
        if of_starts and start_influence is not None:
            columns, names, of_starts = [*columns, start_influence], names + of_starts, []
        influence = np.hstack(columns)
        blocks = [CovarianceBlock(names, influence.T @ influence)] if names else []
    if of_starts:
        blocks.append(CovarianceBlock(of_starts, np.diag([1 / count for count in starts.values()])))
    covariance = Covariance(
        blocks=tuple(blocks),
        centres={name: centre for submodel in submodels for name, centre in submodel.centres.items()},
        baselines={name: error for submodel in submodels for name, error in submodel.baselines.items()},
        follow_up=follow_up,
    )
    shares = {state: count / sum(starts.values()) for state, count in starts.items()}
    transitions = [transition for submodel in submodels for transition in submodel.transitions]
    used = {term for transition in transitions for term in (*transition.effects, transition.stratum)}
    model = Model(
        transitions,
        categories=categories,
        covariance=covariance,
        variables={name: value for submodel in submodels for name, value in submodel.variables.items()},
        terms={name: text for name, text in (terms or {}).items() if name in used},
    )
    return changed(
        model, start=FrozenMap(shares)
    )  # some may start in a target, whose ways out were not fitted


def influence_on_starts(clusters: Clusters, initial: Ints, seen: Bools, weight: Floats) -> Floats:
    """Each cluster's influence on ln(n_j / n), for each state j in which some paths are `seen` to start.

    A path that starts in i has the influence 1{i = j} / n_j - 1 / n, where n_j is the `weight` of the starts.
    """
    paths, counts = np.flatnonzero(seen), sums(initial, weight * seen)
    states = np.flatnonzero(counts)
    return clusters.scaled_totals(paths, (initial[paths, None] == states) / counts[states] - 1 / counts.sum())


def sandwich_doubts(
    clusters: Clusters | None, submodels: Sequence[Submodel], data: Paths | Visits
) -> list[str]:
    """Refuse a sandwich variance from no more units than parameters, and return a doubt if they are few."""
    if clusters is None:
        return []
    units, noun = int(clusters.number()), "individuals" if data.clusters is None else "clusters"
    if units <= (size := max(1, *(submodel.maximum.size for submodel in submodels))):
        cure = "Fit fewer parameters, or get more data" if is_complex(data) else "Leave out robust=True"
        raise NotComputable(
            f"the sandwich needs more {noun} than a transition's {size} parameters, and there "
            f"{'is' if units == 1 else 'are'} {units}. {cure}."
        )
    return (
        [f"the sandwich variance is too small with as few as {units} {noun}"] if units < FEW_CLUSTERS else []
    )
