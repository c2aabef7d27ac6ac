"""A few individuals, one after another: for them a NumPy call at each step would cost more than it saves.

The steps are drawn ahead, so they must not depend on who takes them.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, repeat
from math import inf
from typing import TypeVar

import numpy as np

from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats, Ints, read_only
from smpsim.numerics.compiling import CompiledOnDemand
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import with_sojourns
from smpsim.simulation.censoring import ROUNDING, observed_end
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.cohort import Cohort
from smpsim.simulation.cohorts.rules import Rule

_PIECE = 2**15  # sojourns of a long history, which then stay in the processor's cache
_BUFFER = 4096  # the most steps that are drawn ahead at once
_NO_LIMIT = 1e308
_DONE, _TOO_LONG, _ENDLESS = -1, -2, -3
_Array = TypeVar("_Array", Floats, Ints)


@CompiledOnDemand
def _walk(
    people: Floats,
    restocked: int,
    new_dests: Ints,
    new_lengths: Floats,
    stock: Floats,
    cursors: Ints,
    states: Ints,
    times: Floats,
    places: Ints,
    most: int,
) -> int:
    """Put new steps in a state's stock, and lead the individuals on through the stocks as far as they last.

    `people` has a row of first states and one of limits. `cursors` has each state's next step and its number
    of steps, which is -1 if it is absorbing, and last the individual and the sojourn to go on from. Sources
    and destinations are written in the rows of `states`, and starts and stops in those of `times`. `places`
    gets the paths' offsets, and then each sojourn's individual.

    The result is the state whose stock ran out, or else _DONE, _TOO_LONG or _ENDLESS.
    """
    stock_size, size = len(new_dests), people.shape[1]
    for step in range(stock_size):
        stock[restocked, 0, step], stock[restocked, 1, step] = new_dests[step], new_lengths[step]
    cursors[restocked, 0], cursors[restocked, 1] = 0, stock_size
    count, places[0] = cursors[-1, 1], 0
    for who in range(cursors[-1, 0], size):
        state, now, limit = int(people[0, who]), 0.0, people[1, who]
        if count > places[who]:
            state, now = int(states[1, count - 1]), times[1, count - 1]
        while state != CENSORED and cursors[state, 1] >= 0:
            step = cursors[state, 0]
            if step == cursors[state, 1] or count - places[who] > most:
                cursors[-1, 0], cursors[-1, 1] = who, count
                return _TOO_LONG if count - places[who] > most else state
            cursors[state, 0] += 1
            states[0, count], times[0, count], places[size + 1 + count] = state, now, who
            state, now = int(stock[state, 0, step]), now + stock[state, 1, step]
            if now > limit:
                if limit >= _NO_LIMIT:
                    return _ENDLESS
                state, now = CENSORED if now > limit * (1 + ROUNDING) else state, limit  # as `observed_end`
            states[1, count], times[1, count] = state, now
            count += 1
        places[who + 1] = count
    return _DONE


def _widened(array: _Array, width: int) -> _Array:
    """A copy of the array with its last axis lengthened to `width`."""
    wider = np.empty_like(array, shape=(*array.shape[:-1], width))
    wider[..., : array.shape[-1]] = array
    return wider


class ShortPaths:
    """Draws the short paths of one cohort, as often as it is asked. What the samples share is made once."""

    def __init__(self, cohort: Cohort, rules: list[Rule | None], budget: Budget, per_path: float) -> None:
        self.rules, self.budget, self.size = rules, budget, len(cohort.ids)
        self.buffer = min(int(self.size * per_path) + 16, _BUFFER)
        limits = np.full(self.size, _NO_LIMIT) if cohort.limit is None else cohort.limit
        self._people, self._first = np.array([cohort.initial, limits], dtype=float), int(cohort.initial[0])
        self._cursors = np.array([(0, 0 if rule else -1) for rule in rules] + [(0, 0)])
        self._most, self._code = budget.per_path, cohort.initial.dtype
        self._room = self.buffer * min(sum(map(bool, rules)), 4)
        self._blank = cohort.paths(np.zeros(1, np.intp), cohort.initial[:0], np.zeros(0))

    def draw(self, rng: np.random.Generator) -> Paths:
        """One sample. A state's steps are drawn when they are first needed, and then twice as many again."""
        size, state, room, drawn = self.size, self._first, self._room, 0
        stock, cursors = np.empty((len(self.rules), 2, self.buffer)), self._cursors.copy()
        states, times = np.empty((2, room), self._code), np.empty((2, room))
        places, buffers = np.empty(size + 1 + room, np.intp), [self.buffer] * len(self.rules)
        while state >= 0:
            rule, buffer = self.rules[state], buffers[state]
            assert rule is not None
            buffers[state] = 2 * buffer if 2 * buffer < _BUFFER else _BUFFER
            drawn += buffer
            if buffer > stock.shape[2]:
                stock = _widened(stock, buffer)
            if drawn > room:
                room = 2 * drawn
                states, times = _widened(states, room), _widened(times, room)
                places = _widened(places, size + 1 + room)
            dests, lengths = rule.step(rng, buffer)
            state = _walk.for_steps(buffer)(
                self._people, state, dests, lengths, stock, cursors, states, times, places, self._most
            )
        if state == _ENDLESS:
            self.budget.check_ended(np.array([inf]))
        if state == _TOO_LONG:
            self.budget.check(drawn, self._most + 1, size)
        count = places.item(size)
        if count * self.budget.held > self.budget.max_sojourns * size:
            self.budget.check(count, 0, size)
        states, times, places = read_only(states), read_only(times), read_only(places)
        return with_sojourns(
            self._blank,
            offsets=places[: size + 1],
            individual=places[size + 1 : size + 1 + count],
            source=states[0, :count],
            dest=states[1, :count],
            start=times[0, :count],
            stop=times[1, :count],
        )


