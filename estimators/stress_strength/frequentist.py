"""The intervals that stand on the maximum-likelihood fit."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.resampling import percentiles, resample_counts
from estimators.stress_strength import pivots
from estimators.stress_strength.base import Answer, Method
from estimators.stress_strength.families import Family
from estimators.stress_strength.likelihood import Likelihood, Peak, logit_se, maximum
from estimators.stress_strength.samples import TwoSamples
from smpsim import checks
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats, Seed


@dataclass(frozen=True, kw_only=True)
class _FromPeak(Method):
    def _answer(self, samples: TwoSamples, family: Family, probs: Floats, seed: Seed) -> Answer:
        likelihood, peak = maximum(family, samples)
        logit = likelihood.logit(peak.log_thetas)
        se = float(special.expit(logit) * special.expit(-logit) * logit_se(likelihood, peak))
        notes = ["c is at the end of its range, where the family becomes a simpler one"] * peak.at_end
        fitted = Answer(float(special.expit(logit)), probs, se, notes)
        return self._with_limits(fitted, likelihood, peak, seed)

    @abstractmethod
    def _with_limits(self, fitted: Answer, likelihood: Likelihood, peak: Peak, seed: Seed) -> Answer:
        """`fitted`, whose limits are still the probabilities asked for, with its real limits."""


@dataclass(frozen=True, kw_only=True)
class Asymptotic(_FromPeak):
    """The estimate ± z standard errors. In small samples, and near 1, it covers far too seldom."""

    name = "asymptotic"

    def _with_limits(self, fitted: Answer, likelihood: Likelihood, peak: Peak, seed: Seed) -> Answer:
        return fitted._replace(limits=fitted.estimate + special.ndtri(fitted.limits) * fitted.se)


@dataclass(frozen=True, kw_only=True)
class Generalized(_FromPeak):
    """Percentiles of a generalized pivotal quantity: the default. It is exact for the Weibull, the
    inverse Weibull and the families without c, up to the Monte Carlo error of its `draws` pivots.

    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> result = Generalized(family="weibull").estimate(samples, level=0.95)
    >>> result.lower.round(2), result.estimate.round(2)
    (array([0.65]), array([0.94]))
    """

    name = "generalized"
    draws: int = 20_000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("draws", self.draws, 100)

    def _with_limits(self, fitted: Answer, likelihood: Likelihood, peak: Peak, seed: Seed) -> Answer:
        family, probs, (n1, n2) = likelihood.family, fitted.limits, likelihood.sizes.tolist()
        logit = likelihood.logit(peak.log_thetas)
        if not family.has_c:
            ratios = special.fdtri(*(2 * likelihood.sizes)[:: family.sign], probs)
            return fitted._replace(limits=special.expit(logit + np.log(ratios)))
        if family.power:
            shapes, shifts = pivots.weibull(n1, n2, int(self.draws))
            quantities = logit / shapes - family.sign * shifts
        else:
            quantities, at_end = pivots.by_spacings(likelihood, int(self.draws))
            if at_end:
                fitted.notes.append(f"{at_end:.1%} of the pivots take c at the end of its range")
        return fitted._replace(limits=special.expit(percentiles(quantities, probs)))


@dataclass(frozen=True, kw_only=True)
class PercentileBootstrap(_FromPeak):
    """Percentiles of the estimates from `resamples` resamples."""

    name = "percentile-bootstrap"
    resamples: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("resamples", self.resamples, 2)

    def _limits(self, estimate: float, resampled: Floats, probs: Floats) -> Floats:
        return np.quantile(resampled, probs)

    def _with_limits(self, fitted: Answer, likelihood: Likelihood, peak: Peak, seed: Seed) -> Answer:
        rng, parts, total = checks.generator(seed), [], int(self.resamples)
        batch = min(max(2**21 // int(likelihood.sizes.sum()), 1), 2000)
        for done in range(0, total, batch):
            weights = [resample_counts(rng, min(batch, total - done), n) for n in likelihood.sizes]
            parts.append(likelihood.refit(weights, peak))
        logits = np.concatenate(parts)
        resampled = special.expit(logits[~np.isnan(logits)])
        lost = f"{total - len(resampled)} of {total} resamples did not converge"
        if len(resampled) < max(total / 2, 2):
            raise NotComputable(lost)
        notes = fitted.notes + [f"{lost}, and are left out"] * (len(resampled) < total)
        limits = self._limits(fitted.estimate, resampled, fitted.limits)
        return Answer(fitted.estimate, limits, float(resampled.std(ddof=1)), notes)


@dataclass(frozen=True, kw_only=True)
class TBootstrap(PercentileBootstrap):
    """The paper's t-bootstrap. One standard deviation scales every resample, so it is the basic
    bootstrap interval: twice the estimate, less the percentiles."""

    name = "t-bootstrap"

    def _limits(self, estimate: float, resampled: Floats, probs: Floats) -> Floats:
        return np.asarray(2 * estimate - np.quantile(resampled, 1 - probs))
