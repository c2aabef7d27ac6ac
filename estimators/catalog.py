"""The built-in estimators, by the names that commands and study files know them by."""

from pkgutil import resolve_name

from estimators.core.estimator import Estimator

_BUILT_IN = [
    "semi_markov.method:SemiMarkov",
    "nonparametric.kaplan_meier:KaplanMeier",
    "nonparametric.aalen_johansen:AalenJohansen",
    "nonparametric.shares:Binomial",
    "nonparametric.shares:Normal",
    "parametric.markov_mle:MarkovMLE",
    "renewal.methods:RenewalJackknife",
    "renewal.methods:RenewalBootstrap",
    "parametric.method:Parametric",
    "nonparametric.turnbull:Turnbull",
]
BY_NAME: dict[str, type[Estimator]] = {
    kind.name: kind for kind in (resolve_name(f"estimators.{place}") for place in _BUILT_IN)
}
