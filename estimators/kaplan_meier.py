"""The product-limit estimate from first-passage times."""

from dataclasses import dataclass

import numpy as np

from estimators.base import Question
from estimators.curves import Band, Curve, CurveEstimator, widen_if_flat
from estimators.limits import normal_quantile, on_log_log_scale
from estimators.product_limit import ProductLimit, event_order
from estimators.result import Intervals
from smpsim import ties
from smpsim.arrays import Floats, ratio
from smpsim.states import CENSORED


@dataclass(frozen=True, kw_only=True)
class KaplanMeier(CurveEstimator):
    """Kaplan-Meier with Greenwood's variance and log-log limits; Aalen-Johansen where absorbing states
    compete. It uses only each individual's first-passage time, and assumes nothing about the sojourns."""

    name = "kaplan-meier"

    def _curve(self, question: Question) -> Curve:
        return PassageCurve(question)


def _running(values: Floats) -> Floats:
    return np.append(0, np.cumsum(values))


class PassageCurve(Curve):
    def __init__(self, question: Question) -> None:
        passages, self.individuals = question.passages(), len(question.paths)
        self.starters = question.starters
        self.outcomes = passages.followed, np.where(passages.censored, CENSORED, passages.arrived)
        self.fit = ProductLimit.of(*self.outcomes)
        self.arrived = self.fit.kinds == 1

    def _survival(self, times: Floats) -> tuple[Floats, Floats]:
        """S(t) and its variance. An event's term is (S(t) - r)² / (Y (Y - 1)), which with no competing
        state has r = 0 and is Greenwood's."""
        fit = self.fit
        elsewhere = _running(fit.mass * ~self.arrived)
        events = np.flatnonzero(fit.ended)
        seen = np.append(0, events + 1)[
            np.maximum.accumulate(fit.durations[events]).searchsorted(ties.just_after(times), "right")
        ]
        survival = np.minimum((np.append(1, fit.after) + elsewhere)[seen], 1)
        survival[_running(self.arrived)[seen] == 0] = 1
        at_risk = np.arange(fit.size, 0, -1.0)
        weight, r = ratio(fit.ended, at_risk * (at_risk - 1)), elsewhere[1:] + fit.after * ~self.arrived
        sums = [_running(terms)[seen] for terms in (weight, weight * r, weight * r * r)]
        return survival, np.maximum(survival**2 * sums[0] - 2 * survival * sums[1] + sums[2], 0) * (
            survival < 1
        )

    def _average(self, times: Floats) -> tuple[Floats, Floats]:
        shares = (np.maximum(1 - self.fit.durations.clip(max=t) / t, 0) * self.arrived for t in times)
        pairs = [(1 - share @ self.fit.mass, np.square(self.fit.influence(share)).sum()) for share in shares]
        mean, variance = np.array(pairs).T
        return np.clip(mean, 0, 1), variance

    def band(self, times: Floats, levels: Floats, *, averaged: bool = False) -> Band:
        estimate, variance = self._average(times) if averaged else self._survival(times)
        se = np.sqrt(variance)
        found = Intervals(
            estimate, *on_log_log_scale(estimate, se, normal_quantile(levels)), se, [""] * len(times)
        )
        widen_if_flat(found, self.fit.informative(times), levels)
        return Band(found, (ties.just_before(times) > self.fit.longest) & (self.fit.left > 0))

    def crossings(self, heights: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        followed, kinds = self.outcomes
        steps = np.append(0, np.sort(followed[kinds == 1]))  # as recorded: the fit drops their last bits
        found, ends = self.band(steps, levels).found, np.append(steps, np.inf)

        def first(curve: Floats) -> Floats:
            return np.asarray(ends[np.maximum.accumulate(-curve).searchsorted(-heights)])

        lower, upper = (
            np.array([first(curve) for curve in limits.T]).T for limits in (found.lower, found.upper)
        )
        return first(found.estimate), lower, upper

    def influence(self, times: Floats) -> Floats:
        arrived = (self.fit.durations <= ties.just_after(times)[:, None]) & self.arrived
        result = np.zeros((len(times), self.individuals))
        who = np.arange(self.individuals)[self.starters][event_order(*self.outcomes)]
        result[:, who] = -self.fit.influence(arrived.astype(float))
        return result
