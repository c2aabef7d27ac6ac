"""Visits together with the transitions that are allowed between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.sample import weights
from estimators.parametric.options import (
    Allowed,
    Pair,
    names_in,
    pair_of,
)
from smpsim.errors import SmpsimError, argument, listing
from smpsim.numerics.arrays import Bools, Floats, Ints, runs
from smpsim.numerics.graphs import reachable
from smpsim.paths.visits import Visits


@dataclass(frozen=True)
class Panel:
    """Visits as arrays, with the allowed transitions `moves`. A gap between visits has the later one's index.

    `possible`, as visits by states, marks the states that each visit allows. If a visit is the exact time of
    entry into a state, `entered` names that state, and `possible` marks the states it can have come from.
    """

    moves: tuple[Pair, ...]
    offsets: Ints
    time: Floats  # since the individual's first visit or, with late entry and one transition, since time 0
    possible: Bools
    entered: Ints  # -1 at any other visit
    weight: Floats  # of each individual
    copies: Floats  # how many individuals each stands for, whatever its sampling weight

    @cached_property
    def individual(self) -> Ints:
        """The individual of each visit."""
        return np.arange(len(self.weight)).repeat(np.diff(self.offsets))

    @cached_property
    def place(self) -> Ints:
        """How many of its individual's visits come before each."""
        return np.asarray(np.arange(len(self.time)) - self.offsets[self.individual])

    @cached_property
    def gaps(self) -> Ints:
        """The visits that end a gap: all but each individual's first."""
        return np.flatnonzero(self.place)

    @cached_property
    def edges(self) -> Bools:
        """A matrix of states by states, true for the allowed transitions."""
        edges = np.zeros((self.possible.shape[1],) * 2, dtype=bool)
        edges[tuple(np.transpose(self.moves))] = True
        return edges

    @cached_property
    def reach(self) -> Bools:
        """A matrix of states by states, true where the second can be reached by any number of transitions, or
        none.
        """
        return np.array([reachable(self.edges, start) for start in np.eye(len(self.edges), dtype=bool)])

    def take(self, who: Ints) -> "Panel":
        lengths = np.diff(self.offsets)[who]
        rows = runs(self.offsets[who], lengths)
        return Panel(
            self.moves,
            np.append(0, np.cumsum(lengths)),
            self.time[rows],
            self.possible[rows],
            self.entered[rows],
            self.weight[who],
            self.copies[who],
        )


def _suggestion(visits: Visits) -> str:
    """A likely value for `allow`: the changes of state seen, less those that two commoner changes explain."""
    size = len(visits.states)
    counts = visits.pairs().to_numpy()[:size, :size] * ~np.eye(size, dtype=bool)
    explained = np.minimum(counts[:, :, None], counts[None]).max(axis=1) > counts
    direct = (counts > 0) & ~(explained & counts.any(axis=1))
    return ",".join(f"{visits.states[j]}:{visits.states[k]}" for j, k in np.argwhere(direct))


def allowed_moves(visits: Visits, allow: Allowed) -> tuple[Pair, ...]:
    """The direct transitions, as pairs of state numbers, from `allow` or else from the visits' own list."""
    if not (given := names_in(allow) or visits.allow):
        guess = _suggestion(visits)
        raise SmpsimError(
            "several transitions may happen between two visits, so say which direct ones exist. "
            + (
                f"The pairs of states suggest {argument('allow', guess)}; check that against what you know."
                if guess
                else 'Give allow="FROM:TO"; nobody is seen to change state.'
            )
        )
    moves = tuple(sorted({pair_of(transition, visits.states) for transition in given}))
    for j, k in moves:
        name = visits.states[j]
        if j == k:
            raise SmpsimError(
                f"visits cannot show a return from {name!r} to itself. Take {name}:{name} out of allow=."
            )
        if name in visits.exact:
            raise SmpsimError(
                f"the exact state {name!r} must be absorbing, such as death. Take {name}:{visits.states[k]} "
                "out of allow=."
            )
    return moves


def panel_of(visits: Visits, moves: tuple[Pair, ...]) -> Panel:
    """Build the panel, and refuse the first visit that the allowed transitions cannot lead to."""
    names, firsts = [*visits.states, *visits.either], visits.offsets[:-1]
    meant = np.array([np.isin(visits.states, visits.either.get(name, name)) for name in names])
    shown, time = meant[visits.seen], visits.time
    if not (visits.delayed_entry and len(moves) == 1):
        time = time - time[firsts][visits.individual]
    exact = np.isin(names, visits.exact)[visits.seen] & (np.diff(visits.seen, prepend=-1) != 0)
    exact[firsts] = False
    weight = weights(visits)
    copies = np.ones(len(weight)) if visits.counts is None else visits.counts.astype(float)
    panel = Panel(
        moves, visits.offsets, time, shown, np.where(exact, shown.argmax(axis=1), -1), weight, copies
    )
    possible, by_place = shown.copy(), np.argsort(panel.place, kind="stable")
    for rows in np.split(by_place, np.cumsum(np.bincount(panel.place))[:-1])[1:]:
        possible[rows] &= possible[rows - 1] @ panel.reach
    if (impossible := ~possible.any(axis=1)).any():
        row = impossible.argmax()
        where = f"{visits._source[0]}, row {visits._source[1][row]}: " if visits._source else ""
        raise SmpsimError(
            f"{where}individual {visits.ids[visits.individual[row]]} is in {names[visits.seen[row]]!r} at "
            f"time {visits.time[row]:g}, after {names[visits.seen[row - 1]]!r}, which the allowed "
            f"transitions ({listing(f'{names[j]}:{names[k]}' for j, k in moves)}) cannot produce. Correct "
            "the row, or add to allow=."
        )
    # Nothing is learnt after an absorbing state has been seen.
    settled = ~(possible & panel.edges.any(axis=1)).any(axis=1) & (possible.sum(axis=1) == 1)
    keep = (panel.place == 0) | ~np.roll(settled, 1)
    possible[exact] = panel.edges.T[panel.entered[exact]] & (
        possible[np.flatnonzero(exact) - 1] @ panel.reach
    )
    offsets = np.append(0, np.cumsum(np.bincount(visits.individual[keep], minlength=len(visits))))
    return Panel(moves, offsets, time[keep], possible[keep], panel.entered[keep], weight, copies)
