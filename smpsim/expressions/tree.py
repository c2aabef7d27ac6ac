"""The syntax tree of an expression."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Constant:
    """A number or a piece of text. True is 1 and False is 0."""

    value: float | str


@dataclass(frozen=True)
class Name:
    """A name whose value the caller supplies. ``pump.up`` is one name."""

    name: str


@dataclass(frozen=True)
class Operation:
    """An operator or function with its operands. The operands of "if" are the condition and both values."""

    operator: str
    operands: tuple["Node", ...]


Node: TypeAlias = Constant | Name | Operation
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


def leaves(node: Node) -> Iterator[Constant | Name]:
    """The constants and names of a tree, from left to right."""
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from leaves(operand)
    else:
        yield node


def rebuilt(node: Node, change: Callable[[Node], Node]) -> Node:
    """A copy of the tree with `change` applied to every node, the operands before their operation."""
    if isinstance(node, Operation):
        node = Operation(node.operator, tuple(rebuilt(operand, change) for operand in node.operands))
    return change(node)
