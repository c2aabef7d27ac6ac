"""Expressions made ready to evaluate: known values folded in, text replaced by codes, and results checked."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsim import checks
from smpsim.distributions.base import Distribution
from smpsim.distributions.discrete import Fixed
from smpsim.distributions.values import ValueDistribution
from smpsim.distributions.varying import Setting, Varying
from smpsim.errors import SmpsimError, located
from smpsim.expressions import on_arrays, on_scalars
from smpsim.expressions.folding import folded
from smpsim.expressions.texts import TextCodes
from smpsim.expressions.tree import Constant, Name, Node, Operation, leaves
from smpsim.model.model import changed
from smpsim.model.variables import Formula, parsed
from smpsim.numerics.arrays import Floats, Ints

_OVERSHOOT = 1e-6  # of a period


class Individuals(Mapping[str, Any]):
    """The values of some individuals, gathered from a cohort's columns when an expression asks for them."""

    def __init__(self, columns: Mapping[str, Floats], ids: NDArray[Any], who: Ints, **known: Floats) -> None:
        self.columns, self.ids, self.who, self.gathered = columns, ids, who, known

    def __getitem__(self, name: str) -> Floats:
        if name not in self.gathered:
            self.gathered[name] = self.columns[name].take(self.who, mode="wrap")  # "wrap" spares a check
        return self.gathered[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.columns, **self.gathered})

    def __len__(self) -> int:
        return len({**self.columns, **self.gathered})

    def subset(self, rows: Ints | slice, **known: Floats) -> "Individuals":
        gathered = {name: values[rows] for name, values in self.gathered.items() if name not in self.columns}
        return Individuals(self.columns, self.ids, self.who[rows], **gathered | known)

    def row(self, row: int) -> dict[str, float]:
        return {name: float(self[name][row]) for name in list(self)}

    def name(self, row: int) -> str:
        return f"individual {self.ids[self.who[row]]}"


@dataclass(frozen=True)
class BoundFormula:
    """An expression whose names are all numbers at run time.

    Its value must be finite and at least `least`.
    """

    tree: Node
    place: str = ""  # the transition and the key, for errors
    text: str = ""
    least: float = -math.inf
    scope: "Scope | None" = field(default=None, compare=False, repr=False)

    @property
    def constant(self) -> float | None:
        return float(self.tree.value) if isinstance(self.tree, Constant) else None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(leaf.name for leaf in leaves(self.tree) if isinstance(leaf, Name)))

    def of(self, individuals: Individuals) -> Floats:
        """The checked value for each of some individuals."""
        values = np.broadcast_to(on_arrays.evaluate(self.tree, individuals), len(individuals.who))
        if len(values) and not (self.allows(values.min()) and self.allows(values.max())):
            row = int(np.argmin(np.isfinite(values) & (values >= self.least)))
            raise self.refusal(values[row], individuals.name(row), individuals.row(row))
        return values

    @cached_property
    def unchecked(self) -> on_scalars.Function:
        """The value for one individual, as a function of its values."""
        return on_scalars.as_function(self.tree)

    def of_one(self, values: Mapping[str, float], who: object) -> float:
        """The checked value for one individual."""
        value = self.unchecked(values)
        if not (value >= self.least and -math.inf < value < math.inf):
            raise self.refusal(value, who, values)
        return value

    def allows(self, value: float) -> bool:
        return value >= self.least and math.isfinite(value)

    def described(self, values: Mapping[str, float]) -> list[str]:
        """Each name that the expression reads, with its value."""
        if self.scope is None or not self.text:
            return []
        return [self.scope.described(name, values) for name in parsed(self.text).names]

    def refusal(self, value: float, who: object, values: Mapping[str, float]) -> SmpsimError:
        circumstances = _circumstances(who, self.described(values))
        if math.isnan(value):
            return SmpsimError(
                f'{self.place} = "{self.text}" is undefined{circumstances}. Look for a division by zero, a '
                "missing value, or the logarithm or root of a negative number."
            )
        rule = "finite" if value >= self.least else f"{self.least:g} or more"
        return SmpsimError(f'{self.place} = "{self.text}" is {value:g}{circumstances}. It must be {rule}.')


def _circumstances(who: object, values: list[str]) -> str:
    words = f" for {who}" if who else ""
    return f"{words}, where {', '.join(dict.fromkeys(values))}" if values else words


def _filled(setting: Setting, value_of: Callable[[BoundFormula], object]) -> Setting:
    if isinstance(setting, tuple):
        return [_filled(item, value_of) for item in setting]
    return value_of(setting) if isinstance(setting, BoundFormula) else setting


