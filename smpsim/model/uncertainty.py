"""The models near a fitted one: a step away in some direction, or drawn at random.

Parameters are normal on their unbounded scales. Shares, of a `prob` state or of the start, are moved by their
logarithms and then made to add up to 1. A Cox baseline's steps are multiplied by independent gamma factors.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from smpsim.distributions.cox import CoxBaseline
from smpsim.distributions.derived import within_family
from smpsim.distributions.parameters import is_signed, parameters_of, with_parameters
from smpsim.errors import NotComputable, SmpsimError, unknown, warn
from smpsim.model.covariance import Covariance
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, Transition, changed
from smpsim.model.transition import label, probability
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats

_TRIES = 200  # for one draw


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


def effect_name(transition: Transition, term: str) -> str:
    return f"{label(transition)}: effect of {term}"


def start_name(state: str) -> str:
    return f"start: ln share of {state}"


def unbounded(transition: Transition) -> dict[str, float]:
    """A transition's parameters, by the names that a covariance knows them by."""
    own: dict[str, float] = {}
    sojourn = transition.sojourn
    for name, value in parameters_of(sojourn).items():
        own |= {name: value} if is_signed(sojourn, name) else {f"ln {name}": np.log(value)}
    own |= {"ln prob": np.log(probability(transition))} if probability(transition) else {}
    named = {f"{label(transition)}: {name}": value for name, value in own.items()}
    return named | {effect_name(transition, term): effect for term, effect in transition.effects.items()}


class Nearby:
    """The models near `model`, which has a covariance. It refuses one that does not fit the model."""

    def __init__(self, model: Model) -> None:
        if model.covariance is None:
            raise SmpsimError(
                "the model has no covariance, so its parameters cannot be drawn. Use one from fit."
            )
        self.model, self.covariance = model, model.covariance
        self.centred = [_centred(one, self.covariance) for one in model.transitions]
        known = [name for one in self.centred for name in unbounded(one)] + list(map(start_name, model.start))
        once = {name for name, count in Counter(known).items() if count == 1}
        for name in (
            name for block in self.covariance.blocks for name in block.parameters if name not in once
        ):
            raise SmpsimError(
                f"the covariance has an {unknown('parameter', name, sorted(once))} Correct it, or remove "
                "the covariance."
            )
        by_label = {label(one): one for one in model.transitions}
        for name in {*self.covariance.centres, *self.covariance.baselines} - by_label.keys():
            raise SmpsimError(f"the covariance has an {unknown('transition', name, by_label)}")
        for name, error in self.covariance.baselines.items():
            one = by_label[name]
            if not isinstance(one.sojourn, CoxBaseline) or (len(one.sojourn.steps), set(one.effects)) != (
                len(error.variance),
                set(error.means),
            ):
                raise SmpsimError(
                    f"the covariance's baseline of {name} does not match that transition. Fit it again."
                )

    def moved(self, shifts: Mapping[str, float], factors: Mapping[str, Floats] = FrozenMap({})) -> Model:
        """With `shifts` added to the parameters, and the steps of some baselines multiplied by `factors`."""
        transitions = [self._moved(one, shifts, factors.get(label(one))) for one in self.centred]
        totals: dict[str, float] = {}
        for one in transitions:
            totals[one.source] = totals.get(one.source, 0) + probability(one)
        start = {
            state: share * np.exp(shifts.get(start_name(state), 0))
            for state, share in self.model.start.items()
        }
        return changed(
            self.model,
            transitions=tuple(
                changed(one, prob=probability(one) / totals[one.source]) if probability(one) else one
                for one in transitions
            ),
            start=FrozenMap({state: share / sum(start.values()) for state, share in start.items()}),
            states=self.model.states,
            covariance=None,
        )

    def _moved(self, one: Transition, shifts: Mapping[str, float], factor: Floats | None) -> Transition:
        own, sojourn, values = f"{label(one)}: ", one.sojourn, _shifted(one, shifts)
        effects = {term: shifts.get(effect_name(one, term), 0) for term in one.effects}
        if isinstance(sojourn, CoxBaseline) and (error := self.covariance.baselines.get(label(one))):
            fall = sum(
                shift * (error.means[term] - one.centre.get(term, 0)) for term, shift in effects.items()
            )
            sojourn = replace(
                sojourn, steps=sojourn.steps * np.exp(-fall) * (1 if factor is None else factor)
            )
        return changed(
            one,
            sojourn=with_parameters(sojourn, values) if values else sojourn,
            effects=FrozenMap({term: one.effects[term] + shift for term, shift in effects.items()}),
            prob=probability(one) * np.exp(shifts.get(f"{own}ln prob", 0)) or one.prob,
        )

    def transitions(self, shifts: Mapping[str, Floats]) -> dict[str, Transition]:
        """Those that vary, by label, with an array for each parameter. Their distributions must broadcast."""
        return {
            label(one): changed(
                one,
                sojourn=changed(one.sojourn, **_shifted(one, shifts)),
                effects={
                    term: effect + shifts.get(effect_name(one, term), 0)
                    for term, effect in one.effects.items()
                },
            )
            for one in self.centred
            if not shifts.keys().isdisjoint(unbounded(one))
        }

    def shifts(self, rng: np.random.Generator, count: int) -> dict[str, Floats]:
        """For each parameter, `count` draws of its distance from the estimate."""
        drawn: dict[str, Floats] = {}
        for block in self.covariance.blocks:
            drawn |= zip(
                block.parameters, block.root @ rng.standard_normal((block.root.shape[1], count)), strict=True
            )
        return drawn

    def draws(self, rng: np.random.Generator, count: int) -> Iterator[Model]:
        for _ in range(count):
            yield self._draw(rng)

    def _draw(self, rng: np.random.Generator) -> Model:
        for _ in range(_TRIES):
            shifts = {name: float(shift[0]) for name, shift in self.shifts(rng, 1).items()}
            factors = {
                name: rng.gamma(1 / one.variance, one.variance)
                for name, one in self.covariance.baselines.items()
            }
            with suppress(SmpsimError):  # a spline that falls is no distribution, and is drawn again
                return self.moved(shifts, factors)
        raise NotComputable("hardly any draw of the parameters is a distribution. Fit a simpler model.")


def _shifted(transition: Transition, shifts: Mapping[str, Any]) -> dict[str, Any]:
    """Those parameters of the sojourn that move."""
    own = f"{label(transition)}: "
    return {
        name: value * np.exp(shifts.get(f"{own}ln {name}", 0)) + shifts.get(own + name, 0)
        for name, value in parameters_of(transition.sojourn).items()
        if f"{own}ln {name}" in shifts or own + name in shifts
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
    """The parameters that a model's covariance leaves out."""
    if model.covariance is None:
        return []
    varied = {name for block in model.covariance.blocks for name in block.parameters}
    return [name for one in model.transitions for name in unbounded(one) if name not in varied]


def last_at_risk(model: Model) -> float:
    """The time past which a model with Cox baselines knows nothing; infinite for any other."""
    lasts = [
        (one.sojourn.last, one.clock) for one in model.transitions if isinstance(one.sojourn, CoxBaseline)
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
