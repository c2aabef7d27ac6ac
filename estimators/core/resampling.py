"""Resampling and percentiles, for the bootstrap methods."""

import math

import numpy as np

from smpsim.numerics.arrays import Floats, Ints
from smpsim.numerics.compiling import CompiledOnDemand

_MANY = 5000  # draws: for two ranks among more, it is quicker not to sort them all


def resample_counts(rng: np.random.Generator, resamples: int, n: int) -> Floats:
    """How often each of n values is drawn (columns) in each bootstrap resample of size n (rows)."""
    drawn = rng.integers(n, size=(resamples, n))
    counts = np.zeros((resamples, n))
    _count.for_steps(drawn.size / 4)(drawn, counts)
    return counts


@CompiledOnDemand
def _count(drawn: Ints, counts: Floats) -> None:
    for row in range(drawn.shape[0]):
        for column in range(drawn.shape[1]):
            counts[row, np.uintp(drawn[row, column])] += 1


def standard_deviation(draws: Floats) -> Floats:
    """√(Σ (x - mean)² / (B - 1)) over the B draws of the first axis."""
    centred = draws - np.add.reduce(draws) / len(draws)
    return np.asarray(np.sqrt(np.add.reduce(centred * centred) / (len(draws) - 1)))


def percentiles(draws: Floats, probs: Floats) -> Floats:
    """The value at rank (B + 1) p among the B draws of the first axis, interpolated."""
    return at_ranks(draws, (len(draws) + 1) * probs - 1)


def at_ranks(draws: Floats, ranks: Floats) -> Floats:
    """The values at these ranks, from 0, along the first axis, interpolated. The ranks become the last axis.

    It is `numpy.quantile` without the checks, which take most of its time on a bootstrap's draws.
    """
    ordered = np.array(draws.T, dtype=float, order="C", ndmin=2)
    if draws.ndim == 1 and len(draws) > _MANY and len(ranks) <= 2:
        _sort_around(ordered[0], ranks)
    else:
        ordered.sort()
    values = np.empty((len(ordered), len(ranks)))
    _interpolate.for_steps(5 * values.size)(ordered, ranks, values)
    return values if draws.ndim > 1 else values[0]


def _sort_around(values: Floats, ranks: Floats) -> None:
    """Put in their places the values on either side of two ranks, and the last. Only the tails are sorted."""
    low = min(max(int(ranks.min()) + 2, 1), len(values) - 1)
    high = min(max(int(ranks.max()), low), len(values) - 1)
    values.partition(high)
    values[high:].sort()
    values[:high].partition(low - 1)
    values[:low].sort()


@CompiledOnDemand
def _interpolate(ordered: Floats, ranks: Floats, values: Floats) -> None:
    last = ordered.shape[1] - 1
    for row in range(len(ordered)):
        for column in range(len(ranks)):
            rank = min(max(ranks[column], 0.0), float(last))
            below = int(rank)
            # There is no interpolating between infinities.
            low = min(max(ordered[row, below], -1e300), 1e300)
            high = min(max(ordered[row, min(below + 1, last)], -1e300), 1e300)
            values[row, column] = (
                math.nan if math.isnan(ordered[row, last]) else low + (rank - below) * (high - low)
            )
