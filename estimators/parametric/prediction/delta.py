"""Intervals for a fitted model's answers, by the delta method.

The variance of f(θ) is Σ_a (f(θ + ε a) - f(θ - ε a))² / (2ε)², over directions a whose outer products add up
to the covariance of θ. A quantile t_p has the standard error of S(t_p) over the density there.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from estimators.core.intervals import for_mean, for_payoff, for_positive, normal_quantile, on_log_log_scale
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Bools, Floats, ratio
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import add_note, joined, linear, not_computed, withhold
from smpsim.quantities.payoff import before_arrival, can_be_negative
from smpsim.quantities.solver import FADED

Ask = Callable[[Solver], Intervals]


class SmoothSolver(Solver):
    """Puts limits on estimates that are smooth in some parameters. A subclass gives the estimates."""

    counts: Bools | None = None  # the states that are a system's counts, and so may exceed 1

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
        return self._for_survival(times, *self.with_error(lambda solver: solver.survival(times)))

    def never(self) -> Intervals:
        return self._for_survival(np.array([np.inf]), *self.with_error(lambda solver: solver.never()))

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        values, errors = (
            flat[:, None] for flat in self.with_error(lambda solver: solver.in_the_end(payoffs))
        )
        parts = []
        for payoff, value, se in zip(payoffs, values, errors, strict=True):
            if not np.isfinite(value + se).all():
                parts.append(not_computed(1, len(self.levels), "the total grows without end"))
                parts[-1].estimate[:] = value
            elif payoff.rate.any() and not payoff.discount and not can_be_negative(payoff):
                parts.append(for_mean(value, se, self.z))
            else:  # the time sets only the payoff's range
                parts.append(
                    self._for_payoff(payoff, np.array([FADED / (payoff.discount or FADED)]), value, se)
                )
        return self._noted(joined(parts), np.full(len(parts), np.inf))

    def _for_survival(self, times: Floats, estimate: Floats, se: Floats) -> Intervals:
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

    def hazard(self, times: Floats) -> Intervals:
        value, se = self.with_error(lambda solver: solver.hazard(times))
        return self._noted(for_mean(value, se, self.z), times)

    def _for_payoff(self, payoff: Payoff, times: Floats, value: Floats, se: Floats) -> Intervals:
        # A system's answers keep their digits however small they are, so none is rounded to 0.
        counts = (
            self.counts
            if self.counts is not None and not can_be_negative(payoff)
            else np.zeros(0, dtype=bool)
        )
        if counts.any() and (value.max() < 0.01 or (payoff.held + payoff.rate)[counts].any()):
            return for_positive(value, se, self.z)
        return for_payoff(payoff, times, value, se, self.z, self.levels, None)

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
            flat.reshape(len(payoffs), -1)
            for flat in self.with_error(lambda solver: solver.expected(payoffs, times))
        )
        return joined(
            [
                self._noted(self._for_payoff(payoff, times - self.since, value, se), times)
                for payoff, value, se in zip(payoffs, values, errors, strict=True)
            ]
        )

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        values, errors = (flat[:, None] for flat in self.with_error(lambda solver: solver.long_run(payoffs)))
        return joined(
            [
                self._for_payoff(payoff, np.ones(1), value, se)
                for payoff, value, se in zip(payoffs, values, errors, strict=True)
            ]
        )


class Spread(NamedTuple):
    """Estimates, with deviations whose squares add up to their variances.

    Each array has a column for each point.
    """

    estimate: Floats
    slopes: Floats  # a row for each direction of the parameters, or for each draw of them
    monte_carlo: Floats | None = None  # a row for each group of runs
    within: Floats | None = None  # the noise of simulating each draw, which is in `slopes` and must come out

    @property
    def mc_se(self) -> Floats:
        return np.asarray(np.sqrt(_variance(self.monte_carlo) + np.zeros(len(self.estimate))))

    @property
    def se(self) -> Floats:
        """The root of the variance between draws, less their noise W, plus the Monte Carlo variance.

        With K draws that difference has an error of about W √(2 / K), and may come out far too small. So
        twice that error is added to it in quadrature, which matters only where W is much the larger part.
        """
        noise = np.nan_to_num(_variance(self.within))
        of_parameters = np.maximum(_variance(self.slopes) - noise, 0)
        if self.within is not None:
            of_parameters = np.hypot(of_parameters, 2 * noise * np.sqrt(2 / len(self.slopes)))
        return np.asarray(np.sqrt(of_parameters + _variance(self.monte_carlo)))

    def less(self, other: "Spread") -> "Spread":
        """The difference of two arms that share their directions, their draws and their runs."""
        with np.errstate(invalid="ignore"):
            parts = [
                None if a is None or b is None else a - b for a, b in zip(self[2:], other[2:], strict=True)
            ]
            return Spread(self.estimate - other.estimate, self.slopes - other.slopes, *parts)


def _variance(deviations: Floats | None) -> Floats | float:
    return 0.0 if deviations is None else np.asarray(np.square(deviations).sum(axis=0))


class Answers(Protocol):
    """A fitted model's answers, with how they move with its parameters."""

    def point(self, ask: Ask) -> Floats: ...

    def spread(self, ask: Ask) -> Spread: ...


class DeltaSolver(SmoothSolver):
    """A fitted model's answers. `in_steps` says that S(t) has no density."""

    knows_rewards = True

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
