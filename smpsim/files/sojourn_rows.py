"""The layouts whose rows are sojourns: ours, etm, survival, mstate and durations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from smpsim.arrays import Bools
from smpsim.errors import SmpsimError, listing
from smpsim.files import dates
from smpsim.files.assembly import Rows, starts_path
from smpsim.files.grid import fold
from smpsim.files.reading import NO_STATE, Reading
from smpsim.states import CENSORED


def sojourns(reading: Reading) -> Rows:
    """A row for each sojourn or, in mstate's layout, for each way that it might have ended."""
    roles = reading.roles
    counting = fold(roles["from"]) == "istate" or fold(roles["to"]) == "event"
    sources, dests = (
        reading.state_column("from", NO_STATE),
        reading.state_column("to"),
    )
    reading.find_marks(dests[1], sources[1], ("none",) * counting)
    if (
        counting
        and reading.censored is None
        and "0" in dests[1]
        and "0" not in sources[1]
        and not reading.marks
    ):
        raise SmpsimError(
            f"{reading.table.name}: in {roles['to']}, 0 may be a state or mean no event. "
            "Give --censored 0 or --censored none."
        )
    states, (source, dest) = reading.coded(sources, dests, skip=1)
    rows = Rows(
        reading.ids, states, np.arange(len(source)), reading.individual, source, dest, None, np.empty(0)
    )
    layout = "survival" if counting else "smpsim"
    if "start" in roles and "duration" in roles and "stop" not in roles:
        [start], [length] = reading.times("start"), reading.times("duration")
        rows = replace(rows, start=start, stop=start + length)
    elif "start" in roles:
        start, stop = reading.times("start", "stop" if "stop" in roles else "time")
        rows = replace(rows, start=start, stop=stop)
        layout = "etm" if "cens" in reading.marks else layout
    else:
        rows, layout = _one_time_column(reading, rows)
    if (status := _status(reading, rows)) is not None:
        rows, layout = _collapse(reading, rows, status), "mstate"
    rows = _returns(reading, rows)
    marks = (
        f", censored where {roles['to']} is {listing(map(repr, reading.marks))}" if any(reading.marks) else ""
    )
    reading.notes.insert(0, f"{layout} layout{marks}")
    return replace(rows, may_split=layout in ("survival", "mstate"))


def _one_time_column(reading: Reading, rows: Rows) -> tuple[Rows, str]:
    role = next(role for role in ("stop", "duration", "time") if role in reading.roles)
    name = reading.roles[role]
    if dates.holds_dates(reading.table, name):
        raise SmpsimError(
            f"{reading.table.name}: {name} holds dates, but no column says when a path starts. Add one."
        )
    [times] = reading.times(role)
    if (times < 0).any():
        raise reading.table.error(
            int(times.argmin()), f"{name} is {times.min():g}, so time runs backwards. Correct it."
        )
    rows = replace(rows, stop=times)
    if role == "duration" or (
        role == "time" and "time" not in reading.given and _are_durations(reading, rows)
    ):
        rows = rows.take(np.argsort(rows.individual, kind="stable"))
        stop = pd.Series(rows.stop).groupby(rows.individual).cumsum().to_numpy()
        return replace(
            rows, start=np.where(starts_path(rows.individual), 0, np.roll(stop, 1)), stop=stop
        ), "durations"
    return rows, "etm"


def _are_durations(reading: Reading, rows: Rows) -> bool:
    """Whether a column called time holds lengths. If clock times fit too, only etm's mark settles it."""
    name, etm = reading.roles["time"], "cens" in reading.marks
    as_given = rows.take(np.argsort(rows.individual, kind="stable"))
    several = np.count_nonzero(np.bincount(rows.individual) > 1)
    if not several or as_given.breaks().any():
        return False
    by_clock = rows.in_order()
    misfits = len(np.unique(by_clock.individual[by_clock.breaks()]))
    if misfits >= max(several / 4, 1 + 2 * etm):  # too many for slips of the pen
        return True
    if etm and not misfits:
        return False
    choice = f"Give --column stop={name} for times since the start, or --column duration={name} for lengths."
    if misfits:
        falls = ~starts_path(as_given.individual) & (as_given.stop < np.roll(as_given.stop, 1))
        row = as_given.index[falls.argmax()]
        raise reading.table.error(
            row, f"{name} runs backwards. Correct it, unless it holds lengths. {choice}"
        )
    raise SmpsimError(f"{reading.table.name}: {name} fits both clock times and durations. {choice}")


def _status(reading: Reading, rows: Rows) -> Bools | None:
    """Which rows are transitions that took place, if a column says so."""
    if "status" not in reading.roles:
        return None
    name = reading.roles["status"]
    codes, names = reading.table.labels(name)
    meaning = np.array([{"0": 0, "false": 0, "1": 1, "true": 1}.get(text.lower(), -1) for text in names])[
        codes
    ]
    status, blank = meaning == 1, rows.dest == CENSORED
    stated = "status" in reading.given or "trans" in map(fold, reading.table.columns)
    if not stated and not _keys(rows).duplicated(["individual", "source", "stop", "start"]).any():
        if (meaning < 0).any() or (blank.any() and not np.array_equal(status, ~blank)):
            del reading.roles["status"]  # an ordinary covariate
            return None
        if np.array_equal(status, ~blank):
            return None
        if fold(reading.roles.get("start", "")) != "tstart" and (rows.source != rows.dest)[~status].any():
            raise SmpsimError(
                f"{reading.table.name}: {name} may be a covariate, "
                "or be 0 where a transition did not happen. "
                f"Give --column status={name} for the second, or --column status= for the first."
            )
    if (meaning < 0).any():
        raise reading.table.error(
            int(meaning.argmin()), f"{name} is {names[codes[meaning.argmin()]]!r}. Make it 0 or 1."
        )
    return np.asarray(status)


def _keys(rows: Rows) -> pd.DataFrame:
    start = rows.stop if rows.start is None else rows.start
    return pd.DataFrame(
        {"individual": rows.individual, "source": rows.source, "start": start, "stop": rows.stop}
    )


def _collapse(reading: Reading, rows: Rows, status: Bools) -> Rows:
    keys, happened = _keys(rows), status[rows.index]
    sojourn = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    events = np.bincount(sojourn, happened)[sojourn]
    # Only sojourns of length zero can share their times with another in the same state.
    twice = happened & (events > 1) & (keys["start"] < keys["stop"]).to_numpy()
    if twice.any():
        raise reading.table.error(
            rows.index[twice.argmax()], "two transitions end this sojourn. Leave status 1 on one."
        )
    kept = rows.take(np.flatnonzero(happened | ((events == 0) & ~keys.duplicated().to_numpy())))
    return replace(kept, dest=np.where(status[kept.index], kept.dest, CENSORED).astype(rows.dest.dtype))


def _returns(reading: Reading, rows: Rows) -> Rows:
    """Settle whether a row that ends in its own state is a return to it or is censored."""
    same = rows.source == rows.dest
    if reading.censored == "same":
        return replace(rows, dest=np.where(same, CENSORED, rows.dest).astype(rows.dest.dtype))
    if reading.censored is None and same.any():
        ordered = rows.in_order()
        same = ordered.source == ordered.dest
        last = np.roll(starts_path(ordered.individual), -1)
        if (same & last).any() and not (rows.dest == CENSORED).any():
            raise reading.table.error(
                ordered.index[(same & last).argmax()],
                "the path ends with a row from a state to itself, which may be censoring or a return to that "
                "state. Give --censored same for the first, or --censored none for the second.",
            )
    return rows
