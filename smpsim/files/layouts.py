"""Paths from a table in any of the layouts that people keep them in."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smpsim import limits
from smpsim.arrays import Bools, Floats, Ints
from smpsim.errors import SmpsimError, listing, warn
from smpsim.files import dates
from smpsim.files.assembly import Rows, assemble, starts_path
from smpsim.files.grid import fold
from smpsim.files.roles import KNOWN, find_roles
from smpsim.files.table import MISSING, Table
from smpsim.paths import COLUMNS, Paths
from smpsim.states import CENSORED, State, code_type, state_name

_CENSORING = ("cens", "censor", "censored", "(censored)", "censoring")


def read_paths(
    source: Any,
    *,
    columns: Mapping[str, str | None] | None = None,
    censored: State | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Paths:
    """Read paths from a file ("-" for standard input) or a DataFrame. `notes` on the result says how.

    The layout is recognised from the columns: ours, etm, mstate, survival, msm or durations.

    columns: the header for any of the roles id, from, to, start, stop, duration, time, state, status.
    censored: the `to` that marks a censored sojourn; "same" for a row that ends in its own state, or
        "none" if every `to` that is not blank is a state.
    sheet: of an xlsx workbook.
    unit: what to count dates in: seconds, minutes, hours, days, weeks, months or years.
    date_order: "dmy" or "mdy", where the dates do not settle it.
    decimal: "." or ",", where the numbers do not settle it.

    >>> read_paths(pd.DataFrame({"id": [1, 1], "time": [0, 4], "state": ["ill", "dead"]})).to_frame()
       id from    to  start  stop
    0   1  ill  dead    0.0   4.0
    """
    dates.check_options(unit, date_order)
    given = dict(columns or {})
    table = Table(source, [*KNOWN, *filter(None, given.values())], sheet=sheet, decimal=decimal)
    reading = _Reading(table, given, None if censored is None else state_name(censored), unit, date_order)
    rows = reading.event_log() if "state" in reading.roles else reading.sojourns()
    paths, kept = assemble(table, rows)
    covariates = reading.covariates(kept)
    return replace(paths, covariates=covariates, notes=tuple(reading.notes))


def _natural(text: str) -> tuple[list[Any], str]:
    """Sorts p2 before p10."""
    parts = re.split(r"([0-9]+)", text)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else part for i, part in enumerate(parts)
    ], text


def _individuals(table: Table, name: str) -> tuple[Ints, NDArray[Any]]:
    """Each row's place among the sorted ids. They are integers only if nothing is lost: 007 is not 7."""
    text = table.text(name)
    with suppress(pa.ArrowException):
        numbers = text.cast(pa.int64())
        if pc.all(pc.equal(numbers.cast(pa.string()), text)).as_py():
            values = numbers.to_numpy()
            if (values[1:] >= values[:-1]).all():
                new = starts_path(values)
                return np.cumsum(new) - 1, values[new]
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


