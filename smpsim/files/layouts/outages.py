"""A row for each outage. The rest of the window, in which every asset was watched, is up."""

from dataclasses import replace

import numpy as np

from smpsim.errors import SmpsimError, listing
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import Layout, Written
from smpsim.files.layouts.reading import Reading
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats
from smpsim.paths.sojourns import Sojourns

_DOWN = "failed failedat failure down downat downtimestart outagestart tripped"
_UP = "restored restoredat repaired repairedat up upat downtimeend outageend fixed"
_STATES = ("up", "down")


class Outages(Layout):
    name = "outages"
    takes = ("window",)

    def recognises(self, reading: Reading) -> bool:
        roles = reading.roles
        return bool(reading.options.window) or bool(
            {"start", "stop"}.isdisjoint(roles)
            and roles.candidates("start", _DOWN)
            and roles.candidates("stop", _UP)
            and not any(map(roles.candidates, ("time", "state", "from")))
        )

    def read(self, reading: Reading) -> Rows:
        roles, table = reading.roles, reading.table
        if len(reading.options.window) != 2:
            raise SmpsimError(
                f"{table.name} lists outages, but not when the assets were watched. Give --window FROM,TO."
            )
        roles.need("start", _DOWN, "from time date timestamp")
        reading.identify(otherwise="one")
        if not (roles.look("stop") or roles.look("stop", _UP + " to")) and roles.look(
            "duration", "duration downtime"
        ):
            start, window = reading.times("start", blanks=["start"], also=reading.options.window)
            stop = start + reading.times("duration", blanks=["duration"])[0]
        else:
            roles.need("stop")
            start, stop, window = reading.times(
                "start", "stop", blanks=["start", "stop"], also=reading.options.window
            )
        if not window[0] < window[1]:
            raise SmpsimError(f"the window must end after it begins, not {listing(reading.options.window)}.")
        for row in np.flatnonzero((stop < start) | (np.isnan(start) & ~np.isnan(stop)))[:1]:
            raise table.error(
                row, f"this outage ends, but {roles['start']} is later or is empty. Correct it."
            )
        if "id" in roles:
            never = np.delete(reading.ids, reading.individual[~np.isnan(start)])
            names = f" ({listing(never, 5)})" if len(never) else ""
            reading.notes.append(
                f"{len(never):,} assets never failed{names}; one that is not listed is not counted, so give "
                "each such a row with no times"
            )
        reading.count(
            np.count_nonzero(np.isnan(stop) & ~np.isnan(start)), "{} outages with no end last to the window's"
        )
        shift = window[0] if reading.dated else 0
        return _stays(
            reading, start - shift, np.where(np.isnan(stop), np.inf, stop) - shift, *(window - shift)
        )

    def write(self, paths: Sojourns) -> Written:
        ends = paths.stop[paths.offsets[1:] - 1]
        if (
            set(paths.states) - set(_STATES)
            or (paths.source == paths.dest).any()
            or np.ptp(paths.origin)
            or np.ptp(ends)
        ):
            raise self.cannot_show("anything but the states up and down, in one window for all")
        down = np.array(paths.states)[paths.source] == "down"
        never = np.bincount(paths.individual, down) == 0
        rows = np.flatnonzero(down | never[paths.individual])
        return paths.individual[rows], {
            "failed": np.where(down, paths.start, np.nan)[rows],
            "restored": np.where(down & (paths.dest != CENSORED), paths.stop, np.nan)[rows],
        }


def _stays(reading: Reading, start: Floats, stop: Floats, begin: float, end: float) -> Rows:
    order = np.lexsort((stop, start, reading.individual))
    inside = ((stop > begin) | (start == begin)) & (start <= end)
    reading.count(np.count_nonzero(~inside & ~np.isnan(start)), "left out {} outages outside the window")
    reading.count(
        np.count_nonzero(inside & ((start < begin) | ((stop > end) & np.isfinite(stop)))),
        "cut {} outages to the window",
    )
    order = order[inside[order]]
    who, start, stop = reading.individual[order], start[order], stop[order]
    follows = ~starts_path(who)
    for row in np.flatnonzero(follows & (start < np.roll(stop, 1)))[:1]:
        before = reading.table.rows[order[row - 1]]
        raise reading.table.error(
            order[row],
            f"this outage overlaps the one in row {before}. Merge them, or tell the assets apart with "
            "--column id=NAME.",
        )
    touches = follows & (start == np.roll(stop, 1))
    reading.count(touches.sum(), "merged {} outages that begin as another ends")
    reading.count(np.count_nonzero(follows & (order < np.roll(order, 1))), "put {} outages in order of time")
    # Each path is its moments of change, in turn, and then the window's end.
    changes = np.column_stack([~touches & (start >= begin), ~np.roll(touches, -1) & (stop <= end)]).ravel()
    assets = np.arange(len(reading.ids))
    individual = np.append(who.repeat(2)[changes], assets)
    moments = np.append(np.column_stack([start, stop]).ravel()[changes], np.full(len(assets), end))
    dest = np.append(np.tile([1, 0], len(who))[changes], np.full(len(assets), CENSORED)).astype(np.int8)
    turn = np.argsort(individual, kind="stable")
    individual, moments, dest = individual[turn], moments[turn], dest[turn]
    first = starts_path(individual)
    source = np.where(first, np.isin(individual, who[start < begin]), np.roll(dest, 1)).astype(np.int8)
    rows = Rows(
        reading.ids,
        _STATES,
        np.zeros(len(dest), dtype=np.intp),
        individual,
        source,
        dest,
        np.where(first, begin, np.roll(moments, 1)),
        moments,
        transient=(0, 1),
    )
    reading.options = replace(reading.options, own_clock=not reading.delayed_entry)  # the window is the clock
    return rows.take(np.flatnonzero(~(first & (moments == begin))))
