"""The compiled event loop. It follows the rules of `instants.py`, and reads the system from a `Machine`.

`m.due` holds the next time of each transition, then of each part's arrivals, then of each resource's shifts.
The heap after the transitions' own holds the clocks that have run out in this instant.
"""

import math

import numpy as np
from numpy.typing import NDArray

from smpsim.numerics.ties import TIE
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.conditions import resolve
from smpsim.simulation.systems.compiled.heaps import push, remove, top, update_due
from smpsim.simulation.systems.compiled.memory import Memory, ask, inlined_step, memory_at, step
from smpsim.simulation.systems.compiled.meter import (
    advance,
    log_unfinished,
    read_state,
    set_gauge,
    take_summaries,
)
from smpsim.simulation.systems.compiled.moves import count_in, fire, schedule_arrival, set_first_values, start

CHECK_EVERY = 2**19  # events


@step
def _reset(m: Memory) -> None:
    run = m.run[0]
    run.events = run.instant = run.round = run.alive = run.used = run.stale_members = run.has_halted = 0
    run.next_check = int(min(CHECK_EVERY, run.most_events))
    run.state = run.cause = run.blamed = run.free = -1
    run.now, run.discounted_time, run.present_value = 0.0, 0.0, 1.0
    run.stale_transitions, run.stale_resources, run.has_changes = run.transitions, 0, 0
    for place in range(run.own_register):
        m.registers[place] = m.gauges[place].integral = m.gauges[place].since = 0.0
    for place in range(run.counters):
        m.counters[place] = 0.0
    for place in range(run.transitions + run.parts + run.resources):
        m.due[place] = math.inf
    for place in range(run.transitions + 1 + 2 * run.resources):
        m.heaps[place].size = 0
    for place in range(run.transitions):
        transition, m.stale_transitions[place] = m.transitions[place], place
        transition.pace, transition.virtual, transition.synced, transition.staleness = 1.0, 0.0, 0.0, r.LISTED
        m.states[transition.source].first_member = -1
    for place in range(run.resources):
        resource = m.resources[place]
        resource.busy = resource.newcomers = resource.shift = resource.turns = resource.is_stale = 0
        m.registers[resource.size_gauge] = m.knots[resource.first_knot].value
        resource.size = int(m.knots[resource.first_knot].value)
        if resource.last_knot - resource.first_knot > 2:
            m.due[run.transitions + run.parts + place] = m.knots[resource.first_knot + 1].time


@step
def _begin(m: Memory) -> None:
    """The system's variables get their values, then all the members are counted, and then each starts."""
    run = m.run[0]
    _reset(m)
    set_first_values(m, 0, run.system_variables, -1)
    for place in range(run.parts):
        m.parts[place].born, m.parts[place].area = 0, 0.0
        for _ in range(m.parts[place].count):
            count_in(m, place, False)
    for who in range(run.used):
        start(m, who)
    for place in range(run.parts):
        if m.parts[place].arrival_sampler >= 0:
            schedule_arrival(m, place, 0.0)


@step
def _change_shift(m: Memory, place: int) -> None:
    run = m.run[0]
    resource = m.resources[place - run.transitions - run.parts]
    resource.shift += 1
    if resource.first_knot + resource.shift == resource.last_knot - 1:
        resource.shift, resource.turns = 0, resource.turns + 1
    knot = resource.first_knot + resource.shift
    resource.size = int(m.knots[knot].value)
    set_gauge(m, resource.size_gauge, float(resource.size))
    m.due[place] = resource.turns * m.knots[resource.last_knot - 1].time + m.knots[knot + 1].time
    resource.is_stale = run.stale_resources = 1


@inlined_step
def _take_due(m: Memory, place: int) -> int:
    """Take the first clock of a transition, or the arrival of a part, off `m.due`. Returns its slot."""
    run = m.run[0]
    if place >= run.transitions:
        slot = run.arrival_slots + place - run.transitions
        m.slots[slot].since, m.due[place] = m.due[place], math.inf
    else:
        slot = top(m, place).slot
        remove(m, slot)
        m.slots[slot].status = r.RUN_OUT
        update_due(m, place)
    return slot


@step
def _set_aside(m: Memory, slot: int) -> None:
    """Put a slot among those that have run out, in the order of part, member and transition."""
    run = m.run[0]
    if slot >= run.arrival_slots:  # an arrival comes after the members that its part already has
        key = (slot - run.arrival_slots + 1) * r.PER_PART * r.PER_MEMBER - 1
    else:
        key = m.members[m.slots[slot].member].order + slot % run.exits
    push(m, run.transitions, key, slot)


