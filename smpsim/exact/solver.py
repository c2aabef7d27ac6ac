"""The truth of a model, as a `Solver`. Each case goes to the method that suits it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from smpsim import checks
from smpsim.distributions.cox import CoxBaseline
from smpsim.errors import NotComputable, warn
from smpsim.exact import forward, grid, hazards, long_run
from smpsim.exact.obstacles import Case, constant_payoff, plain_models
from smpsim.files.covariates import CovariateSource
from smpsim.model.covariates import Profiles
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
    for case in cases:
        own = [constant_payoff(case.model, payoff) for payoff in payoffs]
        alike: dict[tuple[bytes, float], list[int]] = {}  # payoffs that stop and discount alike share a solve
        for index, payoff in enumerate(own):
            alike.setdefault((payoff.stop.tobytes(), payoff.discount), []).append(index)
        for indices in alike.values():
            group = [own[index] for index in indices]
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
    """`start` is the chance of each state. With `since`, the answers about D are conditional on D > since."""

    knows_rewards = True

    def __init__(
        self,
        model: Model,
        start: Floats,
        target: Bools,
        *,
        covariates: CovariateSource | Profiles | None = None,
        since: float | None = None,
        tol: float = 1e-6,
    ) -> None:
        self.model, self.start, self.target, self.covariates = model, start, target, covariates
        self.since, self.tol = since, checks.positive("tol", tol)
        self._in_each = [Payoff(len(start), held=row) for row in np.eye(len(start))]

    @cached_property
    def _models(self) -> list[tuple[float, Model]]:
        return plain_models(self.model, self.covariates)

    def with_cases(self, models: list[tuple[float, Model]]) -> "ExactSolver":
        """The solver of a mixture of these plain models, each with its share."""
        solver = ExactSolver(models[0][1], self.start, self.target, since=self.since, tol=self.tol)
        solver._models = models
        return solver

    @cached_property
    def until_arrival(self) -> list[Case]:
        return [Case(share, model, self.start, self.target) for share, model in self._models]

    def chance_of(self, state: int, time: float) -> float:
        """The probability of being in a state at a time, without having reached the target."""
        return float(self._checked(self.until_arrival, [self._in_each[state]], np.array([time]))[0, 0])

    @cached_property
    def _unstopped(self) -> list[Case]:
        if self.since is not None:
            raise NotComputable(
                "since applies to the time to reach a target; for states, give a landmark too"
            )
        return [Case(share, model, self.start, np.zeros_like(self.target)) for share, model in self._models]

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

    def _given_lasting(self, area: Floats | float) -> Intervals:
        """From E min(D, t) to E[min(D, t) | D > T] = T + ∫_T^t S / S(T)."""
        if self.since is None:
            return exactly(area)
        return exactly(self.since + (area - self._area(np.array([self.since]))) / self._lasting)

    def survival(self, times: Floats) -> Intervals:
        return exactly(np.minimum(self._survival(times) / self._lasting, 1))

    def restricted_mean(self, times: Floats) -> Intervals:
        return self._given_lasting(self._area(times))

    def hazard(self, times: Floats) -> Intervals:
        cases = self.until_arrival
        if all(hazards.has_time_as_clock(case.model, self.target) for case in cases):
            density, lasting = np.zeros(len(times)), np.zeros(len(times))
            for case in cases:
                chances = self._checked([case], self._in_each, times)
                density += hazards.density_from_flows(case.model, self.target, chances, times)
                lasting += chances[:, ~self.target].sum(axis=1)
            return exactly(density / np.where(lasting > 0, lasting, np.nan))
        if any(isinstance(transition.sojourn, CoxBaseline) for transition in self.model.transitions):
            raise NotComputable("a Cox baseline rises in steps, and so has no hazard at a time: fit a spline")

        def cumulative(at: Floats) -> Floats:
            chances = self._checked(cases, self._in_each, at)
            arrived, lasting = chances[:, self.target].sum(axis=1), chances[:, ~self.target].sum(axis=1)
            with np.errstate(divide="ignore"):  # whichever of the two is small keeps its digits
                hazard: Floats = np.where(
                    arrived < 0.5, -np.log1p(-np.minimum(arrived, 0.5)), -np.log(lasting)
                )
            return hazard

        return exactly(hazards.hazard_by_differences(cumulative, times, max(map(_typical_time, cases))))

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

        steps = any(len(t.sojourn.atoms()) for case in cases for t in case.model.transitions)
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

    def never(self) -> Intervals:
        lasting = sum(case.share * (1 - self._ever(case)) for case in self.until_arrival)
        return exactly(min(lasting / self._lasting, 1) if lasting > 1e-12 else 0)

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        def total(case: Case, payoff: Payoff) -> float:
            own = constant_payoff(case.model, payoff)
            if case.forward:
                return forward.total_payoff(case.model, case.start, own, self.tol)
            return long_run.total_payoff(case.kernel, case.start, own)

        return exactly(
            [sum(case.share * total(case, payoff) for case in self._unstopped) for payoff in payoffs]
        )

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        rates = np.zeros(len(payoffs))
        for case in self._unstopped:
            if case.forward:
                shares, flows = forward.steady_state(case.model, self.start, self.tol), np.zeros(1)
            else:
                shares = long_run.steady_state(case.kernel, case.start)
                flows = shares[:, None] * long_run.jump_rates(case.kernel)
            own = [constant_payoff(case.model, payoff) for payoff in payoffs]
            rates += case.share * np.array(
                [shares @ payoff.rate + (flows * payoff.amount).sum() for payoff in own]
            )
        return exactly(rates)


def _typical_time(case: Case) -> float:
    if case.forward:
        return forward.typical_time(case.model)
    parts = case.kernel.subdistributions
    likeliest = max(part.points[0][part.points[1].argmax()] for part in parts)
    return float(likeliest or max(part.edges[-1] for part in parts))
