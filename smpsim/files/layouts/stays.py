"""A row for each stay in a state. The next row says where it led, and the last is censored."""

from dataclasses import replace

import numpy as np

from smpsim.errors import SmpsimError, agreeing
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import AGE_OPTIONS, Layout, Written, named
from smpsim.files.layouts.gaps import UNOBSERVED, without_unobserved
from smpsim.files.layouts.reading import NO_STATE, Reading
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats
from smpsim.paths.sojourns import Sojourns

_START, _STOP = "from since began", "to until ended finish"


class Stays(Layout):
    name = "stays"
    roles = ("state", "start", "stop", "duration", "entry")
    options = ("censored", *AGE_OPTIONS)

    def recognises(self, reading: Reading) -> bool:
        roles = reading.roles
        if not roles.candidates("state") or (roles.candidates("time") and roles.candidates("id")):
            return False
        starts, stops = (
            roles.candidates(role) or roles.candidates(role, names)
            for role, names in (("start", _START), ("stop", _STOP))
        )
        return bool((starts and stops) or (roles.candidates("duration") and (starts or not _gaps(reading))))

    def read(self, reading: Reading) -> Rows:
        roles, table = reading.roles, reading.table
        roles.need("state", "status")
        reading.identify(otherwise="one")
        if "entry" in roles:
            roles["start"], reading.delayed_entry = roles.pop("entry"), not reading.options.own_clock
        codes, names = reading.state_column("state", NO_STATE)
        reading.find_marks(names, [name for name in names if name.lower() != UNOBSERVED], (UNOBSERVED,))
        if len(reading.marks) == len(names):
            raise SmpsimError(f"{table.name}: no stay was observed. Check censored=.")
        reading.count(np.isin(names, reading.marks)[codes].sum(), "left out {} unobserved [stay|stays]")
        states, [state] = reading.coded((codes, names), skip=0)
        rows = Rows(
            reading.ids,
            states,
            np.arange(len(state)),
            reading.individual,
            state,
            state,
            None,
            np.empty(0),
            True,
        )
        start: Floats | None
        if roles.look("stop") or roles.look("stop", _STOP):
            roles.need("start", _START)
            start, stop = reading.times("start", "stop", blanks=["stop"])
        else:
            roles.need("duration", "time")
            [stop] = reading.times("duration", blanks=["duration"])
            start = reading.times("start")[0] if roles.look("start") or roles.look("start", _START) else None
            stop = stop if start is None else start + stop
        blank = np.isnan(stop)
        rows = replace(rows, start=start, stop=np.where(blank, 0 if start is None else start, stop))
        rows = (
            rows.end_to_end()
            if start is None
            else rows.take(np.lexsort((blank, rows.stop, start, rows.individual)))
        )
        last, blank = np.roll(starts_path(rows.individual), -1), blank[rows.index]
        if (blank & ~last).any():
            raise table.error(
                rows.index[(blank & ~last).argmax()],
                "this stay has no end, but another follows it. Give it one.",
            )
        following = np.roll(rows.source, -1)
        rows = replace(
            rows, dest=np.where(last | (following == rows.source), CENSORED, following).astype(state.dtype)
        )
        # A last row that takes no time says only which state was entered.
        entered = (
            last
            & (rows.stop == rows.start)
            & ~starts_path(rows.individual)
            & (rows.source != np.roll(rows.source, 1))
        )
        if (np.abs(np.roll(rows.stop, 1) - rows.stop) > 1e-12 * np.abs(rows.stop))[entered].any():
            return without_unobserved(rows)  # to be refused for its gap
        unended = blank & (rows.source != CENSORED) & np.isin(rows.source, rows.source[~last])
        if still := np.count_nonzero(unended):
            reading.warn(
                agreeing(still, "{} last [stay has|stays have] no end, so [its|their] time is lost.")
                + " Give the end of observation as the end of a stay that was still going on."
            )
        return without_unobserved(rows.take(np.flatnonzero(~entered)))

    def write(self, paths: Sojourns) -> Written:
        if (paths.source == paths.dest).any():
            raise self.cannot_show("a transition from a state to itself")
        ends = paths.offsets[1:][paths.dest[paths.offsets[1:] - 1] != CENSORED]
        return np.insert(paths.individual, ends, paths.individual[ends - 1]), {
            "state": named(paths, np.insert(paths.source, ends, paths.dest[ends - 1])),
            "start": np.insert(paths.start, ends, paths.stop[ends - 1]),
            "stop": np.insert(paths.stop, ends, np.nan),
        }


def _gaps(reading: Reading) -> bool:
    """Whether every individual's first duration is 0, so that each is the time since the row before."""
    reading.identify(otherwise="one")
    firsts = np.unique(reading.individual, return_index=True)[1]
    return not reading.table.try_numbers(reading.roles.candidates("duration")[0])[firsts].any()
