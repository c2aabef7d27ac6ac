"""The product-limit estimate from first-passage times.

S(t) is 1 less the probability mass q of the arrivals by t. With c_l events among Y_l at risk at the l-th
time, its variance is Σ (S(t) - r_l)² c_l / (Y_l (Y_l - c_l)) over the events by t. Here r_l is the mass
absorbed in competing states by l, plus the mass still at risk if l is such an absorption. With no competing
state r is 0, and this is Greenwood's formula.

With clusters or weights, the variance is the sum of the independent units' squared influences.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.clusters import Clusters, check_enough, clusters_of, is_complex
from estimators.core.curves import Band, Curve, CurveEstimator, CurveSolver, note_small_risk_set
from estimators.core.intervals import normal_quantile, on_log_log_scale, use_binomial_if_no_variance
from estimators.core.product_limit import ProductLimit, event_order
from estimators.core.sample import ARRIVED, ELSEWHERE, Sample, from_since, note_once, passages
from estimators.nonparametric.hazard import smoothed_hazard
from smpsim.errors import NotComputable
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Seed, ratio
from smpsim.quantities import Intervals, Solver

_MOST_TIMES = 1000  # each costs a pass over the sample when there are clusters


@dataclass(frozen=True, kw_only=True)
class KaplanMeier(CurveEstimator):
    """Kaplan-Meier, with Greenwood's variance and log-log limits.

    It uses only each individual's time to the target, and assumes nothing about the sojourns. Where
    absorbing states compete, it is 1 less the Aalen-Johansen cumulative incidence. Where the paths have
    `clusters` or `weights`, the variance is the sandwich one. Its `Hazard` is smoothed by local likelihood.

    References
    ----------
    Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> KaplanMeier().estimate(paths, [5, 7]).estimate.round(6)
    array([0.8, 0.4])
    """

    name = "kaplan-meier"
    in_steps = True
    honours = frozenset({"clusters", "weights", "in_service"})

    def solver(self, sample: Sample, levels: Floats, seed: Seed) -> Solver:
        return _PassageSolver(PassageCurve, sample, levels)


class _PassageSolver(CurveSolver):
    def hazard(self, times: Floats) -> Intervals:
        return smoothed_hazard(self.sample, times, self.levels)


def _running(values: Floats) -> Floats:
    """The cumulative sums, with a 0 in front."""
    return np.append(0, np.cumsum(values))


class PassageCurve(Curve):
    """The Kaplan-Meier curve of the time to the target. If `divided`, the curve is S(t) / S(since)."""

    def __init__(self, sample: Sample) -> None:
        table, self.individuals, self.since = passages(sample), len(sample.paths), sample.since or 0.0
        elsewhere = table.exit[table.dest == ELSEWHERE]
        self.table, self.divided = from_since(sample, table, one_way=not elsewhere.size)
        self.fit = ProductLimit.of(self.table)
        self.arrived, self.thin_from = self.fit.kinds == ARRIVED, self.fit.thin_from
        if self.divided and elsewhere.min() <= self.since:
            note_once(sample, f"those who ended in another state by {self.since:g} count, as never arriving")
        self.clusters: Clusters | None = None  # of the fit's rows
        if is_complex(sample.paths):
            rows = self.table.individual[event_order(self.table.exit, self.table.dest)]
            self.clusters = clusters_of(sample.paths).take(rows)
            if sample.paths.clusters is not None:
                check_enough(self.clusters, sample.notes)

    def _variance(self, h: Floats) -> float:
        """The variance of Σ q_l h_l: the sum of the squared influences of the individuals, or of the
        clusters.
        """
        influence = self.fit.influence(h)
        if self.clusters is None:
            return float(np.square(influence) @ self.fit.counts)
        return self.clusters.variance(influence)

    def _clustered(self, times: Floats, independent: Floats) -> Floats:
        """The cluster-robust variance of S(t), given Greenwood's variance as `independent`.

        With very many times, the ratio of the two is computed at some and interpolated between them.
        """
        distinct, places = np.unique(times, return_index=True)
        chosen = np.unique(np.linspace(0, len(distinct) - 1, _MOST_TIMES).round().astype(int))
        variances = [
            self._variance(self._linearised((self.fit.durations <= t) * 1.0)[1])
            for t in ties.just_after(distinct[chosen])
        ]
        inflation = ratio(np.array(variances), independent[places[chosen]])
        return np.asarray(independent * np.interp(times, distinct[chosen], inflation))

    def _survival(self, times: Floats) -> tuple[Floats, Floats]:
        """S(t), or S(t) / S(since), and its variance by the formula at the top of this file."""
        fit, times = self.fit, np.append(times, self.since) if self.divided else times
        elsewhere = _running(fit.mass * ~self.arrived)
        events = np.flatnonzero(fit.ended)
        ordered = np.maximum.accumulate(fit.durations[events])
        seen = np.append(0, events + 1)[ordered.searchsorted(ties.just_after(times), "right")]
        survival = np.minimum((np.append(1, fit.after) + elsewhere)[seen], 1)
        survival[seen <= (self.arrived.argmax() if self.arrived.any() else np.inf)] = 1
        weight = ratio(fit.ended * fit.counts, fit.at_risk * (fit.at_risk - fit.counts))
        r = elsewhere[1:] + fit.after * ~self.arrived
        sums = np.array([_running(terms)[seen] for terms in (weight, weight * r, weight * r * r)])
        lasting, early = 1.0, 0.0
        if self.divided:
            if not (lasting := survival[-1]):
                raise NotComputable(f"nobody lasts until {self.since:g}")
            # An event before `since` moves the ratio only through its r.
            survival, early, sums = survival[:-1], sums[2, -1], sums[:, :-1] - sums[:, -1:]
        variance = (
            survival**2 * sums[0] - 2 * survival * sums[1] + sums[2] + early * (1 - survival / lasting) ** 2
        )
        return np.minimum(survival / lasting, 1), np.maximum(variance, 0) * (survival < lasting) / lasting**2

    def _linearised(self, worth: Floats) -> tuple[float, Floats]:
        """The mean m = Σ q_l worth_l / S(since) over the arrivals after `since`, and its linearisation.

        The linearisation is the values h for which Σ q_l h_l has the same influences as m.
        """
        early = self.arrived & (self.fit.durations <= ties.just_after(self.since)) & self.divided
        worth, lasting = worth * (self.arrived & ~early), max(1 - early @ self.fit.mass, 1e-300)
        mean = float(worth @ self.fit.mass / lasting)
        return mean, (worth + mean * early) / lasting

    def _average(self, times: Floats) -> tuple[Floats, Floats]:
        """The mean of S(u) / S(since) over since < u < t, and its variance.

        An arrival at x lowers the mean by its mass times (t - x) / (t - since).
        """
        pairs = []
        for t in times:
            lost, h = self._linearised((t - self.fit.durations.clip(self.since, t)) / (t - self.since))
            pairs.append((1 - lost, self._variance(h)))
        mean, variance = np.array(pairs).T
        return np.clip(mean, 0, 1), variance

    def band(self, times: Floats, levels: Floats, *, averaged: bool = False) -> Band:
        """The curve, or its running mean, with log-log limits; exact binomial limits where
        the variance is 0."""
        estimate, variance = self._average(times) if averaged else self._survival(times)
        if self.clusters is not None and not averaged:
            variance = self._clustered(times, variance)
        se = np.sqrt(variance)
        intervals = Intervals(estimate, *on_log_log_scale(estimate, se, normal_quantile(levels)), se)
        size = self.fit.informative(times)
        if self.divided:
            size = np.maximum(size - self.fit.counts @ (self.arrived & (self.fit.durations <= self.since)), 1)
        if self.clusters is not None:
            size = np.minimum(size, self.clusters.effective_number)
        use_binomial_if_no_variance(intervals, size, levels)
        note_small_risk_set(intervals, self.thin_from, times)
        return Band(intervals, (ties.just_before(times) > self.fit.longest) & (self.fit.left > 0))

    def crossings(self, heights: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The first arrival times at which S, and each level's lower and upper limit, fall to each height."""
        # As recorded: the fit drops their last bits.
        arrivals = np.sort(self.table.exit[self.table.dest == ARRIVED])
        steps = np.append(self.since, arrivals[arrivals >= self.since])
        intervals, ends = self.band(steps, levels).intervals, np.append(steps, np.inf)

        def first(curve: Floats) -> Floats:
            return np.asarray(ends[np.maximum.accumulate(-curve).searchsorted(-heights)])

        lower, upper = (
            np.array([first(curve) for curve in limits.T]).T for limits in (intervals.lower, intervals.upper)
        )
        return first(intervals.estimate), lower, upper

    def influence(self, times: Floats) -> Floats:
        """The derivative of S(t) in one individual's weight, as times by paths."""
        h = np.array([self._linearised((self.fit.durations <= t) * 1.0)[1] for t in ties.just_after(times)])
        result = np.zeros((len(times), self.individuals))
        result[:, self.table.individual[event_order(self.table.exit, self.table.dest)]] = -self.fit.influence(
            h
        )
        return result
