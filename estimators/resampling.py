"""What the bootstraps share."""

import numpy as np

from smpsim.numerics.arrays import Floats


def resample_counts(rng: np.random.Generator, resamples: int, n: int) -> Floats:
    """How often each resample (rows) draws each of n values."""
    drawn = rng.integers(n, size=(resamples, n))
    drawn += np.arange(0, drawn.size, n)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(resamples, n).astype(float)


def percentiles(draws: Floats, probs: Floats) -> Floats:
    """The value at rank (B + 1) p among the B draws of the first axis, interpolated."""
    return at_ranks(draws, (len(draws) + 1) * probs - 1)


def at_ranks(draws: Floats, ranks: Floats) -> Floats:
    """Ranks count from 0 along the first axis, and come last in the result. np.quantile takes far longer."""
    ordered, ranks = np.sort(draws, axis=0).T, np.clip(ranks, 0, len(draws) - 1)
    below = ranks.astype(np.intp)
    low, high = ordered[..., below], ordered[..., np.minimum(below + 1, len(draws) - 1)]
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + (ranks - below) * (high - low))