def long_paths(
    cohort: Cohort, rules: list[Rule | None], rng: np.random.Generator, budget: Budget, per_path: float
) -> Paths:
    """Each history's states come first, and then the lengths of all its sojourns at once."""
    dests, stops, offsets, total = [], [], [0], 0
    for state, limit in zip(
        cohort.initial.tolist(), repeat(inf) if cohort.limit is None else cohort.limit.tolist(), strict=False
    ):
        now = 0.0
        while state != CENSORED and rules[state]:
            count = int(min(max(1.05 * per_path - (total - offsets[-1]), per_path / 50 + 64), _PIECE))
            dest, stop = _piece(rules, rng, state, count)
            stop[0] += now
            np.cumsum(stop, out=stop)
            if stop[-1] > limit:
                late = int(stop.searchsorted(limit, "right"))
                dest[late:], stop[late:] = observed_end(dest[late:], stop[late:], limit)
                kept = late + np.count_nonzero(dest[late:] != CENSORED) + 1
                dest, stop = dest[:kept], stop[:kept]
            budget.check_ended(stop[-1:])
            dests.append(dest)
            stops.append(stop)
            state, now, total = int(dest[-1]), float(stop[-1]), total + len(dest)
            budget.check(total, total - offsets[-1], len(cohort.ids))
        offsets.append(total)
    return cohort.paths(
        np.array(offsets),
        np.concatenate(dests).astype(cohort.initial.dtype, copy=False),
        np.concatenate(stops),
    )


def _cycle(rules: list[Rule | None], start: int) -> list[Rule]:
    """The rules in turn, if they lead back to `start` with no choice on the way."""
    cycle: list[Rule] = []
    state = start
    while (rule := rules[state]) and len(rule.dests) == 1 and len(cycle) < len(rules):
        cycle.append(rule)
        if (state := int(rule.dests[0])) == start:
            return cycle
    return []


def _piece(rules: list[Rule | None], rng: np.random.Generator, start: int, count: int) -> tuple[Ints, Floats]:
    """About `count` sojourns from `start` on, or as many as come before an absorbing state."""
    if cycle := _cycle(rules, start):
        turns = -(-count // len(cycle))
        dests, durations = zip(*(rule.step(rng, turns) for rule in cycle), strict=True)
        return np.stack(dests, axis=1).ravel(), np.stack(durations, axis=1).ravel()
    lengths: list[list[Floats]] = [[] for _ in rules]

    def stock(rule: Rule, kept: list[Floats]) -> Iterator[list[int]]:
        while True:
            dest, duration = rule.step(rng, count // 8 + 16)
            kept.append(duration)
            yield dest.tolist()

    ahead = [
        chain.from_iterable(stock(rule, kept) if rule else ())
        for rule, kept in zip(rules, lengths, strict=True)
    ]
    states, state = bytearray([start]), start
    with suppress(StopIteration):  # from an absorbing state
        for _ in range(count):
            states.append(state := next(ahead[state]))
    visited = np.frombuffer(states, dtype=np.uint8)
    duration = np.empty(len(visited) - 1)
    for state, kept in enumerate(lengths):
        if kept:
            rows = np.flatnonzero(visited[:-1] == state)
            duration[rows] = np.concatenate(kept)[: len(rows)]
    return visited[1:].astype(np.int16), duration
