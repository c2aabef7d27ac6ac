"""Estimators of the time to reach a state: data in, estimate and interval out."""

from estimators.assumption import check_semi_markov
from estimators.fitting import fit
from estimators.follow_up import round_times
from estimators.kaplan_meier import KaplanMeier
from estimators.markov_mle import MarkovMLE
from estimators.parametric import Parametric
from estimators.pictures import plot_estimates
from estimators.proportion import Binomial, Normal
from estimators.renewal import RenewalBootstrap, RenewalJackknife
from estimators.result import Estimate
from estimators.semi_markov import SemiMarkov

__all__ = [
    "Binomial",
    "Estimate",
    "KaplanMeier",
    "MarkovMLE",
    "Normal",
    "Parametric",
    "RenewalBootstrap",
    "RenewalJackknife",
    "SemiMarkov",
    "check_semi_markov",
    "fit",
    "plot_estimates",
    "round_times",
]
