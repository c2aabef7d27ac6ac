"""Individuals' covariates, from a file or a table, checked against a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smpsim.errors import SmpsimError, listing
from smpsim.files.tables.table import read_covariates
from smpsim.model.covariates import Covariates, term_values
from smpsim.model.model import Model
from smpsim.paths.sojourns import COLUMNS


def as_covariates(model: Model, source: Any, n: int | None = None) -> Covariates:
    """Columns of equal length, from a file, a DataFrame or a mapping to values or to one value for all.

    A column `id` names the individuals.
    """
    if source is None:
        if model.covariates:
            raise SmpsimError(f"the model has effects on {listing(model.covariates)}. Give covariates=.")
        return {}
    if not isinstance(source, Mapping | pd.DataFrame):
        source = read_covariates(source, model.covariates, categories=model.categories)
    columns = {str(name): np.array(values, ndmin=1) for name, values in source.items()}
    length = n or max(map(len, columns.values()), default=1)
    for name, values in columns.items():
        if name in COLUMNS[1:]:
            raise SmpsimError(
                f"a covariate cannot be called {name!r}, which is a column of paths. Rename it."
            )
        if values.ndim != 1 or len(values) not in (1, length):
            raise SmpsimError(
                f"covariate {name!r} has {len(values)} values for {length} individuals. Give one each."
            )
        columns[name] = np.broadcast_to(values.astype(object) if values.dtype.kind == "U" else values, length)
    if "id" in columns and (pd.isna(columns["id"]).any() or not pd.Index(columns["id"]).is_unique):
        raise SmpsimError(
            "the covariates' id column has blank or repeated values. Give each individual one row."
        )
    term_values(model, columns, checking=True)
    return columns
