"""A row for each outage. For the rest of the observation window, the asset is up."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smpsim.errors import SmpsimError, agreeing, listing, warn
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import AGE_OPTIONS, STATUS_OPTIONS, Layout, Written
from smpsim.files.layouts.gaps import UNOBSERVED, without_unobserved
from smpsim.files.layouts.reading import Reading, natural_order
from smpsim.files.layouts.roles import column_option
from smpsim.files.tables.cells import words
from smpsim.files.tables.dates import day_in
from smpsim.model.states import CENSORED, code_type
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.paths.sojourns import Sojourns

_DOWN = "failed failedat failure down downat downtimestart outagestart tripped"
_UP = "restored restoredat repaired repairedat up upat downtimeend outageend fixed"
_STATES = ("up", "down")
_ENTRY_WORDS = {"commissioned", "commissioning", "installed", "installation"}


@dataclass(frozen=True)
class _Periods:
    """Outages, and periods that were not observed."""

    row: Ints
    asset: Ints
    start: Floats
    stop: Floats
    unobserved: Bools
    unfinished: Bools  # the asset was still down at `stop`

    def take(self, keep: Ints | Bools) -> "_Periods":
        return _Periods(**{name: column[keep] for name, column in vars(self).items()})


class Outages(Layout):
    name = "outages"
    roles = ("start", "stop", "duration", "entry", "status", "mode")
    options = ("window", "merge_overlaps", *STATUS_OPTIONS, *AGE_OPTIONS)
    has_states = False
    is_log = True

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
                f'{table.name} lists outages, but not when the assets were watched. Give window="FROM,TO".'
            )
        roles.need("start", _DOWN, "from time date timestamp")
        reading.identify(otherwise="one")
        start, stop, entry, window = _times(reading)
        if (reversed_ := (stop < start) | (np.isnan(start) & ~np.isnan(stop))).any():
            raise table.error(
                int(reversed_.argmax()),
                f"this outage ends, but {roles['start']} is later or is empty. Correct it.",
            )
        unobserved, unfinished = _statuses(reading, start, stop)
        if "id" in roles:
            never = np.delete(reading.ids, reading.individual[~np.isnan(start) & ~unobserved])
            _doubt_the_last_asset(reading, start)
            names = f" ({listing(never, 5)})" if len(never) else ""
            reading.notes.append(
                agreeing(len(never), "{} [asset|assets] never failed")
                + f"{names}; one that is not listed is not counted, so give each such a row with no times"
            )
        reading.count(
            np.count_nonzero(np.isnan(stop) & ~np.isnan(start)),
            "{} [outage|outages] with no end [lasts|last] to the window's",
        )
        stop = np.where(np.isnan(stop), np.inf, stop)
        order = np.lexsort((stop, start, reading.individual))
        reading.first_rows = order[starts_path(reading.individual[order])]
        periods = _Periods(np.arange(len(start)), reading.individual, start, stop, unobserved, unfinished)
        begin = _entries(reading, entry, window)
        periods = _merged(reading, _inside(reading, periods.take(order), begin, window[1]))
        _note_the_ages(reading)
        # The window settles the clock, so a path that starts after time 0 raises no doubt.
        reading.options = replace(reading.options, own_clock=not reading.delayed_entry)
        return _stays(reading, periods, begin, _ends(reading, periods, window[1]))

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


def _doubt_the_last_asset(reading: Reading, start: Floats) -> None:
    """Warn if the last row, which has no times, looks more like a footer than an asset."""
    last = reading.individual[-1]
    name, others = str(reading.ids[last]), [str(other) for other in np.delete(reading.ids, last)]
    if not others or not np.isnan(start[reading.individual == last]).all():
        return
    lacks_number = not re.search(r"\d", name) and all(re.search(r"\d", other) for other in others)
    if lacks_number or len(name) > 2 * max(map(len, others)) + 2:
        reading.warn(
            f"row {reading.table.rows[-1]} ({name!r}) is taken as an asset that never failed. Remove it if "
            "it is a footer, or move it up if it is an asset."
        )


def _times(reading: Reading) -> tuple[Floats, Floats, Floats | None, Floats]:
    """Each row's start, stop and any entry, and the window. Dates count from the window's beginning."""
    roles = reading.roles
    has_stop = roles.look("stop") or ("duration" not in roles and roles.look("stop", _UP + " to"))
    has_duration = not has_stop and roles.look("duration", "duration downtime")
    if not has_duration:
        roles.need("stop")
    names = ["start"] if has_duration else ["start", "stop"]
    if roles.look("entry"):
        names.append("entry")
    *columns, window = reading.times(*names, blanks=names, also=reading.options.window)
    if not window[0] < window[1]:
        raise SmpsimError(f"the window must end after it begins, not {listing(reading.options.window)}.")
    shift = window[0] if reading.dated else 0
    times = {name: column - shift for name, column in zip(names, columns, strict=True)}
    if has_duration:
        times["stop"] = times["start"] + reading.times("duration", blanks=["duration"])[0]
    return times["start"], times["stop"], times.get("entry"), window - shift


def _statuses(reading: Reading, start: Floats, stop: Floats) -> tuple[Bools, Bools]:
    """Which rows are periods that were not observed, and which are outages that had not finished."""
    unfinished = np.zeros(len(start), dtype=bool)
    if "status" not in reading.roles:
        return np.zeros(len(start), dtype=bool), unfinished
    header = reading.roles["status"]
    reading.used.add(header)
    codes, labels = reading.table.labels(header)
    unobserved = np.array([label.lower() == UNOBSERVED for label in labels])[codes]
    outages = ~np.isnan(start) & ~unobserved
    # A column that only marks the gaps is blank for the outages.
    if outages.any() and not (unobserved.any() and reading.table.missing(header)[outages].all()):
        unfinished[outages] = ~reading.status(rows=outages).happened
        if (endless := outages & ~unfinished & np.isnan(stop)).any():
            raise reading.table.error(
                int(endless.argmax()),
                f"{header} says that this outage finished, but it has no end. Give it one.",
            )
    return unobserved, unfinished


def _entries(reading: Reading, entry: Floats | None, window: Floats) -> Floats:
    """When each asset was first watched."""
    if entry is None:
        for name in reading.roles.free():
            if words(name) & _ENTRY_WORDS:
                reading.warn(
                    f"every asset is taken to be watched throughout the window. Give "
                    f"{column_option('entry', name)} if each was watched only from then, or "
                    f"{column_option('covariate', name)}."
                )
        return np.full(len(reading.ids), window[0])
    begin = np.maximum(reading.one_for_each_individual(reading.roles["entry"], entry), window[0])
    reading.count(
        np.count_nonzero((begin > window[0]) & (begin < window[1])),
        "{} [asset is|assets are] watched only from [its|their] entry",
    )
    reading.count(
        np.count_nonzero(begin >= window[1]), "left out {} [asset|assets] that entered after the window"
    )
    if (begin >= window[1]).all():
        raise SmpsimError(f"{reading.table.name}: no asset entered before the window ended. Check window=.")
    return np.asarray(begin)


def _note_the_ages(reading: Reading) -> None:
    options = reading.options
    if not (options.in_service or options.new or reading.delayed_entry):
        reading.notes.append(
            "each asset is assumed to be new when first watched (new=True); give in_service=True if they "
            "were already running"
        )


def _inside(reading: Reading, periods: _Periods, begin: Floats, end: float) -> _Periods:
    """The periods that overlap their asset's time under observation."""
    start, stop, begin = periods.start, periods.stop, begin[periods.asset]
    inside = ((stop > begin) | (start == begin)) & (start <= end) & (begin < end)
    reading.count(
        np.count_nonzero(~inside & ~np.isnan(start)), "left out {} [outage|outages] outside the window"
    )
    reading.count(
        np.count_nonzero(inside & ((start < begin) | ((stop > end) & np.isfinite(stop)))),
        "cut {} [outage|outages] to the window",
    )
    if (
        reading.dated
        and (unit := reading.options.unit)
        and ((start > end) & (start < end + day_in(unit))).any()
    ):
        warn(
            "an outage begins less than a day after the window ends, and is left out. A date with no time "
            "means the start of that day, so end window= a day later to include it."
        )
    return periods.take(inside)


