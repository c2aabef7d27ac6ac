"""The layout whose rows are moments: msm, or an event log."""

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.files.assembly import Rows, starts_path
from smpsim.files.reading import NO_STATE, Reading
from smpsim.files.table import MISSING
from smpsim.states import CENSORED


def event_log(reading: Reading) -> Rows:
    """A row for each time that an individual's state was noted."""
    column = reading.state_column("state", NO_STATE)
    reading.find_marks(column[1], [name for name in column[1] if name.lower() in MISSING])
    states, [state] = reading.coded(column, skip=0)
    [time] = reading.times("time")
    order = np.lexsort((time, reading.individual))
    who, state, time = reading.individual[order], state[order], time[order]
    follows = np.flatnonzero(~starts_path(who))
    tied = follows[(time[follows] == time[follows - 1]) & (state[follows] != state[follows - 1])]
    doubt = tied[np.isin(who[tied], who[follows[order[follows] < order[follows - 1]]])]
    if doubt.size:
        raise reading.table.error(
            order[doubt[0]],
            "two states share one time, so only the rows can give their order. Sort the rows by time.",
        )
    if (late := follows[state[follows - 1] == CENSORED]).size:
        raise reading.table.error(
            order[late[0]],
            "the path goes on after it was censored. Remove the row, or give --censored none.",
        )
    if not follows.size:
        raise SmpsimError(
            f"{reading.table.name}: no individual has two rows, so there is no sojourn. "
            "Check --column id=NAME."
        )
    source = state[follows - 1]
    dest = np.where(state[follows] == source, CENSORED, state[follows]).astype(state.dtype)
    reading.notes.append(
        "msm layout: the times are taken as exact transition times; visit times would bias the result"
    )
    if alone := len(reading.ids) - len(np.unique(who[follows])):
        reading.notes.append(f"left out {alone:,} individuals with a single row, who have no follow-up")
    return Rows(
        reading.ids,
        states,
        order[follows],
        who[follows],
        source,
        dest,
        time[follows - 1],
        time[follows],
        True,
    )
