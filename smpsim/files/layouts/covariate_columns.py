"""The columns that have no role: covariates, which may be constant, change over time or be empty."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.errors import agreeing, listing
from smpsim.files.layouts.reading import Reading, per_group
from smpsim.files.layouts.roles import column_option
from smpsim.files.tables.cells import fold
from smpsim.numerics.arrays import Ints
from smpsim.paths.sojourns import COLUMNS


def constant_covariates(reading: Reading, first_rows: Ints, *, may_change: bool) -> dict[str, NDArray[Any]]:
    """The columns with one value for each individual. Those that change go into `reading.varying`.

    `first_rows` has the earliest row of each individual that is kept. A value is carried forward from there,
    and never back: that it was recorded later says that the individual lasted until then.
    It also notes what every column was taken for.
    """
    table, constant, varying = reading.table, {}, []
    said = {header: role for role, header in reading.roles.items()} | reading.meaning
    if reading.cluster:
        said.setdefault(reading.cluster, "cluster")
    for name in table.columns:
        if name in reading.roles.values() or said.get(name) == "not needed":
            continue
        if name in COLUMNS:  # a covariate cannot have the name of one of our own columns
            said.setdefault(name, "not used")
            continue
        values = table.values(name)
        _note_a_code_taken_as_missing(reading, name, values)
        own = per_group(reading.individual, values)
        if own is not None and name != reading.cluster:
            own = _without_later_values(reading, name, own, values, first_rows, may_change)
        if own is not None:
            constant[name] = own
            said.setdefault(name, "empty" if pd.isna(values).all() else "covariate")
            continue
        said[name] = said.get(name, "varies").removeprefix("covariate, which ")
        if name not in reading.meaning:
            varying.append(name)
        # One that differs between the rows for one sojourn's ways out would give away how it ended.
        if reading.same_sojourn is None or per_group(reading.same_sojourn, values) is not None:
            reading.varying[name] = values if reading.begun_in is None else values[reading.begun_in]
    roles = (name if fold(name) == said[name] else f"{name} ({said[name]})" for name in table.columns)
    reading.notes.insert(0, f"columns {', '.join(roles)}")
    if varying:
        uses = ", except for the effects of a fit," if may_change else ""
        reading.notes.append(f"left out{uses} columns that vary within an individual: {listing(varying)}")
        if reading.options.window and not may_change and "mode" not in reading.roles:
            reading.notes.append(f"for results by the kind of outage, give {column_option('mode', 'NAME')}")
    return constant


def _note_a_code_taken_as_missing(reading: Reading, name: str, values: NDArray[Any]) -> None:
    """Among short codes in capitals, such as EU and APAC, NA may be one more."""
    if values.dtype != object or not pd.isna(values).any():
        return
    labels = reading.table.labels(name, faults=True)[1]
    if "NA" in labels and len(labels) > 1 and all(re.fullmatch("[A-Z]{2,5}|", label) for label in labels):
        reading.notes.append(f"in {name}, NA is taken as missing; if it is a category, give it another name")


def _without_later_values(
    reading: Reading, name: str, own: NDArray[Any], values: NDArray[Any], first_rows: Ints, may_change: bool
) -> NDArray[Any] | None:
    """Each individual's value `own`, made missing if its first row is blank.

    Returns None if the column should be treated as time-varying instead.
    """
    individuals = reading.individual[first_rows]
    known_later = individuals[pd.isna(values[first_rows]) & ~pd.isna(own[individuals])]
    if not known_later.size:
        return own
    whose = agreeing(len(known_later), "{} [individual|individuals]")
    reading.notes.append(f"{name} is blank at first for {whose}, and is not filled from later rows")
    if may_change:
        return None
    own = own.copy()
    own[known_later] = None if own.dtype == object else np.nan
    return own
