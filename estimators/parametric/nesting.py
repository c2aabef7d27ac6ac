"""The families that a family contains. A search that starts from their maxima cannot end below them."""

import numpy as np

from estimators.parametric.families import Family
from smpsim.distributions import BY_NAME
from smpsim.distributions.base import Distribution
from smpsim.distributions.parameters import family_name, parameters_of
from smpsim.numerics.arrays import Floats

_CONTAINED = {"gengamma": ("weibull", "lognormal", "gamma"), "gamma": ("exponential",)}


def contained_in(family: Family) -> list[Family]:
    """Those that a search from the usual starting values may miss."""
    names = next((inner for name, inner in _CONTAINED.items() if BY_NAME[name] is family.kind), ())
    return [Family(BY_NAME[name], family.unit) for name in names]


def coordinates_of(inner: Distribution, family: Family, log_ratio: float = 0.0) -> Floats:
    """Where `inner` lies in `family`. A Weibull or exponential has its hazard times exp(`log_ratio`)."""
    name, values, log_unit = family_name(inner), parameters_of(inner), np.log(family.unit)
    if name == "exponential":  # a gamma of shape 1
        return np.array([0.0, np.log(values["rate"]) + log_ratio + log_unit])
    if name == "weibull":
        sigma, q = 1 / values["shape"], 1.0
        mu = np.log(values["scale"]) - log_ratio * sigma
    elif name == "lognormal":
        mu, sigma, q = values["meanlog"], values["sdlog"], 0.0
    else:
        sigma = q = values["shape"] ** -0.5
        mu = np.log(values["shape"] / values["rate"])
    return np.array([mu - log_unit, np.log(sigma), q - 0.5])
