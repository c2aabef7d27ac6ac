"""`Reading`, the state of a table while it is read: its individuals, states, times and columns' roles."""

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, SupportsInt, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smpsim import limits
from smpsim.errors import LeftOutWarning, SmpsimError, agreeing, listing, warn
from smpsim.files.layouts.assembly import starts_path
from smpsim.files.layouts.options import Options
from smpsim.files.layouts.roles import Roles
from smpsim.files.tables import dates
from smpsim.files.tables.status import Status, doubt_spellings, read_status
from smpsim.files.tables.table import MISSING, Table
from smpsim.model.states import CENSORED, code_type, plain_name
from smpsim.numerics.arrays import Bools, Floats, Ints

NO_STATE = ("", "na", "nan", "n/a", "null")
_CENSORING = ("cens", "censor", "censored", "(censored)", "censoring")
_Result = TypeVar("_Result")


def natural_order(text: str) -> tuple[list[Any], str]:
    """A sort key that compares digits as numbers, so that p2 comes before p10."""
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
    if blank := [code for code, label in enumerate(names) if label.lower() in MISSING]:
        table.refuse_empty(name)
        raise table.error(int((codes == blank[0]).argmax()), f"{name} is missing. Give every row its id.")
    order = sorted(range(len(names)), key=lambda code: natural_order(names[code]))
    ids = np.array(names, dtype=object)[order]
    whole = all(re.fullmatch(r"0|[1-9][0-9]{0,17}", label) for label in names)
    return np.argsort(order)[codes], ids.astype(np.int64) if whole else ids


def per_group(group: Ints, values: NDArray[Any]) -> NDArray[Any] | None:
    """A column's one value for each group of rows, from any row that has it; None if it varies."""
    known = np.flatnonzero(~pd.isna(values))
    own = np.zeros(group.max() + 1, dtype=np.intp)
    own[group] = np.arange(len(values))
    own[group[known]] = known
    return None if (values[known] != values[own[group[known]]]).any() else values[own]


