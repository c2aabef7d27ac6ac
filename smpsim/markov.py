"""The matrix exponential of a Markov chain, at many times at once."""

import numpy as np

from smpsim.arrays import Floats

_TERMS = np.arange(19)
_FACTORIALS = np.cumprod(np.maximum(_TERMS, 1), dtype=float)


def propagate(initial: Floats, generator: Floats, times: Floats, *, stochastic: bool = True) -> Floats:
    """initial @ exp(generator * t) for each t; the times are the result's first axis.

    Uniformisation with squaring adds only non-negative terms, so nothing cancels. scipy.linalg.expm
    divides by the difference of rates in a triangular matrix and loses digits when they nearly tie.
    `stochastic` says that the generator's rows sum to 0, which is then held against rounding.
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

    whole, part = np.divmod(np.minimum(times, 2.0**100 / rate) * rate, 1.0)
    poisson = np.exp(-part)[:, None] * part[:, None] ** _TERMS / _FACTORIALS
    result = (poisson @ (initial @ powers).reshape(len(_TERMS), -1)).reshape(len(times), *initial.shape)
    leap = ((np.exp(-1) / _FACTORIALS) @ powers.reshape(len(_TERMS), -1)).reshape(size, size)
    bits = np.arange(int(whole.max(initial=0)).bit_length())
    for odd in whole // 2.0 ** bits[:, None] % 2 == 1:
        result[odd] = result[odd] @ leap
        leap = leap @ leap
        if stochastic:
            leap /= leap.sum(axis=1, keepdims=True)
    return np.asarray(result)
