"""Likelihood-ratio confidence limits for a function g(z) of a likelihood's coordinates.

Among the points whose log likelihood is r² / 2 below the maximum, let z_r have the greatest g if r > 0 and
the least if r < 0. The plain limits are g(z_r) at r = ± q, the normal quantile. With few events r is not
centred on 0, so the limits are better taken where Barndorff-Nielsen's modified root r* = r + ln(Q / |r|) / r
is ± q. In Skovgaard's approximation,

    Q = |det[φ(ẑ) - φ(z_r), φ'(z_r) N]| / |det φ'(ẑ)| · √(det J(ẑ) / det(N' J_r N)).

Here φ(z) is the covariance of l(z) with the score at the estimate ẑ, over samples from the fitted model. In
Fraser, Reid and Wu's form it is the derivative of l(z) in the data instead. The columns of N span the
directions in which g is constant, J is the information, and J_r is that of the Lagrangian.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from estimators.likelihood.maximum import Maximum
from estimators.likelihood.protocol import Likelihood, by_differences
from smpsim.errors import NotComputable, SmpsimError
from smpsim.numerics.arrays import Floats

Function = Callable[[Floats], float]
_STEP = 1e-3  # in standard errors
_LEAST_ROOT = 0.3  # nearer to 0, ln(Q / r) / r loses its digits, and it hardly changes
_FARTHEST = 300.0  # standard errors


class Covariances(Protocol):
    def __call__(self, z: Floats) -> Floats:
        """φ(z): the covariance of the log likelihood at z with the score at the estimate."""


class Profile:
    """The profile likelihood around a maximum. With `covariances`, its limits come from r*.

    It works in the coordinates u of z = ẑ + R u, in which the information at the maximum is the identity.
    """

    def __init__(self, likelihood: Likelihood, maximum: Maximum, covariances: Covariances | None) -> None:
        self.likelihood, self.maximum, self.covariances = likelihood, maximum, covariances
        self.origin = np.zeros(len(maximum.z))

    def _z(self, u: Floats) -> Floats:
        return np.asarray(self.maximum.z + self.maximum.root @ u)

    def _drop(self, u: Floats) -> float:
        """How far the log likelihood at u is below its maximum."""
        drop = self.maximum.log_likelihood - self.likelihood.value(self._z(u))
        return max(drop, 0.0) if np.isfinite(drop) else 1e12

    def _derivatives(self, function: Function, u: Floats) -> tuple[float, Floats, Floats]:
        return by_differences(lambda points: np.array(list(map(function, points))), u, (_STEP,) * len(u))

    def _extreme(self, g: Function, r: float, start: Floats) -> Floats:
        """The point z_r, in the coordinates u. `g` is in standard errors."""
        from scipy.optimize import minimize

        def slack(u: Floats) -> float:
            # Far away the likelihood falls exponentially, which the logarithm makes nearly linear.
            return float(np.log1p(abs(r)) - np.log1p(np.sqrt(2 * self._drop(u))))

        search: Callable[..., Any] = minimize  # its type stubs lack these options
        found = search(
            lambda u: -np.sign(r) * g(u),
            start,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-8, "eps": 1e-6, "maxiter": 200},
        )
        if not found.success or not abs(slack(found.x)) < 1e-4 or np.abs(found.x).max() > _FARTHEST:
            raise NotComputable("the likelihood sets no limit")
        return np.asarray(found.x)

    def _adjustment(self, g: Function, r: float, u: Floats) -> float:
        """r* - r at the point u = z_r, by the formula at the top of this file."""
        covariances = self.covariances
        assert covariances is not None

        def slopes(at: Floats) -> Floats:
            steps = _STEP * np.eye(len(at))
            changes = [covariances(self._z(at + step)) - covariances(self._z(at - step)) for step in steps]
            return np.array(changes).T / (2 * _STEP)

        (_, rise, curvature), (_, gradient, bend) = self._derivatives(self._drop, u), self._derivatives(g, u)
        level = np.linalg.svd(gradient[None])[2][1:].T
        information = level.T @ (curvature - bend * (rise @ gradient) / (gradient @ gradient)) @ level
        moved = np.column_stack([covariances(self.maximum.z) - covariances(self._z(u)), slopes(u) @ level])
        q = abs(np.linalg.det(moved) / np.linalg.det(slopes(self.origin))) / np.sqrt(
            np.linalg.det(information)
        )
        if not 0 < q < np.inf:
            raise NotComputable("the modified root is undefined")
        return float(np.log(q / abs(r)) / r)

    def _limit(self, g: Function, direction: Floats, quantile: float) -> Floats:
        """The point at which r*, or else r, equals `quantile`. The adjustment changes slowly with r."""
        r = quantile if abs(quantile) > _LEAST_ROOT else float(np.copysign(_LEAST_ROOT, quantile))
        u = self._extreme(g, r, direction * r / 2)
        for _ in range(20):
            wanted = quantile - (self._adjustment(g, r, u) if self.covariances else 0)
            if abs(wanted) < _LEAST_ROOT:  # so near the maximum, the likelihood is quadratic
                return direction * wanted
            if abs(wanted - r) < 1e-3:
                return u * wanted / r
            u, r = self._extreme(g, wanted, u * wanted / r), wanted
        raise NotComputable("the search for the limit did not converge")

    def limits(self, function: Function, quantiles: Floats) -> tuple[Floats, Floats]:
        """The lower and upper limits of function(z) for each normal quantile. NaN marks one not found."""

        def in_u(u: Floats) -> float:
            try:
                return function(self._z(u))
            except (SmpsimError, OverflowError):  # outside the parameters' range
                return np.nan

        limits = np.full((2, len(quantiles)), np.nan)
        with np.errstate(all="ignore"):
            estimate, gradient, _ = self._derivatives(in_u, self.origin)
            se = float(np.linalg.norm(gradient))
            for side, place in np.ndindex(limits.shape) if 0 < se < np.inf else ():
                try:
                    point = self._limit(
                        lambda u: (in_u(u) - estimate) / se, gradient / se, (2 * side - 1) * quantiles[place]
                    )
                except (NotComputable, np.linalg.LinAlgError):
                    continue
                limits[side, place] = in_u(point)
        return limits[0], limits[1]
