"""The transitions' cumulative hazards, as functions of the search's coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.parametric.design import Terms
from estimators.parametric.families import Family
from smpsim.model.model import Transition
from smpsim.numerics.arrays import Floats, Ints

_STEP = 1e-5
_CERTAIN = 1e4  # a cumulative hazard that nobody outlasts


@dataclass(frozen=True)
class Hazard:
    """One transition's cumulative hazard: exp(η) H_0(t), or H_0(t exp(-η)) if `accelerated`, with η = x'β.

    Its coordinates are its family's `own` ones and then β. A profile is a distinct row x of `terms`.
    """

    ends: tuple[str, str]
    family: Family
    terms: Terms
    accelerated: bool

    @cached_property
    def own(self) -> int:
        """The number of the family's coordinates."""
        return len(self.family.names)

    @property
    def names(self) -> list[str]:
        return [*self.family.names, *self.terms.names]

    def effect(self, z: Floats, profiles: Ints | slice) -> Floats:
        """The linear predictor η = x'β of these profiles."""
        return np.asarray(self.terms.scaled[profiles] @ z[self.own :])

    def _at(self, own: Floats, eta: Floats, ages: Floats) -> Floats:
        """The cumulative hazard, as profiles by ages, at the family's coordinates `own` and the predictors
        `eta`.
        """
        hazard, ratios = self.family.trial(own).cumulative_hazard, np.exp(eta)[:, None]
        values = hazard(ages / ratios) if self.accelerated else ratios * hazard(ages)
        return np.asarray(np.minimum(np.where(ages > 0, values, 0), _CERTAIN))

    def cumulative(self, z: Floats, profiles: Ints, ages: Floats) -> Floats:
        """The cumulative hazard at z, as profiles by ages. `ages` may have a row for each profile."""
        return self._at(z[: self.own], self.effect(z, profiles), ages)

    def gradient(self, z: Floats, profiles: Ints, ages: Floats, weights: Floats) -> Floats:
        """The gradient in z of Σ weights · cumulative hazard, by central differences."""
        own, eta = z[: self.own], self.effect(z, profiles)
        changes = [
            (weights * (self._at(own + step, eta, ages) - self._at(own - step, eta, ages))).sum()
            for step in _STEP * np.eye(self.own)
        ]
        if self.terms.names:
            by_eta = weights * (self._at(own, eta + _STEP, ages) - self._at(own, eta - _STEP, ages))
            changes += list(by_eta.sum(axis=1) @ self.terms.scaled[profiles])
        return np.asarray(np.array(changes) / (2 * _STEP))

    def transition(self, z: Floats) -> Transition:
        sojourn, effects = self.family.distribution(z[: self.own]), self.terms.effects(z[self.own :])
        return Transition(
            *self.ends, sojourn, effects=effects, accelerated=self.accelerated, centre=self.terms.at_centre
        )


def with_coordinates(hazards: Sequence[Hazard], z: Floats) -> list[tuple[Hazard, Floats]]:
    """Each hazard, with its own part of the coordinates z."""
    return list(
        zip(hazards, np.split(z, np.cumsum([len(hazard.names) for hazard in hazards])[:-1]), strict=True)
    )
