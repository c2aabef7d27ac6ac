"""A row for each individual, with the time at which it reached each state."""

from typing import Any

import numpy as np
import pandas as pd

from smpsim.errors import SmpsimError, agreeing, listing
from smpsim.files.layouts.assembly import Rows
from smpsim.files.layouts.base import STATUS_OPTIONS, Layout, Written
from smpsim.files.layouts.reading import Reading
from smpsim.files.tables import dates
from smpsim.model.states import CENSORED, code_type
from smpsim.numerics.arrays import Bools, Floats
from smpsim.paths.sojourns import Sojourns


class Wide(Layout):
    name = "wide"
    roles = ("start", "stop", "entry")
    options = ("reach", "first", "ties", *STATUS_OPTIONS)
    has_states = False

    def recognises(self, reading: Reading) -> bool:
        return bool(reading.options.reach)

    def read(self, reading: Reading) -> Rows:
        options, table = reading.options, reading.table
        if not options.reach or options.first is None or options.first in options.reach:
            raise SmpsimError(
                'the wide layout needs first=, and reach={"STATE": "TIME_COLUMN,STATUS_COLUMN"} (the '
                "status is optional) for each other state."
            )
        reading.identify(otherwise="each")
        if len(reading.ids) < len(table.rows):
            row = int(pd.Series(reading.individual).duplicated().argmax())
            raise table.error(
                row,
                "this id has another row. The wide layout has one for each id: choose it with where=.",
            )
        origin, times, reached, end = _columns(reading)
        states, size = (options.first, *options.reach), len(options.reach)
        reached, times = _settle_ties(reading, reached, times)
        when = np.where(reached, times, np.inf)
        order = np.argsort(when, axis=1, kind="stable")  # at a tie, as the states were given
        when, steps = np.take_along_axis(when, order, axis=1), reached.sum(axis=1)
        final = np.where(steps > 0, order[np.arange(len(steps)), steps - 1] + 1, 0)
        latest = np.where(steps > 0, when[np.arange(len(steps)), steps - 1], origin)
        # A state has a way out if someone takes it or, unless it was given last, is followed on in it.
        transient = np.isin(np.arange(size + 1), [0, *(order + 1)[np.arange(size) < steps[:, None] - 1]])
        transient[:-1] |= np.isin(np.arange(size), final[end > latest])
        open_ended = transient[final]
        unbounded = np.flatnonzero(open_ended & np.isnan(end))
        if unbounded.size:
            row = unbounded[0]
            raise table.error(
                row,
                "nothing says how long this individual was observed. Give a state its status column, or "
                'give columns={"stop": "NAME"}.',
            )
        reading.count(
            np.count_nonzero(~open_ended & (end > latest)),
            "left out the follow-up of {} [individual after its|individuals after their] last state",
        )
        if unsure := np.count_nonzero(
            (
                ~reached
                & (times < np.where(open_ended, np.fmax(end, latest), latest)[:, None])
                & (np.arange(1, size + 1) > final[:, None])
            ).any(axis=1)
        ):
            reading.warn(
                agreeing(unsure, "{} [individual is|individuals are] censored for one state before ")
                + agreeing(unsure, "[its|their] last time, and taken not to have reached it since.")
            )
        who, step = np.nonzero(np.arange(size + 1) < (steps + open_ended)[:, None])
        ends, moved = np.minimum(step, size - 1), step < steps[who]
        kind = code_type(len(states))
        dest = np.where(moved, order[who, ends] + 1, CENSORED).astype(kind)
        stop = np.where(moved, when[who, ends], np.fmax(end, latest)[who])
        source, start = (
            np.where(step > 0, np.roll(dest, 1), 0).astype(kind),
            np.where(step > 0, np.roll(stop, 1), origin[who]),
        )
        return Rows(reading.ids, states, who, reading.individual[who], source, dest, start, stop)

    def write(self, paths: Sojourns) -> Written:
        moves = np.flatnonzero(paths.dest != CENSORED)
        again = pd.DataFrame({"who": paths.individual[moves], "to": paths.dest[moves]}).duplicated().any()
        if again or len(np.unique(paths.initial)) > 1 or paths.initial[0] in paths.dest:
            raise self.cannot_show("a state that is entered twice, or more than one starting state")
        columns: dict[str, Any] = {"start": paths.origin} if paths.origin.any() else {}
        for code, state in enumerate(paths.states):
            if code != paths.initial[0]:
                rows, time = paths.dest == code, paths.stop[paths.offsets[1:] - 1]
                time[paths.individual[rows]] = paths.stop[rows]
                columns |= {
                    f"{state}_time": time,
                    f"{state}_status": np.bincount(paths.individual[rows], minlength=len(paths)),
                }
        return np.arange(len(paths)), columns


