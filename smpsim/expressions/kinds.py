"""Check that an expression uses text only where text makes sense."""

from collections.abc import Container

from smpsim.errors import SmpsimError
from smpsim.expressions.tree import COMPARISONS, Constant, Name, Node, Operation


def is_text(node: Node, text_names: Container[str]) -> bool:
    """Whether the value is text, given the names that hold text. Raises `SmpsimError` at a mismatch."""
    if isinstance(node, Constant):
        return isinstance(node.value, str)
    if isinstance(node, Name):
        return node.name in text_names
    texts = [is_text(operand, text_names) for operand in node.operands]
    if node.operator in (*COMPARISONS, "in"):
        _check_alike(node.operands, texts, "compares")
        return False
    if node.operator == "if" and not texts[0]:
        _check_alike(node.operands[1:], texts[1:], "chooses between")
        return texts[1]
    if any(texts):
        raise SmpsimError(
            f"{_described(node.operands[texts.index(True)])} is text, and {node.operator} needs a number. "
            "Compare the text with == or in, which gives 1 or 0."
        )
    return False


def _check_alike(operands: tuple[Node, ...], texts: list[bool], verb: str) -> None:
    if any(texts) and not all(texts):
        text, number = (_described(operands[texts.index(wanted)]) for wanted in (True, False))
        raise SmpsimError(
            f"it {verb} text ({text}) and a number ({number}). Put quotes around text, and none around a "
            "number."
        )


def _described(node: Node) -> str:
    if isinstance(node, Operation):
        return f"the result of {node.operator}"
    if isinstance(node, Name):
        return node.name
    return repr(node.value) if isinstance(node.value, str) else f"{node.value:g}"
