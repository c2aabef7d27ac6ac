"""The Perron root and vectors of a matrix A with non-negative off-diagonal entries.

The root ρ is the eigenvalue with the largest real part. Its left and right eigenvectors, with l A = ρ l and A
r = ρ r, are non-negative.
"""

import numpy as np

from smpsim.numerics.arrays import Floats


def perron(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """The Perron root ρ and the unnormalised eigenvectors l and r, for each matrix in a stack."""
    if matrices.shape[-1] == 2:
        return _two_by_two(matrices)
    root, right = _leading(matrices)
    return root, _leading(matrices.swapaxes(1, 2))[1], right


def _leading(matrices: Floats) -> tuple[Floats, Floats]:
    """The eigenvalue with the largest real part, and its right eigenvector, for each matrix in a stack."""
    roots, vectors = np.linalg.eig(matrices)
    rows, top = np.arange(len(matrices)), roots.real.argmax(axis=1)
    return roots.real[rows, top], np.abs(vectors[rows, :, top])


def _two_by_two(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """The Perron root ρ = (a + d) / 2 + sqrt((a - d)² / 4 + b c) of [[a, b], [c, d]], and its vectors.

    For a bootstrap's stack of matrices, this closed form is many times faster than LAPACK.
    """
    a, b, c, d = matrices.reshape(-1, 4).T
    half = (a - d) / 2
    spread = np.sqrt(half * half + b * c)
    # Both columns of the adjugate of (root - matrix) are right vectors, and both rows left ones.
    over_a, over_d = spread - half, spread + half
    return d + over_d, np.array([over_d + c, over_a + b]).T, np.array([over_d + b, over_a + c]).T
