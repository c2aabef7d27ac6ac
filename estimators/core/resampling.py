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
    finite = np.clip(draws, -1e300, 1e300)  # there is no interpolating between infinities
    return np.asarray(np.quantile(finite, probs, axis=0, method="weibull")).T
