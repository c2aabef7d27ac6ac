"""A fitted model at perturbed parameters, for the delta method and for random draws.

Parameters are normal on their unbounded scales. Shares, of a `prob` state or of the start, are moved by their
logarithms and then made to add up to 1. A Cox baseline's steps are multiplied by independent gamma factors.
A frailty's variance is normal on its own scale, and stops at 0.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from smpsim.distributions.continuous import Gamma
from smpsim.distributions.cox import CoxBaseline
from smpsim.distributions.derived import within_family
from smpsim.distributions.parameters import is_signed, parameters_of, with_parameters
from smpsim.errors import NotComputable, SmpsimError, unknown, warn
from smpsim.model.covariance import Covariance, CovarianceBlock
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, Transition, changed
from smpsim.model.parameter import Parameter
from smpsim.model.transition import label, probability
from smpsim.model.variables import SharedDraw, Value, is_drawn
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats

_TRIES = 200  # for one draw
_LEAST_VARIANCE = 1e-8


def recentred(transition: Transition, centre: Mapping[str, float]) -> Transition | None:
    """The same transition with its sojourn given at other covariates, if its family allows that."""
    shift = sum(
        effect * (centre.get(term, 0) - transition.centre.get(term, 0))
        for term, effect in transition.effects.items()
    )
    sojourn = (
        within_family(transition.sojourn, shift, accelerated=transition.accelerated)
        if shift
        else transition.sojourn
    )
    return None if sojourn is None else changed(transition, sojourn=sojourn, centre=FrozenMap(centre))


def effect_of(transition: Transition, term: str) -> Parameter:
    """The parameter that is the effect of a covariate's term on a transition."""
    return Parameter(transition.source, transition.dest, term, kind="effect")


def _prob_of(transition: Transition) -> Parameter:
    return Parameter(transition.source, transition.dest, "prob")


def _of_sojourn(transition: Transition) -> dict[Parameter, float]:
    """The parameters of a transition's distribution, each with its value on its natural scale."""
    source, dest, sojourn = transition.source, transition.dest, transition.sojourn
    return {
        Parameter(
            source,
            dest,
            name,
            kind="plain" if is_signed(sojourn, name) else "log",
            stratum=transition.stratum,
        ): value
        for name, value in parameters_of(sojourn).items()
    }


def unbounded(transition: Transition) -> dict[Parameter, float]:
    """All of a transition's parameters, each with its value on the scale of a covariance."""
    values = {
        parameter: np.log(value) if parameter.kind == "log" else value
        for parameter, value in _of_sojourn(transition).items()
    }
    if probability(transition):
        values[_prob_of(transition)] = np.log(probability(transition))
    return values | {effect_of(transition, term): effect for term, effect in transition.effects.items()}


