"""A few individuals, one after another: for them a NumPy call at each step would cost more than it saves.

The steps are drawn ahead, so they must not depend on who takes them.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, repeat
from math import inf

import numpy as np

from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.simulation.censoring import observed_end
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.cohort import Cohort
from smpsim.simulation.cohorts.rules import Rule, drawn_ahead

_PIECE = 2**15  # sojourns of a long history, which then stay in the processor's cache


def short_paths(
    cohort: Cohort, rules: list[Rule | None], rng: np.random.Generator, budget: Budget, per_path: float
) -> Paths:
    size = len(cohort.ids)
    buffer = min(int(size * per_path) + 16, 4096)
    steps = [None if rule is None else drawn_ahead(rule, rng, buffer) for rule in rules]
    dests: list[int] = []
    stops: list[float] = []
    offsets, most = [0], range(budget.per_path + 1)
    for state, limit in zip(
        cohort.initial.tolist(),
        repeat(1e308) if cohort.limit is None else cohort.limit.tolist(),
        strict=False,
    ):
        now, ahead = 0.0, steps[state]
        assert ahead is not None
        for _ in most:
            state, duration = next(ahead)
            now += duration
            if now > limit:
                if limit >= 1e308:
                    budget.check_ended(np.array([inf]))
                state, now = observed_end(state, now, limit)
            dests.append(state)
            stops.append(now)
            if state == CENSORED or not (ahead := steps[state]):
                break
        else:
            budget.check(len(dests), len(most), size)
        offsets.append(len(dests))
    budget.check(len(dests), 0, size)
    return cohort.paths(np.array(offsets), np.array(dests, dtype=cohort.initial.dtype), np.array(stops))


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
