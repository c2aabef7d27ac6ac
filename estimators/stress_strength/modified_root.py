"""Limits for ψ = Φ^-1(R) from the profile likelihood, with its small-sample correction r*.

With θ̂ the maximum and θ̃ the maximum given ψ, the signed root is r = ±√(2 [l(θ̂) - l(θ̃)]), and
r* = r + ln(q / r) / r is standard normal to a higher order. In Fraser, Reid and Wu's form,

    q = |ψ_θ φ_θ^-1 (φ(θ̂) - φ(θ̃))| √(|ĵ| / -|K|) |φ_θ(θ̃)| / |φ_θ(θ̂)|,

where ĵ is the information, K is the Lagrangian's information at θ̃ bordered by ψ_θ, and φ is the slope of l
as the data move with θ so as to keep their fitted z. Run-outs move too, as if the test had stopped at a
failure.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.stress_strength.families import log_g, log_slope
from estimators.stress_strength.joint import Fitted, differences
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

_SHIFT = 1e-4  # of the data
_NEAREST = 0.1  # of r to 0, where ln(q / r) / r is 0 / 0


class _Point(NamedTuple):
    """The maximum given ψ = `probit`: its coordinates, its Lagrange multiplier and its r*."""

    z: Floats
    multiplier: float
    probit: float
    root: float  # r*


class ModifiedRoot:
    """The modified likelihood root r* as a function of ψ, and its inverse, by the formulas at the top of this
    file.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.joint, self.peak = fitted.joint, fitted.maximum
        self.probit, self.se = fitted.probit
        self.offsets, self.first, self.second = differences(self.joint.size)
        self.moved = list(self._moved_data())
        self.phi, slopes = self._canonical(self.peak.z)
        self.scale = 1 / abs(np.linalg.det(self.peak.root) * np.linalg.det(slopes))

    def _moved_data(self) -> Iterator[tuple[int, bool, Floats, Floats]]:
        """Yield each sample's failures and run-outs, shifted a little either way for each coordinate.

        The shift is proportional to dx/dθ with the fitted z = ln θ g(x) held fixed. Each item is the sample's
        index, whether the values are failures, the shifted values and their counts.
        """
        family, (a, c) = self.joint.family, self.joint.parameters(self.peak.z + self.offsets)
        for index, sample in enumerate(self.joint.samples):
            for failed, x, counts in (
                (True, sample.failures, sample.failure_counts),
                (False, sample.run_outs, sample.run_out_counts),
            ):
                if x.size:
                    z = a[index, :, None] + log_g(family, x, c[index, :, None])
                    along = (
                        np.exp(log_slope(family, x, c[index, 0]) - log_g(family, x, c[index, 0]))
                        * family.sign
                    )
                    shift = _SHIFT * (self.first @ (z - z[0])) / along
                    yield index, failed, np.array([x + shift, x - shift])[:, :, None], counts

    def _canonical(self, z: Floats) -> tuple[Floats, Floats]:
        """The canonical parameter φ at z, and its Jacobian φ_θ. φ is the slope of l along the shifts of the
        data.
        """
        a, c = self.joint.parameters(z + 5 * self.offsets)  # wider, as this is a difference of differences
        phi = np.zeros((len(z), len(self.offsets)))
        for index, failed, x, counts in self.moved:
            up, down = self.joint.terms(x, a[index], c[index], failed=failed)
            phi += (up - down) @ counts / (2 * _SHIFT)
        return phi[:, 0], (phi - phi[:, :1]) @ self.first.T / 5

    def _given(self, probit: float, near: _Point) -> _Point | None:
        """The maximum given ψ = `probit`, by Newton's method on the Lagrangian from `near`; None if that
        fails.
        """
        z, multiplier, size = near.z, near.multiplier, len(near.z)
        bordered = np.zeros((size + 1, size + 1))
        for _ in range(12):
            values = np.array([self.joint.values(z + self.offsets), self.joint.probit(z + self.offsets)])
            changes = (values - values[:, :1]).T
            (score, slope), curvature = (self.first @ changes).T, self.second @ (changes @ [-1, multiplier])
            bordered[:size, :size], bordered[size, :size], bordered[:size, size] = curvature, slope, slope
            if not (volume := -np.linalg.det(bordered)) > 0:
                return None
            solved = np.linalg.solve(bordered, np.append(score, probit - values[1, 0]))
            step, multiplier = solved[:size], solved[size]
            z = z + step
            if np.abs(step).max() < 1e-4:
                loss = self.peak.log_likelihood - values[0, 0] - score @ step
                r, (phi, slopes) = np.sqrt(2 * loss), self._canonical(z)
                q = (
                    abs(slope @ np.linalg.solve(slopes, self.phi - phi) * np.linalg.det(slopes))
                    * self.scale
                    / np.sqrt(volume)
                )
                root = np.sign(self.probit - probit) * (r + np.log(q / r) / r)
                return _Point(z, multiplier, probit, root) if np.isfinite(root) else None
        return None

    def limit(self, root: float) -> float:
        """The ψ at which r* is `root`, by the secant method."""
        here, before = _Point(self.peak.z, 0.0, self.probit, np.nan), None
        wanted = self.probit - root * self.se
        for _ in range(60):
            if close := abs(wanted - self.probit) < _NEAREST * self.se:
                wanted = self.probit + np.copysign(_NEAREST * self.se, wanted - self.probit)
            if (point := self._given(wanted, here)) is None:  # too long a stride
                wanted = (wanted + here.probit) / 2
                continue
            before, here = None if np.isnan(here.root) else here, point
            rate = (
                -self.se
                if before is None or before.root == here.root
                else (here.probit - before.probit) / (here.root - before.root)
            )
            if rate >= 0:
                break
            wanted = here.probit + (root - here.root) * max(rate, -20 * self.se)
            if abs(root - here.root) < 1e-3 or (close and abs(wanted - self.probit) < _NEAREST * self.se):
                return float(wanted)
            if abs(here.probit) > 9 and (wanted - here.probit) * here.probit > 0:
                return float(np.sign(here.probit) * np.inf)  # R is 0 or 1 to all its digits
        raise NotComputable(
            "the profile likelihood could not be followed to the limit: too few failures, or try a common "
            "shape"
        )