class ParameterSpace:
    """Builds a model at perturbed parameters. It refuses a covariance that does not match the model.

    `centred` holds the transitions with their distributions given at the covariance's centres.
    """

    def __init__(self, model: Model) -> None:
        if model.covariance is None:
            raise SmpsimError(
                "the model has no covariance, so its parameters cannot be drawn. Use a model from fit."
            )
        self.model, self.covariance = model, model.covariance
        self.centred = [_centred(transition, self.covariance) for transition in model.transitions]
        known = [p for transition in self.centred if not transition.stratum for p in unbounded(transition)]
        known += {p for transition in self.centred if transition.stratum for p in unbounded(transition)}
        known += map(Parameter.start, model.start)
        known += map(Parameter.variance, model.variables)
        # Files hold labels. A label that two parameters share identifies neither.
        uses = Counter(map(str, known))
        self._by_label = {str(parameter): parameter for parameter in known if uses[str(parameter)] == 1}
        self._check_labels()
        self._check_baselines()

    def _check_labels(self) -> None:
        labels = [name for block in self.covariance.blocks for name in block.parameters]
        if strangers := [name for name in labels if name not in self._by_label]:
            raise SmpsimError(
                f"the covariance has an {unknown('parameter', strangers[0], sorted(self._by_label))} Correct "
                "it, or remove the covariance."
            )

    def _check_baselines(self) -> None:
        transitions = {label(transition): transition for transition in self.model.transitions}
        if strangers := {*self.covariance.centres, *self.covariance.baselines} - transitions.keys():
            raise SmpsimError(f"the covariance has an {unknown('transition', min(strangers), transitions)}")
        for name, error in self.covariance.baselines.items():
            sojourn, terms = transitions[name].sojourn, set(transitions[name].effects)
            same_steps = isinstance(sojourn, CoxBaseline) and len(sojourn.steps) == len(error.variance)
            if not same_steps or terms != set(error.means):
                raise SmpsimError(
                    f"the covariance's baseline of {name} does not match that transition. Fit it again."
                )

    def parameters(self, block: CovarianceBlock) -> list[Parameter]:
        """The parameters of one of the covariance's blocks, in the order of its matrix."""
        return [self._by_label[name] for name in block.parameters]

    def moved(
        self, shifts: Mapping[Parameter, float], factors: Mapping[str, Floats] = FrozenMap({})
    ) -> Model:
        """The model with `shifts` added to its parameters, on their unbounded scales.

        `factors` multiply the steps of Cox baselines, and are keyed by their transitions' labels.
        """
        transitions = [
            self._moved(transition, shifts, factors.get(label(transition))) for transition in self.centred
        ]
        totals: dict[str, float] = {}
        for transition in transitions:
            totals[transition.source] = totals.get(transition.source, 0) + probability(transition)
        start = {
            state: share * np.exp(shifts.get(Parameter.start(state), 0))
            for state, share in self.model.start.items()
        }
        return changed(
            self.model,
            transitions=tuple(
                changed(transition, prob=probability(transition) / totals[transition.source])
                if probability(transition)
                else transition
                for transition in transitions
            ),
            start=FrozenMap({state: share / sum(start.values()) for state, share in start.items()}),
            states=self.model.states,
            variables=FrozenMap(
                {
                    name: _with_variance_moved(value, shifts.get(Parameter.variance(name), 0))
                    for name, value in self.model.variables.items()
                }
            ),
            covariance=None,
        )

    def _moved(
        self, transition: Transition, shifts: Mapping[Parameter, float], factor: Floats | None
    ) -> Transition:
        """One transition at shifted parameters, before the probabilities of its state are normalised.

        A shift dβ in the effects multiplies a Cox baseline's steps by exp(-(means - centre)' dβ).
        """
        sojourn, values = transition.sojourn, _shifted(transition, shifts)
        effects = {term: shifts.get(effect_of(transition, term), 0) for term in transition.effects}
        if isinstance(sojourn, CoxBaseline) and (error := self.covariance.baselines.get(label(transition))):
            fall = sum(
                shift * (error.means[term] - transition.centre.get(term, 0))
                for term, shift in effects.items()
            )
            sojourn = replace(
                sojourn, steps=sojourn.steps * np.exp(-fall) * (1 if factor is None else factor)
            )
        return changed(
            transition,
            sojourn=with_parameters(sojourn, values) if values else sojourn,
            effects=FrozenMap({term: transition.effects[term] + shift for term, shift in effects.items()}),
            prob=probability(transition) * np.exp(shifts.get(_prob_of(transition), 0)) or transition.prob,
        )

    def transitions(self, shifts: Mapping[Parameter, Floats]) -> dict[str, Transition]:
        """The transitions that the shifts change, by label, with an array of values for each parameter.

        Their distributions must broadcast over arrays of parameters.
        """
        return {
            label(transition): changed(
                transition,
                sojourn=changed(transition.sojourn, **_shifted(transition, shifts)),
                effects={
                    term: effect + shifts.get(effect_of(transition, term), 0)
                    for term, effect in transition.effects.items()
                },
            )
            for transition in self.centred
            if not shifts.keys().isdisjoint(unbounded(transition))
        }

    def shifts(self, rng: np.random.Generator, count: int) -> dict[Parameter, Floats]:
        """For each parameter, `count` normal draws of its difference from the estimate."""
        drawn: dict[Parameter, Floats] = {}
        for block in self.covariance.blocks:
            normals = rng.standard_normal((block.root.shape[1], count))
            drawn |= zip(self.parameters(block), block.root @ normals, strict=True)
        return drawn

    def draws(self, rng: np.random.Generator, count: int) -> Iterator[Model]:
        """Yield `count` models, each at a random draw of the parameters."""
        for _ in range(count):
            yield self._draw(rng)

    def _draw(self, rng: np.random.Generator) -> Model:
        for _ in range(_TRIES):
            shifts = {parameter: float(shift[0]) for parameter, shift in self.shifts(rng, 1).items()}
            factors = {
                name: rng.gamma(1 / error.variance, error.variance)
                for name, error in self.covariance.baselines.items()
            }
            with suppress(SmpsimError):  # a spline that falls is no distribution, and is drawn again
                return self.moved(shifts, factors)
        raise NotComputable("hardly any draw of the parameters is a distribution. Fit a simpler model.")


