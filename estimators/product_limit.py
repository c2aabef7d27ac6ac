"""The product-limit estimate of one set of sojourns, and each sojourn's influence on it.

Tied sojourns are taken one after another, events before censoring. That gives the same masses and
influences as taking them together, in whatever order they come.
"""

from functools import cached_property

import numpy as np

from smpsim.arrays import Bools, Floats, Ints, ratio
from smpsim.states import CENSORED
from smpsim.ties import TIE, just_after, just_before

_KIND = 2**8 - 1  # the last bits of a key: they hold under 1e-13 of a length
_POOL_FROM = 2**15  # sojourns
_POOL_SHARE = 1 / 512


def _keys(durations: Floats, kinds: Ints) -> Ints:
    """Floats of one sign sort like their bits. With the kind in the last bits, one fast sort orders both."""
    lengths = durations + (kinds == CENSORED) * (durations * 2 * TIE + 1e-300)
    return np.asarray(lengths.view(np.int64) & ~_KIND | kinds.astype(np.uint8))


def event_order(durations: Floats, kinds: Ints) -> Ints:
    """`kinds` numbers the ways in which the sojourns ended, and is CENSORED where that was not seen."""
    return np.argsort(_keys(durations, kinds))


def masses(ended: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """Each sojourn's mass and the mass that outlasts it, for sojourns in `event_order` on the last axis."""
    at_risk = np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]
    hazard = ratio(weights * ended, at_risk)
    after = np.cumprod(1 - hazard, axis=-1)
    hazard[..., 1:] *= after[..., :-1]
    return hazard, after


class ProductLimit:
    """Sojourns in `event_order`. With `counts`, each entry stands for so many that are alike."""

    def __init__(self, durations: Floats, kinds: Ints, counts: Floats | None = None) -> None:
        self.durations, self.kinds, self.ended = durations, kinds, kinds != CENSORED
        self.size = len(durations) if counts is None else int(counts.sum())
        self.counts = np.ones(self.size) if counts is None else counts
        self.mass, self.after = masses(self.ended, self.counts)
        self.left = float(self.after[-1])  # what outlasts the longest sojourn, if that was censored
        self.longest = float(durations[-1])
        self._lost = durations.compress(~self.ended)

    @classmethod
    def of(cls, durations: Floats, kinds: Ints) -> "ProductLimit":
        """From sojourns in any order."""
        keys = _keys(durations, kinds)
        keys.sort()
        kinds = (keys.astype(np.uint8) + np.uint8(1)).astype(np.int16) - 1  # CENSORED wraps round
        keys &= ~_KIND
        lengths, lost = keys.view(float), np.flatnonzero(kinds == CENSORED)
        lengths[lost] = np.maximum(lengths[lost] - 1e-300, 0) / (1 + 2 * TIE)
        return cls(lengths, kinds)

    @cached_property
    def _at_risk(self) -> Floats:
        return np.cumsum(self.counts[::-1])[::-1]

    def influence(self, h: Floats) -> Floats:
        """The derivative of Σ mass · h in one sojourn's weight, for each row of h."""
        if not self._lost.size:
            return np.asarray((h - (h @ self.mass)[..., None]) / self.size)
        later = np.cumsum((self.mass * h)[..., :0:-1], axis=-1)[..., ::-1]
        jump = h.copy()
        jump[..., :-1] -= later / self.after[:-1]  # less the mean h of those who last longer
        jump *= self.mass
        return np.asarray(jump / self.counts - np.cumsum(jump / self._at_risk, axis=-1))

    def informative(self, times: Floats) -> Floats:
        """How many sojourns were not censored before each time; at least 1."""
        return np.asarray(np.maximum(self.size - self._lost.searchsorted(just_before(times)), 1.0))

    @cached_property
    def pooled(self) -> "ProductLimit":
        """A large sample with neighbours of one kind taken as alike, which is close enough for a variance."""
        if self.size < _POOL_FROM:
            return self
        parts = []
        for kind in np.flatnonzero(np.bincount(self.kinds + 1)) - 1:
            lengths = self.durations.compress(self.kinds == kind)
            cuts = _cuts(lengths)
            middles = lengths[(cuts[:-1] + cuts[1:]) // 2]
            parts.append((middles, np.full(len(middles), kind), np.diff(cuts).astype(float)))
        durations, kinds, counts = map(np.concatenate, zip(*parts, strict=True))
        order = event_order(durations, kinds)
        return ProductLimit(durations[order], kinds[order], counts[order])

    def places(self, durations: Floats, kinds: Ints) -> Ints:
        """For each of the sojourns that this was made `of`, its entry in `pooled`."""
        pools, places = self.pooled, np.empty(self.size, dtype=np.intp)
        entries = np.argsort(pools.kinds, kind="stable")
        order = event_order(durations, kinds)
        places[order[np.argsort(self.kinds, kind="stable")]] = entries.repeat(
            pools.counts[entries].astype(int)
        )
        return places


def _cuts(ordered: Floats) -> Ints:
    """The ends of runs, each a small share of the values on its nearer side. Ties stay together."""
    size = len(ordered)
    steps = np.arange(np.log(size / 2 + 1) / _POOL_SHARE)
    ranks = np.unique(np.exp(steps * _POOL_SHARE).astype(int)) - 1
    marks = ordered[np.append(ranks, size - 1 - ranks)]
    return np.union1d(
        ordered.searchsorted(just_before(marks)), ordered.searchsorted(just_after(marks), "right")
    )
