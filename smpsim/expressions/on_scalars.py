"""Evaluate an expression for one individual, in plain Python. The values are those of `on_arrays`."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import TypeAlias

from smpsim.expressions import on_arrays
from smpsim.expressions.tree import Constant, Name, Node, Operation

Function: TypeAlias = Callable[[Mapping[str, float]], float]

_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else math.nan,
}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def as_function(node: Node) -> Function:
    """A function of the names' values, built from closures. The tree must hold no text."""
    if isinstance(node, Constant):
        number = float(node.value)
        return lambda values: number
    if isinstance(node, Name):
        return operator.itemgetter(node.name)
    operands = [as_function(operand) for operand in node.operands]
    if node.operator in _ARITHMETIC:
        combine, (left, right) = _ARITHMETIC[node.operator], operands
        return lambda values: float(combine(left(values), right(values)))
    if node.operator in _COMPARISONS:
        first, second = node.operands
        if isinstance(first, Name) and isinstance(second, Constant) and not math.isnan(float(second.value)):
            return _threshold(_COMPARISONS[node.operator], first.name, float(second.value))
        return _comparison(_COMPARISONS[node.operator], *operands)
    if node.operator == "if":
        return _choice(*operands)
    if node.operator in ("and", "or"):
        return _logical(operands, deciding=node.operator == "or")
    return _through_numpy(node.operator, operands)


def _comparison(compare: Callable[[float, float], bool], left: Function, right: Function) -> Function:
    def value(values: Mapping[str, float]) -> float:
        a, b = left(values), right(values)
        if a != a or b != b:
            return math.nan
        return 1.0 if compare(a, b) else 0.0

    return value


def _threshold(compare: Callable[[float, float], bool], name: str, limit: float) -> Function:
    """The commonest comparison, in one call."""

    def value(values: Mapping[str, float]) -> float:
        a = values[name]
        if a != a:
            return math.nan
        return 1.0 if compare(a, limit) else 0.0

    return value


def _choice(condition: Function, chosen: Function, otherwise: Function) -> Function:
    def value(values: Mapping[str, float]) -> float:
        truth = condition(values)
        if truth != truth:
            return math.nan
        return chosen(values) if truth else otherwise(values)

    return value


def _logical(operands: list[Function], *, deciding: bool) -> Function:
    """`and` or `or`. One operand with the truth value `deciding` settles it, even if another is undefined."""

    def value(values: Mapping[str, float]) -> float:
        result = float(not deciding)
        for operand in operands:
            truth = operand(values)
            if truth != truth:
                result = math.nan
            elif bool(truth) == deciding:
                return float(deciding)
        return result

    return value


def _through_numpy(name: str, operands: list[Function]) -> Function:
    """The rarer operations, whose special cases are defined once, in `on_arrays`."""

    def value(values: Mapping[str, float]) -> float:
        known = tuple(Constant(operand(values)) for operand in operands)
        return float(on_arrays.evaluate(Operation(name, known), {}))

    return value
