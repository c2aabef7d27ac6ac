"""Totals and long-run rates from the jump chain P and the mean sojourns m, with their derivatives.

A path earns a_j for each unit of time in j and b_jk at each jump, so a sojourn in j earns on average
e_j = a_j m_j + Σ_k P_jk b_jk. The expected total T solves T = e + P T. In a closed class with the stationary
distribution ν, the long-run rate is ρ = Σ ν e / Σ ν m.

Both move with the kernel only through P and m. A sojourn in j that lasts x and ends in k is worth α_j x +
β_jk.
"""

from typing import NamedTuple

import numpy as np

from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.elimination import Elimination
from smpsim.numerics.graphs import closure, reachable


class Sensitivity(NamedTuple):
    by_start: Floats
    alpha: Floats
    beta: Floats


def total(jumps: Floats, means: Floats, start: Floats, rate: Floats) -> Sensitivity:
    """What is earned before the chain ends, which it must. A state that ends it has a row of zeros."""
    live: Bools = reachable(jumps > 0, start > 0) & jumps.any(axis=1)
    deficit = Elimination(jumps[np.ix_(live, live)], jumps[np.ix_(live, ~live)].sum(axis=1))
    totals, visits = np.zeros((2, len(start)))
    totals[live] = deficit.solve((rate * means)[live])
    visits[live] = deficit.solve_transposed(start[live])
    return Sensitivity(totals, visits * rate, np.outer(visits, totals))


def ends_in(jumps: Floats, start: Floats, target: Bools) -> bool:
    """Whether the chain is sure to reach the target."""
    return not (reachable(jumps > 0, start > 0) & ~reachable(jumps.T > 0, target)).any()


def long_run_rate(jumps: Floats, means: Floats, start: Floats, rate: Floats, amount: Floats) -> Sensitivity:
    """ρ, averaged over the closed classes in which the chain may end. An absorbing state is such a class."""
    size, leads_to = len(start), closure(jumps > 0)
    closed = np.asarray((leads_to <= leads_to.T).all(axis=1))
    onward = np.linalg.inv(
        np.eye(size) - jumps * ~closed[:, None]
    )  # visits to a state, until a class is entered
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