class _Reading:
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
        self.individual, self.ids = _individuals(table, self.roles["id"])
        self.notes: list[str] = []
        self.marks: list[str] = []  # the values that were taken to mean censoring

    def _times(self, *roles: str) -> list[Floats]:
        return dates.read_times(self.table, [self.roles[role] for role in roles], self.unit, self.date_order)

    def _state_column(self, role: str, blank: tuple[str, ...] = ()) -> tuple[Ints, list[str]]:
        codes, names = self.table.labels(self.roles[role])
        if len(names) > limits.STATES + 1:
            raise SmpsimError(
                f"{self.table.name}: {self.roles[role]} has {len(names):,} different values, past the limit of "
                f"{limits.STATES} states. If it is not the column of states, give --column {role}=NAME."
            )
        for code, name in enumerate(names):
            if name.lower() in blank and name != self.censored:
                raise self.table.error(
                    int((codes == code).argmax()), f"{self.roles[role]} is missing. Give the row its state."
                )
        return codes, names

    def _coded(self, *columns: tuple[Ints, list[str]], skip: int) -> tuple[tuple[str, ...], list[Ints]]:
        """The states in natural order, and the columns as their codes. Column `skip` may hold marks."""
        kept = [
            {n for n in names if i != skip or n not in self.marks} for i, (_, names) in enumerate(columns)
        ]
        states = tuple(sorted(set().union(*kept), key=_natural))
        folded = [state.casefold() for state in states]
        if twins := [state for state in states if folded.count(state.casefold()) > 1]:
            warn(
                f"{self.table.name}: states {listing(map(repr, twins))} differ only in letter case, and are kept apart."
            )
        kind = code_type(len(states))
        coded = [
            np.array([states.index(name) if name in real else CENSORED for name in names], dtype=kind)[codes]
            for (codes, names), real in zip(columns, kept, strict=True)
        ]
        return states, coded

    def _find_marks(self, names: list[str], states: list[str], also: tuple[str, ...] = ()) -> None:
        usual = ("",) if self.censored == "none" else MISSING + (_CENSORING + also) * (self.censored is None)
        self.marks = [n for n in names if n == self.censored or (n.lower() in usual and n not in states)]
        if self.censored not in (None, "same", "none", *names):
            warn(
                f"{self.table.name}: no row has the censoring code {self.censored!r}; the codes are {listing(names)}."
            )

    def sojourns(self) -> Rows:
        """A row for each sojourn or, in mstate's layout, for each way that it might have ended."""
        roles = self.roles
        counting = fold(roles["from"]) == "istate" or fold(roles["to"]) == "event"
        sources, dests = (
            self._state_column("from", ("", "na", "nan", "n/a", "null")),
            self._state_column("to"),
        )
        self._find_marks(dests[1], sources[1], ("none",) * counting)
        if (
            counting
            and self.censored is None
            and "0" in dests[1]
            and "0" not in sources[1]
            and not self.marks
        ):
            raise SmpsimError(
                f"{self.table.name}: in {roles['to']}, 0 may be a state or mean no event. Give --censored 0 or --censored none."
            )
        states, (source, dest) = self._coded(sources, dests, skip=1)
        rows = Rows(
            self.ids, states, np.arange(len(source)), self.individual, source, dest, None, np.empty(0)
        )
        layout = "survival" if counting else "smpsim"
        if "start" in roles and "duration" in roles and "stop" not in roles:
            [start], [length] = self._times("start"), self._times("duration")
            rows = replace(rows, start=start, stop=start + length)
        elif "start" in roles:
            start, stop = self._times("start", "stop" if "stop" in roles else "time")
            rows = replace(rows, start=start, stop=stop)
            layout = "etm" if "cens" in self.marks else layout
        else:
            rows, layout = self._one_time_column(rows)
        if (status := self._status(rows)) is not None:
            rows, layout = self._collapse(rows, status), "mstate"
        rows = self._returns(rows)
        marks = (
            f", censored where {roles['to']} is {listing(map(repr, self.marks))}" if any(self.marks) else ""
        )
        self.notes.insert(0, f"{layout} layout{marks}")
        return replace(rows, may_split=layout in ("survival", "mstate"))

    def _one_time_column(self, rows: Rows) -> tuple[Rows, str]:
        role = next(role for role in ("stop", "duration", "time") if role in self.roles)
        name = self.roles[role]
        if dates.holds_dates(self.table, name):
            raise SmpsimError(
                f"{self.table.name}: {name} holds dates, but no column says when a path starts. Add one."
            )
        [times] = self._times(role)
        if (times < 0).any():
            raise self.table.error(
                int(times.argmin()), f"{name} is {times.min():g}, so time runs backwards. Correct it."
            )
        rows = replace(rows, stop=times)
        if role == "duration" or (role == "time" and "time" not in self.given and self._are_durations(rows)):
            rows = rows.take(np.argsort(rows.individual, kind="stable"))
            stop = pd.Series(rows.stop).groupby(rows.individual).cumsum().to_numpy()
            return replace(
                rows, start=np.where(starts_path(rows.individual), 0, np.roll(stop, 1)), stop=stop
            ), "durations"
        return rows, "etm"

    def _are_durations(self, rows: Rows) -> bool:
        """Whether a column called time holds lengths. If clock times fit too, only etm's mark settles it."""
        name, etm = self.roles["time"], "cens" in self.marks
        as_given = rows.take(np.argsort(rows.individual, kind="stable"))
        several = np.count_nonzero(np.bincount(rows.individual) > 1)
        if not several or as_given.breaks().any():
            return False
        by_clock = rows.in_order()
        misfits = len(np.unique(by_clock.individual[by_clock.breaks()]))
        if misfits >= max(several / 4, 1 + 2 * etm):  # too many for slips of the pen
            return True
        if etm and not misfits:
            return False
        choice = (
            f"Give --column stop={name} for times since the start, or --column duration={name} for lengths."
        )
        if misfits:
            falls = ~starts_path(as_given.individual) & (as_given.stop < np.roll(as_given.stop, 1))
            row = as_given.index[falls.argmax()]
            raise self.table.error(
                row, f"{name} runs backwards. Correct it, unless it holds lengths. {choice}"
            )
        raise SmpsimError(f"{self.table.name}: {name} fits both clock times and durations. {choice}")

    def _status(self, rows: Rows) -> Bools | None:
        """Which rows are transitions that took place, if a column says so."""
        if "status" not in self.roles:
            return None
        name = self.roles["status"]
        codes, names = self.table.labels(name)
        meaning = np.array([{"0": 0, "false": 0, "1": 1, "true": 1}.get(text.lower(), -1) for text in names])[
            codes
        ]
        status, blank = meaning == 1, rows.dest == CENSORED
        stated = "status" in self.given or "trans" in map(fold, self.table.columns)
        if not stated and not self._keys(rows).duplicated(["individual", "source", "stop", "start"]).any():
            if (meaning < 0).any() or blank.any() and not np.array_equal(status, ~blank):
                del self.roles["status"]  # an ordinary covariate
                return None
            if np.array_equal(status, ~blank):
                return None
            if fold(self.roles.get("start", "")) != "tstart" and (rows.source != rows.dest)[~status].any():
                raise SmpsimError(
                    f"{self.table.name}: {name} may be a covariate, or be 0 where a transition did not happen. "
                    f"Give --column status={name} for the second, or --column status= for the first."
                )
        if (meaning < 0).any():
            raise self.table.error(
                int(meaning.argmin()), f"{name} is {names[codes[meaning.argmin()]]!r}. Make it 0 or 1."
            )
        return np.asarray(status)

    @staticmethod
    def _keys(rows: Rows) -> pd.DataFrame:
        start = rows.stop if rows.start is None else rows.start
        return pd.DataFrame(
            {"individual": rows.individual, "source": rows.source, "start": start, "stop": rows.stop}
        )

    def _collapse(self, rows: Rows, status: Bools) -> Rows:
        keys, happened = self._keys(rows), status[rows.index]
        sojourn = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        events = np.bincount(sojourn, happened)[sojourn]
        # Only sojourns of length zero can share their times with another in the same state.
        twice = happened & (events > 1) & (keys["start"] < keys["stop"]).to_numpy()
        if twice.any():
            raise self.table.error(
                rows.index[twice.argmax()], "two transitions end this sojourn. Leave status 1 on one."
            )
        kept = rows.take(np.flatnonzero(happened | ((events == 0) & ~keys.duplicated().to_numpy())))
        return replace(kept, dest=np.where(status[kept.index], kept.dest, CENSORED).astype(rows.dest.dtype))

    def _returns(self, rows: Rows) -> Rows:
        """Settle whether a row that ends in its own state is a return to it or is censored."""
        same = rows.source == rows.dest
        if self.censored == "same":
            return replace(rows, dest=np.where(same, CENSORED, rows.dest).astype(rows.dest.dtype))
        if self.censored is None and same.any():
            ordered = rows.in_order()
            same = ordered.source == ordered.dest
            last = np.roll(starts_path(ordered.individual), -1)
            if (same & last).any() and not (rows.dest == CENSORED).any():
                raise self.table.error(
                    ordered.index[(same & last).argmax()],
                    "the path ends with a row from a state to itself, which may be censoring or a return to that "
                    "state. Give --censored same for the first, or --censored none for the second.",
                )
        return rows

    def event_log(self) -> Rows:
        """A row for each time that an individual's state was noted."""
        column = self._state_column("state", ("", "na", "nan", "n/a", "null"))
        self._find_marks(column[1], [name for name in column[1] if name.lower() in MISSING])
        states, [state] = self._coded(column, skip=0)
        [time] = self._times("time")
        order = np.lexsort((time, self.individual))
        who, state, time = self.individual[order], state[order], time[order]
        follows = np.flatnonzero(~starts_path(who))
        tied = follows[(time[follows] == time[follows - 1]) & (state[follows] != state[follows - 1])]
        doubt = tied[np.isin(who[tied], who[follows[order[follows] < order[follows - 1]]])]
        if doubt.size:
            raise self.table.error(
                order[doubt[0]],
                "two states share one time, so only the rows can give their order. Sort the rows by time.",
            )
        if (late := follows[state[follows - 1] == CENSORED]).size:
            raise self.table.error(
                order[late[0]],
                "the path goes on after it was censored. Remove the row, or give --censored none.",
            )
        if not follows.size:
            raise SmpsimError(
                f"{self.table.name}: no individual has two rows, so there is no sojourn. Check --column id=NAME."
            )
        source = state[follows - 1]
        dest = np.where(state[follows] == source, CENSORED, state[follows]).astype(state.dtype)
        self.notes.append(
            "msm layout: the times are taken as exact transition times; visit times would bias the result"
        )
        if alone := len(self.ids) - len(np.unique(who[follows])):
            self.notes.append(f"left out {alone:,} individuals with a single row, who have no follow-up")
        return Rows(
            self.ids,
            states,
            order[follows],
            who[follows],
            source,
            dest,
            time[follows - 1],
            time[follows],
            True,
        )

    def covariates(self, kept: Ints) -> dict[str, NDArray[Any]]:
        """The further columns that have one value for each individual."""
        found, varying = {}, []
        ignored = (*COLUMNS, "trans", "time") if self.notes[0].startswith("mstate") else COLUMNS
        for name in self.table.columns:
            if name in self.roles.values() or name in ignored:
                continue
            values = self.table.values(name)
            known = np.flatnonzero(~pd.isna(values))
            own = np.empty(len(self.ids), dtype=np.intp)
            own[self.individual] = np.arange(len(values))
            own[self.individual[known]] = known
            if (values[known] != values[own[self.individual[known]]]).any():
                varying.append(name)
            elif known.size:
                found[name] = values[own[kept]]
        if varying:
            self.notes.append(f"left out columns that vary within an individual: {listing(varying)}")
        return found