def _check_open_outages(reading: Reading, periods: _Periods) -> None:
    """An outage with no end lasts to the window's, which a later one that ended makes very unlikely."""
    is_open = np.isinf(periods.stop) & ~periods.unobserved
    open_row = pd.Series(periods.row).where(is_open).groupby(periods.asset).ffill().to_numpy()
    if (ended_later := ~np.isnan(open_row) & np.isfinite(periods.stop)).any():
        place = int(ended_later.argmax())
        raise reading.table.error(
            int(open_row[place]),
            f"this outage has no end, but a later one of the same asset, in row "
            f"{reading.table.rows[periods.row[place]]}, has ended. Give this one its end.",
        )


def _merged(reading: Reading, periods: _Periods) -> _Periods:
    """Outages that touch become one, and with `merge_overlaps` so do those that overlap."""
    if not periods.row.size:
        return periods
    follows = ~starts_path(periods.asset)
    latest_stop = pd.Series(periods.stop).groupby(periods.asset).cummax().to_numpy()
    same_kind = periods.unobserved == np.roll(periods.unobserved, 1)
    overlaps = follows & (periods.start < np.roll(latest_stop, 1))
    _check_open_outages(reading, periods)
    refused = overlaps & ~same_kind if reading.options.merge_overlaps else overlaps
    if refused.any():
        place = int(refused.argmax())
        cure = (
            "Give merge_overlaps=True if they are one outage, or tell the assets apart with "
            'columns={"id": "NAME"}.'
            if same_kind[place]
            else "An outage cannot lie in a period that was not observed. Correct one."
        )
        before = reading.table.rows[periods.row[place - 1]]
        raise reading.table.error(periods.row[place], f"this outage overlaps the one in row {before}. {cure}")
    touches = follows & same_kind & (periods.start == np.roll(latest_stop, 1))
    reading.count(overlaps.sum(), "merged {} [outage that overlaps|outages that overlap] another")
    reading.count(touches.sum(), "merged {} [outage that begins|outages that begin] as another ends")
    reading.count(
        np.count_nonzero(follows & (periods.row < np.roll(periods.row, 1))),
        "put {} [outage|outages] in order of time",
    )
    begins = ~(overlaps | touches)
    if "mode" in reading.roles and not begins.all():
        reading.notes.append("outages that were merged have the mode of the first")
    firsts = np.flatnonzero(begins)
    stop = np.maximum.reduceat(periods.stop, firsts)
    unfinished_at_end = periods.unfinished & (periods.stop == stop[np.cumsum(begins) - 1])
    return replace(
        periods.take(firsts), stop=stop, unfinished=np.logical_or.reduceat(unfinished_at_end, firsts)
    )


