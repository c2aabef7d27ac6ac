"""Estimators: data in, estimate and interval out."""

from estimators.analysis import Analysis, analyse
from estimators.comparisons.groups import compare_groups
from estimators.comparisons.nested import likelihood_ratio_test
from estimators.core.estimate import Estimate
from estimators.core.estimator import Estimator
from estimators.core.follow_up import round_times
from estimators.core.sample import Sample
from estimators.cost_effectiveness import CostEffectiveness, cea
from estimators.fit_result import Fit
from estimators.fitting import fit
from estimators.nonparametric.aalen_johansen import AalenJohansen
from estimators.nonparametric.kaplan_meier import KaplanMeier
from estimators.nonparametric.shares import Binomial, Normal
from estimators.nonparametric.turnbull import Turnbull
from estimators.outages import summarise_outages
from estimators.parametric.markov_mle import MarkovMLE
from estimators.parametric.method import Parametric
from estimators.parametric.prediction import predict
from estimators.plot.estimates import plot_estimates
from estimators.renewal.methods import RenewalBootstrap, RenewalJackknife
from estimators.semi_markov.assumption import check_semi_markov
from estimators.semi_markov.history import check_history
from estimators.semi_markov.method import SemiMarkov
from smpsim.errors import NotComputable
from smpsim.files.old_imports import keep_importable, keep_renamed

__all__ = [
    "AalenJohansen",
    "Analysis",
    "Binomial",
    "CostEffectiveness",
    "Estimate",
    "Estimator",
    "Fit",
    "KaplanMeier",
    "MarkovMLE",
    "Normal",
    "NotComputable",
    "Parametric",
    "RenewalBootstrap",
    "RenewalJackknife",
    "Sample",
    "SemiMarkov",
    "Turnbull",
    "analyse",
    "cea",
    "check_history",
    "check_semi_markov",
    "compare_groups",
    "fit",
    "likelihood_ratio_test",
    "plot_estimates",
    "predict",
    "round_times",
    "summarise_outages",
]

keep_importable(
    "estimators",
    "estimators.core",
    "curves differences estimate estimator follow_up intervals product_limit resampling risk_table sample",
)
keep_renamed(
    "estimators",
    {
        "maximum": "likelihood.maximum",
        "newton": "likelihood.maximum",
        "parametric.fitting": "fitting",
        "parametric.result": "fit_result",
        "parametric.plot": "plot.fits",
        "parametric.visits.plot": "plot.visits",
        "stress_strength.plot": "stress_strength.fitted_curves",
    },
)
keep_importable("estimators.parametric", "estimators.parametric.prediction", "cox_range delta directions")
