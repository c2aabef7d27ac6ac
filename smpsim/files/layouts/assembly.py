"""Sort and check rows of sojourns, and assemble them into paths."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.files.tables.table import Table
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.paths.changes import Changes
from smpsim.paths.sojourns import Sojourns


def starts_path(individual: Ints | Floats) -> Bools:
    """A mask of the entries that differ from the entry before: in sorted ids, each path's first row."""
    first = np.ones(len(individual), dtype=bool)
    first[1:] = individual[1:] != individual[:-1]
    return first


@dataclass(frozen=True)
class Rows:
    """Sojourns as a layout read them, in any order.

    States and individuals are indices into `states` and `ids`.
    """

    ids: NDArray[Any]
    states: tuple[str, ...]
    index: Ints  # of each row in its table
    individual: Ints
    source: Ints
    dest: Ints
    start: Floats | None  # None: each sojourn starts where the last one stopped, the first at 0
    stop: Floats
    may_split: bool = False  # whether one sojourn may be cut into rows that end without a transition
    transient: tuple[int, ...] = ()  # states that have a way out, even if no row shows it
    resumes: Bools | None = None  # for rows in order, which follow a period that was not observed

    def take(self, rows: Ints) -> "Rows":
        names = ("index", "individual", "source", "dest", "start", "stop", "resumes")
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})

    def end_to_end(self) -> "Rows":
        """Convert durations, held in `stop`, to start and stop times, taking rows in the table's order."""
        rows = self.take(np.argsort(self.individual, kind="stable"))
        stop = np.asarray(pd.Series(rows.stop).groupby(rows.individual).cumsum(), dtype=float)
        return replace(rows, start=np.where(starts_path(rows.individual), 0, np.roll(stop, 1)), stop=stop)

    def state_after(self) -> Ints:
        """The state in which each row leaves its individual."""
        return np.where(self.dest == CENSORED, self.source, self.dest) if self.may_split else self.dest

    def breaks(self) -> Bools:
        """The rows that do not begin in the state where the row before left their individual."""
        return np.asarray(~starts_path(self.individual) & (self.source != np.roll(self.state_after(), 1)))

    def in_order(self) -> "Rows":
        """The rows sorted by individual and then by time."""
        start = self.stop if self.start is None else self.start
        who, before = self.individual[1:], self.individual[:-1]
        in_turn = (start[1:] >= start[:-1]) & (self.stop[1:] >= self.stop[:-1])
        ordered = ((who > before) | ((who == before) & in_turn)).all()
        rows = self if ordered else self.take(np.lexsort((start, self.stop, self.individual)))
        return rows._untangled() if rows.breaks().any() else rows

    def _untangled(self) -> "Rows":
        """Rows with the same times, ordered so that each starts in the state the last one entered."""
        first = starts_path(self.individual)
        new = first | starts_path(self.stop) | (self.start is not None and starts_path(self.start))
        bounds = np.append(np.flatnonzero(new), len(new))
        broken = np.isin(self.individual[bounds[:-1]], self.individual[self.breaks()])
        order, after = np.arange(len(new)), self.state_after()
        for group in np.flatnonzero(broken & (np.diff(bounds) > 1)):
            low, high = bounds[group : group + 2]
            sources, dests = self.source[low:high].tolist(), after[low:high].tolist()
            if not first[low]:
                entered = int(after[order[low - 1]])
            else:
                unmatched = [state for state in set(sources) if sources.count(state) > dests.count(state)]
                goes_on = high < len(new) and not first[high] and self.source[high] in sources
                entered = unmatched[0] if unmatched else int(self.source[high]) if goes_on else sources[0]
            trail = _trail(sources, dests, entered)
            if len(trail) == high - low and all(dests[a] == sources[b] for a, b in pairwise(trail)):
                order[low:high] = low + np.array(trail)
        return self.take(order)


def _trail(sources: list[int], dests: list[int], state: int) -> list[int]:
    """An order of the edges that uses each once, from `state`, by Hierholzer's algorithm."""
    unused: dict[int, list[int]] = {}
    for edge in reversed(range(len(sources))):
        unused.setdefault(sources[edge], []).append(edge)
    stack, trail = [(state, -1)], []
    while stack:
        if edges := unused.get(stack[-1][0]):
            edge = edges.pop()
            stack.append((dests[edge], edge))
        else:
            trail.append(stack.pop()[1])
    return trail[-2::-1]


