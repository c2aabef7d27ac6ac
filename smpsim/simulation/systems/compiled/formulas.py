"""Work out expressions in compiled code, on a register machine."""

import math

import numpy as np

from smpsim.expressions.on_arrays import LARGEST_SLACK
from smpsim.numerics.ties import TIE
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.memory import Memory, ask, inlined_step, step

_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _REMAINDER, _POWER, _NEGATIVE = range(7)
_EQUAL, _UNEQUAL, _LESS, _AT_MOST, _GREATER, _AT_LEAST = range(7, 13)
_AND, _OR, _NOT, _IF, _MIN, _MAX, _ABS, _EXP, _LOG, _SQRT, _FLOOR = range(13, len(r.OPERATIONS))


@step
def _remainder(a: float, b: float) -> float:
    remainder = a % b
    distance = min(abs(remainder), abs(b - remainder))
    is_whole = np.floor(a) == a and np.floor(b) == b
    return 0.0 if distance <= min(TIE * abs(a), LARGEST_SLACK * abs(b)) and not is_whole else remainder


@inlined_step
def _operate(operation: int, a: float, b: float, c: float) -> float:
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


@step
def execute(m: Memory, first: int, last: int) -> None:
    """Run some instructions."""
    registers = m.registers
    for place in range(first, last):
        line = m.code[place]
        registers[line.out] = _operate(
            line.operation, registers[line.a], registers[line.b], registers[line.c]
        )


@step
def value(m: Memory, formula: int, who: int) -> float:
    """The value of a formula. If it is not allowed, Python raises the error, naming the member `who`."""
    entry = m.formulas[formula]
    if entry.first < entry.last:
        execute(m, entry.first, entry.last)
    result = m.registers[entry.result]
    if not (result >= entry.least and result < math.inf):
        result = ask(m, r.BAD_VALUE, formula, who)
    return result


@inlined_step
def load_own(m: Memory, who: int) -> None:
    """Put a member's own variables into the registers."""
    run = m.run[0]
    for place in range(run.own_width):
        m.registers[run.own_register + place] = m.own[who * run.own_width + place]
