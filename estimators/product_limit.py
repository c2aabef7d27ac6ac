"""The product-limit estimate of one set of sojourns, and each sojourn's influence on it.

Tied sojourns are taken one after another, events before censoring. That gives the same masses and
influences as taking them together, in whatever order they come.
"""

import numpy as np

from smpsim.arrays import Bools, Floats, Ints, ratio
from smpsim.ties import TIE


def event_order(durations: Floats, censored: Bools) -> Ints:
    return np.argsort(np.where(censored, durations * (1 + 2 * TIE) + 1e-300, durations))


def masses(ended: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """Each sojourn's mass and the mass that outlasts it, for sojourns in `event_order` on the last axis."""
    at_risk = np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]
    hazard = ratio(weights * ended, at_risk)
    after = np.cumprod(1 - hazard, axis=-1)
    hazard[..., 1:] *= after[..., :-1]
    return hazard, after


class ProductLimit:
    """`rows` are the given rows in the order that `durations`, `mass` and the influences have."""

    def __init__(self, rows: Ints, durations: Floats, censored: Bools, *, ordered: bool = False) -> None:
        self.size = len(rows)
        self.complete = not censored.any()
        order = slice(None) if self.complete and not ordered else event_order(durations, censored)
        self.rows, self.durations = rows[order], durations[order]
        self.ended = ~censored[order]
        self.mass, self.after = masses(self.ended, np.ones(self.size))
        self.left = float(self.after[-1])  # what outlasts the longest sojourn, if that was censored
        self.longest = float(durations.max())

    def influence(self, h: Floats) -> Floats:
        """The derivative of Σ mass · h in each sojourn's weight, for each row of h."""
        if self.complete:
            return np.asarray((h - h.mean(axis=-1, keepdims=True)) / self.size)
        later = np.cumsum((self.mass * h)[..., :0:-1], axis=-1)[..., ::-1]
        jump = h.copy()
        jump[..., :-1] -= later / self.after[:-1]  # less the mean h of those who last longer
        jump *= self.mass
        jump -= np.cumsum(jump / np.arange(self.size, 0, -1), axis=-1)
        return jump

    def informative(self, times: Floats) -> Floats:
        """How many sojourns were not censored before each time; at least 1."""
        lost = self.durations[~self.ended].searchsorted(times * (1 - TIE))
        return np.asarray(np.maximum(self.size - lost, 1.0))
