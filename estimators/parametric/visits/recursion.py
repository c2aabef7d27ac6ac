"""The likelihood of visits for any sojourn distributions, by a recursion over the unobserved times of entry.

Each gap between visits is cut into m cells. w_j(c) is the joint probability of entering the state j in the
cell c and of all that the earlier visits showed. The entry is spread evenly over its cell. For an entry over
(a, b), the probability that a given transition is still to come at x is [J(x - b) - J(x - a)] / (b - a),
where J is the integral of that transition's tail probability, from `age_table`. So

    w_k(c) = (the inflow to c from stays that began in earlier gaps) + Σ_j Σ_{c' <= c} w_j(c') B_jk(c - c'),

where B is the second difference of J over a cell's width. The last visit gives Σ w times the probability of
staying, or times the density of an exact entry. The error falls as 1 / m², or a little more slowly where a
density is infinite at 0. The gradient is the same recursion run backwards.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from estimators.parametric.visits.age_table import AREA, DENSITY, TAIL, AgeTable
from estimators.parametric.visits.hazards import Hazard, with_coordinates
from estimators.parametric.visits.links import Links, links_of, stays_of
from estimators.parametric.visits.panel import Panel
from estimators.parametric.visits.search import VisitLikelihood
from smpsim.numerics.arrays import Bools, Floats, Ints, sums

_AGES_PER_CELL = 48
_READINGS = 1_500_000  # in one batch of individuals
_TABLE = 400_000  # entries, in one batch


class _Batch:
    """A batch of individuals, with the sparse matrices that read all the values they need
    from the age table."""

    def __init__(self, panel: Panel, profile: Ints, m: int) -> None:
        self.panel, self.m, size = panel, m, len(panel.edges)
        self.sources, self.dests = np.transpose(panel.moves)
        self.profiles, own = np.unique(profile, return_inverse=True)
        self.table = AgeTable(
            self.sources, size, len(self.profiles), panel.time.max() or 1.0, _AGES_PER_CELL * m
        )
        place, own, first = panel.place, own[panel.individual], panel.place == 0
        self.width = np.where(first, 1, np.diff(panel.time, prepend=0) / m)
        edges = panel.time[:, None] - self.width[:, None] * np.arange(m, -1, -1) * ~first[:, None]
        onward, closing = links_of(panel)
        # The stay that began at the first visit is not spread over a cell, so it reads a derivative lower.
        (self.opening, self.onward), (self.whole, self.closing) = (
            (links.take(np.flatnonzero(first[links.born])), links.take(np.flatnonzero(~first[links.born])))
            for links in (onward, closing)
        )

        def read(links: Links, ages: Floats, kind: Ints | int) -> sparse.csr_array:
            wide = (slice(None), *[None] * (ages.ndim - 1))
            return self.table.reader(
                links.row[wide], own[links.gap][wide], ages, kind if isinstance(kind, int) else kind[wide]
            )

        steps = self.width[:, None, None] * np.arange(-1, m + 1)[:, None] * ~first[:, None, None]
        self.readers = [
            self.table.reader(np.arange(len(self.sources)), own[:, None, None], steps, AREA),
            read(self.opening, edges[self.opening.gap], TAIL),
            read(self.onward, edges[self.onward.gap][:, None] - edges[self.onward.born][:, :, None], AREA),
            read(
                self.whole,
                panel.time[self.whole.gap],
                np.where(panel.entered[self.whole.gap] < 0, TAIL, DENSITY),
            ),
            read(
                self.closing,
                panel.time[self.closing.gap, None] - edges[self.closing.born],
                np.where(panel.entered[self.closing.gap] < 0, AREA, TAIL),
            ),
        ]
        cuts = place[self.onward.gap].searchsorted(np.arange(1, place.max() + 2))
        self.levels = [
            (np.flatnonzero(place == level), slice(*ends)) for level, ends in enumerate(pairwise(cuts), 1)
        ]
        # Where no earlier stay goes on, the chances may be scaled up, so that a long history cannot
        # underflow.
        self.renewed: Bools = ~np.asarray((panel.possible & np.roll(panel.possible, 1, axis=0)).any(axis=1))
        self.fall = np.eye(m + 1, m) - np.eye(m + 1, m, -1)  # from values at the edges to each cell's drop

    def _spread(self, w: Floats, links: Links) -> Floats:
        """The weights on J at the edges of the cells in which each stay began: differences of w over the
        width.
        """
        return np.asarray(w[links.born, :, links.state] @ -self.fall.T / self.width[links.born, None])

    def _unspread(self, by_w: Floats, links: Links, by_edges: Floats) -> None:
        """Add to the gradient in w, `by_w`, the part that comes through `_spread` from the gradient
        `by_edges`.
        """
        np.add.at(
            by_w,
            (links.born[:, None], np.arange(self.m), links.state[:, None]),
            by_edges @ -self.fall / self.width[links.born, None],
        )

    def evaluate(self, hazards: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """Each individual's log likelihood by the recursion, given the cumulative hazards on the grid of
        ages.

        The second result is a function that gives the gradient of their weighted total in `hazards`.
        """
        panel, m, size, count = self.panel, self.m, len(self.panel.edges), len(self.panel.weight)
        table, back = self.table.fill(hazards)
        inner, opening, onward, whole, closing = (reader @ table for reader in self.readers)
        onward, closing, who = onward.reshape(-1, m + 1, m + 1), closing.reshape(-1, m + 1), panel.individual
        b = np.zeros((len(panel.time), m, size, size))
        b[..., self.sources, self.dests] = (
            np.diff(inner.reshape(len(b), m + 2, -1), 2, axis=1) / self.width[:, None, None]
        )
        # (I - B(0))^-1 allows for any number of transitions within the cell of entry.
        at_once = np.asarray(np.linalg.inv(np.eye(size) - b[:, 0]), dtype=np.float64)
        w, scale = np.zeros((len(b), m, size)), np.ones(len(b))
        w[self.opening.gap, :, self.dests[self.opening.row]] = opening.reshape(-1, m + 1) @ self.fall
        for gaps, part in self.levels:
            links = self.onward.take(part)
            sent = (self._spread(w, links)[:, None] @ onward[part])[:, 0] @ self.fall
            np.add.at(w, (links.gap[:, None], np.arange(m), self.dests[links.row, None]), sent)
            solved = _within_gaps(w[gaps], b[gaps], at_once[gaps])
            scale[gaps] = np.where(
                self.renewed[gaps], (solved.sum(axis=1) * panel.possible[gaps]).sum(axis=1), 1
            )
            w[gaps] = solved / scale[gaps, None, None]
        last = self._spread(w, self.closing)
        chance = sums(who[self.whole.gap], whole, count) + sums(
            who[self.closing.gap], (last * closing).sum(axis=1), count
        )

        def gradient() -> Floats:
            """Run the recursion backwards. Each `by_x` is the derivative of the total log likelihood in x."""
            worth, by_w, by_onward = (panel.weight / chance)[who], np.zeros_like(w), np.empty_like(onward)
            self._unspread(by_w, self.closing, worth[self.closing.gap, None] * closing)
            for gaps, part in self.levels[::-1]:
                turned = (matrices[gaps].swapaxes(-1, -2) for matrices in (b, at_once))
                by_w[gaps] = _within_gaps(by_w[gaps, ::-1] / scale[gaps, None, None], *turned)[:, ::-1]
                links = self.onward.take(part)
                by_sent = by_w[links.gap, :, self.dests[links.row]] @ self.fall.T
                np.multiply(self._spread(w, links)[:, :, None], by_sent[:, None], out=by_onward[part])
                self._unspread(by_w, links, (onward[part] @ by_sent[:, :, None])[..., 0])
            sent, by_sent = w[..., self.sources] * (scale / self.width)[:, None, None], by_w[..., self.dests]
            by_b = np.stack(
                [np.einsum("gce,gce->ge", sent[:, : m - lag], by_sent[:, lag:]) for lag in range(m)], axis=1
            )
            by_readings = (
                np.diff(np.pad(by_b, ((0, 0), (2, 2), (0, 0))), 2, axis=1),
                by_w[self.opening.gap, :, self.dests[self.opening.row]] @ self.fall.T,
                by_onward,
                worth[self.whole.gap],
                worth[self.closing.gap, None] * last,
            )
            return back(
                np.asarray(
                    sum(reader.T @ by.ravel() for reader, by in zip(self.readers, by_readings, strict=True))
                )
            )

        return np.log(chance) + sums(who, np.log(scale), count), gradient


def _within_gaps(inflow: Floats, b: Floats, at_once: Floats) -> Floats:
    """w(c) = [inflow(c) + Σ_{c' < c} w(c') B(c - c')] (I - B(0))^-1, for many gaps."""
    count, m, size = inflow.shape
    lags = np.ascontiguousarray(b[:, :0:-1]).reshape(count, -1, size) @ at_once
    w = (inflow @ at_once).reshape(count, 1, -1)
    for c in range(1, m):
        w[..., c * size : (c + 1) * size] += w[..., : c * size] @ lags[:, -c * size :]
    return np.asarray(w.reshape(inflow.shape))


def readings(panel: Panel, m: int) -> Floats:
    """About how many readings of the table each individual needs."""
    born, state, last = stays_of(panel)
    spread = (last - born + 1) * panel.edges.sum(axis=1)[state] * np.where(panel.place[born] > 0, m + 1, 1)
    return np.asarray(
        (m + 1)
        * (
            sums(panel.individual[born], spread, len(panel.weight))
            + np.diff(panel.offsets) * len(panel.moves)
        )
    )


class Recursion(VisitLikelihood):
    """The likelihood with m cells to a gap. `profile` is each individual's row of the hazards' terms.

    It holds one batch of individuals at a time, unless it is `kept` for a search.
    """

    def __init__(self, panel: Panel, hazards: Sequence[Hazard], profile: Ints, m: int) -> None:
        self.hazards, self.weight, order = hazards, panel.weight, np.argsort(profile, kind="stable")
        entries = (len(panel.moves) + len(panel.edges)) * _AGES_PER_CELL * m
        load = np.cumsum(
            readings(panel, m)[order] / _READINGS
            + (np.diff(profile[order], prepend=profile.min()) > 0) * entries / _TABLE
        )
        self.groups = np.split(order, np.flatnonzero(np.diff(load // 1)) + 1)
        self.panel, self.profile, self.m = panel, profile, m
        self._kept: list[_Batch] = []

    @property
    def batches(self) -> Iterable[_Batch]:
        return self._kept or (_Batch(self.panel.take(who), self.profile[who], self.m) for who in self.groups)

    def kept(self) -> "Recursion":
        """Build all the batches once, for a likelihood that will be evaluated many times."""
        self._kept = list(self.batches)
        return self

    def _evaluate(self, batch: _Batch, z: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """One batch's log likelihoods at z, and a function for their gradient in the cumulative hazards."""
        return batch.evaluate(
            np.array(
                [
                    hazard.cumulative(own, batch.profiles, batch.table.ages)
                    for hazard, own in with_coordinates(self.hazards, z)
                ]
            )
        )

    def each(self, z: Floats) -> Floats:
        logs = np.empty(len(self.weight))
        for who, batch in zip(self.groups, self.batches, strict=True):
            logs[who] = self._evaluate(batch, z)[0]
        return logs

    def with_gradient(self, z: Floats) -> tuple[float, Floats]:
        """The weighted total of the log likelihoods, and its gradient in z by the chain rule through H."""
        value, slopes = 0.0, np.zeros(len(z))
        for batch in self.batches:
            logs, gradient = self._evaluate(batch, z)
            value += float(logs @ batch.panel.weight)
            parts = zip(with_coordinates(self.hazards, z), gradient(), strict=True)
            slopes += np.concatenate(
                [hazard.gradient(own, batch.profiles, batch.table.ages, by) for (hazard, own), by in parts]
            )
        return value, slopes


class Extrapolated(VisitLikelihood):
    """Richardson's extrapolation (4 l_2m - l_m) / 3 of the log likelihoods with m and with 2m cells."""

    def __init__(self, coarse: Recursion, fine: Recursion) -> None:
        self.coarse, self.fine = coarse, fine

    def each(self, z: Floats) -> Floats:
        return (4 * self.fine.each(z) - self.coarse.each(z)) / 3

    def with_gradient(self, z: Floats) -> tuple[float, Floats]:
        (rough, rough_slopes), (value, slopes) = self.coarse.with_gradient(z), self.fine.with_gradient(z)
        return (4 * value - rough) / 3, (4 * slopes - rough_slopes) / 3
