"""A row for each event of an individual, and one for the end of its observation."""

from dataclasses import replace

import numpy as np

from smpsim.errors import agreeing, listing
from smpsim.files.layouts import repeats, status_rows
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import AGE_OPTIONS, STATUS_OPTIONS, Layout, Written
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.roles import column_option
from smpsim.files.tables import dates
from smpsim.files.tables.cells import fold
from smpsim.files.tables.status import LASTING, is_flag, plain_status, read_status
from smpsim.model.states import CENSORED
from smpsim.paths.sojourns import Sojourns

STATE = "at-risk"


class Recurrent(Layout):
    name = "recurrent"
    roles = status_rows.ROLES
    options = (*STATUS_OPTIONS, *AGE_OPTIONS)
    has_states = False
    is_log = True

    def recognises(self, reading: Reading) -> bool:
        roles, header = reading.roles, status_rows.status_header(reading)
        if not (status_rows.has_status_rows(reading) and header and roles.candidates("id")):
            return False
        if (
            roles.candidates("start")
            or not roles.candidates("time")
            or fold(header) not in ("status", "event", "state")
        ):
            return True  # no event log has these columns
        return _ends_once(reading, header) and fold(header) != "state"

    def read(self, reading: Reading) -> Rows:
        events, table = reading.once(status_rows.events), reading.table
        rows = events.rows
        last = np.roll(starts_path(rows.individual), -1)
        if rows.start is None and (early := (rows.dest == CENSORED) & ~last).any():
            name = reading.roles.get("time") or reading.roles["stop"]
            raise table.error(
                rows.index[early.argmax()],
                f"observation ends here, but the individual has a later row. If {name} is the time since the "
                f"row before, give {column_option('duration', name)}. {repeats.cures(reading)}",
            )
        if len(events.causes) > 1:
            reading.notes.append(f"the events {listing(events.causes)} all count alike")
        if unclosed := np.count_nonzero(last & (rows.dest != CENSORED)):
            reading.warn(
                agreeing(unclosed, "{} [individual has|individuals have]") + " no row for the end of "
                "observation, so it is taken to end at the last event. If observation went on, that "
                f"overstates the rate: add those rows, with status 0. {repeats.cures(reading)}"
            )
        reading.count(np.count_nonzero(rows.dest != CENSORED), "{} [event|events]")
        return replace(rows, states=(STATE,), dest=np.minimum(rows.dest, 0))

    def write(self, paths: Sojourns) -> Written:
        if len(paths.states) > 1:
            raise self.cannot_show("more than one state")
        return paths.individual, {
            "start": paths.start,
            "stop": paths.stop,
            "status": (paths.dest != CENSORED).astype(int),
        }


def _ends_once(reading: Reading, header: str) -> bool:
    """Whether each id's last row is its only censored one, and not every id has a row at time 0."""
    options, time = reading.options, reading.roles.candidates("time")[0]
    if dates.holds_dates(reading.table, time):
        return False
    status = plain_status(reading.table, header)
    if options.event or (options.censored and is_flag(reading.table, header)):
        status = read_status(reading.table, header, options.event, options.censored)
    if status is None or len(status.causes) > 1 or any(fold(value) in LASTING for value in status.censored):
        return False
    reading.once(status_rows.rows_for_each_id)
    who, times, ended = reading.individual, reading.table.try_numbers(time), ~status.happened
    if (np.bincount(who, ended) != 1).any() or np.bincount(who, times == 0).all():
        return False
    orders = np.lexsort((ended, times, who)), np.argsort(who, kind="stable")
    return any(ended[order][np.roll(starts_path(who[order]), -1)].all() for order in orders)
