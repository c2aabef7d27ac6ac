"""Read a data file of Stata, SPSS, SAS or R, with its value labels and missing codes."""

import codecs
import importlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from smpsim.errors import SmpsimError, agreeing, listing
from smpsim.files.encodings import checked_encoding
from smpsim.files.tables.cells import Cells
from smpsim.files.tables.frames import from_frame
from smpsim.model.states import state_name
from smpsim.numerics.arrays import Floats

Labels = dict[str, dict[Any, str]]  # by column, each code's label
Labelled = tuple[pd.DataFrame, Labels]

_SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_TRANSPORT = "a SAS transport file"  # the one kind that does not record its encoding
_MEANS_MISSING = re.compile(
    r"(?i).*\b(missing|unknown|refused|n/a|don.?t know|no (answer|data|response)|declined|unavailable"
    r"|not (known|applicable|available|recorded|reported|collected|done|stated|specified|asked|assessed"
    r"|measured|tested|examined|evaluated|evaluable|determined))\b.*"
)


def _library(name: str) -> ModuleType:
    if find_spec(name) is None:
        raise SmpsimError(f"reading it needs {name}. Run pip install 'smpsim[formats]', or save it as CSV.")
    return importlib.import_module(name)


def _stata(data: bytes) -> Labelled:
    codes = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    try:
        named = pd.read_stata(io.BytesIO(data))
    except ValueError:  # pandas refuses two codes with one label
        return _with_readstat("read_dta", data)
    labels = {
        str(name): {
            code: text for code, text in zip(codes[name], column, strict=True) if isinstance(text, str)
        }
        for name, column in named.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return codes, labels


def _with_readstat(reader: str, data: bytes, encoding: str | None = None) -> Labelled:
    read = getattr(_library("pyreadstat"), reader)
    with tempfile.TemporaryDirectory() as folder:  # older versions read only from a path
        (file := Path(folder) / "table").write_bytes(data)
        frame, about = read(str(file), encoding=encoding)
    return frame, about.variable_value_labels


def _sas(kind: Literal["xport", "sas7bdat"], data: bytes, encoding: str | None = None) -> Labelled:
    if find_spec("pyreadstat"):  # it knows the dates and the later versions of transport files
        return _with_readstat(f"read_{kind}", data, encoding and encoding.replace("_", "-"))
    usual = "latin-1" if kind == "xport" else "infer"
    frame = pd.read_sas(io.BytesIO(data), format=kind, encoding=encoding or usual)
    numbers = frame.select_dtypes("float")
    frame[numbers.columns] = numbers.mask(numbers.abs() < 1e-78, 0.0)  # pandas reads 0 as 16**-65
    return frame, {}


def _floats(values: ArrayLike) -> Floats:
    """An R vector as floats, with NaN for NA."""
    return np.asarray(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))


def _r_moments(values: Any, attributes: Mapping[str, Any]) -> ExtensionArray:
    moments = pd.to_datetime(_floats(values), unit="s", utc=True)
    zone = str(attributes.get("tzone", [""])[0])
    return (moments.tz_convert(zone) if zone else moments).array


def _r_labelled(values: Any, attributes: Mapping[str, Any]) -> ExtensionArray:
    """A column of haven's, which keeps the labels and the missing codes of SPSS or Stata."""
    column = pd.Series(_floats(values) if np.asarray(values).dtype.kind in "fi" else values)
    column = column.mask(column.isin(np.asarray(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    labels = attributes.get("labels")
    if labels is not None:
        names = next(iter(labels.coords.values())).values
        column = _with_labels(column, dict(zip(labels.values.tolist(), map(str, names), strict=True)))
    array: ExtensionArray = column.array
    return array


def _r(data: bytes) -> Labelled:
    rdata = _library("rdata")
    units = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: pd.to_datetime(_floats(values), unit="D").array,
        "POSIXct": _r_moments,
        "difftime": lambda values, about: (
            pd.to_timedelta(_floats(values) * units[about["units"][0]], "s").array
        ),
        "haven_labelled": _r_labelled,
    }
    saved = data.startswith(b"RD")
    found = rdata.conversion.convert(
        rdata.parser.parse_data(data, extension=".rda" if saved else ".rds"), classes
    )
    tables = [value for value in (found.values() if saved else [found]) if isinstance(value, pd.DataFrame)]
    if len(tables) != 1:
        raise SmpsimError(f"it holds {len(tables) or 'no'} data frames. Save one with saveRDS().")
    return tables[0].reset_index(drop=True), {}


# Each kind of file, with the pattern of its first bytes and its reader.
_KINDS: dict[str, tuple[bytes, Callable[[bytes], Labelled]]] = {
    "a Stata file": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", _stata),
    "an SPSS file": (rb"\$FL[23]", lambda data: _with_readstat("read_sav", data)),
    _TRANSPORT: (rb"HEADER RECORD\*{7}LIB", lambda data: _sas("xport", data)),
    "a SAS data set": (re.escape(_SAS_MAGIC), lambda data: _sas("sas7bdat", data)),
    "an R data file": (rb"(RD[XA][23]\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n)", _r),
}


def from_package(data: bytes, name: str, encoding: str | None) -> Cells | None:
    """The cells of a statistical package's file, or None if `data` is not one."""
    kind = next((kind for kind, (start, _) in _KINDS.items() if re.match(start, data)), None)
    if kind is None:
        return None
    read = _KINDS[kind][1]
    if encoding is not None:
        if kind != _TRANSPORT:
            raise SmpsimError(
                f"{name} is not a text file, and records its own encoding. Leave out encoding=."
            )
        read = partial(_sas, "xport", encoding=codecs.lookup(checked_encoding(encoding)).name)
    try:
        with warnings.catch_warnings(action="ignore"):  # about classes and formats that we do not need
            frame, labels = read(data)
    except SmpsimError as error:
        raise SmpsimError(f"{name} is {kind}, and {error}") from None
    except Exception:  # these readers pass on whatever their parsers raise
        hint = ' If its text is not UTF-8, give its encoding, such as encoding="cp932".'
        raise SmpsimError(
            f"{name} is {kind}, but it is damaged or holds more than plain columns. Save it again, or as CSV."
            + (hint if kind == _TRANSPORT else "")
        ) from None
    notes, labelled = [], {}
    for header, own in labels.items():
        column = _with_labels(frame[header], own)
        if isinstance(column.dtype, pd.CategoricalDtype):
            labelled[header] = {state_name(code): label.strip() for code, label in own.items()}
        elif blanked := int(column.isna().sum() - frame[header].isna().sum()):
            notes.append(agreeing(blanked, "{} [value is|values are] labelled as missing in ") + header)
        frame[header] = column
    if labelled:
        notes.append(f"value labels used for {listing(labelled)}")
    return replace(from_frame(frame), notes=tuple(notes), value_labels=labelled)


def _with_labels(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A category of labels, in the order of their codes.

    A measurement with a few labelled values, such as 99 for "unknown", stays a number.
    """
    codes = sorted(column.dropna().unique().tolist())
    missing = [code for code in codes if _MEANS_MISSING.fullmatch(labels.get(code, ""))]
    others = [code for code in codes if code not in missing]
    if not others or sum(code in labels for code in others) < len(others) / 2:
        return column.mask(column.isin(missing))
    names = {code: labels.get(code, "").strip() or state_name(code) for code in codes if code != ""}
    return pd.Series(pd.Categorical(column.map(names), list(dict.fromkeys(names.values()))), column.index)
