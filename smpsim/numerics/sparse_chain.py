"""Large Markov chains, solved without subtraction, so that even a probability of 1e-20 keeps its digits.

A chain is given by `rates`, a sparse matrix of the rates between different states.
"""

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from smpsim.errors import NotComputable
from smpsim.numerics import elimination
from smpsim.numerics.arrays import Floats, annuity

_DENSE = 300  # states
_BAND_WORK, _BAND_ROOM = 2e10, 5e7  # multiplications; numbers held
_MOST_WORK = 3e10  # multiplications, of an iterative method
_JUMPS = 200  # expected in one stretch of uniformisation


def stationary(rates: sparse.csr_array) -> Floats:
    """π with π Q = 0, for an irreducible chain.

    A small chain, or one whose states can be ordered in a narrow band, is solved by the elimination of
    Grassmann, Taksar and Heyman. Any other is solved by Gauss-Seidel sweeps. State 0 may be linked to any
    other.
    """
    size = rates.shape[0]
    if size <= _DENSE:
        with np.errstate(all="ignore"):
            shares = elimination.stationary(rates.toarray())
        if np.isfinite(shares).all():
            return shares
    from smpsim.numerics import sparse_kernels

    inner = rates[1:, 1:]
    order = np.append(
        0, 1 + csgraph.reverse_cuthill_mckee(sparse.csr_matrix(inner + inner.T), symmetric_mode=True)
    )
    entries = sparse.coo_array(rates[order][:, order])
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    band = int(np.abs(rows - columns)[(rows > 0) & (columns > 0)].max(initial=1))
    if size * band**2 <= _BAND_WORK and size * band <= _BAND_ROOM:
        shares = np.empty(size)
        shares[order] = sparse_kernels.banded_stationary(size, band, rows, columns, entries.data)
        return shares
    inflow, leaving = sparse.csr_array(rates.T), np.asarray(rates.sum(axis=1))
    shares, sweeps = np.full(size, 1 / size), int(_MOST_WORK / 4 / rates.nnz)
    if not sparse_kernels.gauss_seidel(
        inflow.indptr.astype(np.int64), inflow.indices.astype(np.int64), inflow.data, leaving, shares, sweeps
    ):
        raise NotComputable(
            f"the long run of this chain of {size:,} states did not converge, as some of its parts are far "
            f"slower than others"
        )
    return shares


def time_before_leaving(rates: sparse.csr_array, leaving: Floats, start: Floats) -> Floats:
    """The expected time in each state of a chain that is surely left, at the rates `leaving`.

    The chain is made to start again whenever it is left, through a further state with the mean sojourn 1. The
    times are then the ratios of the stationary probabilities to that state's.
    """
    total = start.sum()
    if not total:
        return np.zeros(len(start))
    blocks: list[list[sparse.csr_array | None]] = [
        [None, sparse.csr_array(start[None] / total)],
        [sparse.csr_array(leaving[:, None]), rates],
    ]
    cyclic = sparse.csr_array(sparse.bmat(blocks))
    reached = np.sort(csgraph.breadth_first_order(cyclic, 0, return_predecessors=False))
    shares = np.zeros(len(start) + 1)
    shares[reached] = stationary(cyclic[reached][:, reached])
    return np.asarray(total * shares[1:] / shares[0])


def limiting(rates: sparse.csr_array, start: Floats) -> Floats:
    """The limit of the probabilities, where the chain may have transient states and several closed
    classes.
    """
    count, classes = csgraph.connected_components(rates, connection="strong")
    entries = sparse.coo_array(rates)
    is_open = np.zeros(count, dtype=bool)
    is_open[classes[entries.row[classes[entries.row] != classes[entries.col]]]] = True
    transient = np.flatnonzero(is_open[classes])
    entering = start * ~is_open[classes]
    if count - is_open.sum() == 1:
        entering = ~is_open[classes] / np.count_nonzero(~is_open[classes])
    elif transient.size:
        into_closed = rates[transient] @ sparse.diags(1.0 * ~is_open[classes])
        times = time_before_leaving(
            rates[transient][:, transient], np.asarray(into_closed.sum(axis=1)).ravel(), start[transient]
        )
        entering = entering + times @ into_closed
    shares = np.array(entering, dtype=float)
    for label in np.flatnonzero(~is_open & (np.bincount(classes) > 1)):
        members = np.flatnonzero(classes == label)
        shares[members] = shares[members].sum() * stationary(rates[members][:, members])
    return shares


def transient(
    rates: sparse.csr_array, leaving: Floats, start: Floats, times: Floats, held: Floats, earned: Floats
) -> Floats:
    """p(t) held + ∫_0^t p(u) du earned, for each time and each column, with p(t) = start exp(Q t).

    The chain is also left at the rates `leaving`. By uniformisation at the rate q, p(t) = Σ_k Poisson(k; qt)
    start P^k, where P = I + Q / q. Once p only decays, at the rate κ = p leaving / Σ p, the rest is a closed
    form.
    """
    total = np.asarray(rates.sum(axis=1)) + leaving
    pace = 1.05 * total.max() or 1.0
    step = sparse.csr_array(sparse.csr_array(rates.T) / pace + sparse.diags(1 - total / pace))
    chances, area, now, work = start.astype(float), np.zeros(earned.shape[1]), 0.0, 0.0
    results, is_settled = np.empty((len(times), held.shape[1])), False
    for place in np.argsort(times):
        while now < times[place]:
            rest = times[place] - now
            length = rest if is_settled else min(rest, _JUMPS / pace)
            if is_settled:
                decay = float(chances @ leaving / chances.sum()) if chances.any() else 0.0
                later, spent = chances * np.exp(-decay * length), chances * annuity(length, decay)
            else:
                later, spent = _uniformised(step, chances, pace * length)
                spent /= pace
                is_settled = length < rest and _is_proportional(chances, later, (times.max() - now) / length)
                work += (pace * length + 200) * (step.nnz + 10_000)
                if work > _MOST_WORK:
                    raise NotComputable(
                        f"t = {times[place]:g} is too late for this chain, whose quickest states last "
                        f"{1 / pace:.3g}"
                    )
            chances, area, now = (
                later,
                area + spent @ earned,
                times[place] if length == rest else now + length,
            )
        results[place] = chances @ held + area
    return results


def _uniformised(step: sparse.csr_array, chances: Floats, jumps: float) -> tuple[Floats, Floats]:
    """Σ_k P(N = k) p P^k and Σ_k P(N > k) p P^k, for N Poisson with the mean `jumps`, to a tail of 1e-40."""
    counts = np.arange(int(jumps + 14 * np.sqrt(jumps) + 60))
    weights = np.exp(special.xlogy(counts, jumps) - jumps - special.gammaln(counts + 1))
    later, spent = np.zeros(len(chances)), np.zeros(len(chances))
    for weight, tail in zip(weights / weights.sum(), special.gammainc(counts + 1, jumps), strict=True):
        later += weight * chances
        spent += tail * chances
        chances = step @ chances
    return later, spent


def _is_proportional(before: Floats, after: Floats, stretches: float) -> bool:
    """Whether the shape of p changed so little in one stretch that it would not matter over all that
    remain.
    """
    if not after.any():
        return True
    live = after > 1e-200 * after.max()
    change = np.abs(before[live] / after[live] * (after.sum() / before.sum()) - 1).max()
    return bool(change < max(1e-8 / stretches, 1e-13))
