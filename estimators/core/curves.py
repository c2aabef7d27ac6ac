"""Estimators of the whole curve S(t) = P(D > t), and so of its quantiles and its area.

A quantile's limits are where the curve's own limits cross 1 - p (Brookmeyer and Crowley's inversion).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.core.estimate import Estimate
from estimators.core.estimator import Estimator
from estimators.core.sample import Sample
from smpsim.model.states import State, Target
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats
from smpsim.paths.paths import Paths
from smpsim.quantities import Intervals, Quantile, RestrictedMean, Solver
from smpsim.quantities.intervals import add_note, linear, withhold

PAST_FOLLOW_UP = "t is past all follow-up, and the data say nothing of that time"


@dataclass
class Band:
    """Confidence intervals for a curve, with a mask of the times that lie past all follow-up."""

    intervals: Intervals
    hidden: Bools

    def shown(self) -> Intervals:
        """The intervals, with NaN and a note at the masked times."""
        withhold(self.intervals, self.hidden, PAST_FOLLOW_UP)
        return self.intervals


class Curve(ABC):
    """An estimate of the survival curve S(t) = P(D > t), where D is the time to reach the target."""

    thin_from: float  # as `ProductLimit.thin_from`

    @abstractmethod
    def band(self, times: Floats, levels: Floats, *, averaged: bool = False) -> Band:
        """S(t) with its limits or, if `averaged`, the mean of S from the sample's `since` (or 0) to t."""

    @abstractmethod
    def crossings(self, heights: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The first times at which the estimate, and each level's lower and upper limit,
        fall to each height."""

    @abstractmethod
    def influence(self, times: Floats) -> Floats:
        """The derivative of the estimate of S(t) in one individual's weight, as an array of
        times by paths."""


def note_small_risk_set(intervals: Intervals, thin_from: float, times: Floats) -> None:
    """Add a note at the times from `thin_from` on, where the risk set was small before late entries."""
    if thin_from < np.inf:
        add_note(
            intervals,
            ties.just_after(times) >= thin_from,
            f"few are at risk near {thin_from:g} though more enter later, so the curve may drop by chance "
            "or miss events: choose a later since=",
        )


class CurveSolver(Solver):
    """Answers survival, quantiles and restricted means from an estimated survival curve."""

    def __init__(self, curve: Callable[[Sample], Curve], sample: Sample, levels: Floats) -> None:
        self.curve, self.sample, self.levels = curve, sample, levels

    def survival(self, times: Floats) -> Intervals:
        return self.curve(self.sample).band(times, self.levels).shown()

    def restricted_mean(self, times: Floats) -> Intervals:
        """E min(D, t) = s + (t - s) × the mean of S over (s, t), where s is `since` or 0."""
        since = self.sample.since or 0.0
        after = np.maximum(times, since * (1 + 1e-6) + 1e-300)  # a mean over no time is the height there
        return linear(
            self.curve(self.sample).band(after, self.levels, averaged=True).shown(), since, times - since
        )

    def quantile(self, probs: Floats) -> Intervals:
        """The first t with S(t) <= 1 - p. Its limits are where the limits of S first fall to 1 - p."""
        curve = self.curve(self.sample)
        estimate, lower, upper = curve.crossings(1 - probs + 1e-10, self.levels)
        reached = np.isfinite(estimate)
        lower, upper = np.minimum(lower, estimate[:, None]), np.maximum(upper, estimate[:, None])
        intervals = Intervals(np.where(reached, estimate, np.nan), lower, upper, probs * np.nan)
        add_note(intervals, ~reached, "the estimated curve never falls so far")
        add_note(intervals, reached & np.isinf(upper).any(axis=1), "the data give no upper limit")
        note_small_risk_set(intervals, curve.thin_from, estimate)
        lower[np.isinf(lower)] = np.nan
        upper[np.isnan(lower)] = np.nan
        return intervals


class CurveEstimator(Estimator):
    """An estimator of the whole survival curve, with shortcuts for its quantiles and its restricted mean."""

    takes_any_sample = True

    def quantile(
        self,
        paths: Paths,
        probs: ArrayLike = 0.5,
        *,
        level: ArrayLike = 0.95,
        target: Target = None,
        start: State | None = None,
        since: float | None = None,
    ) -> Estimate:
        """The least t with P(D <= t) >= p; short for `estimate` of a `Quantile`.

        Parameters
        ----------
        paths : Paths
            The data.
        probs : float or array_like, default 0.5
            The values of p.
        level, target, start, since : optional
            As for `estimate`.

        Returns
        -------
        Estimate
            The limits are where the curve's own limits reach p, and are infinite if they never do.
        """
        return self.estimate(paths, Quantile(probs), level=level, target=target, start=start, since=since)

    def restricted_mean(
        self,
        paths: Paths,
        times: ArrayLike,
        *,
        level: ArrayLike = 0.95,
        target: Target = None,
        start: State | None = None,
        since: float | None = None,
    ) -> Estimate:
        """E min(D, t); short for `estimate` of a `RestrictedMean`.

        Parameters
        ----------
        paths : Paths
            The data.
        times : array_like
            The values of t.
        level, target, start, since : optional
            As for `estimate`.

        Returns
        -------
        Estimate
        """
        return self.estimate(
            paths, RestrictedMean(times), level=level, target=target, start=start, since=since
        )
