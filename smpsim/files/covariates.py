"""Individuals' covariates, from a file or a table, checked against a model."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.errors import SmpsimError, listing, unknown, warn
from smpsim.expressions.texts import distinct_texts, holds_text
from smpsim.files.tables.covariate_table import read_covariates
from smpsim.model.binding import quoted_texts
from smpsim.model.covariates import Covariates, is_on_variable, term_values
from smpsim.model.model import Model, effect_columns
from smpsim.model.overrides import Literal, with_values
from smpsim.model.transition import expressions_of, label
from smpsim.model.variables import parsed
from smpsim.paths.sojourns import COLUMNS

CovariateSource: TypeAlias = Mapping[str, Any] | pd.DataFrame | str | os.PathLike[str]


def covariate_columns(model: Model, source: CovariateSource, given: Mapping[str, object]) -> Covariates:
    """The columns of a file, a table or a mapping. Those that are `given` elsewhere need not be there."""
    if not isinstance(source, Mapping | pd.DataFrame):
        needed = [name for name in effect_columns(model) if not is_on_variable(name, model)]
        needed = [name for name in needed if name.partition("[")[0] not in given]
        source = read_covariates(source, needed, categories=model.categories)
    return {str(name): np.array(values, ndmin=1) for name, values in source.items()}


def with_settings(
    model: Model, source: CovariateSource | None, settings: Mapping[str, Literal] | None, n: int | None = None
) -> tuple[Model, Covariates]:
    """The model and the checked covariates, after `set` has overridden both."""
    if not settings:
        return model, as_covariates(model, source, n)
    model, constant = with_values(model, settings)
    columns = {} if source is None else covariate_columns(model, source, constant)
    n = n or max(map(len, columns.values()), default=None)
    kept = {name: values for name, values in columns.items() if name not in settings} | constant
    if columns and not kept:  # the rows still count
        kept = {"id": np.arange(1, (n or 1) + 1)}
    return model, as_covariates(model, kept or None, n)


def as_covariates(model: Model, source: CovariateSource | None, n: int | None = None) -> Covariates:
    """Columns of equal length, from a file, a DataFrame or a mapping to values or to one value for all.

    A column `id` names the individuals.
    """
    if source is None:
        if model._read_covariates and not set(model._read_covariates) <= {
            *effect_columns(model),
            *model.categories,
        }:
            _check_read_names(model, {})
        if model.covariates:
            raise SmpsimError(f"the model has effects on {listing(model.covariates)}. Give covariates=.")
        return {}
    columns = covariate_columns(model, source, {})
    length = n or max(map(len, columns.values()), default=1)
    for name, values in columns.items():
        if name in COLUMNS[1:]:
            raise SmpsimError(
                f"a covariate cannot be called {name!r}, which is a column of paths. Rename it."
            )
        if values.ndim != 1 or len(values) not in (1, length):
            raise SmpsimError(
                f"covariate {name!r} needs a value for each individual, {length:,} in all, "
                f"but has {len(values):,}."
            )
        columns[name] = np.broadcast_to(values.astype(object) if values.dtype.kind == "U" else values, length)
    if "id" in columns and (pd.isna(columns["id"]).any() or not pd.Index(columns["id"]).is_unique):
        raise SmpsimError(
            "the covariates' id column has blank or repeated values. Give each individual one row."
        )
    _check_read_names(model, columns)
    term_values(model, columns, checking=True)
    return columns


def place_of_name(model: Model, name: str) -> str:
    """The first transition and key whose expression reads a name."""
    places = (
        f"transition {label(t)}: {key}"
        for t in model.transitions
        for key, text in expressions_of(t)
        if name in parsed(text).names
    )
    return next(places, "a variable or a reward")


def _check_read_names(model: Model, columns: Covariates) -> None:
    """Check the columns that expressions read, and refuse one that looks meant for them but would be
    ignored.
    """
    absent = [name for name in model._read_covariates if name not in columns]
    if absent:
        error = unknown("name", absent[0], [*model.parameters, *model.variables, *columns])
        raise SmpsimError(
            f"{place_of_name(model, absent[0])} uses an {error} Declare it under parameters or variables, or "
            "give it as a column of covariates=."
        )
    by_spelling = {name.casefold(): name for name in model.variables}
    for name, values in columns.items():
        if name in model.parameters:
            raise SmpsimError(
                f"the covariate {name} has the name of a parameter, which is the same for everyone. Make it "
                "a variable, or rename the column."
            )
        variable = by_spelling.get(name.strip().casefold(), name)
        if variable != name and variable not in columns and name not in model.variables:
            raise SmpsimError(
                f"the column {name!r} would not set the variable {variable}. Rename it to {variable}."
            )
        if name in model.variables or name in model._read_covariates:
            _check_values(model, name, values)
    _warn_of_near_misses(model, columns)


def _warn_of_near_misses(model: Model, columns: Covariates) -> None:
    """A column that nothing uses may be a misspelling of a variable, which then keeps its own first value."""
    unset = [name for name in model.variables if name not in columns]
    used = {*model.variables, *model._read_covariates, *effect_columns(model), "id"} if unset else columns
    for name in columns:
        near = [] if name in used else get_close_matches(name.casefold(), unset, 1, 0.75)
        if near:
            warn(f"the column {name!r} is not used. If it is meant to set the variable {near[0]}, rename it.")


def _check_values(model: Model, name: str, values: NDArray[Any]) -> None:
    missing = pd.isna(values)
    if missing.any():
        raise SmpsimError(
            f"covariate {name!r} is missing for individual {missing.argmax() + 1}. Give it a value."
        )
    if not holds_text(values):
        return
    texts, mentioned = distinct_texts(values), quoted_texts(model)
    if name in model.categories:
        strangers = [text for text in texts if text not in model.categories[name]]
        if strangers:
            raise unknown(f"category of {name},", strangers[0], model.categories[name])
    # One value that no expression mentions is the reference. More than one may be a slip.
    others = [text for text in texts if text not in mentioned]
    alike = [text for text in others if text.strip().casefold() in map(str.casefold, mentioned)]
    if name not in model.categories and (len(others) > 1 or alike):
        warn(
            f"{name} is {listing(map(repr, others))} for some, which the model never mentions. If that is "
            "meant, list the values under the model's categories."
        )
