"""Distributions under a covariate's effect: proportional hazards, or accelerated failure time."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smpsim.distributions.base import Distribution, Inverted
from smpsim.errors import SmpsimError
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True)
class ScaledHazard(Inverted):
    """Proportional hazards: H(t) = ratio · H_0(t), where H_0 is the cumulative hazard of `base`."""

    base: Distribution
    ratio: float

    def cumulative_hazard(self, t: Floats) -> Floats:
        return self.ratio * self.base.cumulative_hazard(t)

    def inverse_hazard(self, h: Floats) -> Floats:
        return self.base.inverse_hazard(h / self.ratio)

    def atoms(self) -> Floats:
        return self.base.atoms()

    def phases(self) -> tuple[Floats, Floats] | None:
        phases = self.base.phases()
        return (phases[0], phases[1] * self.ratio) if phases and len(phases[0]) == 1 else None


@dataclass(frozen=True)
class Stretched(Inverted):
    """Accelerated failure time: X = factor · X_0 with X_0 from `base`, so H(t) = H_0(t / factor)."""

    base: Distribution
    factor: float

    def cumulative_hazard(self, t: Floats) -> Floats:
        if not (atoms := self.base.atoms()).size:
            return self.base.cumulative_hazard(t / self.factor)
        # Rounding must not move a time to the other side of an atom.
        passed = self.atoms().searchsorted(t, "right")
        low, high = np.append(0, atoms)[passed], np.append(ties.just_before(atoms), np.inf)[passed]
        return self.base.cumulative_hazard(np.maximum(np.minimum(t / self.factor, high), low))

    def inverse_hazard(self, h: Floats) -> Floats:
        return self.factor * self.base.inverse_hazard(h)

    def atoms(self) -> Floats:
        return self.factor * self.base.atoms()

    def phases(self) -> tuple[Floats, Floats] | None:
        phases = self.base.phases()
        return (phases[0], phases[1] / self.factor) if phases else None


@dataclass(frozen=True)
class Remaining(Inverted):
    """X - age given X > age, where X has the distribution `base`: H(t) = H_base(age + t) - H_base(age).

    With an infinite age, the sojourn never ends.
    """

    base: Distribution
    age: float

    @cached_property
    def _spent(self) -> float:
        with np.errstate(over="ignore", divide="ignore"):
            return float(self.base.cumulative_hazard(np.array([self.age]))[0])

    def cumulative_hazard(self, t: Floats) -> Floats:
        if self._spent == np.inf:  # past the end of its range, a sojourn ends at once
            return np.full(np.shape(t), 0.0 if self.age == np.inf else np.inf)
        at = self.age + t
        if (atoms := self.atoms()).size:  # rounding must not move a time to the other side of an atom
            own = self.base.atoms()[-len(atoms) :]
            passed = atoms.searchsorted(t, "right")
            at = np.clip(at, np.append(0, own)[passed], np.append(np.nextafter(own, 0), np.inf)[passed])
        return np.asarray(np.maximum(self.base.cumulative_hazard(at) - self._spent, 0))

    def inverse_hazard(self, h: Floats) -> Floats:
        if self._spent == np.inf:
            return np.full(np.shape(h), np.inf if self.age == np.inf else 0.0)
        return np.asarray(np.maximum(self.base.inverse_hazard(h + self._spent) - self.age, 0))

    def atoms(self) -> Floats:
        atoms = self.base.atoms()
        return np.asarray(atoms[atoms > self.age] - self.age)

    def phases(self) -> tuple[Floats, Floats] | None:
        phases = self.base.phases()
        if phases is None or not self._spent < 600:
            return None
        from scipy.linalg import expm

        chances = np.maximum(phases[0] @ expm(phases[1] * self.age), 0)
        return chances / chances.sum(), phases[1]


def within_family(base: Distribution, log_ratio: float, *, accelerated: bool) -> Distribution | None:
    """The distribution of `under_effect` within the family of `base`; None if there is none."""
    with suppress(SmpsimError), np.errstate(all="ignore"):
        return (base._stretched if accelerated else base._scaled)(np.exp(log_ratio))
    return None


def under_effect(base: Distribution, log_ratio: float, *, accelerated: bool) -> Distribution:
    """The distribution `base` with its hazard (if `accelerated`, its times) multiplied by exp(log_ratio)."""
    own = within_family(base, log_ratio, accelerated=accelerated)
    return own or (Stretched if accelerated else ScaledHazard)(base, float(np.exp(log_ratio)))
