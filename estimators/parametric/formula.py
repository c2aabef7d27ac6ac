"""The terms that `effects` names, in the notation of R's model formulas.

At the top level, commas and + list terms, a:b is an interaction, a * b is a + b + a:b, and brackets group.
Inside a call such as log(a + 1) or I(a ** 2) is an expression. Text that is a column's name is that column.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import combinations

from smpsim import limits
from smpsim.errors import SmpsimError, argument
from smpsim.expressions import Expression
from smpsim.model.states import plain_name
from smpsim.paths.groups import covariate_name

_CALL = re.compile(r"([A-Za-z_.][\w.]*)\s*\((.*)\)", re.DOTALL)
_POWER = re.compile(r"\((.*)\)\s*\^\s*(\d)", re.DOTALL)
_OPTIONS = ("strata", "cluster", "frailty")
_OTHER_CURVES = ("poly", "bs", "pspline", "rcs", "s")
_MOST_DF = 20


@dataclass(frozen=True)
class Factor:
    """A column, or else an `expression` of columns. With `df` or `knots`, it is a natural spline of that."""

    label: str
    expression: str | None = None
    is_category: bool = False
    df: int = 0
    knots: tuple[float, ...] = ()


Term = tuple[Factor, ...]  # a main effect, or the factors of an interaction


def label_of(term: Term) -> str:
    return ":".join(factor.label for factor in term)


def split(text: str, separators: str) -> list[str]:
    """The pieces between those of the separators that are outside all brackets, quotes and backticks."""
    pieces, depth, quote, start = [], 0, "", 0
    for place, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote else quote
        elif letter == "`" or (depth and letter in "'\""):  # at the top level, an apostrophe is in a name
            quote = letter
        elif letter in "([":
            depth += 1
        elif letter in ")]":
            depth -= 1
        elif letter in separators and not depth:
            pieces.append(text[start:place].strip())
            start = place + 1
    return [*pieces, text[start:].strip()]


def parse_terms(given: str | Iterable[str] | None, columns: Collection[str]) -> list[Term]:
    """The terms of a formula or a list of them, without repeats, and with the interactions last."""
    parser = _Parser(columns)
    terms: list[Term] = []
    for text in [given] if isinstance(given, str) else map(str, () if given is None else given):
        if len(text) > limits.EXPRESSION_LENGTH and not parser.lists_columns(text):
            raise SmpsimError(f"effects= is past the limit of {limits.EXPRESSION_LENGTH:,} characters.")
        terms += parser.listed(text)
    # As in R, an interaction lists its factors in the order in which they first appear.
    order = list(dict.fromkeys(factor for term in terms for factor in term))
    return sorted(dict.fromkeys(tuple(sorted(set(term), key=order.index)) for term in terms), key=len)


class _Parser:
    def __init__(self, columns: Collection[str]) -> None:
        self.columns = dict.fromkeys(columns)
        self._folded = {plain_name(name).casefold() for name in columns}

    def is_column(self, text: str) -> bool:
        return text in self.columns or plain_name(text).strip().casefold() in self._folded

    def lists_columns(self, text: str) -> bool:
        return all(self.is_column(name) for name in text.split(",") if name.strip())

    def listed(self, text: str) -> list[Term]:
        if self.is_column(text):
            return [(self._column(text),)]
        pieces = text.split(",") if self.lists_columns(text) else split(text, ",")
        return [term for piece in pieces if piece.strip() for term in self._terms(piece.strip(), 0)]

    def _terms(self, text: str, depth: int) -> list[Term]:
        if self.is_column(text):
            return [(self._column(text),)]
        if depth > limits.EXPRESSION_DEPTH:
            raise SmpsimError(f"effects= is nested past the limit of {limits.EXPRESSION_DEPTH} levels.")
        for operator in "+*:":
            if len(pieces := split(text, operator)) > 1:
                if not all(pieces):
                    raise SmpsimError(
                        f"the effects {text!r} lack a term beside {operator}. For a power or other "
                        "arithmetic, write a call such as I(age ** 2)."
                    )
                return _combined(operator, [self._terms(piece, depth + 1) for piece in pieces])
        if power := _POWER.fullmatch(text):
            own = self._terms(power[1].strip(), depth + 1)
            sizes = range(1, int(power[2]) + 1)
            return _limited([sum(some, ()) for size in sizes for some in combinations(own, size)])
        if text.startswith("(") and text.endswith(")"):
            if re.search(r"[<>=]| in ", text) and len(split(text[1:-1], "+*:")) == 1:
                return [(self._expression(text, text),)]
            return self._terms(text[1:-1].strip(), depth + 1)
        return [(self._factor(text),)]

    def _column(self, text: str, *, is_category: bool = False) -> Factor:
        name = text[1:-1] if re.fullmatch("`[^`]+`", text) and not self.is_column(text) else text
        return Factor(covariate_name(self.columns, name), is_category=is_category)

    def _expression(self, label: str, text: str, df: int = 0, knots: tuple[float, ...] = ()) -> Factor:
        expression = Expression(text)
        expression.check_names(self.columns)
        if not expression.names:
            raise SmpsimError(f"the term {label} uses no column, so it is constant. Leave it out.")
        return Factor(label, text, df=df, knots=knots)

    def _factor(self, text: str) -> Factor:
        call = _CALL.fullmatch(text)
        if call is None:
            words = re.findall(r"\w+", text)
            if "`" not in text and re.search(r"[-/^<>=(]", text) and any(map(self.is_column, words)):
                raise SmpsimError(
                    f"{text!r} is neither a column nor a term. Arithmetic goes in a call, as in "
                    "I(age / 10), I(age ** 2) or I(age > 60). A minus sign does not remove a term: list "
                    "the terms that you want, as in a + a:b."
                )
            return self._column(text)
        function, inside = call[1], call[2].strip()
        if function in _OPTIONS:
            raise SmpsimError(f"{text} is no effect. Give {argument(function, inside)} in its place.")
        if function in _OTHER_CURVES:
            raise SmpsimError(f"there is no term {function}(). For a curve, use a spline such as ns(age, 3).")
        if function in ("factor", "as.factor"):
            return self._column(inside, is_category=True)
        if function == "ns":
            return self._spline(text, split(inside, ","))
        return self._expression(text, inside if function == "I" else text)

    def _spline(self, text: str, arguments: list[str]) -> Factor:
        inside, *rest = arguments
        if self.is_column(inside):
            inside = f"`{self._column(inside).label}`"
        df = re.fullmatch(r"(?:df\s*=\s*)?(\d{1,3})", ",".join(rest))
        if df and 1 <= int(df[1]) <= _MOST_DF:
            return self._expression(text, inside, df=int(df[1]))
        number = r"\s*-?(?:\d+\.?\d*|\.\d+)\s*"
        knots = re.fullmatch(rf"knots\s*=\s*(?:c\(|[\[(])?({number}(?:,{number})*)[])]?", ",".join(rest))
        if knots and len(places := sorted(map(float, knots[1].split(",")))) < _MOST_DF:
            return self._expression(text, inside, knots=tuple(places))
        raise SmpsimError(
            f"{text} needs its degrees of freedom, from 1 to {_MOST_DF}, or its inner knots. Write "
            "ns(age, 3) or ns(age, knots=[50, 65])."
        )


def _limited(terms: list[Term]) -> list[Term]:
    if len(terms) > limits.EFFECTS:
        raise SmpsimError(f"effects= has more terms than the limit of {limits.EFFECTS}. Fit fewer.")
    return terms


def _combined(operator: str, operands: list[list[Term]]) -> list[Term]:
    """The terms of a + b, a * b or a:b, from those of each operand."""
    terms = operands[0]
    for others in operands[1:]:
        crossed = [] if operator == "+" else [term + other for other in others for term in terms]
        terms = _limited(crossed if operator == ":" else [*terms, *others, *crossed])
    return terms
