"""The profile likelihood of uncensored samples with a common shape c, as a function of u = ln c.

Given c, the estimate of θ_i is n_i / Σ g(x; c) over the i-th sample. So, up to a constant, the profile is

    l(u) = Σ_i [Σ ln |g'(x; c)| - n_i ln Σ g(x; c)].

A bootstrap resample is a row of weights on the same values. So g is computed once on a grid of u, a matrix
product gives every resample's profile there, and each peak is interpolated from its seven best points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from estimators.likelihood.maximum import NoMaximum, maximise
from estimators.likelihood.protocol import Derivatives
from estimators.stress_strength.families import Family, log_g, log_slope
from estimators.stress_strength.samples import TwoSamples, tallied
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Bools, Floats, Ints

RANGE = np.arange(-45.0, 45.1, 0.5)  # of u: wide, because c may carry the data's unit
_STENCIL = np.arange(-3, 4)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_DERIVE = np.diag(np.arange(1.0, 7), 1)  # on a polynomial's coefficients
_STEP = 0.02  # in u, between the points from which the profile's derivatives are found
_POWERS = np.arange(7)
_WITH_DERIVATIVES = np.array([np.linalg.matrix_power(_DERIVE / _STEP, order) for order in range(3)])
_FLAT = 1e-6  # a profile that changes by less than this at the end of the range has reached its limit


class Profile(NamedTuple):
    """The profile log likelihood and its parts, each as rows of weights by values of u."""

    log_slopes: Floats  # Σ ln |g'|
    log_sums: list[Floats]  # ln Σ g, for each sample
    value: Floats  # the log-likelihood, less a constant; -inf where it cannot be computed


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
        self._whole = [counts[None] for counts in self.counts]
        self._expansion: tuple[float, Floats]
        self._expansion = np.inf, np.empty(0)  # the latest of `_expanded`: its centre and its coefficients

    @cached_property
    def overview(self) -> Profile:
        """The profile on the coarse grid `RANGE`."""
        return self.profile(RANGE)

    def profile(self, u: Floats, weights: Sequence[Floats] | None = None) -> Profile:
        """The profile at each u, for the data or for each row of `weights`, which has a matrix for each
        sample.
        """
        pieces = 1 + len(u) * max(map(len, self.samples)) // 2**22
        if pieces > 1 and len(u) > 1:
            parts = [self.profile(part, weights) for part in np.array_split(u, min(pieces, len(u)))]
            sums = [np.hstack(columns) for columns in zip(*(part.log_sums for part in parts), strict=True)]
            return Profile(
                np.hstack([p.log_slopes for p in parts]), sums, np.hstack([p.value for p in parts])
            )
        c, sums = np.exp(u), []
        total = np.zeros((len(weights[0]) if weights else 1, len(u)))
        with np.errstate(all="ignore"):
            for x, w in zip(self.samples, weights or self._whole, strict=True):
                total += w @ log_slope(self.family, x[:, None], c)
                sums.append(_log_sums(w, log_g(self.family, x[:, None], c)))
            value = total.copy()
            for n, log_sum in zip(self.sizes.tolist(), sums, strict=True):
                value -= n * log_sum
            # Past this size, the difference of the two sums has lost its digits.
            value[~((np.abs(total) < 1e9 * self.sizes.sum()) & np.isfinite(value))] = -np.inf
        return Profile(total, sums, value)

    def _expanded(self, u: float) -> Floats:
        """The profile and each sample's ln Σ g (columns), with their first two derivatives in u (rows).

        They are read from the polynomial through seven points around u, which then serves nearby u too.
        """
        if abs(u - self._expansion[0]) > 2 * _STEP:
            profile = self.profile(u + _STEP * _STENCIL)
            rows = np.vstack([profile.value, *profile.log_sums]).T
            series = _TO_POLYNOMIAL @ (rows - rows[3])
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
        values = self.overview.value
        [best], [at_end], [inside] = _locate(values)
        u = float(RANGE[best])
        if at_end:
            return self._fixed_at(u, at_end=True)
        if inside:  # start from the peak of the parabola through the best three points
            below, here, above = values[0, best - 1 : best + 2].tolist()
            u += (RANGE[1] - RANGE[0]) * (above - below) / (2 * (2 * here - above - below))
        try:
            [u] = maximise(self, np.array([u])).z.tolist()
            if not abs(u - RANGE[best]) < RANGE[1] - RANGE[0]:  # it left the part that can be computed
                raise NoMaximum(np.array([u]), None)
        except NoMaximum:
            raise NotComputable(
                f"the {self.family.name} fit does not converge: its likelihood has no peak in c"
            ) from None
        value, slope, curvature = self._expanded(u)
        log_thetas = np.log(self.sizes) - value[1:]
        return Peak(u, log_thetas, float(value[0]), float(curvature[0]), -slope[1:], at_end=False)

    def _fixed_at(self, u: float, *, at_end: bool) -> Peak:
        """The fit with ln c fixed at u, for a family with no c or at an end of c's range."""
        profile = self.profile(np.array([u]))
        if not np.isfinite(profile.value[0, 0]):
            raise NotComputable(f"the {self.family.name} likelihood cannot be computed on these values")
        log_thetas = np.log(self.sizes) - np.ravel(profile.log_sums)
        return Peak(u, log_thetas, float(profile.value[0, 0]), -np.inf, np.zeros(len(self.sizes)), at_end)

    def logit(self, log_thetas: Sequence[Floats] | Floats) -> Floats:
        """logit R = ±(ln θ1 - ln θ2), where the sign is - for an inverse family."""
        return np.asarray(self.family.sign * (log_thetas[0] - log_thetas[1]))

    def refit(self, weights: Sequence[Floats], near: Peak) -> Floats:
        """The estimate of logit R for each row of weights, or NaN where the profile has no peak.

        Each row's profile is computed on a grid around the data's peak `near`, and on wider grids if needed.
        """
        logits = np.full(len(weights[0]), np.nan)
        grids = [
            near.u + 0.15 * np.arange(-6, 10),
            near.u + 0.1 * np.arange(-20, 31),
            np.arange(RANGE[0], RANGE[-1], 0.1),
        ]
        for grid in grids[2 * near.at_end :] if self.family.has_c else [np.zeros(1)]:
            rows = np.flatnonzero(np.isnan(logits))
            if not rows.size:
                break
            profile = self.profile(grid, [w[rows] for w in weights] if rows.size < len(logits) else weights)
            with np.errstate(invalid="ignore"):
                resampled = self.logit(np.log(self.sizes)) - self.logit(profile.log_sums)
                if not self.family.has_c:
                    return np.asarray(resampled[:, 0])
                best, at_end, settled = _locate(profile.value)
                polished = _evaluate(_series(resampled, best), _peak_offset(_series(profile.value, best)))
            peaked, flat = settled & ~at_end, settled & at_end & (grid is grids[-1])
            logits[rows[peaked]] = polished[peaked]
            logits[rows[flat]] = resampled[flat, best[flat]]
        return logits


