"""The matrix exponential exp(G t) of a generator G, or any matrix with non-negative off-diagonal entries.

Uniformisation: with λ the largest rate of leaving a state and P = I + G / λ, exp(G t) = Σ_n exp(-λt) (λt)^n /
n! P^n. The series is used for λt up to 1, and repeated squaring beyond.
"""

import numpy as np

from smpsim.numerics.arrays import Floats

_TERMS = np.arange(19)
_FACTORIALS = np.cumprod(np.maximum(_TERMS, 1), dtype=float)
_POISSON_OF_ONE = np.exp(-1) / _FACTORIALS


def propagate(
    initial: Floats, generator: Floats, times: Floats, *, stochastic: bool = True, totals: int = 0
) -> Floats:
    """The state probabilities p(t) = initial exp(G t) at each time t, along the result's first axis.

    Uniformisation with squaring adds only non-negative terms, so nothing cancels. scipy.linalg.expm
    divides by the difference of rates in a triangular matrix and loses digits when they nearly tie.
    `stochastic` says that the rows of G sum to 0, which is then enforced against rounding. The last
    `totals` columns do not count in that sum: they accumulate rewards, and their own rows are 0.
    """
    size = len(generator)
    rate = -generator.diagonal().min() or 1.0
    step = generator / rate
    step.flat[:: size + 1] += 1
    powers = np.empty((len(_TERMS), size, size))
    powers[0], powers[1] = np.eye(size), step
    for known in (1, 2, 4, 8, 16):
        more = min(known, len(_TERMS) - 1 - known)
        np.matmul(powers[1 : more + 1], powers[known], out=powers[known + 1 : known + more + 1])

    # λt is a whole number, taken by squaring, and a fraction, taken by the series.
    whole, part = np.divmod(np.minimum(times, 2.0**1000 / max(rate, 1)) * rate, 1.0)
    poisson = np.exp(-part)[:, None] * part[:, None] ** _TERMS / _FACTORIALS
    result = (poisson @ (initial @ powers).reshape(len(_TERMS), -1)).reshape(len(times), *initial.shape)
    leap = (_POISSON_OF_ONE @ powers.reshape(len(_TERMS), -1)).reshape(size, size)
    bits = np.arange(int(whole.max(initial=0)).bit_length())
    for odd in whole // 2.0 ** bits[:, None] % 2 == 1:
        rows = odd.nonzero()[0]
        result[rows] = result.take(rows, axis=0) @ leap
        leap = leap.dot(leap)
        if stochastic:
            states = size - totals
            leap[:states] /= leap[:states, :states].sum(axis=1, keepdims=True)
            leap[states:, states:] = np.eye(totals)
    return np.asarray(result)


def exponentials(generators: Floats) -> Floats:
    """exp(G) for each matrix G in a stack, by scaling and squaring with a Taylor series of order 12."""
    identity = np.eye(generators.shape[-1])
    rate = -np.einsum("nii->ni", generators).min(axis=1)
    halvings = np.ceil(np.log2(np.maximum(rate, 0.25) * 4)).astype(int)
    small = generators / 2.0 ** halvings[:, None, None]
    # exp(G) - I is what is squared, so that a state which is never left keeps exactly its mass.
    change = small / 12
    for order in range(11, 0, -1):
        change = small @ (identity + change) / order
    for done in range(halvings.max(initial=0)):
        some = change[rows := halvings > done]
        change[rows] = 2 * some + some @ some
    result: Floats = identity + change
    result[np.abs(result) < 1e-15 * (identity == 1)] = 0  # what is left of 1 - 1
    return result


def log_mass(initial: Floats, generator: Floats, times: Floats) -> Floats:
    """ln(initial exp(G t) 1) at each time t: the log survival function of a phase-type distribution.

    The vector and the matrix are rescaled at each squaring, so the result is finite where the survival
    function itself would underflow.
    """
    rate = -generator.diagonal().min()
    horizon = 2.0**40 / rate  # past this, the logarithm falls in a straight line
    whole, part = np.divmod(np.minimum(times, horizon) * rate, 1.0)
    probabilities, logs = propagate(initial, generator, part / rate, stochastic=False), np.zeros(len(times))
    [leap] = propagate(np.eye(len(generator)), generator, np.array([1 / rate]), stochastic=False)
    log_leap = 0.0
    for bit in range(int(whole.max()).bit_length()):
        odd = whole // 2.0**bit % 2 == 1
        moved = probabilities[odd] @ leap
        total = np.maximum(moved.sum(axis=1), 1e-300)
        probabilities[odd], logs[odd] = moved / total[:, None], logs[odd] + log_leap + np.log(total)
        leap = leap @ leap
        leap, log_leap = leap / (top := max(leap.max(), 1e-300)), 2 * log_leap + np.log(top)
    return np.asarray(
        (logs + np.log(np.maximum(probabilities.sum(axis=1), 1e-300))) * np.maximum(times / horizon, 1)
    )
