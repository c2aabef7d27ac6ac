"""Risk tables: who is in the risk set when. Ties, delayed entry and counts are settled here for every method.

A row is at risk on (entry, exit], and from 0 itself if its entry is 0. At a tie, events come before
censoring.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from estimators.core.inputs import in_service
from smpsim.model.states import CENSORED
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.paths.groups import relative_weights
from smpsim.paths.paths import Paths


@dataclass(frozen=True)
class RiskTable:
    """Sojourns on one clock. `entry` is None if all enter at 0, and `count` if each row is one individual."""

    exit: Floats
    dest: Ints
    individual: Ints
    entry: Floats | None = None
    count: Floats | None = None
    covariate_row: Ints | None = None  # in a regression's design
    under_way: Bools | None = None  # the row began at an unknown age, and `exit` is the time seen
    sampling: Floats | None = None  # the relative sampling weight of each row's individual

    def __len__(self) -> int:
        return len(self.exit)

    @property
    def copies(self) -> Floats:
        """The number of individuals that each row stands for."""
        return np.ones(len(self)) if self.count is None else self.count

    @property
    def weight(self) -> Floats:
        """What each row counts for in an estimate: its copies times its sampling weight."""
        return self.copies if self.sampling is None else self.copies * self.sampling

    @property
    def entered(self) -> Floats:
        """Each row's time of entry into the risk set."""
        return np.zeros(len(self)) if self.entry is None else self.entry

    def take(self, rows: Ints | Bools) -> "RiskTable":
        columns = (getattr(self, column.name) for column in fields(self))
        return RiskTable(*(None if column is None else column[rows] for column in columns))  # type: ignore[arg-type]

    def entering(self, entry: Floats, *, strictly: bool = False) -> "RiskTable":
        """The table with these entry times, without the rows that are then never at risk.

        With `strictly`, a row that enters at 0 is not at risk at 0 itself.
        """
        if not (entry.any() or strictly):
            return self
        table = replace(self, entry=entry if entry.any() else None)
        return table.take((self.exit > ties.just_after(entry)) | ((entry == 0) & (not strictly)))

    def of_known_age(self) -> "RiskTable":
        """The table without the sojourns that were already under way, at an unknown age,
        when first observed."""
        return self if self.under_way is None else replace(self.take(~self.under_way), under_way=None)

    def after(self, since: float) -> "RiskTable":
        """The table left-truncated at `since`: only the time at risk after `since` remains."""
        return self.entering(np.maximum(self.entered, since), strictly=True)


def table_of(paths: Paths, exit_: Floats, dest: Ints, who: Ints) -> RiskTable:
    """The risk table of some rows of the individuals `who`, with their counts and weights."""
    count = None if paths.counts is None else paths.counts[who].astype(float)
    relative = relative_weights(paths)
    return RiskTable(exit_, dest, who, count=count, sampling=None if relative is None else relative[who])


def late_entrants(paths: Paths) -> Bools:
    """A mask of the paths that come under observation after time 0."""
    return np.asarray(paths.origin > 0) if paths.delayed_entry else np.zeros(len(paths), dtype=bool)


def unknown_age(paths: Paths) -> Bools:
    """A mask of the late entrants whose first sojourn began at an unknown time.

    The exception is an entrant in a state where paths begin and which no transition enters: it has been there
    since time 0.
    """
    late = late_entrants(paths)
    if not late.any():
        return late
    codes = np.arange(len(paths.states))
    since_zero = ~np.isin(codes, paths.dest) & (late.all() | np.isin(codes, paths.initial[~late]))
    return np.asarray(late & (~since_zero[paths.initial] | in_service(paths)))


def sojourn_tables(paths: Paths, states: Ints) -> list[RiskTable]:
    """A risk table for each of `states`, on the time since entry. Sojourns of unknown age are left out."""
    entry = None
    usable: Bools | bool = True
    if paths.delayed_entry:
        firsts = paths.offsets[:-1]
        entry, usable = np.zeros(len(paths.dest)), np.ones(len(paths.dest), dtype=bool)
        entry[firsts], usable[firsts] = paths.origin, ~unknown_age(paths)
    if paths.in_service is not None:
        seen_from_start = np.ones(len(paths.dest), dtype=bool)
        seen_from_start[paths.offsets[:-1]] = ~in_service(paths)
        usable = usable & seen_from_start
    tables = []
    for state in states.tolist():
        rows = ((paths.source == state) & usable).nonzero()[0]
        who = paths.individual[rows]
        if entry is None:
            tables.append(table_of(paths, paths.duration[rows], paths.dest[rows], who))
        else:
            exit_ = np.where(entry[rows] > 0, paths.stop[rows], paths.duration[rows])
            tables.append(table_of(paths, exit_, paths.dest[rows], who).entering(entry[rows]))
    return tables


def outcome_counts(tables: list[RiskTable], size: int) -> Floats:
    """For each table, how many ended in each of `size` states, and last how many were censored."""
    kinds = (np.where(table.dest == CENSORED, size, table.dest.astype(np.intp)) for table in tables)
    return np.array(
        [np.bincount(kind, table.count, size + 1) for kind, table in zip(kinds, tables, strict=True)],
        dtype=float,
    )
