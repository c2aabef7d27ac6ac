"""The compiled inner loops of `sparse_chain`."""

import numpy as np

from smpsim.numerics.arrays import Floats, Ints
from smpsim.numerics.compiling import compiled


@compiled
def banded_stationary(size: int, band: int, rows: Ints, columns: Ints, rates: Floats) -> Floats:
    """The stationary distribution, by Grassmann, Taksar and Heyman's elimination from the last state to state
    1.

    Apart from state 0, a state moves only to those within `band` places of it. The rate from i to j is kept
    in `table[i, band + j - i]`. To remove state k is to add q_ik q_kj / s_k to q_ij, where s_k = Σ_{j<k}
    q_kj. Then
    π_k = Σ_{i<k} π_i q_ik / s_k.
    """
    table, to_first, from_first = np.zeros((size, 2 * band + 1)), np.zeros(size), np.zeros(size)
    for entry in range(len(rates)):
        i, j = rows[entry], columns[entry]
        if j == 0:
            to_first[i] += rates[entry]
        elif i == 0:
            from_first[j] += rates[entry]
        else:
            table[i, band + j - i] += rates[entry]
    pivots = np.ones(size)
    for k in range(size - 1, 0, -1):
        low = max(k - band, 1)
        onward = table[k, band + low - k : band]
        pivots[k] = max(onward.sum() + to_first[k], 1e-300)
        for i in range(low, k):
            share = table[i, band + k - i] / pivots[k]
            if share > 0:
                to_first[i] += share * to_first[k]
                own = table[i, band + low - i : band + k - i]
                for j in range(k - low):
                    own[j] += share * onward[j]
        for j in range(k - low):
            from_first[low + j] += from_first[k] * (onward[j] / pivots[k])
    shares = np.zeros(size)
    shares[0] = 1
    for k in range(1, size):
        inflow = shares[0] * from_first[k]
        for i in range(max(k - band, 1), k):
            inflow += shares[i] * table[i, band + k - i]
        if inflow > 1e100 * pivots[k]:  # rescale, so that nothing overflows
            shares[:k] *= pivots[k] / inflow
            inflow = pivots[k]
        shares[k] = inflow / pivots[k]
    return np.asarray(shares / shares.sum())


@compiled
def gauss_seidel(
    starts: Ints, sources: Ints, rates: Floats, leaving: Floats, shares: Floats, sweeps: int
) -> bool:
    """Sweep π_j = Σ_i π_i q_ij / q_j, forwards and backwards in turn, until every π_j has about 9 correct
    digits.

    The rates into state j are `rates[starts[j]:starts[j + 1]]`. Returns whether it converged.
    """
    size, earlier_change = len(shares), 1.0
    for _ in range(sweeps):
        before = shares.copy()
        for turn in range(2 * size):
            j = turn if turn < size else 2 * size - 1 - turn
            inflow = 0.0
            for entry in range(starts[j], starts[j + 1]):
                inflow += shares[sources[entry]] * rates[entry]
            shares[j] = inflow / leaving[j]
        shares /= shares.sum()
        change = np.max(np.abs(shares - before) / (shares + 1e-200))
        # The changes fall geometrically, so those still to come add up to change / (1 - their ratio).
        if change < 1e-9 * (1 - change / earlier_change) or change < 1e-14:
            return True
        earlier_change = change
    return False
