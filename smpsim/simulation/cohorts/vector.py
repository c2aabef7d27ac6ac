"""The vector engine: a block of individuals takes each step together."""

import numpy as np

from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.plan import Cohort
from smpsim.simulation.cohorts.rules import Rule, last_seen, rules_of


def run(cohort: Cohort, rng: np.random.Generator, budget: Budget, *, tables: bool = False) -> Paths:
    rules = rules_of(cohort.model, tables=tables)
    onward = [
        [] if rule is None else [k for k in dict.fromkeys(rule.dests.tolist()) if rules[k]] for rule in rules
    ]
    size = len(cohort.ids)
    # Those about to take a step, by state: who they are, and their clocks.
    waiting: dict[int, list[tuple[Ints, Floats]]] = {}
    for name in cohort.model.start:
        state = cohort.model.states.index(name)
        who = np.arange(size) if len(cohort.model.start) == 1 else np.flatnonzero(cohort.initial == state)
        waiting[state] = [(who, np.broadcast_to(0.0, len(who)))]

    taken: list[tuple[int, Ints, Ints, Floats]] = []
    counts = np.empty(size, dtype=np.int32)
    step = total = 0
    while waiting:
        moving, waiting = waiting, {}
        for state, parts in moving.items():  # one NumPy call serves all who are in a state
            who, clock = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            rule = rules[state]
            if rule is None or not len(who):
                continue
            dest, stop = _advance(cohort, rule, rng, who, clock, first=step == 0)
            taken.append((step, who, dest, stop))
            counts[who] = step + 1
            total += len(who)
            if len(rule.dests) == 1 and onward[state] and cohort.limit is None:
                waiting.setdefault(onward[state][0], []).append((who, stop))
                continue
            # The rows are in range, and mode="wrap" spares NumPy the check.
            for k in onward[state]:
                rows = (dest == k).nonzero()[0]
                waiting.setdefault(k, []).append((who.take(rows, mode="wrap"), stop.take(rows, mode="wrap")))
        step += 1
        budget.check(total, step - 1, size)

    # An individual's s-th step is the s-th row of its path, so no sort is needed.
    offsets = np.zeros(size + 1, dtype=np.intp)
    np.cumsum(counts, out=offsets[1:])
    dests, stops = np.empty(total, dtype=cohort.initial.dtype), np.empty(total)
    for step, who, dest, stop in taken:
        rows = offsets.take(who, mode="wrap")
        dests[step:][rows] = dest
        stops[step:][rows] = stop
    budget.check_ended(stops)
    return cohort.paths(offsets, dests, stops)


def _advance(
    cohort: Cohort, rule: Rule, rng: np.random.Generator, who: Ints, clock: Floats, *, first: bool
) -> tuple[Ints, Floats]:
    elapsed = cohort.elapsed[who] if first and cohort.elapsed is not None else None
    if cohort.drawn:
        rule = Rule([cohort.drawn(one, who) for one in rule.exits], cohort.model.states)
    if rule.personal:
        age = (0.0 if first else clock) if cohort.elapsed is None else clock + cohort.elapsed[who]
        terms = {
            name: cohort.terms[name].take(who, mode="wrap")
            for name in {name for one in rule.exits for name in one.effects}
        }
        dest, duration = rule.step(rng, len(who), age=age, terms=terms, elapsed=elapsed)
    else:
        dest, duration = rule.step(rng, len(who), elapsed=elapsed)
    stop = duration if first else clock + duration
    if cohort.limit is not None:
        limit = cohort.limit.take(who, mode="wrap")
        dest += (stop > last_seen(limit)) * (CENSORED - dest)  # with no branch to mispredict
        stop = np.minimum(stop, limit)
    return dest, stop
