"""One-sided confidence limits.

A one-sided limit at the level L is one end of the two-sided interval at the level 2 L - 1.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimators.core.estimate import Estimate
from smpsim import checks
from smpsim.errors import SmpsimError, unknown
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Entries, Hazard

_BOUNDS = ("both", "lower", "upper")


def check_bound(bound: str) -> None:
    if bound not in _BOUNDS:
        raise unknown("bound", bound, _BOUNDS)


def two_sided_levels(level: ArrayLike, bound: str) -> Floats:
    """The levels of the two-sided intervals whose ends are the limits asked for."""
    levels = checks.fractions("level", level)
    check_bound(bound)
    if bound == "both":
        return levels
    if (levels <= 0.5).any():
        raise SmpsimError("a one-sided limit needs a level above 0.5. Give a higher level=.")
    return np.round(2 * levels - 1, 15)


def open_ended(
    lower: Floats, upper: Floats, bound: str, least: ArrayLike, most: ArrayLike
) -> tuple[Floats, Floats]:
    """The limits, with the one that was not asked for moved to the end of the range `least` to `most`."""
    if bound == "lower":
        return lower, np.where(np.isnan(lower), np.nan, most)
    if bound == "upper":
        return np.where(np.isnan(upper), np.nan, least), upper
    return lower, upper


def with_bound(estimate: Estimate, bound: str) -> Estimate:
    """An estimate that was made at `two_sided_levels`, as the one-sided limit that was asked for."""
    if bound == "both":
        return estimate
    quantity, least, most = estimate.quantity, -np.inf, np.inf
    if quantity is not None:
        if quantity.is_share and not estimate.context.get("has_counts"):
            most = 1.0
        if "less" in estimate.context:
            least = -most
        elif quantity.is_share or quantity.in_time or isinstance(quantity, Entries | Hazard):
            least = 0.0
    lower, upper = open_ended(estimate.lower, estimate.upper, bound, least, most)
    return replace(
        estimate,
        level=np.round((1 + estimate.level) / 2, 14),
        lower=lower,
        upper=upper,
        context={**estimate.context, "bound": bound},
    )
