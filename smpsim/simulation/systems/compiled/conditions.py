"""Step 1 of an instant, compiled: the queues settle, and then each clock gets its speed.

Only the members and the transitions that are marked as stale are looked at.
"""

from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.formulas import load_own, value
from smpsim.simulation.systems.compiled.heaps import push, remove, top, update_due
from smpsim.simulation.systems.compiled.memory import Memory, Record, ask, inlined_step, step
from smpsim.simulation.systems.compiled.meter import count, set_gauge
from smpsim.simulation.systems.instants import ROUNDS


@inlined_step
def mark_stale(m: Memory, who: int) -> None:
    if not m.members[who].is_stale:
        m.members[who].is_stale = 1
        m.stale_members[m.run[0].stale_members] = who
        m.run[0].stale_members += 1


@step
def _mark_readers(m: Memory) -> None:
    """Mark the members whose own conditions read a gauge that has changed."""
    m.run[0].has_changes = 0
    for place in range(m.run[0].stale_transitions):
        transition = m.transitions[m.stale_transitions[place]]
        if transition.staleness == r.CHANGED and transition.is_personal:
            who = m.states[transition.source].first_member
            while who >= 0:
                mark_stale(m, who)
                who = m.members[who].next
        transition.staleness = r.LISTED


@step
def _join_queue(m: Memory, slot: int, resource: Record) -> None:
    claim, run = m.slots[slot], m.run[0]
    claim.status, claim.since, claim.joined = r.QUEUED, run.now, run.round
    push(m, resource.queue, claim.priority, slot)
    resource.newcomers += 1


@inlined_step
def _grant(m: Memory, slot: int, resource: Record) -> None:
    resource.busy += 1
    m.slots[slot].status = r.HOLDING
    count(m, resource.busy_counter, 1.0)
    if resource.ranks_holders:
        push(m, resource.queue + 1, -m.slots[slot].priority, slot)


@inlined_step
def take_free_unit(m: Memory, slot: int) -> bool:
    """Grant a new claim at once, if a unit is free and nobody else can ask for it in this step."""
    run, resource = m.run[0], m.resources[m.transitions[m.slots[slot].transition].resource]
    if run.stale_members or run.has_changes or resource.busy >= resource.size or m.heaps[resource.queue].size:
        return False
    run.round += 1
    m.slots[slot].ticket = run.round
    count(m, resource.busy_counter + 2, 1.0)
    _grant(m, slot, resource)
    set_gauge(m, resource.busy_gauge, float(resource.busy))
    return True


@inlined_step
def withdraw(m: Memory, slot: int) -> None:
    """The member gives its unit back, or leaves the queue."""
    claim = m.slots[slot]
    resource = m.resources[m.transitions[claim.transition].resource]
    if claim.status == r.HOLDING:
        resource.busy -= 1
    else:
        m.members[claim.member].wait += m.run[0].now - claim.since
    if claim.heap >= 0:
        remove(m, slot)
    resource.is_stale = m.run[0].stale_resources = 1


@step
def _is_wanted(m: Memory, who: int, resource: int) -> bool:
    """Whether the `when` of any of the member's transitions that need a resource holds."""
    state, first, is_wanted = m.states[m.members[who].state], 2 * who * m.run[0].exits, False
    load_own(m, who)
    for clock in range(first, first + state.last_exit - state.first_exit):
        if m.slots[clock].status != r.IDLE:
            transition = m.transitions[m.slots[clock].transition]
            if transition.resource == resource:
                is_wanted |= transition.when < 0 or value(m, transition.when, who) != 0
    return is_wanted


@step
def _update_claims(m: Memory, who: int) -> None:
    run, state = m.run[0], m.states[m.members[who].state]
    first = (2 * who + 1) * run.exits
    for slot in range(first, first + state.last_exit - state.first_exit):
        claim = m.slots[slot]
        if claim.status != r.IDLE:
            transition = m.transitions[claim.transition]
            resource = m.resources[transition.resource]
            is_wanted = not state.has_conditions or _is_wanted(m, who, transition.resource)
            if is_wanted and claim.status == r.ACTIVE:
                claim.ticket = run.round
                count(m, resource.busy_counter + 2, 1.0)
                resource.is_stale = run.stale_resources = 1
                _join_queue(m, slot, resource)
            elif not is_wanted and claim.status != r.ACTIVE:
                withdraw(m, slot)
                claim.status = r.ACTIVE


