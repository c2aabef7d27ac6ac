"""Credible intervals for R = P(stress < strength).

Each sample has P(X > x) = exp(-θ g(x, c)), or the inverse form, with its own θ and a common shape c. The
default priors are those of the Journal of Statistics Applications & Probability 6(2), 391-400 (2017).
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.stress_strength.base import Answer, Method, Problem
from estimators.stress_strength.families import Family
from estimators.stress_strength.likelihood import Likelihood, logit_se, maximum
from estimators.stress_strength.posterior import Posterior, Summary
from estimators.stress_strength.samples import TwoSamples, shared
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError, unknown
from smpsim.numerics.arrays import Floats, Seed


def _prior(name: str, prior: Sequence[float]) -> tuple[float, float]:
    """Check the (shape, rate) of a gamma prior."""
    if len(checks.sequence(name, prior)) != 2:
        raise SmpsimError(f"{name} must be a gamma prior's (shape, rate), not {prior!r}.")
    return checks.positive(f"the shape in {name}", prior[0]), checks.positive(f"the rate in {name}", prior[1])


@dataclass(frozen=True, kw_only=True)
class _Bayes(Method):
    """The posterior mean and quantiles of R under gamma priors on θ1 and θ2. Subclasses
    give the prior on c."""

    stress_prior: Sequence[float] = (3, 1.5)
    strength_prior: Sequence[float] = (2, 1)
    algorithm: str = "quadrature"
    draws: int = 20_000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._theta_priors(), self._c_prior()
        checks.whole("draws", self.draws, 500)
        if self.algorithm not in ("quadrature", "sampler"):
            raise unknown("algorithm", self.algorithm, ["quadrature", "sampler"])

    def _theta_priors(self) -> Floats:
        return np.array(
            [_prior("stress_prior", self.stress_prior), _prior("strength_prior", self.strength_prior)]
        )

    @abstractmethod
    def _c_prior(self) -> tuple[float, float]:
        """The shape and rate of the gamma prior on c."""

    def _answer(self, problem: Problem, probs: Floats, seed: Seed) -> Answer:
        """The posterior mean, quantiles and standard deviation of R, with a note if the priors dominate."""
        samples, family, _ = problem
        if not problem.plain:
            why = (
                "censored values"
                if samples.censored
                else "separate shapes"
                if problem.separate
                else f"the {family.name} family"
            )
            raise NotComputable(
                f"{self.name} cannot take {why}, since its priors are for the paper's model: use likelihood"
            )
        posterior, notes = Posterior(_in_own_unit(family, samples), self._theta_priors(), self._c_prior()), []
        if self.algorithm == "quadrature":
            summary = posterior.by_quadrature(probs)
        else:
            summary, effective = posterior.by_sampling(probs, int(self.draws), checks.generator(seed))
            notes.append(f"effective sample size {effective:.0f}")
        if _priors_dominate(family, samples, summary):
            notes.append("the priors dominate the data: they carry a unit, so give priors that suit this one")
        return Answer(summary.mean, summary.quantiles, summary.sd, notes)


def _in_own_unit(family: Family, samples: TwoSamples) -> Likelihood:
    """The likelihood of the data as they are, since the priors depend on the unit."""
    return shared(
        samples, ("own unit", family), lambda: Likelihood(family, [samples.stress, samples.strength])
    )


def _priors_dominate(family: Family, samples: TwoSamples, summary: Summary) -> bool:
    """Whether the posterior is over two standard errors from the likelihood's peak, in u = ln c or logit R.

    The standard error of u is 1 / √-l'', with l the profile log likelihood. The priors also dominate where
    the likelihood has no maximum.
    """
    try:
        likelihood, peak = maximum(family, samples)
    except NotComputable:
        return True
    moves_c = np.isfinite(peak.curvature) and (summary.u - peak.u) ** 2 * -peak.curvature > 2**2
    return bool(moves_c or abs(summary.logit - likelihood.logit(peak)) > 2 * logit_se(likelihood, peak))


@dataclass(frozen=True, kw_only=True)
class BayesGamma(_Bayes):
    """The posterior mean and quantiles, under gamma priors on θ1, θ2 and c.

    Parameters
    ----------
    family : str or Family, optional
        A name, or "auto" to choose by AIC. By default "weibull", or in a study the scenario's.
    shapes : {"common", "separate"}, optional
        Whether the samples share their shape. By default they do, or in a study as the scenario has it.
    stress_prior, strength_prior : pair of float
        The (shape, rate) of the gamma priors on θ1 and θ2. The defaults, the paper's, suit data of about size
        1.
    algorithm : {"quadrature", "sampler"}
        The first has no Monte Carlo error. The second is the paper's chain.
    draws : int, default 20_000
        The number of draws that the sampler keeps.
    c_prior : pair of float, default (1, 0.5)
        The (shape, rate) of the gamma prior on c.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> BayesGamma().estimate(samples).method
    'bayes-gamma'
    """

    name = "bayes-gamma"
    c_prior: Sequence[float] = (1, 0.5)

    def _c_prior(self) -> tuple[float, float]:
        return _prior("c_prior", self.c_prior)


@dataclass(frozen=True, kw_only=True)
class BayesMixed(_Bayes):
    """The posterior mean and quantiles, under gamma priors on θ1 and θ2 and a flat prior on c.

    Parameters
    ----------
    family : str or Family, optional
        A name, or "auto" to choose by AIC. By default "weibull", or in a study the scenario's.
    shapes : {"common", "separate"}, optional
        Whether the samples share their shape. By default they do, or in a study as the scenario has it.
    stress_prior, strength_prior : pair of float
        The (shape, rate) of the gamma priors on θ1 and θ2. The defaults, the paper's, suit data of about size
        1.
    algorithm : {"quadrature", "sampler"}
        The first has no Monte Carlo error. The second is the paper's chain.
    draws : int, default 20_000
        The number of draws that the sampler keeps.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> BayesMixed().estimate(samples).method
    'bayes-mixed'
    """

    name = "bayes-mixed"

    def _c_prior(self) -> tuple[float, float]:
        return 1.0, 0.0
