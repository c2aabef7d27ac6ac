"""Individuals' covariates, and what they do to a model."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim import checks
from smpsim.distributions.derived import under_effect
from smpsim.errors import SmpsimError, listing, unknown, warn
from smpsim.expressions.texts import holds_text
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, Transition, changed, strata_of, terms_of
from smpsim.model.states import plain_name, state_name
from smpsim.model.variables import parsed
from smpsim.numerics.arrays import Floats, Ints

Covariates = dict[str, NDArray[Any]]


def _column_of(term: str, model: Model, columns: Mapping[str, Any]) -> tuple[str, str | None]:
    """The column that a term reads, and its category if it is one."""
    for name in (*model.categories, *([] if term in columns else columns)):
        if term.startswith(f"{name}[") and term.endswith("]"):
            return name, term[len(name) + 1 : -1]
    return term, None


def is_on_variable(term: str, model: Model) -> bool:
    """Whether an effect acts on one of the model's variables or parameters, and not on a covariate."""
    return any(name in model.variables or name in model.parameters for name in effect_names(term, model))


def effect_names(term: str, model: Model) -> tuple[str, ...]:
    """The covariates or variables that a term is made from."""
    if term in model.terms:
        return parsed(model.terms[term]).names
    return (term.partition("[")[0] if term.endswith("]") else term,)


def effect_tree(term: str, model: Model, text_names: Container[str]) -> Node:
    """What an effect on a variable multiplies, as an expression."""
    if term in model.terms:
        if parsed(model.terms[term]).is_text(text_names):
            raise SmpsimError(f"the term {term} is text. An effect needs a number.")
        return parsed(model.terms[term]).tree
    name, bracket, category = term.partition("[")
    if not bracket or not category.endswith("]"):
        if term in text_names:
            raise SmpsimError(f'{term} is text. An effect needs a number, or a category, as in "{term}[B]".')
        return Name(term)
    if name in text_names:
        return Operation("==", (Name(name), Constant(category[:-1])))
    try:
        return Operation("==", (Name(name), Constant(float(category[:-1]))))
    except ValueError:
        raise SmpsimError(
            f"{name} is a number, so it is never the category {category[:-1]!r}. Make it text."
        ) from None


def category_names(values: NDArray[Any]) -> tuple[Ints, list[str]]:
    """Each value's place among the names, or -1 if it is missing. 1, 1.0 and "1" are one name."""
    codes, distinct = pd.factorize(values)
    spelt = [
        plain_name(state_name(value) if checks.is_number(value) else str(value).strip()) for value in distinct
    ]
    places, names = pd.factorize(np.array([value or None for value in spelt], dtype=object))
    return np.append(places, -1)[codes], names.tolist()


def _check_categories(model: Model, name: str, named: list[str], codes: Ints, names: list[str]) -> None:
    if (codes < 0).any():
        raise SmpsimError(
            f"covariate {name!r} is missing for individual {codes.argmin() + 1}. Give it a value."
        )
    others = [value for value in names if value not in model.categories.get(name, named)]
    if others and name in model.categories:
        who = int((codes == names.index(others[0])).argmax()) + 1
        error = unknown(f"category of {name},", others[0], model.categories[name])
        raise SmpsimError(f"individual {who} has a value that the model has not seen: {error}")
    if len(others) > 1:
        warn(
            f"{name} is {listing(map(repr, others))} for some, and none of these has an effect. If that is "
            "meant, list them under the model's categories."
        )


def are_numbers(categories: Iterable[str]) -> bool:
    """Whether the categories are numbers in their usual spelling. Expressions then read them as numbers."""
    try:
        return all(np.isfinite(float(name)) and state_name(float(name)) == name for name in categories)
    except ValueError:
        return False


def category_values(codes: Ints, names: Sequence[str], *, as_numbers: bool) -> NDArray[Any]:
    """A category's values as an expression reads them. The code -1 is a missing value."""
    texts = np.array([*names, None], dtype=object)
    return np.asarray(pd.to_numeric(texts, errors="coerce") if as_numbers else texts)[codes]


def _numbers(name: str, given: NDArray[Any], *, checking: bool) -> Floats:
    values = np.asarray(
        given if given.dtype.kind in "biuf" else pd.to_numeric(given, errors="coerce"), dtype=float
    )
    if checking and not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        if pd.isna(given[row]):
            raise SmpsimError(f"covariate {name!r} is missing for individual {row + 1}. Give it a value.")
        raise SmpsimError(
            f"covariate {name!r} is {given.tolist()[row]!r} for individual {row + 1}. An effect needs "
            f'numbers, or a category, as in "{name}[B]".'
        )
    return values


