"""`Table`, which gives a source's columns as labels, numbers or covariates, with errors that name the row."""

import copy
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, SupportsInt, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smpsim import limits
from smpsim.errors import SmpsimError, agreeing, unknown, warn
from smpsim.files.raw import source_name
from smpsim.files.tables.cells import fold
from smpsim.files.tables.frames import without_views
from smpsim.files.tables.sources import Source, load
from smpsim.files.tables.workbook import NOT_AVAILABLE, NOT_STORED
from smpsim.files.writing import unguard
from smpsim.model.states import plain_name
from smpsim.numerics.arrays import Bools, Floats, Ints

Column: TypeAlias = pa.ChunkedArray
MISSING = ("", "--", *"na n/a n.a. #n/a <na> nan nat null \\n . - ? – —".split())
_FAULT = r"^#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|N/A!|FORMULA!)$"
_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"


def flags(mask: Column) -> Bools:
    """An Arrow mask as a NumPy array, with False where it is null."""
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False))


def matches(text: Column, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(text, pattern))


def _grouped(mark: str) -> str:
    return rf"^[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+"


def _as_text(column: Column) -> Column:
    if pa.types.is_floating(column.type):  # Arrow would print a large whole number with an exponent
        with suppress(pa.ArrowException):
            column = column.cast(pa.int64())
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:
        text = pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(text.fill_null(""))


def _encoded(text: Column) -> tuple[Ints, Column]:
    """Each cell's index among the column's distinct texts, and those texts."""
    early = text.slice(0, 2**16).unique()
    # Looking a cell up is twice as fast as encoding it, and a column of states shows them all early.
    if len(early) <= limits.STATES and not (places := pc.index_in(text, early)).null_count:
        return places.to_numpy(), early
    encoded = text.dictionary_encode().combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary


def _decoded(column: Column) -> Column:
    """A dictionary-encoded column as plain values."""
    chunks = [without_views(chunk.dictionary).take(chunk.indices) for chunk in column.chunks]
    return pa.chunked_array(chunks, None if chunks else pa.string())


