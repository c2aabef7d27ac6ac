"""Sojourn distributions, and the names that files know them by."""

from smpsim.distributions.base import Distribution
from smpsim.distributions.continuous import (
    Gamma,
    Gompertz,
    Loglogistic,
    Lognormal,
    PiecewiseExponential,
    Uniform,
    Weibull,
)
from smpsim.distributions.discrete import Empirical, Fixed
from smpsim.distributions.phase_type import Exponential, Hyperexponential, Hypoexponential, PhaseType

BY_NAME: dict[str, type[Distribution]] = {
    "exponential": Exponential,
    "hypoexponential": Hypoexponential,
    "hyperexponential": Hyperexponential,
    "phase-type": PhaseType,
    "gamma": Gamma,
    "weibull": Weibull,
    "lognormal": Lognormal,
    "loglogistic": Loglogistic,
    "gompertz": Gompertz,
    "uniform": Uniform,
    "fixed": Fixed,
    "piecewise": PiecewiseExponential,
    "empirical": Empirical,
}