@step
def _collect(m: Memory, limit: float) -> bool:
    """Set aside all that is due by `limit`. Returns whether a shift has changed."""
    run, has_shifted = m.run[0], False
    for place in range(run.transitions + run.parts + run.resources):
        while m.due[place] <= limit:
            if place >= run.transitions + run.parts:
                _change_shift(m, place)
                has_shifted = True
            else:
                _set_aside(m, _take_due(m, place))
    return has_shifted


@step
def _next_slot(m: Memory) -> int:
    """The first enabled immediate transition, or else the first clock that has run out, or -1."""
    run, least = m.run[0], math.inf
    slot = top(m, run.transitions).slot if m.heaps[run.transitions].size else -1
    for place in range(run.transitions if run.has_immediate else 0):
        transition = m.transitions[place]
        if transition.sampler < 0 and m.heaps[place].size and transition.pace and top(m, place).key < least:
            slot, least = top(m, place).slot, top(m, place).key
    return slot


@inlined_step
def _soonest(m: Memory) -> tuple[int, float, float]:
    """The place of the least time in `m.due`, that time, and the next least."""
    run, first, time, second = m.run[0], 0, math.inf, math.inf
    for place in range(run.timers):
        due = m.due[place]
        later = due if due > time else time
        second = later if later < second else second
        first = place if due < time else first
        time = due if due < time else time
    return first, time, second


@step
def _arrive(m: Memory, slot: int) -> None:
    run, part = m.run[0], slot - m.run[0].arrival_slots
    if m.slots[slot].heap >= 0:
        remove(m, slot)
    schedule_arrival(m, part, m.slots[slot].since)
    if run.cause < 0:
        run.cause = part
    who = count_in(m, part, True)
    if who >= 0:
        start(m, who)


@step
def _check_in(m: Memory, index: int) -> None:
    """Let Python stop the loop, and give up a run that has passed its limit of events."""
    run = m.run[0]
    if run.events > run.most_events:
        run.status, m.halted[index] = r.OUT_OF_EVENTS, run.now
    run.next_check = int(min(run.events + CHECK_EVERY, run.most_events))
    ask(m, r.CHECK_IN, 0, 0)


@inlined_step
def _run(m: Memory, index: int) -> None:
    """Make the events of one run, and take its summaries."""
    run, last, taken = m.run[0], m.horizons[index] * (1 + TIE), 0
    next_time = 0.0  # no summary is due, and the run cannot end, up to this time
    while run.status == r.RUNNING:
        if run.stale_members or run.stale_resources or run.stale_transitions:
            resolve(m)
        place, time, second = _soonest(m)
        slot = _next_slot(m) if run.has_immediate or m.heaps[run.transitions].size else -1
        if time > run.now * (1 + TIE) and slot < 0:  # the instant is settled
            read_state(m)
            if time > next_time or run.has_halted:
                has_ended = run.has_halted or time > last or time == math.inf
                while taken < run.times and (has_ended or m.times[taken] * (1 + TIE) < time):
                    take_summaries(m, (index * run.times + taken) * run.summaries, m.times[taken])
                    taken += 1
                if has_ended:
                    return
                next_time = min(m.times[taken] if taken < run.times else r.LAST_TIME, last)
            run.now, run.cause = time, -1
            run.instant += 1
            advance(m, time)
            # Nearly always one clock runs out alone, and need not be put in order among others.
            if second > time * (1 + TIE) and place < run.transitions + run.parts:
                slot = _take_due(m, place)
                time = m.due[place]
                if time <= run.now * (1 + TIE):
                    _set_aside(m, slot)
        if time <= run.now * (1 + TIE):
            if _collect(m, run.now * (1 + TIE)):
                continue
            slot = _next_slot(m)
        run.events += 1
        if run.events > run.next_check:
            _check_in(m, index)
        if slot < run.arrival_slots:
            fire(m, slot)
        else:
            _arrive(m, slot)


def run_all(addresses: NDArray[np.void]) -> None:
    """Make a run for each of the horizons of the machine that has these `addresses`."""
    m = memory_at(addresses.ctypes.data)
    run = m.run[0]
    for index in range(run.runs):
        _begin(m)
        _run(m, index)
        run.earlier_events += run.events
        if run.status != r.RUNNING:
            break
        m.halted[index] = run.now if run.has_halted else math.inf
        log_unfinished(m, m.horizons[index])
        run.number += 1
