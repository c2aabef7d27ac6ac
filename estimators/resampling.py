"""What the bootstraps share."""

import numpy as np

from smpsim.arrays import Floats


def resample_counts(rng: np.random.Generator, resamples: int, n: int) -> Floats:
    """How often each resample (rows) draws each of n values."""
    drawn = rng.integers(n, size=(resamples, n))
    drawn += np.arange(0, drawn.size, n)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(resamples, n).astype(float)


def percentiles(draws: Floats, probs: Floats) -> Floats:
    """The value at rank (B + 1) p among the B draws of the first axis, interpolated."""
    ordered = np.sort(draws, axis=0)
    rank = np.minimum(np.maximum((len(draws) + 1) * probs - 1, 0), len(draws) - 1)
    below = rank.astype(int)
    low, high = ordered[below].T, ordered[np.minimum(below + 1, len(draws) - 1)].T
    return np.asarray(low + (rank - below) * (high - low))
