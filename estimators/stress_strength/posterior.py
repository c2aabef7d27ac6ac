"""The posterior of R, by quadrature and by sampling.

With a gamma prior of shape a_i and rate b_i, θ_i given c is gamma with the shape n_i + a_i and the rate b_i +
Σ g. So logit R is a shift that depends on c, plus the logit of a beta variable that does not.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from estimators.stress_strength import posterior_loops as loops
from estimators.stress_strength.likelihood import RANGE, Likelihood
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

_FIRST_NODES = 40
_CHAINS, _BURN_IN = 50, 200


@dataclass(frozen=True)
class Summary:
    """The posterior mean, standard deviation and quantiles of R."""

    mean: float
    sd: float
    quantiles: Floats
    u: float  # the posterior mean of ln c
    logit: float  # and of logit R


@lru_cache(maxsize=16)  # it depends only on the samples' sizes and the priors
def _logit_beta(a: float, b: float) -> loops.LogitBeta:
    centre, variance = special.digamma(a) - special.digamma(b), special.zeta(2, a) + special.zeta(2, b)
    return a, b, float(special.betaln(a, b)), float(centre), math.sqrt(variance)


class Posterior:
    """The posterior of c and R. Each prior is a gamma's (shape, rate), and `theta_priors` has a row for each
    sample.
    """

    def __init__(self, likelihood: Likelihood, theta_priors: Floats, c_prior: tuple[float, float]) -> None:
        self.likelihood, self.c_prior = likelihood, c_prior
        self.shapes, self.log_rates = likelihood.sizes + theta_priors[:, 0], np.log(theta_priors[:, 1])
        self.a, self.b = self.shapes[:: likelihood.family.sign].tolist()

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """The log posterior density of u = ln c, up to a constant, and the shift of logit R."""
        profile = self.likelihood.overview if u is RANGE else self.likelihood.recent_profile(u)
        density, shift = np.empty(len(u)), np.empty(len(u))
        loops.log_density.for_steps(5 * len(u))(
            u,
            *profile,
            self.shapes,
            self.log_rates,
            *self.c_prior,
            self.likelihood.family.sign,
            density,
            shift,
        )
        return density, shift

    def nodes(self) -> tuple[Floats, Floats, Floats]:
        """Evenly spaced u over the posterior's whole range, their weights and their shifts."""
        u = RANGE if self.likelihood.family.has_c else np.zeros(1)
        spread = math.sqrt(1 / self.a + 1 / self.b)
        for _ in range(12):
            nodes = np.empty((3, len(u)))
            size, first, last, unbounded, largest, jump = loops.weigh.for_steps(3 * len(u))(
                u, *self.at(u), nodes
            )
            if not size or (u is RANGE and unbounded):
                raise NotComputable("the posterior of c is improper on these data: give c a gamma prior")
            # Enough nodes to follow both the density and the shift that it carries.
            coarse, count = jump / spread, _FIRST_NODES
            if len(u) == 1 or (u is not RANGE and largest < 0.2 and (coarse < 0.9 or len(u) > 4000)):
                return nodes[0, :size], nodes[1, :size], nodes[2, :size]
            if u is not RANGE and largest < 0.5:
                count = int(min(size * max(1.3 * coarse, 2), 4001))
            low, high = float(u[max(first - 1, 0)]), float(u[min(last + 1, len(u) - 1)])
            u = low + (high - low) / (count - 1) * np.arange(count)
        raise NotComputable("the quadrature over c did not settle")

    def by_quadrature(self, probs: Floats) -> Summary:
        """Summarise R from the mixture, over the nodes of c, of shifted logit-beta distributions.

        The quantiles solve Σ weight · BetaCDF(expit(logit R - shift)) = p by Newton's method.
        """
        u, weights, shifts = self.nodes()
        beta = _logit_beta(self.a, self.b)
        mean, sd, logit, width = loops.moments.for_steps(100 * len(u))(beta, weights, shifts)
        logits = logit + width * special.ndtri(probs)
        for _ in range(100):
            below = special.betainc(self.a, self.b, special.expit(logits[:, None] - shifts))
            step = loops.newton_step.for_steps(5 * below.size)
            if step(beta, weights, shifts, below, probs, width / 2, logits) < 1e-5 * width:
                return Summary(mean, sd, special.expit(logits), float(weights.dot(u)), logit)
        raise NotComputable("the posterior's quantiles did not converge")

    def by_sampling(self, probs: Floats, draws: int, rng: np.random.Generator) -> tuple[Summary, float]:
        """Metropolis-Hastings for c inside a Gibbs sampler, and the effective size of its draws of R.

        The step is normal on ln c. It starts at 1 and adapts during the burn-in, then stays fixed.
        """
        length = -(-draws // _CHAINS)
        has_c = self.likelihood.family.has_c
        if has_c:
            self.nodes()  # a chain cannot tell that a posterior is improper
        u = np.full(_CHAINS, RANGE[self.at(RANGE)[0].argmax()] if has_c else 0.0)
        (density, shift), step = self.at(u), 1.0
        kept = np.empty((2, length, _CHAINS))
        kept[:] = np.array([u, shift])[:, None]
        for turn in range(-_BURN_IN, length) if has_c else ():
            proposed = u + step * rng.standard_normal(_CHAINS)
            new_density, new_shift = self.at(proposed)
            accept = -rng.standard_exponential(_CHAINS) < new_density - density
            u, density, shift = np.where(accept, [proposed, new_density, new_shift], [u, density, shift])
            if turn < 0:
                step *= np.exp((accept.mean() - 0.44) / 2)  # the best rate of acceptance in one dimension
            else:
                kept[:, turn] = u, shift
        logits = kept[1] + np.log(
            rng.standard_gamma(self.a, kept[1].shape) / rng.standard_gamma(self.b, kept[1].shape)
        )
        failure = special.expit(-logits)
        # The chains are independent, so the spread of their means measures the error directly.
        effective = min(_CHAINS * logits.var() / logits.mean(axis=0).var(ddof=1), logits.size)
        quantiles = special.expit(np.quantile(logits, probs))
        return Summary(1 - failure.mean(), failure.std(), quantiles, kept[0].mean(), logits.mean()), effective
