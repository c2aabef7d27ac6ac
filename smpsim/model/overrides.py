"""Give parameters, variables or covariates other values, as `set` does."""

import json
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError, listing, unknown, warn
from smpsim.model.binding import choice_texts, expression_texts, quoted_texts
from smpsim.model.covariates import effect_names
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, changed, terms_of
from smpsim.model.variables import Formula, Value, names_read_by, parsed

Literal: TypeAlias = float | str | bool


def text_names(values: Mapping[str, Value]) -> set[str]:
    """The parameters and variables whose values are text."""
    found: set[str] = set()
    for name, value in values.items():
        with suppress(SmpsimError):  # a wrong type is reported when the model is bound
            if choice_texts(value) or (isinstance(value, str) and parsed(value).is_text(found)):
                found.add(name)
    return found


def as_number(value: object) -> float | None:
    """The number that a literal stands for, if it is one."""
    if isinstance(value, bool | np.bool_) or checks.is_number(value):
        return float(value)  # type: ignore[arg-type]
    text = str(value).strip().lower()
    try:
        return float(text == "true") if text in ("true", "false") else float(text)
    except ValueError:
        return None


def _unquoted(value: object) -> str:
    text = str(value)
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def as_declared(name: str, value: object, *, is_text: bool, mentioned: Collection[str]) -> Formula:
    """A literal as the value of a parameter or a variable. `mentioned` holds the model's texts."""
    if is_text:
        text = _unquoted(value)
        if text not in mentioned:
            warn(
                f"{name} is set to {text!r}, which the model never mentions, so it equals none of "
                f"{listing(map(repr, dict.fromkeys(mentioned)))}. Check its spelling."
            )
        return json.dumps(text, ensure_ascii=False)
    number = as_number(value)
    if number is None or not math.isfinite(number):
        raise SmpsimError(
            f"{name} is a number, so it cannot be set to {value!r}. Give a number, not an expression."
        )
    return number


def replaced(values: Mapping[str, Value], new: Mapping[str, Formula]) -> Mapping[str, Value]:
    return FrozenMap({name: new.get(name, value) for name, value in values.items()})


def names_read_by_model(model: Model) -> set[str]:
    """The names that a model's expressions and effects read."""
    in_effects = {name for term in terms_of(model) for name in effect_names(term, model)}
    return in_effects | names_read_by(*expression_texts(model))


def warn_unread(parameter: str) -> None:
    warn(
        f"no expression reads the parameter {parameter}, so setting it changes nothing in the model. "
        "Write its name in place of the number that it stands for."
    )


def with_values(model: Model, settings: object) -> tuple[Model, dict[str, Literal]]:
    """The model with some parameters or variables set, and the remaining settings, which are covariates."""
    given = checks.mapping("set", settings, '{"arm": "new"}')
    if not given:
        return model, {}
    declared = {**model.parameters, **model.variables}
    covariates = [name.partition("[")[0] for name in model.covariates]
    texts, new, others = text_names(declared), {}, dict[str, Literal]()
    for name, value in given.items():
        if name in declared:
            new[name] = as_declared(name, value, is_text=name in texts, mentioned=quoted_texts(model))
            if name in model.parameters and name not in names_read_by_model(model):
                warn_unread(name)
        elif name in covariates:
            number = as_number(value)
            others[name] = _unquoted(value) if name in model.categories or number is None else number
        else:
            raise unknown("parameter, variable or covariate", name, [*declared, *covariates])
    if new:
        parameters, variables = replaced(model.parameters, new), replaced(model.variables, new)
        model = changed(model, parameters=parameters, variables=variables, states=model.states)
    return model, others
