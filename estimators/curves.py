"""Estimators of the whole curve P(D > t), and so of its quantiles and its area."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.base import Estimator, Question
from estimators.limits import clopper_pearson
from estimators.result import Estimate, Intervals
from smpsim import checks
from smpsim.arrays import Bools, Floats, Seed
from smpsim.paths import Paths
from smpsim.states import State, Target

PAST_FOLLOW_UP = "t is past all follow-up, and the data say nothing of that time"


@dataclass
class Band:
    """Intervals, and the times at which they are too little known to show."""

    found: Intervals
    hidden: Bools

    def shown(self) -> Intervals:
        self.found.withhold(self.hidden, PAST_FOLLOW_UP)
        return self.found


class Curve(ABC):
    @abstractmethod
    def band(self, times: Floats, levels: Floats, *, averaged: bool = False) -> Band:
        """S(t) or, if `averaged`, its mean from 0 to t."""

    @abstractmethod
    def crossings(self, heights: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """When the estimate, and each level's lower and upper limit, first fall to each height."""

    @abstractmethod
    def influence(self, times: Floats) -> Floats:
        """Each individual's influence on S(t): times by individuals."""


def widen_if_flat(found: Intervals, size: Floats, levels: Floats) -> None:
    """Where the sample shows no variation, use the exact binomial interval for `size` individuals."""
    flat = ~(found.se > 1e-10) | (found.estimate <= 0) | (found.estimate >= 1)
    if flat.any():
        found.se[flat] = 0
        found.lower[flat], found.upper[flat] = clopper_pearson(
            (found.estimate * size)[flat], size[flat], levels
        )
        found.note(flat, "no variation is seen here, so the interval is the exact binomial one")


class CurveEstimator(Estimator):
    @abstractmethod
    def _curve(self, question: Question) -> Curve: ...

    def _intervals(self, question: Question, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        return self._curve(question).band(times, levels).shown()

    def quantile(
        self,
        paths: Paths,
        probs: ArrayLike = 0.5,
        *,
        level: ArrayLike = 0.95,
        target: Target = None,
        start: State | None = None,
    ) -> Estimate:
        """For each p of `probs`, the least t with P(D <= t) >= p; by default the median.

        The limits are where the curve's own limits reach p, and are infinite if they never do.
        """
        wanted = checks.fractions("probs", probs)

        def compute(question: Question, levels: Floats) -> Intervals:
            estimate, lower, upper = self._curve(question).crossings(1 - wanted + 1e-10, levels)
            reached = np.isfinite(estimate)
            lower, upper = np.minimum(lower, estimate[:, None]), np.maximum(upper, estimate[:, None])
            found = Intervals(
                np.where(reached, estimate, np.nan), lower, upper, wanted * np.nan, [""] * len(wanted)
            )
            found.note(~reached, "the estimated curve never falls so far")
            found.note(reached & np.isinf(upper).any(axis=1), "the data set no upper limit")
            lower[np.isinf(lower)] = np.nan
            upper[np.isnan(lower)] = np.nan
            return found

        return self._answer(compute, paths, level, target, start, p=wanted)

    def restricted_mean(
        self,
        paths: Paths,
        times: ArrayLike,
        *,
        level: ArrayLike = 0.95,
        target: Target = None,
        start: State | None = None,
    ) -> Estimate:
        """E min(D, t) for each t of `times`: the area under the curve up to t."""
        at = checks.times(times)

        def compute(question: Question, levels: Floats) -> Intervals:
            mean = self._curve(question).band(np.where(at > 0, at, 1e-300), levels, averaged=True).shown()
            return Intervals(
                mean.estimate * at,
                mean.lower * at[:, None],
                mean.upper * at[:, None],
                mean.se * at,
                mean.notes,
            )

        return self._answer(compute, paths, level, target, start, t=at)
