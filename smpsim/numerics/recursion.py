"""Markov renewal equations on a lattice, by a compiled recursion in time.

Its cost is the lattice's length times the number of the kernel's point masses, whatever the number of states.
So it suits small samples and models with many states, where the FFT of `lattice` does needless work.

Indices into the flat arrays are unsigned. Numba then leaves out its test for negative ones, which would keep
the loops from being vectorised.
"""

import numpy as np

from smpsim.numerics.arrays import Floats, Ints
from smpsim.numerics.compiling import compiled, compiled_sums
from smpsim.numerics.lattice import PAD, position

_SHORTEST_RUN, _LONGEST_RUN = 4, 512  # lattice points that one mass updates at a time


@compiled
def _elimination(instant: Floats) -> tuple[Ints, Ints, Floats]:
    """Steps x[k] += factor · x[j] that turn g into the solution of x = g + instant x, as k, j and factor.

    This is Gauss-Jordan elimination, in place. The matrix is substochastic, so no pivoting is needed.
    """
    size, count = len(instant), 0
    into, out_of = np.empty(size * size, np.intp), np.empty(size * size, np.intp)
    factors = np.empty(size * size)
    for j in range(size):
        if instant[j, j] != 0:
            returns = 1 / (1 - instant[j, j])
            into[count], out_of[count], factors[count] = j, j, returns - 1
            count += 1
            for later in range(j + 1, size):
                instant[j, later] *= returns
        for k in range(size):
            if k != j and instant[k, j] != 0:
                into[count], out_of[count], factors[count] = k, j, instant[k, j]
                count += 1
                for later in range(j + 1, size):
                    instant[k, later] += instant[k, j] * instant[j, later]
    return into[:count], out_of[:count], factors[:count]


@compiled_sums
def _renew(lengths: Floats, sources: Ints, dests: Ints, masses: Floats, step: float, x: Floats) -> None:
    """Solve x_k[n] = given_k[n] + Σ_i q_i ((1 - s_i) x_j[n - lag_i] + s_i x_j[n - lag_i - 1]) in place.

    The sum is over the point masses q_i with dests[i] = k, where j = sources[i] and (lag_i, s_i) is the
    position of lengths[i]. A mass with a negative state is ignored. `x` holds `given` at first. It has a row
    for each state, whose first column is 0 and stands for all earlier times.

    A mass with a lag of at least 2^p adds to a run of 2^p points at a time, since what it reads is final.
    """
    size, width = x.shape
    flat, instant = x.reshape(size * width), np.zeros((size, size))
    # For each mass: where it writes and reads in `flat`, the first point that it reaches, and its run.
    places, weights, count = np.empty((len(masses), 4), np.intp), np.empty((len(masses), 2)), 0
    for i in range(len(masses)):
        if sources[i] < 0 or dests[i] < 0:
            continue
        cell, share = position(lengths[i], step)
        lag, lower, upper, run = int(cell), masses[i] * (1 - share), masses[i] * share, 1
        if lag == 0:
            instant[dests[i], sources[i]] += lower
            lower = 0.0
        while 2 * run <= min(lag, _LONGEST_RUN):
            run *= 2
        places[count, 0], places[count, 1] = dests[i] * width, sources[i] * width - lag
        places[count, 2], places[count, 3] = lag + 1, run
        weights[count, 0], weights[count, 1] = lower, upper
        count += 1
    short = 0  # so many masses have runs too short to repay a loop of their own
    while short < count and places[short, 3] < _SHORTEST_RUN:
        short += 1
    into, out_of, factors = _elimination(instant)
    for block in range(0, width, _SHORTEST_RUN):
        for i in range(short, count):
            if block & (places[i, 3] - 1):
                break
            first, lower, upper = max(block, places[i, 2]), weights[i, 0], weights[i, 1]
            write, read = places[i, 0] + first, places[i, 1] + first
            for m in range(min(block + places[i, 3], width) - first):
                flat[np.uintp(write + m)] += (
                    lower * flat[np.uintp(read + m)] + upper * flat[np.uintp(read + m - 1)]
                )
        for n in range(block, min(block + _SHORTEST_RUN, width)):
            for i in range(short):
                if n >= places[i, 2]:
                    read = places[i, 1] + n
                    flat[np.uintp(places[i, 0] + n)] += (
                        weights[i, 0] * flat[np.uintp(read)] + weights[i, 1] * flat[np.uintp(read - 1)]
                    )
            for i in range(len(factors)):
                flat[np.uintp(into[i] * width + n)] += factors[i] * flat[np.uintp(out_of[i] * width + n)]


@compiled
def expected_entries(
    lengths: Floats, sources: Ints, dests: Ints, masses: Floats, step: float, size: int, initial: Floats
) -> tuple[Floats, Floats]:
    """Solve U_k = initial_k + Σ_j U_j * Q_jk, where the kernel Q has point masses in order of length.

    A transition with a negative destination stops the process. The results are U with its last point first,
    and the cumulative sums of U - initial.
    """
    totals, reverse = np.zeros((len(initial), size + PAD)), np.empty((len(initial), size))
    for j in range(len(initial)):
        totals[j, PAD] = initial[j]
    _renew(lengths, sources, dests, masses, step, totals)
    for j in range(len(initial)):
        total = -initial[j]
        for n in range(size):
            entries = totals[j, np.uintp(PAD + n)]
            total += entries
            reverse[j, np.uintp(size - 1 - n)], totals[j, np.uintp(PAD + n)] = entries, total
    return reverse, totals


@compiled
def expected_gains(
    lengths: Floats,
    sources: Ints,
    dests: Ints,
    masses: Floats,
    step: float,
    size: int,
    states: int,
    values: Floats,
) -> tuple[Floats, Floats]:
    """Solve G_j = Σ_k Q_jk * (w_jk + G_k), for the kernel of `expected_entries` and a value w for each mass.

    The results are the cumulative sums of G, and of G without the first transition.
    """
    whole, later = np.zeros((states, size + PAD)), np.empty((states, size + PAD))
    for i in range(len(masses)):
        cell, share = position(lengths[i], step)
        if cell + 1 < size:
            whole[sources[i], PAD + int(cell)] += masses[i] * values[i] * (1 - share)
            whole[sources[i], PAD + int(cell) + 1] += masses[i] * values[i] * share
    for j in range(states):  # the equations are linear, so they hold for the cumulative sums too
        total = 0.0
        for n in range(size + PAD):
            total += whole[j, n]
            whole[j, n], later[j, n] = total, -total
    _renew(lengths, dests, sources, masses, step, whole)
    for j in range(states):
        for n in range(size + PAD):
            later[j, n] += whole[j, n]
    return whole, later
