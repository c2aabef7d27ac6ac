"""The exponential tail S(t) = P(D > t) ≈ C exp(-κt) of the first-passage time D to a target.

Q is the semi-Markov kernel, and Φ_jk(s) = ∫ exp(sx) Q_jk(dx) its transform among the states outside the
target. The decay rate κ is the s at which the spectral radius of Φ(s) is 1. With l and r the left and right
eigenvectors of Φ(κ), and φ_j the moment generating function of a sojourn in j, the constant from state i is

    C_i = r_i Σ_j l_j (φ_j(κ) - 1) / (κ l Φ'(κ) r).
"""

from typing import NamedTuple

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.exact.phases import Chain
from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.elimination import Elimination
from smpsim.numerics.graphs import reachable
from smpsim.numerics.kernel import Kernel
from smpsim.numerics.perron import perron
from smpsim.numerics.race import SubDistribution
from smpsim.numerics.roots import first_reaching

# Where every sojourn is this small a share of the time to the target, the spectral radius is 1 to nearly all
# its digits. The Markov chain with the same jumps and mean sojourns then has the same tail to that order.
_RARE = 1e-8


class Tail(NamedTuple):
    """P(D > t) ≈ C exp(-kappa t) for large t."""

    kappa: float
    C: float


def _no_tail(why: str) -> SmpsimError:
    return SmpsimError(f"P(D > t) has no tail of the form C exp(-κt): {why}. Use exact.survival.")


def _vectors(matrix: Floats) -> tuple[Floats, Floats]:
    """The left and right eigenvectors of the largest eigenvalue, which must be simple."""
    roots = np.linalg.eigvals(matrix)
    if (np.abs(roots - roots.real.max()) < 1e-6 * np.abs(roots.real.max())).sum() > 1:
        raise _no_tail("two stages decay at the same slowest rate")
    _, left, right = perron(matrix[None])
    return left[0], right[0]


def tail_of_chain(chain: Chain, start: Floats, target: Bools) -> Tail:
    """κ and C for a phase-type model's Markov chain, from the initial distribution `start` over states."""
    initial = start @ chain.entry
    live = reachable(chain.generator > 0, initial > 0) & ~target[chain.state]
    rates = chain.generator[live]
    time_in = Elimination(rates[:, live], rates[:, ~live].sum(axis=1)).solve(np.eye(live.sum()))
    return _tail_from_times(time_in, initial[live])


def _tail_from_times(time_in: Floats, initial: Floats) -> Tail:
    """κ and C for a Markov chain, from the expected time N_ij spent in j before absorption, starting in i.

    1 / κ is the largest eigenvalue of N, and so keeps its relative accuracy however small κ is. With l and r
    its eigenvectors and p the initial distribution, C = (p r)(l 1) / (l r).
    """
    left, right = _vectors(time_in)
    kappa = 1 / np.linalg.eigvals(time_in).real.max()
    return Tail(float(kappa), float(initial @ right * left.sum() / (left @ right)))


def tail_of_kernel(kernel: Kernel, start: Floats, target: Bools) -> Tail:
    """κ and C for a general kernel, by the module's formula, with C averaged over `start`."""
    live = reachable(kernel.edges(), start > 0) & ~target
    among = np.ix_(live, live)
    if not np.linalg.matrix_power(kernel.edges()[among], int(live.sum())).any():
        raise _no_tail("the states before the target have no cycle")
    if not any(subdistribution.masses.any() for subdistribution in kernel.subdistributions):
        raise _no_tail("every sojourn is discrete, so it falls in steps")

    means = kernel.matrix(lambda subdistribution: subdistribution.moment(1)).sum(axis=1)[live]
    jumps = kernel.matrix(lambda subdistribution: subdistribution.total)[live]
    time_in = Elimination(jumps[:, live], jumps[:, ~live].sum(axis=1)).solve(np.diag(means))
    if means.max() < _RARE * time_in.sum(axis=1).max() < np.inf:
        return _tail_from_times(time_in, start[live])

    def terms(subdistribution: SubDistribution, s: float) -> Floats:
        """The terms w_i exp(s x_i) of the quadrature for ∫ exp(sx) Q(dx), capped to avoid overflow."""
        times, weights = subdistribution.points
        return np.asarray(np.sign(weights) * np.exp(np.minimum(s * times + np.log(np.abs(weights)), 200)))

    def transform(s: float) -> Floats:
        """The matrix Φ(s), over all states."""
        return kernel.matrix(lambda subdistribution: terms(subdistribution, s).sum())

    def radius(rates: Floats) -> Floats:
        """The spectral radius of Φ(s) among the states outside the target, for each s in `rates`."""
        return np.array([np.abs(np.linalg.eigvals(transform(s)[among])).max() for s in rates])

    kappa = float(first_reaching(radius, np.ones(1), high=1e150, points=1)[0])
    for subdistribution in kernel.subdistributions:
        parts = terms(subdistribution, kappa)
        far = subdistribution.points[0] > 0.9 * subdistribution.edges[-1]
        if parts.max() > 1e80 or (subdistribution.beyond and parts[far].sum() > 1e-9 * parts.sum()):
            raise _no_tail("a sojourn's own tail is heavier than that")
    phi = transform(kappa)
    slope = kernel.matrix(
        lambda subdistribution: float(terms(subdistribution, kappa) @ subdistribution.points[0])
    )[among]
    excess = phi.sum(axis=1)[live] - 1
    left, right = _vectors(phi[among])
    return Tail(kappa, float(start[live] @ right * (left @ excess) / kappa / (left @ slope @ right)))
