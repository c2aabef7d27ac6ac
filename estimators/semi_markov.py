"""The default estimator: the first-passage law of the kernel that the data themselves give."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from estimators.base import Question
from estimators.curves import Band, Curve, CurveEstimator, widen_if_flat
from estimators.limits import on_logit_scale
from estimators.plug_in import Linearised, PlugIn
from estimators.product_limit import ProductLimit
from estimators.result import Intervals
from smpsim import ties
from smpsim.arrays import Floats, ratio
from smpsim.search import first_reaching

_ROUNDING = 1e-9  # the solver cannot tell a probability below this from 0
_UNRESOLVED = 0.1  # of one sojourn's worth: an estimate this small comes of having seen no long sojourn
_REACH = 16  # a quantile is looked for up to this many times the longest follow-up


@dataclass(frozen=True, kw_only=True)
class SemiMarkov(CurveEstimator):
    """The default. It estimates every state's sojourns without assuming a distribution, and solves for
    P(D > t). It assumes only that sojourns are independent given their state.

    >>> from smpsim import read_paths
    >>> import pandas as pd
    >>> paths = read_paths(pd.DataFrame(
    ...     {"id": [1, 1, 2, 2], "from": list("abab"), "to": list("bcbc"), "duration": [1, 1, 2, 3]}
    ... ))
    >>> SemiMarkov().estimate(paths, [2, 4]).estimate.round(6)  # D is 2, 3, 4 or 5
    array([0.75, 0.25])
    """

    name = "semi-markov"

    def _curve(self, question: Question) -> Curve:
        return KernelCurve(question)


def _cumulants(pools: ProductLimit, h: Floats) -> Floats:
    """What one state's sojourns add to the variance V, to the covariance of V's estimate with S's, and
    to the variance of V's estimate. These are Fisher's unbiased k-statistics of the influences."""
    n, influence = pools.size, pools.influence(h)
    squares = influence * influence
    s2, s3, s4 = (powers @ pools.counts for powers in (squares, squares * influence, squares * squares))
    variance = s2 * n / (n - 1)
    if n < 4:
        return np.array([variance, 0 * variance, 2 * variance**2 / (n - 1)])
    k3 = s3 * n * n / ((n - 1) * (n - 2))
    k4 = n * n * ((n + 1) * s4 - 3 * (n - 1) * s2**2 / n) / ((n - 1) * (n - 2) * (n - 3))
    return np.array([variance, k3, k4 + 2 * variance**2 / (n - 1)])


def _freedom(variance: Floats, covariance: Floats, noise: Floats) -> Floats:
    """Satterthwaite's degrees of freedom, for that part of V's noise which the estimate does not explain.

    The logit scale already allows for V moving with S. For a binomial share that is all of V's noise,
    and the quantile stays the normal one.
    """
    unexplained = np.maximum(noise - ratio(covariance**2, variance), 1e-9 * variance**2)
    return np.maximum(ratio(2 * variance**2, unexplained), 1)


class KernelCurve(Curve):
    def __init__(self, question: Question) -> None:
        self.question, self.fit, paths = question, PlugIn(question), question.paths
        self.follow_up = float((paths.stop[paths.offsets[1:] - 1] - paths.origin).max())

    def _summarise(self, part: Linearised, times: Floats, scale: Floats) -> Floats:
        cumulants, size = np.zeros((3, len(times))), np.full(len(times), np.inf)
        for sojourns, h, visits in zip(self.fit.fits, part.h, part.visits.T, strict=True):
            if sojourns.size > 1:
                cumulants += _cumulants(sojourns.pooled, h) / scale ** np.array([[2], [3], [4]])
            else:  # one sojourn shows no spread, so take the most that a value from 0 to `visits` can have
                cumulants[0] += visits**2 / 4
            size = np.minimum(size, sojourns.informative(times) / np.maximum(visits, 1e-300))
        by_start = part.by_start / scale[:, None]
        cumulants[0] += self.question.mix_variance(by_start)
        return np.array(
            [1 - by_start @ self.fit.initial, *cumulants, size, part.unknown / scale, part.blurred]
        )

    def _unseen(self, part: Linearised, times: Floats, scale: Floats, levels: Floats) -> Floats:
        """How far S could fall, and rise, for a kind of sojourn that the sample happens to lack.

        N sojourns can miss one whose chance is 1 - (1 - level) ** (1 / N), and then no variance shows it.
        """
        fall, rise = np.zeros((2, len(times), len(levels)))
        worth = np.zeros(len(times))
        for sojourns, h, quickest in zip(self.fit.fits, part.h, part.quickest.T, strict=True):
            mean, followed = h @ sojourns.pooled.mass, sojourns.informative(times)
            fall = np.maximum(fall, np.outer(quickest - mean, 1 - (1 - levels) ** (1 / sojourns.size)))
            rise = np.maximum(rise, mean[:, None] * (1 - (1 - levels) ** (1 / followed[:, None])))
            worth = np.maximum(worth, mean / followed)
        rise[scale - part.by_start @ self.fit.initial >= _UNRESOLVED * worth] = 0
        return np.asarray(np.array([fall, rise]) / scale[:, None])

    def band(self, times: Floats, levels: Floats, *, averaged: bool = False) -> Band:
        fit, table, unseen = self.fit, np.empty((7, len(times))), np.empty((2, len(times), len(levels)))
        for part in fit.at(times, integrated=averaged):
            at = times[part.index]
            scale = np.maximum(at, 1e-70) if averaged else np.ones(len(at))
            table[:, part.index] = self._summarise(part, at, scale)
            unseen[:, part.index] = self._unseen(part, at, scale, levels)
        estimate, variance, covariance, noise, size, unknown, blurred = table
        estimate = np.where(estimate < _ROUNDING, 0, np.where(estimate > 1 - _ROUNDING, 1, estimate))
        se, size = np.sqrt(variance), np.minimum(size, len(self.question.paths.dest))
        quantiles = special.stdtrit(_freedom(variance, covariance, noise)[:, None], (1 + levels) / 2)
        found = Intervals(estimate, *on_logit_scale(estimate, se, quantiles), se, [""] * len(times))
        if not fit.fits and self.question.start is not None:
            found.lower[:] = found.upper[:] = estimate[:, None]
            found.note(True, "the start is in the target or is absorbing, so the answer is certain")
            return Band(found, np.zeros(len(times), dtype=bool))

        found.lower[:] = np.clip(estimate[:, None] - unseen[0], 0, found.lower)
        found.upper[:] = np.clip(estimate[:, None] + unseen[1], found.upper, 1)
        widen_if_flat(found, size, levels)
        rare = np.minimum(estimate, 1 - estimate) * size < 1 - _ROUNDING
        found.note(
            rare & (found.se > 0),
            "this is further into a tail than the sample resolves, so the interval may be too short",
        )
        found.note(not (fit.visited & fit.target).any(), "no route to the target was seen")
        found.note(blurred > 0, "much mass lies too near t for the grid to place it")
        names = self.question.paths.states
        for state, sojourns in zip(fit.states, fit.fits, strict=True):
            if sojourns.size == 1:
                found.note(
                    True, f"{names[state]!r} has only one sojourn, so its variance is taken at its worst"
                )
        # Sojourns that outlast a censored longest one may end at any later time, or never.
        hidden = (unknown > found.se + _ROUNDING) & (ties.just_before(times) > self.follow_up)
        found.lower[:] = np.maximum(found.lower - unknown[:, None], 0)
        found.note(
            unknown > _ROUNDING,
            "the data end before some sojourns do: "
            "the estimate lets them last, and the lower limit lets them end",
        )
        return Band(found, hidden)

    def crossings(self, heights: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        unit = self.follow_up or 1.0

        def fall(which: str, level: Floats, multiples: Floats) -> Floats:
            return np.asarray(-getattr(self.band(multiples * unit, level).found, which).ravel())

        def first(which: str, level: Floats) -> Floats:
            curve = partial(fall, which, level)
            times = [
                first_reaching(curve, np.array([-h]), low=1e-15, high=_REACH, rtol=1e-10, points=7)[0]
                for h in heights
            ]
            at_once = curve(np.zeros(1)) >= -heights
            return np.where(at_once, 0, [float(f"{t * unit:.8g}") for t in times])  # rounds onto a jump

        lower, upper = (
            np.array([first(which, level) for level in levels[:, None]]).T for which in ("lower", "upper")
        )
        return first("estimate", levels[:1]), lower, upper

    def influence(self, times: Floats) -> Floats:
        paths = self.question.paths
        result = np.zeros((len(times), len(paths)))
        states = [
            (fit.pooled, paths.individual[rows], fit.places(paths.duration[rows], paths.dest[rows]))
            for fit, rows in zip(self.fit.fits, self.fit.rows, strict=True)
        ]
        for part in self.fit.at(times):
            for (pools, who, places), h in zip(states, part.h, strict=True):
                for index, row in zip(part.index, pools.influence(h), strict=True):
                    result[index] -= np.bincount(who, row[places], len(paths))
            if self.question.start is None:
                centred = part.by_start - (part.by_start @ self.fit.initial)[:, None]
                result[part.index] -= centred[:, paths.initial] / len(paths)
        return result
