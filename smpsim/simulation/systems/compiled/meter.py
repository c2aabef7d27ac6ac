"""What a compiled run keeps count of: gauges and their integrals, counters, summaries and the log."""

import math

from smpsim.model.states import CENSORED
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.formulas import execute, value
from smpsim.simulation.systems.compiled.memory import Memory, ask, inlined_step, step
from smpsim.simulation.systems.watch import LOG_COLUMNS, STARTS, SYSTEM


@step
def _mark_conditions(m: Memory, first: int, last: int) -> None:
    """Note that the conditions of some of `m.readers` must be worked out again."""
    run = m.run[0]
    for reader in range(first, last):
        transition = m.transitions[m.readers[reader]]
        if transition.staleness == r.FRESH:
            m.stale_transitions[run.stale_transitions] = m.readers[reader]
            run.stale_transitions += 1
        transition.staleness = r.CHANGED
    run.has_changes = 1


@inlined_step
def set_gauge(m: Memory, place: int, new: float) -> None:
    gauge, old, time = m.gauges[place], m.registers[place], m.run[0].discounted_time
    gauge.integral += old * (time - gauge.since)
    gauge.since, m.registers[place] = time, new
    if gauge.first_reader < gauge.last_reader and new != old:
        _mark_conditions(m, gauge.first_reader, gauge.last_reader)


@inlined_step
def count(m: Memory, counter: int, amount: float) -> None:
    run = m.run[0]
    if not run.has_halted:
        m.counters[counter] += amount * run.present_value
        run.has_halted = m.halts[counter]


@inlined_step
def advance(m: Memory, time: float) -> None:
    """At the discount rate r, a payment at t is worth exp(-r t), and a unit rate (1 - exp(-r t)) / r."""
    run = m.run[0]
    run.discounted_time = time
    if run.discount:
        run.present_value = math.exp(-run.discount * time)
        run.discounted_time = -math.expm1(-run.discount * time) / run.discount


@step
def write_log(m: Memory, number: int, dest: int, time: float, wait: float, who: int) -> None:
    run, log = m.run[0], m.log
    row = run.logged * run.log_width
    log[row], log[row + 1], log[row + 2], log[row + 3], log[row + 4] = run.number, number, dest, time, wait
    for place in range(run.log_width - LOG_COLUMNS):
        log[row + LOG_COLUMNS + place] = m.own[who * run.own_width + place]
    run.logged += 1
    if run.logged == r.LOG_ROWS:
        ask(m, r.FLUSH_LOG, 0, 0)


@step
def _change_state(m: Memory, place: float) -> None:
    run = m.run[0]
    old, new = run.state, int(place if place >= 0 else ask(m, r.NO_STATE, 0, 0))
    run.state = new
    if old >= 0:
        set_gauge(m, old, 0.0)
    set_gauge(m, new, 1.0)
    count(m, (old if old >= 0 else run.system_states) * run.system_states + new, 1.0)
    if run.record == SYSTEM:
        write_log(m, 0, new if old >= 0 else STARTS - new, run.now, 0.0, 0)
    is_down = m.down[new] != 0
    if is_down != (run.blamed >= 0):
        cause = run.cause if run.cause >= 0 else run.parts
        set_gauge(m, run.blame_gauge + (cause if is_down else run.blamed), 1.0 * is_down)
        run.blamed = cause if is_down else -1
        count(m, run.blame_counter + cause, 1.0 * is_down)


@inlined_step
def read_state(m: Memory) -> None:
    """The system's state is read once the instant is settled, so it has no sojourn of length zero."""
    run = m.run[0]
    if run.state_formula >= 0:
        formula = m.formulas[run.state_formula]
        execute(m, formula.first, formula.last)
        if m.registers[formula.result] != run.state or run.state < 0:
            _change_state(m, m.registers[formula.result])
    if run.rate_formula >= 0:
        set_gauge(m, run.reward_gauge, value(m, run.rate_formula, -1))


@step
def take_summaries(m: Memory, first: int, time: float) -> None:
    """Add up the watch's summaries as they are at `time`, into `m.summaries` from the place `first` on."""
    run = m.run[0]
    if not run.has_halted:
        advance(m, time)
    for index in range(run.terms):
        term, amount = m.terms[index], 0.0
        if term.kind == r.COUNT:
            amount = m.counters[term.channel]
        elif term.kind == r.INTEGRAL:
            gauge = m.gauges[term.channel]
            amount = gauge.integral + m.registers[term.channel] * (run.discounted_time - gauge.since)
        elif not run.has_halted:
            amount = m.registers[term.channel]
        m.summaries[first + term.summary] += term.weight * amount


@step
def log_unfinished(m: Memory, horizon: float) -> None:
    """Censor the recorded sojourns that are under way."""
    run = m.run[0]
    if run.record == SYSTEM:
        write_log(m, 0, CENSORED, horizon, 0.0, 0)
    for who in range(run.used if run.record >= 0 else 0):
        member = m.members[who]
        if member.state >= 0 and m.states[member.state].part == run.record:
            wait = member.wait
            for slot in range((2 * who + 1) * run.exits, (2 * who + 2) * run.exits):
                wait += horizon - m.slots[slot].since if m.slots[slot].status == r.QUEUED else 0.0
            write_log(m, member.number, CENSORED, horizon, wait, who)
