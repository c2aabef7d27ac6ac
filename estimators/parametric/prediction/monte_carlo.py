"""Limits for simulated answers. Where a simulation saw no event, they are those of an exact count."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from estimators.core.intervals import (
    clopper_pearson,
    for_payoff,
    for_positive,
    normal_quantile,
    on_log_log_scale,
)
from estimators.parametric.prediction.delta import Answers, Ask
from estimators.parametric.prediction.simulated import HAZARD_WIDTH, Simulated
from estimators.parametric.prediction.warm_up import halves, is_drifting
from smpsim.numerics.arrays import Bools, Floats, annuity, ratio
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import add_note, joined, linear, withhold
from smpsim.quantities.payoff import NamedPayoff, before_arrival, can_be_negative, ceiling

_TREND = 0.1  # between the halves of a run, relative to their mean


def student_quantile(runs: float, levels: Floats) -> Floats:
    """Student's t, since the variance is estimated from the runs, in at most 1,000 groups."""
    return np.asarray(special.stdtrit(max(min(runs, 1000) - 1, 1), (1 + levels) / 2), dtype=float)


class MonteCarloSolver(Solver):
    """`answers` gives estimates and standard errors, and `runs` is the simulation behind them.

    `counts` marks the states that are counts, and so may exceed 1. `growing` marks those that only ever grow.
    """

    knows_rewards = True

    def __init__(
        self, answers: Answers, runs: Simulated, levels: Floats, counts: Bools, growing: Bools
    ) -> None:
        self.answers, self.runs, self.levels, self.counts, self.growing = (
            answers,
            runs,
            levels,
            counts,
            growing,
        )

    @property
    def _critical(self) -> Floats:
        return (
            student_quantile(self.runs.kept_runs, self.levels)
            if self.runs.sampler.is_random
            else normal_quantile(self.levels)
        )

    def _with_error(self, ask: Ask) -> tuple[Floats, Floats]:
        spread = self.answers.spread(ask)
        return spread.estimate, spread.se if self.runs.sampler.is_random else np.nan_to_num(spread.se)

    def _unvarying(
        self,
        intervals: Intervals,
        se: Floats,
        is_certain: Bools | bool,
        bound: Callable[[Bools], None] | None,
    ) -> Intervals:
        """Deal with the points at which all the runs agree. `bound` may give them limits."""
        flat = se == 0
        intervals.lower[flat] = intervals.upper[flat] = intervals.estimate[flat, None]
        intervals.se[flat] = 0
        if not self.runs.sampler.is_random:
            add_note(intervals, flat, "nothing is random, so one run gives the answer")
        elif (flat := flat & np.logical_not(is_certain)).any():
            intervals.lower[flat] = intervals.upper[flat] = intervals.se[flat] = np.nan
            if bound is not None:
                bound(flat)
            runs, has_limits = f"{self.runs.kept_runs:,.0f}", ~np.isnan(intervals.upper[:, 0])
            add_note(
                intervals,
                flat & has_limits,
                f"no event or variation was seen in {runs} runs, so the limits are those of an exact count",
            )
            add_note(
                intervals, flat & ~has_limits, f"all {runs} runs gave the same value, so there is no interval"
            )
        add_note(
            intervals,
            np.isnan(se) & np.isfinite(intervals.estimate),
            "one run cannot show the Monte Carlo error",
        )
        return intervals

    def _binomial(self, intervals: Intervals, rows: Bools, most: Floats) -> None:
        """Clopper and Pearson's limits. They hold for the mean of any value from 0 to `most`."""
        runs = self.runs.kept_runs
        shares = np.clip(ratio(intervals.estimate[rows], most[rows]), 0, 1)
        intervals.lower[rows], intervals.upper[rows] = (
            np.array(clopper_pearson(shares * runs, runs, self.levels)) * most[rows, None]
        )

    def _poisson_zero(self, intervals: Intervals, rows: Bools, size: Floats) -> None:
        """No event was seen: the upper limit is -ln(α / 2) events, each worth `size`."""
        rows = rows & (intervals.estimate == 0)
        intervals.lower[rows], intervals.upper[rows] = 0, -np.log((1 - self.levels) / 2) * size[rows, None]

    def survival(self, times: Floats) -> Intervals:
        value, se = self._with_error(lambda solver: solver.survival(times))
        intervals = Intervals(value, *on_log_log_scale(value, se, self._critical), se.copy())
        return self._unvarying(
            intervals,
            se,
            times == self.runs.since,
            lambda rows: self._binomial(intervals, rows, np.ones(len(times))),
        )

    def never(self) -> Intervals:
        return self.survival(self.runs.endless())

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        self.answers.point(lambda solver: solver.in_the_end(payoffs))  # refuses a total with no limit
        times, parts = self.runs.endless(payoffs), []
        values, errors = self._with_error(lambda solver: solver.expected(payoffs, times))
        for payoff, value, se in zip(payoffs, values[:, None], errors[:, None], strict=True):
            own = self.runs.sampler.constant(payoff)
            if own.rate.any() and not own.discount and not can_be_negative(own):  # it has no upper bound
                parts.append(self._unvarying(for_positive(value, se.copy(), self._critical), se, False, None))
            else:
                parts.append(self._of_payoff(payoff, times, value, se))
        return joined(parts)

    def restricted_mean(self, times: Floats) -> Intervals:
        value, se = self._with_error(lambda solver: solver.restricted_mean(times))
        since = self.runs.since
        return linear(
            self._of_payoff(
                before_arrival(np.zeros(1, dtype=bool), timed=True), times - since, value - since, se
            ),
            since,
            1,
        )

    def _positive(self, ask: Ask) -> Intervals:
        value, se = self._with_error(ask)
        finite, since = np.isfinite(value), self.runs.since
        intervals = linear(
            for_positive(np.where(finite, value, 1) - since, np.where(finite, se, 1), self._critical),
            since,
            1,
        )
        withhold(intervals, ~finite, "so many runs never reach the target")
        return self._unvarying(intervals, np.where(finite, se, 1), False, None)

    def quantile(self, probs: Floats) -> Intervals:
        return self._positive(lambda solver: solver.quantile(probs))

    def mean(self) -> Intervals:
        return self._positive(lambda solver: solver.mean())

    def hazard(self, times: Floats) -> Intervals:
        value, se = self._with_error(lambda solver: solver.hazard(times))
        intervals, at_risk = (
            for_positive(value, se.copy(), self._critical),
            self.runs.hazard_counts(times)[1][0].sum(axis=0),
        )
        add_note(
            intervals, True, f"a simulated hazard is the average over {HAZARD_WIDTH:.0%} of t on each side"
        )
        withhold(intervals, at_risk <= 0, "no simulated run lasted until then")
        return self._unvarying(
            intervals,
            np.where(at_risk > 0, se, 1),
            False,
            lambda rows: self._poisson_zero(intervals, rows, 1 / np.maximum(at_risk, 1e-300)),
        )

    def _of_payoff(
        self, asked: Payoff, times: Floats, value: Floats, se: Floats, exposure: float = 1.0
    ) -> Intervals:
        """`exposure` is the length of time over which a rate of transitions was averaged."""
        payoff, runs = self.runs.sampler.constant(asked), self.runs.kept_runs
        is_of_counts = len(payoff.rate) == len(self.counts) and (payoff.held + payoff.rate)[self.counts].any()
        most = None if is_of_counts else ceiling(payoff, times)
        if (
            most is not None
        ):  # rounding must not make a rare event look impossible, so no solver's floor applies
            with np.errstate(all="ignore"):
                odds = for_positive(value / (most - value), se * most / (most - value) ** 2, self._critical)
                limits = [most[:, None] / (1 + 1 / limit) for limit in (odds.lower, odds.upper)]
            intervals = Intervals(value, limits[0], limits[1], se.copy())
        elif can_be_negative(payoff):
            intervals = for_payoff(payoff, times, value.copy(), se.copy(), self._critical, self.levels, None)
            intervals.notes = [""] * len(times)
        else:
            intervals = for_positive(value, se.copy(), self._critical)

        def bound(rows: Bools) -> None:
            if most is not None:
                self._binomial(intervals, rows, most)
            elif not isinstance(payoff, NamedPayoff) and not can_be_negative(payoff):
                largest = max(
                    payoff.held.max(), payoff.amount.max() / exposure
                ) + payoff.rate.max() * annuity(times, payoff.discount)
                self._poisson_zero(intervals, rows, largest / runs)

        is_certain = times == 0 if most is None else (times == 0) | (most == 0)
        return self._unvarying(intervals, se, is_certain, bound)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        values, errors = (
            x.reshape(len(payoffs), -1)
            for x in self._with_error(lambda solver: solver.expected(payoffs, times))
        )
        rows = zip(payoffs, values, errors, strict=True)
        return joined(
            [self._of_payoff(payoff, times - self.runs.since, value, se) for payoff, value, se in rows]
        )

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        values, errors = self._with_error(lambda solver: solver.long_run(payoffs))
        assert self.runs.window is not None
        window = self.runs.window(payoffs)
        rows = zip(payoffs, values[:, None], errors[:, None], strict=True)
        intervals = joined(
            [self._of_payoff(payoff, np.ones(1), value, se, window.length) for payoff, value, se in rows]
        )
        whole, drift = halves(*self.runs.totals(payoffs, window.times), window)
        drifts = is_drifting(whole, drift)
        add_note(
            intervals,
            drifts,
            f"this still changes between the halves of the runs, which end at {window.until:g}: try a later "
            f"until=",
        )
        withhold(
            intervals,
            drifts & (np.abs(drift.values[0]) > _TREND * np.abs(values)),
            f"there is no steady state by time {window.until:g}, where the runs end: this is still changing",
        )
        withhold(
            intervals,
            np.array([len(p.rate) == len(self.growing) and p.rate[self.growing].any() for p in payoffs]),
            "this count only ever grows, so it has no steady state: ask for recurrence",
        )
        return intervals
