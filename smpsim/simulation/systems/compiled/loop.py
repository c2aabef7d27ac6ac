"""The event loop. It follows the rules of `instants.py`, and reads the system from a `Machine`.

Its steps are inner functions of one function. Numba then inlines them, whereas passing the arrays from
function to function would cost more than the events do.
"""

import math
from collections.abc import Callable

import numpy as np

from smpsim.limits import INSTANT_STEPS
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats
from smpsim.numerics.ties import TIE
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.kernels import (
    allows,
    execute,
    sift,
    step_integral,
    step_inverse,
    time_to_use,
)
from smpsim.simulation.systems.compiled.records import Machine
from smpsim.simulation.systems.instants import ROUNDS
from smpsim.simulation.systems.watch import LOG_COLUMNS, STARTS, SYSTEM

CHECK_EVERY = 2**19  # events
_PER_PART, _PER_MEMBER = 2.0**34, 2.0**9  # a float holds the order of part, member and transition exactly


def run_all(
    m: Machine,
    ask: Callable[[int, int, int], float],
    times: Floats,
    horizons: Floats,
    summaries: Floats,
    halted: Floats,
) -> int:
    """Make a run for each horizon, and return the number of events.

    `ask(request, index, member)` calls Python.
    """
    run, registers, code, formulas, samplers, buffers, knots = (
        m.run[0],
        m.registers,
        m.code,
        m.formulas,
        m.samplers,
        m.buffers,
        m.knots,
    )
    transitions, states, parts, resources, gauges = m.transitions, m.states, m.parts, m.resources, m.gauges
    counters, halts, due, heaps, entries, members, own, slots = (
        m.counters,
        m.halts,
        m.due,
        m.heaps,
        m.entries,
        m.members,
        m.own,
        m.slots,
    )
    readers, stale, scratch, log, assignments, variables, down, terms = (
        m.readers,
        m.stale,
        m.scratch,
        m.log,
        m.assignments,
        m.variables,
        m.down,
        m.terms,
    )
    ready = len(transitions)  # the heap of the clocks that have run out
    first_shift = ready + len(parts)  # in `due`
    arrival_slots = len(slots) - len(parts)
    width = 2 * run.exits  # a member's slots

    # Values, gauges and counters

    def value(formula: int, who: int) -> float:
        entry = formulas[formula]
        if entry.first < entry.last:
            execute(code, registers, entry.first, entry.last)
        result = registers[entry.result]
        if not (result >= entry.least and result < math.inf):
            result = ask(r.BAD_VALUE, formula, who)
        return result

    def load_own(who: int) -> None:
        for place in range(own.shape[1]):
            registers[run.own_register + place] = own[who, place]

    def set_gauge(place: int, new: float) -> None:
        gauge = gauges[place]
        gauge.integral += registers[place] * (run.discounted_time - gauge.since)
        gauge.since = run.discounted_time
        if gauge.first_reader < gauge.last_reader and new != registers[place]:
            for reader in range(gauge.first_reader, gauge.last_reader):
                transitions[readers[reader]].is_stale = 2
            run.stale_transitions = 1
        registers[place] = new

    def count(counter: int, amount: float) -> None:
        if not run.has_halted:
            counters[counter] += amount * run.present_value
            run.has_halted = halts[counter]

    def advance(time: float) -> None:
        run.discounted_time = time
        if run.discount:
            run.present_value = math.exp(-run.discount * time)
            run.discounted_time = -math.expm1(-run.discount * time) / run.discount

    def write_log(number: int, dest: int, time: float, wait: float, who: int) -> None:
        row = run.logged
        log[row, 0], log[row, 1], log[row, 2], log[row, 3], log[row, 4] = run.number, number, dest, time, wait
        for place in range(LOG_COLUMNS, log.shape[1]):
            log[row, place] = own[who, place - LOG_COLUMNS]
        run.logged += 1
        if run.logged == len(log):
            ask(r.FLUSH_LOG, 0, 0)

    def next_draw(place: int) -> float:
        sampler = samplers[place]
        if sampler.position == sampler.filled:
            ask(r.REFILL, place, 0)
        sampler.position += 1
        return buffers[place, sampler.position - 1]

    # Heaps

    def push(place: int, key: float, slot: int) -> None:
        heap = heaps[place]
        heap.size += 1
        slots[slot].heap = place
        if heap.size == 1:
            entries[heap.offset].key, entries[heap.offset].slot, slots[slot].position = key, slot, 0
        else:
            sift(entries, slots, heap, heap.size - 1, key, slot)

    def remove(slot: int) -> None:
        heap = heaps[slots[slot].heap]
        heap.size -= 1
        slots[slot].heap = -1
        if slots[slot].position < heap.size:
            last = entries[heap.offset + heap.size]
            sift(entries, slots, heap, slots[slot].position, last.key, last.slot)

    def update_due(place: int) -> None:
        transition, time = transitions[place], math.inf
        if heaps[place].size and transition.pace and transition.sampler >= 0:
            time = entries[heaps[place].offset].key
            if transition.synced or transition.pace != 1:
                time = transition.synced + (time - transition.virtual) / transition.pace
        due[place] = time

    def mark_stale(who: int) -> None:
        if not members[who].is_stale:
            members[who].is_stale = 1
            stale[run.stale_members] = who
            run.stale_members += 1

    # Entering and leaving a state

    def draw_time(place: int, reading: float, ratio: float, who: int) -> float:
        """How long a clock that shows `reading` must run."""
        sampler, time = samplers[place], math.nan
        kind = sampler.kind
        draw = 0.0 if kind == r.FIXED or kind == r.IN_PYTHON else next_draw(place)
        if kind == r.BUFFERED:
            time = draw
        elif ratio == 0:
            time = math.inf
        elif kind == r.PIECEWISE:
            area = step_integral(knots, sampler.first_knot, sampler.last_knot, reading) + draw / ratio
            time = max(step_inverse(knots, sampler.first_knot, sampler.last_knot, area) - reading, 0.0)
        elif kind != r.IN_PYTHON:
            a, b = value(sampler.a, who), value(sampler.b, who)
            if allows(kind, a, b):
                time = (
                    math.exp(a + b * draw)
                    if kind == r.LOGNORMAL
                    else time_to_use(kind, a, b, reading, draw / ratio)
                )
        if time != time:  # Python draws it, or says what is wrong
            scratch[0], scratch[1] = reading, ratio
            time = ask(r.DRAW, place, who)
        return time

    def choose_exit(state: int, who: int) -> int:
        first, last, total = states[state].first_exit, states[state].last_exit, 0.0
        for place in range(first, last):
            total += value(transitions[place].prob, who)
            scratch[place - first] = total
        if abs(total - 1) > 1e-8:
            scratch[0] = total
            ask(r.BAD_PROBABILITIES, state, who)
        threshold, chosen = next_draw(0) * total, first
        while chosen + 1 < last and scratch[chosen - first] <= threshold:
            chosen += 1
        return chosen

    def start_clock(who: int, place: int, slot: int) -> None:
        transition, clock = transitions[place], slots[slot]
        scratch[2], scratch[3], scratch[4], scratch[5] = 0.0, 1.0, 1.0, 0.0
        if (
            transition.clock >= 0
            or transition.hazard_ratio >= 0
            or transition.time_ratio >= 0
            or transition.priority >= 0
        ):
            for key, formula in enumerate(
                (transition.clock, transition.hazard_ratio, transition.time_ratio, transition.priority)
            ):
                if formula >= 0:
                    scratch[2 + key] = value(formula, who)
        reading, ratio, stretch, priority = scratch[2], scratch[3], scratch[4], scratch[5]
        remaining = 0.0
        if transition.sampler >= 0:
            remaining = stretch * draw_time(
                transition.sampler, reading / stretch if reading else 0.0, ratio, who
            )
        clock.transition, clock.status, clock.speed = place, r.ACTIVE, 0.0
        clock.remaining, clock.last_reading = remaining, reading + remaining
        if transition.resource >= 0:
            claim = slots[who * width + run.exits + transition.claim]
            claim.priority = priority if claim.status == r.IDLE else min(claim.priority, priority)
            claim.transition, claim.status, claim.order = place, r.ACTIVE, members[who].order

    def enter(who: int) -> None:
        """Start the clocks of the member's state. They run once they are given a speed."""
        member = members[who]
        state = states[member.state]
        member.entered, member.wait = run.now, 0.0
        if state.first_exit == state.last_exit:  # absorbed: its place is free for an arrival
            member.state, member.next, run.free = -1, run.free, who
            run.alive -= 1
        else:
            if state.lists_members:
                member.previous, member.next = -1, state.first_member
                if state.first_member >= 0:
                    members[state.first_member].previous = who
                state.first_member = who
            registers[run.time_register] = run.now - member.born
            first, last = state.first_exit, state.last_exit
            if state.has_prob:
                first = choose_exit(member.state, who)
                last = first + 1
            for place in range(first, last):
                start_clock(who, place, who * width + place - state.first_exit)
            mark_stale(who)

    def withdraw(slot: int) -> None:
        """The member gives its unit back, or leaves the queue."""
        claim = slots[slot]
        resource = resources[transitions[claim.transition].resource]
        if claim.status == r.HOLDING:
            resource.busy -= 1
        else:
            members[claim.member].wait += run.now - claim.since
        if claim.heap >= 0:
            remove(slot)
        resource.is_stale = run.stale_resources = 1

    def leave(who: int) -> None:
        member = members[who]
        state = states[member.state]
        for slot in range(who * width, who * width + state.last_exit - state.first_exit):
            heap = slots[slot].heap
            if heap >= 0:
                remove(slot)
                if heap != ready:
                    update_due(heap)
            slots[slot].status = r.IDLE
            if state.has_claims:
                if slots[slot + run.exits].status >= r.QUEUED:
                    withdraw(slot + run.exits)
                slots[slot + run.exits].status = r.IDLE
        if state.lists_members:
            if member.previous >= 0:
                members[member.previous].next = member.next
            else:
                state.first_member = member.next
            if member.next >= 0:
                members[member.next].previous = member.previous

    def count_in(place: int, is_arrival: bool) -> int:
        """A new member of a part, counted but not yet started, or -1 if there is no room."""
        who, part = run.free, parts[place]
        if who >= 0:
            run.free = members[who].next
        elif run.used < len(members):
            who = run.used
            run.used += 1
            members[who].is_stale = 0
            for slot in range(who * width, (who + 1) * width):
                slots[slot].member, slots[slot].heap, slots[slot].status = who, -1, r.IDLE
        if who < 0:
            run.status = r.OUT_OF_ROOM
        else:
            member = members[who]
            part.born += 1
            run.alive += 1
            member.state = part.first_state + (
                int(next_draw(part.start_sampler)) if part.start_sampler >= 0 else 0
            )
            member.number, member.order = part.born, (place * _PER_PART + part.born) * _PER_MEMBER
            member.born, member.last_instant = run.now, -1
            state = states[member.state]
            set_gauge(state.gauge, registers[state.gauge] + 1)
            count(state.arrival_counter if is_arrival else state.start_counter, 1.0)
        return who

    def set_first_values(first: int, last: int, who: int) -> None:
        for place in range(first, last):
            variable = variables[place]
            if variable.formula >= 0:
                registers[variable.target] = value(variable.formula, who)
            elif samplers[variable.sampler].kind == r.BUFFERED:
                registers[variable.target] = next_draw(variable.sampler)
            else:
                registers[variable.target] = ask(r.DRAW, variable.sampler, who)
            if who >= 0:
                own[who, variable.target - run.own_register] = registers[variable.target]

    def schedule_arrival(place: int, previous: float) -> None:
        part = parts[place]
        draw = next_draw(part.arrival_sampler)
        time = previous + draw
        if part.first_knot < part.last_knot:  # a Poisson process: the last knot ends the pattern of its rate
            part.area += draw
            end, time = knots[part.last_knot - 1], math.inf
            if end.area > 0:
                turns, rest = divmod(part.area, end.area)
                time = turns * end.time + step_inverse(knots, part.first_knot, part.last_knot - 1, rest)
        due[ready + place] = time

    def fire(slot: int) -> int:
        """Make a transition happen, up to the entry into its destination. Returns the member."""
        who, transition = slots[slot].member, transitions[slots[slot].transition]
        member, source, dest = members[who], states[transition.source], states[transition.dest]
        if transition.sampler >= 0 and run.cause < 0:
            run.cause = source.part
        member.steps_in_instant = member.steps_in_instant + 1 if member.last_instant == run.instant else 0
        member.last_instant = run.instant
        if 2 * member.steps_in_instant > INSTANT_STEPS + 10 * run.alive:
            transition.has_looped = 1
            if member.steps_in_instant > INSTANT_STEPS + 10 * run.alive:
                ask(r.LOOP, 0, who)
        leave(who)
        if run.record == source.part:
            write_log(member.number, dest.place, run.now, member.wait, who)
        load_own(who)
        if transition.first_set < transition.last_set or transition.amount >= 0:
            registers[run.time_register] = run.now - member.born
            registers[run.time_register + 1] = run.now - member.entered
            registers[run.time_register + 2] = slots[slot].last_reading
            if transition.amount >= 0:
                count(run.reward_counter, value(transition.amount, who))
            for place in range(transition.first_set, transition.last_set):
                scratch[place - transition.first_set] = value(assignments[place].formula, who)
            for place in range(transition.first_set, transition.last_set):
                target, new = assignments[place].target, scratch[place - transition.first_set]
                if assignments[place].is_own:
                    own[who, target - run.own_register] = registers[target] = new
                else:
                    set_gauge(target, new)
        set_gauge(source.gauge, registers[source.gauge] - 1)
        set_gauge(dest.gauge, registers[dest.gauge] + 1)
        count(transition.counter, 1.0)
        member.state = transition.dest
        return who

    # Step 1 of an instant: the queues, and then the speeds of the clocks

    def mark_readers() -> None:
        """Mark the members whose own conditions read a gauge that has changed."""
        for place in range(ready):
            if transitions[place].is_stale == 2:
                transitions[place].is_stale = 1
                who = states[transitions[place].source].first_member if transitions[place].is_personal else -1
                while who >= 0:
                    mark_stale(who)
                    who = members[who].next

    def join_queue(slot: int, place: int) -> None:
        slots[slot].status, slots[slot].since, slots[slot].speed = r.QUEUED, run.now, run.round
        push(ready + 1 + 2 * place, slots[slot].priority, slot)
        resources[place].newcomers += 1

    def update_claims(who: int) -> None:
        """The member queues for a resource while the `when` of any transition that needs it holds."""
        first = who * width
        exits = states[members[who].state].last_exit - states[members[who].state].first_exit
        load_own(who)
        for slot in range(first + run.exits, first + run.exits + exits):
            claim = slots[slot]
            if claim.status != r.IDLE:
                place, is_wanted = transitions[claim.transition].resource, False
                for clock in range(first, first + exits):
                    transition = transitions[slots[clock].transition]
                    if slots[clock].status != r.IDLE and transition.resource == place:
                        is_wanted |= transition.when < 0 or value(transition.when, who) != 0
                if is_wanted and claim.status == r.ACTIVE:
                    claim.ticket = run.round
                    join_queue(slot, place)
                    count(resources[place].busy_counter + 2, 1.0)
                    resources[place].is_stale = run.stale_resources = 1
                elif not is_wanted and claim.status != r.ACTIVE:
                    withdraw(slot)
                    claim.status = r.ACTIVE

    def share_out(place: int) -> None:
        """Grant and pre-empt a resource's units."""
        resource, queue, holders = (
            resources[place],
            heaps[ready + 1 + 2 * place],
            heaps[ready + 2 + 2 * place],
        )
        while True:
            is_granted = queue.size > 0 and resource.busy < resource.size
            is_taken_back = resource.busy > resource.size
            if resource.preempts and queue.size and holders.size and not is_granted:
                is_taken_back |= entries[queue.offset].key < -entries[holders.offset].key
            if not (is_granted or is_taken_back):
                break
            slot = entries[queue.offset if is_granted else holders.offset].slot
            claim = slots[slot]
            remove(slot)
            mark_stale(claim.member)
            if is_granted:
                resource.busy += 1
                resource.newcomers -= (
                    claim.speed == run.round
                )  # a claim's `speed` is the round in which it joined
                members[claim.member].wait += run.now - claim.since
                claim.status = r.HOLDING
                count(resource.busy_counter, 1.0)
                if resource.ranks_holders:
                    push(ready + 2 + 2 * place, -claim.priority, slot)
            else:
                resource.busy -= 1
                join_queue(slot, place)
        if resource.newcomers:
            count(resource.busy_counter + 1, 1.0 if halts[resource.busy_counter + 1] else resource.newcomers)
        resource.newcomers = resource.is_stale = 0
        set_gauge(resource.busy_gauge, resource.busy)
        set_gauge(resource.waiting_gauge, queue.size)

    def speed_of(when: int, speed: int, who: int) -> float:
        result = 1.0
        if when >= 0 and value(when, who) == 0:
            result = 0.0
        elif speed >= 0:
            result = value(speed, who)
        return result

    def update_shared_speed(place: int) -> None:
        transition, pace = transitions[place], 0.0
        if registers[states[transition.source].gauge]:  # with nobody there, the speed need not make sense
            pace = speed_of(transition.shared_when, transition.shared_speed, -1)
        if pace != transition.pace:
            virtual = transition.virtual + transition.pace * (run.now - transition.synced)
            transition.virtual = virtual if heaps[place].size else 0.0
            transition.synced, transition.pace = run.now, pace
            update_due(place)

    def update_clocks(who: int) -> None:
        state = states[members[who].state]
        for slot in range(who * width, who * width + state.last_exit - state.first_exit):
            clock = slots[slot]
            if clock.status == r.ACTIVE:
                transition, speed = transitions[clock.transition], 1.0
                if (
                    transition.resource >= 0
                    and slots[who * width + run.exits + transition.claim].status != r.HOLDING
                ):
                    speed = 0.0
                elif transition.is_personal:
                    load_own(who)
                    speed = speed_of(transition.when, transition.speed, who)
                if speed != clock.speed:
                    virtual = transition.virtual + transition.pace * (run.now - transition.synced)
                    if clock.speed:
                        key = entries[heaps[clock.heap].offset + clock.position].key
                        clock.remaining = (key - virtual) * clock.speed
                        remove(slot)
                    clock.speed = speed
                    if speed:
                        key = virtual + (clock.remaining if speed == 1 else clock.remaining / speed)
                        push(clock.transition, key if transition.sampler >= 0 else members[who].order, slot)
                    update_due(clock.transition)

    def resolve() -> None:
        for rounds in range(ROUNDS + 1):
            if run.stale_transitions:
                mark_readers()
            if not len(resources):
                break
            run.round += 1
            for place in range(run.stale_members):
                who = stale[place]
                if members[who].state >= 0 and states[members[who].state].has_claims:
                    update_claims(who)
            if not run.stale_resources:
                break
            run.stale_resources = 0
            for place in range(len(resources)):
                if resources[place].is_stale:
                    share_out(place)
            if not run.stale_transitions:
                break
            if rounds == ROUNDS:
                ask(r.UNSETTLED, 0, 0)
        if run.stale_transitions:
            run.stale_transitions = 0
            for place in range(ready):
                if transitions[place].is_stale:
                    transitions[place].is_stale = 0
                    if transitions[place].shared_when >= 0 or transitions[place].shared_speed >= 0:
                        update_shared_speed(place)
        for place in range(run.stale_members):
            members[stale[place]].is_stale = 0
            if members[stale[place]].state >= 0:
                update_clocks(stale[place])
        run.stale_members = 0

    # Step 2 of an instant: which transition happens

    def collect(limit: float) -> bool:
        """Set aside all that is due by `limit`. Returns whether a shift has changed."""
        has_shifted = False
        for place in range(len(due)):
            while due[place] <= limit:
                if place >= first_shift:
                    resource = resources[place - first_shift]
                    resource.shift += 1
                    if resource.first_knot + resource.shift == resource.last_knot - 1:
                        resource.shift, resource.turns = 0, resource.turns + 1
                    knot = resource.first_knot + resource.shift
                    resource.size = int(knots[knot].value)
                    set_gauge(resource.size_gauge, resource.size)
                    due[place] = resource.turns * knots[resource.last_knot - 1].time + knots[knot + 1].time
                    resource.is_stale = run.stale_resources = 1
                    has_shifted = True
                    continue
                if place >= ready:  # an arrival comes after the members that its part already has
                    slot, key = (
                        arrival_slots + place - ready,
                        (place - ready + 1) * _PER_PART * _PER_MEMBER - 1,
                    )
                    slots[slot].since, due[place] = due[place], math.inf
                else:
                    slot = entries[heaps[place].offset].slot
                    key = (
                        members[slots[slot].member].order
                        + place
                        - states[transitions[place].source].first_exit
                    )
                    remove(slot)
                    slots[slot].status = r.RUN_OUT
                    update_due(place)
                push(ready, key, slot)
        return has_shifted

    def next_slot() -> int:
        """The first enabled immediate transition, or else the first clock that has run out, or -1."""
        slot, least = entries[heaps[ready].offset].slot if heaps[ready].size else -1, math.inf
        for place in range(ready if run.has_immediate else 0):
            if transitions[place].sampler < 0 and heaps[place].size and transitions[place].pace:
                top = entries[heaps[place].offset]
                if top.key < least:
                    slot, least = top.slot, top.key
        return slot

    def read_state() -> None:
        """The system's state is read once the instant is settled, so it has no sojourn of length zero."""
        if run.state_formula >= 0:
            formula = formulas[run.state_formula]
            execute(code, registers, formula.first, formula.last)
            if registers[formula.result] != run.state or run.state < 0:
                if not registers[formula.result] >= 0:
                    registers[formula.result] = ask(r.NO_STATE, 0, 0)
                old, new = run.state, int(registers[formula.result])
                run.state = new
                if old >= 0:
                    set_gauge(old, 0.0)
                set_gauge(new, 1.0)
                count((old if old >= 0 else len(down)) * len(down) + new, 1.0)
                if run.record == SYSTEM:
                    write_log(0, new if old >= 0 else STARTS - new, run.now, 0.0, 0)
                if down[new] != (run.blamed >= 0):
                    cause = run.cause if run.cause >= 0 else len(parts)
                    set_gauge(run.blame_gauge + (cause if down[new] else run.blamed), 1.0 * down[new])
                    run.blamed = cause if down[new] else -1
                    count(run.blame_counter + cause, 1.0 * down[new])
        if run.rate_formula >= 0:
            set_gauge(run.reward_gauge, value(run.rate_formula, -1))

    # A run

    def reset() -> None:
        run.events = run.instant = run.round = run.alive = run.used = run.stale_members = run.has_halted = 0
        run.state = run.cause = run.blamed = run.free = -1
        run.now, run.discounted_time, run.present_value = 0.0, 0.0, 1.0
        run.stale_transitions, run.stale_resources = run.has_conditions, 0
        for place in range(len(gauges)):
            registers[place] = gauges[place].integral = gauges[place].since = 0.0
        for place in range(len(counters)):
            counters[place] = 0.0
        for place in range(len(due)):
            due[place] = math.inf
        for place in range(len(heaps)):
            heaps[place].size = 0
        for place in range(len(states)):
            states[place].first_member = -1
        for place in range(len(parts)):
            parts[place].born, parts[place].area = 0, 0.0
        for place in range(ready):
            transition = transitions[place]
            transition.pace, transition.virtual, transition.synced, transition.is_stale = 1.0, 0.0, 0.0, 1
        for place in range(len(resources)):
            resource = resources[place]
            resource.busy = resource.newcomers = resource.shift = resource.turns = resource.is_stale = 0
            registers[resource.size_gauge] = knots[resource.first_knot].value
            resource.size = int(knots[resource.first_knot].value)
            if resource.last_knot - resource.first_knot > 2:
                due[first_shift + place] = knots[resource.first_knot + 1].time

    def take_summaries(place: int, time: int) -> None:
        if not run.has_halted:
            advance(times[time])
        for index in range(len(terms)):
            term, amount = terms[index], 0.0
            if term.kind == 2:
                amount = counters[term.channel]
            elif term.kind == 1:
                gauge = gauges[term.channel]
                amount = gauge.integral + registers[term.channel] * (run.discounted_time - gauge.since)
            elif not run.has_halted:
                amount = registers[term.channel]
            summaries[place, time, term.summary] += term.weight * amount

    def log_unfinished(horizon: float) -> None:
        if run.record == SYSTEM:
            write_log(0, CENSORED, horizon, 0.0, 0)
        for who in range(run.used if run.record >= 0 else 0):
            if members[who].state >= 0 and states[members[who].state].part == run.record:
                wait = members[who].wait
                for slot in range(who * width + run.exits, (who + 1) * width):
                    wait += horizon - slots[slot].since if slots[slot].status == r.QUEUED else 0.0
                write_log(members[who].number, CENSORED, horizon, wait, who)

    events = 0
    for index in range(len(horizons)):
        reset()
        taken, last = 0, horizons[index] * (1 + TIE)
        # First the system's variables get their values, then all the members are counted, and then each
        # starts.
        new, unstarted, part = -1, 0, 0
        is_new, is_starting = True, True
        while run.status == r.RUNNING:
            if is_new:
                owner = parts[states[members[new].state].part] if new >= 0 else parts[0]
                set_first_values(
                    owner.first_variable if new >= 0 else 0,
                    owner.last_variable if new >= 0 else run.system_variables,
                    new,
                )
                if new >= 0 and run.record == states[members[new].state].part:
                    write_log(
                        members[new].number, STARTS - states[members[new].state].place, run.now, 0.0, new
                    )
            if new >= 0:
                enter(new)
            new, is_new, arriving = -1, False, -1
            if is_starting:
                while part < len(parts) and parts[part].born == parts[part].count:
                    part += 1
                if part < len(parts):
                    arriving = part
                elif unstarted < run.used:
                    new, is_new = unstarted, True
                    unstarted += 1
                    continue
                else:
                    is_starting = False
                    for place in range(len(parts)):
                        if parts[place].arrival_sampler >= 0:
                            schedule_arrival(place, 0.0)
            if not is_starting:
                resolve()
                time = math.inf
                for place in range(len(due)):
                    time = min(time, due[place])
                if time > run.now * (1 + TIE) and next_slot() < 0:  # the instant is settled
                    read_state()
                    has_ended = run.has_halted or time > last or time == math.inf
                    while taken < len(times) and (has_ended or times[taken] * (1 + TIE) < time):
                        take_summaries(index, taken)
                        taken += 1
                    if has_ended:
                        break
                    run.now, run.cause = time, -1
                    run.instant += 1
                    advance(time)
                if time <= run.now * (1 + TIE) and collect(run.now * (1 + TIE)):
                    continue
                slot = next_slot()
                run.events += 1
                events += 1
                if not events % CHECK_EVERY:
                    ask(r.CHECK_IN, 0, 0)
                if run.events > run.most_events:
                    run.status, halted[index] = r.OUT_OF_EVENTS, run.now
                if slot < arrival_slots:
                    new = fire(slot)
                else:
                    arriving = slot - arrival_slots
                    remove(slot)
                    schedule_arrival(arriving, slots[slot].since)
                    run.cause = arriving if run.cause < 0 else run.cause
            if arriving >= 0:
                who = count_in(arriving, not is_starting)
                if not is_starting:
                    new, is_new = who, True
        if run.status != r.RUNNING:
            break
        halted[index] = run.now if run.has_halted else np.inf
        log_unfinished(horizons[index])
        run.number += 1
    return events
