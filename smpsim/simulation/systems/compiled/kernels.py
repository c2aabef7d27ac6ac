"""The small pieces of the event loop: expressions, inverse hazards and heaps."""

import math

import numpy as np
from numba import njit

from smpsim.expressions.on_arrays import LARGEST_SLACK
from smpsim.numerics.arrays import Floats
from smpsim.numerics.ties import TIE
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.records import Records

(
    _ADD,
    _SUBTRACT,
    _MULTIPLY,
    _DIVIDE,
    _REMAINDER,
    _POWER,
    _NEGATIVE,
    _EQUAL,
    _UNEQUAL,
    _LESS,
    _AT_MOST,
    _GREATER,
    _AT_LEAST,
    _AND,
    _OR,
    _NOT,
    _IF,
    _MIN,
    _MAX,
    _ABS,
    _EXP,
    _LOG,
    _SQRT,
    _FLOOR,
) = range(len(r.OPERATIONS))

# With NumPy's rules, a division by zero raises nothing, and the code has no branches for errors.
kernel = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@kernel
def _remainder(a: float, b: float) -> float:
    remainder = a % b
    distance = min(abs(remainder), abs(b - remainder))
    is_whole = np.floor(a) == a and np.floor(b) == b
    return 0.0 if distance <= min(TIE * abs(a), LARGEST_SLACK * abs(b)) and not is_whole else remainder


@kernel
def operate(operation: int, a: float, b: float, c: float) -> float:
    """One operation of the expression language, with the values that `on_arrays` defines."""
    if operation == _IF:
        return math.nan if a != a else b if a != 0 else c
    if operation == _AND and (a == 0 or b == 0):
        return 0.0
    if operation == _OR and (abs(a) > 0 or abs(b) > 0):
        return 1.0
    if operation == _POWER:
        return math.nan if a == 0 and b < 0 else a**b
    if a != a or b != b:
        return math.nan
    if operation == _AT_LEAST:
        return 1.0 if a >= b else 0.0
    if operation == _GREATER:
        return 1.0 if a > b else 0.0
    if operation == _LESS:
        return 1.0 if a < b else 0.0
    if operation == _AT_MOST:
        return 1.0 if a <= b else 0.0
    if operation == _EQUAL:
        return 1.0 if a == b else 0.0
    if operation == _UNEQUAL:
        return 1.0 if a != b else 0.0
    if operation == _ADD:
        return a + b
    if operation == _SUBTRACT:
        return a - b
    if operation == _MULTIPLY:
        return a * b
    if operation == _DIVIDE:
        return math.nan if b == 0 else a / b
    if operation == _AND:
        return 1.0
    if operation == _OR:
        return 0.0
    if operation == _NOT:
        return 1.0 if a == 0 else 0.0
    if operation == _NEGATIVE:
        return -a
    if operation == _MIN:
        return min(a, b)
    if operation == _MAX:
        return max(a, b)
    if operation == _ABS:
        return abs(a)
    if operation == _EXP:
        return math.exp(a)
    if operation == _LOG:
        return math.log(a) if a > 0 else math.nan
    if operation == _SQRT:
        return math.sqrt(a)
    if operation == _FLOOR:
        return float(np.floor(a))
    return _remainder(a, b)


@kernel
def execute(code: Records, registers: Floats, first: int, last: int) -> None:
    """Run some instructions of the register machine."""
    for place in range(first, last):
        step = code[place]
        registers[step.out] = operate(step.operation, registers[step.a], registers[step.b], registers[step.c])


@kernel
def allows(kind: int, a: float, b: float) -> bool:
    """Whether a closed form's parameters, in the order of its class, are valid."""
    if kind == r.FIXED:
        return a >= 0
    if kind == r.EXPONENTIAL:
        return a > 0
    if kind == r.UNIFORM:
        return 0 <= a < b
    return b > 0 and (a > 0 or kind == r.GOMPERTZ or kind == r.LOGNORMAL)


@kernel
def time_to_use(kind: int, a: float, b: float, reading: float, hazard: float) -> float:
    """H^-1(H(reading) + hazard) - reading, for a closed form with the parameters a and b."""
    if kind == r.EXPONENTIAL:
        return hazard / a
    if kind == r.FIXED:
        return max(a - reading, 0.0)
    if kind == r.WEIBULL:  # H(t) = (t / b)^a
        return float(max(b * ((reading / b) ** a + hazard) ** (1 / a) - reading, 0.0))
    if kind == r.LOGLOGISTIC:  # H(t) = ln(1 + (t / b)^a)
        odds = (reading / b) ** a
        return float(max(b * (odds + (1 + odds) * math.expm1(hazard)) ** (1 / a) - reading, 0.0))
    if kind == r.GOMPERTZ:  # the hazard is b exp(a t)
        level = hazard / (b * math.exp(a * reading))
        return level if a == 0 else math.log1p(max(a * level, -1.0)) / a
    low = max(a, reading)  # uniform from a to b
    return max(low - (b - low) * math.expm1(-hazard) - reading, 0.0)


@kernel
def step_integral(knots: Records, first: int, last: int, time: float) -> float:
    """The integral up to `time` of the step function whose pieces start at `knots[first:last]`."""
    piece = first
    while piece + 1 < last and knots[piece + 1].time <= time:
        piece += 1
    return float(knots[piece].area + knots[piece].value * (time - knots[piece].time))


@kernel
def step_inverse(knots: Records, first: int, last: int, area: float) -> float:
    """The time at which that integral reaches `area`."""
    piece = first
    while piece + 1 < last and knots[piece + 1].area <= area:
        piece += 1
    if knots[piece].value == 0:
        return math.inf
    return float(knots[piece].time + (area - knots[piece].area) / knots[piece].value)


@kernel
def _comes_first(slots: Records, sign: float, key: float, slot: int, other_key: float, other: int) -> bool:
    """The order of a heap: by key, and then by ticket and by the member's order, times the heap's sign."""
    if key != other_key:
        return key < other_key
    if slots[slot].ticket != slots[other].ticket:
        return bool(sign * slots[slot].ticket < sign * slots[other].ticket)
    return bool(sign * slots[slot].order < sign * slots[other].order)


@kernel
def sift(entries: Records, slots: Records, heap: Records, place: int, key: float, slot: int) -> None:
    """Put an entry into a binary heap, starting from the hole at `place`."""
    offset, size, sign = heap.offset, heap.size, heap.sign
    while place > 0:
        parent = entries[offset + ((place - 1) >> 1)]
        if not _comes_first(slots, sign, key, slot, parent.key, parent.slot):
            break
        entries[offset + place].key, entries[offset + place].slot = parent.key, parent.slot
        slots[parent.slot].position = place
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        below = 2 * place + 1
        if below + 1 < size:
            left, right = entries[offset + below], entries[offset + below + 1]
            below += _comes_first(slots, sign, right.key, right.slot, left.key, left.slot)
        child = entries[offset + below]
        if not _comes_first(slots, sign, child.key, child.slot, key, slot):
            break
        entries[offset + place].key, entries[offset + place].slot = child.key, child.slot
        slots[child.slot].position = place
        place = below
    entries[offset + place].key, entries[offset + place].slot = key, slot
    slots[slot].position = place
