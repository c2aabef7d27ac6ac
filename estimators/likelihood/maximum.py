"""Maximisation of a log likelihood by Newton's method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.likelihood.protocol import Likelihood
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

_MOST_ITERATIONS = 150
_VAST_ERROR = 1e3  # a standard error, on a scale where 1 is a large change


@dataclass(frozen=True)
class Maximum:
    """The maximum likelihood estimate z, and a matrix `root` R such that R R' is the inverse information.

    The columns of R are independent directions, each one standard error long. So the standard error of a
    function f(z) is the length of the vector of f's slopes along them.
    """

    z: Floats
    root: Floats
    log_likelihood: float
    constraints: int = 0  # coordinates that only repeat others, less parameters at a boundary that have none

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return len(self.z) - self.constraints

    @property
    def aic(self) -> float:
        """Akaike's criterion: 2 × the number of parameters - 2 × the log likelihood."""
        return 2 * self.size - 2 * self.log_likelihood


class NoMaximum(NotComputable):
    """The likelihood is flat, or rises for ever, from the point `z` along `direction`.

    `direction` is None if the search failed without finding such a direction.
    """

    def __init__(self, z: Floats, direction: Floats | None) -> None:
        super().__init__(
            "the search did not converge, and found no maximum"
            if direction is None
            else "its likelihood has no maximum"
        )
        self.z, self.direction = z, direction

    def diverging(self, names: Sequence[str]) -> list[str]:
        """The names of the coordinates with no finite estimate. `names` label the last coordinates of z."""
        if self.direction is None or not names:
            return []
        size = np.abs(self.direction) / np.abs(self.direction).max()
        return [name for name, part in zip(names, size[-len(names) :], strict=True) if part > 0.1]


def maximise(likelihood: Likelihood, start: Floats, *, tolerance: float = 1e-9) -> Maximum:
    """Maximise a log likelihood by Newton's method with a trust region, or raise `NoMaximum`.

    With the score U and the information I, the step is I^-1 U. It is cut to the trust radius, and halved
    until the likelihood does not fall. The search stops when the Newton decrement U' I^-1 U, which is twice
    the gain that the step predicts, is below `tolerance`.
    """
    z, radius, stalled = start, 2.0, 0
    with np.errstate(all="ignore"):
        value, score, hessian = likelihood.derivatives(z)
        for _ in range(_MOST_ITERATIONS):
            if not len(z):
                return Maximum(z, np.empty((0, 0)), value)
            if not np.isfinite(value + score.sum() + hessian.sum()):
                break
            size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-12))
            curvatures, axes = np.linalg.eigh(-hessian / np.outer(size, size))
            # Where the information is not positive definite, its absolute eigenvalues still lead uphill.
            root = axes / size[:, None] / np.sqrt(np.maximum(np.abs(curvatures), 1e-10))
            step = root @ (score @ root)
            decrement, length = float(score @ step), np.abs(step).max()
            if decrement < tolerance and length < 1e-3:
                if curvatures[0] > 0 and np.abs(root).max() < _VAST_ERROR:
                    return Maximum(z + step, root, value + decrement / 2)
                raise NoMaximum(z, root[:, np.abs(root).max(axis=0).argmax() if curvatures[0] > 0 else 0])
            # Near a maximum the steps shrink quickly. On a likelihood that rises for ever only the gains do.
            stalled = stalled + 1 if decrement < 1e-5 and length > 0.02 else 0
            if stalled > 3:
                raise NoMaximum(z, step)
            step *= min(1, radius / length)
            floor, ahead = value - 1e-9 - 1e-13 * abs(value), likelihood.derivatives(z + step)
            if ahead.value >= floor:
                radius = max(radius, 3 * np.abs(step).max())
            else:
                halvings = next((n for n in range(1, 40) if likelihood.value(z + step / 2**n) >= floor), None)
                if halvings is None:
                    break
                step, radius = step / 2**halvings, max(radius / 3, 1.0)
                ahead = likelihood.derivatives(z + step)
            z, (value, score, hessian) = z + step, ahead
    raise NoMaximum(z, z - start if np.abs(z - start).max() > 10 else None)
