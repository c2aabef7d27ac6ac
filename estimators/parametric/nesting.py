"""Families nested within others. A search that starts from a nested family's maximum cannot end below it."""

import numpy as np

from estimators.parametric.families import Family
from smpsim.distributions import BY_NAME
from smpsim.distributions.base import Distribution
from smpsim.distributions.parameters import family_name, parameters_of
from smpsim.numerics.arrays import Floats

_CONTAINED = {"gengamma": ("weibull", "lognormal", "gamma"), "gamma": ("exponential",)}


def contained_in(family: Family) -> list[Family]:
    """The families nested in `family` whose maxima a search from the usual starting values may miss."""
    names = next((inner for name, inner in _CONTAINED.items() if BY_NAME[name] is family.kind), ())
    return [Family(BY_NAME[name], family.unit) for name in names]


def coordinates_of(inner: Distribution, family: Family, log_ratio: float = 0.0) -> Floats:
    """The coordinates in `family`, a gamma or a generalised gamma, of the nested distribution `inner`.

    A Weibull or an exponential first has its hazard multiplied by exp(`log_ratio`). The generalised gamma's
    coordinates are (μ - ln unit, ln σ, q - 0.5): q is 1 for a Weibull, 0 for a lognormal and σ for a gamma.
    """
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
