"""The vector engine: a block of individuals takes each step together."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from smpsim.model.model import Model, exits_by_state
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.simulation.censoring import observed_end
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.chance import Chance
from smpsim.simulation.cohorts.cohort import Cohort, Step
from smpsim.simulation.cohorts.hooks import Hook, Observer
from smpsim.simulation.cohorts.memory import MemorySteps
from smpsim.simulation.cohorts.rules import Rule, rules_of


class Steps(Protocol):
    """Gives the next sojourn of the individuals `who`, who entered `state` at `now` on their own clocks."""

    def __call__(self, state: int, who: Ints, now: Floats, *, first: bool) -> Step: ...


def run(
    cohort: Cohort,
    rng: np.random.Generator,
    budget: Budget,
    *,
    tables: bool = False,
    hook: Hook | None = None,
    until: float = np.inf,
) -> Paths:
    """The cohort's paths. `until` is needed only with a `hook`, whose answers may not pass it."""
    own = cohort
    if has_arrivals := cohort.origin.strides != (0,) and cohort.origin.any():
        own = replace(cohort, limit=None if cohort.limit is None else cohort.limit - cohort.origin)
    if hook is not None:
        own = replace(own, limit=np.full(len(own.ids), np.inf) if own.limit is None else own.limit.copy())
    steps: Steps = _PlainSteps(own, rng, tables)
    if own.bound is not None:
        steps = MemorySteps(own.bound, own, own.working_columns(), Chance(rng))
    if hook is not None:
        steps = _HookedSteps(steps, own, Observer(hook, own, rng), until - cohort.origin)
    offsets, sojourns = take_steps(own, steps, budget)
    stop = sojourns.stop
    if has_arrivals:
        who = np.arange(len(own.ids)).repeat(np.diff(offsets))
        stop = stop + cohort.origin[who]
        if cohort.limit is not None:  # adding the origin back must not move the end of observation
            limit = cohort.limit[who] if hook is None else np.full(len(who), until)
            stop = np.where(sojourns.stop >= limit - cohort.origin[who], limit, np.minimum(stop, limit))
    return cohort.paths(offsets, sojourns.dest, stop, sojourns.variables)


def _onward_states(model: Model) -> list[tuple[list[int], bool]]:
    """For each state, the transient states that it leads to, and whether it has only one transition."""
    if "onward" not in model._derived:
        dests = [[transition.dest for transition in exits] for exits in exits_by_state(model)]
        model._derived["onward"] = [
            (
                [model.states.index(k) for k in dict.fromkeys(names) if k not in model.absorbing],
                len(names) == 1,
            )
            for names in dests
        ]
    return list(model._derived["onward"])


