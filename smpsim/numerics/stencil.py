"""Central finite differences for a gradient and a Hessian."""

from itertools import combinations

import numpy as np

from smpsim.numerics.arrays import Floats


def stencil(steps: Floats) -> tuple[Floats, Floats, Floats]:
    """The offsets d_p, and the weights G and W, of central differences with the given step on each axis.

    With the changes c_p = f(x + d_p) - f(x), the gradient of f at x is G @ c and its Hessian is W @ c. The
    offsets are 0, ±h_i e_i and ±(h_i e_i + h_j e_j), for the steps h and unit vectors e.
    """
    size, pairs = len(steps), list(combinations(range(len(steps)), 2))
    axes = np.diag(steps)
    lines = np.vstack([axes, *(axes[i] + axes[j] for i, j in pairs)])
    first, second = np.zeros((size, len(lines))), np.zeros((size, size, len(lines)))
    first[range(size), range(size)], second[range(size), range(size), range(size)] = 0.5 / steps, steps**-2
    for line, (i, j) in enumerate(pairs, size):
        second[i, j, [line, i, j]] = second[j, i, [line, i, j]] = np.array([1, -1, -1]) / (
            2 * steps[i] * steps[j]
        )
    return (
        np.vstack([0 * steps, lines, -lines]),
        np.concatenate([0 * first[:, :1], first, -first], axis=-1),
        np.concatenate([0 * second[..., :1], second, second], axis=-1),
    )
