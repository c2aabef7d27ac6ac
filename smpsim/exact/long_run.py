"""Answers that come from linear systems in the kernel's moments.

With P_jk = Q_jk(∞), M_jk = ∫ x Q_jk(dx) and M2_jk = ∫ x² Q_jk(dx), over the states before the target:

    (I - P) E D = M 1,        (I - P) E D² = M2 1 + 2 M E D.
"""

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Bools, Floats, ratio
from smpsim.numerics.elimination import Elimination, stationary
from smpsim.numerics.graphs import closure, reachable
from smpsim.numerics.kernel import Kernel


def _jumps(kernel: Kernel) -> Floats:
    return kernel.matrix(lambda subdistribution: subdistribution.total)


def _deficit(kernel: Kernel, inside: Bools) -> Elimination:
    """I - P among some states, factorised so that rare ways out keep their relative accuracy."""
    moves = _jumps(kernel)[inside]
    return Elimination(moves[:, inside], moves[:, ~inside].sum(axis=1) + kernel.never[inside])


def surely_arrives(kernel: Kernel, start: Floats, target: Bools) -> bool:
    edges = kernel.edges()
    on_the_way = reachable(edges, start > 0) & ~target
    return not (on_the_way & (~reachable(edges.T, target) | (kernel.never > 0))).any()


def arrival_chance(kernel: Kernel, start: Floats, target: Bools) -> float:
    live = reachable(kernel.edges().T, target) & ~target
    onward = _deficit(kernel, live).solve(_jumps(kernel)[np.ix_(live, target)].sum(axis=1))
    return float(start[target].sum() + start[live] @ onward)


def passage_moments(kernel: Kernel, start: Floats, target: Bools) -> tuple[float, float]:
    """E D and E D², for a kernel that stops at the target."""
    live = reachable(kernel.edges(), start > 0) & ~target
    first = kernel.matrix(lambda subdistribution: subdistribution.moment(1))[live]
    second = kernel.matrix(lambda subdistribution: subdistribution.moment(2))[live]
    if not surely_arrives(kernel, start, target) or np.isinf(first).any():
        return np.inf, np.inf
    deficit = _deficit(kernel, live)
    means = deficit.solve(first.sum(axis=1))
    if np.isinf(second).any():
        return float(start[live] @ means), np.inf
    squares = deficit.solve(second.sum(axis=1) + 2 * first[:, live] @ means)
    return float(start[live] @ means), float(start[live] @ squares)


def jump_rates(kernel: Kernel) -> Floats:
    """p_jk / m_j: the transitions to k for each unit of time spent in j.

    A state that may never end has none.
    """
    means = kernel.matrix(lambda subdistribution: subdistribution.moment(1)).sum(axis=1)
    return ratio(_jumps(kernel), (means * (kernel.never == 0))[:, None])


def steady_state(kernel: Kernel, start: Floats) -> Floats:
    """Each closed class of states gets the chance of ending in it, shared out as ν_j m_j / Σ ν m."""
    leads_to = closure(kernel.edges())
    recurrent = (leads_to <= leads_to.T).all(axis=1) & ~(leads_to @ (kernel.never > 0))
    visits = _deficit(kernel, ~recurrent).solve_transposed(start[~recurrent])
    shares = start + visits @ _jumps(kernel)[~recurrent]
    shares[~recurrent] = visits * kernel.never[~recurrent]

    means = kernel.matrix(lambda subdistribution: subdistribution.moment(1)).sum(axis=1)
    for members in np.unique(leads_to[recurrent], axis=0):
        time = stationary(_jumps(kernel)[np.ix_(members, members)]) * means[members]
        if np.isinf(time).sum() > 1:
            raise SmpsimError("several states have an infinite mean sojourn, so there is no steady state.")
        time = np.isinf(time) if np.isinf(time).any() else time
        shares[members] = shares[members].sum() * time / time.sum()
    return np.asarray(shares)
