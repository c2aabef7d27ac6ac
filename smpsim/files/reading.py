"""What every layout of paths needs from its table: individuals, states and times."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smpsim import limits
from smpsim.arrays import Floats, Ints
from smpsim.errors import SmpsimError, listing, warn
from smpsim.files import dates
from smpsim.files.assembly import starts_path
from smpsim.files.roles import find_roles
from smpsim.files.table import MISSING, Table
from smpsim.states import CENSORED, code_type

NO_STATE = ("", "na", "nan", "n/a", "null")
_CENSORING = ("cens", "censor", "censored", "(censored)", "censoring")


def _natural(text: str) -> tuple[list[Any], str]:
    """Sorts p2 before p10."""
    parts = re.split(r"([0-9]+)", text)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else part for i, part in enumerate(parts)
    ], text


def _individuals(table: Table, name: str) -> tuple[Ints, NDArray[Any]]:
    """Each row's place among the sorted ids. They are integers only if nothing is lost: 007 is not 7."""
    with suppress(pa.ArrowException):
        text = table.columns[name] if table.columns[name].type == pa.string() else table.text(name)
        numbers = text.cast(pa.int64())
        # Only text that sorts before "1" can start with a zero or a sign.
        doubtful = text.filter(pc.less(text, "1"))
        if not numbers.null_count and doubtful.cast(pa.int64()).cast(pa.string()).equals(doubtful):
            values = numbers.to_numpy()
            if (values[1:] >= values[:-1]).all():
                firsts = np.flatnonzero(starts_path(values))
                places = np.arange(len(firsts), dtype=np.int32)
                return places.repeat(np.diff(firsts, append=len(values))), values[firsts]
            codes, ids = pd.factorize(values, sort=True)
            return codes, ids
    codes, names = table.labels(name)
    for code, label in enumerate(names):
        if label.lower() in MISSING:
            raise table.error(int((codes == code).argmax()), f"{name} is missing. Give every row its id.")
    order = sorted(range(len(names)), key=lambda code: _natural(names[code]))
    ids = np.array(names, dtype=object)[order]
    whole = all(re.fullmatch(r"0|[1-9][0-9]{0,17}", label) for label in names)
    return np.argsort(order)[codes], ids.astype(np.int64) if whole else ids


class Reading:
    """One table on its way to rows of sojourns."""

    def __init__(
        self,
        table: Table,
        given: dict[str, str | None],
        censored: str | None,
        unit: str | None,
        date_order: str | None,
    ) -> None:
        self.table, self.given, self.censored = table, given, censored
        self.unit, self.date_order = unit, date_order
        self.roles = find_roles(table, given)
        with ThreadPoolExecutor(2) as pool:  # Arrow and NumPy work outside the interpreter's lock
            states = self.roles.keys() & {"from", "to", "state"}
            self._labels = {role: pool.submit(table.labels, self.roles[role]) for role in states}
            self.individual, self.ids = _individuals(table, self.roles["id"])
        self.notes: list[str] = []
        self.marks: list[str] = []  # the values that were taken to mean censoring

    def times(self, *roles: str) -> list[Floats]:
        return dates.read_times(self.table, [self.roles[role] for role in roles], self.unit, self.date_order)

    def state_column(self, role: str, blank: tuple[str, ...] = ()) -> tuple[Ints, list[str]]:
        codes, names = self._labels[role].result()
        if len(names) > limits.STATES + 1:
            raise SmpsimError(
                f"{self.table.name}: {self.roles[role]} has {len(names):,} different values, "
                "past the limit of "
                f"{limits.STATES} states. If it is not the column of states, give --column {role}=NAME."
            )
        for code, name in enumerate(names):
            if name.lower() in blank and name != self.censored:
                raise self.table.error(
                    int((codes == code).argmax()), f"{self.roles[role]} is missing. Give the row its state."
                )
        return codes, names

    def coded(self, *columns: tuple[Ints, list[str]], skip: int) -> tuple[tuple[str, ...], list[Ints]]:
        """The states in natural order, and the columns as their codes. Column `skip` may hold marks."""
        kept = [
            {n for n in names if i != skip or n not in self.marks} for i, (_, names) in enumerate(columns)
        ]
        states = tuple(sorted(set().union(*kept), key=_natural))
        folded = [state.casefold() for state in states]
        if twins := [state for state in states if folded.count(state.casefold()) > 1]:
            warn(
                f"{self.table.name}: states {listing(map(repr, twins))} differ only in letter case, "
                "and are kept apart."
            )
        kind = code_type(len(states))
        coded = [
            np.array([states.index(name) if name in real else CENSORED for name in names], dtype=kind).take(
                codes
            )
            for (codes, names), real in zip(columns, kept, strict=True)
        ]
        return states, coded

    def find_marks(self, names: list[str], states: list[str], also: tuple[str, ...] = ()) -> None:
        usual = ("",) if self.censored == "none" else MISSING + (_CENSORING + also) * (self.censored is None)
        self.marks = [n for n in names if n == self.censored or (n.lower() in usual and n not in states)]
        if self.censored not in (None, "same", "none", *names):
            warn(
                f"{self.table.name}: no row has the censoring code {self.censored!r}; "
                f"the codes are {listing(names)}."
            )
