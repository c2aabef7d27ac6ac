"""Renewal equations x = g + x * Q on a lattice of times.

In generating functions a convolution is a product, so x(z) = g(z) (I - Q(z))^-1 at each z on a circle, and
the FFT goes there and back. With many densely joined states, a recursion in time is cheaper.
"""

from fractions import Fraction
from itertools import compress
from typing import Any

import numpy as np

from smpsim.numerics.arrays import Bools, Complexes, Floats, Ints
from smpsim.numerics.ties import TIE


def find_step(values: Floats, finest: float) -> float | None:
    """The largest step, no less than `finest`, of which every value is a whole multiple."""
    values = values[values > 0]
    if not values.size:
        return None
    step = float(values.min())
    for sample in (values[:32], values):  # continuous data fail on the first few
        while True:
            if step < finest:
                return None
            multiples = sample / step
            off = np.abs(multiples - np.round(multiples)) > TIE * multiples
            if not off.any():
                break
            # The first misfit says, as a fraction, into how many parts the step must be cut.
            parts = Fraction(float(multiples[off][0])).limit_denominator(int(step / finest) + 1).denominator
            if parts == 1:
                return None
            step /= parts
    return step


def cell_of(times: Floats, step: float) -> Ints:
    """The last lattice point at or before each time."""
    return np.floor(times / step * (1 + TIE)).astype(np.intp)


def split(times: Floats, step: float) -> tuple[Ints, Floats]:
    """Each time as the lattice point below it and the share of its mass that goes to the one above.

    Sharing the mass keeps the mean, so the errors of many short sojourns do not add up.
    """
    cell = cell_of(times, step)
    share = times / step - cell
    share[share < 2 * TIE * cell] = 0
    return cell, share


def spread(cell: Ints, share: Floats, masses: Floats, size: int) -> Floats:
    """The masses on the first `size` lattice points. Those beyond are dropped."""
    upper = masses * share
    cell = np.minimum(cell, size)
    result = np.bincount(cell, masses - upper, size + 1)[:size].astype(float)
    result[1:] += np.bincount(cell, upper, size + 1)[: size - 1]
    return result


def quick_size(least: int) -> int:
    """The first of 4, 5 and 6 times a power of 2 that is large enough. The FFT is quick on these."""
    unit = 1 << max(least.bit_length() - 3, 0)
    return next(unit * factor for factor in (4, 5, 6, 8) if unit * factor >= least)


class Transform:
    """Generating functions of sequences of `size` terms, on a circle inside the unit disc.

    A solution runs on past the last term and would wrap round. On this circle what wraps is damped
    by 1e-12, while rounding errors grow by at most 1e4.
    """

    def __init__(self, size: int) -> None:
        self.size, self.length = size, 3 * quick_size(size)
        self._damping = np.exp(np.log(1e-12) / self.length * np.arange(size))

    def forward(self, sequences: Floats) -> Complexes:
        return np.fft.rfft(sequences * self._damping, self.length)

    def back(self, spectra: Complexes, out: Floats | None = None) -> Floats:
        return np.asarray(
            np.divide(np.fft.irfft(spectra, self.length)[..., : self.size], self._damping, out=out)
        )


def renew(
    sources: Ints, dests: Ints, kernel: Complexes, given: Floats | Complexes, among: Bools | None = None
) -> Complexes:
    """Solve x_k = given_k + Σ x_j Q_jk at every frequency.

    `kernel` has a row for each edge j -> k and `given` a row for each state. Swapping `sources` and
    `dests` solves the backward equation. `among` leaves out the other edges.
    """
    size, frequencies = len(given), kernel.shape[1]
    solution = np.empty((size, frequencies), dtype=complex)
    solution[:] = given
    into: list[dict[int, Any]] = [{} for _ in range(size)]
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


def renew_in_time(sources: Ints, dests: Ints, lags: Ints, masses: Floats, given: Floats) -> Floats:
    """Solve x_k[n] = given_k[n] + Σ mass · x_j[n - lag], with a term for each mass from j to k.

    Its cost is the lattice's length times the number of masses, however many states they join.
    """
    from scipy import sparse

    size, length = given.shape
    now = lags == 0
    instant = np.zeros((size, size))
    np.add.at(instant, (dests[now], sources[now]), masses[now])
    spread_at_once = np.linalg.inv(np.eye(size) - instant)
    reach = int(lags.max(initial=1))
    columns = (reach - lags[~now]) * size + sources[~now]
    earlier = sparse.csr_array((masses[~now], (dests[~now], columns)), shape=(size, reach * size))
    history = np.vstack([np.zeros((reach, size)), given.T])
    for n in range(length):
        history[reach + n] = spread_at_once @ (history[reach + n] + earlier @ history[n : reach + n].ravel())
    return history[reach:].T
