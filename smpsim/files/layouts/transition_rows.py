"""Reading shared by the layouts that have a `from` and a `to`.

They differ in their times and in how they show censoring.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from smpsim.errors import SmpsimError, listing
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import AGE_OPTIONS, STATUS_OPTIONS, Layout
from smpsim.files.layouts.gaps import resume_after_censoring
from smpsim.files.layouts.reading import NO_STATE, Reading
from smpsim.files.layouts.roles import column_option
from smpsim.files.tables.cells import fold
from smpsim.files.tables.status import (
    CENSORING,
    HEADERS,
    OPEN_ENDED,
    Unclear,
    doubt_spellings,
    plain_status,
    read_status,
)
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Bools


class TransitionLayout(Layout):
    """A layout with a row for each sojourn or possible transition."""

    roles = ("from", "to", "start", "stop", "duration", "time", "status", "entry")
    options: ClassVar[tuple[str, ...]] = (*STATUS_OPTIONS, *AGE_OPTIONS)
    has_usual_reading = True


@dataclass(frozen=True)
class Transitions:
    """The sojourns, and the features by which each of these layouts recognises its tables."""

    rows: Rows
    counting: bool  # the columns are named as in R's survival
    has_starts: bool
    from_lengths: bool
    row_for_each_way: bool


def has_transitions(reading: Reading) -> bool:
    roles = reading.roles
    if "state" in roles or not (roles.candidates("from") or roles.candidates("to")):
        return False
    # With no other times beside a state, from and to are when a stay began and ended.
    return any(map(roles.candidates, ("stop", "duration", "time"))) or not roles.candidates("state")


def transitions(reading: Reading) -> Transitions:
    roles, table = reading.roles, reading.table
    table.has_usual_reading, stated = True, "status" in roles
    roles.need("id")
    roles.need("from", "state")
    roles.need("to", "event")
    has_status = roles.look("status") or roles.look("status", "event")
    if not has_status and len(roles.candidates("status", HEADERS)) == 1:
        roles.look("status", HEADERS)
    if not roles.keys() & {"stop", "duration", "time"} and not any(
        map(roles.look, ("stop", "duration", "time"))
    ):
        raise roles.lacking("stop")
    if "entry" in roles:
        roles["start"], reading.delayed_entry = roles.pop("entry"), not reading.options.own_clock
    roles.look("start")
    reading.identify()
    counting = fold(roles["from"]) == "istate" or fold(roles["to"]) == "event"
    sources, dests = reading.state_column("from", NO_STATE), reading.state_column("to")
    for_status = bool(set(reading.options.censored) - {"same", "none", *dests[1]})
    stated = "status" in roles and (stated or for_status or bool(reading.options.event))
    reading.find_marks(dests[1], sources[1], ("none",) if counting else ())
    if (
        counting
        and not reading.options.censored
        and "0" in dests[1]
        and "0" not in sources[1]
        and not reading.marks
    ):
        raise SmpsimError(
            f'{table.name}: in {roles["to"]}, 0 may be a state or mean no event. Give censored="0" or '
            'censored="none".'
        )
    states, (source, dest) = reading.coded(sources, dests, skip=1)
    if any(reading.marks):
        reading.meaning[roles["to"]] = f"to: {listing(map(repr, reading.marks))} censored"
    last = next(roles[role] for role in ("stop", "duration", "time") if role in roles)
    if (open_ended := table.without(last, OPEN_ENDED)).any():
        dest[open_ended] = CENSORED
        reading.count(open_ended.sum(), "{} [time like 400+ is|times like 400+ are] censored")
    rows, from_lengths = _timed(
        reading,
        Rows(
            reading.ids, states, np.arange(len(source)), reading.individual, source, dest, None, np.empty(0)
        ),
    )
    each_way = "status" in roles and (
        "trans" in map(fold, table.columns)
        or bool(_keys(rows).duplicated(["individual", "source", "stop", "start"]).any())
    )
    if (happened := _status(reading, rows, stated or each_way, for_status)) is not None:
        rows = _collapse(reading, rows, happened)
    each_way = happened is not None and (each_way or fold(roles.get("start", "")) == "tstart")
    rows = replace(_returns(reading, rows), may_split=happened is not None or (counting and "start" in roles))
    if "start" in roles and not rows.may_split:
        rows = resume_after_censoring(rows)
    return Transitions(rows, counting and "start" in roles, "start" in roles, from_lengths, bool(each_way))


def _timed(reading: Reading, rows: Rows) -> tuple[Rows, bool]:
    """The rows with their times, and whether those were lengths alone."""
    roles = reading.roles
    if "start" in roles and "duration" in roles and "stop" not in roles:
        [start], [length] = reading.times("start"), reading.times("duration")
        return replace(rows, start=start, stop=start + length), False
    if "start" in roles:
        start, stop = reading.times("start", "stop" if "stop" in roles else "time")
        return replace(rows, start=start, stop=stop), False
    role = next(role for role in ("stop", "duration", "time") if role in roles)
    rows = replace(rows, stop=reading.lengths(role))
    if role == "duration" or (role == "time" and "time" not in roles.given and _are_durations(reading, rows)):
        reading.meaning[roles[role]] = "duration"
        return rows.end_to_end(), True
    return rows, False


def _are_durations(reading: Reading, rows: Rows) -> bool:
    """Whether a column called time holds lengths. If clock times fit too, only etm's mark settles it."""
    name, etm = reading.roles["time"], "cens" in reading.marks
    as_given = rows.take(np.argsort(rows.individual, kind="stable"))
    several = np.count_nonzero(np.bincount(rows.individual) > 1)
    if not several or as_given.breaks().any():
        return False
    by_clock = rows.in_order()
    misfits = len(np.unique(by_clock.individual[by_clock.breaks()]))
    if misfits >= max(several / 4, 3 if etm else 1):  # too many to be typing errors
        return True
    if etm and not misfits:
        return False
    choice = (
        f"Give {column_option('stop', name)} for times since the start, or {column_option('duration', name)} "
        "for lengths."
    )
    if misfits:
        falls = ~starts_path(as_given.individual) & (as_given.stop < np.roll(as_given.stop, 1))
        row = as_given.index[falls.argmax()]
        raise reading.table.error(
            row, f"{name} runs backwards. Correct it, unless it holds lengths. {choice}"
        )
    raise SmpsimError(f"{reading.table.name}: {name} fits both clock times and durations. {choice}")


