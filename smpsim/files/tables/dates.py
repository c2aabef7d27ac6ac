"""Columns of times, which may hold numbers, dates or timestamps."""

import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smpsim.errors import SmpsimError, listing, unknown, warn
from smpsim.files.tables import zones
from smpsim.files.tables.cells import fold
from smpsim.files.tables.table import MISSING, Table, matches
from smpsim.numerics.arrays import Bools, Floats, Ints

_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}
_SECONDS["months"] = _SECONDS["years"] // 12
_YEAR_FIRST = r"^\d{4}[-/.]\d{1,2}[-/.]\d{1,2}"
_YEAR_LAST = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})\b"
_NAMED_MONTH = r"^(\d{1,2}[-. ]*[A-Za-z]{3,9}[-., ]*\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4})"
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$"
_SHORT_YEAR = re.compile(r"^(\d{1,2}[-/.]\d{1,2}[-/.]|\d{1,2}[-. ]*[A-Za-z]{3,9}[-., ]*)(\d\d)(?![\d:])")
_CLOCK = r"^(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"
_DATE = f"{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED_MONTH}"
_Cells = dict[str, tuple[Ints, list[str]]]


def _seconds_in(unit: str | None, table: Table, name: str) -> int:
    if unit is None:
        raise SmpsimError(
            f"{table.name}: {name} holds dates or time spans, such as {table.cell(name, 0)}. Give the unit "
            'of time, as unit="days" (or seconds, minutes, hours, weeks, months, years).'
        )
    return _SECONDS[unit]


def day_in(unit: str) -> float:
    """The length of a day in the unit."""
    return _SECONDS["days"] / _SECONDS[unit]


def _check_stated_unit(table: Table, names: Sequence[str], unit: str) -> None:
    """Refuse a unit that a column contradicts, such as AVALU beside AVAL. Numbers are never converted."""
    headers = {"unit", "units", *(fold(name + suffix) for name in names for suffix in ("u", "_unit"))}
    for header in (header for header in table.columns if fold(header) in headers):
        stated = {f"{label.casefold().removesuffix('s')}s" for label in table.labels(header, faults=True)[1]}
        if others := sorted(stated & set(_SECONDS) - {unit}):
            raise SmpsimError(
                f"{table.name}: {header} says that the times are in {others[0]}. unit= names the unit of "
                f'numbers and does not convert them, so give unit="{others[0]}", or convert the column.'
            )


def check_options(unit: str | None, date_order: str | None) -> None:
    if unit is not None and unit not in _SECONDS:
        raise unknown("unit", unit, _SECONDS)
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise unknown("date order", date_order, ["dmy", "mdy", "ymd"])


def holds_dates(table: Table, name: str) -> bool:
    head = table.columns[name].slice(0, 1000)
    if pa.types.is_timestamp(head.type) or pa.types.is_date(head.type):
        return True
    first = next(
        (cell for row in range(len(head)) if (cell := table.cell(name, row)).lower() not in MISSING), ""
    )
    if not re.search(f"{_DATE}|{_COMPACT}", first):
        return False
    text, given = table.text(name), ~table.missing(name)
    return bool(matches(text, _DATE)[given].mean() > 0.5 or matches(text, _COMPACT)[given].all())


