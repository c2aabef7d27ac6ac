"""From a source of any form to a grid. The form is told from the content, not from the name."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.files.encodings import as_utf8
from smpsim.files.raw import mapped_text, read_bytes, source_name
from smpsim.files.tables.cells import Cells, check_size
from smpsim.files.tables.delimited import from_text
from smpsim.files.tables.workbook import from_workbook


def load(
    source: Any, expected: Collection[str], numeric: Collection[str], sheet: str | None, encoding: str | None
) -> Cells:
    """`expected` holds folded names, by which the header, the delimiter and the sheet are known.

    The columns in `numeric` are never labels, so their text need not be kept.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    name = source_name(source)
    if sheet is None and encoding is None and (text := mapped_text(source, limits.TABLE_BYTES)):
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
    data, guessed = as_utf8(data, name, encoding)
    notes = (f"text taken for {guessed} (--encoding names another)",) * bool(guessed)
    return replace(from_text(data, name, expected, numeric), notes=notes)


def _from_frame(frame: pd.DataFrame) -> Cells:
    check_size("the DataFrame", *frame.shape)
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])
    columns, categories = [], {}
    for name, values in frame.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            if values.cat.categories.inferred_type not in ("string", "integer", "floating", "boolean"):
                values = values.cat.rename_categories(str)  # such as the intervals of pandas.cut
            categories[str(name)] = tuple(values.cat.categories.tolist())
        if isinstance(values.dtype, pd.PeriodDtype):  # Arrow would keep only a count of periods
            values = values.dt.start_time
        try:
            column = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            column = pa.array([None if gap else str(v) for v, gap in zip(values, values.isna(), strict=True)])
        columns.append(column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column]))
    return Cells(
        [str(name) for name in frame.columns], columns, np.arange(1, len(frame) + 1), categories=categories
    )


def _from_parquet(data: bytes, name: str) -> Cells:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_size(name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        # pandas keeps a counting index, and the meaning of periods, outside the columns.
        about = table.schema.pandas_metadata or {}
        named_range = any(
            isinstance(index, dict) and index.get("name") for index in about.get("index_columns", [])
        )
        if named_range or any(
            "period" in str(column.get("numpy_type")) for column in about.get("columns", [])
        ):
            return _from_frame(pd.read_parquet(pa.BufferReader(data)))
    except (pa.ArrowException, OSError):
        raise SmpsimError(f"{name} is a damaged Parquet file. Write or copy it again.") from None
    return Cells(table.column_names, table.columns, np.arange(1, len(table) + 1))
