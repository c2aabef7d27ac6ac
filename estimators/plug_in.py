"""The first-passage law of the sample's own kernel, and every sojourn's influence on it.

With U_j the expected entries into j and F_k the chance of arriving from k, a unit of mass added to Q_jk
at x changes F(t) by h_jk(x) = (U_j * F_k)(t - x). So two solves on a lattice serve every sojourn.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.base import Question
from estimators.product_limit import ProductLimit
from smpsim import lattice, ties
from smpsim.arrays import Bools, Floats, Ints
from smpsim.states import reachable

_BAND = 4.0  # times within this factor share a grid
_CELLS = 3900  # up to a band's top, for data on no lattice: with its margin, just under a power of 2
_FINEST = 2**18
_WORK = 2**23  # the most cells times transitions
BLUR = 0.01  # a grid is refined while more than this much mass is too near t to place
_BATCH = 2**16  # numbers worked on together: they stay in the processor's cache


@dataclass(frozen=True)
class Linearised:
    """F at some of the times asked for (its integral, if that was asked for), and what moves it."""

    index: Ints
    by_start: Floats  # times by states
    h: list[Floats]  # for each state with sojourns: times by its pools of them
    visits: Floats  # times by those states: the expected entries by t
    quickest: Floats  # times by those states: the h of a sojourn that ends at once, by the best way seen
    unknown: Floats  # how much higher F might be, for sojourns that outlast all those seen
    blurred: Bools


class _Direct:
    """The jumps from one state straight into the target."""

    def __init__(self, fit: ProductLimit, arrives: Bools) -> None:
        self.lengths, self.mass = fit.durations.compress(arrives), fit.mass.compress(arrives)
        self.total = np.append(0, np.cumsum(self.mass))

    def by(self, times: Floats, integrated: bool) -> Floats:
        seen = self.lengths.searchsorted(ties.just_after(times), "right")
        if not integrated:
            return np.asarray(self.total[seen])
        return np.asarray(times * self.total[seen] - np.append(0, np.cumsum(self.mass * self.lengths))[seen])


class PlugIn:
    def __init__(self, question: Question) -> None:
        paths = question.paths
        self.target, self.initial = question.target, question.initial()
        counts = question.transition_counts()
        edges = (counts[:, :-1] > 0) & ~self.target[:, None]
        self.visited = reachable(edges, self.initial > 0)
        live = self.visited & ~self.target & counts.any(axis=1)
        self.sources, self.dests = np.nonzero(edges & live[:, None])
        self.states = np.flatnonzero(live)
        self.edge = np.zeros((len(live), len(live) + 1), dtype=np.intp)  # a censored sojourn has no mass
        self.edge[self.sources, self.dests] = np.arange(len(self.sources))
        self.rows = [np.flatnonzero(paths.source == state) for state in self.states]
        self.fits = [ProductLimit.of(paths.duration[rows], paths.dest[rows]) for rows in self.rows]
        self.arrives = np.append(self.target, False)
        self.direct = [_Direct(fit, self.arrives.take(fit.kinds)) for fit in self.fits]
        lengths = [fit.durations.compress(fit.ended) for fit in self.fits]
        self.lengths = np.concatenate([*lengths, []])
        self.common = np.concatenate([*map(_common_values, lengths), []])
        self.scale = float(self.lengths.mean()) if self.lengths.any() else 1.0
        self.finest = max(min(_FINEST, _WORK // (len(self.sources) + len(live))), _CELLS)
        self._grids: dict[tuple[float, int], _Grid] = {}

    def at(self, times: Floats, *, integrated: bool = False) -> Iterator[Linearised]:
        """A time's grid depends on the data and on that time alone, never on the other times."""
        with np.errstate(divide="ignore"):
            tops = (
                self.scale * _BAND ** np.ceil(np.log(times / self.scale) / np.log(_BAND) - 1e-6) * (1 + 1e-5)
            )
        left = np.ones(len(times), dtype=bool)
        while left.any():
            top = tops[left].max()
            inside = self.lengths[self.lengths <= top]
            unit = lattice.find_step(inside, top / self.finest) if inside.any() else 2 * top or 1.0
            band = left if unit else left & (tops == top)
            index, left = np.flatnonzero(band), left & ~band
            if unit:
                yield from self._read(
                    self._grid(unit, True, times[index].max(), top), times, index, integrated
                )
                continue
            # Tied lengths carry real mass, so the grid must have them on its points.
            unit = lattice.find_step(self.common[self.common <= top], top / self.finest)
            step = min(unit * 2.0 ** np.ceil(np.log2(top / unit / _CELLS)), unit) if unit else top / _CELLS
            while index.size:
                grid = self._grid(step, bool(unit), times[index].max(), np.inf)
                step /= 8
                rough = grid.blurred(times[index]) & (top / step <= self.finest * 1.01)
                yield from self._read(grid, times, index[~rough], integrated)
                index = index[rough]

    def _grid(self, step: float, stepped: bool, last: float, horizon: float) -> "_Grid":
        size = 1 << int(last / step * 1.03 + 3).bit_length()
        key = (step, size)
        if key not in self._grids or self._grids[key].horizon < horizon:
            self._grids = dict(list(self._grids.items())[-2:])  # a search for a quantile comes back to these
            self._grids[key] = _Grid(self, step, size, stepped, horizon)
        return self._grids[key]

    def _read(self, grid: "_Grid", times: Floats, index: Ints, integrated: bool) -> Iterator[Linearised]:
        batch = max(_BATCH // max((len(fit.pooled.mass) for fit in self.fits), default=1), 1)
        for first in range(0, len(index), batch):
            part = index[first : first + batch]
            yield grid.read(part, times[part], integrated)


def _common_values(ordered: Floats) -> Floats:
    """The values that at least two of the sojourns, and one in a hundred, share."""
    run = max(len(ordered) // 100, 2) - 1
    return np.unique(ordered[run:][ordered[run:] <= ties.just_after(ordered[:-run])])


class _Grid:
    """The two solves on one lattice. A direct jump from the start to the target is left out of them and
    counted exactly, since it alone has a mass as large as 1/N.

    If `stepped`, mass on a lattice point belongs to that very time; otherwise it stands for its cell.
    """

    def __init__(self, fit: PlugIn, step: float, size: int, stepped: bool, horizon: float) -> None:
        self.fit, self.step, self.stepped, self.horizon = fit, step, stepped, horizon
        sources, dests, target, initial = fit.sources, fit.dests, fit.target, fit.initial
        width = size + 2
        kernel = np.zeros(len(sources) * width)
        reach = min(horizon, size * step)
        for state, sojourns in zip(fit.states, fit.fits, strict=True) if len(kernel) else ():
            inside, batch = int(sojourns.durations.searchsorted(reach, "right")), max(_BATCH, len(kernel))
            for first in range(0, inside, batch):
                piece = slice(first, min(first + batch, inside))
                cell, share = lattice.split(sojourns.durations[piece], step)
                cell += (fit.edge[state] * width).take(sojourns.kinds[piece])
                kernel += lattice.spread(cell, share, sojourns.mass[piece], len(kernel))
        self.places = []
        for sojourns in fit.fits:
            x = sojourns.pooled.durations
            self.places.append(np.add(*lattice.split(np.where(x <= reach, x, size * step), step)))

        transform = lattice.Transform(size)
        spectra = transform.forward(kernel.reshape(-1, width)[:, :size])
        inner, final = ~target[dests], target[dests]
        direct = np.zeros((len(target), spectra.shape[1]), dtype=complex)
        for j, row in zip(sources[final], spectra[final], strict=True):
            direct[j] += row
        entries = lattice.renew(sources[inner], dests[inner], spectra[inner], initial[:, None])
        arrival = lattice.renew(dests[inner], sources[inner], spectra[inner], direct)
        later = entries - initial[:, None]
        effects = np.where(final[:, None], later[sources], entries[sources] * arrival[dests])
        rows = [effects, (arrival - direct)[fit.states], later[fit.states]]
        totals = np.cumsum(transform.back(np.concatenate(rows)), axis=1)
        # Two columns of zeros stand for the times before 0.
        self.totals = np.hstack([np.zeros((len(totals), 2)), np.where(totals > 1e-11, totals, 0)])
        self._areas: Floats | None = None

    def _lookup(self, table: Floats, row: Ints, place: Floats) -> Floats:
        place = np.minimum(np.maximum(place + 2, 0), table.shape[1] - 1.0)
        cell = place.astype(np.intp)
        place -= cell
        cell = cell + row * table.shape[1]
        low = table.take(cell)
        return np.asarray(low + place * (table.take(cell + 1, mode="clip") - low))

    def _place(self, times: Floats) -> Floats:
        return lattice.cell_of(times, self.step).astype(float) if self.stepped else times / self.step - 0.5

    def _rows(self) -> tuple[Ints, Ints]:
        arrival = len(self.fit.sources) + np.arange(len(self.fit.states))
        return arrival, arrival + len(self.fit.states)

    def blurred(self, times: Floats) -> Bools:
        if self.stepped:
            return np.zeros(len(times), dtype=bool)
        (arrival, entries), place = self._rows(), self._place(times)[:, None]
        reach = np.sqrt(2 + self._lookup(self.totals, entries, place).sum(axis=1, keepdims=True))
        near = self._lookup(self.totals, arrival, place + reach) - self._lookup(
            self.totals, arrival, place - reach
        )
        return np.asarray(near @ self.fit.initial[self.fit.states] > BLUR)

    def read(self, index: Ints, times: Floats, integrated: bool) -> Linearised:
        fit, t, (arrival, entries) = self.fit, times[:, None], self._rows()
        table, place = self.totals, self._place(t)
        visits = self._lookup(table, entries, place) + fit.initial[fit.states]
        if integrated:
            if self._areas is None:
                self._areas = (np.cumsum(table, axis=1) - table) * self.step
            table, place = self._areas, t / self.step

        by_start = np.outer(times if integrated else np.ones(len(times)), fit.target)
        by_start[:, fit.states] = self._lookup(table, arrival, place)
        at_once = self._lookup(table, np.arange(len(fit.sources)), place)
        at_once += (t if integrated else 1) * fit.initial[fit.sources] * fit.target[fit.dests]
        h, quickest, unknown = [], np.empty(visits.shape), np.zeros(len(times))
        for i, (state, sojourns) in enumerate(zip(fit.states, fit.fits, strict=True)):
            x, kinds = sojourns.pooled.durations, sojourns.pooled.kinds
            quickest[:, i] = at_once[:, fit.sources == state].max(axis=1, initial=0)
            by_start[:, state] += fit.direct[i].by(times, integrated)
            h.append(self._lookup(table, fit.edge[state][kinds], place - self.places[i]))
            if fit.initial[state]:
                direct = np.maximum(t - x, 0) if integrated else x <= ties.just_after(t)
                h[-1] += direct * (fit.initial[state] * fit.arrives[kinds])
            if sojourns.left:
                over = np.where(ties.just_before(times) > sojourns.longest, times - sojourns.longest, 0)
                since = (
                    np.ceil(over / self.step * (1 - 1e-6)) - 1
                    if self.stepped and not integrated
                    else over / self.step
                )
                past = self._lookup(table, entries[i], since) + fit.initial[state] * (
                    over if integrated else 1
                )
                unknown += sojourns.left * past * (over > 0)
        blurred = self.blurred(times) & (not integrated)
        return Linearised(index, by_start, h, visits, quickest, unknown, blurred)
