"""Resampling and percentiles, for the bootstrap methods."""

import numpy as np

from smpsim.numerics.arrays import Floats


def resample_counts(rng: np.random.Generator, resamples: int, n: int) -> Floats:
    """How often each of n values is drawn (columns) in each bootstrap resample of size n (rows)."""
    drawn = rng.integers(n, size=(resamples, n))
    drawn += np.arange(0, drawn.size, n)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(resamples, n).astype(float)


def percentiles(draws: Floats, probs: Floats) -> Floats:
    """The value at rank (B + 1) p among the B draws of the first axis, interpolated."""
    return at_ranks(draws, (len(draws) + 1) * probs - 1)


def at_ranks(draws: Floats, ranks: Floats) -> Floats:
    """The values at these ranks, from 0, along the first axis, interpolated. The ranks become the last axis.

    It is `numpy.quantile` without the checks, which take most of its time on a bootstrap's draws.
    """
    ordered, last = np.sort(draws.T), len(draws) - 1
    ranks = np.minimum(np.maximum(ranks, 0), last)
    below = ranks.astype(np.intp)
    # There is no interpolating between infinities.
    low, high = (
        np.minimum(np.maximum(ordered.take(places, axis=-1, mode="clip"), -1e300), 1e300)
        for places in (below, below + 1)
    )
    return np.where(np.isnan(ordered[..., -1:]), np.nan, low + (ranks - below) * (high - low))