def is_iso(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?", text))


def as_iso(table: Table, name: str, date_order: str | None) -> NDArray[Any]:
    """A column of dates as texts such as 2024-01-31, which sort in order of time. A blank gives None."""
    [moments] = _moments(table, {name: table.labels(name)}, date_order, [name])
    texts = pd.Series(moments).dt.strftime("%Y-%m-%d %H:%M:%S").str.removesuffix(" 00:00:00")
    return np.where(np.isnat(moments), np.array(None), texts.to_numpy(object))


def _like_serials(columns: Sequence[Floats]) -> bool:
    """Whether every value, as a spreadsheet's serial number, would be a date from 1982 to 2064."""
    return not any(((column < 30_000) | (column > 60_000)).any() for column in columns)


def read_times(
    table: Table,
    names: Sequence[str],
    unit: str | None,
    date_order: str | None,
    *,
    blanks: Collection[str] = (),
    also: Sequence[object] = (),
) -> list[Floats]:
    """Read columns of times on a common scale. Dates are counted in `unit` from the earliest of them.

    The columns in `blanks` may have empty cells, which give NaN. Any times in `also`, which come from an
    option, are read on the same scale and returned last.
    """
    dated = [name for name in names if holds_dates(table, name)]
    if not dated:
        columns = [_spans(table, name, unit, name in blanks) for name in names]
        if unit:
            _check_stated_unit(table, names, unit)
        if unit and fold(unit) not in ("day", "days") and _like_serials(columns):
            warn(
                f"{table.name}: {listing(names)} may hold a spreadsheet's dates as numbers, which count "
                f"days. They are taken as {unit}. If they are dates, format them as dates."
            )
        given = pd.to_numeric(pd.Series(np.array(also, dtype=object)), errors="coerce").to_numpy(float)
        if not np.isfinite(given).all():
            raise SmpsimError(f"{table.name} has its times as numbers, so give numbers, not {listing(also)}.")
        return [*columns, given] if len(also) else columns
    seconds = _seconds_in(unit, table, dated[0])
    cells = {name: table.labels(name) for name in names}
    if len(also):
        cells[""] = np.arange(len(also)), [str(time).strip() for time in also]
    moments = _moments(table, cells, date_order, blanks)
    earliest = np.nanmin(np.concatenate(moments))
    return [(column - earliest) / np.timedelta64(seconds, "s") for column in moments]


def _moments(
    table: Table, cells: _Cells, date_order: str | None, blanks: Collection[str]
) -> list[NDArray[np.datetime64]]:
    """Parse each column of date texts to timestamps in UTC."""
    order = _date_order(table, cells, date_order)
    cells = _with_offsets(table, _with_centuries(table, cells, order))
    moments = []
    for name, (codes, texts) in cells.items():
        parsed = _parse(pd.Series(texts, dtype=object), order == "dmy")[codes]
        if (bad := np.isnat(parsed) & ~table.missing(name) if name in blanks else np.isnat(parsed)).any():
            fault = f"{texts[codes[bad.argmax()]]!r}, which is not a date. Write it as 2024-01-31."
            raise (
                table.error(int(bad.argmax()), f"{name} is {fault}")
                if name
                else SmpsimError(f"{table.name} has dates, but an option gives {fault}")
            )
        moments.append(parsed)
    return _in_one_zone(table, cells, moments, order)


def _with_offsets(table: Table, cells: _Cells) -> _Cells:
    """Write each named time zone as its offset from UTC."""
    if not any(_has(texts, r"[A-Za-z)]$|GMT|UTC").any() for _, texts in cells.values()):
        return cells
    used = {zone for _, texts in cells.values() for text in texts if (zone := zones.abbreviation(text))}
    alone = len(used) == 1 and not any(_has(texts, zones.OFFSET).any() for _, texts in cells.values())
    hours = {}
    for zone in sorted(used):
        ahead = zones.hours_ahead(zone, used)
        # A single zone cancels from every difference, unless its name covers summer and winter, as ET does.
        if ahead is None and not (alone and len(zone) > 2):
            raise SmpsimError(
                f"{table.name}: the time zone {zone} has no one offset from UTC. Write offsets in place of "
                "the zones, as in 2025-11-02 01:30-04:00."
            )
        hours[zone] = ahead or 0
    return {
        name: (codes, [zones.with_offset(text, hours) for text in texts])
        for name, (codes, texts) in cells.items()
    }


def _has(texts: Sequence[str], pattern: str) -> Bools:
    return matches(pa.array(texts, pa.string()), pattern)


def _in_one_zone(
    table: Table, cells: _Cells, moments: list[NDArray[np.datetime64]], order: str
) -> list[NDArray[np.datetime64]]:
    """Place the times that lack a zone, when others have one.

    An option's time takes the zone of the nearest time in the table. A cell is taken as UTC, with a warning.
    """
    zoned = [_has(texts, zones.OFFSET)[codes] for codes, texts in cells.values()]
    elsewhere = any(_has(texts, r":\d\d.*[-+](0[1-9]|1\d)(:?\d\d)?$").any() for _, texts in cells.values())
    if not elsewhere:
        return moments
    known = np.concatenate([column[marked] for column, marked in zip(moments, zoned, strict=True)])
    written = np.concatenate(
        [
            np.array(texts, dtype=object)[codes[marked]]
            for (codes, texts), marked in zip(cells.values(), zoned, strict=True)
        ]
    )
    for name, column, marked in zip(cells, moments, zoned, strict=True):
        bare = np.flatnonzero(~marked & ~np.isnat(column))
        if bare.size and name:
            warn(
                f"{table.name}, row {table.rows[bare[0]]}: {name} has no time zone, though other times do, "
                "and is taken as UTC. Give it its offset."
            )
        elif bare.size:
            for place in bare:
                nearest = np.abs(known - column[place]).argmin()
                local = re.sub(r" ?(Z|[-+]\d\d(:?\d\d)?)$", "", written[nearest])
                column[place] += known[nearest] - _parse(pd.Series([local], dtype=object), order == "dmy")[0]
            table.notes.append("window= is in the time zone of the nearest times in the table")
    return moments


def _spans(table: Table, name: str, unit: str | None, blanks: bool) -> Floats:
    """A column of durations, given as numbers, as time spans or as hours:minutes:seconds, in `unit`."""
    column = table.columns[name]
    if pa.types.is_duration(column.type):
        spans = column.to_numpy() / np.timedelta64(_seconds_in(unit, table, name), "s")
    elif (
        any(":" in table.cell(name, row) for row in range(min(len(column), 20)))
        and matches(table.text(name), _CLOCK).any()
    ):
        codes, texts = table.labels(name)
        parts = (
            pd.Series(["0:00:00" if text == "0" else text for text in texts], dtype=object)
            .str.extract(_CLOCK)
            .astype(float)
        )
        if parts[3].isna().all():
            warn(
                f"{table.name}: {name} is read as hours:minutes. If it is minutes:seconds, write it as "
                "0:12:30."
            )
        seconds = parts.fillna({0: 0, 3: 0}).to_numpy() @ [86400, 3600, 60, 1]
        spans = seconds[codes] / _seconds_in(unit, table, name)
    else:
        return table.numbers(name, blanks=blanks)
    if (bad := np.isnan(spans) & ~table.missing(name) if blanks else np.isnan(spans)).any():
        cell = table.cell(name, row := int(bad.argmax()))
        raise table.error(
            row, f"{name} is {repr(cell) if cell else 'empty'}. Put a time there, or remove the row."
        )
    return np.asarray(spans)


def _date_order(table: Table, cells: _Cells, date_order: str | None) -> str:
    """dmy, mdy or ymd, for the dates that do not begin with a whole year."""
    shown: dict[str, tuple[int, str]] = {}
    year_first = True  # whether all could be yy-mm-dd
    for codes, texts in cells.values():
        for code, text in enumerate(texts):
            if match := re.match(_YEAR_LAST, text):
                order = "dmy" if int(match[1]) > 12 else "mdy" if int(match[2]) > 12 else "either"
                year_first &= (
                    len(match[1]) == len(match[3]) == 2 and int(match[2]) <= 12 and 1 <= int(match[3]) <= 31
                )
                if order not in shown:
                    shown[order] = int((codes == code).argmax()), text
    if not shown or (date_order == "ymd" and year_first):
        return date_order or ""
    order = date_order or next((order for order in shown if order != "either"), "")
    if not order:
        index, text = shown["either"]
        also = ", or ymd if its year is first" if year_first else ""
        raise table.error(
            index, f'{text} may have its day or its month first. Give date_order="dmy" or mdy{also}.'
        )
    if conflicts := [other for other in shown if other not in (order, "either") or order == "ymd"]:
        index, text = shown[conflicts[0]]
        raise table.error(
            index, f"{text} is not in the order {order} of the other dates. Write all dates one way."
        )
    if year_first and not date_order:
        text = shown[order][1]
        table.ask(f'{text} is read with its day first, but its year may be. Give date_order="dmy" or ymd.')
    return order


def _with_centuries(table: Table, cells: _Cells, order: str) -> _Cells:
    """Write two-digit years in full, in the centuries that bring them closest together."""
    pattern = re.compile(r"^()(\d\d)(?=[-/.]\d{1,2}[-/.]\d)") if order == "ymd" else _SHORT_YEAR
    years = sorted(
        {int(match[2]) for _, texts in cells.values() for text in texts if (match := pattern.match(text))}
    )
    if not years:
        return cells
    gaps = np.diff(years, append=years[0] + 100)
    first, span = years[(gaps.argmax() + 1) % len(years)], 100 - gaps.max()
    earliest = 1900 + first if first >= 50 or first + span > 99 else 2000 + first
    if span > 30:
        table.ask(
            f"its two-digit years are read as {earliest} to {earliest + span}, and the century is a guess. "
            "Write the years in full."
        )

    def in_full(match: re.Match[str]) -> str:
        return f"{match[1]}{earliest + (int(match[2]) - first) % 100}"

    return {
        name: (codes, [pattern.sub(in_full, text) for text in texts])
        for name, (codes, texts) in cells.items()
    }


def _parse(texts: pd.Series, day_first: bool) -> NDArray[np.datetime64]:
    parsed = np.full(len(texts), np.datetime64("NaT", "us"), dtype="datetime64[us]")
    readings = [
        (rf"^\d{{4}}-\d\d-\d\d|{_COMPACT}", "ISO8601", False),
        (_YEAR_LAST, "mixed", day_first),
        (f"{_YEAR_FIRST}|{_NAMED_MONTH}", "mixed", False),
    ]
    for pattern, form, first in readings:
        rows = matches(pa.array(texts, pa.string()), pattern) & np.isnat(parsed)
        # Older pandas gives a time without a zone the offset of the one before it.
        zoned = matches(pa.array(texts, pa.string()), zones.OFFSET)
        for part in (rows & zoned, rows & ~zoned):
            with warnings.catch_warnings(action="ignore"):
                moments = pd.to_datetime(texts[part], format=form, dayfirst=first, errors="coerce", utc=True)
            parsed[part] = moments.dt.tz_localize(None).to_numpy()
    return parsed
