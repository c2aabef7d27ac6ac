"""An event log, as in R's msm: a row for each moment at which an individual's state was noted.

Several other kinds of table have the same three columns, so the log is checked for the signs of each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from smpsim.errors import SmpsimError, argument, listing
from smpsim.files.layouts import repeats
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import AGE_OPTIONS, Layout, Written, named, timed_rows
from smpsim.files.layouts.gaps import UNOBSERVED, without_unobserved
from smpsim.files.layouts.reading import NO_STATE, Reading
from smpsim.files.layouts.roles import column_option
from smpsim.files.tables.cells import fold
from smpsim.files.tables.status import is_flag, plain_status
from smpsim.files.tables.table import MISSING
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.paths.sojourns import Sojourns

_ENDS_LIFE = set(("dead death died deceased scrapped retired").split())


class EventLog(Layout):
    name = "msm"
    roles = ("state", "time", "duration")
    options = ("censored", *AGE_OPTIONS)
    has_usual_reading = True
    is_log = True

    def recognises(self, reading: Reading) -> bool:
        roles = reading.roles
        return bool(
            roles.candidates("state")
            or (roles.candidates("state", "status event") and roles.candidates("time"))
        )

    def read(self, reading: Reading) -> Rows:
        roles, table = reading.roles, reading.table
        roles.need("state", "status", "event")
        table.has_usual_reading = bool(roles.candidates("id"))
        reading.identify(otherwise="one")
        column = reading.state_column("state", NO_STATE)
        reading.find_marks(column[1], [name for name in column[1] if name.lower() in MISSING], (UNOBSERVED,))
        if reading.marks:
            reading.meaning[roles["state"]] = f"state: {listing(map(repr, reading.marks))} censored"
        states, [state] = reading.coded(column, skip=0)
        if "duration" in roles or (not roles.candidates("time") and roles.look("duration")):
            lengths = pd.Series(reading.lengths("duration"))
            time = np.asarray(lengths.groupby(reading.individual).cumsum(), dtype=float)
            reading.meaning[roles["duration"]] = "the time since the row before"
        else:
            roles.need("time")
            [time] = reading.times("time")
        order = np.lexsort((time, reading.individual))
        log = _Log(reading, states, order, reading.individual[order], state[order], time[order])
        gap_codes = [name in reading.options.censored or name.lower() == UNOBSERVED for name in column[1]]
        log.refuse_faults(np.array(gap_codes)[column[0]])
        doubted = bool(reading.options.read_as) or log.doubt_the_times(state)
        log = log.without_copies()
        follows = log.follows
        reading.leave_out(
            len(reading.ids) - len(np.unique(log.who[follows])),
            "{} [individual|individuals] with a single row and so no follow-up",
        )
        reading.remark = "the times are taken as exact transition times; visit times would bias the result"
        if not doubted:
            log.doubt_the_layout()
        log.doubt_the_ties()
        log.doubt_the_ends()
        reading.begun_in = np.arange(len(reading.table.rows))
        reading.begun_in[log.row[follows]] = log.row[follows - 1]
        source = log.state[follows - 1]
        dest = np.where(log.state[follows] == source, CENSORED, log.state[follows]).astype(state.dtype)
        rows = Rows(
            reading.ids,
            states,
            log.row[follows],
            log.who[follows],
            source,
            dest,
            log.time[follows - 1],
            log.time[follows],
            True,
        )
        return without_unobserved(rows)

    def write(self, paths: Sojourns) -> Written:
        if (paths.source == paths.dest).any():
            raise self.cannot_show("a transition from a state to itself")
        rows = timed_rows(paths, "msm")
        who = paths.individual[rows]
        first = np.searchsorted(who, np.arange(len(paths)))
        state = np.where(paths.dest == CENSORED, paths.source, paths.dest)[rows]
        return np.insert(who, first, np.arange(len(paths))), {
            "time": np.insert(paths.stop[rows], first, paths.origin),
            "state": named(paths, np.insert(state, first, paths.initial)),
        }


@dataclass(frozen=True)
class _Log:
    """The rows by individual and then time."""

    reading: Reading
    states: tuple[str, ...]
    row: Ints
    who: Ints
    state: Ints
    time: Floats

    @cached_property
    def follows(self) -> Ints:
        """The rows that follow another row of the same individual."""
        return np.flatnonzero(~starts_path(self.who))

    @cached_property
    def last(self) -> Bools:
        return np.roll(starts_path(self.who), -1)

    @cached_property
    def repeats(self) -> Ints:
        """The rows that have the same state as the row before."""
        return np.asarray(self.follows[self.state[self.follows] == self.state[self.follows - 1]])

    @cached_property
    def ties(self) -> Ints:
        """The rows that have a new state at the same time as the row before."""
        rows = np.setdiff1d(self.follows, self.repeats, assume_unique=True)
        return np.asarray(rows[self.time[rows] == self.time[rows - 1]])

    @cached_property
    def backwards(self) -> Ints:
        """The rows that stood earlier in the table than the row before them in time."""
        return self.follows[self.row[self.follows] < self.row[self.follows - 1]]

    def _kinds(self, state: Ints, rows: Ints) -> Ints:
        """A number for the pair of states that ends at each of these rows."""
        return np.asarray(state[rows - 1].astype(np.intp) * (len(self.states) + 1) + state[rows] + 1)

    def refuse_faults(self, marks_gap: Bools) -> None:
        """Refuse a log that is contradictory or has no sojourn. `marks_gap` marks rows that begin a gap."""
        table = self.reading.table
        unordered = self.ties[np.isin(self.who[self.ties], self.who[self.backwards])]
        if unordered.size:
            row = unordered[0]
            raise table.error(
                self.row[row],
                "two states share one time, so only the rows can give their order. Sort the rows by time. "
                'If the times are durations, give columns={"duration": "NAME"}.',
            )
        after_censoring = self.follows[self.state[self.follows - 1] == CENSORED]
        if (unmarked := after_censoring[~marks_gap[self.row[after_censoring - 1]]]).size:
            code = table.cell(self.reading.roles["state"], self.row[unmarked[0] - 1])
            raise table.error(
                self.row[unmarked[0]],
                'the path goes on after it was censored. Remove the row, or give censored="none". If the '
                f"time between was not observed, give {argument('censored', code)}.",
            )
        if len(after_censoring) == len(self.follows):
            raise SmpsimError(
                f"{table.name}: no individual has two rows, so there is no sojourn. Check "
                'columns={"id": "NAME"}, or give read_as="lifetimes".'
            )
        if (
            "id" not in self.reading.roles
            and 0 < len(self.backwards) < len(self.follows)
            and not self.reading.options.read_as
        ):
            raise self.reading.roles.lacking("id")

    def without_copies(self) -> "_Log":
        """The log without exact duplicates of a row, which would make an absorbing state look transient."""
        rows = self.repeats[self.time[self.repeats] == self.time[self.repeats - 1]]
        is_whole_path = starts_path(self.who)[rows - 1] & self.last[rows]  # of length zero
        rows = rows[~is_whole_path]
        if not rows.size:
            return self
        self.reading.count(len(rows), "left out {} [row that repeats|rows that repeat] the one before")
        stayed = np.isin(self.state[rows], self.state[np.setdiff1d(self.follows, rows) - 1])
        ending = rows[~stayed]
        if ending.size:
            row = ending[0]
            self.reading.warn(
                f"row {self.reading.table.rows[self.row[row]]} repeats the one before it. It is left out, "
                f"so {self.states[self.state[row]]!r} is absorbing and by default in the target (see "
                "target=)."
            )
        kept = np.delete(np.arange(len(self.row)), rows)
        return _Log(
            self.reading, self.states, self.row[kept], self.who[kept], self.state[kept], self.time[kept]
        )

    def doubt_the_layout(self) -> None:
        """Report signs that the table holds recurrent events, lifetimes or visits, and not a log."""
        reading, header = self.reading, self.reading.roles["state"]
        alone = len(reading.ids) - len(np.unique(self.who[self.follows]))
        zeros = self.state == (self.states.index("0") if "0" in self.states else -2)
        from_zero = not (reading.dated or self.time[starts_path(self.who)].any())
        if set(self.states) <= {"0", "1"} and self.last[zeros].all() and not from_zero:
            reading.table.ask(
                f'{header} may mark events, not states. If so give read_as="recurrent"; if not, '
                f'read_as="msm". {repeats.cures(reading)}'
            )
        elif alone and (is_flag(reading.table, header) or alone > len(reading.ids) / 5):
            reading.table.ask(
                f"this event log leaves out the ids with one row: {alone:,} of {len(reading.ids):,}. If "
                'each row is an event, give read_as="recurrent", and if it is a log, read_as="msm". '
                + repeats.cures(reading)
            )
        elif self._may_be_lifetimes():
            reading.table.ask(
                f"{reading.roles['id']} repeats, so this is read as an event log, but {header} looks like a "
                f'status. If it is a log, give read_as="msm". {repeats.cures(reading)}'
            )
        # A last row repeats its state to show censoring. Other repeats are the mark of visits.
        again, inner = np.count_nonzero(~self.last[self.repeats]), np.count_nonzero(~self.last[self.follows])
        if again >= max(2, inner / 5):
            reading.table.ask(
                f"{len(self.repeats):,} of {len(self.follows):,} rows repeat the state before, as visits "
                'do. Read as exact times of transitions, visits give wrong rates. Give read_as="visits", '
                'or read_as="msm" if the times are exact.'
            )

    def _may_be_lifetimes(self) -> bool:
        """Whether the states look like a status, and the paths start at various times after 0."""
        reading, header = self.reading, self.reading.roles["state"]
        if "id" not in reading.roles or reading.dated or fold(header) == "state":
            return False
        starts = self.time[starts_path(self.who)]
        is_status = is_flag(reading.table, header) or plain_status(reading.table, header) is not None
        return is_status and bool(starts.all() and np.ptp(starts))

    def doubt_the_times(self, state: Ints) -> bool:
        """Report, and return True, if the times may be durations.

        The sign is that the rows as given imply no more kinds of transition than the rows sorted by time.
        """
        if not 0 < len(self.backwards) < len(self.follows) or self.reading.dated:
            return False
        as_given = state[np.argsort(self.reading.individual, kind="stable")]
        kinds = [len(set(self._kinds(states, self.follows))) for states in (as_given, self.state)]
        if (as_given[self.follows - 1] == CENSORED).any() or kinds[0] > kinds[1]:
            return False
        name, row = self.reading.roles["time"], self.backwards[0]
        self.reading.table.ask(
            f"{name} goes backwards within individual {self.reading.ids[self.who[row]]}, and the rows were "
            f"sorted. If the times are durations, give {column_option('duration', name)}; if not, "
            'read_as="msm".'
        )
        return True

    def doubt_the_ties(self) -> None:
        """Warn where the order of two tied rows creates a transition that is seen nowhere else."""
        elsewhere = self._kinds(self.state, np.setdiff1d(self.follows, self.ties, assume_unique=True))
        lone = self.ties[
            ~np.isin(self._kinds(self.state, self.ties), elsewhere) & (self.state[self.ties] != CENSORED)
        ]
        if lone.size:
            before, after = (self.states[self.state[row]] for row in (lone[0] - 1, lone[0]))
            self.reading.warn(
                f"individual {listing(self.reading.ids[np.unique(self.who[lone])])} has two states at one "
                f"time, and their order makes a transition seen nowhere else: {before} -> {after}, in row "
                f"{self.reading.table.rows[self.row[lone[0]]]}. If that is wrong, swap the rows."
            )

    def doubt_the_ends(self) -> None:
        """Warn of a state that looks absorbing but is not taken so, because its rows repeat."""
        left = self.state[np.setdiff1d(self.follows, self.repeats, assume_unique=True) - 1]
        ends_there = self.state[np.setdiff1d(np.flatnonzero(self.last), self.repeats, assume_unique=True)]
        for code in np.setdiff1d(self.state[self.repeats], left):
            if code in ends_there or fold(self.states[code]) in _ENDS_LIFE:
                self.reading.warn(
                    f"nobody leaves {self.states[code]!r}, but its rows repeat, so it is not taken as "
                    f"absorbing. If it ends a path, name it with "
                    f"{argument('target', self.states[code])}, or remove the repeated rows."
                )