def _status(reading: Reading, rows: Rows, stated: bool, coded: bool) -> Bools | None:
    """Which of the table's rows are transitions that took place, if a column says so.

    Unless the user or the layout has `stated` that it is the status, it may be a covariate, such as whether
    the patient died in the end. It is then left for the audit of columns to ask about.
    """
    roles, table, options = reading.roles, reading.table, reading.options
    if "status" not in roles:
        return None
    name = roles["status"]
    if stated:
        try:
            status = read_status(table, name, options.event, options.censored if coded else ())
        except Unclear as doubt:
            if set(table.labels(name)[1]) - {"0", "1"}:
                raise
            reading.warn(f"1 is taken to mean an event, but{str(doubt).removeprefix(table.name + ':')}")
            status = read_status(table, name, ("1",))
        doubt_spellings(table, name, status, (*options.event, *options.censored))
        reading.meaning[name] = str(status)
        reading.used.add(name)
        return status.happened
    maybe = plain_status(table, name)
    if maybe is None or (rows.dest == CENSORED).any() or maybe.happened.all():
        del roles["status"]
        return None
    happened = maybe.happened[rows.index]
    if (
        fold(name) in ("status", "event")
        and {value.lower() for value in maybe.censored} <= {"0", "false"}
        and len(maybe.causes) < 2
    ):
        if fold(roles.get("start", "")) != "tstart" and (rows.source != rows.dest)[~happened].any():
            raise SmpsimError(
                f"{table.name}: {name} may be a covariate, or be 0 where a transition did not happen. Give "
                f'{column_option("status", name)} for the second, or columns={{"status": ""}} for the '
                "first."
            )
    else:
        # Alive on leaving hospital is no censoring, and nor is a row after which the path goes on from its
        # `to`.
        says_censored = fold(name) in CENSORING | {"cnsr"} or set(map(fold, maybe.censored)) <= CENSORING
        own_states = not np.isin(rows.dest[~happened], rows.dest[happened]).any() and happened.any()
        ordered = rows.in_order()
        goes_on = ~np.roll(starts_path(ordered.individual), -1) & (
            np.roll(ordered.source, -1) != ordered.source
        )
        if (own_states and not says_censored and (rows.source != rows.dest)[~happened].any()) or (
            goes_on & ~maybe.happened[ordered.index]
        ).any():
            del roles["status"]
            return None
    doubt_spellings(table, name, maybe, ())
    reading.meaning[name] = str(maybe)
    return maybe.happened


def _keys(rows: Rows) -> pd.DataFrame:
    start = rows.stop if rows.start is None else rows.start
    return pd.DataFrame(
        {"individual": rows.individual, "source": rows.source, "start": start, "stop": rows.stop}
    )


def _collapse(reading: Reading, rows: Rows, status: Bools) -> Rows:
    """Merge the rows for a sojourn's possible exits into one: the exit that happened, or else censoring."""
    keys, happened = _keys(rows), status[rows.index]
    sojourn = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    reading.same_sojourn = np.empty(len(sojourn), dtype=np.intp)
    reading.same_sojourn[rows.index] = sojourn
    events = np.bincount(sojourn, happened)[sojourn]
    # Only sojourns of length zero can share their times with another in the same state.
    twice = happened & (events > 1) & (keys["start"] < keys["stop"]).to_numpy()
    if twice.any():
        raise reading.table.error(
            rows.index[twice.argmax()], "two transitions end this sojourn. Leave status 1 on one."
        )
    kept = rows.take(np.flatnonzero(happened | ((events == 0) & ~keys.duplicated().to_numpy())))
    reading.count(
        len(keys) - len(kept.stop), "merged {} [row for a way|rows for ways] in which a sojourn did not end"
    )
    return replace(kept, dest=np.where(status[kept.index], kept.dest, CENSORED).astype(rows.dest.dtype))


def _returns(reading: Reading, rows: Rows) -> Rows:
    """Settle whether a row that ends in its own state is a return to it or is censored."""
    same = rows.source == rows.dest
    if "same" in reading.options.censored:
        return replace(rows, dest=np.where(same, CENSORED, rows.dest).astype(rows.dest.dtype))
    if not reading.options.censored and same.any():
        ordered = rows.in_order()
        same = ordered.source == ordered.dest
        last = np.roll(starts_path(ordered.individual), -1)
        if (same & last).any() and not (rows.dest == CENSORED).any():
            raise reading.table.error(
                ordered.index[(same & last).argmax()],
                "the path ends with a row from a state to itself, which may be censoring or a return to "
                'that state. Give censored="same" for the first, or censored="none" for the second.',
            )
    return rows
