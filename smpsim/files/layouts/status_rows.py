"""Reading shared by the layouts that have a time and a status, but no states."""

from dataclasses import dataclass, replace

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.roles import SYNONYMS, Roles, column_option
from smpsim.files.tables import dates
from smpsim.files.tables.cells import fold, words
from smpsim.files.tables.status import HEADERS, LASTING, OPEN_ENDED, plain_status
from smpsim.model.states import CENSORED, code_type

ROLES = ("start", "stop", "duration", "time", "status", "entry")
_TIMES = "t futime survtime survivaltime lifetime lifetimes life ttf aval followup"
_TIME_WORDS = set(("time hours days weeks months years cycles miles km").split())


@dataclass(frozen=True)
class Events:
    """Rows whose `dest` is a place in `causes`, and whose `source` is 0."""

    rows: Rows
    causes: tuple[str, ...]
    go_on: bool  # whether some individual has a row after an event


def status_header(reading: Reading) -> str | None:
    roles = reading.roles
    headers = (
        roles.candidates("status")
        or roles.candidates("status", "event")
        or roles.candidates("status", HEADERS)
    )
    # A state that is failed or suspended is a status.
    headers = headers or [
        header
        for header in roles.candidates("status", "state cause")
        if reading.options.event or reading.options.censored or plain_status(reading.table, header)
    ]
    return headers[0] if headers else None


def _time_role(roles: Roles) -> tuple[str, list[str]]:
    """The role of the column that says when a row ends (stop, duration or time), and its candidates."""
    for role in ("stop", "duration", "time"):
        if role in roles:
            return role, [roles[role]]
    for role in ("stop", "time", "duration") if roles.candidates("start") else ("time", "duration", "stop"):
        if headers := roles.candidates(role):
            return role, headers
    free = (
        []
        if "time" in roles.given
        else [header for header in roles.free() if not words(header) & {"entry", "start", "age"}]
    )
    return "time", roles.candidates("time", _TIMES) or [
        header for header in free if words(header) & _TIME_WORDS
    ]


def has_status_rows(reading: Reading) -> bool:
    roles = reading.roles
    if "state" in roles or not _time_role(roles)[1]:
        return False
    return (
        not roles.candidates("state") or fold(status_header(reading)) == "state" or not roles.candidates("id")
    )


def events(reading: Reading) -> Events:
    """Read each row's time and cause, and sort the rows by individual and time."""
    roles, table = reading.roles, reading.table
    role, headers = _time_role(roles)
    if not roles.look(role, " ".join(map(fold, headers))):
        raise roles.lacking("time")
    if header := status_header(reading):
        roles.look("status", HEADERS if fold(header) in HEADERS.split()[2:] else fold(header))
    reading.identify(otherwise="each")
    open_ended = table.without(roles[role], OPEN_ENDED)
    reading.count(open_ended.sum(), "{} [time like 400+ is|times like 400+ are] censored")
    if "status" in roles:
        status = reading.status()
        cause, causes = status.cause, status.causes
        if (clash := open_ended & status.happened).any():
            raise table.error(
                int(clash.argmax()),
                f"{roles[role]} is open-ended, but {roles['status']} is an event. Correct one.",
            )
    else:
        if reading.options.event or set(reading.options.censored) - {"none"}:
            raise roles.lacking("status")
        cause, causes = np.where(open_ended, CENSORED, 0), ("event",)
        if not open_ended.any():
            reading.notes.append("with no status, every time is an event")
    dest = cause.astype(code_type(len(causes) + 1))
    rows = _timed(
        reading,
        role,
        Rows(
            reading.ids, (), np.arange(len(dest)), reading.individual, 0 * dest, dest, None, np.empty(0), True
        ),
    )
    order = np.lexsort((rows.dest == CENSORED, rows.stop, rows.individual))
    rows = rows.take(order)
    go_on = bool(((rows.dest[:-1] != CENSORED) & ~starts_path(rows.individual)[1:]).any())
    if (
        go_on
        and "status" in roles
        and not reading.options.read_as
        and set(map(fold, status.censored)) & LASTING - {"alive"}
    ):
        raise SmpsimError(
            f"{table.name}: {roles['status']} may be the state during each row, or how the row ended. Give "
            'read_as="stays" (or msm, with one time) for the first, or read_as="recurrent" for the '
            "second."
        )
    return Events(rows, causes, go_on)


def _timed(reading: Reading, role: str, rows: Rows) -> Rows:
    """The rows with their start and stop times, from the column of this role and any start or entry."""
    roles, table = reading.roles, reading.table
    if "start" not in roles and roles.look("entry"):
        roles["start"] = roles.pop("entry")
        reading.delayed_entry = not (reading.options.own_clock or dates.holds_dates(table, roles["start"]))
        reading.meaning[roles["start"]] = (
            "entry: at risk only from then" if reading.delayed_entry else "start"
        )
    if not roles.look("start", SYNONYMS["start"] + " time1 t0 installed"):
        rows = replace(rows, stop=reading.lengths(role))
        return rows.end_to_end() if role == "duration" else rows
    if role == "duration" or (
        dates.holds_dates(table, roles["start"]) and not dates.holds_dates(table, roles[role])
    ):
        [start], length = reading.times("start"), reading.lengths(role)
        return replace(rows, start=start, stop=start + length)
    start, stop = reading.times("start", role)
    if role == "time" and (early := stop < start).any():
        raise table.error(
            int(early.argmax()),
            f"{roles[role]} is before {roles['start']}. If it counts from then, give "
            f"{column_option('duration', roles[role])}.",
        )
    return replace(rows, start=start, stop=stop)


def rows_for_each_id(reading: Reading) -> int:
    """The most rows that one id has."""
    reading.identify()
    return int(np.bincount(reading.individual).max())