def _with_variance_moved(value: Value, shift: float) -> Value:
    """A variable's gamma distribution with the same mean m and the variance v + shift.

    With w = v + shift, kept just above 0, its shape is m² / w and its rate m / w. A variable that has been
    given another value or distribution keeps it.
    """
    if isinstance(value, SharedDraw):
        return replace(value, distribution=cast(Gamma, _with_variance_moved(value.distribution, shift)))
    if not shift or not isinstance(value, Gamma):
        return value
    mean = value.shape / value.rate
    variance = max(mean / value.rate + shift, _LEAST_VARIANCE * mean**2)
    return Gamma(shape=mean**2 / variance, rate=mean / variance)


def _shifted(transition: Transition, shifts: Mapping[Parameter, float | Floats]) -> dict[str, Any]:
    """The new values, by name, of the parameters of the transition's distribution that have a shift."""
    return {
        parameter.name: value * np.exp(shift) if parameter.kind == "log" else value + shift
        for parameter, value in _of_sojourn(transition).items()
        if (shift := shifts.get(parameter)) is not None
    }


def _centred(transition: Transition, covariance: Covariance) -> Transition:
    centred = recentred(transition, covariance.centres.get(label(transition), transition.centre))
    if centred is None:
        raise SmpsimError(
            f"the distribution of {label(transition)} cannot be given at the covariance's centre. Fit it "
            "again."
        )
    return centred


def held_fixed(model: Model) -> list[str]:
    """The labels of the parameters that a model's covariance leaves out."""
    if model.covariance is None:
        return []
    varied = {name for block in model.covariance.blocks for name in block.parameters}
    return [
        name
        for transition in model.transitions
        for name in map(str, unbounded(transition))
        if name not in varied
    ]


def has_fitted_frailty(model: Model) -> bool:
    """Whether the covariance holds the variance of a variable that is drawn."""
    drawn = [name for name, value in model.variables.items() if is_drawn(value)]
    covariance = model.covariance
    return covariance is not None and any(
        covariance.variance(Parameter.variance(name)) >= 0 for name in drawn
    )


def last_at_risk(model: Model) -> float:
    """The time past which a model with Cox baselines knows nothing; infinite for any other."""
    lasts = [
        (transition.sojourn.last, transition.clock)
        for transition in model.transitions
        if isinstance(transition.sojourn, CoxBaseline)
    ]
    if not lasts:
        return np.inf
    if all(clock == "forward" for _, clock in lasts):
        return max(lasts)[0]
    return (model.covariance and model.covariance.follow_up) or sum(last for last, _ in lasts)


def warn_if_past_risk(model: Model, t: float) -> None:
    if t > ties.just_after(last := last_at_risk(model)):
        warn(
            f"a Cox model says nothing past the last time at risk, {last:g}. Its hazards are taken as 0 "
            "from there."
        )
