"""Turnbull's estimate of S(t) from interval-censored lifetimes, with a likelihood-ratio interval.

The limits are the least and greatest S(t) whose profile log likelihood is within χ²_1 / 2 of the maximum. A
point of the profile is the estimate from the data and one more lifetime of weight μ, which outlasts t for the
upper limit and ends by t for the lower: μ is the Lagrange multiplier of the constraint on S(t).
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from estimators.core.curves import PAST_FOLLOW_UP
from estimators.core.estimator import Estimator, seen_edges
from estimators.core.intervals import normal_quantile
from estimators.core.sample import weights
from estimators.nonparametric.interval_likelihood import Lifetimes, maximum_likelihood
from estimators.nonparametric.kaplan_meier import KaplanMeier
from smpsim.errors import NotComputable
from smpsim.model.states import State, Target, state_code, target_mask
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Seed, sums
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits
from smpsim.quantities import Intervals, Quantity, Solver
from smpsim.quantities.intervals import add_note, withhold

_ORIGIN = -1.0  # stands for a time just before 0, since a lifetime may be 0
_MOST_TIMES = 30  # that get limits of their own: each takes about fifteen more fits


@dataclass(frozen=True, kw_only=True)
class Turnbull(Estimator):
    """Turnbull's nonparametric estimate of P(D > t), for times that are known only to lie in intervals.

    It takes intervals or visits, and its limits are those of the likelihood-ratio test. On exact times it is
    `KaplanMeier`.

    References
    ----------
    Turnbull (1976), Journal of the Royal Statistical Society B 38, 290-295.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> cracks = read_paths(pd.DataFrame({"left": [0, 2, 2, 2], "right": [2, 5, None, None]}))
    >>> Turnbull().estimate(cracks, [2]).estimate.round(6)
    array([0.75])
    """

    name = "turnbull"
    takes_any_sample = True
    honours = frozenset({"visits"})

    def _intervals(
        self,
        paths: Paths | Visits,
        quantity: Quantity,
        levels: Floats,
        target: Target,
        start: State | None,
        since: float | None,
        seed: Seed,
    ) -> Intervals:
        if isinstance(paths, Paths):
            return KaplanMeier()._intervals(paths, quantity, levels, target, start, since, seed)
        if not quantity.needs_target:
            return quantity.evaluate(Solver(), paths.states)
        return quantity.evaluate(
            TurnbullSolver(lifetimes_of(paths, target, start), since, levels), paths.states
        )


def lifetimes_of(visits: Visits, target: Target = None, start: State | None = None) -> Lifetimes:
    """The interval in which each individual reached the target. Those with the same one are merged."""
    inside = target_mask(visits.states, visits.absorbing, target)
    if (
        seen_edges(visits)[np.ix_(inside, ~inside)].any()
        or (np.isin(visits.states, visits.exact) & ~inside).any()
    ):
        raise NotComputable(
            "turnbull needs a target that nobody leaves, and no other way for a path to end: use parametric"
        )
    if (np.isin(visits.states, visits.absorbing) & ~inside & seen_edges(visits).any(axis=0)).any():
        raise NotComputable("turnbull does not allow for absorbing states that compete: use parametric")
    names, firsts = [*visits.states, *visits.either], visits.offsets[:-1]
    meant = np.array([np.isin(visits.states, visits.either.get(name, name)) for name in names])
    before, after = (~np.asarray((meant & other).any(axis=1))[visits.seen] for other in (inside, ~inside))
    time = visits.time if visits.delayed_entry else visits.time - visits.time[firsts][visits.individual]
    entry = np.where(time[firsts] > 0, time[firsts], _ORIGIN)
    right = np.minimum.reduceat(np.where(after, time, np.inf), firsts)
    left = np.maximum(np.maximum.reduceat(np.where(before, time, _ORIGIN), firsts), entry)
    is_exact = np.isin(names, visits.exact)[visits.seen] & after & (time == right[visits.individual])
    is_exact = np.logical_or.reduceat(is_exact, firsts) | (left >= right)
    left = np.where(is_exact, np.where(right > 0, ties.just_before(right), _ORIGIN), left)
    kept = left >= entry  # one who enters late in the target was never at risk
    if start is not None:
        kept &= visits.seen[firsts] == state_code(visits.states, start, "start state")
    if not kept.any():
        raise NotComputable(
            "nobody is seen before the target" if start is None else f"nobody starts in {start!r}"
        )
    distinct, place = np.unique(np.array([entry, left, right])[:, kept], axis=1, return_inverse=True)
    return Lifetimes(distinct[0], distinct[1], distinct[2], sums(place.ravel(), weights(visits)[kept]))


class TurnbullSolver(Solver):
    """Answers P(D > t | D > since) and its quantiles."""

    def __init__(self, lifetimes: Lifetimes, since: float | None, levels: Floats) -> None:
        self.lifetimes, self.z = lifetimes, normal_quantile(levels)
        self.is_late = (earliest := float(lifetimes.entry.min())) > (since or 0)
        self.since = max(_ORIGIN if since is None else since, earliest)
        self.fit = maximum_likelihood(lifetimes)
        ends = np.concatenate(lifetimes[:3])
        self.ends = np.unique(ends[np.isfinite(ends)])
        self.limit = cache(self._limit)

    def curve(self, times: Floats) -> Floats:
        """S(t) / S(since). The data do not place a fall within an innermost interval, so it is linear."""
        fit, at = self.fit, np.append(times, self.since)
        later = fit.ends > self.since
        starts, ends, rises = fit.starts[later], fit.ends[later], fit.rises[later]
        passed = ends.searchsorted(ties.just_after(at), "right")
        starts, ends = np.append(np.maximum(starts, 0), np.inf)[passed], np.append(ends, np.inf)[passed]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(at > starts, (at - starts) / (ends - starts), 0)
        totals = np.append(0, np.cumsum(rises))[passed] - np.log1p(
            share * np.expm1(-np.append(rises, 0)[passed])
        )
        return np.asarray(np.exp(totals[-1] - totals[:-1]))

    def _profile(self, t: float, weight: float, *, upper: bool) -> tuple[float, float]:
        """Λ(t) - Λ(since) at one point of the profile, and the deviance there."""
        extra = (t, np.inf) if upper else (self.since, t)
        fit = maximum_likelihood(self.lifetimes.plus(self.since, *extra, weight), 1e-3)
        hazard = fit.between(self.since, t)
        own = -hazard if upper else np.log(-np.expm1(-hazard))
        return hazard, max(2 * (self.fit.log_likelihood - fit.log_likelihood + weight * own), 0)

    def _limit(self, t: float, z: float, upper: bool) -> float:
        """One limit for S(t). The root of the deviance is nearly linear in μ, which guides the search."""
        if t <= self.since:
            return 1.0
        total = self.lifetimes.weight.sum()
        inner, outer, weight = (0.0, np.nan, 0.0), (np.inf, np.nan, np.inf), np.sqrt(total)
        for _ in range(60):
            hazard, deviance = self._profile(t, weight, upper=upper)
            if abs(np.sqrt(deviance) - z) < 1e-4:
                return float(np.exp(-hazard))
            if deviance < z * z:
                inner = weight, hazard, deviance
                if np.exp(-hazard) == float(upper) or weight > 1e7 * total:
                    return float(upper)
            else:
                outer = weight, hazard, deviance
            if inner[0] > 0.999 * outer[0]:
                break
            if np.isinf(outer[0]):
                weight *= min(1.05 * z / max(np.sqrt(deviance), 1e-9), 30)
            else:
                share = (z - np.sqrt(inner[2])) / (np.sqrt(outer[2]) - np.sqrt(inner[2]))
                weight = inner[0] + np.clip(share, 0.02, 0.98) * (outer[0] - inner[0])
        # The profile has a straight piece here, which one value of μ spans.
        share = (z * z - inner[2]) / (outer[2] - inner[2])
        return float(np.exp(-(inner[1] + share * (outer[1] - inner[1]))))

    def _like(self, times: Floats) -> Floats:
        """For each time, one with the same limits: itself if it is an end, or else the middle of its gap."""
        edges = np.append(self.ends, 2 * self.ends[-1] + 1)
        place = np.maximum(self.ends.searchsorted(ties.just_after(times), "right") - 1, 0)
        low = np.maximum(edges[place], self.since)
        return np.asarray(np.where(ties.just_before(times) <= low, low, (low + edges[place + 1]) / 2))

    def survival(self, times: Floats) -> Intervals:
        estimate, like = self.curve(np.maximum(times, self.since)), self._like(times)
        own = np.unique(like)
        own = own[np.unique(np.linspace(0, len(own) - 1, _MOST_TIMES).round().astype(int))]
        # S falls, so a later time's lower limit and an earlier time's upper limit hold too.
        later, earlier = own[own.searchsorted(like)], own[own.searchsorted(like, "right") - 1]
        lower = np.array([[self.limit(t, z, False) for z in self.z] for t in later.tolist()])
        upper = np.array([[self.limit(t, z, True) for z in self.z] for t in earlier.tolist()])
        centre = estimate[:, None]
        intervals = Intervals(
            estimate, np.minimum(lower, centre), np.maximum(upper, centre), estimate * np.nan
        )
        add_note(
            intervals, later > earlier, "with so many times, the limits are the wider ones of neighbours"
        )
        fit = self.fit
        inside = [((fit.starts < t) & (ties.just_after(t) < fit.ends) & (fit.rises > 0)).any() for t in times]
        add_note(
            intervals,
            np.array(inside) & (times > 0),
            "the data do not say where between two inspections the curve falls, so this is interpolated",
        )
        add_note(
            intervals,
            self.is_late,
            f"nobody is at risk before {self.since:g}, so this is for those who last until then: see since=",
        )
        withhold(intervals, (ties.just_before(times) > self.ends[-1]) & (estimate > 0), PAST_FOLLOW_UP)
        return intervals

    def never(self) -> Intervals:
        return self.survival(2 * self.ends[-1:] + 1)

    def quantile(self, probs: Floats) -> Intervals:
        """The first end of an interval at which S <= 1 - p, with limits where those of S pass 1 - p."""
        ends = np.append(max(self.since, 0), self.ends[self.ends > max(self.since, 0)])
        heights, padded = self.curve(ends), np.append(ends, np.inf)

        def has_fallen(p: float, z: float, upper: bool, t: float) -> bool:
            return self.limit(t, z, upper) <= 1 - p

        def passing(p: float, z: float, upper: bool) -> float:
            place = bisect_left(ends.tolist(), True, key=partial(has_fallen, p, z, upper))
            return float(
                padded[place if upper else max(place - 1, 0)]
            )  # it may fall just after the end before

        estimate = padded[(-heights).searchsorted(probs - 1 - 1e-7)]
        lower, upper = (
            np.array([[passing(p, z, side) for z in self.z] for p in probs]) for side in (False, True)
        )
        intervals = Intervals(estimate, lower, upper, probs * np.nan)
        add_note(intervals, np.isinf(upper).any(axis=1), "the data give no upper limit")
        withhold(intervals, np.isinf(estimate), "the estimated curve never falls so far")
        return intervals
