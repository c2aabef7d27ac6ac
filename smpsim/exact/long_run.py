"""First-passage moments and long-run shares of a semi-Markov process, from the moments of its kernel Q.

D is the time to reach the target, and `start` the initial distribution. With P_jk = Q_jk(∞), M_jk = ∫ x
Q_jk(dx) and M2_jk = ∫ x² Q_jk(dx), over the states outside the target:

    (I - P) E D = M 1,        (I - P) E D² = M2 1 + 2 M E D.
"""

import numpy as np

from smpsim.errors import NotComputable, SmpsimError
from smpsim.numerics.arrays import Bools, Floats, ratio
from smpsim.numerics.elimination import Elimination, stationary
from smpsim.numerics.graphs import closure, reachable
from smpsim.numerics.kernel import Kernel
from smpsim.quantities.payoff import Payoff


def _jumps(kernel: Kernel) -> Floats:
    """The transition matrix P of the embedded chain."""
    return kernel.matrix(lambda subdistribution: subdistribution.total)


def _transient_system(kernel: Kernel, inside: Bools) -> Elimination:
    """I - P among the states `inside`, factorised so that rare exits keep their relative accuracy."""
    moves = _jumps(kernel)[inside]
    return Elimination(moves[:, inside], moves[:, ~inside].sum(axis=1) + kernel.never[inside])


def surely_arrives(kernel: Kernel, start: Floats, target: Bools) -> bool:
    """Whether the target is reached from `start` with probability 1."""
    edges = kernel.edges()
    on_the_way = reachable(edges, start > 0) & ~target
    return not (on_the_way & (~reachable(edges.T, target) | (kernel.never > 0))).any()


def arrival_chance(kernel: Kernel, start: Floats, target: Bools) -> float:
    """The probability P(D < ∞) of ever reaching the target: by state, x with (I - P) x = P 1_target."""
    live = reachable(kernel.edges().T, target) & ~target
    onward = _transient_system(kernel, live).solve(_jumps(kernel)[np.ix_(live, target)].sum(axis=1))
    return float(start[target].sum() + start[live] @ onward)


def passage_moments(kernel: Kernel, start: Floats, target: Bools) -> tuple[float, float]:
    """The moments E D and E D², possibly infinite, for a kernel in which the target is absorbing."""
    live = reachable(kernel.edges(), start > 0) & ~target
    first = kernel.matrix(lambda subdistribution: subdistribution.moment(1))[live]
    second = kernel.matrix(lambda subdistribution: subdistribution.moment(2))[live]
    if not surely_arrives(kernel, start, target) or np.isinf(first).any():
        return np.inf, np.inf
    system = _transient_system(kernel, live)
    means = system.solve(first.sum(axis=1))
    if np.isinf(second).any():
        return float(start[live] @ means), np.inf
    squares = system.solve(second.sum(axis=1) + 2 * first[:, live] @ means)
    return float(start[live] @ means), float(start[live] @ squares)


def jump_rates(kernel: Kernel) -> Floats:
    """P_jk / m_j, with m_j the mean sojourn: the long-run transitions j -> k for each unit of time in j.

    The row is 0 for a state whose sojourn may never end.
    """
    means = kernel.matrix(lambda subdistribution: subdistribution.moment(1)).sum(axis=1)
    return ratio(_jumps(kernel), (means * (kernel.never == 0))[:, None])


def steady_state(kernel: Kernel, start: Floats) -> Floats:
    """The limiting share of time in each state.

    Each closed class gets the probability of ending in it. Within a class, state j has the share ν_j m_j / Σ
    ν m, where ν is the embedded chain's stationary distribution and m the mean sojourns.
    """
    leads_to = closure(kernel.edges())
    recurrent = (leads_to <= leads_to.T).all(axis=1) & ~(leads_to @ (kernel.never > 0))
    visits = _transient_system(kernel, ~recurrent).solve_transposed(start[~recurrent])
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


def total_payoff(kernel: Kernel, start: Floats, payoff: Payoff) -> float:
    """The limit of the expected payoff by t, which may be infinite.

    With P_jk = ∫ exp(-δx) Q_jk(dx) and m_j the discounted mean sojourn, a sojourn in j earns e_j = rate_j m_j
    + Σ_k P_jk amount_jk. The totals V solve V = e + P V, over the transitions that do not stop the payoff.
    """
    discount, size = payoff.discount, len(start)
    if discount:
        moves = kernel.matrix(lambda part: float(part.points[1] @ np.exp(-discount * part.points[0])))
        faded = kernel.matrix(
            lambda part: part.beyond - float(part.points[1] @ np.expm1(-discount * part.points[0]))
        )
        lost = faded.sum(axis=1) + kernel.never
        times = lost / discount
    else:
        moves, lost = _jumps(kernel), kernel.never
        times = np.where(lost > 0, np.inf, kernel.matrix(lambda part: part.moment(1)).sum(axis=1))
    earned = payoff.rate * np.where(payoff.rate != 0, times, 0) + (moves * payoff.amount).sum(axis=1)
    onward = moves * ~payoff.stop
    live = reachable(onward > 0, start > 0) & reachable(onward.T > 0, earned != 0)
    leaks = lost + (moves * (payoff.stop | ~live)).sum(axis=1)
    endless = live & (np.isinf(earned) | ~reachable(onward.T > 0, leaks > 0))
    if len(signs := set(np.sign(earned[endless]).tolist()) - {0}) > 1:
        raise NotComputable(
            "gains and losses both go on for ever, so their total has no limit: ask for reward-rate"
        )
    if signs:
        return float(signs.pop() * np.inf)
    total = (
        start[live] @ Elimination(onward[np.ix_(live, live)], leaks[live]).solve(earned[live])
        if live.any()
        else 0
    )
    if not payoff.held.any():
        return float(total)
    shares = steady_state(kernel.with_sink(payoff.stop), np.append(start, 0))[:size]
    cycling = (shares > 0) & (kernel.never == 0)
    if cycling.any() and not kernel.matrix(lambda part: bool(part.masses.any()))[cycling].any():
        raise NotComputable("with fixed sojourns the occupancy may cycle for ever: ask for steady-state")
    return float(total + shares @ payoff.held)
