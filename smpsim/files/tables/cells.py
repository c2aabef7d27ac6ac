"""Named columns with each row's number in their source, and how a header is found."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.model.states import plain_name
from smpsim.numerics.arrays import Ints

HEAD = 60  # the header is looked for in so many rows


@dataclass(frozen=True)
class Cells:
    header: Sequence[str]
    columns: Sequence[pa.ChunkedArray]
    rows: Ints | range
    delimiter: str = ""
    notes: tuple[str, ...] = ()  # what was done to read them
    categories: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # by header, its values in order
    value_labels: Mapping[str, Mapping[str, str]] = field(
        default_factory=dict
    )  # by header, each code's label


def fold(name: object) -> str:
    """A header without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", plain_name(str(name))).casefold() or str(name).strip()


def words(name: str) -> set[str]:
    """The words of a header, however they are joined: entry_age, entryAge, Entry age."""
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain_name(name)).casefold()))


def check_size(name: str, rows: int, columns: int) -> None:
    if rows > limits.TABLE_ROWS or columns > limits.TABLE_COLUMNS:
        raise SmpsimError(
            f"{name} is past the limit of {limits.TABLE_ROWS:,} rows and {limits.TABLE_COLUMNS:,} columns. "
            "Keep only what is needed."
        )


def header_row(head: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[int, int]:
    """Which row is the header, and how many expected names it has. A title may stand above it."""
    hits = [len({fold(cell) for cell in row} & set(expected)) for row in head]
    filled = [sum(bool(cell.strip()) for cell in row) for row in head]
    worded = [count if not all(map(_is_number, row)) else 0 for count, row in zip(filled, head, strict=True)]
    wide = [count >= max(filled) - 1 and count >= min(max(filled), 2) for count in worded]
    best = max(range(len(head)), key=lambda row: (hits[row], wide[row], hits[row] and filled[row], -row))
    return best, hits[best]


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,eE\s]*", cell))


def from_rows(
    numbered: Iterable[tuple[int, Sequence[str]]], header: Sequence[str], name: str, delimiter: str
) -> Cells:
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
    return Cells(header, columns, np.array(numbers, dtype=int), delimiter)
