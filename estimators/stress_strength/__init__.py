"""Stress-strength reliability: R = P(stress < strength), with an interval."""

from estimators.stress_strength.bayes import BayesGamma, BayesMixed
from estimators.stress_strength.diagnostics import fit_family
from estimators.stress_strength.families import Family
from estimators.stress_strength.fitted_curves import plot_fit
from estimators.stress_strength.frequentist import (
    Asymptotic,
    Generalized,
    PercentileBootstrap,
    ProfileLikelihood,
    TBootstrap,
)
from estimators.stress_strength.nonparametric import Nonparametric
from estimators.stress_strength.reading import read_samples
from estimators.stress_strength.samples import TwoSamples
from estimators.stress_strength.truth import reliability

__all__ = [
    "Asymptotic",
    "BayesGamma",
    "BayesMixed",
    "Family",
    "Generalized",
    "Nonparametric",
    "PercentileBootstrap",
    "ProfileLikelihood",
    "TBootstrap",
    "TwoSamples",
    "fit_family",
    "plot_fit",
    "read_samples",
    "reliability",
]
