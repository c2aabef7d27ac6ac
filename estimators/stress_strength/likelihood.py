"""The profile likelihood of uncensored samples with a common shape c, as a function of u = ln c.

Given c, the estimate of θ_i is n_i / Σ g(x; c) over the i-th sample. So, up to a constant, the profile is

    l(u) = Σ_i [Σ ln |g'(x; c)| - n_i ln Σ g(x; c)].

A bootstrap resample is a row of weights on the same values. So g is computed once on a grid of u, a matrix
product gives every resample's profile there, and each peak is interpolated from its seven best points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from estimators.likelihood.maximum import NoMaximum, maximise
from estimators.likelihood.protocol import Derivatives
from estimators.stress_strength.families import Family, log_g, log_slope
from estimators.stress_strength.profile_loops import (
    STENCIL,
    TO_POLYNOMIAL,
    locate,
    profile_of_data,
    refit_rows,
    scale_terms,
)
from estimators.stress_strength.samples import TwoSamples, shared, tallied
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

RANGE = np.arange(-45.0, 45.1, 0.5)  # of u: wide, because c may carry the data's unit
_DERIVE = np.diag(np.arange(1.0, 7), 1)  # on a polynomial's coefficients
_STEP = 0.02  # in u, between the points from which the profile's derivatives are found
_POWERS = np.arange(7)
_WITH_DERIVATIVES = np.array([np.linalg.matrix_power(_DERIVE / _STEP, order) for order in range(3)])
_NEAR, _WIDER = 0.15 * np.arange(-6, 10), 0.1 * np.arange(-20, 31)  # a resample's u, less the data's
_EVERYWHERE = np.arange(RANGE[0], RANGE[-1], 0.1)


class Profile(NamedTuple):
    """The profile log likelihood and its parts, at each of some values of u."""

    log_slopes: Floats  # Σ ln |g'|
    value: Floats  # the log-likelihood, less a constant; -inf where it cannot be computed
    log_sums: Floats  # ln Σ g, with a row for each sample


@dataclass(frozen=True)
class Peak:
    """The maximum of the profile likelihood."""

    u: float
    log_thetas: Floats
    value: float
    curvature: float  # of the profile in u
    drifts: Floats  # d ln θ_i / du
    at_end: bool  # the likelihood is highest in the limit, as c goes to 0 or to infinity


class Likelihood:
    """The profile log likelihood l(u) of one sample or two, by the formula at the top of this file."""

    def __init__(self, family: Family, samples: Sequence[Floats]) -> None:
        self.family, self.sizes = family, np.array([len(x) for x in samples])
        self.samples, self.counts = zip(*map(tallied, samples), strict=True)
        self._x = np.concatenate(self.samples)[:, None]
        self._bounds = np.array([0, *accumulate(map(len, self.samples))])
        self._counts = np.concatenate(self.counts)
        self._terms: dict[tuple[float, int], tuple[Floats, Floats, Floats]] = {}
        self._recent: dict[bytes, Profile] = {}
        self._expansion: tuple[float, Floats]
        self._expansion = np.inf, np.empty(0)  # the latest of `_expanded`: its centre and its coefficients

    @cached_property
    def overview(self) -> Profile:
        """The profile on the coarse grid `RANGE`."""
        return self.profile(RANGE)

    def _tables(self, u: Floats) -> tuple[Floats, Floats]:
        """ln |g'| and ln g, as values x by values u."""
        c = np.exp(u)
        with np.errstate(all="ignore"):
            slopes, logs = log_slope(self.family, self._x, c), log_g(self.family, self._x, c)
        return np.ascontiguousarray(slopes, dtype=float), np.ascontiguousarray(logs, dtype=float)

    def _pieces(self, u: Floats) -> list[Floats]:
        """The values u, in runs whose tables take little memory."""
        count = min(1 + len(u) * len(self._x) // 2**22, len(u))
        return np.array_split(u, count) if count > 1 else [u]

    def profile(self, u: Floats) -> Profile:
        """The profile at each u."""
        parts = []
        for piece in self._pieces(u):
            parts.append(np.empty((2 + len(self.sizes), len(piece))))
            profile_of_data.for_steps(3 * len(self._x) * len(piece))(
                *self._tables(piece), self._bounds, self._counts, self.sizes, parts[-1]
            )
        table = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return Profile(table[0], table[1], table[2:])

    def recent_profile(self, u: Floats) -> Profile:
        """The profile, which is kept: posteriors under different priors often ask for the same u."""
        if (key := u.tobytes()) not in self._recent:
            self._recent = dict(list(self._recent.items())[-2:]) | {key: self.profile(u)}
        return self._recent[key]

    def _expanded(self, u: float) -> Floats:
        """The profile and each sample's ln Σ g (columns), with their first two derivatives in u (rows).

        They are read from the polynomial through seven points around u, which then serves nearby u too.
        """
        if abs(u - self._expansion[0]) > 2 * _STEP:
            profile = self.profile(u + _STEP * STENCIL)
            rows = np.concatenate([profile.value[None], profile.log_sums]).T
            series = TO_POLYNOMIAL @ (rows - rows[3])
            series[0] = rows[3]
            self._expansion = u, _WITH_DERIVATIVES @ series
        centre, coefficients = self._expansion
        return np.asarray(((u - centre) / _STEP) ** _POWERS @ coefficients)

    def value(self, z: Floats) -> float:
        return float(self._expanded(z[0])[0, 0])

    def derivatives(self, z: Floats) -> Derivatives:
        rows = self._expanded(z[0])
        return Derivatives(float(rows[0, 0]), rows[1, :1], rows[2:, :1])

    def maximise(self) -> Peak:
        """The peak of the profile, from the best point of a coarse grid; or its limit as c goes to 0 or ∞."""
        if not self.family.has_c:
            return self._fixed_at(0.0, at_end=False)
        best, at_end, offset = locate.for_steps(len(RANGE))(self.overview.value)
        if at_end:
            return self._fixed_at(float(RANGE[best]), at_end=True)
        spacing = float(RANGE[1] - RANGE[0])
        start = float(RANGE[best]) + (spacing * offset if abs(offset) <= 1 else 0)
        try:
            u = self._peak_near(start)
            if not abs(u - RANGE[best]) < spacing:  # it left the part that can be computed
                raise NoMaximum(np.array([u]), None)
        except NoMaximum:
            raise NotComputable(
                f"the {self.family.name} fit does not converge: its likelihood has no peak in c"
            ) from None
        value, slope, curvature = self._expanded(u)
        log_thetas = np.log(self.sizes) - value[1:]
        return Peak(u, log_thetas, float(value[0]), float(curvature[0]), -slope[1:], at_end=False)

    def _peak_near(self, u: float) -> float:
        """The peak of the profile. Where the coarse grid has placed it well, two Newton steps suffice."""
        polished = u
        with np.errstate(all="ignore"):
            for _ in range(2):
                _, slope, curvature = self._expanded(polished)[:, 0].tolist()
                if not (curvature < -1e-3 and abs(slope) < -curvature * _STEP / 4):
                    return float(maximise(self, np.array([u])).z[0])
                polished -= slope / curvature
        return polished

    def _fixed_at(self, u: float, *, at_end: bool) -> Peak:
        """The fit with ln c fixed at u, for a family with no c or at an end of c's range."""
        profile = self.profile(np.array([u]))
        if not np.isfinite(profile.value[0]):
            raise NotComputable(f"the {self.family.name} likelihood cannot be computed on these values")
        log_thetas = np.log(self.sizes) - np.ravel(profile.log_sums)
        return Peak(u, log_thetas, float(profile.value[0]), -np.inf, np.zeros(len(self.sizes)), at_end)

    def logit(self, peak: Peak) -> float:
        """logit R = ±(ln θ1 - ln θ2), where the sign is - for an inverse family."""
        return self.family.sign * float(peak.log_thetas[0] - peak.log_thetas[1])

    def refit(self, weights: Sequence[Floats], near: Peak) -> Floats:
        """The estimate of logit R for each row of weights, or NaN where the profile has no peak.

        Each row's profile is computed on a grid around the data's peak `near`, and on wider grids if needed.
        """
        if not self.family.has_c:
            grids = [np.zeros(1)]
        else:
            grids = [_EVERYWHERE] if near.at_end else [near.u + _NEAR, near.u + _WIDER, _EVERYWHERE]
        differences = self._at_peaks(grids[0], weights, near)
        for grid in grids[1:]:
            if not (rows := np.isnan(differences).nonzero()[0]).size:
                break
            differences[rows] = self._at_peaks(grid, [w[rows] for w in weights], near)
        return self.family.sign * (math.log(self.sizes[0] / self.sizes[1]) - differences)

    def _at_peaks(self, u: Floats, weights: Sequence[Floats], near: Peak) -> Floats:
        """ln Σ g1 - ln Σ g2 at the peak of each row's profile on the grid u, or NaN if it has none there."""
        (first, second), pieces = weights, self._pieces(u)
        differences, parts = np.empty(len(first)), []
        with np.errstate(all="ignore"):
            for piece in pieces:
                logs, terms, tops = self._scaled(piece)
                sums = np.empty((2, len(first), terms.shape[1]))
                first.dot(terms[: first.shape[1]], out=sums[0])
                second.dot(terms[first.shape[1] :], out=sums[1])
                parts.append((sums, tops))
            if len(parts) > 1:  # so large a sample's peak is far from any u at which sums underflow
                logs, tops = np.empty((0, 0)), np.concatenate([tops for _, tops in parts], axis=1)
                halves = [sums.reshape(2, len(first), 2, -1) for sums, _ in parts]
                sums = np.concatenate(halves, axis=3).reshape(2, len(first), -1)
            # The profile of a power family is concave in c.
            start = int(u.searchsorted(near.u)) if self.family.power and 1 < len(u) < len(_EVERYWHERE) else -1
            refit_rows.for_steps(5 * sums.size)(
                sums, tops, logs, (first, second), self.sizes, start, u is _EVERYWHERE, differences
            )
        return differences

    def _scaled(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """ln g on a grid, and the `terms` and `tops` of `scale_terms`. Bootstraps of the data share them."""
        if (key := (float(u[0]), len(u))) in self._terms:
            return self._terms[key]
        slopes, logs = self._tables(u)
        terms, tops = np.empty((len(logs), 2 * len(u))), np.empty((2, len(u)))
        scale_terms.for_steps(2 * logs.size)(slopes, logs, self._bounds, self._counts, terms, tops)
        if logs.size < 2**16:
            self._terms[key] = logs, terms, tops
        return logs, terms, tops


def maximum(family: Family, samples: TwoSamples) -> tuple[Likelihood, Peak]:
    """The profile likelihood and its peak. The data are rescaled if the fit does not depend on their unit."""

    def fit() -> tuple[Likelihood, Peak]:
        unit = math.sqrt(samples.stress.max()) * math.sqrt(samples.strength.min()) if family.power else 1
        likelihood = Likelihood(family, [samples.stress / unit, samples.strength / unit])
        return likelihood, likelihood.maximise()

    return shared(samples, ("maximum", family), fit)


def logit_se(likelihood: Likelihood, peak: Peak) -> float:
    """The delta-method standard error of logit R: √(1/n1 + 1/n2 + (d logit R / du)² / -l''(u))."""
    (n1, n2), (drift1, drift2) = likelihood.sizes.tolist(), peak.drifts.tolist()
    return float(np.sqrt(1 / n1 + 1 / n2 - (drift1 - drift2) ** 2 / peak.curvature))