def _settle_ties(reading: Reading, reached: Bools, times: Floats) -> tuple[Bools, Floats]:
    """Where two states are reached at one time, ties="last" passes over the one that was given first."""
    passed = np.zeros_like(reached)
    for column in range(times.shape[1] - 1):
        at_once = reached[:, column + 1 :] & (times[:, column + 1 :] == times[:, [column]])
        passed[:, column] = reached[:, column] & at_once.any(axis=1)
    tied = np.flatnonzero(passed.any(axis=1))
    if reading.options.ties == "last":
        reading.count(
            len(tied), "{} [individual goes|individuals go] straight to the last of two tied states"
        )
        return reached & ~passed, np.where(passed, np.nan, times)
    if tied.size and reading.options.ties is None:
        reading.warn(
            agreeing(
                len(tied), "{} [individual reaches|individuals reach] two states at one time ([row|rows] "
            )
            + f"{listing(np.asarray(reading.table.rows)[tied], 5)}), which makes a sojourn of length 0. "
            'Give ties="last" to go straight to the last state, or ties="order" to pass through '
            "both, as now."
        )
    return reached, times


def _columns(reading: Reading) -> tuple[Floats, Floats, Bools, Floats]:
    """Each row's origin, its time for each state, which it reached, and when observation ended (or NaN)."""
    roles, table, reach = reading.roles, reading.table, reading.options.reach
    for state, headers in reach.items():
        if len(headers) > 2:
            raise SmpsimError(
                f"for {state}, reach= takes a time column and perhaps a status column, not "
                f"{listing(headers)}."
            )
        roles.update(
            {
                f"{kind} of {state}": table.find(header)
                for kind, header in zip(("time", "status"), headers, strict=False)
            }
        )
    if roles.look("entry"):
        roles["start"] = roles.pop("entry")
        reading.delayed_entry = not (reading.options.own_clock or dates.holds_dates(table, roles["start"]))
    ends = [
        role
        for role in ("start", "stop")
        if roles.look(role) or roles.look(role, "followup lastseen" if role == "stop" else "origin")
    ]
    own = [f"time of {state}" for state in reach]
    blanks = [role for role in own + ends if role != "start"]
    columns = dict(zip(own + ends, reading.times(*own, *ends, blanks=blanks), strict=True))
    if reading.dated and "start" not in roles:
        raise SmpsimError(
            f"{table.name} holds dates, but no column says when a path starts. Give "
            'columns={"start": "NAME"}.'
        )
    times = np.column_stack([columns[role] for role in own])
    reached = ~np.isnan(times)
    for column, state in enumerate(reach):
        if f"status of {state}" in roles:
            happened = reading.status(f"status of {state}").happened
            untimed = np.flatnonzero(happened & ~reached[:, column])
            if untimed.size:
                row = untimed[0]
                raise table.error(
                    row, f"{state!r} was reached, but {roles[own[column]]} is empty. Give its time."
                )
            reached[:, column] = happened
    end = np.fmax.reduce(
        np.column_stack([np.where(reached, np.nan, times), columns.get("stop", np.full(len(times), np.nan))]),
        axis=1,
    )
    return columns.get("start", np.zeros(len(times))), times, reached, end
