"""What one member does in compiled code: arrive, enter a state, and make a transition."""

import math

from smpsim.limits import INSTANT_STEPS
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.conditions import mark_stale, run_clock, take_free_unit, withdraw
from smpsim.simulation.systems.compiled.draws import choose_exit, draw_time, next_draw, step_inverse
from smpsim.simulation.systems.compiled.formulas import load_own, value
from smpsim.simulation.systems.compiled.heaps import remove, update_due
from smpsim.simulation.systems.compiled.memory import Memory, Record, ask, inlined_step, step
from smpsim.simulation.systems.compiled.meter import count, set_gauge, write_log
from smpsim.simulation.systems.watch import STARTS


@step
def _draw_with_formulas(m: Memory, who: int, transition: Record, clock: Record) -> float:
    """Set a clock whose transition has expressions or effects, and return the priority of its claim."""
    reading = value(m, transition.clock, who) if transition.clock >= 0 else 0.0
    ratio = value(m, transition.hazard_ratio, who) if transition.hazard_ratio >= 0 else 1.0
    stretch = value(m, transition.time_ratio, who) if transition.time_ratio >= 0 else 1.0
    clock.remaining = 0.0
    if transition.sampler >= 0:
        own_reading = reading / stretch if reading else 0.0
        clock.remaining = stretch * draw_time(m, transition.sampler, own_reading, ratio, who)
    clock.last_reading = reading + clock.remaining
    return value(m, transition.priority, who) if transition.priority >= 0 else 0.0


@inlined_step
def _start_clock(m: Memory, who: int, place: int, slot: int) -> None:
    transition, clock, priority = m.transitions[place], m.slots[slot], m.transitions[place].fixed_priority
    if transition.is_plain:
        clock.remaining = clock.last_reading = next_draw(m, transition.sampler)
    else:
        priority = _draw_with_formulas(m, who, transition, clock)
    clock.transition, clock.status, clock.speed = place, r.ACTIVE, 0.0
    if transition.resource >= 0:
        claim = m.slots[(2 * who + 1) * m.run[0].exits + transition.claim]
        claim.priority = priority if claim.status == r.IDLE else min(claim.priority, priority)
        claim.transition, claim.status, claim.order = place, r.ACTIVE, m.members[who].order
    elif not transition.is_personal:
        clock.speed = 1.0
        run_clock(m, slot, place, clock.remaining)


@inlined_step
def _enter(m: Memory, who: int) -> None:
    """Start the clocks of the member's state. Those with conditions or claims wait for `resolve`."""
    run, member = m.run[0], m.members[who]
    state = m.states[member.state]
    member.entered, member.wait = run.now, 0.0
    if state.first_exit == state.last_exit:  # absorbed: its place is free for an arrival
        member.state, member.next, run.free = -1, run.free, who
        run.alive -= 1
        return
    if state.lists_members:
        member.previous, member.next = -1, state.first_member
        if state.first_member >= 0:
            m.members[state.first_member].previous = who
        state.first_member = who
    m.registers[run.time_register] = run.now - member.born
    first, last = state.first_exit, state.last_exit
    if state.has_prob:
        first = choose_exit(m, member.state, who)
        last = first + 1
    for place in range(first, last):
        _start_clock(m, who, place, 2 * who * run.exits + place - state.first_exit)
    clock = 2 * who * run.exits + state.lone_claim
    if state.lone_claim >= 0 and run.instant and take_free_unit(m, clock + run.exits):
        m.slots[clock].speed = 1.0
        run_clock(m, clock, first + state.lone_claim, m.slots[clock].remaining)
    elif state.has_claims or state.is_personal:
        mark_stale(m, who)


@inlined_step
def _leave(m: Memory, who: int) -> None:
    run, member = m.run[0], m.members[who]
    state, first = m.states[member.state], 2 * who * run.exits
    for slot in range(first, first + state.last_exit - state.first_exit):
        heap = m.slots[slot].heap
        if heap >= 0:
            remove(m, slot)
            if heap < run.transitions:
                update_due(m, heap)
        m.slots[slot].status = r.IDLE
        if state.has_claims:
            if m.slots[slot + run.exits].status >= r.QUEUED:
                withdraw(m, slot + run.exits)
            m.slots[slot + run.exits].status = r.IDLE
    if state.lists_members:
        if member.previous >= 0:
            m.members[member.previous].next = member.next
        else:
            state.first_member = member.next
        if member.next >= 0:
            m.members[member.next].previous = member.previous


