"""Individuals' covariates, and what they do to a model."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim import checks
from smpsim.distributions.derived import under_effect
from smpsim.errors import SmpsimError, listing, unknown, warn
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, Transition, changed, terms_of
from smpsim.model.states import plain_name, state_name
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
    return any(name in model.variables or name in model.parameters for name in effect_names(term))


def effect_names(term: str) -> tuple[str, ...]:
    """The covariates or variables that a term is made from."""
    return (term.partition("[")[0] if term.endswith("]") else term,)


def effect_tree(term: str, text_names: Container[str]) -> Node:
    """What an effect on a variable multiplies, as an expression."""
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
    spelt = [plain_name(state_name(one) if checks.is_number(one) else str(one).strip()) for one in distinct]
    places, names = pd.factorize(np.array([one or None for one in spelt], dtype=object))
    return np.append(places, -1)[codes], names.tolist()


def _check_categories(model: Model, name: str, named: list[str], codes: Ints, names: list[str]) -> None:
    if (codes < 0).any():
        raise SmpsimError(
            f"covariate {name!r} is missing for individual {codes.argmin() + 1}. Give it a value."
        )
    others = [one for one in names if one not in model.categories.get(name, named)]
    if others and name in model.categories:
        who = int((codes == names.index(others[0])).argmax()) + 1
        error = unknown(f"category of {name},", others[0], model.categories[name])
        raise SmpsimError(f"individual {who} has a value that the model has not seen: {error}")
    if len(others) > 1:
        warn(
            f"{name} is {listing(map(repr, others))} for some, and none of these has an effect. If that is "
            "meant, list them under the model's categories."
        )


def term_values(model: Model, columns: Mapping[str, Any], *, checking: bool = False) -> dict[str, Floats]:
    """What each effect multiplies: a covariate, or 1 for those in a category and 0 for the others.

    The terms of variables and parameters are left out, since they are worked out at run time.
    """
    values: dict[str, Floats] = {}
    categories: dict[str, dict[str, str]] = {}
    for term in terms_of(model):
        name, category = _column_of(term, model, columns)
        if is_on_variable(term, model):
            continue
        if name not in columns:
            raise SmpsimError(f"the model's effects name an {unknown('covariate', name, columns)}")
        if category is not None:
            categories.setdefault(name, {})[category] = term
            continue
        given = columns[name]
        values[term] = np.asarray(
            given if given.dtype.kind in "biuf" else pd.to_numeric(given, errors="coerce"), dtype=float
        )
        if checking and not np.isfinite(values[term]).all():
            row = int(np.isfinite(values[term]).argmin())
            raise SmpsimError(
                f"covariate {name!r} is {given[row]!r} for individual {row + 1}. An effect needs numbers, or "
                f'a category, as in "{name}[B]".'
            )
    for name, terms in categories.items():
        codes, names = category_names(columns[name])
        if checking:
            _check_categories(model, name, list(terms), codes, names)
        values |= {
            term: (np.array(names) == category).astype(float)[codes] for category, term in terms.items()
        }
    return values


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

    def without_effects(one: Transition, row: Floats) -> Transition:
        ratio = float(log_ratios(one, dict(zip(terms, row, strict=True))))
        sojourn = under_effect(one.sojourn, ratio, accelerated=one.accelerated)
        return changed(one, sojourn=sojourn, effects=FrozenMap({}), centre=FrozenMap({}), accelerated=False)

    return [
        (
            float(share),
            changed(
                model,
                transitions=tuple(
                    without_effects(one, row) if one.effects else one for one in model.transitions
                ),
                states=model.states,
                covariance=None,
            ),
        )
        for row, share in zip(rows, shares, strict=True)
    ]
