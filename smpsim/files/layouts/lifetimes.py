"""A row for each individual, with its time and perhaps its status, its entry and its count."""

from dataclasses import replace

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.files.layouts import repeats, status_rows
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import STATUS_OPTIONS, Layout, Written, named
from smpsim.files.layouts.reading import Reading
from smpsim.files.tables.cells import fold
from smpsim.model.states import CENSORED
from smpsim.paths.sojourns import Sojourns


class Lifetimes(Layout):
    name = "lifetimes"
    roles = status_rows.ROLES
    options = STATUS_OPTIONS
    has_states = False

    def recognises(self, reading: Reading) -> bool:
        roles = reading.roles
        if not status_rows.has_status_rows(reading):
            return False
        if (
            roles.candidates("state")
            and fold(status_rows.status_header(reading)) != "state"
            and not roles.candidates("id")
        ):
            return bool(status_rows.status_header(reading))
        if not roles.candidates("id") or reading.once(status_rows.rows_for_each_id) == 1:
            return True
        return bool(roles.candidates("start")) and not reading.once(status_rows.events).go_on

    def read(self, reading: Reading) -> Rows:
        reading.roles.look("count")
        if reading.options.read_as:
            repeats.release_clustered_id(reading)
        events, table = reading.once(status_rows.events), reading.table
        if events.go_on:
            rows = events.rows
            row = rows.index[1:][(rows.dest[:-1] != CENSORED) & ~starts_path(rows.individual)[1:]][0]
            raise table.error(
                row,
                'this individual has had its event. Give read_as="recurrent" if events recur. '
                + repeats.cures(reading),
            )
        if len(reading.ids) < len(table.rows) and "start" not in reading.roles:
            reading.warn(
                f"{reading.roles['id']} repeats, and the rows of one id are merged into one lifetime. "
                + repeats.cures(reading)
            )
        if not reading.options.read_as and "id" not in reading.roles and _alternates(events.rows):
            raise SmpsimError(
                f"{table.name}: the times rise and the status alternates, as in one machine's log. Give "
                'read_as="msm" for that, or read_as="lifetimes" if each row is an individual.'
            )
        causes = events.causes if len(events.causes) > 1 else ("event",)
        first = next(name for name in ("alive", "at-risk", "(s0)") if name not in causes)
        dest = np.where(events.rows.dest == CENSORED, CENSORED, events.rows.dest + 1).astype(
            events.rows.dest.dtype
        )
        return replace(events.rows, states=(first, *causes), dest=dest)

    def write(self, paths: Sojourns) -> Written:
        if len(paths.dest) > len(paths) or len(np.unique(paths.initial)) > 1:
            raise self.cannot_show(
                "more than one sojourn for each individual, or more than one starting state"
            )
        entry = {}
        if paths.delayed_entry or paths.origin.any():
            entry["entry" if paths.delayed_entry else "start"] = paths.start
        status = (
            named(paths, paths.dest, "censored")
            if len(paths.absorbing) > 1
            else (paths.dest != CENSORED).astype(int)
        )
        return paths.individual, entry | {
            "stop" if "start" in entry else "time": paths.stop,
            "status": status,
        }


def _alternates(rows: Rows) -> bool:
    """Whether the times increase and the status alternates, as in the log of a single machine."""
    happened = rows.dest != CENSORED
    return len(happened) >= 12 and bool(
        (happened[1:] != happened[:-1]).all() and (np.diff(rows.stop) > 0).all()
    )