def _defined_values(term: str, model: Model, columns: Mapping[str, Any], *, checking: bool) -> Floats:
    """The value of one of the model's `terms`, from the raw columns."""
    expression, read = parsed(model.terms[term]), {}
    for name in expression.names:
        if name in model.categories:
            codes, names = category_names(columns[name])
            if checking:
                _check_categories(model, name, [], codes, names)
            read[name] = category_values(codes, names, as_numbers=are_numbers(model.categories[name]))
        elif expression.texts and holds_text(columns[name]):
            read[name] = columns[name]
        else:
            read[name] = _numbers(name, columns[name], checking=checking)
    if expression.is_text([name for name in read if holds_text(read[name])]):
        raise SmpsimError(f"the term {term} is text. An effect needs a number.")
    values = np.asarray(expression.evaluate(read), dtype=float)
    if checking and not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        where = ", ".join(f"{name} = {columns[name][row]}" for name in read)
        raise SmpsimError(f"{term} is undefined for individual {row + 1}, where {where}. Correct that value.")
    return values


def term_values(model: Model, columns: Mapping[str, Any], *, checking: bool = False) -> dict[str, Floats]:
    """What each effect multiplies: a covariate, a defined term, or 1 for those in a category and else 0.

    The terms of variables and parameters are left out, since they are worked out at run time.
    """
    values: dict[str, Floats] = {}
    categories: dict[str, dict[str, str]] = {}
    for term in terms_of(model):
        if is_on_variable(term, model):
            continue
        name, category = _column_of(term, model, columns)
        needed = effect_names(term, model) if term in model.terms else [name]
        if absent := [column for column in needed if column not in columns]:
            raise SmpsimError(f"the model's effects name an {unknown('covariate', absent[0], columns)}")
        if term in model.terms:
            values[term] = _defined_values(term, model, columns, checking=checking)
        elif category is None:
            values[term] = _numbers(name, columns[name], checking=checking)
        else:
            categories.setdefault(name, {})[category] = term
    for name, terms in categories.items():
        codes, names = category_names(columns[name])
        if checking:
            _check_categories(model, name, list(terms), codes, names)
        values |= {
            term: (np.array(names) == category).astype(float)[codes] for category, term in terms.items()
        }
    if checking and (strata := strata_of(model)) and all(stratum in values for stratum in strata):
        _check_strata(np.array([values[stratum] for stratum in strata]), strata)
    return values


def _check_strata(inside: Floats, strata: Sequence[str]) -> None:
    """Refuse an individual who is in none of the strata, whose indicators are the rows of `inside`."""
    if not np.isin(inside, (0, 1)).all():
        raise SmpsimError('a stratum must be 0 or 1 for everyone. Use a category, such as "site[B]".')
    if not (placed := inside.any(axis=0)).all():
        raise SmpsimError(
            f"individual {placed.argmin() + 1} is in none of the model's strata, which are {listing(strata)}."
        )


def log_ratios(transition: Transition, terms: Mapping[str, Any]) -> Any:
    """β'(x - centre), for one individual or for many."""
    centre = transition.centre
    parts = (
        effect * (terms[term] - centre[term] if term in centre else terms[term])
        for term, effect in transition.effects.items()
    )
    total = sum(parts, next(parts))
    if max(np.max(total), -np.min(total)) > 600:
        raise SmpsimError(
            f"{transition.source} -> {transition.dest}: the hazard ratio overflows. Centre or scale the "
            "covariates."
        )
    return total


class Profiles(NamedTuple):
    """Different values of a model's terms, a row for each, and the share of individuals with each."""

    rows: Floats
    shares: Floats


def term_table(model: Model, covariates: Covariates) -> Floats:
    """A row for each individual, and a column for each of the model's terms."""
    values, size = term_values(model, covariates), max(map(len, covariates.values()), default=1)
    return np.array([values[term] for term in terms_of(model)]).reshape(-1, size).T


def distinct_rows(model: Model, covariates: Covariates) -> Profiles:
    rows, counts = np.unique(term_table(model, covariates), axis=0, return_counts=True)
    return Profiles(rows, counts / counts.sum())


def profiles(model: Model, source: Covariates | Profiles) -> list[tuple[float, Model]]:
    """For each different value of the covariates, its share and its own model without effects."""
    if not (terms := terms_of(model)):
        return [(1.0, model)]
    rows, shares = source if isinstance(source, Profiles) else distinct_rows(model, source)

    def without_effects(transition: Transition, values: Mapping[str, float]) -> Transition:
        sojourn = transition.sojourn
        if transition.effects:
            ratio = float(log_ratios(transition, values))
            sojourn = under_effect(sojourn, ratio, accelerated=transition.accelerated)
        nothing: Mapping[str, float] = FrozenMap({})
        return changed(
            transition, sojourn=sojourn, effects=nothing, centre=nothing, accelerated=False, stratum=None
        )

    def given(row: Floats) -> Model:
        values = dict(zip(terms, row, strict=True))
        own = [t for t in model.transitions if t.stratum is None or values[t.stratum]]
        return changed(
            model,
            transitions=tuple(without_effects(transition, values) for transition in own),
            states=model.states,
            covariance=None,
            terms=FrozenMap({}),
        )

    return [(float(share), given(row)) for row, share in zip(rows, shares, strict=True)]
