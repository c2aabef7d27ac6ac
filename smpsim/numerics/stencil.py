"""A gradient and a Hessian by central differences, from one evaluation at several points."""

from itertools import combinations

import numpy as np

from smpsim.numerics.arrays import Floats


def stencil(steps: Floats) -> tuple[Floats, Floats, Floats]:
    """Offsets, the first of them 0, and the weights that turn the changes there into both derivatives."""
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
