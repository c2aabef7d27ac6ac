"""`read_paths`: paths or visits from a table in any supported layout."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from datetime import date
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.files.layouts import BY_NAME, audit, dependence, inputs, layout_named, repeats
from smpsim.files.layouts.assembly import Rows, assemble, changes_in, starts_path
from smpsim.files.layouts.base import Layout
from smpsim.files.layouts.covariate_columns import constant_covariates
from smpsim.files.layouts.gaps import resume_after_gaps, split_at_gaps
from smpsim.files.layouts.options import Options, as_list, as_lists
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.roles import KNOWN, time_headers
from smpsim.files.layouts.visit_rows import VisitRows
from smpsim.files.tables import dates
from smpsim.files.tables.cells import fold
from smpsim.files.tables.margins import open_table
from smpsim.files.tables.sources import Source
from smpsim.files.tables.status import as_codes
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.states import CENSORED, State, state_name
from smpsim.numerics.arrays import Bools, Ints, runs
from smpsim.paths.changes import Changes
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import Sojourns
from smpsim.paths.visits import Visits

Columns: TypeAlias = Mapping[str, str | Sequence[str] | None]
Codes: TypeAlias = State | float | Collection[State | float]
Window: TypeAlias = str | Sequence[float | str | date | np.datetime64]
Lists: TypeAlias = Mapping[str, Codes] | Mapping[int, Codes] | str | Sequence[str]
PathsLayout: TypeAlias = Literal[
    "smpsim",
    "etm",
    "mstate",
    "survival",
    "tmerge",
    "hesim",
    "msm",
    "event-log",
    "durations",
    "lifetimes",
    "recurrent",
    "stays",
    "outages",
    "wide",
]


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_paths` that do not determine the type of its result."""

    columns: Columns | None
    censored: Codes | None
    sheet: str | None
    unit: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    event: Codes | None
    delayed_entry: bool
    own_clock: bool
    window: Window | None
    reach: Lists | None
    first: State | None
    exact: Codes | None
    either: Lists | None
    where: str | None
    cluster: str | None
    weights: str | None
    in_service: bool
    new: bool
    merge_overlaps: bool
    ties: str | None


