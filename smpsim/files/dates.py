"""Columns of times, which may hold numbers, dates or timestamps."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from smpsim.arrays import Floats
from smpsim.errors import SmpsimError, unknown
from smpsim.files.table import Table, matches

_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}
_SECONDS["months"] = _SECONDS["years"] // 12
_YEAR_FIRST = r"^\d{4}[-/.]\d{1,2}[-/.]\d{1,2}"
_YEAR_LAST = r"^(\d{1,2})[-/.](\d{1,2})[-/.](?:\d{4}|\d{2})\b"
_NAMED_MONTH = r"^(\d{1,2}[-. ]*[A-Za-z]{3,9}[-., ]*\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4})"
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$"
_DATE = f"{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED_MONTH}"


def _seconds_in(unit: str | None, table: Table, name: str) -> int:
    if unit is None:
        raise SmpsimError(
            f"{table.name}: {name} holds dates or time spans, such as {table.cell(name, 0)}. "
            "Say what to count "
            "in, with --unit days (or seconds, minutes, hours, weeks, months, years)."
        )
    return _SECONDS[unit]


def check_options(unit: str | None, date_order: str | None) -> None:
    if unit is not None and unit not in _SECONDS:
        raise unknown("unit", unit, _SECONDS)
    if date_order not in (None, "dmy", "mdy"):
        raise unknown("date order", date_order, ["dmy", "mdy"])


def holds_dates(table: Table, name: str) -> bool:
    head = table.columns[name].slice(0, 1000)
    if pa.types.is_timestamp(head.type) or pa.types.is_date(head.type):
        return True
    if not re.search(f"{_DATE}|{_COMPACT}", table.cell(name, 0)):
        return False
    return bool(matches(table.text(name), _DATE).mean() > 0.5 or matches(table.text(name), _COMPACT).all())


def read_times(table: Table, names: Sequence[str], unit: str | None, date_order: str | None) -> list[Floats]:
    """Columns on one clock. Dates are counted in `unit` from the earliest of them."""
    dated = [name for name in names if holds_dates(table, name)]
    if not dated:
        return [_spans(table, name, unit) for name in names]
    seconds = _seconds_in(unit, table, dated[0])
    cells = {name: table.labels(name) for name in names}
    day_first = _day_first(table, cells, date_order)
    moments = []
    for name, (codes, texts) in cells.items():
        parsed = _parse(pd.Series(texts, dtype=object), day_first)[codes]
        if np.isnat(parsed).any():
            index = int(np.isnat(parsed).argmax())
            raise table.error(
                index, f"{name} is {texts[codes[index]]!r}, which is not a date. Write it as 2024-01-31."
            )
        moments.append(parsed)
    earliest = min(column.min() for column in moments)
    return [(column - earliest) / np.timedelta64(seconds, "s") for column in moments]


def _spans(table: Table, name: str, unit: str | None) -> Floats:
    if not pa.types.is_duration(table.columns[name].type):
        return table.numbers(name)
    spans = table.columns[name].to_numpy() / np.timedelta64(_seconds_in(unit, table, name), "s")
    if np.isnan(spans).any():
        raise table.error(
            int(np.isnan(spans).argmax()), f"{name} is empty. Put a time there, or remove the row."
        )
    return np.asarray(spans)


def _day_first(table: Table, cells: dict[str, tuple[Floats, list[str]]], date_order: str | None) -> bool:
    shown: dict[str, tuple[int, str]] = {}
    for codes, texts in cells.values():
        for code, text in enumerate(texts):
            if found := re.match(_YEAR_LAST, text):
                order = "dmy" if int(found[1]) > 12 else "mdy" if int(found[2]) > 12 else "either"
                if order not in shown:
                    shown[order] = int((codes == code).argmax()), text
    order = date_order or next((order for order in shown if order != "either"), "")
    if not order and shown:
        index, text = shown["either"]
        raise table.error(index, f"{text} may have its day or its month first. Give --date-order dmy or mdy.")
    for other, (index, text) in shown.items():
        if other not in (order, "either"):
            raise table.error(
                index, f"{text} is not in the order {order} of the other dates. Write all dates one way."
            )
    return order == "dmy"


def _parse(texts: pd.Series, day_first: bool) -> Floats:
    parsed = np.full(len(texts), np.datetime64("NaT"), dtype="datetime64[us]")
    readings = [
        (rf"^\d{{4}}-\d\d-\d\d|{_COMPACT}", "ISO8601", False),
        (_YEAR_LAST, "mixed", day_first),
        (f"{_YEAR_FIRST}|{_NAMED_MONTH}", "mixed", False),
    ]
    for pattern, form, first in readings:
        rows = matches(pa.array(texts, pa.string()), pattern) & np.isnat(parsed)
        # Older pandas gives a time without a zone the offset of the one before it.
        zoned = matches(pa.array(texts, pa.string()), r":\d\d(\.\d+)? ?(Z|[-+]\d\d)")
        for part in (rows & zoned, rows & ~zoned):
            with warnings.catch_warnings(action="ignore"):
                moments = pd.to_datetime(texts[part], format=form, dayfirst=first, errors="coerce", utc=True)
            parsed[part] = moments.dt.tz_localize(None).to_numpy()
    return parsed
