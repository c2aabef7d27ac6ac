"""The arrays from which the event loop reads a system, and in which it keeps a run's state.

Formulas, samplers, states and the rest are known by their places in these arrays, and -1 means none.
"""

import sys
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from smpsim.numerics.arrays import Floats, Ints

Records: TypeAlias = Any  # a NumPy array of records, whose fields Numba reads as attributes

BUFFER = 2**14  # draws of each sampler
LOG_ROWS = 2**14
PER_PART, PER_MEMBER = 2.0**34, 2.0**9  # a float holds the order of part, member and transition exactly
LAST_TIME = sys.float_info.max


def _record(whole: str, real: str = "") -> np.dtype[np.void]:
    fields = [(name, "f8") for name in real.split()] + [(name, "i8") for name in whole.split()]
    names, formats = zip(*fields, strict=True)
    # With a power of two for its size, a record is found by a shift and not a multiplication.
    return np.dtype({"names": names, "formats": formats, "itemsize": 8 << (len(fields) - 1).bit_length()})


# registers[out] = operation(registers[a], registers[b], registers[c])
INSTRUCTION = _record("operation out a b c")
OPERATIONS = (
    *("+", "-", "*", "/", "%", "**", "negative", "==", "!=", "<", "<=", ">", ">="),
    *("and", "or", "not", "if", "min", "max", "abs", "exp", "log", "sqrt", "floor"),
)
FORMULA = _record("first last result", "least")

# How a sampler makes a draw: from a buffer of finished draws, by a closed form, or by asking Python.
BUFFERED, FIXED, EXPONENTIAL, WEIBULL, LOGLOGISTIC, GOMPERTZ, UNIFORM, LOGNORMAL, PIECEWISE, IN_PYTHON = (
    range(10)
)
# `a` and `b` are the formulas of its parameters. Its buffer is used from `position` up to `filled`.
SAMPLER = _record("kind a b first_knot last_knot position filled")
KNOT = _record(
    "", "time area value"
)  # of a step function: where a piece starts, the integral to there, its height

# `when` and `speed` are worked out for each individual, and `shared_when` and `shared_speed` once for all.
# The clocks of a transition run in its own virtual time, which was `virtual` at the time `synced` and
# advances at `pace`. So a change of a shared speed costs the same however many individuals it affects.
TRANSITION = _record(
    "source dest sampler prob clock hazard_ratio time_ratio when speed shared_when shared_speed priority "
    "resource claim is_personal first_set last_set amount counter is_plain has_virtual_time staleness "
    "has_looped",
    "fixed_priority pace virtual synced",
)
# A stale transition is in a list. It is CHANGED until the members that it affects have been marked.
FRESH, LISTED, CHANGED = range(3)
ASSIGNMENT = _record("formula target is_own")  # the target is a gauge, or the place of an own variable
# `lone_claim` is the place among the exits of the only one that needs a resource, if nothing else can hold it
# up.
STATE = _record(
    "part place gauge first_exit last_exit has_prob has_claims has_conditions is_personal lone_claim "
    "lists_members first_member start_counter arrival_counter"
)
PART = _record(
    "count first_state start_sampler first_variable last_variable arrival_sampler first_knot last_knot born",
    "area",
)
VARIABLE = _record("formula sampler target")  # a first value comes from one of the two
# `queue` is a heap, and the next heap has the holders.
RESOURCE = _record(
    "queue preempts ranks_holders busy_gauge waiting_gauge size_gauge busy_counter first_knot last_knot "
    "size busy newcomers shift turns is_stale"
)
GAUGE = _record("first_reader last_reader", "integral since")

MEMBER = _record(
    "state number next previous is_stale last_instant steps_in_instant", "order born entered wait"
)
# A member has two slots for each transition out of its state: the clock, and then the claim on a resource.
SLOT = _record(
    "member transition heap position status joined",
    "speed remaining last_reading priority ticket order since",
)
IDLE, ACTIVE, RUN_OUT, QUEUED, HOLDING = range(5)

HEAP = _record("offset size", "sign")
ENTRY = _record("slot", "key")
TERM = _record("summary kind channel", "weight")  # of a summary
VALUE, INTEGRAL, COUNT = range(3)

RUN = _record(
    # How many there are of each:
    "runs times summaries terms counters system_states system_variables parts resources transitions timers "
    "exits room own_width log_width "
    # Fixed for a system and a watch:
    "own_register time_register arrival_slots state_formula rate_formula reward_gauge reward_counter "
    "blame_gauge blame_counter record has_immediate "
    # The state of a run:
    "number events earlier_events next_check instant round state cause blamed alive free used stale_members "
    "stale_transitions stale_resources has_changes logged has_halted status",
    "discount now discounted_time present_value most_events",
)
RUNNING, FAILED, OUT_OF_ROOM, OUT_OF_EVENTS = range(4)

# What the loop may ask of Python.
REFILL, DRAW, FLUSH_LOG, CHECK_IN, BAD_VALUE, BAD_PROBABILITIES, NO_STATE, LOOP, UNSETTLED = range(9)

# The tables that describe a system, and are built a row at a time.
TABLES = {
    "code": INSTRUCTION,
    "formulas": FORMULA,
    "samplers": SAMPLER,
    "knots": KNOT,
    "transitions": TRANSITION,
    "assignments": ASSIGNMENT,
    "states": STATE,
    "parts": PART,
    "variables": VARIABLE,
    "resources": RESOURCE,
}


class Machine(NamedTuple):
    run: Records  # one record
    registers: Floats  # the gauges; own variables; time, sojourn and clock; constants; temporaries
    code: Records
    formulas: Records
    samplers: Records
    buffers: Floats  # a row for each sampler
    knots: Records
    transitions: Records
    assignments: Records
    states: Records
    parts: Records
    variables: Records
    resources: Records
    gauges: Records
    readers: Ints  # the transitions whose conditions read each gauge
    counters: Floats
    halts: NDArray[np.uint8]  # by counter
    down: NDArray[np.uint8]  # by state of the system
    terms: Records
    due: Floats  # the next time of each transition, of each part's arrivals, and of each resource's shifts
    # Of each transition's clocks; of those that have run out; of each resource's queue and holders.
    heaps: Records
    entries: Records
    members: Records
    own: Floats  # a row for each member
    slots: Records
    stale_members: Ints  # whose conditions must be worked out again
    stale_transitions: Ints
    scratch: Floats
    log: Floats
    times: Floats  # at which to take summaries
    horizons: Floats  # of each run
    summaries: Floats  # runs by times by summaries
    halted: Floats  # when each run halted


# The type of each array's elements.
ELEMENTS: dict[str, np.dtype[Any]] = {
    **dict.fromkeys(Machine._fields, np.dtype(np.float64)),
    **dict.fromkeys(("readers", "stale_members", "stale_transitions"), np.dtype(np.int64)),
    **dict.fromkeys(("halts", "down"), np.dtype(np.uint8)),
    **TABLES,
    "run": RUN,
    "gauges": GAUGE,
    "terms": TERM,
    "heaps": HEAP,
    "entries": ENTRY,
    "members": MEMBER,
    "slots": SLOT,
}