@step
def _pay_and_set(m: Memory, who: int, transition: Record, last_reading: float) -> None:
    run, member = m.run[0], m.members[who]
    m.registers[run.time_register] = run.now - member.born
    m.registers[run.time_register + 1] = run.now - member.entered
    m.registers[run.time_register + 2] = last_reading
    if transition.amount >= 0:
        count(m, run.reward_counter, value(m, transition.amount, who))
    for place in range(transition.first_set, transition.last_set):
        m.scratch[place - transition.first_set] = value(m, m.assignments[place].formula, who)
    for place in range(transition.first_set, transition.last_set):
        target, new = m.assignments[place].target, m.scratch[place - transition.first_set]
        if m.assignments[place].is_own:
            m.own[who * run.own_width + target - run.own_register] = m.registers[target] = new
        else:
            set_gauge(m, target, new)


@inlined_step
def fire(m: Memory, slot: int) -> None:
    """Make the transition of a clock happen."""
    run, who, transition = m.run[0], m.slots[slot].member, m.transitions[m.slots[slot].transition]
    member, source, dest = m.members[who], m.states[transition.source], m.states[transition.dest]
    if transition.sampler >= 0 and run.cause < 0:
        run.cause = source.part
    if member.last_instant != run.instant:
        member.last_instant, member.steps_in_instant = run.instant, 0
    else:
        member.steps_in_instant += 1
        transition.has_looped |= 2 * member.steps_in_instant > INSTANT_STEPS + 10 * run.alive
        if member.steps_in_instant > INSTANT_STEPS + 10 * run.alive:
            ask(m, r.LOOP, 0, who)
    _leave(m, who)
    if run.record == source.part:
        write_log(m, member.number, dest.place, run.now, member.wait, who)
    if run.own_width:
        load_own(m, who)
    if transition.first_set < transition.last_set or transition.amount >= 0:
        _pay_and_set(m, who, transition, m.slots[slot].last_reading)
    set_gauge(m, source.gauge, m.registers[source.gauge] - 1)
    set_gauge(m, dest.gauge, m.registers[dest.gauge] + 1)
    count(m, transition.counter, 1.0)
    member.state = transition.dest
    _enter(m, who)


@step
def count_in(m: Memory, place: int, is_arrival: bool) -> int:
    """A new member of a part, counted but not yet started, or -1 if there is no room."""
    run, part = m.run[0], m.parts[place]
    who = run.free
    if who >= 0:
        run.free = m.members[who].next
    elif run.used < run.room:
        who = run.used
        run.used += 1
        m.members[who].is_stale = 0
        for slot in range(2 * who * run.exits, (2 * who + 2) * run.exits):
            m.slots[slot].member, m.slots[slot].heap, m.slots[slot].status = who, -1, r.IDLE
    else:
        run.status = r.OUT_OF_ROOM
        return -1
    member = m.members[who]
    part.born += 1
    run.alive += 1
    member.state = part.first_state + (
        int(next_draw(m, part.start_sampler)) if part.start_sampler >= 0 else 0
    )
    member.number, member.order = part.born, (place * r.PER_PART + part.born) * r.PER_MEMBER
    member.born, member.last_instant = run.now, -1
    state = m.states[member.state]
    set_gauge(m, state.gauge, m.registers[state.gauge] + 1)
    count(m, state.arrival_counter if is_arrival else state.start_counter, 1.0)
    return who


@step
def set_first_values(m: Memory, first: int, last: int, who: int) -> None:
    """Give a member's variables their first values, or the system's if `who` is -1."""
    run = m.run[0]
    for place in range(first, last):
        variable = m.variables[place]
        if variable.formula >= 0:
            new = value(m, variable.formula, who)
        elif m.samplers[variable.sampler].kind == r.BUFFERED:
            new = next_draw(m, variable.sampler)
        else:
            new = ask(m, r.DRAW, variable.sampler, who)
        m.registers[variable.target] = new
        if who >= 0:
            m.own[who * run.own_width + variable.target - run.own_register] = new


@step
def start(m: Memory, who: int) -> None:
    """Begin the path of a member that has been counted in."""
    run, member = m.run[0], m.members[who]
    state = m.states[member.state]
    part = m.parts[state.part]
    if part.first_variable < part.last_variable:
        set_first_values(m, part.first_variable, part.last_variable, who)
    if run.record == state.part:
        write_log(m, member.number, STARTS - state.place, run.now, 0.0, who)
    _enter(m, who)


@step
def schedule_arrival(m: Memory, place: int, previous: float) -> None:
    part = m.parts[place]
    draw = next_draw(m, part.arrival_sampler)
    time = previous + draw
    if part.first_knot < part.last_knot:  # a Poisson process: the last knot ends the pattern of its rate
        part.area += draw
        end, time = m.knots[part.last_knot - 1], math.inf
        if end.area > 0:
            turns, rest = divmod(part.area, end.area)
            time = turns * end.time + step_inverse(m, part.first_knot, part.last_knot - 1, rest)
    m.due[m.run[0].transitions + place] = time
