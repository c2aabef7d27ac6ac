"""Ties between times that differ only by rounding, such as 0.1 + 0.2 and 0.3."""

from typing import TypeVar

import numpy as np

from smpsim.numerics.arrays import Floats, Ints

TIE = 1e-9  # relative
_Time = TypeVar("_Time", float, Floats)


def just_after(t: _Time) -> _Time:
    """The latest time that is tied with t."""
    return t * (1 + TIE)


def just_before(t: _Time) -> _Time:
    """The earliest time that is tied with t."""
    return t * (1 - TIE)


def between(start: Floats, stop: Floats) -> Floats:
    """The durations stop - start, rounded to the 15 digits of `stop` where subtraction loses precision."""
    length = stop - start
    noisy = (np.abs(stop) > 1e5 * length).ravel().nonzero()[0]
    if noisy.size:
        last_digit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(stop[noisy]), 1e-280))) - 14)
        length[noisy] = np.round(length[noisy] / last_digit) * last_digit
    return length


def distinct(ordered: Floats) -> tuple[Floats, Ints]:
    """The distinct values of a sorted array, merging ties, and the index among them of each entry."""
    new = np.ones(len(ordered), dtype=bool)
    new[1:] = ordered[1:] > just_after(ordered[:-1])
    return ordered[new], np.cumsum(new) - 1
