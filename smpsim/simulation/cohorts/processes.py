"""The SimPy engine: each individual is a process."""

from collections.abc import Callable, Generator
from itertools import chain, repeat
from math import inf

import numpy as np
import simpy
from simpy.events import Process, Timeout

from smpsim.errors import SmpsimError
from smpsim.model.states import CENSORED
from smpsim.numerics import ties
from smpsim.paths.paths import Paths
from smpsim.simulation.censoring import ROUNDING, observed_end
from smpsim.simulation.clocks import Clocks
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.cohort import Cohort
from smpsim.simulation.cohorts.hooks import Individual, Observer, Sojourn
from smpsim.simulation.cohorts.one_by_one import Memory
from smpsim.simulation.cohorts.plan import Plan
from smpsim.simulation.cohorts.rules import drawn_ahead, rules_of

__all__ = ["Individual", "Run", "Sojourn", "run"]  # released pickles look for the two classes here

_BATCH = 32  # independent individuals to an Environment: its event heap stays short
_CHECK_EVERY = 1024  # sojourns of one path

Life = Generator[simpy.Event, object, None]


class Run:
    """A cohort's processes, and the sojourns that they have finished."""

    def __init__(self, plan: Plan, cohort: Cohort, rng: np.random.Generator, budget: Budget) -> None:
        self.plan, self.cohort, self.rng, self.budget = plan, cohort, rng, budget
        size = len(cohort.ids)
        self.has_exit = [state not in cohort.model.absorbing for state in cohort.model.states]
        self.rules = [] if cohort.bound else rules_of(cohort.model)
        ahead = min(3 * size + 16, 4096)
        self.steps = [
            None if rule is None or rule.personal else drawn_ahead(rule, rng, ahead) for rule in self.rules
        ]
        self.steps.append(None)  # at CENSORED
        self.memories: list[Memory] = []
        if cohort.bound:
            clocks = Clocks(rng)
            self.memories = [Memory(cohort.bound, cohort, who, clocks) for who in range(size)]
        self.observer = plan.hook and Observer(plan.hook, cohort, rng)
        self.resources: dict[int, simpy.Resource] = {}
        self.log: list[float] = []  # individual, destination and time of each sojourn's end, in turn
        self.variables_log: list[float] = []  # the changing variables during each sojourn, in turn
        limits = repeat(inf) if cohort.limit is None else cohort.limit.tolist()
        self.people = list(
            zip(range(size), cohort.initial.tolist(), cohort.origin.tolist(), limits, strict=False)
        )

    @property
    def all_alike(self) -> bool:
        """Whether all take their steps from one stock of draws, with no hook to ask and no queue to join."""
        personal = self.cohort.elapsed is not None or any(rule and rule.personal for rule in self.rules)
        return not (personal or self.memories or self.observer or self.cohort.model.capacity)

    def open_queues(self, env: simpy.Environment) -> None:
        model = self.cohort.model
        self.resources = {
            model.states.index(state): simpy.Resource(env, size) for state, size in model.capacity.items()
        }

    def life(self, env: simpy.Environment, who: int, state: int, now: float, limit: float) -> Life:
        """The process of one individual, from its arrival at `now` until it is absorbed or censored."""
        if now:
            yield Timeout(env, max(now - env.now, 0))
        memory = self.memories[who] if self.memories else None
        count = 0
        while True:
            place = None
            if self.observer:
                limit = self._limit_from_hook(self.observer, who, state, now, limit)
            if state in self.resources:
                place = self.resources[state].request()
                yield place if limit == inf else place | Timeout(env, max(limit - env.now, 0))
                now = max(now, env.now)
            served = place is None or place.triggered
            dest, duration = self._step(who, state, now, first=count == 0) if served else (CENSORED, inf)
            stop = now + duration
            if stop > limit:
                dest, stop = observed_end(dest, stop, limit, ties.TIE if memory else ROUNDING)
                duration = max(limit - now, 0)
            yield Timeout(env, duration)
            self.log += who, dest, stop
            if place is not None:
                place.cancel()
                self.resources[state].release(place)
            if memory:
                self.variables_log += memory.changing()
            if dest == CENSORED or stop == inf:
                return
            if memory:
                memory.finish()
            if not self.has_exit[dest]:
                return
            state, now = dest, stop
            count += 1
            if not count % _CHECK_EVERY:
                self.budget.check(len(self.log) // 3, count, len(self.people))

    def simple_life(self, env: simpy.Environment, who: int, state: int, now: float, limit: float) -> Life:
        """A quicker `life`, for individuals that are `all_alike`."""
        steps, record = self.steps, self.log.extend
        count, clock = 0, env.now
        while (ahead := steps[state]) and now < inf:
            state, duration = next(ahead)
            now += duration
            if now > limit:
                state, now = observed_end(state, now, limit)
            delay = now - clock if now > clock else 0
            clock += delay  # as the environment's will be, which is slower to ask
            yield Timeout(env, delay)
            record((who, state, now))
            count += 1
            if not count % _CHECK_EVERY:
                self.budget.check(len(self.log) // 3, count, len(self.people))

    def _step(self, who: int, state: int, now: float, *, first: bool) -> tuple[int, float]:
        """The destination and the length of the next sojourn."""
        cohort = self.cohort
        if self.memories:
            lasted = 0.0 if cohort.elapsed is None else float(cohort.elapsed[who])
            time = now - self.people[who][2]
            return self.memories[who].step(state, time if first else time + lasted, lasted if first else 0.0)
        rule, ahead = self.rules[state], self.steps[state]
        elapsed = None if cohort.elapsed is None else cohort.elapsed[who : who + 1]
        if ahead and not (first and elapsed is not None):
            return next(ahead)
        assert rule is not None
        dest, duration = rule.step(
            self.rng,
            1,
            age=now - cohort.origin[who : who + 1] + (0 if elapsed is None else elapsed),
            terms={name: values[who] for name, values in cohort.terms.items()},
            elapsed=elapsed if first else None,
        )
        return int(dest[0]), float(duration[0])

    def _limit_from_hook(self, observer: Observer, who: int, state: int, now: float, limit: float) -> float:
        """The end of observation, once the hook has been asked."""
        if self.memories:
            memory = self.memories[who]
            shown = {
                name: self.cohort.shown(name, np.array([memory.values[name]]))
                for name in memory.bound.changing
            }
            observer.show(who, {name: value.item() for name, value in shown.items()})
        origin = self.people[who][2]
        answer = observer.ask(who, self.cohort.model.states[state], now - origin)
        return limit if answer is None else float(min(max(origin + answer, now), self.plan.until))

    def paths(self, unfinished: list[float] | None = None) -> Paths:
        """The finished sojourns, and those `unfinished`, which are given in the form of the log."""
        rows = np.fromiter(chain(self.log, unfinished) if unfinished else self.log, float).reshape(-1, 3)
        who = rows[:, 0].astype(np.intp)
        order = who.argsort(kind="stable")
        offsets = np.zeros(len(self.people) + 1, dtype=np.intp)
        np.bincount(who, minlength=len(self.people)).cumsum(out=offsets[1:])
        self.budget.check_ended(rows[:, 2])
        variables = {}
        if self.cohort.bound and self.cohort.bound.changing:
            current = [self.memories[individual].changing() for individual in who[len(self.log) // 3 :]]
            table = np.append(self.variables_log, current).reshape(len(who), -1)
            variables = dict(zip(self.cohort.bound.changing, table[order].T, strict=True))
        dest = rows[order, 1].astype(self.cohort.initial.dtype)
        return self.cohort.paths(offsets, dest, rows[order, 2], variables)


def run(plan: Plan, cohort: Cohort, rng: np.random.Generator, budget: Budget) -> Paths:
    running = Run(plan, cohort, rng, budget)
    people = running.people
    life: Callable[..., Life] = running.simple_life if running.all_alike else running.life
    done = 0
    while done < len(people):
        env = simpy.Environment()
        if cohort.model.capacity:
            running.open_queues(env)
            batch = people
        else:
            # A hook or a loop may never end a path. Alone, the first individual shows that soonest.
            batch = people[done : done + (1 if (plan.hook or cohort.bound) and not done else _BATCH)]
        for who, state, origin, limit in batch:
            Process(env, life(env, who, state, origin, limit))
        try:
            env.run()
        except SmpsimError as error:
            raise error from None  # SimPy chains a copy of the error to itself
        done += len(batch)
        budget.check(len(running.log) // 3, 0, len(people))
    return running.paths()
