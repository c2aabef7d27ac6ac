"""The exponential tail of P(D > t)."""

from typing import NamedTuple

import numpy as np

from smpsim.arrays import Bools, Floats
from smpsim.errors import SmpsimError
from smpsim.exact.phases import Chain
from smpsim.kernel import Kernel
from smpsim.measure import Measure
from smpsim.perron import perron
from smpsim.search import first_reaching
from smpsim.states import reachable


class Tail(NamedTuple):
    """P(D > t) ≈ C exp(-kappa t) for large t."""

    kappa: float
    C: float


def _no_tail(why: str) -> SmpsimError:
    return SmpsimError(f"P(D > t) has no tail of the form C exp(-κt): {why}. Use exact.survival.")


def _vectors(matrix: Floats) -> tuple[Floats, Floats]:
    roots = np.linalg.eigvals(matrix)
    if (np.abs(roots - roots.real.max()) < 1e-6 * np.abs(roots.real.max())).sum() > 1:
        raise _no_tail("two stages decay at the same slowest rate")
    _, left, right = perron(matrix[None])
    return left[0], right[0]


def tail_of_chain(chain: Chain, start: Floats, target: Bools) -> Tail:
    initial = start @ chain.entry
    live = reachable(chain.generator > 0, initial > 0) & ~target[chain.state]
    rates = chain.generator[np.ix_(live, live)]
    left, right = _vectors(rates)
    kappa = -np.linalg.eigvals(rates).real.max()
    return Tail(float(kappa), float(initial[live] @ right * left.sum() / (left @ right)))


def tail_of_kernel(kernel: Kernel, start: Floats, target: Bools) -> Tail:
    live = reachable(kernel.edges(), start > 0) & ~target
    among = np.ix_(live, live)
    if not np.linalg.matrix_power(kernel.edges()[among], int(live.sum())).any():
        raise _no_tail("the states before the target have no cycle")
    if not any(measure.masses.any() for measure in kernel.measures):
        raise _no_tail("every sojourn is discrete, so it falls in steps")

    def terms(measure: Measure, s: float) -> Floats:
        times, weights = measure.points
        return np.asarray(np.sign(weights) * np.exp(np.minimum(s * times + np.log(np.abs(weights)), 200)))

    def transform(s: float) -> Floats:
        return kernel.matrix(lambda measure: terms(measure, s).sum())

    def radius(rates: Floats) -> Floats:
        return np.array([np.abs(np.linalg.eigvals(transform(s)[among])).max() for s in rates])

    kappa = float(first_reaching(radius, np.ones(1), high=1e150, points=1)[0])
    for measure in kernel.measures:
        parts, far = terms(measure, kappa), measure.points[0] > 0.9 * measure.edges[-1]
        if parts.max() > 1e80 or (measure.beyond and parts[far].sum() > 1e-9 * parts.sum()):
            raise _no_tail("a sojourn's own tail is heavier than that")
    phi = transform(kappa)
    slope = kernel.matrix(lambda measure: float(terms(measure, kappa) @ measure.points[0]))[among]
    excess = phi.sum(axis=1)[live] - 1
    left, right = _vectors(phi[among])
    return Tail(kappa, float(start[live] @ right * (left @ excess) / kappa / (left @ slope @ right)))
