"""When two times count as one: 0.1 + 0.2 ties with 0.3."""

from typing import TypeVar

import numpy as np

from smpsim.numerics.arrays import Floats, Ints

TIE = 1e-9  # relative
_Time = TypeVar("_Time", float, Floats)


def just_after(t: _Time) -> _Time:
    return t * (1 + TIE)


def just_before(t: _Time) -> _Time:
    return t * (1 - TIE)


def between(start: Floats, stop: Floats) -> Floats:
    """stop - start, less the noise of subtracting two readings of a clock that stands far from 0."""
    length = stop - start
    noisy = np.flatnonzero(np.abs(stop) > 1e5 * length)
    if noisy.size:
        last_digit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(stop[noisy]), 1e-280))) - 14)
        length[noisy] = np.round(length[noisy] / last_digit) * last_digit
    return length


def distinct(ordered: Floats) -> tuple[Floats, Ints]:
    """The different values of a sorted array, and for each entry the place of its value."""
    new = np.ones(len(ordered), dtype=bool)
    new[1:] = ordered[1:] > just_after(ordered[:-1])
    return ordered[new], np.cumsum(new) - 1
