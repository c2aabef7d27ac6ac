"""The layout of R's survival: a row for a sojourn or a part of one, with the event that ended it.

`tmerge` writes no istate. There each individual starts in one state, and each event is the state that it
enters.
"""

from dataclasses import replace

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.files.layouts import status_rows
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import Written, named, timed_rows
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.transition_rows import TransitionLayout, has_transitions, transitions
from smpsim.model.states import CENSORED, code_type
from smpsim.paths.sojourns import Sojourns


class Survival(TransitionLayout):
    name = "survival"
    options = (*TransitionLayout.options, "first")

    def recognises(self, reading: Reading) -> bool:
        if has_transitions(reading):
            return reading.once(transitions).counting
        if not (
            status_rows.has_status_rows(reading)
            and reading.roles.candidates("start")
            and reading.roles.candidates("id")
        ):
            return False
        events = reading.once(status_rows.events)
        return events.go_on and (len(events.causes) > 1 or reading.options.first is not None)

    def read(self, reading: Reading) -> Rows:
        if has_transitions(reading):
            rows = replace(reading.once(transitions).rows, may_split=True)
            first = reading.options.first
            if first and _initial_states(rows) != {first}:
                raise SmpsimError(
                    f"{reading.table.name}: {reading.roles['from']} says where each path begins, and not "
                    f"all begin in {first!r}. Leave out first=."
                )
            return rows
        reading.table.has_usual_reading = False
        events = reading.once(status_rows.events)
        first = reading.options.first or next(name for name in ("start", "(s0)") if name not in events.causes)
        reading.notes.append(f"with no istate, every path starts in {first!r} (first= names it)")
        states = (first, *(cause for cause in events.causes if cause != first))
        rows = events.rows.in_order()
        dest = np.array([*map(states.index, events.causes), CENSORED], dtype=code_type(len(states)))[
            rows.dest
        ]
        # Each row starts in the state of its individual's latest event.
        entered = np.where(starts_path(rows.individual), 0, np.roll(dest, 1))
        latest = np.maximum.accumulate(np.where(entered != CENSORED, np.arange(len(dest)), 0))
        return replace(rows, states=states, source=entered[latest].astype(dest.dtype), dest=dest)

    def write(self, paths: Sojourns) -> Written:
        rows = timed_rows(paths, "survival")
        return paths.individual[rows], {
            "tstart": paths.start[rows],
            "tstop": paths.stop[rows],
            "event": named(paths, paths.dest[rows], "censor"),
            "istate": named(paths, paths.source[rows]),
        }


def _initial_states(rows: Rows) -> set[str]:
    ordered = rows.in_order()
    return {rows.states[code] for code in np.unique(ordered.source[starts_path(ordered.individual)])}
