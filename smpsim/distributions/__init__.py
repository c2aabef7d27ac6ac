"""Sojourn distributions, and their names in model files."""

from pkgutil import resolve_name

from smpsim.distributions.base import Distribution

_BUILT_IN = {
    "exponential": "phase_type:Exponential",
    "hypoexponential": "phase_type:Hypoexponential",
    "hyperexponential": "phase_type:Hyperexponential",
    "phase-type": "phase_type:PhaseType",
    "gamma": "continuous:Gamma",
    "weibull": "continuous:Weibull",
    "lognormal": "continuous:Lognormal",
    "loglogistic": "continuous:Loglogistic",
    "gompertz": "continuous:Gompertz",
    "gengamma": "gengamma:GenGamma",
    "spline": "spline:Spline",
    "cox": "cox:CoxBaseline",
    "uniform": "continuous:Uniform",
    "fixed": "discrete:Fixed",
    "piecewise": "continuous:PiecewiseExponential",
    "empirical": "discrete:Empirical",
}
BY_NAME: dict[str, type[Distribution]] = {
    name: resolve_name(f"{__name__}.{place}") for name, place in _BUILT_IN.items()
}
