"""Markov renewal equations x = g + x * Q on a lattice of equally spaced times, where * is convolution.

The generating function of a convolution is a product, so x(z) = g(z) (I - Q(z))^-1 at each z on a circle, and
the FFT converts between sequences and generating functions. With many states or few point masses,
`recursion` is cheaper.
"""

from itertools import compress
from typing import TypeVar

import numpy as np

from smpsim.numerics.arrays import Bools, Complexes, Floats, Ints
from smpsim.numerics.compiling import subroutine
from smpsim.numerics.ties import TIE

PAD = 2  # a cumulative table's first columns, which are 0 and stand for the times before 0
_Times = TypeVar("_Times", float, Floats)


def find_step(values: Floats, finest: float) -> float | None:
    """The largest step of which every value is a whole multiple, or None if it would be below `finest`."""
    values = values[values > 0]
    if not values.size:
        return None
    step = float(values.min())
    misfit = float(values[-1]) / step  # continuous data fail on the first value that is tried
    while step >= finest:
        if (parts := _denominator(misfit, step / finest if finest else np.inf)) is None:
            return None
        step /= parts
        multiples = values / step
        off = np.abs(multiples - np.rint(multiples)) > TIE * multiples
        if not off.any():
            return step
        misfit = float(multiples[off.argmax()])
    return None


def _denominator(value: float, most: float) -> int | None:
    """The least q for which q · value is a whole number, or None if it is above `most`.

    Only the denominators of the value's continued fraction need to be tried.
    """
    before, q, rest = 0, 1, value % 1
    while q <= most:
        if abs(q * value - round(q * value)) <= TIE * q * value:
            return q
        if rest < 1e-300:
            break
        whole, rest = divmod(1 / rest, 1)
        before, q = q, int(whole) * q + before
    return None


def cell_of(times: Floats, step: float) -> Ints:
    """The index of the last lattice point at or before each time: floor(t / step), allowing for rounding."""
    return np.floor(times / step * (1 + TIE)).astype(np.intp)


@subroutine
def position(times: _Times, step: float) -> tuple[_Times, _Times]:
    """For a time t, or each of several, the lattice point n = floor(t / step) and the fraction t / step - n.

    A mass at t is divided between the points n and n + 1, with that fraction going to n + 1. This preserves
    the mean, so the errors of many short sojourns do not add up.
    """
    place = times / step
    cell = np.floor(place * (1 + TIE))
    share = place - cell
    return cell, share * (share >= 2 * TIE * cell)


def split(times: Floats, step: float) -> tuple[Ints, Floats]:
    """The `position` of each time, with the lattice point as an index."""
    cell, share = position(times, step)
    return cell.astype(np.intp), share


def spread(cell: Ints, share: Floats, masses: Floats, size: int) -> Floats:
    """Put each mass on the lattice: (1 - share) of it at the point `cell`, and the rest at the next point.

    The result has `size` points, and mass beyond them is dropped.
    """
    upper = masses * share
    cell = np.minimum(cell, size)
    result = np.bincount(cell, masses - upper, size + 1)[:size].astype(float, copy=False)
    result[1:] += np.bincount(cell, upper, size + 1)[: size - 1]
    return result


def quick_size(least: int) -> int:
    """The smallest number from `least` up that is 4, 5 or 6 times a power of 2: a fast FFT length."""
    unit = 1 << max(least.bit_length() - 3, 0)
    return next(unit * factor for factor in (4, 5, 6, 8) if unit * factor >= least)


class Transform:
    """Converts sequences of `size` terms to and from their generating functions on a circle of radius r < 1.

    The FFT is periodic, so terms of a solution beyond its length would alias onto the first terms. The radius
    is chosen so that these are damped by 1e-12, while rounding errors grow by at most 1e4.
    """

    def __init__(self, size: int) -> None:
        self.size, self.length = size, 3 * quick_size(size)
        self._damping = np.exp(np.log(1e-12) / self.length * np.arange(size))

    def forward(self, sequences: Floats) -> Complexes:
        """The generating function Σ_n x_n z^n of each sequence (last axis), at z = r exp(-2πi k / length)."""
        return np.fft.rfft(sequences * self._damping, self.length)

    def back(self, spectra: Complexes, out: Floats | None = None) -> Floats:
        """The first `size` terms of the sequences that have these generating functions: the inverse of
        `forward`.
        """
        return np.asarray(
            np.divide(np.fft.irfft(spectra, self.length)[..., : self.size], self._damping, out=out)
        )


def renew(
    sources: Ints, dests: Ints, kernel: Complexes, given: Floats | Complexes, among: Bools | None = None
) -> Complexes:
    """Solve the renewal equations x_k = given_k + Σ_j x_j Q_jk for generating functions, at every frequency.

    Row i of `kernel` is the generating function Q_jk of the transition from j = sources[i] to k = dests[i].
    `given` and the result have a row for each state. Swapping `sources` and `dests` solves the backward
    equations. If the mask `among` is given, only the transitions that it marks are used.
    """
    size, frequencies = len(given), kernel.shape[1]
    solution = np.empty((size, frequencies), dtype=complex)
    solution[:] = given
    into: list[dict[int, Complexes]] = [{} for _ in range(size)]
    edges = zip(sources.tolist(), dests.tolist(), kernel, strict=True)
    for j, k, row in edges if among is None else compress(edges, among):
        into[k][j] = into[k][j] + row if j in into[k] else row
    # Gaussian elimination along the edges that exist, for all frequencies at once. The kernel is
    # substochastic, so no pivoting is needed.
    for k in range(size):
        if k in into[k]:
            returns = 1 / (1 - into[k].pop(k))
            solution[k] *= returns
            into[k] = {j: row * returns for j, row in into[k].items()}
        for later in range(k + 1, size):
            if k in into[later]:
                onward = into[later].pop(k)
                solution[later] += solution[k] * onward
                for j, row in into[k].items():
                    into[later][j] = into[later].get(j, 0) + row * onward
    for k in reversed(range(size)):
        for j, row in into[k].items():
            solution[k] += solution[j] * row
    return solution