def _log_sums(weights: Floats, logs: Floats) -> Floats:
    """ln(weights @ exp(logs)), without overflow or underflow."""
    top = logs.max(axis=0)
    sums = weights @ np.exp(np.maximum(logs - top, -700))  # exp is slow where it underflows
    faint = sums <= 1e-280
    result = np.log(sums, out=sums)
    result += top
    if faint.any():  # a resample without the largest values: sum it on its own scale
        result[faint] = -np.inf
        for column in np.flatnonzero(faint.any(axis=0) & (np.abs(top) < 1e9)):
            rows = faint[:, column]
            terms = np.where(weights[rows] > 0, logs[:, column], -np.inf)
            own = terms.max(axis=1)
            result[rows, column] = own + np.log((weights[rows] * np.exp(terms - own[:, None])).sum(axis=1))
    return np.asarray(result)


def _around(values: Floats, best: Ints) -> Floats:
    """The seven values around each row's `best` column, as an array of seven by rows."""
    columns = np.minimum(np.maximum(best + _STENCIL[:, None], 0), values.shape[1] - 1)
    return np.asarray(values.take(columns + values.shape[1] * np.arange(len(values))))


def _locate(values: Floats) -> tuple[Ints, Bools, Bools]:
    """Each row's highest column, whether the profile is flat there, and whether it is flat
    or an inner peak."""
    best = values.argmax(axis=1)
    near = _around(values, best)
    with np.errstate(invalid="ignore"):
        known = np.isfinite(near)
        flat = (np.where(known, near[3] - near, 0).max(axis=0) < _FLAT) & (known.sum(axis=0) > 2)
    inside = known.all(axis=0) & (best >= 3) & (best < values.shape[1] - 3)
    return best, flat, flat | inside


def _series(values: Floats, best: Ints) -> Floats:
    """The coefficients, lowest power first, of the polynomial through the seven values around each `best`."""
    near = _around(values, best)
    series = _TO_POLYNOMIAL @ (near - near[3])
    series[0] = near[3]
    return np.asarray(series)


def _evaluate(series: Floats, x: Floats) -> Floats:
    """Evaluate a polynomial by Horner's rule, with coefficients and an x for each column."""
    value = series[-1].copy()
    for term in series[-2::-1]:
        value *= x
        value += term
    return np.asarray(value)


def _peak_offset(series: Floats) -> Floats:
    """The position of each polynomial's peak, in grid steps from its middle point, by three Newton steps."""
    slope = _DERIVE[:6] @ series
    bend = _DERIVE[:5, :6] @ slope
    offset, rise, curve = np.zeros(series.shape[1]), slope[0], bend[0]
    for turn in range(3):
        if turn:
            rise, curve = _evaluate(slope, offset), _evaluate(bend, offset)
        offset = np.minimum(np.maximum(offset - rise / np.minimum(curve, -1e-300), -1), 1)
    return offset


@lru_cache(maxsize=1)  # methods are run one after another on the same samples
def maximum(family: Family, samples: TwoSamples) -> tuple[Likelihood, Peak]:
    """The profile likelihood and its peak. The data are rescaled if the fit does not depend on their unit."""
    unit = np.sqrt(samples.stress.max()) * np.sqrt(samples.strength.min()) if family.power else 1
    likelihood = Likelihood(family, [samples.stress / unit, samples.strength / unit])
    return likelihood, likelihood.maximise()


def logit_se(likelihood: Likelihood, peak: Peak) -> float:
    """The delta-method standard error of logit R: √(1/n1 + 1/n2 + (d logit R / du)² / -l''(u))."""
    return float(np.sqrt((1 / likelihood.sizes).sum() - likelihood.logit(peak.drifts) ** 2 / peak.curvature))
