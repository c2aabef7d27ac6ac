"""From influences to a variance, and to the degrees of freedom of its t quantile.

A state with N sojourns, whose influences are φ, adds V_j = N / (N - 1) Σ φ² to the variance V. The degrees of
freedom are 2 V² / (Var V - Cov(V, estimate)² / V), from the third and fourth k-statistics of φ.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.core.clusters import clusters_of, is_complex
from estimators.core.product_limit import ProductLimit
from estimators.core.sample import initial_distribution_variance, start_weights
from estimators.semi_markov.kernel import SampleKernel
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats, ratio
from smpsim.quantities import Intervals


class Spread(NamedTuple):
    """An estimate's standard error, Student's quantiles for its interval, and its skewness γ."""

    se: Floats
    quantiles: Floats  # a column for each level
    skewness: Floats  # of the estimate

    def skewed(self, on_scale: Callable[[Floats], Intervals]) -> Intervals:
        """The interval for the quantiles q, its long side moved out by Cornish-Fisher's γ (2q² + 1) / 6.

        A mean of long-tailed sojourns is too low, with too small an error, whenever the sample lacks a long
        one. The short side is not moved in, because such a sample understates γ as well.
        """
        shift = self.skewness[:, None] * (2 * self.quantiles**2 + 1) / 6
        intervals = on_scale(self.quantiles + np.maximum(-shift, 0))
        intervals.upper = on_scale(self.quantiles + np.maximum(shift, 0)).upper
        return intervals


def _cumulants(influence: Floats, counts: Floats, n: float) -> Floats:
    """The contributions of n independent units to the variance V, to Cov(V, estimate) and to Var V.

    With k2, k3 and k4 Fisher's k-statistics of the influences, they are V = n k2, n k3, and n k4 + 2 V² / (n
    - 1). With n < 4, k3 and k4 are taken as 0.
    """
    squares = influence * influence
    s2, s3, s4 = (powers @ counts for powers in (squares, squares * influence, squares * squares))
    variance = s2 * n / (n - 1)
    if n < 4:
        return np.array([variance, 0 * variance, 2 * variance**2 / (n - 1)])
    k3 = s3 * n * n / ((n - 1) * (n - 2))
    k4 = n * n * ((n + 1) * s4 - 3 * (n - 1) * s2**2 / n) / ((n - 1) * (n - 2) * (n - 3))
    return np.array([variance, k3, k4 + 2 * variance**2 / (n - 1)])


def _degrees_of_freedom(variance: Floats, covariance: Floats, noise: Floats) -> Floats:
    """Satterthwaite's degrees of freedom 2 V² / (Var V - Cov(V, estimate)² / V), and at least 1.

    `noise` is Var V. The part of it that the estimate explains is left out, because the logit scale already
    allows for V moving with the estimate. For a binomial share that is all of it, and the quantile stays the
    normal one.
    """
    unexplained = np.maximum(noise - ratio(covariance**2, variance), 1e-9 * variance**2)
    return np.maximum(ratio(2 * variance**2, unexplained), 1)


def spread(
    fits: Sequence[ProductLimit], h: Sequence[Floats], worst: Floats, known: Floats, levels: Floats
) -> Spread:
    """The standard error, quantiles and skewness at each point, summed over the states' sojourns.

    For each state, `fits` has its product-limit estimate and `h` its sojourns' effects on the answer. `known`
    is variance from other sources. `worst`, as points by states, is the range of one sojourn's effect: a
    state with a single sojourn adds worst² / 4 to the variance.
    """
    cumulants = np.zeros((3, len(known)))
    cumulants[0] = known
    for fit, worth, most in zip(fits, h, worst.T, strict=True):
        if fit.size > 1:
            cumulants += _cumulants(fit.pooled.influence(worth), fit.pooled.counts, float(fit.pooled.size))
        else:  # one sojourn shows no spread, so take the most that a value in that range can have
            cumulants[0] += most**2 / 4
    return _from_cumulants(cumulants, levels)


def kernel_spread(
    kernel: SampleKernel, h: Sequence[Floats], worst: Floats, by_start: Floats, levels: Floats
) -> Spread:
    """The spread over the sojourns or, with clusters or weights, over the independent units.

    `by_start` is the answer from each starting state. The other arguments are as for `spread`.
    """
    sample = kernel.sample
    if not is_complex(sample.paths):
        return spread(kernel.fits, h, worst, initial_distribution_variance(sample, by_start), levels)
    clusters = clusters_of(sample.paths)
    if (number := clusters.number()) < 2:
        raise NotComputable("with weights its standard error is by individual, and needs at least two")
    influence = np.array([clusters.totals(row) for row in by_individual(kernel, h, by_start)])
    cumulants = _cumulants(influence, clusters.copies, number)
    cumulants[0] += np.square(worst) @ np.array([fit.size == 1 for fit in kernel.fits]) / 4
    # A variance from n units has at most n - 1 degrees of freedom.
    result = _from_cumulants(cumulants, levels)
    return result._replace(
        quantiles=np.maximum(result.quantiles, special.stdtrit(number - 1, (1 + levels) / 2))
    )


def spread_of_units(influence: Floats, counts: Floats, levels: Floats) -> Spread:
    """The spread of one estimate, from the influences of independent units. It is 0 for a single unit."""
    n = float(counts.sum())
    return _from_cumulants(_cumulants(influence[None], counts, n) if n > 1 else np.zeros((3, 1)), levels)


def _from_cumulants(cumulants: Floats, levels: Floats) -> Spread:
    """The standard error √V, Student's quantiles, and the skewness Cov(V, estimate) / V^1.5."""
    quantiles = special.stdtrit(_degrees_of_freedom(*cumulants)[:, None], (1 + levels) / 2)
    return Spread(np.sqrt(cumulants[0]), quantiles, ratio(cumulants[1], cumulants[0] ** 1.5))


def single_sojourns(kernel: SampleKernel) -> list[str]:
    """The names of the states that have only one sojourn."""
    return [
        kernel.sample.paths.states[state]
        for state, fit in zip(kernel.states, kernel.fits, strict=True)
        if fit.size == 1
    ]


def by_individual(kernel: SampleKernel, h: Sequence[Floats], by_start: Floats) -> Floats:
    """The influence of one individual of each path, as points by paths.

    It is the sum of the influences of its sojourns, plus (V_j - V) / n for its starting state j, where
    `by_start` holds the answers V_j from each state and V is their mean over the n starts.
    """
    paths = kernel.sample.paths
    result = np.zeros((len(by_start), len(paths)))
    for fit, table, worth in zip(kernel.fits, kernel.tables, h, strict=True):
        places = fit.places(table)
        for own, row in zip(result, fit.pooled.influence(worth), strict=True):
            own += np.bincount(table.individual, row[places], len(paths))
    if kernel.initial.max() < 1:
        shown = start_weights(paths)
        result += (by_start - (by_start @ kernel.initial)[:, None])[:, paths.initial] * (
            (shown > 0) / shown.sum()
        )
    return result