@dataclass(frozen=True)
class BoundVarying:
    """A distribution whose parameters depend on values that are known only at run time."""

    family: Callable[..., Any]
    settings: Mapping[str, Setting]
    place: str

    @cached_property
    def formulas(self) -> list[BoundFormula]:
        found: list[BoundFormula] = []
        _filled(tuple(self.settings.values()), found.append)
        return found

    def _member(self, value_of: Callable[[BoundFormula], object]) -> Any:
        return checks.construct(
            self.family, {key: _filled(item, value_of) for key, item in self.settings.items()}
        )

    def of_one(self, values: Mapping[str, float], who: object) -> Any:
        """The distribution for one individual."""
        numbers = {id(formula): formula.of_one(values, who) for formula in self.formulas}
        try:
            return self._member(lambda formula: numbers[id(formula)])
        except SmpsimError as error:
            described = [words for formula in self.formulas for words in formula.described(values)]
            raise SmpsimError(f"{self.place}{_circumstances(who, described)}: {error}") from None

    def of(self, individuals: Individuals) -> Iterator[tuple[Ints | slice, Any]]:
        """Groups of rows that together are all the individuals, each with its distribution."""
        columns = {id(formula): formula.of(individuals) for formula in self.formulas}

        def for_row(row: int) -> Any:
            return self.of_one(individuals.row(row), individuals.name(row))

        if not len(individuals.who):
            return
        if getattr(self.family, "_elementwise", False):
            # Every limit is on one parameter or on a difference of two, so the extremes show any fault.
            tested = [*columns.values(), *(a - b for a, b in combinations(columns.values(), 2))]
            members = [
                for_row(row) for row in {int(pick(x)) for x in tested for pick in (np.argmin, np.argmax)}
            ]
            arrays = {key: columns[id(item)] for key, item in self.settings.items() if id(item) in columns}
            yield slice(None), changed(members[0], **arrays)
            return
        group = np.unique(np.column_stack(list(columns.values())), axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(group, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            yield rows, for_row(int(rows[0]))


class Scope:
    """What each name in an expression stands for: a constant, or a value that is known at run time."""

    def __init__(self, codes: TextCodes) -> None:
        self.codes = codes
        self.meanings: dict[str, Node] = {}  # a name that is not here stands for itself
        self.text_names: set[str] = set()

    def inner(self) -> "Scope":
        """A scope that starts with these names, and may hide them with its own."""
        scope = Scope(self.codes)
        scope.meanings, scope.text_names = dict(self.meanings), set(self.text_names)
        return scope

    def declare(self, name: str, meaning: Node, *, is_text: bool) -> None:
        self.meanings[name] = meaning
        self.text_names = self.text_names | {name} if is_text else self.text_names - {name}

    def is_text(self, formula: Formula, place: str) -> bool:
        with located(place):
            return isinstance(formula, str) and parsed(formula).is_text(self.text_names)

    def bind(
        self, formula: Formula, place: str, *, least: float = -math.inf, is_text: bool = False
    ) -> BoundFormula:
        if self.is_text(formula, place) != is_text:
            given, wanted = ("a number", "text") if is_text else ("text", "a number")
            raise SmpsimError(f'{place} = "{formula}" is {given}, where {wanted} is needed. Correct it.')
        if not isinstance(formula, str):
            return BoundFormula(Constant(formula), place, "", least, self)
        tree = folded(self.codes.encode_tree(parsed(formula).tree), self.meanings)
        bound = BoundFormula(tree, place, formula, least, self)
        if bound.constant is not None and not bound.allows(bound.constant):
            raise bound.refusal(bound.constant, None, {})
        return bound

    def bind_distribution(self, distribution: Distribution | ValueDistribution, place: str) -> Any:
        """The distribution itself if its parameters are constant, and otherwise a `BoundVarying`."""
        if not isinstance(distribution, Varying):
            return distribution

        def bound(key: str, setting: Setting) -> Setting:
            if isinstance(setting, tuple):
                return tuple(bound(key, item) for item in setting)
            if not isinstance(setting, str):
                return setting
            formula = self.bind(setting, f"{place} {key}")
            return _time_left(formula) if distribution.family is Fixed else formula

        settings = {
            key: bound(key, setting) if key in distribution.expressions else setting
            for key, setting in distribution.settings
        }
        varying = BoundVarying(distribution.family, settings, place)
        is_constant = all(formula.constant is not None for formula in varying.formulas)
        return varying.of_one({}, None) if is_constant else varying

    def shown(self, name: str, values: Floats) -> NDArray[Any]:
        """A name's values as users see them, with text in place of its codes."""
        return self.codes.decode(values) if name in self.text_names else values

    def column(self, name: str, columns: Mapping[str, Floats], size: int) -> NDArray[Any]:
        """A name's value for each of so many individuals, as users see it."""
        return np.broadcast_to(
            self.shown(name, np.asarray(on_arrays.evaluate(self.meanings[name], columns))), size
        )

    def described(self, name: str, values: Mapping[str, float]) -> str:
        meaning = self.meanings.get(name, Name(name))
        value = float(on_arrays.evaluate(meaning, values))
        if name in self.text_names and not math.isnan(value):
            return f"{name} = {self.codes.texts[int(value)]!r}"
        return f"{name} = {value:g}"


def _time_left(formula: BoundFormula) -> BoundFormula:
    """A fixed sojourn such as `period - age`, taken as 0 where it is below 0 only by rounding.

    An event in the same instant as the end of the period can carry the age that far past it.
    """
    tree = formula.tree
    if not isinstance(tree, Operation) or tree.operator != "-":
        return formula
    least = Operation("*", (Constant(-_OVERSHOOT), Operation("abs", tree.operands[:1])))
    is_rounding = Operation(">=", (tree, least))
    return replace(
        formula, tree=Operation("if", (is_rounding, Operation("max", (tree, Constant(0.0))), tree))
    )
