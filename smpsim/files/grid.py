"""From a source of any form to named columns, with each row's number in the source."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from smpsim import limits
from smpsim.arrays import Ints
from smpsim.errors import SmpsimError, listing, unknown
from smpsim.files.raw import as_utf8, read_bytes, source_name

_HEAD = 60  # the header is looked for in so many rows
_DELIMITERS = ",;\t| "


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    columns: Sequence[pa.ChunkedArray]
    rows: Ints
    delimiter: str = ""


def fold(name: object) -> str:
    """A header without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", str(name)).casefold() or str(name).strip()


def load(source: Any, expected: Collection[str], sheet: str | None) -> Grid:
    """`expected` holds folded names, by which the header, the delimiter and the sheet are known."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    name, data = source_name(source), read_bytes(source, limits.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, name, expected, sheet)
    if sheet is not None:
        raise SmpsimError(f"{name} is not an xlsx workbook, so it has no sheets. Leave out --sheet.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise SmpsimError(f"{name} is an old or a password-protected Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PAR1"):
        return _from_parquet(data, name)
    return _from_text(as_utf8(data, name), name, expected)


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows > limits.TABLE_ROWS or columns > limits.TABLE_COLUMNS:
        raise SmpsimError(
            f"{name} is past the limit of {limits.TABLE_ROWS:,} rows and {limits.TABLE_COLUMNS:,} columns. "
            "Keep only what is needed."
        )


def _from_frame(frame: pd.DataFrame) -> Grid:
    _check_size("the DataFrame", *frame.shape)
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])
    columns = []
    for _, values in frame.items():
        try:
            column = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            column = pa.array([None if gap else str(v) for v, gap in zip(values, values.isna(), strict=True)])
        columns.append(column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column]))
    return Grid([str(name) for name in frame.columns], columns, np.arange(1, len(frame) + 1))


def _from_parquet(data: bytes, name: str) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        _check_size(name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    except (pa.ArrowException, OSError):
        raise SmpsimError(f"{name} is a damaged Parquet file. Write or copy it again.") from None
    return Grid(table.column_names, table.columns, np.arange(1, len(table) + 1))


def _header_row(head: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[int, int]:
    """Which row is the header, and how many expected names it has. A title may stand above it."""
    hits = [len({fold(cell) for cell in row} & set(expected)) for row in head]
    filled = [sum(bool(cell.strip()) for cell in row) for row in head]
    words = [count if not all(map(_is_number, row)) else 0 for count, row in zip(filled, head, strict=True)]
    wide = [count >= max(filled) - 1 and count >= min(max(filled), 2) for count in words]
    best = max(range(len(head)), key=lambda row: (hits[row], wide[row], hits[row] and filled[row], -row))
    return best, hits[best]


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,eE\s]*", cell))


def _from_rows(
    numbered: Iterable[tuple[int, Sequence[str]]], header: Sequence[str], name: str, delimiter: str
) -> Grid:
    numbers, rows, width = [], [], len(header)
    for number, row in numbered:
        if delimiter and any(cell.strip() for cell in row[width:]):
            raise SmpsimError(
                f"{name}, row {number}: {len(row)} values under {width} headers. Put quotes round a value "
                f"that holds {delimiter!r}."
            )
        numbers.append(number)
        rows.append([*row[:width], *[""] * (width - len(row))])
    columns = [pa.chunked_array([[row[i] for row in rows]], pa.string()) for i in range(width)]
    return Grid(header, columns, np.array(numbers, dtype=int), delimiter)


def _cell_text(value: object) -> str:
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)


def _from_workbook(data: bytes, name: str, expected: Collection[str], sheet: str | None) -> Grid:
    import openpyxl

    def cells(page: Any, last: int | None = None) -> list[list[str]]:
        page.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        return [
            [_cell_text(value) for value in row] for row in page.iter_rows(max_row=last, values_only=True)
        ]

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            heads = {page.title: cells(page, _HEAD) for page in book.worksheets}
            hits = {
                title: _header_row(head, expected) for title, head in heads.items() if any(map(any, head))
            }
            if sheet is None:
                likely = [title for title, (_, count) in hits.items() if count >= min(2, len(expected))] or [
                    *hits
                ]
                if len(likely) != 1:
                    raise SmpsimError(
                        f"{name} has tables on sheets: {listing(likely) or 'none'}. Choose one with --sheet."
                    )
                sheet = likely[0]
            title = next((title for title in hits if title.casefold() == str(sheet).casefold()), None)
            if title is None:
                raise SmpsimError(f"{name}: {unknown('sheet', sheet, hits)}")
            rows, top = cells(book[title]), hits[title][0]
    except SmpsimError:
        raise
    except Exception:  # openpyxl passes on whatever the zip and XML readers raise
        raise SmpsimError(f"{name} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
    header = rows[top][: max(i for i, cell in enumerate(rows[top]) if cell) + 1]
    _check_size(name, len(rows), len(header))
    return _from_rows(enumerate(rows[top + 1 :], top + 2), header, name, "")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _from_text(data: bytes, name: str, expected: Collection[str]) -> Grid:
    lines = data[: 2**20].decode(errors="ignore").split("\n")[:_HEAD]
    if not "".join(lines).strip():
        raise SmpsimError(f"{name} is empty. It needs a header and at least one row.")
    declared = re.match(r'"?sep=([^"\w])', lines[0], re.IGNORECASE)

    def reading(delimiter: str) -> tuple[tuple[float, ...], str, int, list[str]]:
        head = [_split(line, delimiter) for line in lines]
        top, hits = _header_row(head, expected)
        header, widths = head[top], [len(row) for row in head[top + 1 :] if row]
        regular = widths.count(len(header)) / max(len(widths), 1)
        rest = [row for row in head[top + 1 :] if row]
        if (
            len(header) > 1
            and set(widths) == {len(header) + 1}
            and len({row[0] for row in rest}) == len(rest)
        ):
            if all(row[0].isdigit() and row[-1] for row in rest) and (
                delimiter != "," or '"' in lines[top + 1]
            ):
                header, regular = ["", *header], 0.9  # R's write.table gives its row numbers no header
        return (
            (hits, regular if hits or len(header) > 1 else 0, delimiter != " ", len(header)),
            delimiter,
            top,
            header,
        )

    _, delimiter, top, header = max(
        map(reading, declared[1] if declared else _DELIMITERS), key=lambda r: r[0]
    )
    _check_size(name, data.count(b"\n") if len(data) > limits.TABLE_ROWS else 0, len(header))
    begin = 0
    for _ in range(top + 1):
        begin = data.find(b"\n", begin) + 1 or len(data)
    body = memoryview(data)[begin:]
    quoted = data.find(b'"', begin) >= 0
    if quoted and data.count(b'"', begin) % 2 == 0 and f'{delimiter} "'.encode() not in data or not quoted:
        if delimiter != " " and (columns := _parse_regular(body, len(header), delimiter, quoted)):
            return Grid(header, columns, np.arange(top + 2, top + 2 + len(columns[0])), delimiter)
    reader = csv.reader(
        io.StringIO(str(body, "utf-8")), delimiter=delimiter, skipinitialspace=True, strict=False
    )
    try:
        numbered = list(enumerate(reader, top + 2))
    except csv.Error as error:
        raise SmpsimError(f"{name}, row {reader.line_num + top + 1}: {error}. Check its quotes.") from None
    if numbered and data.count(b'"', begin) % 2 and any("\n" in cell for cell in numbered[-1][1]):
        raise SmpsimError(
            f"{name}, row {numbered[-1][0]}: a quote is opened and never closed. Close or remove it."
        )
    return _from_rows(numbered, header, name, delimiter)


def _parse_regular(
    body: memoryview, width: int, delimiter: str, quoted: bool
) -> list[pa.ChunkedArray] | None:
    """Arrow's fast reader, which takes only rows of one width. Every cell stays text."""
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=quoted
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except (pa.ArrowException, ValueError):
        return None
    return list(table.columns)
