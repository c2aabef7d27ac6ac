"""Paths from a table in any of the layouts that people keep them in."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.arrays import Ints
from smpsim.errors import listing
from smpsim.files import dates
from smpsim.files.assembly import assemble
from smpsim.files.event_log import event_log
from smpsim.files.reading import Reading
from smpsim.files.roles import KNOWN, time_headers
from smpsim.files.sojourn_rows import sojourns
from smpsim.files.table import Table
from smpsim.paths import COLUMNS, Paths
from smpsim.states import State, state_name


def read_paths(
    source: Any,
    *,
    columns: Mapping[str, str | None] | None = None,
    censored: State | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Paths:
    """Read paths from a file ("-" for standard input) or a DataFrame. `notes` on the result says how.

    The layout is recognised from the columns: ours, etm, mstate, survival, msm or durations.

    columns: the header for any of the roles id, from, to, start, stop, duration, time, state, status.
    censored: the `to` that marks a censored sojourn; "same" for a row that ends in its own state, or
        "none" if every `to` that is not blank is a state.
    sheet: of an xlsx workbook.
    unit: what to count dates in: seconds, minutes, hours, days, weeks, months or years.
    date_order: "dmy" or "mdy", where the dates do not settle it.
    decimal: "." or ",", where the numbers do not settle it.

    >>> read_paths(pd.DataFrame({"id": [1, 1], "time": [0, 4], "state": ["ill", "dead"]})).to_frame()
       id from    to  start  stop
    0   1  ill  dead    0.0   4.0
    """
    dates.check_options(unit, date_order)
    given = dict(columns or {})
    table = Table(
        source,
        [*KNOWN, *filter(None, given.values())],
        numeric=time_headers(given),
        sheet=sheet,
        decimal=decimal,
    )
    reading = Reading(table, given, None if censored is None else state_name(censored), unit, date_order)
    rows = event_log(reading) if "state" in reading.roles else sojourns(reading)
    paths, kept = assemble(table, rows)
    covariates = _covariates(reading, kept)
    return replace(paths, covariates=covariates, notes=tuple(reading.notes))


def _covariates(reading: Reading, kept: Ints) -> dict[str, NDArray[Any]]:
    """The further columns that have one value for each individual."""
    found, varying = {}, []
    ignored = (*COLUMNS, "trans", "time") if reading.notes[0].startswith("mstate") else COLUMNS
    for name in reading.table.columns:
        if name in reading.roles.values() or name in ignored:
            continue
        values = reading.table.values(name)
        known = np.flatnonzero(~pd.isna(values))
        own = np.empty(len(reading.ids), dtype=np.intp)
        own[reading.individual] = np.arange(len(values))
        own[reading.individual[known]] = known
        if (values[known] != values[own[reading.individual[known]]]).any():
            varying.append(name)
        elif known.size:
            found[name] = values[own[kept]]
    if varying:
        reading.notes.append(f"left out columns that vary within an individual: {listing(varying)}")
    return found
