"""Evaluate an expression for many individuals or rows at once.

Every value is a float. Text is replaced by its rank beforehand, and a truth value is 1 or 0. NaN is a value
that is missing or undefined, such as 1 / 0. It spreads as in R and SQL: `0 and NaN` is 0, `1 or NaN` is 1,
and the branch of an if-else that is not taken has no effect.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import TypeAlias

import numpy as np

from smpsim.expressions.tree import Constant, Name, Node
from smpsim.numerics.arrays import Floats
from smpsim.numerics.ties import TIE

Numbers: TypeAlias = Floats | float
LARGEST_SLACK = 1e-3  # of the divisor: the most that `%` ever rounds away


def evaluate(node: Node, values: Mapping[str, Numbers]) -> Numbers:
    """The value of a tree that holds no text."""
    with np.errstate(all="ignore"):
        return _value(node, values)


def _value(node: Node, values: Mapping[str, Numbers]) -> Numbers:
    if isinstance(node, Constant):
        return float(node.value)
    if isinstance(node, Name):
        return values[node.name]
    return _OPERATIONS[node.operator](*(_value(operand, values) for operand in node.operands))


def _undefined_with(result: Numbers, *operands: Numbers) -> Numbers:
    """`result`, with NaN wherever an operand is NaN."""
    for operand in operands:
        if (missing := np.isnan(operand)).any():
            result = np.where(missing, np.nan, result)
    return result


def _comparison(compare: np.ufunc) -> Callable[[Numbers, Numbers], Numbers]:
    return lambda a, b: _undefined_with(compare(a, b).astype(float), a, b)


def _truth(a: Numbers) -> Numbers:
    return np.abs(np.sign(a))


def _all(*operands: Numbers) -> Numbers:
    truths = [_truth(operand) for operand in operands]
    return np.where(reduce(np.fmin, truths) == 0, 0.0, reduce(np.minimum, truths))


def _any(*operands: Numbers) -> Numbers:
    truths = [_truth(operand) for operand in operands]
    return np.where(reduce(np.fmax, truths) == 1, 1.0, reduce(np.maximum, truths))


def _remainder(a: Numbers, b: Numbers) -> Numbers:
    """a % b, which is 0 when a is within a relative 1e-9 of a multiple of b. Whole numbers are exact."""
    remainder = np.mod(a, b)
    distance = np.minimum(np.abs(remainder), np.abs(b - remainder))
    slack = np.minimum(TIE * np.abs(a), LARGEST_SLACK * np.abs(b))
    whole = (np.floor(a) == a) & (np.floor(b) == b)
    return np.where((distance <= slack) & ~whole, 0.0, remainder)


def _choose(condition: Numbers, a: Numbers, b: Numbers) -> Numbers:
    return _undefined_with(np.where(np.not_equal(condition, 0), a, b), condition)


def _divide(a: Numbers, b: Numbers) -> Numbers:
    return np.where(np.equal(b, 0), np.nan, np.divide(a, b))


def _power(a: Numbers, b: Numbers) -> Numbers:
    result = np.power(a, b)
    if np.any(np.less(b, 0)):
        return np.where(np.equal(a, 0) & np.less(b, 0), np.nan, result)
    return np.asarray(result)


_equal = _comparison(np.equal)
_OPERATIONS: dict[str, Callable[..., Numbers]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _divide,
    "%": _remainder,
    "**": _power,
    "negative": np.negative,
    "==": _equal,
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "in": lambda value, *choices: _any(*(_equal(value, choice) for choice in choices)),
    "and": _all,
    "or": _any,
    "not": lambda a: 1 - _truth(a),
    "if": _choose,
    "min": lambda *operands: reduce(np.minimum, operands),
    "max": lambda *operands: reduce(np.maximum, operands),
    "abs": np.abs,
    "exp": np.exp,
    "log": lambda a: np.where(np.greater(a, 0), np.log(a), np.nan),
    "sqrt": np.sqrt,
    "floor": np.floor,
}
