"""The product-limit estimate from one risk table, and each sojourn's influence on it.

With Y_l in the risk set and c_l events at the l-th time, the hazard is λ_l = c_l / Y_l, the survival is S_l =
Π_{m <= l} (1 - λ_m), and the probability mass is q_l = S_{l-1} λ_l. For any values h_l, the influence of a
sojourn on Σ q_l h_l is

    Σ_l S_{l-1} (h_l - m_l) (dN_l - λ_l R_l) / Y_l,

where m_l = Σ_{k > l} q_k h_k / S_l is the mean h of the longer sojourns, dN_l is 1 if the sojourn ends in an
event at l, and R_l is 1 if it is in the risk set at l.

Tied sojourns are taken one after another, events before censoring. That gives the same masses and influences
as taking them together, in whatever order they come.
"""

from functools import cached_property

import numpy as np

from estimators.core.risk_table import RiskTable
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Bools, Floats, Ints, ratio
from smpsim.numerics.ties import TIE, just_after, just_before

_KIND = 2**8 - 1  # the last bits of a key: they hold under 1e-13 of a length
_POOL_FROM = 2**15  # sojourns
_POOL_SHARE = 1 / 512
_FEW = 10


def _keys(durations: Floats, kinds: Ints) -> Ints:
    """Integer keys that sort sojourns by length, with events before censored sojourns of the same length.

    Floats of one sign sort like their bits. With the kind in the last bits, one fast sort orders both.
    """
    censored, lengths = kinds == CENSORED, durations
    if np.count_nonzero(censored):
        lengths = durations + censored * (durations * 2 * TIE + 1e-300)
    return np.asarray(lengths.view(np.int64) & ~_KIND | kinds.astype(np.uint8))


def event_order(durations: Floats, kinds: Ints) -> Ints:
    """The order that sorts sojourns by length, with events before censoring at a tie.

    `kinds` numbers the ways in which the sojourns ended, and is CENSORED where the end was not seen.
    """
    return _keys(durations, kinds).argsort()


def masses(ended: Bools, weights: Floats, at_risk: Floats | None = None) -> tuple[Floats, Floats]:
    """The masses q_l = S_{l-1} λ_l and the survival S_l = Π_{m <= l} (1 - λ_m), with λ = weight · ended / Y.

    The sojourns are in `event_order` along the last axis. Y is `at_risk`, by default the weight of each
    sojourn and all later ones.
    """
    hazard = ratio(weights * ended, _sums_to_end(weights) if at_risk is None else at_risk)
    after = np.asarray((1.0 - hazard).cumprod(axis=-1), dtype=float)
    hazard[..., 1:] *= after[..., :-1]
    return hazard, after


def _sums_to_end(weights: Floats) -> Floats:
    """The sum of the weights from each place to the end: the size of the risk set, without late entry."""
    return weights[..., ::-1].cumsum(axis=-1)[..., ::-1]


def thin(at_risk: Floats) -> Bools:
    """A mask of the times with fewer than 10 at risk, where at least four times as many are at risk later."""
    return np.asarray((at_risk < _FEW) & (np.maximum.accumulate(at_risk[::-1])[::-1] >= 4 * at_risk))