@step
def _move_units(m: Memory, resource: Record) -> None:
    """Grant and pre-empt a resource's units."""
    run, queue, holders = m.run[0], resource.queue, resource.queue + 1
    while True:
        is_granted = m.heaps[queue].size > 0 and resource.busy < resource.size
        is_taken_back = resource.busy > resource.size
        if resource.preempts and m.heaps[queue].size and m.heaps[holders].size and not is_granted:
            is_taken_back |= top(m, queue).key < -top(m, holders).key
        if not (is_granted or is_taken_back):
            break
        slot = top(m, queue if is_granted else holders).slot
        claim = m.slots[slot]
        remove(m, slot)
        mark_stale(m, claim.member)
        if is_granted:
            resource.newcomers -= claim.joined == run.round
            m.members[claim.member].wait += run.now - claim.since
            _grant(m, slot, resource)
        else:
            resource.busy -= 1
            _join_queue(m, slot, resource)
    if resource.newcomers:
        waits = resource.busy_counter + 1
        count(m, waits, 1.0 if m.halts[waits] else resource.newcomers)
        resource.newcomers = 0


@inlined_step
def _share_out(m: Memory, resource: Record) -> None:
    if m.heaps[resource.queue].size or resource.busy > resource.size:
        _move_units(m, resource)
    resource.is_stale = 0
    set_gauge(m, resource.busy_gauge, float(resource.busy))
    if m.registers[resource.waiting_gauge] != m.heaps[resource.queue].size:
        set_gauge(m, resource.waiting_gauge, float(m.heaps[resource.queue].size))


@step
def _speed(m: Memory, when: int, speed: int, who: int) -> float:
    if when >= 0 and value(m, when, who) == 0:
        return 0.0
    return value(m, speed, who) if speed >= 0 else 1.0


@inlined_step
def _virtual_time(m: Memory, transition: Record) -> float:
    return transition.virtual + transition.pace * (m.run[0].now - transition.synced)


@inlined_step
def run_clock(m: Memory, slot: int, place: int, duration: float) -> None:
    """Put a clock into the heap of the transition `place`, to run out after so much of its virtual time."""
    transition = m.transitions[place]
    if transition.has_virtual_time:
        key = _virtual_time(m, transition) + duration
        push(m, place, key if transition.sampler >= 0 else m.members[m.slots[slot].member].order, slot)
        update_due(m, place)
    else:
        key = m.run[0].now + duration
        push(m, place, key, slot)
        m.due[place] = key if key < m.due[place] else m.due[place]


@step
def _update_shared_speeds(m: Memory) -> None:
    run = m.run[0]
    for index in range(run.stale_transitions):
        place = m.stale_transitions[index]
        transition, pace = m.transitions[place], 0.0
        transition.staleness = r.FRESH
        if transition.shared_when < 0 and transition.shared_speed < 0:
            continue
        if m.registers[m.states[transition.source].gauge]:  # with nobody there, the speed need not make sense
            pace = _speed(m, transition.shared_when, transition.shared_speed, -1)
        if pace != transition.pace:
            transition.virtual = _virtual_time(m, transition) if m.heaps[place].size else 0.0
            transition.synced, transition.pace = run.now, pace
            update_due(m, place)
    run.stale_transitions = 0


@step
def _update_clocks(m: Memory, who: int) -> None:
    run, state = m.run[0], m.states[m.members[who].state]
    first = 2 * who * run.exits
    for slot in range(first, first + state.last_exit - state.first_exit):
        clock = m.slots[slot]
        if clock.status != r.ACTIVE:
            continue
        transition, speed = m.transitions[clock.transition], 1.0
        if transition.resource >= 0 and m.slots[first + run.exits + transition.claim].status != r.HOLDING:
            speed = 0.0
        elif transition.is_personal:
            load_own(m, who)
            speed = _speed(m, transition.when, transition.speed, who)
        if speed != clock.speed:
            if clock.speed:
                key = m.entries[m.heaps[clock.heap].offset + clock.position].key
                clock.remaining = (key - _virtual_time(m, transition)) * clock.speed
                remove(m, slot)
                update_due(m, clock.transition)
            clock.speed = speed
            if speed:
                run_clock(
                    m, slot, clock.transition, clock.remaining if speed == 1 else clock.remaining / speed
                )


@inlined_step
def resolve(m: Memory) -> None:
    run, rounds = m.run[0], 0
    while True:
        if run.has_changes:
            _mark_readers(m)
        run.round += 1
        for place in range(run.stale_members):
            state = m.members[m.stale_members[place]].state
            if state >= 0 and m.states[state].has_claims:
                _update_claims(m, m.stale_members[place])
        if not run.stale_resources:
            break
        run.stale_resources = 0
        for place in range(run.resources):
            if m.resources[place].is_stale:
                _share_out(m, m.resources[place])
        if not run.has_changes:
            break
        rounds += 1
        if rounds > ROUNDS:
            ask(m, r.UNSETTLED, 0, 0)
            break
    if run.stale_transitions:
        _update_shared_speeds(m)
    for place in range(run.stale_members):
        who = m.stale_members[place]
        m.members[who].is_stale = 0
        if m.members[who].state >= 0:
            _update_clocks(m, who)
    run.stale_members = 0
