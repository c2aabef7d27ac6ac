"""Turn the text of an expression into a tree. Python's parser reads the syntax, and nothing is executed."""

import ast
import keyword
import re
import warnings
from itertools import pairwise

from smpsim import limits
from smpsim.errors import SmpsimError, listing
from smpsim.expressions.tree import Constant, Name, Node, Operation

_OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.And: "and",
    ast.Or: "or",
}
_INSTEAD: dict[type[ast.AST], str] = {
    ast.BitXor: "Write ** for a power.",
    ast.BitAnd: "Write and for &.",
    ast.BitOr: "Write or for |.",
    ast.FloorDiv: "Write floor(a / b) for a // b.",
    ast.Is: "Write == for is.",
    ast.IsNot: "Write != for is not.",
}
_OF_ONE = ("abs", "exp", "log", "sqrt", "floor")
_OF_SEVERAL = ("min", "max")
_KEYWORDS = ("and", "or", "not", "in", "is", "if", "else", "True", "False")
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(rf"(?P<text>{_QUOTED})|`(?P<quoted>[^`]+)`|(?<!\w)(?P<word>[^\W\d]\w*)|(?P<blank>\s+)")


def parse(text: str) -> Node:
    """The tree of an expression. Raises `SmpsimError` for anything outside the language."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise SmpsimError(f"it is past the limit of {limits.EXPRESSION_LENGTH:,} characters. Shorten it.")
    if not text.strip():
        raise SmpsimError("it is empty. Write a formula, such as age + 1.")
    source, names = _with_placeholders(text)
    if "#" in re.sub(_QUOTED, "", source):
        raise SmpsimError("# is not part of the language. Remove it, or put the name in backticks.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's advice about its own syntax does not apply
            body = ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise SmpsimError(f"it cannot be read. {_syntax_hint(source)}") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    return _Converter(names).node(body, 0)


def _with_placeholders(text: str) -> tuple[str, dict[str, str]]:
    """The text with a plain identifier for each name that Python would refuse or respell, and their key."""
    names: dict[str, str] = {}
    prefix = "name_"
    while prefix in text:
        prefix += "_"

    def replace(token: re.Match[str]) -> str:
        if token["blank"]:
            return " "
        word = token["word"]
        is_plain = word and word.isascii() and (word in _KEYWORDS or not keyword.iskeyword(word))
        if token["text"] or is_plain:
            return token[0]
        placeholder = f"{prefix}{len(names)}"
        names[placeholder] = token["quoted"] or word
        return f" {placeholder} "

    return _TOKEN.sub(replace, text), names


def _syntax_hint(source: str) -> str:
    bare = re.sub(_QUOTED, "", source)
    if re.search("[‘’“”]", bare):
        return "Put text in straight quotes, as in arm == 'new'."
    if re.search(r"(?<![=!<>])=(?!=)", bare):
        return "Write == to compare, as in arm == 'new'."
    if re.search(r"&&|\|\||!(?!=)", bare):
        return "Write and, or and not, in words."
    return "Check its brackets and quotes. A name with spaces or signs goes in backticks, as in `age at dx`."


def _too_deep() -> SmpsimError:
    return SmpsimError(f"it is nested past the limit of {limits.EXPRESSION_DEPTH} levels. Simplify it.")


class _Converter:
    """Converts Python's syntax tree to ours, and refuses every construct that it does not list."""

    def __init__(self, names: dict[str, str]) -> None:
        self.names = names

    def node(self, node: ast.expr, depth: int) -> Node:
        if depth > limits.EXPRESSION_DEPTH:
            raise _too_deep()

        def operation(operator: str, *operands: ast.expr) -> Operation:
            return Operation(operator, tuple(self.node(operand, depth + 1) for operand in operands))

        match node:
            case ast.Constant(value=str() as text):
                return Constant(text)
            case ast.Constant(value=int() | float() as number):
                if not abs(number) < 1e308:
                    raise SmpsimError("it has a number that is too large. Write a smaller one.")
                return Constant(float(number))
            case ast.Name(id=name):
                return Name(self._spelt(name))
            case ast.Attribute(value=ast.Name(id=owner), attr=attribute):
                return Name(f"{self._spelt(owner)}.{self._spelt(attribute)}")
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return operation("negative", operand)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return operation("+", ast.Constant(0), operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return operation("not", operand)
            case ast.BinOp(left=left, op=operator, right=right):
                return operation(_symbol(operator), left, right)
            case ast.BoolOp(op=operator, values=values):
                return operation(_symbol(operator), *values)
            case ast.IfExp(test=condition, body=chosen, orelse=otherwise):
                return operation("if", condition, chosen, otherwise)
            case ast.Compare(left=left, ops=operators, comparators=others):
                steps = zip(operators, pairwise([left, *others]), strict=True)
                tests = tuple(self._comparison(operator, *pair, depth + 1) for operator, pair in steps)
                return tests[0] if len(tests) == 1 else Operation("and", tests)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return operation(_function(self._spelt(name), len(arguments)), *arguments)
        raise SmpsimError(
            f"{self._shown(node)} is not part of the language, which has numbers, quoted text, names, "
            f"arithmetic, comparisons, and, or, not, if-else, and {listing(_OF_SEVERAL + _OF_ONE)}."
        )

    def _comparison(self, operator: ast.cmpop, left: ast.expr, right: ast.expr, depth: int) -> Node:
        value = self.node(left, depth)
        if not isinstance(operator, ast.In | ast.NotIn):
            return Operation(_symbol(operator), (value, self.node(right, depth)))
        if isinstance(right, ast.Constant):  # ('a') is a list of one to the user, and mere brackets to Python
            right = ast.List([right])
        if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
            raise SmpsimError("in needs a list of values, as in arm in ('A', 'B').")
        found = Operation("in", (value, *(self.node(item, depth) for item in right.elts)))
        return found if isinstance(operator, ast.In) else Operation("not", (found,))

    def _spelt(self, name: str) -> str:
        return self.names.get(name, name)

    def _shown(self, node: ast.expr) -> str:
        try:
            text = ast.unparse(node)
        except (RecursionError, ValueError):
            return "a piece of it"
        return re.sub(r"\w+", lambda word: self._spelt(word[0]), text)[:60]


def _symbol(operator: ast.AST) -> str:
    if type(operator) not in _OPERATORS:
        cure = _INSTEAD.get(type(operator), "The operators are + - * / % ** and the comparisons.")
        raise SmpsimError(f"it has an operator that is not part of the language. {cure}")
    return _OPERATORS[type(operator)]


def _function(name: str, arguments: int) -> str:
    if name not in _OF_ONE + _OF_SEVERAL:
        raise SmpsimError(f"there is no function {name}. Choose from: {listing(_OF_SEVERAL + _OF_ONE)}.")
    if name in _OF_ONE and arguments != 1:
        raise SmpsimError(f"{name} takes one argument, not {arguments}.")
    if name in _OF_SEVERAL and arguments < 2:
        raise SmpsimError(f"{name} takes two or more arguments, as in {name}(x, 3).")
    return name