def _refuse_disorder(table: Table, rows: Rows, start: Floats, uneven: Ints) -> None:
    """Refuse overlaps, gaps and states that do not join up.

    `uneven` lists the rows that do not start exactly where the row before stopped.
    """

    def who(row: int) -> str:
        return f"individual {rows.ids[rows.individual[row]]}"

    misplaced = uneven[np.abs(start[uneven] - rows.stop[uneven - 1]) > 1e-12 * np.abs(start[uneven])]
    if misplaced.size:
        row = misplaced[0]
        fault, cure = (
            ("overlaps", "Correct the times, or remove a repeated row")
            if start[row] < rows.stop[row - 1]
            else (
                "leaves a gap after",
                "Fill the gap, or mark it as unobserved: leave the earlier row's to blank or, in a log of "
                "states, add a row in the state 'unobserved'",
            )
        )
        raise table.error(
            rows.index[row],
            f"this sojourn of {who(row)} starts at {start[row]:.12g}, so it {fault} the one in row "
            f"{table.rows[rows.index[row - 1]]}, which stops at {rows.stop[row - 1]:.12g}. {cure}.",
        )
    broken = np.flatnonzero(rows.breaks())
    if broken.size:
        row = broken[0]
        last, before = rows.state_after()[row - 1], table.rows[rows.index[row - 1]]
        if last == CENSORED:
            raise table.error(
                rows.index[row],
                f"{who(row)} goes on after being censored in row {before}. "
                "Give that row its to, or remove this one.",
            )
        raise table.error(
            rows.index[row],
            f"from is {rows.states[rows.source[row]]!r}, but the last to of {who(row)}, in row {before}, is "
            f"{rows.states[last]!r}. Correct one of them, or the order of the times.",
        )


def assemble(table: Table, rows: Rows) -> tuple[Sojourns, Ints, dict[str, int], Rows]:
    """Build paths from rows.

    Returns the paths, the indices of their individuals, the number of rows affected by each adjustment (keyed
    by a template for `agreeing`), and the sorted rows.
    """
    if rows.start is not None:
        back = np.flatnonzero(rows.stop < rows.start)
        backwards = back[rows.start[back] - rows.stop[back] > 1e-12 * np.abs(rows.start[back])]
        if backwards.size:
            row = backwards[0]
            raise table.error(
                rows.index[row],
                f"time runs backwards: stop ({rows.stop[row]:.12g}) is before start "
                f"({rows.start[row]:.12g}). Correct one.",
            )
    rows = rows.in_order()
    first = starts_path(rows.individual)
    start = np.where(first, 0, np.roll(rows.stop, 1)) if rows.start is None else rows.start
    uneven = np.flatnonzero((start[1:] != rows.stop[:-1]) & ~first[1:]) + 1
    _refuse_disorder(table, rows, start, uneven)

    firsts = np.flatnonzero(first)
    kept, initial, origin = rows.individual[firsts], rows.source[firsts], start[firsts]
    ends, dest, stop = np.append(firsts[1:], len(first)), rows.dest, rows.stop
    if uneven.size or (stop < start).any():  # by rounding alone, which must not make time run backwards
        stop = stop.copy()
        for row in np.flatnonzero(stop < np.where(first, start, np.roll(stop, 1))):
            stop[row] = start[row] if first[row] else stop[row - 1]
    reordered = np.count_nonzero((rows.index[1:] < rows.index[:-1]) & ~first[1:])
    done = {"put {} [row|rows] in order of time": int(reordered)}
    if rows.may_split:
        whole = np.roll(first, -1) | (dest != CENSORED)
        done["merged {} [row that continues|rows that continue] a sojourn"] = int((~whole).sum())
        dest, stop, ends = dest[whole], stop[whole], np.cumsum(whole)[ends - 1]

    # A path that ends on entry to a state that others leave is censored there.
    occupied = np.array(
        [state in rows.source or state in rows.transient for state in range(len(rows.states))] + [False]
    )
    open_ended = occupied[dest[ends - 1]]
    done["{} [path ends|paths end] on entering a state that others leave, and [is|are] censored there"] = int(
        open_ended.sum()
    )
    if open_ended.any():
        at = ends[open_ended]
        dest, stop = np.insert(dest, at, CENSORED), np.insert(stop, at, stop[at - 1])
        ends = ends + np.cumsum(open_ended)
    paths = Sojourns(
        states=rows.states,
        absorbing=tuple(state for state, stays in zip(rows.states, occupied, strict=False) if not stays),
        ids=rows.ids[kept],
        initial=initial,
        origin=origin,
        offsets=np.append(0, ends),
        dest=dest,
        stop=stop if stop.flags.writeable else stop.copy(),  # read-only, it is a view of a user's DataFrame
    )
    return paths, kept, done, replace(rows, start=start)


def changes_in(rows: Rows, values: dict[str, NDArray[Any]]) -> Changes:
    """The time-varying covariates, from sorted rows with start times and `values` for each row."""
    assert rows.start is not None
    first = starts_path(rows.individual)
    offsets = np.append(np.flatnonzero(first), len(first))
    sojourn = np.cumsum(first | np.roll(rows.dest != CENSORED, 1))
    place = sojourn - sojourn[first].repeat(np.diff(offsets))
    return Changes(rows.ids[rows.individual[first]], offsets, place, rows.start, rows.stop, values)
