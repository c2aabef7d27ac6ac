"""The maximum of a log likelihood, and a search for it that needs no derivatives.

At the maximum z, the covariance is the inverse of minus the Hessian. It is kept as a root R, with R R' the
covariance, so the standard error of f(z) is the length of f's slopes along the columns of R.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from smpsim.numerics.arrays import Floats


@dataclass(frozen=True)
class Maximum:
    z: Floats
    root: Floats  # its columns are independent directions, each one standard error long
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * len(self.z) - 2 * self.log_likelihood


def maximise(log_likelihood: Callable[[Floats], float], z: Floats, events: float) -> Maximum | None:
    """Search from z, with no derivatives given. None if the search finds no peak."""
    from scipy.optimize import minimize

    with np.errstate(all="ignore"):
        # Measured from the start, the objective does not depend on the unit of time.
        offset = log_likelihood(z)
        for method in ("BFGS", "Nelder-Mead") if np.isfinite(offset) else ():
            end = minimize(lambda z: min((offset - log_likelihood(z)) / events, 1e100), z, method=method).x
            if maximum := _polish(log_likelihood, end):
                return maximum
    return None


def _polish(log_likelihood: Callable[[Floats], float], z: Floats) -> Maximum | None:
    """Newton's method, in axes that are rescaled each round to the standard errors."""
    axes: Floats = np.eye(len(z)) * 1e-4
    for attempt in range(8):
        gradient, hessian = _derivatives(log_likelihood, z, axes)
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(-hessian).min() <= 0:
            return None
        inverse = np.linalg.inv(-hessian)
        z, root = z + axes @ inverse @ gradient, axes @ np.linalg.cholesky(inverse)
        if attempt and gradient @ inverse @ gradient < 1e-9:
            # A likelihood that rises for ever also flattens, but there its standard errors are vast.
            return Maximum(z, root, log_likelihood(z)) if np.abs(root).max() < 1e3 else None
        axes = root * 2e-3
    return None


def _derivatives(function: Callable[[Floats], float], z: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The gradient and Hessian along the columns of `axes`, by central differences."""
    centre = function(z)
    up, down = (np.array([function(z + sign * axis) for axis in axes.T]) for sign in (1, -1))
    hessian = np.diag(up + down - 2 * centre)
    for i, j in combinations(range(len(z)), 2):
        both = axes[:, i] + axes[:, j]
        together = function(z + both) + function(z - both) - 2 * centre
        hessian[i, j] = hessian[j, i] = (together - hessian[i, i] - hessian[j, j]) / 2
    return (up - down) / 2, hessian
