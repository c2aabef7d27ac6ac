"""A row for each lifetime, which is known to end after `left` and by `right`. Either may be open."""

import numpy as np
import pandas as pd

from smpsim.errors import SmpsimError, listing
from smpsim.files.layouts import repeats, status_rows
from smpsim.files.layouts.base import STATUS_OPTIONS, Layout
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.roles import column_option
from smpsim.files.layouts.visit_rows import VisitRows
from smpsim.files.tables.status import plain_status, status_doubt
from smpsim.numerics.arrays import Floats

_LEFT = "left lower l lastgood lastok lefttime"
_RIGHT = "right upper r firstbad firstfailed righttime"
EXACTLY = "event, just then"  # a code for the one state, whose time of entry is exact


class Intervals(Layout):
    name = "intervals"
    roles = ("left", "right", "entry", "status")
    options = STATUS_OPTIONS
    has_states = False

    def recognises(self, reading: Reading) -> bool:
        roles = reading.roles
        return bool(
            roles.candidates("left", _LEFT)
            and roles.candidates("right", _RIGHT)
            and not any(map(roles.candidates, ("time", "from", "state")))
        )

    def read(self, reading: Reading) -> VisitRows:
        roles, table = reading.roles, reading.table
        roles.need("left", _LEFT, "start")
        roles.need("right", _RIGHT, "stop end")
        roles.look("count")
        repeats.release_clustered_id(reading)
        reading.identify(otherwise="each")
        if (repeated := pd.Series(reading.individual).duplicated()).any():
            raise table.error(int(repeated.argmax()), f"this id has another row. {repeats.cures(reading)}")
        entry, left, right = _limits(reading)
        exact = left == right
        reading.count(exact.sum(), "{} [lifetime is|lifetimes are] known exactly")
        informative = (left > entry) | np.isfinite(right)
        reading.leave_out(np.count_nonzero(~informative), "{} [row that is|rows that are] open at both ends")
        if not informative.any():
            raise SmpsimError(f"{table.name}: every interval is open at both ends, so there is no follow-up.")
        # Three visits: at entry, at the last inspection that it passed, and at the one that it did not.
        kept = np.column_stack([informative, (left > entry) & ~exact, np.isfinite(right)])
        order = np.argsort(reading.individual)
        place, visit = np.nonzero(kept[order])
        row = order[place]
        time = np.column_stack([entry, left, right])[row, visit]
        seen = np.where(visit < 2, 0, np.where(exact[row], 2, 1))
        timed: dict[str, tuple[str, ...]] = {EXACTLY: ("event",)} if exact.any() else {}
        return VisitRows(
            ("alive", "event"),
            row,
            reading.individual[row],
            time,
            seen,
            tuple(timed),
            timed,
            (("alive", "event"),),
        )


def _limits(reading: Reading) -> tuple[Floats, Floats, Floats]:
    """Each row's entry time, and the lower and upper limits of its lifetime. An open upper limit is inf."""
    roles, table = reading.roles, reading.table
    for role in ("left", "right"):
        table.without(roles[role], r"(?i)^\s*[-+]?inf(inity)?\s*$", numbers=True)
    if roles.look("entry"):
        entry, left, right = reading.times("entry", "left", "right", blanks=["left", "right"])
        reading.delayed_entry |= not (reading.options.own_clock or reading.dated)
    elif reading.delayed_entry:
        raise SmpsimError(
            f'{table.name}: delayed_entry=True needs each row\'s entry. Give columns={{"entry": "NAME"}}.'
        )
    else:
        left, right = reading.times("left", "right", blanks=["left", "right"])
        entry = np.zeros(len(left))
        if reading.dated:
            raise SmpsimError(
                f"{table.name} holds dates. Give each interval as times since the individual's start, or "
                'give the date of that start with columns={"entry": "NAME"}.'
            )
    right = _with_status(reading, left, np.where(np.isnan(right), np.inf, right))
    left = np.where(np.isnan(left), entry, left)
    if (too_early := (entry > 0) & (right <= entry)).any():
        raise table.error(
            int(too_early.argmax()), f"{roles['right']} is not after {roles['entry']}. Correct one of them."
        )
    if (empty := (right < left) | (left < 0) | (right <= 0)).any():
        row = int(empty.argmax())
        raise table.error(
            row,
            f"the interval from {left[row]:g} to {right[row]:g} is empty. Correct it; leave "
            f"{roles['right']} blank if no end was seen.",
        )
    reading.count(np.count_nonzero(left < entry), "cut {} [interval|intervals] to begin at entry")
    return entry, np.maximum(left, entry), right


def _with_status(reading: Reading, left: Floats, right: Floats) -> Floats:
    """The upper limits, with none where a status says that the lifetime is censored."""
    roles, table, options = reading.roles, reading.table, reading.options
    header = status_rows.status_header(reading)
    if header is None:
        return right
    if "status" not in roles and not (options.event or options.censored or plain_status(table, header)):
        reading.warn(
            status_doubt(header, column_option("status", header), column_option("covariate", header))
        )
        return right
    roles["status"] = header
    status = reading.status()
    not_status = f"Correct one, or give {column_option('covariate', header)} if it is not the status."
    if (unended := status.happened & np.isinf(right)).any():
        raise table.error(
            int(unended.argmax()), f"{header} is an event, but {roles['right']} is empty. {not_status}"
        )
    if (ended := ~status.happened & np.isfinite(right) & (right != left)).any():
        raise table.error(
            int(ended.argmax()),
            f"{header} is censored, but {roles['right']} is neither empty nor equal to {roles['left']}. "
            + not_status,
        )
    if len(status.causes) > 1 and not options.event:
        reading.warn(
            f"intervals have one kind of event, so {header} {listing(status.causes)} all count alike. Give "
            "each to event= if that is meant."
        )
    return np.where(status.happened, right, np.inf)