class ProductLimit:
    """The product-limit estimate from sojourns in `event_order`: `mass` is q, `after` is S, and `at_risk` is
    Y.

    With `counts`, each sojourn stands for that many identical ones. With `first`, each enters the risk set
    only at that place in the order. With `size`, the number of sojourns, the counts hold sampling weights
    too.
    """

    def __init__(
        self,
        durations: Floats,
        kinds: Ints,
        counts: Floats | None = None,
        first: Ints | None = None,
        size: int | None = None,
    ) -> None:
        self.durations, self.kinds, self.ended, self.first = durations, kinds, kinds != CENSORED, first
        self.total = float(len(durations) if counts is None else counts.sum())
        self.size, self.is_weighted = size or int(self.total), size is not None
        self.counts = np.ones(self.size) if counts is None else counts
        self.at_risk = _sums_to_end(self.counts)
        if first is not None:
            self.at_risk += np.cumsum(np.bincount(first, self.counts, len(first))) - self.total
            self.at_risk = np.maximum(self.at_risk, self.counts)  # weights leave rounding errors
        self.mass, self.after = masses(self.ended, self.counts, self.at_risk)
        self.left = float(self.after[-1])  # what outlasts the longest sojourn, if that was censored
        self.longest = float(durations[-1])
        self._lost = durations.compress(~self.ended)

    @classmethod
    def of(cls, table: RiskTable) -> "ProductLimit":
        """The estimate from a risk table, whose rows may be in any order."""
        keys = _keys(table.exit, table.dest)
        counts = None if table.count is None and table.sampling is None else table.weight
        order = None if table.entry is None and counts is None else np.argsort(keys)
        keys = np.sort(keys) if order is None else keys[order]  # sorting values alone is much faster
        kinds = (keys.astype(np.uint8) + np.uint8(1)).astype(np.int16) - 1  # CENSORED wraps round
        keys &= ~_KIND
        lengths, lost = keys.view(float), (kinds == CENSORED).nonzero()[0]
        first = None
        if table.entry is not None:
            entry = table.entry[order]
            first = np.where(entry > 0, lengths.searchsorted(just_after(entry), "right"), 0)
            first = np.minimum(first, np.arange(len(first)))
        if lost.size:
            lengths[lost] = np.maximum(lengths[lost] - 1e-300, 0) / (1 + 2 * TIE)
        size = None if table.sampling is None else int(table.copies.sum())
        return cls(lengths, kinds, None if counts is None else counts[order], first, size)

    def influence(self, h: Floats) -> Floats:
        """The derivative of Σ q_l h_l in each sojourn's weight, for each row of h.

        The formula is at the top of this file. Without censoring or late entry it is (h - Σ q h) / n.
        """
        if not self._lost.size and self.first is None:
            return np.asarray((h - (h @ self.mass)[..., None]) / self.total)
        later = np.cumsum((self.mass * h)[..., :0:-1], axis=-1)[..., ::-1]
        jump = h.copy()
        jump[..., :-1] -= later / np.maximum(self.after[:-1], 1e-300)  # h_l - m_l
        jump *= self.mass  # q_l / count is S_{l-1} / Y_l at an event, and 0 at a censored sojourn
        compensator = np.cumsum(jump / self.at_risk, axis=-1)
        if self.first is not None:
            compensator = compensator - np.where(self.first > 0, compensator[..., self.first - 1], 0)
        return np.asarray(jump / self.counts - compensator)

    def informative(self, times: Floats) -> Floats:
        """The number of sojourns not censored before each time, and at least 1.

        It is the sample size for an exact binomial interval at that time.
        """
        if not self._lost.size and self.first is None:
            return np.full(len(times), max(self.size, 1.0))
        return np.asarray(self._uncensored[self._lost.searchsorted(just_before(times))])

    @cached_property
    def _uncensored(self) -> Floats:
        """The values of `informative`: before the first censoring time, and after each."""
        if self.first is None:
            return np.asarray(
                np.maximum(self.total - np.append(0, np.cumsum(self.counts.compress(~self.ended))), 1.0)
            )
        # Late entrants say nothing of the time before they came, so the thinnest spell so far counts.
        present = self.at_risk + np.cumsum(self.counts * self.ended) - self.counts
        return np.maximum(np.minimum.accumulate(np.append(self.at_risk[0], present[~self.ended])), 1.0)

    @property
    def from_start(self) -> float:
        """The size of the risk set at the first time."""
        return float(self.at_risk[0])

    @cached_property
    def thin_from(self) -> float:
        """The first time at which few are at risk, or none is left, though more enter later."""
        if self.first is None:
            return np.inf
        few = thin(self.at_risk)
        few[:-1] |= (self.at_risk == self.counts)[:-1]
        return float(self.durations[few].min(initial=np.inf))

    @cached_property
    def pooled(self) -> "ProductLimit":
        """The estimate with neighbouring sojourns of one kind merged, if the sample is large.

        That is accurate enough for a variance, and much faster.
        """
        if (
            self.size < _POOL_FROM
            or self.first is not None
            or self.size > len(self.counts)
            or self.is_weighted
        ):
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

    def places(self, table: RiskTable) -> Ints:
        """For each row of the table that gave this estimate, its index in `pooled`."""
        pools, places = self.pooled, np.empty(len(table), dtype=np.intp)
        order = event_order(table.exit, table.dest)
        if pools is self:
            places[order] = np.arange(len(table))
            return places
        entries = np.argsort(pools.kinds, kind="stable")
        places[order[np.argsort(self.kinds, kind="stable")]] = entries.repeat(
            pools.counts[entries].astype(int)
        )
        return places


def _cuts(ordered: Floats) -> Ints:
    """The indexes that cut sorted values into runs for pooling. Ties stay together.

    A run holds about 1/512 of the values between it and the nearer end, so the tails keep their detail.
    """
    size = len(ordered)
    steps = np.arange(np.log(size / 2 + 1) / _POOL_SHARE)
    ranks = np.unique(np.exp(steps * _POOL_SHARE).astype(int)) - 1
    marks = ordered[np.append(ranks, size - 1 - ranks)]
    return np.union1d(
        ordered.searchsorted(just_before(marks)), ordered.searchsorted(just_after(marks), "right")
    )
