"""Read a table that already has typed columns: pandas, polars, Arrow or Parquet."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from smpsim.errors import SmpsimError
from smpsim.files.tables.cells import Cells, check_size


def from_object(source: Any) -> Cells | None:
    """The cells of a table in memory, or None if `source` is not one."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if isinstance(source, Mapping):
        try:
            return from_frame(pd.DataFrame(source))
        except ValueError as error:
            raise SmpsimError(f"the mapping is not a table of equally long columns: {error}.") from None
    if hasattr(source, "collect"):  # a lazy query of polars
        source = source.collect()
    for method in ("to_arrow", "to_table"):
        if hasattr(source, method):
            source = getattr(source, method)()
    if isinstance(source, pa.Table | pa.RecordBatch) or hasattr(source, "__arrow_c_stream__"):
        try:
            return from_arrow(pa.table(source), "the table")
        except (pa.ArrowException, TypeError):
            raise SmpsimError(f"expected a table with named columns, not {type(source).__name__}.") from None
    return None


def from_frame(frame: pd.DataFrame) -> Cells:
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
    header = [str(name) for name in frame.columns]
    return Cells(header, columns, np.arange(1, len(frame) + 1), categories=categories)


def without_views(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Convert the string views of polars to plain strings, on which Arrow has more functions."""
    if str(values.type) != "string_view":
        return values
    try:
        return values.cast(pa.large_string())
    except pa.ArrowNotImplementedError:  # older Arrow cannot even cast them
        text = pa.array(values.to_pylist(), pa.large_string())
        return pa.chunked_array([text]) if isinstance(values, pa.ChunkedArray) else text


def from_arrow(table: pa.Table, name: str) -> Cells:
    check_size(name, table.num_rows, table.num_columns)
    # pandas keeps a counting index, the meaning of periods and numeric categories outside the columns.
    about = table.schema.pandas_metadata or {}
    described = [column for column in about.get("columns", []) if column["name"] in table.column_names]
    categories = {
        column["name"]: tuple(sorted(table[column["name"]].drop_null().unique().to_pylist()))
        for column in described
        if column.get("pandas_type") == "categorical" and pa.types.is_primitive(table[column["name"]].type)
    }
    named_range = any(
        isinstance(index, dict) and index.get("name") for index in about.get("index_columns", [])
    )
    if named_range or any("period" in str(column.get("numpy_type")) for column in described):
        cells = from_frame(table.to_pandas())
        return replace(cells, categories={**categories, **cells.categories})
    columns = []
    for header, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            values = (value for chunk in column.chunks for value in chunk.dictionary.to_pylist())
            categories[header] = tuple(dict.fromkeys(values))
        columns.append(without_views(column))
    return Cells(table.column_names, columns, np.arange(1, len(table) + 1), categories=categories)


def from_parquet(data: bytes, name: str) -> Cells:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_size(name, file.metadata.num_rows, file.metadata.num_columns)
        return from_arrow(file.read(), name)
    except (pa.ArrowException, OSError):
        raise SmpsimError(f"{name} is a damaged Parquet file. Write or copy it again.") from None


def from_feather(data: bytes, name: str) -> Cells:
    try:
        return from_arrow(pa.ipc.open_file(pa.BufferReader(data)).read_all(), name)
    except (pa.ArrowException, OSError):
        raise SmpsimError(f"{name} is a damaged Arrow (Feather) file. Write or copy it again.") from None


def from_folder(folder: str | os.PathLike[str]) -> Cells:
    """Partitioned Parquet. A subfolder such as site=north gives the column site."""
    from pyarrow import dataset

    path = Path(folder).expanduser()
    try:
        parts = dataset.dataset(path, format="parquet", partitioning="hive")
        if not parts.files:
            raise SmpsimError(f"{folder} is a folder with no Parquet files. Name a file.")
        # Without this, a column that the first file lacks would be dropped.
        schemas = [parts.schema, *(part.physical_schema for part in parts.get_fragments())]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        parts = dataset.dataset(path, schema, format="parquet", partitioning="hive")
        check_size(str(folder), parts.count_rows(), len(schema))
        return from_arrow(parts.to_table(), str(folder))
    except (pa.ArrowException, OSError):
        raise SmpsimError(
            f"{folder} is a folder, but its files are not the parts of one Parquet table. Name a file."
        ) from None
