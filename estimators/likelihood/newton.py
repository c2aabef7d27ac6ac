"""Newton's method, which ends at a maximum or says why there is none."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from estimators.likelihood.maximum import Maximum
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

_ROUNDS = 150
_VAST = 1e3  # a standard error, on a scale where 1 is a large change


class Smooth(Protocol):
    """A log likelihood, in coordinates that do not depend on any unit."""

    def value(self, z: Floats) -> float: ...

    def derivatives(self, z: Floats) -> tuple[float, Floats, Floats]:
        """The value, the gradient and the Hessian."""


class NoMaximum(NotComputable):
    """The likelihood rises for ever, or is flat, from `z` along `direction`.

    With None, the search just failed.
    """

    def __init__(self, z: Floats, direction: Floats | None) -> None:
        super().__init__(
            "the search did not converge, and found no maximum"
            if direction is None
            else "its likelihood has no maximum"
        )
        self.z, self.direction = z, direction

    def moving(self, names: Sequence[str]) -> list[str]:
        """Which of the last coordinates, which have these names, have no estimate."""
        if self.direction is None or not names:
            return []
        size = np.abs(self.direction) / np.abs(self.direction).max()
        return [name for name, part in zip(names, size[-len(names) :], strict=True) if part > 0.1]


def climb(likelihood: Smooth, start: Floats, *, enough: float = 1e-9) -> Maximum:
    """It stops when a step would gain less than `enough` / 2."""
    z, radius, stalled = start, 2.0, 0
    with np.errstate(all="ignore"):
        value, gradient, hessian = likelihood.derivatives(z)
        for _ in range(_ROUNDS):
            if not len(z):
                return Maximum(z, np.empty((0, 0)), value)
            if not np.isfinite(value + gradient.sum() + hessian.sum()):
                break
            size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-12))
            curvatures, axes = np.linalg.eigh(-hessian / np.outer(size, size))
            # Where it curves upwards, the same curvature taken downwards still leads uphill.
            root = axes / size[:, None] / np.sqrt(np.maximum(np.abs(curvatures), 1e-10))
            step = root @ (gradient @ root)
            gain, length = float(gradient @ step), np.abs(step).max()
            if gain < enough and length < 1e-3:
                if curvatures[0] > 0 and np.abs(root).max() < _VAST:
                    return Maximum(z + step, root, value + gain / 2)
                raise NoMaximum(z, root[:, np.abs(root).max(axis=0).argmax() if curvatures[0] > 0 else 0])
            # Near a maximum the steps shrink at once. Where it rises for ever they do not, though the gains
            # do.
            stalled = stalled + 1 if gain < 1e-5 and length > 0.02 else 0
            if stalled > 3:
                raise NoMaximum(z, step)
            step *= min(1, radius / length)
            floor, ahead = value - 1e-9 - 1e-13 * abs(value), likelihood.derivatives(z + step)
            if ahead[0] >= floor:
                radius = max(radius, 3 * np.abs(step).max())
            else:
                halvings = next((n for n in range(1, 40) if likelihood.value(z + step / 2**n) >= floor), None)
                if halvings is None:
                    break
                step, radius = step / 2**halvings, max(radius / 3, 1.0)
                ahead = likelihood.derivatives(z + step)
            z, (value, gradient, hessian) = z + step, ahead
    raise NoMaximum(z, z - start if np.abs(z - start).max() > 10 else None)
