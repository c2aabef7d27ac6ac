"""Load the cells of a table from any supported source. A file's format is told from its content."""

import io
import os
import re
import zipfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import IO, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from smpsim import limits
from smpsim.errors import SmpsimError, listing
from smpsim.files.encodings import as_utf8
from smpsim.files.raw import mapped_text, read_bytes, source_name
from smpsim.files.tables.cells import Cells
from smpsim.files.tables.delimited import from_text
from smpsim.files.tables.frames import from_feather, from_folder, from_object, from_parquet
from smpsim.files.tables.packages import from_package
from smpsim.files.tables.workbook import from_workbook


class ArrowTable(Protocol):
    """A table of Arrow, polars or any other library with Arrow's stream interface."""

    def __arrow_c_stream__(self) -> object: ...


class LazyTable(Protocol):
    """A query, such as a LazyFrame of polars."""

    def collect(self) -> object: ...


Source: TypeAlias = (
    str
    | os.PathLike[str]
    | IO[str]
    | IO[bytes]
    | pd.DataFrame
    | Mapping[str, ArrayLike]
    | ArrowTable
    | LazyTable
)

# The first bytes of files that cannot be read, and what those files are.
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or a password-protected Excel file",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE) DB": "an Access database",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": "an archive (7z, RAR, Zstandard or tar)",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"\{\\rtf": "an RTF document",
    rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|\?xml))": "a web page or an XML file",
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': "a JSON file",
}
_ZIPPED = {"content.xml": "an OpenDocument file", "word/document.xml": "a Word document"}
_ZIPPED |= {"xl/workbook.bin": "a binary Excel workbook (xlsb)"}


def load(
    source: Source,
    expected: Collection[str],
    numeric: Collection[str],
    sheet: str | None,
    encoding: str | None,
) -> Cells:
    """The cells of the table in `source`.

    `expected` holds likely headers, in the form of `fold`, which help to find the header row, the delimiter
    and the sheet. The columns in `numeric` are never labels, so their text need not be kept.
    """
    name = source_name(source)
    if sheet is None and encoding is None and (text := mapped_text(source, limits.TABLE_BYTES)):
        return from_text(text, name, expected, numeric)
    if isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source)):
        cells: Cells | None = from_folder(source)
    else:
        cells = from_object(source)
    data = b"" if cells else read_bytes(source, limits.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        _refuse_other_zip(data, name)
        return from_workbook(data, name, expected, sheet)
    if kind := next((kind for start, kind in _UNREADABLE.items() if re.match(start, data)), None):
        raise SmpsimError(f"{name} is {kind}, which smpsim does not read. Save the table as xlsx or CSV.")
    if sheet is not None:
        raise SmpsimError(f"{name} is not an xlsx workbook, so it has no sheets. Leave out sheet=.")
    if data.startswith(b"PAR1"):
        return from_parquet(data, name)
    if data.startswith(b"ARROW1"):
        return from_feather(data, name)
    if cells:
        return cells
    if cells := from_package(data, name, encoding):
        return cells
    data, guessed = as_utf8(data, name, encoding)
    cells = from_text(data, name, expected, numeric)
    if guessed:
        return replace(cells, notes=(*cells.notes, f"text taken for {guessed} (encoding= names another)"))
    return cells


def _refuse_other_zip(data: bytes, name: str) -> None:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.namelist()
        if kind := next((kind for entry, kind in _ZIPPED.items() if entry in entries), None):
            raise SmpsimError(f"{name} is {kind}, which smpsim does not read. Save the table as xlsx or CSV.")
        if "[Content_Types].xml" not in entries:
            raise SmpsimError(
                f"{name} is a zip archive of {listing(entries, 5)}. Unpack it, and name a file."
            )
