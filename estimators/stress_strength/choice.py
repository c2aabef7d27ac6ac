"""Choosing a family by AIC."""

from contextlib import suppress

from estimators.stress_strength.families import FAMILIES, Family, as_family
from estimators.stress_strength.joint import Fitted, fit_both
from estimators.stress_strength.samples import TwoSamples
from smpsim.errors import NotComputable, unknown

RIVALS = ("weibull", "lognormal", "normal")  # those in common use, whose fits do not depend on the unit


def is_separate(shapes: str) -> bool:
    """Whether the option `shapes` gives each sample its own shape."""
    if shapes not in ("common", "separate"):
        raise unknown("shapes", shapes, ["common", "separate"])
    return shapes == "separate"


def rival_fits(samples: TwoSamples, separate: bool) -> dict[str, Fitted]:
    """The fits of the families in `RIVALS` that can be fitted, in order of AIC."""
    fits = {}
    for name in RIVALS:
        with suppress(NotComputable):
            fits[name] = fit_both(FAMILIES[name], samples, separate)
    return dict(sorted(fits.items(), key=lambda named: named[1].aic))


def chosen_family(asked: Family | str, samples: TwoSamples, separate: bool) -> Family:
    """The family that was asked for or, for "auto", the rival with the least AIC."""
    if asked != "auto":
        return as_family(asked)
    return FAMILIES[next(iter(rival_fits(samples, separate)), "normal")]  # whose own failure then says why
