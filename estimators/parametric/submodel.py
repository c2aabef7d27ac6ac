"""Turns the maximum of a likelihood into transitions with standard errors, and joins them into a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.likelihood.maximum import Maximum
from smpsim.distributions.parameters import family_name, parameters_of
from smpsim.model.covariance import BaselineError, Covariance, CovarianceBlock
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, Transition, changed
from smpsim.model.parameter import Parameter
from smpsim.model.transition import label
from smpsim.model.uncertainty import recentred, unbounded
from smpsim.numerics.arrays import Floats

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
    aic: float
    influence: Floats | None = None  # individuals by parameters, for the sandwich
    baseline: BaselineError | None = None
    notes: Sequence[str] = ()
    proportionality: Mapping[str, float] = field(
        default_factory=dict
    )  # p-values against proportional hazards


def _reported(transition: Transition) -> dict[str, float]:
    """A transition's parameters on their natural scales, by their names in the fit's table."""
    own = parameters_of(transition.sojourn) | (
        {} if transition.prob is None else {"prob": float(transition.prob)}
    )
    return own | {
        f"{term} (effect)" if term in own else term: effect for term, effect in transition.effects.items()
    }


def submodel_at(
    maximum: Maximum,
    build: Callable[[Floats], list[Transition]],
    events: Sequence[float],
    sandwich: Floats | None = None,
) -> Submodel:
    """The transitions at a maximum, with standard errors by the delta method.

    `build` makes the transitions at given coordinates. A parameter's slopes s along the columns of
    `maximum.root` are found by central differences. Its standard error is |s|, or |M s| if `sandwich` gives
    the matrix M from `sandwich_root`.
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

    def numbers(z: Floats) -> Floats:
        """All parameters at z: first on the covariance's scales, and then as the table reports them."""
        built = build(z)
        named: list[Mapping[Any, float]] = [*map(unbounded, built), *map(_reported, shown(built))]
        return np.array([value for values in named for value in values.values()])

    names, transitions = [name for transition in centred for name in unbounded(transition)], shown(centred)
    slopes = np.zeros(
        (len(names) + sum(len(_reported(transition)) for transition in transitions), maximum.root.shape[1])
    )
    for column, axis in zip(slopes.T, maximum.root.T, strict=True):
        column[:] = (numbers(maximum.z + _STEP * axis) - numbers(maximum.z - _STEP * axis)) / (2 * _STEP)
    influence = None if sandwich is None else sandwich @ slopes.T
    errors = iter(np.linalg.norm(slopes.T if influence is None else influence, axis=0)[len(names) :].tolist())
    rows = [
        {
            "from": transition.source,
            "to": transition.dest,
            "dist": family_name(transition.sojourn),
            "parameter": name,
        }
        | {"estimate": value, "se": next(errors) if name else np.nan, "events": round(count)}
        | {"loglik": maximum.log_likelihood, "aic": maximum.aic}
        for transition, count in zip(transitions, events, strict=True)
        for name, value in (
            _reported(transition) or {"": np.nan}
        ).items()  # a Cox baseline alone still has a row
    ]
    centres = {label(transition): dict(transition.centre) for transition in centred if transition.centre}
    return Submodel(
        transitions,
        centres,
        names,
        slopes[: len(names)],
        rows,
        maximum.aic,
        None if influence is None else influence[:, : len(names)],
    )


def model_of(
    submodels: Sequence[Submodel],
    starts: Mapping[str, float],
    categories: Mapping[str, Sequence[str]],
    follow_up: float,
) -> Model:
    """Join submodels into a model with its covariance.

    `starts` is the number of individuals who start in each state. The logarithm of such a count n has the
    variance 1 / n.
    """
    if all(submodel.influence is None for submodel in submodels):
        blocks = [
            CovarianceBlock(list(map(str, submodel.parameters)), submodel.root @ submodel.root.T)
            for submodel in submodels
            if submodel.parameters
        ]
    else:  # one individual's transitions are not independent under the sandwich
        influence = np.hstack(
            [submodel.influence for submodel in submodels if submodel.influence is not None]
        )
        names = [str(parameter) for submodel in submodels for parameter in submodel.parameters]
        blocks = [CovarianceBlock(names, influence.T @ influence)] if names else []
    if len(starts) > 1:
        blocks.append(
            CovarianceBlock(
                [str(Parameter.start(state)) for state in starts],
                np.diag([1 / count for count in starts.values()]),
            )
        )
    covariance = Covariance(
        blocks=tuple(blocks),
        centres={name: centre for submodel in submodels for name, centre in submodel.centres.items()},
        baselines={
            label(submodel.transitions[0]): submodel.baseline for submodel in submodels if submodel.baseline
        },
        follow_up=follow_up,
    )
    shares = {state: count / sum(starts.values()) for state, count in starts.items()}
    transitions = [transition for submodel in submodels for transition in submodel.transitions]
    # Some may start in a target, whose ways out were not fitted.
    return changed(Model(transitions, categories=categories, covariance=covariance), start=FrozenMap(shares))
