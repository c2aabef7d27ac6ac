"""Generalized pivotal quantities for R.

The pivots depend on the sample sizes alone. They are drawn once from a stream fixed by those sizes,
like a printed table, so the same data always give the same interval.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from estimators.stress_strength.families import log_g
from estimators.stress_strength.likelihood import RANGE, Likelihood
from estimators.stress_strength.samples import LARGE
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

_MOST_VALUES = 40_000_000  # simulated for one table; large samples get fewer pivots, but at least 1,000
# A large sample of ln E is drawn as counts in these bins. That moves the fit by about width² / 24 = 1.7e-5,
# which is a twentieth of its standard error in the largest sample allowed.
_EDGES = np.arange(-20, 3.5, 0.02)


@lru_cache(maxsize=32)
def weibull(sizes: tuple[int, ...], draws: int, *stream: int) -> tuple[Floats, Floats]:
    """Draws of the Weibull pivots, from maximum likelihood fits to samples of unit exponentials.

    They are the fitted common shape c*, and the difference u2* - u1* of the fitted log scales. For a single
    sample size, the second is that sample's u*.
    """
    rng = np.random.default_rng([*sizes, *stream])
    total = sum(n if n <= LARGE else len(_EDGES) for n in sizes)
    draws = min(draws, max(_MOST_VALUES // sum(sizes), 1000 if max(sizes) <= LARGE else 2000))
    batch = max(2**18 // total, 1)
    fits = [
        _fit_weibull([_log_exponentials(rng, min(batch, draws - done), n) for n in sizes], sizes)
        for done in range(0, draws, batch)
    ]
    shapes, shifts = map(np.concatenate, zip(*fits, strict=True))
    return shapes, shifts


def _log_exponentials(rng: np.random.Generator, rows: int, n: int) -> tuple[Floats, Floats | float]:
    """Logarithms of samples of n unit exponentials, a sample to a row, and how many each stands for."""
    if n <= LARGE:
        return np.log(rng.standard_exponential((rows, n))), 1.0
    chances = -np.diff(np.exp(-np.exp(_EDGES)))
    middles = np.broadcast_to((_EDGES[1:] + _EDGES[:-1]) / 2, (rows, len(chances)))
    return middles, rng.multinomial(n, chances / chances.sum(), rows).astype(float)


def each_weibull(
    log_thetas: Floats, shapes: Floats, sizes: Sequence[int], draws: int
) -> tuple[Floats, Floats]:
    """Generalized pivots for each sample's own ln θ and c: ln θ̂ / c* + u*, and ĉ / c*."""
    own = [weibull((n,), draws, stream) for stream, n in enumerate(sizes, 1)]
    ratios, shifts = (
        np.array([pivots[: min(len(other[0]) for other in own)] for pivots in part])
        for part in zip(*own, strict=True)
    )
    return log_thetas[:, None] / ratios + shifts, shapes[:, None] / ratios


@lru_cache(maxsize=32)
def _normal_draws(n1: int, n2: int, draws: int) -> tuple[Floats, Floats]:
    """Draws of (n - 1) / χ²_{n-1} and of Z / √n, each with a row for each sample."""
    rng, n = np.random.default_rng([n1, n2]), np.array([[n1], [n2]])
    return (n - 1) / rng.chisquare(n - 1, (2, draws)), rng.standard_normal((2, draws)) / np.sqrt(n)


def normal(samples: Sequence[Floats], draws: int) -> Floats:
    """Pivots for Φ^-1(R), from σ* = s √((n - 1) / χ²) and μ* = mean - Z σ* / √n for each sample."""
    factors, errors = _normal_draws(len(samples[0]), len(samples[1]), draws)
    sigmas = np.sqrt(np.array([[x.var(ddof=1)] for x in samples]) * factors)
    means = np.array([[x.mean()] for x in samples]) - errors * sigmas
    return np.asarray((means[1] - means[0]) / np.hypot(*sigmas))


def noncentral(samples: Sequence[Floats], probs: Floats) -> Floats:
    """The exact limits of Φ^-1(R) for normal samples with a common σ.

    The two-sample t statistic has the noncentrality δ = √2 Φ^-1(R) / √(1/n1 + 1/n2). The limits of δ are the
    quantiles of t W + Z, with Z standard normal and W² a chi-squared over its degrees of freedom.
    """
    from scipy.optimize import brentq

    freedom, spread = sum(map(len, samples)) - 2, np.sqrt(sum(1 / len(x) for x in samples))
    t = (
        (samples[1].mean() - samples[0].mean())
        / spread
        / np.sqrt(sum(len(x) * x.var() for x in samples) / freedom)
    )
    scores = np.linspace(-7, 7, int(np.clip(40 * abs(t) / np.sqrt(freedom), 201, 20_001)))
    means = t * np.sqrt(special.chdtri(freedom, special.ndtr(scores)) / freedom)
    weights = special.softmax(-(scores**2) / 2)
    limits = [
        brentq(lambda at, p: special.ndtr(at - means) @ weights - p, means.min() - 10, means.max() + 10, (p,))
        for p in probs
    ]
    return np.asarray(np.array(limits) * spread / np.sqrt(2))


