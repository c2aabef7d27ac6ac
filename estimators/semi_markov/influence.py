"""An expected payoff under the sample's kernel, and the effect of each sojourn on it.

Let Q_jk be the kernel: the distribution of the sojourns in j that end in k. With * for convolution, the
expected entries U_j into j over time, and the expected payoff G_k from a fresh entry into k, solve

    U_k = initial_k + Σ_j U_j * Q_jk,        G_j = Σ_k Q_jk * (w_jk + G_k),

with w_jk the transition's own value. A unit of mass added to Q_jk at x changes the payoff at t by

    h_jk(x) = (U_j * (w_jk + G_k))(t - x).

So two solves on a lattice serve every sojourn. For P(D <= t), w is 1 for a transition into the target. A
discount δ multiplies Q(dx) and h(x) by exp(-δx), and a rate integrates all of them against exp(-δu) du.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators.semi_markov.kernel import SampleKernel, Term
from smpsim.numerics import lattice, ties
from smpsim.numerics.arrays import Bools, Complexes, Floats, Ints, annuity, sums

_BAND = 4.0  # times within this factor share a grid
_CELLS = 3900  # up to a band's top, for data on no lattice: with its margin, just under a power of 2
_FINEST = 2**18
_WORK = 2**23  # the most cells times transitions that are held at once
_BLUR = 0.01  # a grid is refined while more than this much mass is too near t to place
_BATCH = 2**16  # numbers worked on together: they stay in the processor's cache
_MANY_STATES = 24  # past this, elimination at every frequency takes more than a recursion in time


@dataclass(frozen=True)
class Linearised:
    """An expected payoff at the times numbered `index`, with its derivatives h in the kernel's masses.

    `by_start` is the payoff from each starting state. `blurred` marks the times at which the grid was too
    coarse.
    """

    index: Ints
    by_start: Floats  # times by all states
    h: list[Floats]  # times by the state's pools of sojourns
    at_once: Floats  # times by edges: the h of a sojourn that ends at once
    overdue: Floats  # times by edges: the h of one that ends just after the longest, if that was censored
    visits: Floats  # times by the kernel's states: the expected entries by t
    outlasting: Floats  # the same: the sojourns by t that outlast all those seen, or the time since they did
    blurred: Bools

    @classmethod
    def joined(cls, parts: list["Linearised"]) -> "Linearised":
        """The parts, which are for different times, as one."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in vars(parts[0])
            if name != "h"
        }
        return cls(h=list(map(np.concatenate, zip(*(part.h for part in parts), strict=True))), **columns)

    def plus(self, other: "Linearised", weight: Floats | float = 1.0) -> "Linearised":
        """This payoff plus `weight` times another. The weight may vary by time."""
        weight = np.reshape(weight, (-1, 1))
        return replace(
            self,
            by_start=self.by_start + weight * other.by_start,
            h=[mine + weight * theirs for mine, theirs in zip(self.h, other.h, strict=True)],
            at_once=self.at_once + weight * other.at_once,
            overdue=self.overdue + weight * other.overdue,
        )


