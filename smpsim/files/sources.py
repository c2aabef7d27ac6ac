"""From a source of any form to a grid. The form is told from the content, not from the name."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.files.delimited import from_text
from smpsim.files.grid import Grid, check_size
from smpsim.files.raw import as_utf8, mapped_text, read_bytes, source_name
from smpsim.files.workbook import from_workbook


def load(source: Any, expected: Collection[str], numeric: Collection[str], sheet: str | None) -> Grid:
    """`expected` holds folded names, by which the header, the delimiter and the sheet are known.

    The columns in `numeric` are never labels, so their text need not be kept.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    name = source_name(source)
    if sheet is None and (text := mapped_text(source, limits.TABLE_BYTES)):
        return from_text(text, name, expected, numeric)
    data = read_bytes(source, limits.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return from_workbook(data, name, expected, sheet)
    if sheet is not None:
        raise SmpsimError(f"{name} is not an xlsx workbook, so it has no sheets. Leave out --sheet.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise SmpsimError(f"{name} is an old or a password-protected Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PAR1"):
        return _from_parquet(data, name)
    return from_text(as_utf8(data, name), name, expected, numeric)


def _from_frame(frame: pd.DataFrame) -> Grid:
    check_size("the DataFrame", *frame.shape)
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
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_size(name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    except (pa.ArrowException, OSError):
        raise SmpsimError(f"{name} is a damaged Parquet file. Write or copy it again.") from None
    return Grid(table.column_names, table.columns, np.arange(1, len(table) + 1))