@overload
def read_paths(
    source: Source, *, read_as: Literal["visits", "intervals"], **options: Unpack[ReadOptions]
) -> Visits: ...
@overload
def read_paths(source: Source, *, read_as: PathsLayout, **options: Unpack[ReadOptions]) -> Paths: ...
@overload
def read_paths(
    source: Source, *, read_as: str | None = None, **options: Unpack[ReadOptions]
) -> Paths | Visits: ...
def read_paths(
    source: Source,
    *,
    columns: Columns | None = None,
    censored: Codes | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    read_as: str | None = None,
    event: Codes | None = None,
    delayed_entry: bool = False,
    own_clock: bool = False,
    window: Window | None = None,
    reach: Lists | None = None,
    first: State | None = None,
    exact: Codes | None = None,
    either: Lists | None = None,
    where: str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    in_service: bool = False,
    new: bool = False,
    merge_overlaps: bool = False,
    ties: str | None = None,
) -> Paths | Visits:
    """Read paths or visits from a table. The result's `notes` say how every column and row was used.

    Where a table can be read in two ways, a warning or an error names the option that settles it.

    Parameters
    ----------
    source : path, file or table
        CSV, TSV, xlsx, Parquet (a file or a partitioned folder), or a data file of Stata, SPSS, SAS or R;
        "-" is standard input. In memory, a table of pandas, polars or Arrow.
    columns : mapping, optional
        The header for any of the roles id, from, to, start, stop, duration, time, state, status, count,
        entry, left and right. None says that no column has the role. ``covariate`` lists columns with none.
    censored : str or list of str, optional
        The `to`, state or status that means censored. "same" is a row that ends in its own state, and
        "none" says that nothing but a blank does.
    sheet : str, optional
        The sheet of a workbook.
    unit : str, optional
        The unit of time for dates: seconds, minutes, hours, days, weeks, months or years.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates do not show it.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        The encoding of a text file, such as "shift-jis" or "cp1250".
    read_as : str, optional
        The layout: smpsim, etm, mstate, survival, hesim, msm, durations, lifetimes, recurrent, stays,
        outages, wide, visits or intervals. By default it is detected from the columns.
    event : str or list of str, optional
        The statuses that mean that the event happened.
    delayed_entry : bool, default False
        The times are on a common clock, such as age, and an individual is at risk only from its first start.
    own_clock : bool, default False
        Each individual's clock starts at its first start.
    window : pair, optional
        For outages: the times or dates between which the assets were observed.
    reach : mapping, optional
        For the wide layout: each state but the first, with its time column and perhaps its status column.
    first : str, optional
        For the wide layout, or `tmerge`'s: the state in which paths begin.
    exact : str or list of str, optional
        For visits: the states, such as death, whose time of entry is known.
    either : mapping, optional
        For visits: codes that mean one of several states, and those states.
    where : str, optional
        Use only the rows for which this expression holds, such as ``"PARAMCD == 'OS'"``. A row is left out,
        and counted, if a missing value leaves that undecided.
    cluster : str, optional
        The column whose values mark individuals that are not independent. With ``read_as="lifetimes"`` it
        may be a repeated id. The paths of a system's part are clustered by their column `run`.
    weights : str, optional
        The column of sampling or inverse-probability weights, one for each individual. They are not counts:
        only their ratios matter, and variances are by the sandwich formula.
    in_service, new : bool, default False
        Whether each first sojourn was already under way, at an unknown age, when observation began; or
        began just then.
    merge_overlaps : bool, default False
        For outages: those of one asset that overlap are one outage.
    ties : {"order", "last"}, optional
        For the wide layout, where two states are reached at one time: pass through both, or go straight to
        the one that comes last in `reach`. By default the first, with a warning.

    Returns
    -------
    Paths or Visits
        `Visits` for the layouts visits and intervals.

    Examples
    --------
    >>> import pandas as pd
    >>> read_paths(pd.DataFrame({"id": [1, 1], "time": [0, 4], "state": ["ill", "dead"]})).to_frame()
       id from    to  start  stop
    0   1  ill  dead    0.0   4.0
    """
    dates.check_options(unit, date_order)
    options = Options(
        columns=dict(columns or {}),
        read_as=read_as,
        censored=as_codes(censored),
        event=as_codes(event),
        unit=unit,
        date_order=date_order,
        delayed_entry=delayed_entry,
        own_clock=own_clock,
        window=as_list(window),
        reach=as_lists("reach=", reach, "STATE=TIME_COLUMN or STATE=TIME_COLUMN,STATUS_COLUMN"),
        first=None if first is None else state_name(first),
        exact=as_codes(exact),
        either=as_lists("either=", either, "CODE=STATE,STATE, such as 99=1,2"),
        cluster=cluster,
        weights=weights,
        in_service=in_service,
        new=new,
        merge_overlaps=merge_overlaps,
        ties=ties,
    )
    named = [
        name
        for given in (*options.columns.values(), *options.reach.values())
        for name in as_list(given)
        if name
    ]
    table, whole = open_table(
        source,
        [*KNOWN, *named],
        where=where,
        date_order=date_order,
        numeric=time_headers(options.columns),
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    reading = Reading(table, options)
    layout = _layout_of(reading)
    inputs.check_declared(layout, reading)
    rows = layout.read(reading)
    inputs.check_used(layout, reading, rows)
    repeats.doubt_unused_ids(reading)
    if where is not None and layout.is_log:
        audit.audit_chosen_rows(reading, whole)
    from_system = layout.has_states and dependence.note_system(reading)
    first_rows = _first_rows(reading, rows)
    data, kept, counts, rows = _paths(reading, rows) if isinstance(rows, Rows) else _visits(reading, rows)
    may_change = np.bincount(rows.index).max() == 1  # a row that gives two sojourns has no one time
    constant = constant_covariates(reading, first_rows, may_change=may_change)
    sampling = dependence.weights(reading, kept)
    notes = (
        f"{layout.name} layout: {reading.remark}" if reading.remark else f"{layout.name} layout",
        *reading.notes[:1],
        *table.notes,
        *reading.notes[1:],
    )
    data |= {
        "covariates": {name: values[kept] for name, values in constant.items()},
        "categories": FrozenMap(table.categories_of([*constant, *reading.varying])),
        "clusters": dependence.clusters(reading, kept),
        "weights": sampling,
        "notes": notes,
        "counts": counts,
        "_time_words": (_time_name(reading, layout), unit or ""),
        "_changes": _changes(reading, rows, data) if may_change and reading.varying else None,
    }
    if isinstance(rows, Rows):
        headers = {"id": reading.roles.get("id"), "cluster": reading.cluster}
        data["_headers"] = FrozenMap({role: header for role, header in headers.items() if header})
        data["from_system"] = from_system
    result = Paths(**data) if isinstance(rows, Rows) else Visits(**data)
    counting = np.ones(len(result), dtype=bool)
    for factor in (counts, sampling):
        if factor is not None:
            counting &= factor > 0
    return result if counting.all() else result.select(counting)


def _time_name(reading: Reading, layout: Layout) -> str:
    """The header of the column of times, if it says more than that they are times and they are not dates."""
    header = reading.roles.get("time") or ("" if layout.has_states else reading.roles.get("duration"))
    if not header or fold(header) in time_headers({}) or reading.dated:
        return ""
    return header


def _first_rows(reading: Reading, rows: Rows | VisitRows) -> Ints:
    """The earliest of the table's rows for each individual."""
    if reading.first_rows is not None or not (reading.roles.free() or reading.roles.covariates):
        return np.empty(0, dtype=np.intp) if reading.first_rows is None else reading.first_rows
    ordered = rows.in_order() if isinstance(rows, Rows) else rows
    first = ordered.index[starts_path(ordered.individual)]
    return np.asarray(first if reading.begun_in is None else reading.begun_in[first])


def _layout_of(reading: Reading) -> Layout:
    """The layout that the user named, or else the first that recognises the table."""
    options, table = reading.options, reading.table
    table.has_usual_reading = False
    if options.read_as:
        layout = layout_named(options.read_as.lower())
    elif recognised := next((known for known in BY_NAME.values() if known.recognises(reading)), None):
        layout = recognised
    else:
        if reading.roles.candidates("start") and reading.roles.candidates("stop"):
            raise SmpsimError(
                f"{table.name} has starts and stops, but no state or status. If they are outages, give "
                'window="FROM,TO".'
            )
        raise reading.roles.lacking("status" if reading.roles.candidates("time") else "time")
    table.has_usual_reading = layout.has_usual_reading
    return layout


def _changes(reading: Reading, rows: Rows | VisitRows, data: dict[str, Any]) -> Changes | None:
    values = {name: column[rows.index] for name, column in reading.varying.items()}
    if isinstance(rows, Rows):
        return changes_in(rows, values)
    offsets = data["offsets"]
    return Changes(
        data["ids"], offsets, runs(0 * offsets[1:], np.diff(offsets)), rows.time, rows.time, values
    )


def _counts(reading: Reading, kept: Ints) -> Ints | None:
    if (counts := audit.counts(reading)) is None:
        return None
    if not counts[kept].any():
        raise SmpsimError(f"{reading.table.name}: every count is 0, so there are no individuals.")
    reading.count(np.count_nonzero(counts == 0), "left out {} [path|paths] with a count of 0")
    return counts[kept]


def _paths(reading: Reading, rows: Rows) -> tuple[dict[str, Any], Ints, Ints | None, Rows]:
    """The fields of `Paths`, the indices of the individuals that are kept, their counts, and the
    sorted rows.
    """
    if not rows.stop.size:
        raise SmpsimError(f"{reading.table.name}: no sojourn was observed.")
    rows = resume_after_gaps(reading, rows)
    if split := split_at_gaps(reading, rows):
        rows, kept, resumes = split
        paths, _, done, ordered = assemble(reading.table, rows)
        paths = replace(paths, resumes=resumes)
    else:
        paths, kept, done, ordered = assemble(reading.table, rows)
    for text, number in done.items():
        reading.count(number, text)
    if reading.roles.free():
        by_row = np.zeros(len(reading.table.rows), dtype=bool)
        by_row[rows.index] = rows.dest == CENSORED
        by_path = np.zeros(len(reading.ids), dtype=bool)
        by_path[kept] = paths.dest[paths.offsets[1:] - 1] == CENSORED
        audit.audit_columns(
            reading, (by_row, by_path), None if rows.start is None else (rows.index, rows.stop - rows.start)
        )
    audit.audit_paths(reading, paths)
    audit.audit_entry(reading, paths.origin)
    data = {column.name: getattr(paths, column.name) for column in fields(paths)}
    data |= {
        "delayed_entry": reading.delayed_entry or paths.resumes is not None,
        "in_service": _in_service(reading, paths),
    }
    return data, kept, _counts(reading, kept), ordered


def _in_service(reading: Reading, paths: Sojourns) -> Bools | None:
    """For each path, whether its first sojourn began before observation. None if the user did not say."""
    if reading.options.in_service:
        reading.notes.append("each first sojourn was already under way, at an unknown age")
        return np.ones(len(paths), dtype=bool)
    if reading.options.new and reading.delayed_entry and paths.origin.any():
        raise SmpsimError(
            f"{reading.table.name}: with late entry a first sojourn began at time 0, but with new=True it "
            "began when observation did. Give own_clock=True in place of delayed_entry=True, or leave out "
            "new=True."
        )
    if paths.resumes is not None:
        return paths.resumes
    return np.zeros(len(paths), dtype=bool) if reading.options.new else None


def _visits(reading: Reading, rows: VisitRows) -> tuple[dict[str, Any], Ints, Ints | None, VisitRows]:
    """The fields of `Visits`, the indices of the individuals that are kept, their counts, and the rows."""
    audit.audit_columns(reading, None, None)
    firsts = np.flatnonzero(starts_path(rows.individual))
    kept = rows.individual[firsts]
    audit.audit_entry(reading, rows.time[firsts])
    data = {name: getattr(rows, name) for name in ("states", "time", "seen", "exact", "either", "allow")}
    data |= {
        "ids": reading.ids[kept],
        "offsets": np.append(firsts, len(rows.time)),
        "delayed_entry": reading.delayed_entry,
    }
    return (
        data | {"_source": (reading.table.name, np.asarray(reading.table.rows)[rows.index])},
        kept,
        _counts(reading, kept),
        rows,
    )
