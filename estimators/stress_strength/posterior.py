"""The posterior of R, by quadrature and by sampling.

With a gamma prior of shape a_i and rate b_i, θ_i given c is gamma with the shape n_i + a_i and the rate b_i +
Σ g. So logit R is a shift that depends on c, plus the logit of a beta variable that does not.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.stress_strength.likelihood import RANGE, Likelihood
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

_NEGLIGIBLE = 18.0  # in log density
_CHAINS, _BURN_IN = 50, 200


@dataclass(frozen=True)
class Summary:
    """The posterior mean, standard deviation and quantiles of R."""

    mean: float
    sd: float
    quantiles: Floats
    u: float  # the posterior mean of ln c
    logit: float  # and of logit R


class Posterior:
    """The posterior of c and R. Each prior is a gamma's (shape, rate), and `theta_priors` has a row for each
    sample.
    """

    def __init__(self, likelihood: Likelihood, theta_priors: Floats, c_prior: tuple[float, float]) -> None:
        self.likelihood, self.c_prior = likelihood, c_prior
        self.shapes, self.log_rates = likelihood.sizes + theta_priors[:, 0], np.log(theta_priors[:, 1])
        self.a, self.b = self.shapes[:: likelihood.family.sign]

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """The log posterior density of u = ln c, up to a constant, and the shift of logit R.

        The density is Σ ln |g'| - Σ_i (n_i + a_i) ln(b_i + Σ g) + shape · u - rate · c, with c's own prior.
        The shift is ∓ ln[(b_1 + Σ g1) / (b_2 + Σ g2)].
        """
        profile = self.likelihood.overview if u is RANGE else self.likelihood.profile(u)
        shape, rate = self.c_prior
        with np.errstate(invalid="ignore", over="ignore"):
            log_rates = np.logaddexp(np.concatenate(profile.log_sums), self.log_rates[:, None])
            density = profile.log_slopes[0] - self.shapes @ log_rates + shape * u - rate * np.exp(u)
            return np.where(np.isfinite(profile.value[0]), density, -np.inf), -self.likelihood.logit(
                log_rates
            )

    def nodes(self) -> tuple[Floats, Floats, Floats]:
        """Evenly spaced u over the posterior's whole range, their weights and their shifts."""
        u = RANGE if self.likelihood.family.has_c else np.zeros(1)
        spread = np.sqrt(1 / self.a + 1 / self.b)
        for _ in range(12):
            density, shift = self.at(u)
            inside = np.flatnonzero(density > density.max() - _NEGLIGIBLE)
            if not inside.size or (
                len(u) > 1 and u is RANGE and not np.isfinite(density[inside[-1] + 1 :]).any()
            ):
                raise NotComputable("the posterior of c is improper on these data: give c a gamma prior")
            weights = np.exp(density[inside] - density.max())
            weights /= weights.sum()
            # Enough nodes to follow both the density and the shift that it carries.
            coarse = np.abs(np.diff(shift[inside]))[weights[1:] > 1e-6].max(initial=0) / spread
            if len(u) == 1 or (weights.max() < 0.2 and u is not RANGE and (coarse < 0.9 or len(u) > 4000)):
                return u[inside], weights, shift[inside]
            count = (
                40
                if u is RANGE or weights.max() >= 0.5
                else int(min(len(inside) * max(1.3 * coarse, 2), 4001))
            )
            u = np.linspace(u[max(inside[0] - 1, 0)], u[min(inside[-1] + 1, len(u) - 1)], count)
        raise NotComputable("the quadrature over c did not settle")

    def by_quadrature(self, probs: Floats) -> Summary:
        """Summarise R from the mixture, over the nodes of c, of shifted logit-beta distributions.

        The quantiles solve Σ weight · BetaCDF(expit(logit R - shift)) = p by Newton's method.
        """
        u, weights, shifts = self.nodes()
        a, b = self.a, self.b
        centre = float(special.digamma(a) - special.digamma(b))
        spread = float(np.sqrt(special.zeta(2, a) + special.zeta(2, b)))

        def density(z: Floats) -> Floats:
            """The density exp(a z) / (1 + exp z)^(a + b) / B(a, b) of the logit of a Beta(a, b) variable."""
            return np.asarray(np.exp(a * z - (a + b) * np.logaddexp(0, z) - special.betaln(a, b)))

        mean_shift = weights @ shifts
        width = np.sqrt(spread**2 + weights @ (shifts - mean_shift) ** 2)
        logits = centre + mean_shift + width * special.ndtri(probs)
        for _ in range(100):
            z = logits[:, None] - shifts
            excess = special.betainc(a, b, special.expit(z)) @ weights - probs
            step = np.clip(excess / np.maximum(density(z) @ weights, 1e-300), -width / 2, width / 2)
            logits -= step
            if np.abs(step).max() < 1e-5 * width:
                break
        else:
            raise NotComputable("the posterior's quantiles did not converge")
        z = centre + spread * np.arange(-10, 10.1, 0.5)
        mass = weights[:, None] * density(z)
        mass /= mass.sum()
        failure = special.expit(-(shifts[:, None] + z))  # 1 - R keeps its digits near R = 1
        mean = float((mass * failure).sum())
        sd = float(np.sqrt((mass * (failure - mean) ** 2).sum()))
        return Summary(1 - mean, sd, special.expit(logits), float(weights @ u), centre + float(mean_shift))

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
