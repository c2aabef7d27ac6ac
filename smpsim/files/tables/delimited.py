"""Read delimited text, such as CSV, finding its delimiter and its header."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import replace
from mmap import mmap
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.files.tables.cells import Cells, check_size, fold, from_rows
from smpsim.files.tables.header import HEAD, header_row, is_value, title_notes

_DELIMITERS = ",;\t| "


class _Guess(NamedTuple):
    merit: tuple[float, ...]
    delimiter: str
    top: int  # the header's place among the rows, from 0
    header: list[str]
    head: list[list[str]]  # the first rows
    body: int  # the line after the header, from 0


def _rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows in these lines, and the line after each. A cell in quotes may span a few lines."""
    rows: list[list[str]] = []
    ends = [0]
    while (line := ends[-1]) < len(lines):
        closing = (end for end in range(line + 1, line + 9) if "".join(lines[line:end]).count('"') % 2 == 0)
        spanned = [text.strip(" ") + "\n" for text in lines[line : next(closing, line + 1)]]
        reader = csv.reader(spanned, delimiter=delimiter, skipinitialspace=True)
        try:
            rows.append([cell.strip("\n") for cell in next(reader, [])])
        except csv.Error:
            rows.append([])
        ends.append(line + max(reader.line_num, 1))
    return rows, ends[1:]


def _guess(lines: list[str], delimiter: str, expected: Collection[str]) -> _Guess:
    """Parse the first lines with this delimiter, and score how well it fits. A higher `merit` is better."""
    head, ends = _rows(lines, delimiter)
    top, hits = header_row(head, expected)
    header = [cell.replace("\n", " ") for cell in head[top]]
    rest = [row for row in head[top + 1 :] if row]
    regular = sum(len(row) == len(header) for row in rest) / max(len(rest), 1)
    if (
        len(header) > 1
        and {len(row) for row in rest} == {len(header) + 1}
        and len({row[0] for row in rest}) == len(rest)
        and all(row[0].isdigit() and row[-1] for row in rest)
        and (delimiter != "," or '"' in lines[ends[top]])
    ):
        header, regular = ["", *header], 0.9  # R's write.table gives its row numbers no header
    # The right delimiter sets values apart, in rows that fit under the header. Spaces come last, since they
    # occur within headers and names too.
    with_values = [row for row in rest if any(map(is_value, row))]
    fitting = sum(len(row) > 1 and not any(row[len(header) :]) for row in with_values)
    fits = len(header) > 1 and fitting > len(with_values) / 2
    if delimiter == " ":
        fits = fits and regular > 0.5
        one_column = rest and all(len(row) == 1 for row in rest)
        hits = 0 if one_column else hits
    is_plain = fits and delimiter != " "
    merit = (fits, is_plain, hits, regular if hits or len(header) > 1 else 0, delimiter != " ", len(header))
    return _Guess(merit, delimiter, top, header, head, ends[top])


def _candidate_delimiters(text: str) -> str:
    """The delimiters worth trying. All that are absent give the same single column, so the first will do."""
    absent = [mark for mark in _DELIMITERS if mark not in text]
    return "".join(mark for mark in _DELIMITERS if mark not in absent[1:])


def _count(data: bytes | mmap, character: bytes, begin: int = 0) -> int:
    values, piece = np.frombuffer(data, np.uint8), 2**20
    return sum(
        int(np.count_nonzero(values[i : i + piece] == ord(character))) for i in range(begin, len(data), piece)
    )


def from_text(data: bytes | mmap, name: str, expected: Collection[str], numeric: Collection[str]) -> Cells:
    lines = data[: 2**20].decode(errors="ignore").split("\n")[:HEAD]
    if not "".join(lines).strip():
        raise SmpsimError(f"{name} is empty. It needs a header and at least one row.")
    declared = re.match(r'"?sep=([^"\w])', lines[0], re.IGNORECASE)
    marks = declared[1] if declared else _candidate_delimiters("".join(lines))
    guesses = [_guess(lines, mark, expected) for mark in marks]
    _, delimiter, top, header, head, first_line = max(guesses, key=lambda guess: guess.merit)
    check_size(name, _count(data, b"\n") if len(data) > limits.TABLE_ROWS * len(header) else 0, len(header))
    begin = 0
    notes = title_notes(head[bool(declared) : top])
    for _ in range(first_line):
        begin = data.find(b"\n", begin) + 1 or len(data)
    body = memoryview(data)[begin:]
    quoted = data.find(b'"', begin) >= 0
    unclosed = quoted and _count(data, b'"', begin) % 2
    tidy = not quoted or (not unclosed and data.find(f'{delimiter} "'.encode(), 0) < 0)
    if tidy and delimiter != " ":
        sample = head[top + 1 :]
        for floats in dict.fromkeys([_fractional(header, sample, numeric), ()]):
            if columns := _parse_regular(body, len(header), floats, delimiter, quoted):
                return Cells(header, columns, range(top + 2, top + 2 + len(columns[0])), delimiter, notes)
    reader = csv.reader(
        io.StringIO(str(body, "utf-8")), delimiter=delimiter, skipinitialspace=True, strict=False
    )
    try:
        numbered = list(enumerate(reader, top + 2))
    except csv.Error as error:
        raise SmpsimError(f"{name}, row {reader.line_num + top + 1}: {error}. Check its quotes.") from None
    if numbered and unclosed and any("\n" in cell for cell in numbered[-1][1]):
        raise SmpsimError(
            f"{name}, row {numbered[-1][0]}: a quote is opened and never closed. Close or remove it."
        )
    return replace(from_rows(numbered, header, name, delimiter), notes=notes)


def _fractional(header: list[str], sample: list[list[str]], numeric: Collection[str]) -> tuple[int, ...]:
    """The indices of the columns that can be parsed directly as numbers.

    Such a column has a value like 1.2345, which shows that the point is the decimal mark, as 1.234 would not.
    """
    return tuple(
        index
        for index, name in enumerate(header)
        if fold(name) in numeric
        and any(re.fullmatch(r"\d+\.\d{4,}", row[index]) for row in sample if index < len(row))
    )


def _parse_regular(
    body: memoryview, width: int, floats: Collection[int], delimiter: str, quoted: bool
) -> list[pa.ChunkedArray] | None:
    """Arrow's fast reader, which takes only rows of one width. The cells outside `floats` stay text."""
    types = {str(index): pa.float64() if index in floats else pa.string() for index in range(width)}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=list(types)),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=quoted
            ),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], check_utf8=False),
        )
    except (pa.ArrowException, ValueError):
        return None
    return list(table.columns)
