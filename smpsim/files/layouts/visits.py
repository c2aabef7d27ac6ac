"""A row for each visit, with the state that it showed. Only the user can tell this from an event log."""

import numpy as np

from smpsim.errors import SmpsimError, listing
from smpsim.files.layouts.assembly import starts_path
from smpsim.files.layouts.base import Layout
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.visit_rows import VisitRows
from smpsim.files.tables.table import MISSING
from smpsim.model.states import CENSORED, state_code
from smpsim.numerics.arrays import Bools, Floats


class VisitLog(Layout):
    name = "visits"
    roles = ("state", "time", "entry")
    options = ("censored", "exact", "either")

    def recognises(self, reading: Reading) -> bool:
        return bool(reading.options.exact or reading.options.either)

    def read(self, reading: Reading) -> VisitRows:
        roles, table, either = reading.roles, reading.table, dict(reading.options.either)
        roles.need("state", "status")
        roles.need("time")
        reading.identify(otherwise="one")
        codes, names = reading.state_column("state")
        blank = [name for name in names if name.lower() in MISSING and name not in either]
        reading.marks = [
            name for name in names if name in either or name in blank or name in reading.options.censored
        ]
        for code in sorted(set(reading.options.censored) - {*names, "none"}):
            reading.warn(f"no row has the censoring code {code!r}; the codes are {listing(names)}.")
        hidden = sorted({state for states in either.values() for state in states} - set(names))
        states, [seen] = reading.coded((codes, names + hidden), skip=0)
        exact = tuple(states[state_code(states, name, "exact state")] for name in reading.options.exact)
        # Censored means known to be in no exact state: alive, say.
        either |= {
            code: tuple(state for state in states if state not in exact)
            for code in reading.options.censored
            if code in names
        }
        for code in either:
            if code in hidden or any(member in either for member in either[code]):
                raise SmpsimError(
                    f"the code {code} in either= must name states, and not be one. The states are "
                    f"{listing(states)}."
                )
            if code not in names:
                reading.warn(f"no row has the code {code!r}; the codes are {listing(names)}.")
        places = {code: len(states) + place for place, code in enumerate(either)}
        seen = np.where(
            seen == CENSORED, np.array([places.get(name, CENSORED) for name in names])[codes], seen
        )
        time, watched = _times(reading)
        order = np.lexsort((time, reading.individual))
        order = order[watched[order]]
        reading.leave_out(np.count_nonzero(seen[order] == CENSORED), "{} [visit|visits] with no state")
        order = order[seen[order] != CENSORED]
        tied = np.flatnonzero(~starts_path(reading.individual[order]) & ~starts_path(time[order]))
        conflicting = tied[seen[order][tied] != seen[order][tied - 1]]
        if conflicting.size:
            row = conflicting[0]
            raise table.error(
                order[row],
                f"row {table.rows[order[row - 1]]} has another state at the same time. Keep one, or move "
                "the later a little.",
            )
        reading.count(len(tied), "left out {} [visit that repeats|visits that repeat] the one before")
        order = np.delete(order, tied)
        reading.count(
            np.count_nonzero(~starts_path(reading.individual[order])[1:] & (np.diff(order) < 0)),
            "put {} [row|rows] in order of time",
        )
        alone = np.bincount(reading.individual[order], minlength=len(reading.ids)) < 2
        reading.leave_out(alone.sum(), "{} [individual|individuals] with a single visit and so no follow-up")
        if not (order := order[~alone[reading.individual[order]]]).size:
            raise SmpsimError(f'{table.name}: no individual has two visits. Check columns={{"id": "NAME"}}.')
        ambiguous = order[starts_path(reading.individual[order]) & (seen[order] >= len(states))]
        if ambiguous.size:
            row = ambiguous[0]
            raise table.error(row, "a first visit must show one state. Give it that, or remove it.")
        return VisitRows(states, order, reading.individual[order], time[order], seen[order], exact, either)


def _times(reading: Reading) -> tuple[Floats, Bools]:
    """Each visit's time, and whether it came at or after its individual's entry."""
    if "entry" not in reading.roles:
        [time] = reading.times("time")
        return time, np.ones(len(time), dtype=bool)
    time, entry = reading.times("time", "entry", blanks=["entry"])
    watched = time >= reading.one_for_each_individual(reading.roles["entry"], entry)[reading.individual]
    reading.count(np.count_nonzero(~watched), "left out {} [visit|visits] before entry")
    reading.delayed_entry |= not (reading.options.own_clock or reading.dated)
    return time, watched
