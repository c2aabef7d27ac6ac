"""Anderson and Darling's test of a family's fit, with a p-value by simulation. Each sample has its own shape.

Under censoring the statistic is n Σ (K - F)² dK / (F (1 - F)) over the failures, with F the fitted
distribution function and K its Kaplan-Meier estimate.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from estimators.core.product_limit import masses
from estimators.stress_strength.families import Family, draw_z, log_g, log_tails, quantile
from estimators.stress_strength.joint import Joint, Tested
from estimators.stress_strength.likelihood import Likelihood
from estimators.stress_strength.samples import LARGE, tallied
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Bools, Floats

SIMULATIONS = 399
_MOST = 300  # values: the statistic's distribution hardly changes with more


class Alone(NamedTuple):
    """The fit to one sample alone, and its Anderson-Darling statistic."""

    log_theta: float
    c: float
    log_likelihood: float
    statistic: float


def plain_log_likelihood(likelihood: Likelihood, value: float) -> float:
    """The log likelihood from the profile's `value`, by adding the constant Σ n_i (ln n_i - 1)."""
    return float(value + likelihood.sizes @ (np.log(likelihood.sizes) - 1))


def failure_curve(x: Floats, censored: Bools) -> tuple[Floats, Floats, Floats]:
    """The failures in order, the Kaplan-Meier share below each (halfway up its step), and its step."""
    order = np.lexsort((censored, x))
    failed = ~censored[order]
    mass, after = masses(failed, np.ones(len(x)))
    return x[order][failed], (1 - after - mass / 2)[failed], mass[failed]


def thinned(x: Floats, censored: Bools) -> tuple[Floats, Bools]:
    """A large sample's values at evenly spaced ranks, which keep its distribution and its censoring."""
    if len(x) <= LARGE:
        return x, censored
    ranks = ((np.arange(LARGE) + 0.5) * len(x) / LARGE).astype(int)
    ordered = np.append(np.sort(x[~censored]), np.sort(x[censored]))
    return ordered[ranks], ranks >= np.count_nonzero(~censored)


def fit_alone(family: Family, x: Floats, censored: Bools) -> Alone:
    """Fit the family to one sample by maximum likelihood, and compute the Anderson-Darling statistic."""
    if family.form == "normal" or censored.any():
        fitted = Joint(family, [Tested.of(x, censored)], separate=False).maximise()
        ([a], [c]), value = fitted.parameters, fitted.log_likelihood
    else:
        peak = (likelihood := Likelihood(family, [x])).maximise()
        a, c, value = peak.log_thetas[0], np.exp(peak.u), plain_log_likelihood(likelihood, peak.value)
    if not censored.any():
        # A² = -n - Σ [(2i - 1) ln F(x_i) + (2(n - i) + 1) ln S(x_i)] / n, with equal values summed together.
        values, counts = tallied(x)
        below, above = log_tails(family, a + log_g(family, values, c))
        n, ranks = len(x), 2 * counts.cumsum() - counts  # the mean of 2i - 1
        return Alone(a, c, value, float(-n - counts @ (ranks * below + (2 * n - ranks) * above) / n))
    failures, seen, steps = failure_curve(x, censored)
    below, above = np.exp(log_tails(family, a + log_g(family, failures, c)))
    return Alone(a, c, value, float(len(x) * steps @ ((seen - below) ** 2 / (below * above))))


def _simulated_sample(
    family: Family, x: Floats, censored: Bools, fit: Alone, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """Simulate up to 300 values from the fit, censored as the data were.

    A specimen that failed is given the censoring time of a randomly chosen later run-out.
    """
    drawn = quantile(family, draw_z(family, rng, min(len(x), _MOST)) - fit.log_theta, fit.c)
    if not censored.any():
        return drawn, np.zeros(len(drawn), dtype=bool)
    rows, stops = rng.permutation(len(x))[:_MOST], np.sort(x[censored])
    first = stops.searchsorted(x[rows])
    later = np.append(stops, np.inf)[first + (rng.random(len(rows)) * (len(stops) - first)).astype(int)]
    limit = np.where(censored[rows], x[rows], later)
    return np.minimum(drawn, limit), drawn > limit


def goodness(
    family: Family, samples: Sequence[tuple[Floats, Bools]], fits: Sequence[Alone]
) -> tuple[float, int]:
    """The parametric bootstrap p-value of the samples' summed statistics, and how many simulated fits failed.

    The p-value is (1 + the simulated sums that are as large) / (1 + the simulated sums).
    """
    rng, simulated = np.random.default_rng([len(x) for x, _ in samples]), []
    samples = [thinned(*sample) for sample in samples]
    for _ in range(SIMULATIONS):
        drawn = [
            _simulated_sample(family, *sample, fit, rng) for sample, fit in zip(samples, fits, strict=True)
        ]
        with suppress(NotComputable):
            simulated.append(sum(fit_alone(family, *sample).statistic for sample in drawn))
    worse = np.count_nonzero(np.array(simulated) >= sum(fit.statistic for fit in fits))
    return (1 + worse) / (1 + len(simulated)), SIMULATIONS - len(simulated)
