"""Families of distributions, with the unbounded coordinates in which their likelihoods are maximised."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.parametric.natural_spline import quantiles
from estimators.parametric.options import FamilyName, class_of
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.derived import within_family
from smpsim.distributions.parameters import parameter_names
from smpsim.distributions.spline import LogHazardCurve, Spline, basis_at_knots
from smpsim.errors import NotComputable, SmpsimError
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True)
class Family:
    """A class of distributions `kind`, in coordinates z such that at z = 0 the times are of the order of
    `unit`.
    """

    kind: Any
    unit: float

    @property
    def names(self) -> tuple[str, ...]:
        return parameter_names(self.kind)

    def trial(self, z: Floats) -> Any:
        """The member at z, as an object with `log_density` and `cumulative_hazard`."""
        return self.kind.from_coordinates(z, self.unit)

    def distribution(self, z: Floats) -> Distribution:
        return as_distribution(self.trial(z))

    def keeps_form(self, *, accelerated: bool) -> bool:
        """Whether a covariate's effect gives another member of the family.

        If it does not, the fit depends on where the covariates' 0 is.
        """
        return (
            within_family(self.distribution(np.zeros(len(self.names))), 1.0, accelerated=accelerated)
            is not None
        )


@dataclass(frozen=True)
class SplineFamily(Family):
    """Royston and Parmar's model, in which ln H is a natural cubic spline in ln t, with `knots` in ln t.

    The coordinates are ln H at the knots, less that of an exponential with the mean `unit`. During the
    search, H may fall between events.
    """

    knots: Floats

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"gamma{index}" for index in range(len(self.knots)))

    def _heights(self, z: Floats) -> Floats:
        """ln H at the knots: z + ln(t / unit)."""
        return np.asarray(z + self.knots - np.log(self.unit))

    def trial(self, z: Floats) -> Any:
        return LogHazardCurve(self.knots, self._heights(z))

    def distribution(self, z: Floats) -> Distribution:
        try:
            return Spline(
                knots=self.knots.tolist(),
                gamma=np.linalg.solve(basis_at_knots(self.knots), self._heights(z)).tolist(),
            )
        except SmpsimError:
            raise NotComputable(
                "the fitted spline's cumulative hazard falls, so it is no distribution; use fewer knots "
                "(knots=)"
            ) from None


def family_of(choice: FamilyName, unit: float, times: Floats, counts: Floats, inner_knots: int) -> Family:
    """The family for a name or a class.

    A spline's knots are equally spaced quantiles of ln `times`, from the least to the greatest.
    """
    if choice != "spline":
        return Family(class_of(choice), unit)
    timed, shares = times > 0, np.linspace(0, 1, inner_knots + 2)
    knots = quantiles(np.log(times[timed]), counts[timed], shares) if timed.any() else np.zeros(2)
    if np.diff(knots).min() < 1e-8:
        raise NotComputable(
            "its times are too few or too tied for the spline's knots; use fewer knots (knots=)"
        )
    return SplineFamily(Spline, unit, knots)
