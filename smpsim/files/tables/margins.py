"""The rows around a table's data: a second line of the header, a footer, and totals."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from smpsim.errors import SmpsimError, argument, warn
from smpsim.files.tables.cells import fold
from smpsim.files.tables.header import HEAD, is_value
from smpsim.files.tables.sources import Source
from smpsim.files.tables.status import is_status_word
from smpsim.files.tables.table import MISSING, Table, matches
from smpsim.files.tables.where import chosen_rows, equality
from smpsim.numerics.arrays import Floats

_SHEET_ROWS = 2**17  # a longer table is not searched for subtotals
_FOOTER_START = re.compile(
    r"(?i)[*#©†]+(\s|$|[a-z]{4})|\W{3}|\(?\d+ (rows?|records?)\b|(exported|generated|printed"
    r"|created|downloaded|confidential|copyright|page \d|end$|eof|end of|last updated|report)\b"
    r"|(sources?|notes?|legend|key)\s*:"
)
_SUMMARY = re.compile(
    r"(?i)\W*((grand|sub)?[ -]?totals?|sum|mean|average|avg|median|st\.? ?dev|summe|gesamt|totale"
    r"|totaal|somme|合計|合计)\W*"
)
_ALL = {"all", "overall", "fleet", "combined", "plant"}  # these may begin a total, or a row of data
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|h|hrs?|hours|d|days|weeks|months|years|min|minutes|sec|seconds|cycles|km|miles|[kmg]pa|kn"
)


def open_table(
    source: Source,
    expected: Collection[str],
    *,
    where: str | None,
    date_order: str | None = None,
    **form: Any,
) -> tuple[Table, Table]:
    """Open a table without its footer or second header line, and refuse a row of totals.

    Returns the rows that `where` selects, and all the rows. `form` has the keywords of `Table`.
    """
    whole = _without_footer(_without_second_header(Table(source, expected, **form)))
    table = whole if where is None else whole.only(chosen_rows(whole, where, date_order))
    _refuse_totals(table)
    return table, whole


def _grid(table: Table, start: int, stop: int) -> list[list[str]]:
    """Some rows as text, with "" for a missing value."""
    part = table.sliced(max(start, 0), stop)
    columns = [part.text(name).to_pylist() for name in part.columns]
    return [["" if cell.lower() in MISSING else cell for cell in row] for row in zip(*columns, strict=True)]


def _without_second_header(table: Table) -> Table:
    """Leave out a first row of units or descriptions: it has text where the other rows have values."""
    first, *rest = _grid(table, 0, HEAD)
    numeric = [
        place
        for place, column in enumerate(zip(*rest, strict=True))
        if any(column) and all(map(is_value, filter(None, column[:-1])))
        if any(column[:-1])
    ]
    texts = [first[place] for place in numeric if first[place]]
    if (
        not numeric
        or any(map(is_value, first))
        or any(is_status_word(text) or text[0] == "#" for text in texts)
    ):
        return table
    filled = [cell for cell in first if cell]
    # A row of data may have lost its values, but then it still has its id, or a status.
    has_no_name = not first[0] and all(row[0] for row in rest) and not any(map(is_status_word, filled))
    has_no_name &= 0 not in numeric or fold(next(iter(table.columns))) == "id"
    has_units = all(map(_UNIT.fullmatch, texts)) if texts else all(cell[0] in "([" for cell in filled)
    if not (has_no_name or (filled and has_units) or len(texts) == len(numeric) >= 2):
        return table
    shown = f" ({filled[0]!r})" if filled else ""
    table.notes.append(f"left out row {table.rows[0]}{shown}, a second line of the header")
    return table.sliced(1, len(table.rows))


def _without_footer(table: Table) -> Table:
    """Leave out the last rows from the first remark on, if none of them has more than one cell."""
    size = len(table.rows)
    rows = _grid(table, size - HEAD, size)
    end = len(rows)
    while end > 1 and _is_lone_text(rows[end - 1]):
        end -= 1
    remarks = [_is_remark(row, rows[:end]) for row in rows[end:]]
    if not any(remarks):
        return table
    is_footer = np.zeros(size, dtype=bool)
    is_footer[size - len(remarks) :] = remarks
    first = int(is_footer.argmax())
    text = "".join(rows[first - size]).replace("{}", "").replace("|", " ")[:40]
    table.drop_note(
        is_footer.sum(), f"left out {{}} [row|rows] of a footer, from row {table.rows[first]} ({text!r})"
    )
    return table.only(~is_footer)


def _is_lone_text(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return len(cells) == 1 and not is_value(cells[0])


def _is_remark(row: list[str], above: list[list[str]]) -> bool:
    """Whether a row with a single cell is a remark, and not a name like those above it."""
    place, text = next((place, cell) for place, cell in enumerate(row) if cell)
    others = [other[place] for other in above if other[place]]
    if _FOOTER_START.match(text) and not any(map(_FOOTER_START.match, others)):
        return True
    if others and all(map(is_value, others)):
        return len(text.split()) >= 3
    if len(row) == 1:  # in a single column of categories, a long name is only another category
        return False
    return len(text.split()) > 1 + max((len(other.split()) for other in others), default=len(text))


def _refuse_totals(table: Table) -> None:
    """Refuse a row of totals, which would otherwise be read as one more individual."""
    size, names = len(table.rows), list(table.columns)
    last = _grid(table, size - 6, size)
    for index, row in enumerate(last, size - len(last)):
        place, label = next(((place, cell) for place, cell in enumerate(row) if cell), (0, ""))
        if _SUMMARY.fullmatch(label) and table.text(names[place]).to_pylist().count(label) == 1:
            raise _total_error(table, index, names[place])
    if size > _SHEET_ROWS:
        return
    for name in names[:2]:
        labelled = np.flatnonzero(matches(table.text(name), r"(?i)(^|[^a-z])(sub)?totals?([^a-z]|$)"))
        if 0 < len(labelled) <= size / 3 and all(_sums_rows_above(table, row) for row in labelled[:3]):
            raise _total_error(table, int(labelled[0]), name)
    if size >= 4 and (summed := _summed_columns(table, last)):
        doubt = (
            f"{table.name}, row {table.rows[-1]}: {' and '.join(summed)} there is the sum of the rows above. "
            "Remove the row if it is a total, or move it up if it is data."
        )
        if len(names) > 1:
            raise SmpsimError(doubt)
        warn(doubt)


def _total_error(table: Table, index: int, name: str) -> SmpsimError:
    label = table.cell(name, index)
    return SmpsimError(
        f"{table.name}: row {table.rows[index]} begins with {label!r}. If it sums up other rows, remove it "
        f"or give {argument('where', equality(name, label, '!='))}. If it is data, rename it."
    )


def _numbers(table: Table, name: str) -> Floats:
    try:
        return np.nan_to_num(table.try_numbers(name), posinf=0, neginf=0).clip(-1e100, 1e100)
    except SmpsimError:  # the decimal mark is in doubt, which matters only if the column is used
        return np.zeros(len(table.rows))


def _sums_rows_above(table: Table, row: int) -> bool:
    """Whether one of this row's numbers is the sum of two or more rows just above it."""
    columns = (_numbers(table, name) for name in table.columns)
    return any(
        column[row] > 1 and np.isclose(np.cumsum(column[:row][::-1])[1:], column[row], rtol=1e-9).any()
        for column in columns
    )


def _summed_columns(table: Table, rows: list[list[str]]) -> list[str]:
    """The columns of numbers in the last of the table's last `rows`, if each holds the sum of those above."""
    *above, last = rows
    filled, is_labelled = [], False
    for place, (name, cell) in enumerate(zip(table.columns, last, strict=True)):
        if is_value(cell):
            filled.append(name)
        elif cell:
            is_labelled = fold(cell) in _ALL or all(is_value(row[place]) for row in above)
            if not is_labelled:
                return []
    addends = 0
    for name in filled:
        column = _numbers(table, name)
        if not np.isclose(column[:-1].sum(), column[-1], rtol=1e-9, atol=0):
            return []
        addends += int(np.count_nonzero(column[:-1]))
    return filled if addends >= (3 if is_labelled else 5) else []
