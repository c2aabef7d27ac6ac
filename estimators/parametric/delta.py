"""Intervals for a fitted model's answers, by the delta method.

The variance of f(θ) is Σ_a (f(θ + ε a) - f(θ - ε a))² / (2ε)², over directions a whose outer products add up
to the covariance of θ. A quantile t_p has the standard error of S(t_p) over the density there.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from estimators.core.intervals import for_mean, for_payoff, for_rate, normal_quantile, on_log_log_scale
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Bools, Floats, ratio
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import add_note, joined, linear, withhold
from smpsim.quantities.payoff import before_arrival

Ask = Callable[[Solver], Intervals]


class SmoothSolver(Solver):
    """Puts limits on estimates that are smooth in some parameters. A subclass gives the estimates."""

    def __init__(self, target: Bools, since: float | None, follow_up: float, levels: Floats) -> None:
        self.target, self.since, self.follow_up = target, since or 0.0, follow_up
        self.levels, self.z = levels, normal_quantile(levels)

    @abstractmethod
    def point(self, ask: Ask) -> Floats:
        """The estimates alone."""

    @abstractmethod
    def with_error(self, ask: Ask) -> tuple[Floats, Floats]:
        """The estimates and their standard errors."""

    def _noted(self, intervals: Intervals, times: Floats) -> Intervals:
        add_note(
            intervals, (times > self.follow_up) & ~np.isnan(intervals.estimate), "t is past all follow-up"
        )
        return intervals

    def survival(self, times: Floats) -> Intervals:
        estimate, se = self.with_error(lambda solver: solver.survival(times))
        intervals = Intervals(estimate, *on_log_log_scale(estimate, se, self.z), se)
        sure = (se < 1e-12) & (times == self.since)
        intervals.lower[sure] = intervals.upper[sure] = estimate[sure, None]
        edge = (np.minimum(estimate, 1 - estimate) < 1e-9) & ~sure
        intervals.lower[edge] = intervals.upper[edge] = intervals.se[edge] = np.nan
        add_note(intervals, edge, "the fitted P(D > t) is within 1e-9 of 0 or 1, too near for an interval")
        return self._noted(intervals, times)

    def restricted_mean(self, times: Floats) -> Intervals:
        value, se = self.with_error(lambda solver: solver.restricted_mean(times))
        payoff = before_arrival(self.target, timed=True)
        after = for_payoff(payoff, times - self.since, value - self.since, se, self.z, self.levels, None)
        return self._noted(linear(after, self.since, 1), times)

    def quantile(self, probs: Floats) -> Intervals:
        times = self.point(lambda solver: solver.quantile(probs))
        after = np.where(np.isfinite(times), times - self.since, 0)
        heights, se = self.with_error(
            lambda solver: solver.survival(self.since + np.outer([0.99, 1, 1.01], after).ravel())
        )
        early, _, late = heights.reshape(3, -1)
        intervals = linear(
            for_mean(after, ratio(se.reshape(3, -1)[1] * 0.02 * after, early - late), self.z), self.since, 1
        )
        withhold(intervals, np.isinf(times), "the fitted curve never falls so far")
        return self._noted(intervals, times)

    def mean(self) -> Intervals:
        if np.isinf(self.point(lambda solver: solver.mean())).any():
            raise NotComputable("the fitted model's mean is infinite: use restricted-mean")
        value, se = self.with_error(lambda solver: solver.mean())
        if not np.isfinite(se).all():
            raise NotComputable(
                "the mean is infinite under models very near the fitted one: use restricted-mean"
            )
        return linear(for_mean(value - self.since, se, self.z), self.since, 1)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        values, errors = (
            one.reshape(len(payoffs), -1)
            for one in self.with_error(lambda solver: solver.expected(payoffs, times))
        )
        return joined(
            [
                self._noted(for_payoff(payoff, times, value, se, self.z, self.levels, None), times)
                for payoff, value, se in zip(payoffs, values, errors, strict=True)
            ]
        )

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        values, errors = (one[:, None] for one in self.with_error(lambda solver: solver.long_run(payoffs)))
        return joined(
            [
                for_rate(payoff, value, se, self.z)
                for payoff, value, se in zip(payoffs, values, errors, strict=True)
            ]
        )


class Spread(NamedTuple):
    estimate: Floats
    slopes: Floats  # directions by points
    noise: Floats  # any further variance, from simulation

    @property
    def se(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(np.square(self.slopes).sum(axis=0) + self.noise, 0)))


class Answers(Protocol):
    """A fitted model's answers, with how they move with its parameters."""

    def point(self, ask: Ask) -> Floats: ...

    def spread(self, ask: Ask) -> Spread: ...


class DeltaSolver(SmoothSolver):
    """`in_steps` says that S(t) has no density."""

    def __init__(
        self,
        answers: Answers,
        target: Bools,
        since: float | None,
        follow_up: float,
        levels: Floats,
        *,
        in_steps: bool,
    ) -> None:
        super().__init__(target, since, follow_up, levels)
        self.answers, self.in_steps = answers, in_steps

    def point(self, ask: Ask) -> Floats:
        return self.answers.point(ask)

    def with_error(self, ask: Ask) -> tuple[Floats, Floats]:
        spread = self.answers.spread(ask)
        return spread.estimate, spread.se

    def quantile(self, probs: Floats) -> Intervals:
        if not self.in_steps:
            return super().quantile(probs)
        # The times at which the curve passes the ends of its own interval at t_p.
        times = self.point(lambda solver: solver.quantile(probs))
        _, se = self.with_error(
            lambda solver: solver.survival(np.where(np.isfinite(times), times, self.since))
        )
        ends = np.clip(1 - np.array(on_log_log_scale(1 - probs, se, self.z)), 1e-12, 1 - 1e-12)
        upper, lower = self.point(lambda solver: solver.quantile(ends.ravel())).reshape(ends.shape)
        intervals = Intervals(times, lower, upper, np.full(len(times), np.nan))
        withhold(intervals, np.isinf(times), "the fitted curve never falls so far")
        return intervals
