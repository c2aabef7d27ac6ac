"""Renewal equations on a lattice of times, solved by FFT."""

from fractions import Fraction

import numpy as np

from smpsim.arrays import Floats, Ints
from smpsim.ties import TIE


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


class Transform:
    """Generating functions of sequences of `size` terms, on a circle inside the unit disc.

    A solution runs on past the last term and would wrap round. On this circle what wraps is damped
    by 1e-12, while rounding errors grow by at most 1e4.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.length = 3 << (size - 1).bit_length()
        self._damping = np.exp(np.log(1e-12) / self.length * np.arange(size))

    def forward(self, sequences: Floats) -> Floats:
        return np.fft.rfft(sequences * self._damping, self.length)

    def back(self, spectra: Floats) -> Floats:
        return np.asarray(np.fft.irfft(spectra, self.length)[..., : self.size] / self._damping)


def renew(sources: Ints, dests: Ints, kernel: Floats, given: Floats) -> Floats:
    """Solve x_k = given_k + Σ x_j Q_jk at every frequency.

    `kernel` has a row for each edge j -> k and `given` a row for each state. Swapping `sources` and
    `dests` solves the backward equation.
    """
    size, frequencies = len(given), kernel.shape[1]
    solution = np.array(np.broadcast_to(given, (size, frequencies)), dtype=complex)
    into: list[dict[int, Floats]] = [{} for _ in range(size)]
    for j, k, row in zip(sources.tolist(), dests.tolist(), kernel, strict=True):
        into[k][j] = into[k].get(j, 0) + row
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
