"""Markov renewal equations on a lattice, by a compiled recursion in time.

Its cost is the lattice's length times the number of the kernel's point masses, whatever the number of states.
So it suits small samples and models with many states, where the FFT of `lattice` does needless work.

Indices into the flat arrays are unsigned. Numba then leaves out its test for negative ones, which would keep
the loops from being vectorised.
"""

import numpy as np

from smpsim.numerics.arrays import Floats, Ints
from smpsim.numerics.compiling import compiled, compiled_sums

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
def renew_in_time(sources: Ints, dests: Ints, lags: Ints, masses: Floats, shares: Floats, x: Floats) -> None:
    """Solve x_k[n] = given_k[n] + Σ_i q_i ((1 - s_i) x_j[n - lag_i] + s_i x_j[n - lag_i - 1]) in place.

    The sum is over the point masses q_i with dests[i] = k, where j = sources[i] and s_i = shares[i]. They
    must be ordered by lag, and one with a negative state is ignored. `x` holds `given` at first. It has a row
    for each state, whose first column is 0 and stands for all earlier times.

    A mass with a lag of at least 2^p adds to a run of 2^p points at a time, since what it reads is final.
    """
    size, width = x.shape
    flat, instant = x.reshape(size * width), np.zeros((size, size))
    # For each mass: where it writes and reads in `flat`, the first point that it reaches, and its run.
    places, weights, count = np.empty((len(lags), 4), np.intp), np.empty((len(lags), 2)), 0
    for i in range(len(lags)):
        if sources[i] < 0 or dests[i] < 0:
            continue
        lag, lower, upper, run = lags[i], masses[i] * (1 - shares[i]), masses[i] * shares[i], 1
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
def running_totals(rows: Floats) -> None:
    """Replace each row by its cumulative sums. It is several times as fast as NumPy's `cumsum`."""
    for row in range(rows.shape[0]):
        total = 0.0
        for n in range(rows.shape[1]):
            total += rows[row, n]
            rows[row, n] = total


@compiled_sums
def add_convolutions(a: Floats, b: Floats, a_rows: Ints, b_rows: Ints, cells: Ints, pairs: Floats) -> None:
    """Add (a_j * b_k)[n] = Σ_m a_j[m] b_k[n - m], at n = cells[t, i] and at n + 1, to pairs[t, i].

    Here j = a_rows[i] and k = b_rows[i], and a negative k adds nothing. `a` is given in reverse, last term
    first, and b_k[0] must be 0.
    """
    length = a.shape[1]
    for i in range(cells.shape[1]):
        if b_rows[i] < 0:
            continue
        reverse, forward = a[a_rows[i]], b[b_rows[i]]
        for t in range(cells.shape[0]):
            n = min(cells[t, i], length)
            here, after = 0.0, 0.0
            for m in range(n):
                term = reverse[np.uintp(length - n + m)]
                here += term * forward[np.uintp(m + 1)]
                after += term * forward[np.uintp(m + 2)]
            if n < length:
                after += reverse[length - n - 1] * forward[1]
            pairs[t, i, 0] += here
            pairs[t, i, 1] += after
