"""`Cells`, a table's raw columns with their row numbers, and the normal form of a header."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from smpsim import limits
from smpsim.errors import SmpsimError, counted
from smpsim.model.states import plain_name
from smpsim.numerics.arrays import Ints


@dataclass(frozen=True)
class Cells:
    header: Sequence[str]
    columns: Sequence[pa.ChunkedArray]
    rows: Ints | range
    delimiter: str = ""
    notes: tuple[str, ...] = ()  # what was done to read them
    categories: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # by header, its values in order
    # By header, each code's label. The column holds the labels.
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


def fold(name: object) -> str:
    """A header without its letter case, spaces and punctuation. Headers are compared in this
    "folded" form.
    """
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


def from_rows(
    numbered: Iterable[tuple[int, Sequence[str]]], header: Sequence[str], name: str, delimiter: str
) -> Cells:
    numbers, rows, width = [], [], len(header)
    for number, row in numbered:
        if delimiter and any(cell.strip() for cell in row[width:]):
            raise SmpsimError(
                f"{name}, row {number}: {len(row)} values under {counted(width, 'header')}. Put quotes "
                f"round a value that holds {delimiter!r}."
            )
        numbers.append(number)
        rows.append([*row[:width], *[""] * (width - len(row))])
    columns = [pa.chunked_array([[row[i] for row in rows]], pa.string()) for i in range(width)]
    return Cells(header, columns, np.array(numbers, dtype=int), delimiter)
