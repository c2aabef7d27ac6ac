"""Credible intervals for R."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.stress_strength.base import Answer, Method
from estimators.stress_strength.families import Family
from estimators.stress_strength.likelihood import Likelihood, logit_se, maximum
from estimators.stress_strength.posterior import Posterior, Summary
from estimators.stress_strength.samples import TwoSamples
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError, unknown
from smpsim.numerics.arrays import Floats, Seed


def _prior(name: str, prior: Sequence[float]) -> tuple[float, float]:
    if len(checks.sequence(name, prior)) != 2:
        raise SmpsimError(f"{name} must be a gamma prior's (shape, rate), not {prior!r}.")
    return checks.positive(f"the shape in {name}", prior[0]), checks.positive(f"the rate in {name}", prior[1])


@dataclass(frozen=True, kw_only=True)
class _Bayes(Method):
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
    def _c_prior(self) -> tuple[float, float]: ...

    def _answer(self, samples: TwoSamples, family: Family, probs: Floats, seed: Seed) -> Answer:
        likelihood = Likelihood(family, [np.sort(samples.stress), np.sort(samples.strength)])
        posterior, notes = Posterior(likelihood, self._theta_priors(), self._c_prior()), []
        if self.algorithm == "quadrature":
            summary = posterior.by_quadrature(probs)
        else:
            summary, effective = posterior.by_sampling(probs, int(self.draws), checks.generator(seed))
            notes.append(f"effective sample size {effective:.0f}")
        if _dominated(family, samples, summary):
            notes.append("the priors dominate the data: they carry a unit, so give priors that suit this one")
        return Answer(summary.mean, summary.quantiles, summary.sd, notes)


def _dominated(family: Family, samples: TwoSamples, summary: Summary) -> bool:
    """Whether the priors move c or R by more than two of the data's own standard errors."""
    try:
        likelihood, peak = maximum(family, samples)
    except NotComputable:
        return True  # the data alone settle nothing
    moves_c = np.isfinite(peak.curvature) and (summary.u - peak.u) ** 2 * -peak.curvature > 4
    return bool(
        moves_c or abs(summary.logit - likelihood.logit(peak.log_thetas)) > 2 * logit_se(likelihood, peak)
    )


@dataclass(frozen=True, kw_only=True)
class BayesGamma(_Bayes):
    """The posterior mean and quantiles under gamma priors, each a (shape, rate), on θ1, θ2 and c.

    The default priors are the paper's, and suit data of about size 1. `algorithm` is "quadrature", which
    has no Monte Carlo error, or "sampler", the paper's chain, with `draws` draws.
    """

    name = "bayes-gamma"
    c_prior: Sequence[float] = (1, 0.5)

    def _c_prior(self) -> tuple[float, float]:
        return _prior("c_prior", self.c_prior)


@dataclass(frozen=True, kw_only=True)
class BayesMixed(_Bayes):
    """As `BayesGamma`, with a flat prior on c."""

    name = "bayes-mixed"

    def _c_prior(self) -> tuple[float, float]:
        return 1.0, 0.0