class Grids:
    """Chooses and caches the lattices on which one kernel is solved."""

    def __init__(self, kernel: SampleKernel, discount: float = 0.0) -> None:
        self.kernel, self.discount = kernel, discount
        self.finest = max(min(_FINEST, _WORK // max(len(kernel.sources) + len(kernel.states), 1)), _CELLS)
        self._kept: list[_Grid] = []

    def at(self, times: Floats, *terms: Term) -> Iterator[Linearised]:
        """Yield the sum of the terms in linearised form, for batches of times that fit in the processor's
        cache.
        """
        parts = self._by_grid(times, terms)
        if len(times) > self._batch or not len(times):
            return parts
        return iter([Linearised.joined(list(parts))])

    @cached_property
    def _batch(self) -> int:
        return max(_BATCH // max((len(fit.pooled.mass) for fit in self.kernel.fits), default=1), 1)

    def _by_grid(self, times: Floats, terms: tuple[Term, ...]) -> Iterator[Linearised]:
        """Yield the terms' sum for each group of times that share a lattice.

        The lattice is the data's own if they have one, and otherwise is refined until little mass lies near
        t. It depends on the data and on that time, never on the other times asked for.
        """
        kernel = self.kernel
        with np.errstate(divide="ignore"):
            tops = (
                kernel.scale
                * _BAND ** np.ceil(np.log(times / kernel.scale) / np.log(_BAND) - 1e-6)
                * (1 + 1e-5)
            )
        left = np.ones(len(times), dtype=bool)
        while left.any():
            top = tops[left].max()
            inside = kernel.lengths[kernel.lengths <= top]
            unit = lattice.find_step(inside, top / self.finest) if inside.any() else 2 * top or 1.0
            band = left if unit else left & (tops == top)
            index, left = np.flatnonzero(band), left & ~band
            if unit:  # the data have a lattice of their own, on which the answer is exact
                yield from self._read(self._grid(unit, True, times[index].max(), top), times, index, terms)
                continue
            # Tied lengths carry real mass, so the grid must have them on its points.
            unit = lattice.find_step(kernel.common[kernel.common <= top], top / self.finest)
            step = min(unit * 2.0 ** np.ceil(np.log2(top / unit / _CELLS)), unit) if unit else top / _CELLS
            while index.size:
                grid = self._grid(step, bool(unit), times[index].max(), np.inf)
                step /= 8
                blurred = grid.solved(terms[0]).blurred(times[index])
                rough = blurred & (top / step <= self.finest * 1.01)
                for part in self._read(grid, times, index[~rough], terms):
                    part.blurred[:] = blurred[index.searchsorted(part.index)] & (not terms[0].integrated)
                    yield part
                index = index[rough]

    def _grid(self, step: float, stepped: bool, last: float, horizon: float) -> "_Grid":
        """A lattice with this step that reaches the time `last`, from the cache if possible."""
        size = lattice.quick_size(int(last / step * 1.03 + 4))
        for grid in self._kept:  # a search for a quantile comes back to these
            if grid.step == step and grid.size >= size and grid.horizon >= horizon:
                return grid
        self._kept = [*self._kept[-2:], _Grid(self.kernel, self.discount, step, size, stepped, horizon)]
        return self._kept[-1]

    def _read(
        self, grid: "_Grid", times: Floats, index: Ints, terms: tuple[Term, ...]
    ) -> Iterator[Linearised]:
        """Yield the terms' sum on one lattice, for batches of the times numbered `index`."""
        for first in range(0, len(index), self._batch):
            part = index[first : first + self._batch]
            total, *others = (grid.solved(term).read(part, times[part]) for term in terms)
            yield total.plus(others[0]) if others else total


class _Grid:
    """The kernel Q on one lattice, and the expected entries U, as Fourier transforms.

    If `stepped`, the mass at a lattice point belongs to exactly that time. Otherwise it stands for its cell.
    """

    def __init__(
        self, kernel: SampleKernel, discount: float, step: float, size: int, stepped: bool, horizon: float
    ) -> None:
        self.kernel, self.discount, self.step, self.size = kernel, discount, step, size
        self.stepped, self.horizon, self.reach = stepped, horizon, min(horizon, size * step)
        self.transform, self.in_time = lattice.Transform(size), len(kernel.states) > _MANY_STATES
        self.places = [self.place_of(x) for x, _ in kernel.probes]
        width, edges = size + 2, len(kernel.sources)
        if self.in_time:  # too many edges to give each a row, so the masses are listed
            cell, share, mass = map(np.concatenate, zip(*self._masses(width), strict=True))
            keys, place = np.unique(np.append(cell, cell + 1), return_inverse=True)
            self.edge, self.lag = np.divmod(keys, width)
            self.mass = sums(place, np.append(mass * (1 - share), mass * share)) * (self.lag < size)
        else:
            rows = np.zeros(edges * width)
            for cell, share, mass in self._masses(width) if edges else ():
                rows += lattice.spread(cell, share, mass, len(rows))
            self.spectra = self.transform.forward(rows.reshape(-1, width)[:, :size])
        self.entries = self.renew(kernel.initial[:, None], backward=False)
        self._solved: dict[Term, _Solution] = {}

    def _masses(self, width: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield each sojourn's cell, the share of its mass that goes to the next cell, and its discounted
        mass.

        Cells are numbered through rows of length `width`, with a row for each edge (j, k).
        """
        batch = _BATCH if self.in_time else max(_BATCH, len(self.kernel.sources) * width)
        for state, fit in zip(self.kernel.states, self.kernel.fits, strict=True):
            inside = int(fit.durations.searchsorted(self.reach, "right"))
            for first in range(0, max(inside, 1), batch):
                piece = slice(first, min(first + batch, inside))
                cell, share = lattice.split(fit.durations[piece], self.step)
                cell += (self.kernel.edge[state] * width).take(fit.kinds[piece])
                yield cell, share, self.present(fit.durations[piece], fit.mass[piece])

    def present(self, times: Floats, amounts: Floats) -> Floats:
        """The present values amounts · exp(-δ · times)."""
        return np.asarray(amounts * np.exp(-self.discount * times)) if self.discount else amounts

    def place_of(self, x: Floats) -> Floats:
        """The position of each length x on the lattice, in steps. Lengths out of reach are put at its end."""
        return np.asarray(
            np.add(*lattice.split(np.where(x <= self.reach, x, self.size * self.step), self.step))
        )

    def renew(self, given: Floats | Complexes, *, backward: bool) -> Complexes:
        """Solve the renewal equation X_k = given_k + Σ_j X_j * Q_jk, over the edges that do not stop.

        With `backward` it is X_j = given_j + Σ_k Q_jk * X_k. `given` holds Fourier transforms, or is a column
        of masses at time 0. The result holds Fourier transforms.
        """
        kernel = self.kernel
        sources, dests = (kernel.dests, kernel.sources) if backward else (kernel.sources, kernel.dests)
        if not self.in_time:
            return lattice.renew(sources, dests, self.spectra, given, ~kernel.stops)
        spectra = np.broadcast_to(given, (len(given), self.transform.length // 2 + 1)).astype(complex)
        going = ~kernel.stops[self.edge] & (self.mass > 0)
        edge = self.edge[going]
        solution = lattice.renew_in_time(
            sources[edge], dests[edge], self.lag[going], self.mass[going], self.transform.back(spectra)
        )
        return self.transform.forward(solution)

    def first_jump(self, values: Floats) -> Complexes:
        """The Fourier transform of Σ_k Q_jk w_jk for each state j, where `values` is w for each edge."""
        kernel, states = self.kernel, len(self.kernel.initial)
        if not self.in_time:
            total = np.zeros((states, self.spectra.shape[1]), dtype=complex)
            for edge in np.flatnonzero(values).tolist():
                total[kernel.sources[edge]] += values[edge] * self.spectra[edge]
            return total
        rows = np.zeros((states, self.size + 2))
        np.add.at(rows, (kernel.sources[self.edge], self.lag), self.mass * values[self.edge])
        return self.transform.forward(rows[:, : self.size])

    def solved(self, term: Term) -> "_Solution":
        """The solution for one term of a payoff, from the cache if possible."""
        if term not in self._solved:
            self._solved = dict(list(self._solved.items())[-1:])  # a payoff has at most two terms
            self._solved[term] = _Solution(self, term)
        return self._solved[term]


class _Solution:
    """The expected payoff G for one term on one lattice, as cumulative sums over time.

    The first transition from the start is left out of the sums and is counted exactly, because only it has
    masses as large as 1/N.
    """

    def __init__(self, grid: _Grid, term: Term) -> None:
        kernel = grid.kernel
        self.grid, self.term, self.values = grid, term, term.values[kernel.sources, kernel.dests]
        self.unit = float(np.abs(self.values).max(initial=0)) or 1.0
        direct = grid.first_jump(self.values / self.unit)
        self.onward = grid.renew(direct, backward=True)
        self.gains = self._totals(self.onward[j] - direct[j] for j in kernel.states)
        self.entries = self._totals(grid.entries[j] - kernel.initial[j] for j in kernel.states)
        # With many states, the effects of each one's edges are made only when they are read.
        self.effects = self._totals(() if grid.in_time else self._effects(slice(None)))
        self._areas: dict[str, Floats] = {}

    def _effects(self, edges: slice) -> Iterator[Complexes]:
        """Yield the transform of U_j * (w_jk + G_k) for each edge, without the term initial_j · w_jk."""
        kernel, entries = self.grid.kernel, self.grid.entries
        for edge in range(len(self.values))[edges]:
            j, value = kernel.sources[edge], self.values[edge] / self.unit
            if kernel.stops[edge]:
                yield (entries[j] - kernel.initial[j]) * value
            else:
                onward = entries[j] * self.onward[kernel.dests[edge]]
                yield onward + (entries[j] - kernel.initial[j]) * value if value else onward

    def _totals(self, spectra: Iterable[Complexes]) -> Floats:
        """Invert Fourier transforms, and sum each cumulatively over time."""
        rows = list(spectra)
        totals = np.zeros((len(rows), self.grid.size + 2))  # two columns stand for the times before 0
        for first in range(0, len(rows), 2):  # the FFT takes two at once, and two stay in the cache
            self.grid.transform.back(np.array(rows[first : first + 2]), totals[first : first + 2, 2:])
        totals.cumsum(axis=1, out=totals)
        totals *= np.abs(totals) > 1e-11  # the transform's rounding
        return totals

    def _area(self, table: Floats) -> Floats:
        """∫_0^s table(u) exp(-δ(s - u)) du at each lattice point s."""
        step, discount = self.grid.step, self.grid.discount
        if not discount:
            return (np.cumsum(table, axis=1) - table) * step
        from scipy.signal import lfilter

        return np.asarray(lfilter([0, float(annuity(step, discount))], [1, -np.exp(-discount * step)], table))

    def _table(self, name: str) -> Floats:
        """The cumulative table with this name or, for a rate, its discounted integral."""
        table: Floats = getattr(self, name)
        if self.term.integrated and name not in self._areas:
            self._areas[name] = self._area(table)
        return self._areas.get(name, table)

    def _lookup(self, table: Floats, row: Ints | int, place: Floats) -> Floats:
        """Interpolate rows of a cumulative table at positions on the lattice."""
        place = np.minimum(np.maximum(place + 2, 0), table.shape[1] - 1.0)
        cell = place.astype(np.intp)
        place -= cell
        if self.term.integrated and (rate := self.grid.discount * self.grid.step):
            place = annuity(place, rate) / annuity(1.0, rate)  # within a cell the area is linear in this
        cell = cell + row * table.shape[1]
        low = table.take(cell)
        return np.asarray(low + place * (table.take(cell + 1, mode="clip") - low))

    def _place(self, times: Floats) -> Floats:
        """The position on the lattice at which a cumulative table gives the total by each time."""
        step = self.grid.step
        return lattice.cell_of(times, step).astype(float) if self.grid.stepped else times / step - 0.5

    def blurred(self, times: Floats) -> Bools:
        """Whether much of the payoff comes so near t that sharing masses between cells may misplace it."""
        if self.grid.stepped:
            return np.zeros(len(times), dtype=bool)
        kernel, place = self.grid.kernel, self._place(times)[:, None]
        rows = np.arange(len(kernel.states))
        reach = np.sqrt(2 + self._lookup(self.entries, rows, place).sum(axis=1, keepdims=True))
        before, after = (
            self._lookup(self.gains, rows, np.array([place - reach, place + reach]))
            @ kernel.initial[kernel.states]
        )
        return np.asarray(np.abs(after - before) > _BLUR * np.maximum(np.abs(after), 1))

    def _paid(self, x: Floats, t: Floats) -> Floats:
        """The payoff by t from a unit of value at the time x: 1{x <= t}, or for a rate
        ∫_0^{t-x} exp(-δu) du."""
        if self.term.integrated:
            return annuity(np.maximum(t - x, 0), self.grid.discount)
        return np.asarray(x <= ties.just_after(t), dtype=float)

    @cached_property
    def _first_jumps(self) -> list[tuple[Floats, Floats]]:
        """For each state, the lengths of the sojourns that end with a value, and their masses times it."""
        kernel, pairs = self.grid.kernel, []
        for state, fit in zip(kernel.states, kernel.fits, strict=True):
            worth = np.append(self.term.values[state], 0).take(fit.kinds) * fit.mass
            pairs.append((fit.durations.compress(some := worth != 0), worth.compress(some)))
        return pairs

    def _direct(self, i: int, times: Floats) -> Floats:
        """The expected discounted payoff by each time from the first transition out of the i-th state.

        It is Σ q w exp(-δx) over the sojourns x <= t, with masses q and values w. For a rate, exp(-δx) is
        replaced by ∫_x^t exp(-δu) du.
        """
        (x, worth), discount = self._first_jumps[i], self.grid.discount
        seen = x.searchsorted(ties.just_after(times), "right")
        if not self.term.integrated:
            return np.asarray(np.append(0, np.cumsum(self.grid.present(x, worth)))[seen])
        total, early = (
            np.append(0, np.cumsum(terms))[seen] for terms in (worth, worth * annuity(x, discount))
        )
        return np.asarray(annuity(times, discount) * total - early)

    def read(self, index: Ints, times: Floats) -> Linearised:
        """The payoff G at these times, and the effect h_jk(x) of each of the kernel's sojourns on it."""
        grid, kernel, term, t = self.grid, self.grid.kernel, self.term, times[:, None]
        rows, place = np.arange(len(kernel.states)), self._place(t)
        visits = self._lookup(self.entries, rows, place) + kernel.initial[kernel.states]
        place = t / grid.step if term.integrated else place
        from_start = self._paid(np.zeros(1), t)
        by_start = from_start * term.base
        by_start[:, kernel.states] += self.unit * self._lookup(self._table("gains"), rows, place)
        h, outlasting = [], np.zeros(visits.shape)
        at_once, overdue = np.zeros((2, len(times), len(kernel.sources)))
        for i, (state, fit) in enumerate(zip(kernel.states, kernel.fits, strict=True)):
            if term.values[state].any():
                by_start[:, state] += self._direct(i, times)
            edges = slice(*kernel.bounds[i : i + 2])
            kinds, own = fit.pooled.kinds, np.arange(edges.stop - edges.start)
            if not len(own):
                table = np.zeros((1, 2))
            elif len(self.effects):
                table = self._table("effects")[edges]
            else:
                table = self._totals(self._effects(edges))
                table = self._area(table) if term.integrated else table
            x, row = kernel.probes[i]
            worth = self.unit * self._lookup(table, row, place - grid.places[i])
            if kernel.initial[state]:
                values = np.concatenate([np.append(term.values[state], 0)[kinds], *[self.values[edges]] * 2])
                worth += self._paid(x, t) * (kernel.initial[state] * values)
            worth, last = grid.present(x, worth), len(kinds) + len(own)
            h.append(worth[:, : len(kinds)])
            at_once[:, edges], overdue[:, edges] = worth[:, len(kinds) : last], worth[:, last:]
            if fit.left:
                outlasting[:, i] = fit.left * self._entries_before(i, times, fit.longest)
            overdue[:, edges] *= outlasting[:, i : i + 1] > 0
        return Linearised(
            index, by_start, h, at_once, overdue, visits, outlasting, np.zeros(len(times), dtype=bool)
        )

    def _entries_before(self, i: int, times: Floats, longest: float) -> Floats:
        """The expected entries into the i-th state before t - `longest` or, for a rate,
        their time integral."""
        grid, integrated = self.grid, self.term.integrated
        over = np.where(ties.just_before(times) > longest, times - longest, 0)
        place = (
            np.ceil(over / grid.step * (1 - 1e-6)) - 1
            if grid.stepped and not integrated
            else over / grid.step
        )
        first = grid.kernel.initial[grid.kernel.states[i]] * (
            annuity(over, grid.discount) if integrated else 1
        )
        return np.asarray((self._lookup(self._table("entries"), i, place) + first) * (over > 0))
