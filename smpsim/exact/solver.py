"""The truth of a model, as a `Solver`. Each case goes to the method that suits it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from smpsim import checks
from smpsim.errors import NotComputable, warn
from smpsim.exact import forward, grid, long_run
from smpsim.exact.obstacles import Case, cases_of
from smpsim.model.model import Model
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.roots import first_reaching
from smpsim.quantities.intervals import Intervals, exactly
from smpsim.quantities.payoff import Payoff
from smpsim.quantities.solver import Solver


def _solve(cases: list[Case], payoffs: Sequence[Payoff], times: Floats, tol: float) -> tuple[Floats, Floats]:
    """The expectations, times by payoffs, and an estimate of each time's error."""
    values, errors = np.zeros((len(times), len(payoffs))), np.zeros(len(times))
    alike: dict[tuple[bytes, float], list[int]] = {}  # payoffs that stop and discount alike share a solve
    for index, payoff in enumerate(payoffs):
        alike.setdefault((payoff.stop.tobytes(), payoff.discount), []).append(index)
    for case in cases:
        for indices in alike.values():
            group = [payoffs[index] for index in indices]
            if case.forward:
                value, error = forward.expected(case.model, case.stopped, case.start, group, times, tol)
            elif case.chain:
                value, error = case.chain.expected(case.start, group, times), np.zeros(len(times))
            else:
                value, error = grid.expected(case.kernel, case.start, group, times, tol)
            values[:, indices] += case.share * value
            errors += case.share * error / len(alike)
    return values, errors


class ExactSolver(Solver):
    """`start` is the chance of each state. With `since`, the answers about D are given D > since."""

    def __init__(
        self,
        model: Model,
        start: Floats,
        target: Bools,
        *,
        covariates: Any = None,
        since: float | None = None,
        tol: float = 1e-6,
    ) -> None:
        self.model, self.start, self.target, self.covariates = model, start, target, covariates
        self.since, self.tol = since, checks.positive("tol", tol)
        self._in_each = [Payoff(len(start), held=row) for row in np.eye(len(start))]

    @cached_property
    def until_arrival(self) -> list[Case]:
        return cases_of(self.model, self.start, self.covariates, self.target)

    @cached_property
    def _unstopped(self) -> list[Case]:
        if self.since is not None:
            raise NotComputable("since applies to the time to reach a target; for states, use aalen-johansen")
        return cases_of(self.model, self.start, self.covariates, np.zeros_like(self.target))

    def _checked(self, cases: list[Case], payoffs: Sequence[Payoff], times: Floats) -> Floats:
        values, errors = _solve(cases, payoffs, times, self.tol)
        if errors.max() > self.tol:
            warn(
                f"the finest grid leaves an estimated error of {errors.max():.1e} at "
                f"t = {times[errors.argmax()]:g}, above the tolerance of {self.tol:g}."
            )
        return values

    def _survival(self, times: Floats) -> Floats:
        chances = self._checked(self.until_arrival, self._in_each, times)
        return np.asarray(np.minimum(chances[:, ~self.target].sum(axis=1), 1))

    def _area(self, times: Floats) -> Floats:
        return self._checked(self.until_arrival, [Payoff(len(self.start), rate=~self.target)], times)[:, 0]

    @cached_property
    def _lasting(self) -> float:
        """S(since)."""
        if self.since is None:
            return 1.0
        if (chance := float(self._survival(np.array([self.since]))[0])) < 1e-12:
            raise NotComputable(f"in this model nobody lasts until since = {self.since:g}")
        return chance

    def _given_lasting(self, area: Any) -> Intervals:
        """From E min(D, t) to E[min(D, t) | D > T] = T + ∫_T^t S / S(T)."""
        if self.since is None:
            return exactly(area)
        return exactly(self.since + (area - self._area(np.array([self.since]))) / self._lasting)

    def survival(self, times: Floats) -> Intervals:
        return exactly(np.minimum(self._survival(times) / self._lasting, 1))

    def restricted_mean(self, times: Floats) -> Intervals:
        return self._given_lasting(self._area(times))

    def mean(self) -> Intervals:
        return self._given_lasting(sum(case.share * self._mean(case) for case in self.until_arrival))

    def _mean(self, case: Case) -> float:
        if case.forward:
            return forward.mean(case.model, self.target, self.start, self.tol)
        return long_run.passage_moments(case.kernel, case.start, self.target)[0]

    def quantile(self, probs: Floats) -> Intervals:
        cases, wanted = self.until_arrival, probs if self.since is None else 1 - (1 - probs) * self._lasting

        def arrived(times: Floats) -> Floats:
            return np.asarray(_solve(cases, self._in_each, times, self.tol)[0][:, self.target].sum(axis=1))

        steps = any(len(one.sojourn.atoms()) for one in self.model.transitions)
        levels = wanted - 1e-11 * steps  # a step that lands on p exactly must count, despite rounding
        result = np.where(levels < sum(case.share * self._ever(case) for case in cases) - 1e-12, 0.0, np.inf)
        solve = np.isfinite(result) & (levels > arrived(np.zeros(1))[0])
        if solve.any():
            low = high = max(map(_typical_time, cases))
            while arrived(np.array([high]))[0] < levels[solve].max() and high < 1e290:
                high *= 8
            while arrived(np.array([low]))[0] >= levels[solve].min() and low > 1e-290:
                low /= 8
            # Each point tried is a step of its own under forward clocks, so there fewer are tried.
            points = 16 if cases[0].forward else 2048
            times = first_reaching(arrived, levels[solve], low=low, high=high, rtol=1e-14, points=points)
            result[solve] = [float(f"{t:.12g}") for t in ties.just_after(times)] if steps else times
            self._survival(np.append(0, times[np.isfinite(times)]))  # warns if the grid was too coarse
        return exactly(result)

    def _ever(self, case: Case) -> float:
        if case.forward:
            return float(forward.in_the_end(case.model, self.target, self.start, self.tol)[self.target].sum())
        return long_run.arrival_chance(case.kernel, case.start, self.target)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return exactly(self._checked(self._unstopped, payoffs, times).T.ravel())

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        rates = np.zeros(len(payoffs))
        for case in self._unstopped:
            if case.forward:
                shares, flows = forward.steady_state(case.model, self.start, self.tol), np.zeros(1)
            else:
                shares = long_run.steady_state(case.kernel, case.start)
                flows = shares[:, None] * long_run.jump_rates(case.kernel)
            rates += case.share * np.array(
                [shares @ one.rate + (flows * one.amount).sum() for one in payoffs]
            )
        return exactly(rates)


def _typical_time(case: Case) -> float:
    if case.forward:
        return forward.typical_time(case.model)
    parts = case.kernel.subdistributions
    likeliest = max(part.points[0][part.points[1].argmax()] for part in parts)
    return float(likeliest or max(part.edges[-1] for part in parts))