def _fit_weibull(
    samples: Sequence[tuple[Floats, Floats | float]], sizes: Sequence[int]
) -> tuple[Floats, Floats]:
    """Fit a Weibull with a common shape c to each row of simulated log values y, all rows at once.

    Newton's method solves N / c + Σ y - Σ_i n_i (Σ y e^{cy} / Σ e^{cy}) = 0, which is convex and falling in
    c. The results are c and the log scale u = ln(Σ e^{cy} / n) / c, or u2 - u1 for two samples.
    """
    tops = [y.max(axis=1) for y, _ in samples]
    samples = [(y - top[:, None], counts) for (y, counts), top in zip(samples, tops, strict=True)]
    sum_of_logs = sum((y * counts).sum(axis=1) for y, counts in samples)
    total, c = sum(sizes), np.ones(len(tops[0]))
    for _ in range(200):
        score, information, scales = total / c + sum_of_logs, total / c**2, []
        for (y, counts), top, size in zip(samples, tops, sizes, strict=True):
            weight = counts * np.exp(c[:, None] * y)
            mass = weight.sum(axis=1)
            mean = (weight * y).sum(axis=1) / mass
            score -= size * mean
            information += size * ((weight * y * y).sum(axis=1) / mass - mean**2)
            scales.append(top + np.log(mass / size) / c)
        if np.abs(score / information / c).max() < 1e-9:
            return c, scales[1] - scales[0] if len(scales) > 1 else scales[0]
        c = np.maximum(c + score / information, c / 4)
    raise NotComputable("the pivots' own fits did not converge")


@lru_cache(maxsize=32)
def _chi_squares(n1: int, n2: int, draws: int) -> tuple[Floats, Floats]:
    """Draws of W, which is chi-squared on 2 (n1 + n2 - 2) degrees of freedom, and of ln(χ²_{2 n1} / χ²_{2
    n2}).
    """
    rng = np.random.default_rng([n1, n2])
    spacings = np.sort(rng.chisquare(2 * (n1 + n2 - 2), draws))
    return spacings, np.log(rng.chisquare(2 * n1, draws) / rng.chisquare(2 * n2, draws))


def _spacings(likelihood: Likelihood, u: Floats) -> tuple[Floats, Floats, Floats]:
    """The pivot W for c, and ln Σ g1 - ln Σ g2, at those u = ln c where they can be computed, which come
    first.

    W is 2 Σ ln(T_n / T_i) over both samples, where T_i is the total time on test of the g(x) at the i-th
    smallest. At the true c it is chi-squared. The u are ordered so that W rises.
    """
    w, totals = np.zeros(len(u)), []
    with np.errstate(all="ignore"):
        for x, counts in zip(likelihood.samples, likelihood.counts, strict=True):
            y = log_g(likelihood.family, x, np.exp(u)[:, None])
            order = np.argsort(y, axis=1)
            y, ordered = np.take_along_axis(y, order, axis=1), counts[order]
            larger = counts.sum() - ordered.cumsum(axis=1)
            on_test = np.logaddexp(np.logaddexp.accumulate(y + np.log(ordered), axis=1), y + np.log(larger))
            w += 2 * (ordered * (on_test[:, -1:] - on_test)).sum(axis=1)
            totals.append(on_test[:, -1])
        known = np.isfinite(w) & np.isfinite(likelihood.profile(u).value)
        if known.sum() < 2:
            raise NotComputable("the pivot for c cannot be computed on these values")
        rising = np.flatnonzero(known)[:: 1 if w[known][-1] >= w[known][0] else -1]
        return u[rising], np.maximum.accumulate(w[rising]), (totals[0] - totals[1])[rising]


def by_spacings(likelihood: Likelihood, draws: int) -> tuple[Floats, float]:
    """Generalized pivotal quantities for logit R in any family, and the share for which no c solves W(c) =
    W*.

    Each solves that equation for a chi-squared draw W*, and is ±(ln(χ²_{2 n1} / χ²_{2 n2}) - ln(Σ g1 / Σ g2))
    at that c.
    """
    wanted, log_ratios = _chi_squares(*likelihood.sizes.tolist(), draws)
    u, w, _ = _spacings(likelihood, RANGE)
    # The fine grid leaves out the flat ends, where W has all but reached its limit.
    margin = 1e-5 * wanted[-1]
    low, high = np.searchsorted(w, [max(wanted[0], w[0] + margin), min(wanted[-1], w[-1] - margin)])
    ends = u[[min(max(low - 1, 0), len(u) - 2), min(max(high, low, 1), len(u) - 1)]]
    _, fine, difference = _spacings(likelihood, np.linspace(ends.min(), ends.max(), 400))
    quantities = likelihood.family.sign * (log_ratios - np.interp(wanted, fine, difference))
    return quantities, float(np.mean((wanted < w[0]) | (wanted > w[-1])))