class Table:
    """A table from a file of any form that `load` reads, from standard input, or from memory."""

    def __init__(
        self,
        source: Source,
        expected: Collection[str],
        *,
        numeric: Collection[str] = (),
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise SmpsimError(f"decimal must be '.' or ',', not {decimal!r}.")
        cells = load(
            source, {fold(name) for name in expected}, () if decimal == "," else numeric, sheet, encoding
        )
        self.name, self.rows, self.notes = source_name(source), cells.rows, list(cells.notes)
        self._delimiter, self._decimal = cells.delimiter, decimal
        self._categories = {name.strip(): values for name, values in cells.categories.items()}
        self.value_labels = cells.value_labels
        self.has_usual_reading = True
        self.columns: dict[str, Column] = {}
        for header, column in zip(cells.header, cells.columns, strict=True):
            name = unguard(header.strip())
            if name in self.columns:
                raise SmpsimError(f"{self.name} has two columns called {name!r}. Rename or remove one.")
            if name and not re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", name):
                self.columns[name] = _decoded(column) if pa.types.is_dictionary(column.type) else column
        self._drop_empty_rows()
        if not len(self.rows):
            raise SmpsimError(
                f"{self.name} has no rows of data under its header. Check that it is the right file."
            )

    def _drop_empty_rows(self) -> None:
        empty = np.ones(len(self.rows), dtype=bool)
        for column in sorted(self.columns.values(), key=_is_text):  # numbers are quicker to look at
            empty &= flags(
                pc.equal(_as_text(column), "") if _is_text(column) else column.is_null(nan_is_null=True)
            )
            if not empty.any():
                return
        if empty.any():
            self.notes.append(agreeing(empty.sum(), "passed over {} empty [row|rows]"))
            self._keep(~empty)

    def _keep(self, keep: Bools) -> None:
        self.rows = np.asarray(self.rows)[keep]
        self.columns = {name: column.filter(pa.array(keep)) for name, column in self.columns.items()}

    def drop_note(self, count: SupportsInt, template: str) -> None:
        """Count, and warn of, rows that are left out without the user's asking."""
        self.notes.append(agreeing(count, template))
        warn(f"{self.name}: {self.notes[-1]}.")

    def only(self, keep: Bools) -> "Table":
        """Some of the rows, which keep their numbers."""
        part = copy.copy(self)
        part._keep(keep)
        return part

    def sliced(self, start: int, stop: int) -> "Table":
        """Consecutive rows, which keep their numbers. Nothing is copied."""
        part = copy.copy(self)
        part.rows = self.rows[start:stop]
        part.columns = {name: column[start:stop] for name, column in self.columns.items()}
        return part

    def categories_of(self, names: Iterable[str]) -> dict[str, tuple[Any, ...]]:
        """The named columns that the source marks as categories, with the values that occur, in order."""
        found = {}
        for name in filter(self._categories.__contains__, names):
            codes, labels = self.labels(name, faults=True)
            values = self.values(name)[np.unique(codes, return_index=True)[1]].tolist()
            value_of = dict(zip(labels, values, strict=True))
            order = _as_text(pa.array(self._categories[name])).to_pylist()
            places = {label: place for place, label in enumerate(order)}
            labels = sorted(labels, key=lambda label: places.get(label, len(places)))
            found[name] = tuple(value_of[label] for label in labels if not pd.isna(value_of[label]))
        return found

    def error(self, index: int, message: str) -> SmpsimError:
        return SmpsimError(f"{self.name}, row {self.rows[index]}: {message}")

    def ask(self, doubt: str) -> None:
        """Report an ambiguity: as a warning if the layout has a usual reading, and otherwise as an error."""
        if self.has_usual_reading:
            warn(f"{self.name}: {doubt}")
        else:
            raise SmpsimError(f"{self.name}: {doubt}")

    def find(self, name: object) -> str:
        """The header that `name` means, whatever its letter case and spaces."""
        headers = [name] if name in self.columns else [h for h in self.columns if fold(h) == fold(name)]
        if len(headers) != 1:
            raise SmpsimError(f"{self.name}: {unknown('column', name, self.columns)}")
        return str(headers[0])

    def text(self, name: str) -> Column:
        return _as_text(self.columns[name])

    def cell(self, name: str, index: int) -> str:
        return str(_as_text(self.columns[name].slice(int(index), 1))[0].as_py())

    def missing(self, name: str) -> Bools:
        return flags(pc.is_in(pc.utf8_lower(self.text(name)), pa.array(MISSING)))

    def refuse_empty(self, name: str) -> None:
        if len(self.rows) > 1 and self.missing(name).all():
            raise SmpsimError(f"{self.name}: the column {name} is empty. Fill it in, or name another.")

    def labels(self, name: str, *, faults: bool = False) -> tuple[Ints, list[str]]:
        """A column of names, as codes into the list of those that occur. Names that print alike are one.

        A spreadsheet's error is refused, unless `faults` lets it through.
        """
        column = self.columns[name]
        indices, texts = _encoded((column if _is_text(column) else self.text(name)).fill_null(""))
        names = [unguard(text) for text in _as_text(texts).to_pylist()]
        if not all(map(str.isascii, names)):
            spelling: dict[str, str] = {}
            for text in sorted(names, key=lambda text: text != plain_name(text)):
                spelling.setdefault(plain_name(text), text)
            names = [spelling[plain_name(text)] for text in names]
        broken = [] if faults else [text for text in names if text[:1] == "#" and re.fullmatch(_FAULT, text)]
        if broken:
            raise self._fault(name, int((indices == names.index(broken[0])).argmax()), broken[0])
        # A column of whole numbers with blanks is often saved as 1.0, 2.0.
        if all(
            re.fullmatch(r"-?\d+([.,]0+)?", text) or text.lower() in MISSING or text.isalpha()
            for text in names
        ):
            names = [re.sub(r"(?<=\d)[.,]0+$", "", text) for text in names]
        codes, unique = pd.factorize(np.array(names, dtype=object))
        return (indices if len(unique) == len(names) else codes[indices]), list(unique)

    def _fault(self, name: str, index: int, text: str) -> SmpsimError:
        if text == NOT_STORED:
            return self.error(
                index,
                f"{name} is a formula with no stored value. Open the workbook in a spreadsheet, and save it.",
            )
        return self.error(
            index, f"{name} is the spreadsheet error {text.replace(NOT_AVAILABLE, '#N/A')}. Mend the cell."
        )

    def without(self, name: str, pattern: str, *, numbers: bool = False) -> Bools:
        """Remove `pattern` from a column's cells, and return the mask of the cells that had it.

        With `numbers`, cells that parse as numbers, such as "inf", are searched too.
        """
        marked = np.zeros(len(self.rows), dtype=bool)
        if numbers:
            marked = matches(self.text(name), pattern)
        elif _is_text(column := self.columns[name]):
            try:
                column.cast(pa.float64())  # far quicker than a search, and it shows that there is no mark
            except pa.ArrowException:
                marked = matches(column, pattern)
        if marked.any():
            self.columns[name] = pc.replace_substring_regex(self.text(name), pattern, "")
        return marked

    def numbers(self, name: str, *, blanks: bool = False) -> Floats:
        """A column of finite numbers; with `blanks`, NaN where a value is missing."""
        values = self.try_numbers(name)
        bad = ~np.isfinite(values)
        if blanks and bad.any():
            bad &= ~self.missing(name)
        if bad.any():
            self.refuse_empty(name)
            cell = self.cell(name, index := int(bad.argmax()))
            if re.fullmatch(_FAULT, cell):
                raise self._fault(name, index, cell)
            what = f"{cell!r}, which is not a finite number" if cell else "empty"
            raise self.error(index, f"{name} is {what}. Put a number there, or remove the row.")
        return values

    def try_numbers(self, name: str) -> Floats:
        """A column as numbers, with NaN for each cell that is not one."""
        column = self.columns[name]
        if pa.types.is_float32(column.type):
            column = column.cast(pa.string())  # 0.1 as it was meant, not 0.10000000149
        elif pa.types.is_temporal(column.type):
            return np.full(len(column), np.nan)
        if not _is_text(column) or (self._delimiter != ";" and self._decimal != ","):
            with suppress(pa.ArrowException):
                return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())
        text = pc.replace_substring(self.text(name), "−", "-")
        if matches(text, "[０-９]").any():  # digits of full width
            text = pc.utf8_normalize(text, "NFKC")
        mark = self._decimal or self._decimal_mark(name, text)
        grouping = ("," if mark == "." else ".") + " '’\u00a0\u202f"
        grouped = pc.match_substring_regex(text, _grouped(grouping) + rf"([{mark}][0-9]*)?$")
        text = pc.if_else(grouped, pc.replace_substring_regex(text, f"[{grouping}]", ""), text)
        if mark == ",":
            text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
        return np.asarray(
            pc.if_else(pc.match_substring_regex(text, _NUMBER), text, "nan").cast(pa.float64()).to_numpy()
        )

    def _decimal_mark(self, name: str, text: Column) -> str:
        """The column's decimal mark. 1,234 and 1.234 are ambiguous, so other values or the
        delimiter decide.
        """
        commas, dots = matches(text, "^[-+0-9.]*,[0-9]"), matches(text, _grouped(".") + "$")
        if not commas.any() and not (self._delimiter == ";" and dots.any()):
            return "."
        others = [
            self.text(other)
            for other, column in self.columns.items()
            if other != name and (self._delimiter or _is_text(column))
        ]
        for texts in ([text], others):
            votes = {mark: sum(_shows_decimal(cells, mark) for cells in texts) for mark in ".,"}
            if any(votes.values()) and (texts is not others or not all(votes.values())):
                return max(votes, key=votes.__getitem__)
        if self._delimiter == ";" and (commas.any() or (dots | self.missing(name)).all()):
            return "," if commas.any() else "."
        index = int((commas | dots).argmax())
        raise self.error(
            index,
            f"in {name}, {self.cell(name, index)!r} may have a decimal mark or a thousands separator. Name "
            'the decimal mark with decimal="." or decimal=","',
        )

    def values(self, name: str) -> NDArray[Any]:
        """A covariate: numbers if every value is one, else text; NaN or None where one is missing."""
        column = self.columns[name]
        if (
            pa.types.is_boolean(column.type)
            or pa.types.is_integer(column.type)
            or pa.types.is_floating(column.type)
        ):
            return np.asarray(column.to_numpy())
        missing = self.missing(name) | matches(self.text(name), _FAULT)
        with suppress(SmpsimError):  # a covariate in doubt stays text
            numbers = self.try_numbers(name)
            text = self.text(name)
            if np.isfinite(numbers[~missing]).all() and not matches(text, "^0[0-9]|^[0-9]{16,}$").any():
                return numbers.astype(np.int64) if matches(text, "^-?[0-9]{1,15}$").all() else numbers
        codes, names = self.labels(name, faults=True)
        return np.where(missing, np.array(None), np.array(names, dtype=object)[codes])


def _is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def _shows_decimal(text: Column, mark: str) -> int:
    """How many values make sense only with this decimal mark."""
    other = "," if mark == "." else "."
    fraction = rf"(^[-+]?[0-9]*|{_grouped(other)})[{mark}][0-9]+([eE][-+]?[0-9]+)?$"
    twice_grouped = _grouped(other) + rf"[{other}][0-9]{{3}}$"
    return int(
        (
            (matches(text, fraction) & ~matches(text, _grouped(mark) + "$")) | matches(text, twice_grouped)
        ).sum()
    )
