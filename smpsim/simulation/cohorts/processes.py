"""The SimPy engine: each individual is a process."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from itertools import chain, repeat
from math import inf
from typing import Any, NamedTuple

import numpy as np
import simpy
from simpy.events import Process, Timeout

from smpsim import checks
from smpsim.errors import SmpsimError, listing
from smpsim.model.states import CENSORED
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.plan import Cohort, Plan
from smpsim.simulation.cohorts.rules import drawn_ahead, last_seen, rules_of

_BATCH = 32  # independent individuals to an Environment: its event heap stays short
_CHECK_EVERY = 1024  # sojourns of one path


class Sojourn(NamedTuple):
    source: str
    dest: str
    start: float
    stop: float


@dataclass
class Individual:
    """What a censoring hook sees. Its times count from the individual's start.

    Parameters
    ----------
    id : object
        Its name.
    state : str
        The state that it has just entered.
    time : float
        When it did.
    covariates : mapping
        Its covariates. It is an error for a hook to change them.
    rng : Generator
        Draw with this alone, so that a seed fixes the paths.
    history : list
        Its finished sojourns, each with `source`, `dest`, `start` and `stop`.

    Examples
    --------
    >>> from smpsim import Fixed, Model, Transition, simulate
    >>> def after_two(person):
    ...     return person.time if len(person.history) == 2 else None
    >>> simulate(Model([Transition("a", "a", Fixed(value=3))]), 1, censor=after_two).stop
    array([3., 6., 6.])
    """

    id: Any
    state: str
    time: float
    covariates: Mapping[str, Any]
    rng: np.random.Generator
    history: list[Sojourn] = field(default_factory=list)


class Run:
    """A cohort's processes, and the sojourns they have finished."""

    def __init__(self, plan: Plan, cohort: Cohort, rng: np.random.Generator, budget: Budget) -> None:
        self.plan, self.cohort, self.rng, self.budget = plan, cohort, rng, budget
        self.rules = rules_of(cohort.model)
        ahead = min(3 * len(cohort.ids) + 16, 4096)
        self.steps = [
            None if rule is None or rule.personal else drawn_ahead(rule, rng, ahead) for rule in self.rules
        ]
        self.steps.append(None)  # at CENSORED
        self.resources: dict[int, simpy.Resource] = {}
        self.log: list[float] = []  # individual, destination and time of each sojourn's end, in turn
        limits = repeat(inf) if cohort.limit is None else cohort.limit.tolist()
        self.people = list(
            zip(range(len(cohort.ids)), cohort.initial.tolist(), cohort.origin.tolist(), limits, strict=False)
        )

    @property
    def alike(self) -> bool:
        """Whether all take their steps from one stock, with no hook to ask and no queue to join."""
        personal = self.cohort.elapsed is not None or any(rule and rule.personal for rule in self.rules)
        return not (personal or self.plan.hook or self.cohort.model.capacity)

    def open_queues(self, env: simpy.Environment) -> None:
        model = self.cohort.model
        self.resources = {
            model.states.index(s): simpy.Resource(env, size) for s, size in model.capacity.items()
        }

    def life(
        self, env: simpy.Environment, who: int, state: int, now: float, limit: float
    ) -> Generator[simpy.Event, Any, None]:
        """One individual, from its arrival at `now` until it is absorbed or censored."""
        if now:
            yield Timeout(env, max(now - env.now, 0))
        watched = self._individual(who) if self.plan.hook else None
        place = None
        count = 0
        while True:
            if watched and self.plan.hook:
                limit = self._ask(self.plan.hook, watched, who, state, now, limit)
            if state in self.resources:
                place = self.resources[state].request()
                yield place if limit == inf else place | Timeout(env, max(limit - env.now, 0))
                now = max(now, env.now)
            served = place is None or place.triggered
            dest, duration = self._step(who, state, now, first=count == 0) if served else (CENSORED, inf)
            stop = now + duration
            if stop > limit:
                dest, stop = dest if stop <= last_seen(limit) else CENSORED, limit
                duration = max(limit - now, 0)
            yield Timeout(env, duration)
            self.log += who, dest, stop
            if place is not None:
                place.cancel()
                self.resources[state].release(place)
                place = None
            if dest == CENSORED or self.rules[dest] is None or stop == inf:
                return
            state, now = dest, stop
            count += 1
            if not count % _CHECK_EVERY:
                self.budget.check(len(self.log) // 3, count, len(self.people))

    def lean_life(
        self, env: simpy.Environment, who: int, state: int, now: float, limit: float
    ) -> Generator[simpy.Event, Any, None]:
        """`life`, for individuals that are `alike`."""
        steps, record = self.steps, self.log.extend
        count = 0
        while (ahead := steps[state]) and now < inf:
            state, duration = next(ahead)
            now += duration
            if now > limit:
                state, now = state if now <= last_seen(limit) else CENSORED, limit
            yield Timeout(env, max(now - env.now, 0))
            record((who, state, now))
            count += 1
            if not count % _CHECK_EVERY:
                self.budget.check(len(self.log) // 3, count, len(self.people))

    def _step(self, who: int, state: int, now: float, *, first: bool) -> tuple[int, float]:
        cohort, rule, ahead = self.cohort, self.rules[state], self.steps[state]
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

    def _individual(self, who: int) -> Individual:
        covariates = {name: values.item(who) for name, values in self.cohort.covariates.items()}
        return Individual(self.cohort.ids.item(who), "", 0.0, covariates, self.rng)

    def _ask(
        self,
        hook: Callable[[Individual], Any],
        person: Individual,
        who: int,
        state: int,
        now: float,
        limit: float,
    ) -> float:
        """The end of observation after the hook has had its say."""
        origin, name = self.people[who][2], self.cohort.model.states[state]
        if person.state:
            person.history.append(Sojourn(person.state, name, person.time, now - origin))
        person.state, person.time = name, now - origin
        covariates = dict(person.covariates)
        answer = hook(person)
        if person.covariates != covariates or person.state != name or person.time != now - origin:
            self._refuse_change(person, who, name, now - origin)
        if answer is None:
            return limit
        if not checks.is_number(answer) or not answer >= 0:
            raise SmpsimError(
                f"the censoring hook returned {answer!r} for individual {person.id} in state {name!r}. "
                "It must return a time of 0 or more, or None."
            )
        return float(min(max(origin + answer, now), self.plan.until))

    def _refuse_change(self, person: Individual, who: int, state: str, time: float) -> None:
        """A hook may keep notes under new names, but the simulation would not follow any other change."""
        before = {"state": state, "time": time, **self._individual(who).covariates}
        after = {"state": person.state, "time": person.time, **person.covariates}
        edited = [name for name, value in before.items() if repr(after.get(name)) != repr(value)]
        if edited:
            raise SmpsimError(
                f"the censoring hook changed {listing(edited)} of individual {person.id}, which would have "
                "no effect on its path. A hook may only read the individual, and return a time."
            )

    def paths(self, unfinished: list[float] | None = None) -> Paths:
        rows = np.fromiter(chain(self.log, unfinished) if unfinished else self.log, float).reshape(-1, 3)
        who = rows[:, 0].astype(np.intp)
        order = np.argsort(who, kind="stable")
        offsets = np.zeros(len(self.people) + 1, dtype=np.intp)
        np.bincount(who, minlength=len(self.people)).cumsum(out=offsets[1:])
        self.budget.check_ended(rows[:, 2])
        return self.cohort.paths(offsets, rows[order, 1].astype(self.cohort.initial.dtype), rows[order, 2])


def run(plan: Plan, cohort: Cohort, rng: np.random.Generator, budget: Budget) -> Paths:
    running = Run(plan, cohort, rng, budget)
    people, alike = running.people, running.alike
    life: Callable[..., Generator[simpy.Event, Any, None]] = running.lean_life if alike else running.life
    done = 0
    while done < len(people):
        env = simpy.Environment()
        if cohort.model.capacity:
            running.open_queues(env)
            batch = people
        else:
            # A hook may never end a path. Alone, the first individual shows that soonest.
            batch = people[done : done + (1 if plan.hook and not done else _BATCH)]
        for who, state, origin, limit in batch:
            Process(env, life(env, who, state, origin, limit))
        try:
            env.run()
        except SmpsimError as error:
            raise error from None  # SimPy chains a copy of the error to itself
        done += len(batch)
        budget.check(len(running.log) // 3, 0, len(people))
    return running.paths()
