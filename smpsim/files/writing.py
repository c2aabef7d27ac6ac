"""Write files atomically, with users' text protected from being run as a spreadsheet formula."""

import gzip
import os
import re
import shutil
import uuid
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from smpsim.errors import SmpsimError

_FORMULA = re.compile(r"'*[-=+@\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+]\d*\.?\d+")


def guard(text: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(text, str) and _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text)
    return f"'{text}" if risky else text


def unguard(text: str) -> str:
    """Remove the apostrophe that `guard` added."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


@contextmanager
def whole_file(file: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A stream whose content takes the name `file` only once it is complete."""
    path = Path(file).expanduser()
    try:
        if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device has no draft
            with path.open("wb") as stream:
                yield stream
            return
        path = path.resolve()
        draft = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with draft.open("xb") as stream:
                if path.is_file():  # before any content, so that a private file is never readable by others
                    with suppress(PermissionError):  # some shared drives have no modes
                        shutil.copymode(path, draft)
                yield stream
            draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise SmpsimError(
            f"cannot write {file}: {error.strerror or error}. "
            "Check that its folder exists and the disk has room."
        ) from None


def write_text(text: str, file: str | os.PathLike[str], *, durable: bool = False) -> None:
    """Write a whole text file. With `durable`, wait until it is on the disk."""
    with whole_file(file) as stream:
        stream.write(text.encode())
        if durable:
            stream.flush()
            os.fsync(stream.fileno())


def _text_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [name for name, kind in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]


def csv_text(frame: pd.DataFrame, *, header: bool = True, delimiter: str = ",") -> str:
    guarded = frame.copy(deep=False)
    for name in _text_columns(frame):
        codes, values = pd.factorize(frame[name])
        guarded[name] = np.array([*map(guard, values), None], dtype=object)[codes]
    names = [str(guard(name)) for name in frame.columns] if header else False
    return str(guarded.to_csv(index=False, header=names, sep=delimiter, lineterminator="\n"))


def stream_csv(frames: Iterable[pd.DataFrame], stream: IO[bytes], delimiter: str = ",") -> None:
    for index, frame in enumerate(frames):
        stream.write(csv_text(frame, header=index == 0, delimiter=delimiter).encode())


def write_frames(frames: Iterable[pd.DataFrame], file: str | os.PathLike[str]) -> None:
    """Blocks of one table, as Parquet, TSV or CSV by the file's ending."""
    name = str(file).lower()
    if name.endswith((".xlsx", ".xls")):
        raise SmpsimError(
            f"cannot write {file}: tables are written as .csv, .tsv or .parquet. Excel opens CSV."
        )
    with ExitStack() as stack:
        stream: Any = stack.enter_context(whole_file(file))
        if not name.endswith((".parquet", ".pq")):
            if name.endswith(".gz"):
                stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
            stream_csv(frames, stream, "\t" if name.removesuffix(".gz").endswith(".tsv") else ",")
            return
        import pyarrow.parquet

        writer = None
        for frame in frames:
            # A block whose text column is all blank must still get the type of the others.
            block = frame.astype(dict.fromkeys(_text_columns(frame), "string"))
            for header in frame.select_dtypes("category"):  # Parquet keeps the order only of text categories
                block[header] = frame[header].cat.rename_categories(str)
            table = pa.Table.from_pandas(block, preserve_index=False).replace_schema_metadata()
            writer = writer or stack.enter_context(pyarrow.parquet.ParquetWriter(stream, table.schema))
            writer.write_table(table)