def _ends(reading: Reading, periods: _Periods, end: float) -> Floats:
    """When each asset was last watched: at the window's end, or where an unfinished outage stops."""
    ends = np.full(len(reading.ids), end)
    if (goes_on := periods.unfinished & ~np.roll(starts_path(periods.asset), -1)).any():
        raise reading.table.error(
            periods.row[goes_on.argmax()],
            f"{reading.roles['status']} says that this outage did not finish, but the asset has a later one. "
            "Correct it.",
        )
    unfinished = periods.take(periods.unfinished)
    ends[unfinished.asset] = np.minimum(unfinished.stop, end)
    reading.count(len(unfinished.row), "{} unfinished [outage is|outages are] censored")
    reading.count(np.count_nonzero(ends < end), "{} [asset is|assets are] not watched after that")
    return ends


def _modes(reading: Reading, periods: _Periods) -> tuple[tuple[str, ...], Ints]:
    """The states, and that of each period. With a column of failure modes, each mode is a state."""
    if "mode" not in reading.roles:
        return _STATES, np.where(periods.unobserved, CENSORED, 1)
    header, outages = reading.roles["mode"], ~periods.unobserved
    reading.used.add(header)
    codes, labels = reading.table.labels(header)
    modes = np.array(labels, dtype=object)[codes[periods.row]]
    if (unnamed := outages & (reading.table.missing(header)[periods.row] | (modes == _STATES[0]))).any():
        raise reading.table.error(
            periods.row[unnamed.argmax()],
            f"{header} does not name this outage's failure mode. Give it one, such as 'unknown'.",
        )
    names = sorted(set(modes[outages]), key=natural_order)
    if len({name.casefold() for name in names}) < len(names):
        reading.warn(f"some of the modes {listing(names)} differ only in capitals. Spell each in one way.")
    states = (_STATES[0], *(names or _STATES[1:]))
    return states, np.where(outages, pd.Index(states).get_indexer(pd.Index(modes)), CENSORED)


def _stays(reading: Reading, periods: _Periods, begin: Floats, end: Floats) -> Rows:
    """The sojourns of each asset, from its moments of going down and coming up, and its end
    of observation.
    """
    asset, start, stop = periods.asset, periods.start, periods.stop
    states, state = _modes(reading, periods)
    next_at_once = ~np.roll(starts_path(asset), -1) & (np.roll(start, -1) == stop)
    comes_up = (stop <= end[asset]) & ~periods.unfinished & ~next_at_once
    comes_up &= ~(periods.unobserved & (stop == end[asset]))
    changes = np.column_stack([start >= begin[asset], comes_up]).ravel()
    watched = np.flatnonzero(begin < end)
    individual = np.append(asset.repeat(2)[changes], watched)
    moments = np.append(np.column_stack([start, stop]).ravel()[changes], end[watched])
    dest = np.append(np.column_stack([state, 0 * state]).ravel()[changes], np.full(len(watched), CENSORED))
    turn = np.argsort(individual, kind="stable")
    individual, moments, dest = individual[turn], moments[turn], dest[turn].astype(code_type(len(states)))
    first = starts_path(individual)
    initial = np.zeros(len(reading.ids), dtype=dest.dtype)
    under_way = start < begin[asset]
    initial[asset[under_way]] = state[under_way]
    rows = Rows(
        reading.ids,
        states,
        np.zeros(len(dest), dtype=np.intp),
        individual,
        np.where(first, initial[individual], np.roll(dest, 1)),
        dest,
        np.where(first, begin[individual], np.roll(moments, 1)),
        moments,
        transient=tuple(range(len(states))),
    )
    return without_unobserved(rows.take(np.flatnonzero(~(first & (moments == begin[individual])))))
