"""Parameters, variables and rewards, as a model declares them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from smpsim import checks
from smpsim.distributions.base import Distribution
from smpsim.distributions.tables import from_table
from smpsim.distributions.values import ValueDistribution, as_value_distribution
from smpsim.distributions.varying import Varying
from smpsim.errors import SmpsimError, listing, located
from smpsim.expressions import Expression
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.states import state_name

RESERVED = ("time", "sojourn", "clock", "reset", "forward", "run", "wait")
_COLUMNS_OF_PATHS = ("id", "from", "to", "start", "stop")

Formula: TypeAlias = float | str  # a number, or the text of an expression
parsed = lru_cache(maxsize=4096)(Expression)


@dataclass(frozen=True)
class SharedDraw:
    """A variable's first value, drawn once for all the individuals with one value of `column`."""

    distribution: Distribution | ValueDistribution
    column: str


Value: TypeAlias = Formula | Distribution | ValueDistribution | SharedDraw


def as_formula(key: str, given: object) -> Formula:
    """A number, or an expression whose syntax has been checked."""
    if isinstance(given, str):
        with located(key):
            parsed(given)
        return given
    if isinstance(given, bool | np.bool_):
        return float(given)
    if not checks.is_number(given):
        raise SmpsimError(f"{key} must be a number, or an expression in quotes, not {given!r}.")
    return checks.finite(key, given)


def _as_value(given: Any, *, may_share: bool) -> Value:
    if isinstance(given, SharedDraw):
        return given
    if isinstance(given, str | bool | np.bool_ | list | tuple) or checks.is_number(given):
        return as_formula("its value", given)
    if not isinstance(given, Mapping):
        return as_value_distribution(given)
    table = dict(given)
    column = table.pop("shared_by", None) if may_share else None
    distribution = as_value_distribution(from_table(table, for_values=True))
    if column is None:
        return distribution
    if not isinstance(column, str):
        raise SmpsimError(f"shared_by must be the name of a column, not {column!r}.")
    return SharedDraw(distribution, column)


def declared(kind: str, given: object) -> Mapping[str, Value]:
    """The checked table of parameters or of variables. `kind` is "parameter" or "variable"."""
    values = {}
    for name, value in checks.mapping(f"{kind}s", given, "{age = 60}").items():
        taken = RESERVED + (_COLUMNS_OF_PATHS if kind == "variable" else ())
        if not isinstance(name, str) or not name.strip() or name in taken:
            raise SmpsimError(f"a {kind} cannot be called {name!r}. These names are taken: {listing(taken)}.")
        with located(f"{kind} {name}"):
            values[name] = _as_value(value, may_share=kind == "variable")
    return FrozenMap(values)


def expressions_in(value: Value | None) -> Iterator[str]:
    """The text of each expression that a value holds."""
    if isinstance(value, SharedDraw):
        value = value.distribution
    if isinstance(value, str):
        yield value
    elif isinstance(value, Varying):
        yield from (text for _, text in value.texts())


def names_read_by(*values: Value | None) -> set[str]:
    """The names in the expressions that these values hold."""
    return {name for value in values for text in expressions_in(value) for name in parsed(text).names}


def is_drawn(value: Value) -> bool:
    return not isinstance(value, float | str)


@dataclass(frozen=True)
class RewardRule:
    """What each state pays for a unit of time, what each transition "from:to" pays, and the discount rate."""

    states: Mapping[str, Formula]
    transitions: Mapping[str, Formula]
    discount: Formula = 0.0


def _as_reward(table: Any) -> RewardRule:
    if isinstance(table, RewardRule):
        return table
    checks.keys(table, [], ["states", "transitions", "discount"])
    rates = checks.mapping("states", table.get("states"), "{ill = 8000}")
    amounts = checks.mapping("transitions", table.get("transitions"), '{"well:ill" = 2000}')
    if not rates and not amounts:
        raise SmpsimError("it pays nothing. Give it states, transitions or both.")
    named = {
        ":".join(map(state_name, key)) if isinstance(key, tuple) else str(key): paid
        for key, paid in amounts.items()
    }
    discount = table.get("discount", 0.0)
    return RewardRule(
        FrozenMap({state_name(key): as_formula(f"the rate of {key}", paid) for key, paid in rates.items()}),
        FrozenMap({key: as_formula(f"the amount of {key}", paid) for key, paid in named.items()}),
        as_formula("discount", discount) if isinstance(discount, str) else checks.discount_rate(discount),
    )


def declared_rewards(given: object) -> Mapping[str, RewardRule]:
    rules = {}
    for name, table in checks.mapping("rewards", given, "{cost = {states = {ill = 8000}}}").items():
        with located(f"reward {name}"):
            rules[str(name)] = _as_reward(table)
    return FrozenMap(rules)
