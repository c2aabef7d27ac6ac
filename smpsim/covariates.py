"""Individuals' covariates, and what they do to a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.distributions.adapters import ScaledHazard
from smpsim.errors import SmpsimError, listing, unknown
from smpsim.files.tables.table import read_covariates
from smpsim.model import Model, Transition, with_states
from smpsim.numerics.arrays import Floats
from smpsim.sojourns import COLUMNS

Covariates = dict[str, NDArray[Any]]


def as_covariates(model: Model, source: Any, n: int | None = None) -> Covariates:
    """Columns of equal length, from a file, a DataFrame or a mapping to values or to one value for all.

    A column `id` names the individuals.
    """
    if source is None:
        if model.covariates:
            raise SmpsimError(
                f"the model has effects on {listing(model.covariates)}. Give covariates= (--covariates FILE)."
            )
        return {}
    if not isinstance(source, Mapping | pd.DataFrame):
        source = read_covariates(source, model.covariates)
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
    for name in model.covariates:
        if name not in columns:
            raise SmpsimError(f"the model's effects name an {unknown('covariate', name, columns)}")
        numbers = np.asarray(pd.to_numeric(columns[name], errors="coerce"), dtype=float)
        if not np.isfinite(numbers).all():
            row = int(np.isfinite(numbers).argmin())
            raise SmpsimError(
                f"covariate {name!r} is {columns[name][row]!r} for individual {row + 1}. "
                "An effect needs numbers."
            )
    return columns


def hazard_ratios(transition: Transition, covariates: Mapping[str, Any]) -> Floats:
    log_ratio = sum(
        effect * np.asarray(covariates[name], dtype=float) for name, effect in transition.effects.items()
    )
    if np.abs(log_ratio).max() > 600:
        raise SmpsimError(
            f"{transition.source} -> {transition.dest}: the hazard ratio overflows. Centre or scale the "
            "covariates."
        )
    return np.asarray(np.exp(log_ratio))


def distinct_rows(model: Model, covariates: Covariates) -> tuple[Floats, Floats]:
    """The different values of the covariates that have effects, and the share of individuals with each."""
    table = np.column_stack([covariates[name].astype(float) for name in model.covariates])
    rows, counts = np.unique(table, axis=0, return_counts=True)
    return rows, counts / len(table)


def profiles(model: Model, source: Any) -> list[tuple[float, Model]]:
    """For each different value of the covariates, its share and its own model without effects."""
    if not model.covariates:
        return [(1.0, model)]
    weighted = []
    for row, share in zip(*distinct_rows(model, as_covariates(model, source)), strict=True):
        values = dict(zip(model.covariates, row, strict=True))
        transitions = [
            Transition(
                transition.source,
                transition.dest,
                ScaledHazard(transition.sojourn, float(hazard_ratios(transition, values))),
                clock=transition.clock,
            )
            if transition.effects
            else transition
            for transition in model.transitions
        ]
        weighted.append((float(share), with_states(Model(transitions, model.start), model.states)))
    return weighted
