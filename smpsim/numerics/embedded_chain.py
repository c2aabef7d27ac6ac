"""Expected rewards of a semi-Markov process, from its embedded chain, and their derivatives.

P is the transition matrix of the embedded chain (`jumps`), m the mean sojourn times (`means`) and `start` the
initial distribution. A path earns a_j (`rate`) for each unit of time in state j and b_jk (`amount`) at each
transition j -> k, so a sojourn in j earns on average e_j = a_j m_j + Σ_k P_jk b_jk.
"""

from typing import NamedTuple

import numpy as np

from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.elimination import Elimination
from smpsim.numerics.graphs import closure, reachable


class Sensitivity(NamedTuple):
    """An expected reward and its first-order dependence on the kernel.

    `by_start[i]` is the value from the initial state i. Small changes dm and dP, with each row of dP summing
    to 0, change the value under the initial distribution by Σ_j alpha_j dm_j + Σ_jk beta_jk dP_jk.
    """

    by_start: Floats
    alpha: Floats
    beta: Floats


def total(jumps: Floats, means: Floats, start: Floats, rate: Floats) -> Sensitivity:
    """The expected total reward T before absorption, which must be certain. Absorbing states have P_j· = 0.

    T solves T = a m + P T. With v = start (I - P)^-1 the expected visits, alpha_j = v_j a_j and beta_jk = v_j
    T_k.
    """
    transient: Bools = reachable(jumps > 0, start > 0) & jumps.any(axis=1)
    system = Elimination(
        jumps[np.ix_(transient, transient)], jumps[np.ix_(transient, ~transient)].sum(axis=1)
    )
    totals, visits = np.zeros((2, len(start)))
    totals[transient] = system.solve((rate * means)[transient])
    visits[transient] = system.solve_transposed(start[transient])
    return Sensitivity(totals, visits * rate, np.outer(visits, totals))


def ends_in(jumps: Floats, start: Floats, target: Bools) -> bool:
    """Whether the chain with the transition matrix `jumps` is certain to reach the target from `start`."""
    return not (reachable(jumps > 0, start > 0) & ~reachable(jumps.T > 0, target)).any()


def long_run_rate(jumps: Floats, means: Floats, start: Floats, rate: Floats, amount: Floats) -> Sensitivity:
    """The long-run reward per unit of time, ρ.

    In a closed class with the stationary distribution ν, ρ = Σ ν_j e_j / Σ ν_j m_j (the renewal-reward
    theorem). In an absorbing state j, ρ = a_j. From a transient state, ρ is averaged over the classes in
    which the chain may end.

    Within a class, alpha_j = w_j (a_j - ρ) and beta_jk = w_j (b_jk + h_k), where w_j = P(ending in the class)
    ν_j / Σ ν m, and the relative values h solve Poisson's equation (I - P) h = e - ρ m.
    """
    size, leads_to = len(start), closure(jumps > 0)
    closed = np.asarray((leads_to <= leads_to.T).all(axis=1))
    # The expected visits to each state, up to and including the entry into a closed class.
    onward = np.linalg.inv(np.eye(size) - jumps * ~closed[:, None])
    entered, earned = start @ onward, rate * means + (jumps * amount).sum(axis=1)
    rho, alpha, beta = rate * closed, np.zeros(size), np.zeros((size, size))
    for members in np.unique(leads_to[closed & jumps.any(axis=1)], axis=0):
        # Adding 1 to every entry makes I - P invertible, and picks out ν and one solution of Poisson's
        # equation.
        fundamental = np.linalg.inv(np.eye(members.sum()) - jumps[np.ix_(members, members)] + 1)
        stationary = fundamental.sum(axis=0)
        cycle = stationary @ means[members]
        rho[members] = stationary @ earned[members] / cycle
        relative = fundamental @ (earned - rho * means)[members]
        weight = entered[members].sum() * stationary / cycle
        alpha[members] = weight * (rate - rho)[members]
        beta[np.ix_(members, members)] = weight[:, None] * (amount[np.ix_(members, members)] + relative)
    rho = onward @ rho
    beta[~closed] = np.outer(entered[~closed], rho)
    return Sensitivity(rho, alpha, beta)
