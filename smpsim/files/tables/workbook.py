"""Read a sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from smpsim import limits
from smpsim.errors import SmpsimError, agreeing, listing, unknown
from smpsim.files.tables.cells import Cells, check_size, from_rows
from smpsim.files.tables.header import HEAD, header_row, title_notes

# These stand for cells that have no value. A plain #N/A in a text file is only a way to write "missing".
NOT_AVAILABLE, NOT_STORED = "#N/A!", "#FORMULA!"


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):  # a cell formatted [h]:mm
        minutes, seconds = divmod(round(abs(value).total_seconds(), 3), 60)
        return (
            f"{'-' if value < timedelta(0) else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        )
    if value == "#N/A":
        return NOT_AVAILABLE
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)


def _has_formulas_or_merges(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.TABLE_BYTES:
            raise SmpsimError(
                f"the workbook unpacks to over {limits.TABLE_BYTES // 2**20:,} MiB. Save the sheet as CSV."
            )
        sheets = (archive.read(entry) for entry in archive.namelist() if "worksheets/" in entry)
        return any(re.search(rb"<(\w+:)?(f|mergeCell)[ />]", content) for content in sheets)


def _explain_blanks(data: bytes, title: str, rows: list[list[str]], top: int) -> int:
    """Fill the cells that only look empty, and say how many of them were merged with another."""
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), data_only=only)[title] for only in (True, False)
    )

    def put(row: int, column: int, text: str) -> None:
        rows.extend([] for _ in range(row - len(rows)))
        rows[row - 1].extend([""] * (column - len(rows[row - 1])))
        rows[row - 1][column - 1] = text

    for cell in (
        cell for row in formulas.iter_rows(min_row=top + 2) for cell in row if cell.data_type == "f"
    ):
        stored = values[cell.coordinate]
        if stored.value is None and stored.data_type == "n":  # a formula that gives "" is stored as text
            put(cell.row, cell.column, NOT_STORED)
    filled = 0
    for area in values.merged_cells.ranges:
        above = (
            rows[area.min_row - 1][area.min_col - 1 : area.min_col]
            if top + 1 < area.min_row <= len(rows)
            else []
        )
        for row, column in list(area.cells)[1:] if any(above) else ():
            put(row, column, above[0])
            filled += 1
    return filled


def from_workbook(data: bytes, name: str, expected: Collection[str], sheet: str | None) -> Cells:
    import openpyxl

    def texts(page: Any, last: int | None = None) -> list[list[str]]:
        page.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        return [
            [_cell_text(value) for value in row] for row in page.iter_rows(max_row=last, values_only=True)
        ]

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            heads = {page.title: texts(page, HEAD) for page in book.worksheets}
            hits = {title: header_row(head, expected) for title, head in heads.items() if any(map(any, head))}
            if sheet is None:
                likely = [title for title, (_, count) in hits.items() if count >= min(2, len(expected))]
                likely = likely or list(hits)
                if len(likely) != 1:
                    raise SmpsimError(
                        f"{name} has tables on sheets: {listing(likely) or 'none'}. Choose one with sheet=."
                    )
                sheet = likely[0]
            title = next((title for title in hits if title.casefold() == str(sheet).casefold()), None)
            if title is None:
                raise SmpsimError(f"{name}: {unknown('sheet', sheet, hits)}")
            rows, top = texts(book[title]), hits[title][0]
            merged = _explain_blanks(data, title, rows, top) if _has_formulas_or_merges(data) else 0
    except SmpsimError:
        raise
    except Exception:  # openpyxl passes on whatever the zip and XML readers raise
        raise SmpsimError(f"{name} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
    header = rows[top][: max(i for i, cell in enumerate(rows[top]) if cell) + 1]
    check_size(name, len(rows), len(header))
    notes = title_notes(rows[:top])
    if merged:
        notes += (
            agreeing(merged, "gave {} merged [cell the value that it shows|cells the value that they show]"),
        )
    return replace(from_rows(enumerate(rows[top + 1 :], top + 2), header, name, ""), notes=notes)
