"""The links from unobserved entries into states to the later gaps between visits that they affect.

A stay is an entry into a state, either in some gap or at the first visit, that is consistent with every visit
since. The links depend on the visits alone, so they are found once.
"""

from dataclasses import dataclass

import numpy as np

from estimators.parametric.visits.panel import Panel
from smpsim.numerics.arrays import Ints, runs


@dataclass(frozen=True)
class Links:
    """Stays in `state` that began just before the visit `born`, each with a later `gap` and a `row` of the
    age table.
    """

    born: Ints
    state: Ints
    gap: Ints
    row: Ints

    def take(self, rows: Ints | slice) -> "Links":
        return Links(self.born[rows], self.state[rows], self.gap[rows], self.row[rows])


def stays_of(panel: Panel) -> tuple[Ints, Ints, Ints]:
    """Each stay's first visit, its state, and the last visit that allows it."""
    possible, visit = panel.possible, np.arange(len(panel.time))[:, None]
    goes_on = np.roll(possible & (panel.place > 0)[:, None], -1, axis=0)
    last = np.minimum.accumulate(np.where(goes_on, len(visit), visit)[::-1], axis=0)[::-1]
    entered = (np.roll(possible, 1, axis=0) @ panel.reach) @ panel.edges
    born, state = np.nonzero(possible & (entered | (panel.place == 0)[:, None]))
    return born, state, last[born, state]


def links_of(panel: Panel) -> tuple[Links, Links]:
    """The links by which a stay may end in a later gap, and the links by which it accounts for the last
    visit.
    """
    born, state, last = stays_of(panel)
    final, (sources, dests) = panel.offsets[panel.individual[born] + 1] - 1, np.transpose(panel.moves)
    lengths = np.minimum(last + 1, final) - born
    stay, gap = np.arange(len(born)).repeat(lengths), runs(born + 1, lengths)
    useful = (panel.possible @ panel.reach.T)[gap][:, dests]
    link, move = np.nonzero((state[stay, None] == sources) & useful)
    onward = Links(born[stay[link]], state[stay[link]], gap[link], move)
    number = np.zeros(panel.edges.shape, dtype=int)
    number[sources, dests] = np.arange(len(sources))
    entered = panel.entered[final]
    closing = Links(born, state, final, np.where(entered >= 0, number[state, entered], len(sources) + state))
    return onward.take(np.lexsort((dests[move], gap[link], panel.place[gap[link]]))), closing.take(
        np.flatnonzero(last == final)
    )
