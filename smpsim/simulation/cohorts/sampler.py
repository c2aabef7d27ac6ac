"""Independent individuals of a model, as the runs of a Monte Carlo answer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from smpsim import limits
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.binding import BoundModel, bind
from smpsim.model.covariates import Covariates
from smpsim.model.first_values import first_columns
from smpsim.model.formulas import Individuals
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, changed, edges_of, start_vector
from smpsim.model.states import CENSORED, code_type
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints, sums
from smpsim.numerics.graphs import reachable
from smpsim.quantities.payoff import NamedPayoff, Payoff
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.chance import CommonChance
from smpsim.simulation.cohorts.cohort import Cohort
from smpsim.simulation.cohorts.earnings import Ledger, Stays
from smpsim.simulation.cohorts.memory import MemorySteps
from smpsim.simulation.cohorts.vector import take_steps
from smpsim.simulation.sampling import Passages, Question, Totals, has_chance, medians

_BLOCK, _LONG_BLOCK = 2**15, 2**9  # individuals
_Result = TypeVar("_Result")
_FOR_EVER = 1e300
_MOST_SOJOURNS = 10_000_000  # of a block; a path may have a hundredth of them


class ModelSampler:
    """Each run is one individual, with a row of `covariates` chosen at random.

    There is a draw for each of `versions`. Or else, with one version, `parameters` has a value for each draw,
    and the draws are simulated side by side.
    """

    event_budget = 2e7
    first_runs, first_long_runs = 10_000, 512
    long_run_events, most_long_run_events = 500, 8_000

    def __init__(
        self,
        versions: Sequence[Model],
        covariates: Covariates,
        question: Question,
        seed: list[int],
        on_block: Callable[[int], None],
        parameters: Mapping[str, Floats] | None = None,
    ) -> None:
        self.versions, self.question, self.seed, self.on_block = versions, question, seed, on_block
        self.covariates, self.parameters = covariates, parameters or {}
        self.rows = max(map(len, covariates.values()), default=1)
        self.draws = max(map(len, self.parameters.values()), default=len(versions))
        self.block = _BLOCK
        self._first = self._bound(versions[0])
        self.is_random = self.rows > 1 or has_chance(
            self._first.transitions, self._first.first_values, self._start(versions[0])
        )
        self.is_random |= any(
            "time" in f.names for reward in self._first.rewards.values() for _, f in reward.rates
        )

    def _bound(self, model: Model) -> BoundModel:
        drawn = {name: np.zeros(self.rows) for name in self.parameters}
        return bind(model, {**self.covariates, **drawn})

    def _start(self, model: Model) -> Floats:
        question = self.question
        state = question.landmark if question.elapsed is not None else question.start
        return start_vector(model) if state is None else np.eye(len(model.states))[state]

    @property
    def _start_time(self) -> float:
        question = self.question
        return 0.0 if question.elapsed is None else (question.since or 0) - question.elapsed

    def typical_sojourns(self) -> list[float]:
        return medians(self._first.transitions)

    def populations(self) -> dict[str, Payoff]:
        return {}

    def constant(self, payoff: Payoff) -> Payoff:
        if not isinstance(payoff, NamedPayoff):
            return payoff
        reward, size = self._first.rewards[payoff.name], len(payoff.rate)
        rate, amount = np.zeros(size), np.zeros((size, size))
        for state, formula in reward.rates:
            rate[state] += np.nan if formula.constant is None else formula.constant
        for source, dest, formula in reward.amounts:
            amount[source, dest] += np.nan if formula.constant is None else formula.constant
        if np.isnan(rate.sum() + amount.sum()):
            return payoff
        return Payoff(size, rate=rate, amount=amount, discount=self._discount(self._first, payoff))

    def _discount(self, bound: BoundModel, payoff: NamedPayoff) -> float:
        if payoff.own_discount is not None:
            return payoff.own_discount
        discount = bound.rewards[payoff.name].discount.constant
        if discount is None:
            raise SmpsimError(
                f"the discount of {payoff.name} is uncertain. Give it one value, and vary it with set=."
            )
        return discount

    def _blocks(
        self, horizon: float, first: int, count: int, ends: list[int]
    ) -> Iterator[tuple[BoundModel, Ints, Ints, Stays, int]]:
        """Each block's model, its individuals' draws and runs, the sojourns that meet the condition,
        and the events.
        """
        side_by_side = self.draws if self.parameters else 1
        for version, model in enumerate(self.versions):
            bound = self._bound(model) if version else self._first
            for begin in range(0, side_by_side * count, self.block):
                draw, run = np.divmod(np.arange(begin, min(begin + self.block, side_by_side * count)), count)
                rng = np.random.Generator(np.random.SFC64([*self.seed, version, first, begin]))
                stays, events = self._simulated(bound, draw, rng, horizon, ends)
                self.on_block(events)
                yield bound, draw + version, run + first, self._conditional(stays, len(run)), events

    def _simulated(
        self, bound: BoundModel, draw: Ints, rng: np.random.Generator, horizon: float, ends: list[int]
    ) -> tuple[Stays, int]:
        """Simulate individuals until the horizon, or until they enter any of the states `ends`."""
        model, size, start = bound.model, len(draw), self._start(bound.model)
        # These come first and in a fixed order, so that they are the same for every version of the model.
        seed, row = rng.integers(2**63, size=2).tolist(), rng.integers(self.rows, size=size)
        initial = start.cumsum()[:-1].searchsorted(rng.random(size), "right").astype(code_type(len(start)))
        chance, ids = CommonChance(rng, size), np.arange(1, size + 1)
        given = {name: values[row] for name, values in bound.given.items()}
        given |= {name: values[draw] for name, values in self.parameters.items()}
        shares = FrozenMap(
            {name: share for name, share in zip(model.states, start.tolist(), strict=True) if share}
        )
        limit = np.full(size, min(horizon, _FOR_EVER) - self._start_time)
        cohort = Cohort(
            changed(model, start=shares, states=model.states),
            ids,
            initial,
            np.zeros(size),
            limit,
            None,
            {},
            bound=bound,
        )
        cohort = replace(cohort, columns=first_columns(bound, given, ids, seed), start_time=self._start_time)
        steps = MemorySteps(bound, cohort, cohort.working_columns(), chance)
        try:
            offsets, taken = take_steps(cohort, steps, _Guard(_MOST_SOJOURNS, size), ends)
        except _TooLong:
            if size <= _LONG_BLOCK:
                raise NotComputable(
                    "the simulated paths are too long to follow to their ends: ask about an earlier time, or "
                    "for a long-run quantity"
                ) from None
            raise
        # Whoever did not end censored stays in its last state for ever.
        last = offsets[1:] - 1
        ended = np.flatnonzero(taken.dest[last] != CENSORED)
        places = last[ended] + 1
        who = np.insert(np.arange(size).repeat(np.diff(offsets)), places, ended)
        dest = np.insert(taken.dest, places, CENSORED)
        stop = np.insert(taken.stop, places, np.inf) + self._start_time
        firsts = np.flatnonzero(np.diff(who, prepend=-1))
        state, begins = np.roll(dest, 1), np.roll(stop, 1)
        state[firsts], begins[firsts] = initial, self._start_time
        during = {
            name: np.insert(values, places, steps.columns[name][ended])
            for name, values in taken.variables.items()
        }
        stop[dest == CENSORED] = np.inf
        return Stays(who, state, dest, begins, stop, _SojournValues(steps.columns, ids, who, during)), len(
            taken.dest
        )

    def _conditional(self, stays: Stays, size: int) -> Stays:
        """The sojourns after `since` of the individuals who meet the question's condition then."""
        question = self.question
        if question.since is None:
            return stays
        later = stays.stop > ties.just_after(question.since)
        current = np.flatnonzero(later & (stays.start <= ties.just_after(question.since)))
        meets = np.zeros(size, dtype=bool)
        if question.landmark is None:
            meets[stays.who[current]] = True
        else:
            meets[stays.who[current]] = stays.state[current] == question.landmark
        if question.elapsed is not None:  # the first sojourn must still be under way
            meets &= np.bincount(stays.who[~later], minlength=size) == 0
        meets[stays.who[question.target[stays.state] & (stays.start <= ties.just_after(question.since))]] = (
            False
        )
        rows = np.flatnonzero(later & meets[stays.who])
        return Stays(
            stays.who[rows],
            stays.state[rows],
            stays.dest[rows],
            stays.start[rows],
            stays.stop[rows],
            stays.values.subset(rows),
        )

    def totals(self, payoffs: Sequence[Payoff], times: Floats, first: int, count: int, groups: int) -> Totals:
        if self.question.since is not None and self.question.landmark is None:
            raise NotComputable(
                "since applies to the time to reach a target; for states, give a landmark too"
            )
        return self._in_blocks_that_fit(lambda: self._totals(payoffs, times, first, count, groups))

    def _in_blocks_that_fit(self, work: Callable[[], _Result]) -> _Result:
        while True:
            try:
                return work()
            except _TooLong:
                self.block //= 8

    def _totals(
        self, payoffs: Sequence[Payoff], times: Floats, first: int, count: int, groups: int
    ) -> Totals:
        totals, runs = (
            np.zeros((self.draws * groups, len(payoffs), len(times))),
            np.zeros(self.draws * groups),
        )
        total_events = 0
        for bound, draw, run, stays, events in self._blocks(times[-1], first, count, []):
            cells = slice(draw[0] * groups, (draw[-1] + 1) * groups)
            group, width = (draw - draw[0]) * groups + run % groups, cells.stop - cells.start
            ledger = Ledger(stays, self.question.since or 0.0, times, group, width)
            for place, payoff in enumerate(payoffs):
                if isinstance(payoff, NamedPayoff):
                    rng = np.random.default_rng([*self.seed, int(run[0]), int(draw[0])])
                    totals[cells, place] += ledger.of_reward(
                        bound.rewards[payoff.name], self._discount(bound, payoff), rng
                    )
                else:
                    totals[cells, place] += ledger.of_payoff(payoff)
            runs[cells] += sums(group, np.bincount(stays.who, minlength=len(run)) > 0, width)
            total_events += events
        return Totals(
            totals.reshape(self.draws, groups, len(payoffs), -1),
            runs.reshape(self.draws, groups),
            total_events,
        )

    def passages(self, horizon: float, first: int, count: int) -> Passages:
        return self._in_blocks_that_fit(lambda: self._passages(horizon, first, count))

    def _passages(self, horizon: float, first: int, count: int) -> Passages:
        target, times, total_events = self.question.target, np.full((self.draws, count), np.nan), 0
        ends = np.flatnonzero(target | ~reachable(edges_of(self.versions[0]).T, target)).tolist()
        for _, draw, run, stays, events in self._blocks(horizon, first, count, ends):
            own = np.where(np.bincount(stays.who, minlength=len(run)) > 0, np.inf, np.nan)
            arrived = np.flatnonzero(target[stays.state])[
                ::-1
            ]  # so that each individual's first is written last
            own[stays.who[arrived]] = stays.start[arrived]
            times[draw, run - first] = own
            total_events += events
        return Passages(times, total_events)


class _TooLong(Exception):
    """A block's paths do not fit in memory."""


class _Guard(Budget):
    def check(self, sojourns: int, longest: int, individuals: int) -> None:
        if sojourns > self.max_sojourns or longest > self.max_sojourns // limits.PATH_SHARE:
            raise _TooLong


class _SojournValues(Individuals):
    """The values during each of some sojourns: the changing variables' own, and the individual's for
    the rest.
    """

    def __init__(
        self, columns: Mapping[str, Floats], ids: Ints, who: Ints, during: Mapping[str, Floats]
    ) -> None:
        super().__init__(
            {name: values for name, values in columns.items() if name not in during}, ids, who, **during
        )
