"""The Perron root and vectors of a matrix A with non-negative off-diagonal entries.

The root ρ is the eigenvalue with the largest real part. Its left and right eigenvectors, with l A = ρ l and A
r = ρ r, are non-negative.
"""

import numpy as np

from smpsim.numerics.arrays import Floats


def perron(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """The Perron root ρ and the unnormalised eigenvectors l and r, for each matrix in a stack."""
    root, right = _leading(matrices)
    return root, _leading(matrices.swapaxes(1, 2))[1], right


def _leading(matrices: Floats) -> tuple[Floats, Floats]:
    """The eigenvalue with the largest real part, and its right eigenvector, for each matrix in a stack."""
    roots, vectors = np.linalg.eig(matrices)
    rows, top = np.arange(len(matrices)), roots.real.argmax(axis=1)
    return roots.real[rows, top], np.abs(vectors[rows, :, top])
