"""A distribution with its hazard, or its times, multiplied."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from smpsim.distributions.base import Distribution, Inverted
from smpsim.errors import SmpsimError
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True)
class ScaledHazard(Inverted):
    """`base` with its hazard multiplied by `ratio`."""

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
    """`base` with its times multiplied by `factor`."""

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


def within_family(base: Distribution, log_ratio: float, *, accelerated: bool) -> Distribution | None:
    """The member of its own family that an effect turns `base` into, if there is one that floats can hold."""
    with suppress(SmpsimError), np.errstate(all="ignore"):
        return (base._stretched if accelerated else base._scaled)(np.exp(log_ratio))
    return None


def under_effect(base: Distribution, log_ratio: float, *, accelerated: bool) -> Distribution:
    own = within_family(base, log_ratio, accelerated=accelerated)
    return own or (Stretched if accelerated else ScaledHazard)(base, float(np.exp(log_ratio)))
