"""Simplify an expression once some of its names have known values."""

from collections.abc import Mapping

from smpsim.expressions import on_arrays
from smpsim.expressions.tree import Constant, Name, Node, Operation, rebuilt

_NEUTRAL = {"+": Constant(0.0), "*": Constant(1.0)}
_DECIDING = {"and": 0.0, "or": 1.0}


def folded(tree: Node, known: Mapping[str, Node]) -> Node:
    """The tree with the `known` names replaced, and every constant part worked out. It must hold no text."""

    def simplified(node: Node) -> Node:
        if isinstance(node, Name):
            return known.get(node.name, node)
        return _simplified(node) if isinstance(node, Operation) else node

    return rebuilt(tree, simplified)


def _simplified(node: Operation) -> Node:
    constants = [float(operand.value) for operand in node.operands if isinstance(operand, Constant)]
    first = node.operands[0]
    if len(constants) == len(node.operands):
        return Constant(float(on_arrays.evaluate(node, {})))
    if node.operator == "if" and isinstance(first, Constant) and first.value == first.value:
        return node.operands[1] if first.value else node.operands[2]
    if node.operator in _NEUTRAL and _NEUTRAL[node.operator] in node.operands:
        return node.operands[1] if first == _NEUTRAL[node.operator] else first
    truths = [float(bool(value)) for value in constants if value == value]
    if node.operator in _DECIDING and _DECIDING[node.operator] in truths:
        return Constant(_DECIDING[node.operator])
    return node