class Reading:
    """A table that is being read. A layout's `recognises` inspects it, and its `read` assigns the roles."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options, self.roles = table, options, Roles(table, options.columns)
        self.notes: list[str] = []
        self.meaning: dict[str, str] = {}  # of the columns for which a role's name does not say enough
        self.marks: list[str] = []  # the states that were taken to mean censoring
        self.remark = ""  # on the layout as a whole
        self.dated = False  # whether the times were dates, which have no zero of their own
        self.delayed_entry = options.delayed_entry
        self.individual: Ints = np.empty(0, dtype=np.intp)  # of each row
        self.ids: NDArray[Any] = np.empty(0)
        self.within: list[str] = []  # the columns within whose values the ids start again
        self.varying: dict[str, NDArray[Any]] = {}  # the covariates that change within an individual
        self.begun_in: Ints | None = None  # for each row, the one whose covariates held until then
        self.same_sojourn: Ints | None = None  # where several rows describe one sojourn, each row's
        self.first_rows: Ints | None = None  # each individual's earliest row, if its sojourns do not show it
        self.used: set[str] = set()  # the headers whose values went into the paths
        self.cluster = table.find(options.cluster) if options.cluster else None
        self.weights = table.find(options.weights) if options.weights else None
        if self.weights:
            self.meaning[self.weights] = "weights"
        self._labels: dict[str, Future[tuple[Ints, list[str]]]] = {}
        self._once: dict[Any, Any] = {}

    def once(self, work: Callable[["Reading"], _Result]) -> _Result:
        """The result of work(self), computed only once however many layouts ask for it."""
        if work not in self._once:
            self._once[work] = work(self)
        result: _Result = self._once[work]
        return result

    def identify(self, *, otherwise: str | None = None) -> None:
        """Find each row's individual.

        With no id column, `otherwise` is "each" row its own, or "one" for all.
        """
        rows = len(self.table.rows)
        if not self.roles.look("id"):
            if otherwise is None:
                raise self.roles.lacking("id")
            self.ids = np.arange(1, 1 + (rows if otherwise == "each" else 1))
            self.individual = np.arange(rows) % len(self.ids)
            return
        self.used.add(self.roles["id"])
        with ThreadPoolExecutor(2) as pool:  # Arrow and NumPy work outside the interpreter's lock
            states = self.roles.keys() & {"from", "to", "state"}
            self._labels = {role: pool.submit(self.table.labels, self.roles[role]) for role in states}
            self.individual, self.ids = _individuals(self.table, self.roles["id"])
        if self.within:
            self._cross_ids(self.within)

    def _cross_ids(self, headers: Sequence[str]) -> None:
        """An individual is one id within one value of each of these columns."""
        columns = [self.table.labels(header) for header in headers]
        if varied := [(codes, names) for codes, names in columns if len(names) > 1]:
            keys, self.individual = np.unique(
                np.column_stack([codes for codes, _ in varied] + [self.individual]),
                axis=0,
                return_inverse=True,
            )
            self.individual = self.individual.ravel()
            parts = [names for _, names in varied] + [self.ids]
            self.ids = np.array(
                ["/".join(str(part[code]) for part, code in zip(parts, key, strict=True)) for key in keys],
                dtype=object,
            )
            self.notes.append(f"an individual is one {self.roles['id']} within one {' and '.join(headers)}")

    def times(self, *roles: str, blanks: Collection[str] = (), also: Sequence[object] = ()) -> list[Floats]:
        names, options = [self.roles[role] for role in roles], self.options
        self.used.update(names)
        self.dated |= any(dates.holds_dates(self.table, name) for name in names)
        blank = [self.roles[role] for role in blanks]
        return dates.read_times(self.table, names, options.unit, options.date_order, blanks=blank, also=also)

    def lengths(self, role: str) -> Floats:
        """Times that count from an individual's start, or from the row before."""
        name = self.roles[role]
        if dates.holds_dates(self.table, name):
            raise SmpsimError(
                f"{self.table.name}: {name} holds dates, but no column says when a path starts. Add one."
            )
        [times] = self.times(role)
        if (times < 0).any():
            raise self.table.error(
                int(times.argmin()), f"{name} is {times.min():g}, so time runs backwards. Correct it."
            )
        return times

    def status(self, role: str = "status", rows: Bools | None = None) -> Status:
        """The status of every row, or of some `rows` only."""
        table = self.table if rows is None else self.table.only(rows)
        status = read_status(table, self.roles[role], self.options.event, self.options.censored)
        doubt_spellings(table, self.roles[role], status, (*self.options.event, *self.options.censored))
        self.used.add(self.roles[role])
        self.meaning[self.roles[role]] = str(status)
        return status

    def one_for_each_individual(self, header: str, values: NDArray[Any]) -> NDArray[Any]:
        """The value of a column that cannot vary within an individual, from any of its rows that has it."""
        own = per_group(self.individual, values)
        if own is None:
            raise SmpsimError(
                f"{self.table.name}: {header} varies within an individual. Give each individual one value."
            )
        if (missing := pd.isna(own)[self.individual]).any():
            self.table.refuse_empty(header)
            raise self.table.error(int(missing.argmax()), f"{header} is empty. Give each individual one.")
        return own

    def count(self, number: SupportsInt, text: str) -> None:
        """Note what was done to some rows. `text` is a template for `agreeing`."""
        if int(number):
            self.notes.append(agreeing(number, text))

    def leave_out(self, number: SupportsInt, text: str) -> None:
        """Count rows that hold too little to be used. In Python, where notes go unseen, this also warns."""
        self.count(number, f"left out {text}")
        if int(number):
            warnings.warn(f"{self.table.name}: {self.notes[-1]}.", LeftOutWarning, stacklevel=2)

    def warn(self, doubt: str) -> None:
        warn(f"{self.table.name}: {doubt}")

    def state_column(self, role: str, blank: tuple[str, ...] = ()) -> tuple[Ints, list[str]]:
        """A column of states, as codes into its distinct names. A name that is in `blank` is refused."""
        self.used.add(self.roles[role])
        codes, names = (
            self._labels[role].result() if role in self._labels else self.table.labels(self.roles[role])
        )
        if len(names) > limits.STATES + 1:
            raise SmpsimError(
                f"{self.table.name}: {self.roles[role]} has {len(names):,} different values, past the limit "
                f"of {limits.STATES} states. If it is not the column of states, give "
                f'columns={{"{role}": "NAME"}}.'
            )
        if missing := [name for name in names if name.lower() in blank and name not in self.options.censored]:
            self.table.refuse_empty(self.roles[role])
            row = int((codes == names.index(missing[0])).argmax())
            raise self.table.error(row, f"{self.roles[role]} is missing. Give the row its state.")
        return codes, names

    def coded(self, *columns: tuple[Ints, list[str]], skip: int) -> tuple[tuple[str, ...], list[Ints]]:
        """The states in natural order, and the columns as their codes. Column `skip` may hold marks."""
        spelling: dict[str, str] = {}  # two columns may spell one name in two ways
        columns = tuple(
            (
                codes,
                [
                    name if name in self.marks else spelling.setdefault(plain_name(name), name)
                    for name in names
                ],
            )
            for codes, names in columns
        )
        kept = [
            {n for n in names if i != skip or n not in self.marks} for i, (_, names) in enumerate(columns)
        ]
        states = tuple(sorted(set().union(*kept), key=natural_order))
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
        """Settle which of a column's `names` mean censored.

        Those in `states` are states unless the user says.
        """
        given = self.options.censored
        usual: tuple[str, ...] = ("",) if "none" in given else MISSING
        if "none" not in given and (not given or "status" in self.roles):
            usual += _CENSORING + also
        plain = [plain_name(code) for code in given]
        self.marks = [n for n in names if plain_name(n) in plain or (n.lower() in usual and n not in states)]
        known = ["same", "none", *map(plain_name, names)]
        for code in () if "status" in self.roles else set(plain) - set(known):
            self.warn(f"no row has the censoring code {code!r}; the codes are {listing(names)}.")