def take_steps(
    cohort: Cohort, steps: Steps, budget: Budget, stop_at: list[int] | None = None
) -> tuple[Ints, Step]:
    """Step until every path has ended. Returns the paths' offsets, and all their sojourns in order.

    A path also ends on entering any of the states `stop_at`.
    """
    size = len(cohort.ids)
    onward = _onward_states(cohort.model)
    # Those about to take a step, by state: who they are, and the time on their own clocks.
    waiting: dict[int, list[tuple[Ints, Floats]]] = {}
    for name in cohort.model.start:
        state = cohort.model.states.index(name)
        who = np.arange(size) if len(cohort.model.start) == 1 else np.flatnonzero(cohort.initial == state)
        waiting[state] = [(who, np.broadcast_to(0.0, len(who)))]

    taken: list[tuple[int, Ints, Step]] = []
    counts = np.empty(size, dtype=np.int32)
    number = total = 0
    while waiting:
        moving, waiting = waiting, {}
        for state, parts in moving.items():  # one NumPy call serves all who are in a state
            who, now = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            if not len(who):
                continue
            step = steps(state, who, now, first=number == 0)
            taken.append((number, who, step))
            counts[who] = number + 1
            total += len(who)
            if cohort.bound is not None:
                budget.check_ended(step.stop)
            dests, is_only_way = onward[state]
            for k in dests:
                if stop_at and k in stop_at:
                    continue
                if is_only_way and cohort.limit is None:
                    waiting.setdefault(k, []).append((who, step.stop))
                    continue
                rows = (step.dest == k).nonzero()[0]
                # The rows are in range, and mode="wrap" spares NumPy the check.
                arriving = who.take(rows, mode="wrap"), step.stop.take(rows, mode="wrap")
                waiting.setdefault(k, []).append(arriving)
        number += 1
        budget.check(total, number - 1, size)

    # An individual's s-th step is the s-th row of its path, so no sort is needed.
    offsets = np.zeros(size + 1, dtype=np.intp)
    np.cumsum(counts, out=offsets[1:])
    variables = {name: np.empty(total) for name in (cohort.bound.changing if cohort.bound else ())}
    sojourns = Step(np.empty(total, dtype=cohort.initial.dtype), np.empty(total), variables)
    for number, who, step in taken:
        rows = offsets.take(who, mode="wrap")
        sojourns.dest[number:][rows] = step.dest
        sojourns.stop[number:][rows] = step.stop
        for name, values in step.variables.items():
            variables[name][number:][rows] = values
    budget.check_ended(sojourns.stop)
    return offsets, sojourns


class _PlainSteps:
    """The steps of a model with no expressions."""

    def __init__(self, cohort: Cohort, rng: np.random.Generator, tables: bool) -> None:
        self.cohort, self.rng = cohort, rng
        self.rules = [] if cohort.bound else rules_of(cohort.model, tables=tables)

    def __call__(self, state: int, who: Ints, now: Floats, *, first: bool) -> Step:
        cohort, rule = self.cohort, self.rules[state]
        assert rule is not None
        elapsed = cohort.elapsed[who] if first and cohort.elapsed is not None else None
        if cohort.drawn:
            rule = Rule([cohort.drawn(transition, who) for transition in rule.exits], cohort.model.states)
        if rule.personal:
            age = None if first else now
            if cohort.elapsed is not None:
                age = now + cohort.elapsed[who]
            names = {name for transition in rule.exits for name in transition.effects}
            terms = {name: cohort.terms[name].take(who, mode="wrap") for name in names}
            dest, duration = rule.step(self.rng, len(who), age=age, terms=terms, elapsed=elapsed)
        else:
            dest, duration = rule.step(self.rng, len(who), elapsed=elapsed)
        stop = duration if first else now + duration
        if cohort.limit is not None:
            dest, stop = observed_end(dest, stop, cohort.limit.take(who, mode="wrap"))
        return Step(dest, stop, {})


class _HookedSteps:
    """Asks the hook about each individual before its step, and moves the cohort's limits as it says."""

    def __init__(self, steps: Steps, cohort: Cohort, observer: Observer, latest: Floats) -> None:
        self.steps, self.cohort, self.observer, self.latest = steps, cohort, observer, latest

    def __call__(self, state: int, who: Ints, now: Floats, *, first: bool) -> Step:
        cohort, ask, name = self.cohort, self.observer.ask, self.cohort.model.states[state]
        assert cohort.limit is not None
        if isinstance(self.steps, MemorySteps):
            for variable in self.steps.bound.changing:
                shown = cohort.shown(variable, self.steps.columns[variable][who]).tolist()
                for individual, value in zip(who.tolist(), shown, strict=True):
                    self.observer.show(individual, {variable: value})
        pairs = zip(who.tolist(), now.tolist(), strict=True)
        answers = np.array([ask(individual, name, time) for individual, time in pairs], dtype=float)
        asked = np.minimum(np.maximum(answers, now), self.latest[who])  # NaN where the answer was None
        cohort.limit[who] = np.where(np.isnan(answers), cohort.limit[who], asked)
        return self.steps(state, who, now, first=first)
