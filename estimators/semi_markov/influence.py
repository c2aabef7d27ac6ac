"""An expected payoff under the sample's kernel, and the effect of each sojourn on it.

Let Q_jk be the kernel: the distribution of the sojourns in j that end in k. With * for convolution, the
expected entries U_j into j over time, and the expected payoff G_k from a fresh entry into k, solve

    U_k = initial_k + Σ_j U_j * Q_jk,        G_j = Σ_k Q_jk * (w_jk + G_k),

with w_jk the transition's own value. A unit of mass added to Q_jk at x changes the payoff at t by

    h_jk(x) = (U_j * (w_jk + G_k))(t - x).

So two solves on a lattice serve every sojourn. For P(D <= t), w is 1 for a transition into the target. A
discount δ multiplies Q(dx) and h(x) by exp(-δx), and a rate integrates all of them against exp(-δu) du.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.semi_markov.grid import BATCH, PAD, Grid, Solution, make_grid, present, read_pairs
from estimators.semi_markov.kernel import SampleKernel, Term
from smpsim.numerics import lattice, ties
from smpsim.numerics.arrays import Bools, Floats, Ints, annuity

_BAND = 4.0  # times within this factor share a grid
_CELLS = 3900  # up to a band's top, for data on no lattice: with its margin, just under a power of 2
_FINEST = 2**18
_WORK = 2**23  # the most cells times transitions that are held at once
_BLUR = 0.01  # a grid is refined while more than this much mass is too near t to place
_SIDES = np.array([-1.0, 1.0])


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


class _Band(NamedTuple):
    """The times, by their numbers, that share a lattice."""

    times: Ints
    top: float  # none of them is later
    step: float
    stepped: bool  # as for a `Grid`
    horizon: float  # a longer sojourn may lie off the lattice


class Grids:
    """Chooses and caches the lattices on which one kernel is solved."""

    def __init__(self, kernel: SampleKernel, discount: float = 0.0) -> None:
        self.kernel, self.discount = kernel, discount
        self._rows = max(len(kernel.sources) + len(kernel.states), 1)
        self.finest = max(min(_FINEST, _WORK // self._rows), _CELLS)
        self._kept: list[Grid] = []

    def at(self, times: Floats, *terms: Term) -> Iterator[Linearised]:
        """Yield the sum of the terms in linearised form, for batches of times.

        A lattice is refined until little mass lies near t. It depends on the data and on that time, never on
        the other times asked for.
        """
        batch = max(BATCH // max((len(fit.pooled.mass) for fit in self.kernel.fits), default=1), 1)
        bands = self._bands(times)
        # Reading several lattices together saves most of the time that a small sample takes.
        together = len(times) <= batch and len(bands) * self._rows * _CELLS <= _WORK
        groups = [bands] if together and bands else [[band] for band in bands]
        while groups:
            group = groups.pop()
            grids = [self._grid(band, float(times[band.times].max())) for band in group]
            parts = [band.times for band in group]
            reading = _Reading(grids, parts, times)
            blurred = reading.blurred(terms[0])
            if blurred.any():
                rough = np.zeros(len(times), dtype=bool)
                rough[reading.index] = blurred
                for number, band in enumerate(group):
                    if rough[band.times].any() and band.top / (band.step / 8) <= self.finest * 1.01:
                        groups.append(
                            [band._replace(times=band.times[rough[band.times]], step=band.step / 8)]
                        )
                        parts[number] = band.times[~rough[band.times]]
            elif len(reading.index) <= batch:
                yield reading.total(terms)
                continue
            for first in range(0, max(map(len, parts)), batch):
                yield _Reading(grids, [part[first : first + batch] for part in parts], times).total(terms)

    def _bands(self, times: Floats) -> list[_Band]:
        """Group the times by their first lattice: the data's own if they have one, or else a fine one."""
        kernel = self.kernel
        bands: list[_Band] = []
        with np.errstate(divide="ignore"):
            powers = np.ceil(np.log(times / kernel.scale) / math.log(_BAND) - 1e-6)
        tops = kernel.scale * _BAND**powers * (1 + 1e-5)
        for top in sorted(set(tops.tolist()), reverse=True):
            inside = kernel.lengths[kernel.lengths <= top]
            unit = lattice.find_step(inside, top / self.finest) if inside.any() else 2 * top or 1.0
            if unit:  # the data have a lattice of their own, on which the answer is exact
                return [*bands, _Band((tops <= top).nonzero()[0], top, unit, True, top)]
            # Tied lengths carry real mass, so the grid must have them on its points.
            if kernel.common.size:
                unit = lattice.find_step(kernel.common[kernel.common <= top], top / self.finest)
            step = min(unit * 2.0 ** np.ceil(np.log2(top / unit / _CELLS)), unit) if unit else top / _CELLS
            bands.append(_Band((tops == top).nonzero()[0], top, step, bool(unit), np.inf))
        return bands

    def _grid(self, band: _Band, last: float) -> Grid:
        """A lattice for the band that reaches the time `last`, from the cache if possible."""
        size = int(last / band.step * 1.03 + 4)
        for grid in self._kept:  # a search for a quantile comes back to these
            if grid.step == band.step and grid.size >= size and grid.horizon >= band.horizon:
                return grid
        grid = make_grid(self.kernel, self.discount, band.step, size, band.stepped, band.horizon)
        self._kept = [*self._kept[-2:], grid]
        return grid


class _Reading:
    """Reads the solutions at some times, each on its own lattice. Every array has a row for each time.

    `parts` holds, for each of `grids`, the numbers of its times.
    """

    def __init__(self, grids: list[Grid], parts: list[Ints], times: Floats) -> None:
        self.kernel, self.discount, self.grids = grids[0].kernel, grids[0].discount, grids
        self.index = np.concatenate(parts)
        self.t = times[self.index, None]
        self._slices, first = [], 0
        for part in parts:
            self._slices.append(slice(first, first := first + len(part)))
        columns = np.array([(grid.step, grid.size, grid.reach, grid.stepped) for grid in grids])
        self.step, self.size, self.reach, stepped = columns.repeat(list(map(len, parts)), axis=0).T[
            :, :, None
        ]
        self.stepped = stepped > 0
        # Where a cumulative table gives the total by t.
        self.place = np.where(self.stepped, lattice.cell_of(self.t, self.step), self.t / self.step - 0.5)
        self._known: dict[Term, tuple[Floats, Bools]] = {}

    def _interpolate(
        self, term: Term, place: Floats, columns: int, read: Callable[[Solution, Ints, Floats], None]
    ) -> Floats:
        """Interpolate at positions on the lattices. `read` fetches the values at the cells' two ends."""
        place = np.minimum(np.maximum(place + PAD, 0), self.size + (PAD - 1))
        cells = place.astype(np.intp)
        place -= cells
        pairs = np.empty((len(place), columns, 2))
        for grid, rows in zip(self.grids, self._slices, strict=True):
            read(grid.solved(term), cells[rows], pairs[rows])
        if term.integrated and self.discount:  # within a cell the area is linear in this
            place = np.expm1(-self.discount * self.step * place) / np.expm1(-self.discount * self.step)
        low = pairs[:, :, 0]
        return np.asarray(low + place * (pairs[:, :, 1] - low))

    def _lookup(self, term: Term, table: str, states: Ints, place: Floats) -> Floats:
        """The rows for `states` of a solution's cumulative table, at these positions."""
        return self._interpolate(
            term,
            place,
            len(states),
            lambda solution, cells, pairs: read_pairs(getattr(solution, table), states, cells, pairs),
        )

    def _entries_and_blur(self, term: Term) -> tuple[Floats, Bools]:
        """The expected entries by t after the start, and the answer of `blurred`."""
        if term not in self._known:
            states, count = self.kernel.states, len(self.t)
            entries = self._lookup(term, "entries", states, self.place)
            reach = np.sqrt(2 + entries.sum(axis=1, keepdims=True))
            sides = (self.place + reach * _SIDES).repeat(len(states), axis=1)
            gains = self._lookup(term, "gains", np.concatenate([states, states]), sides)
            before, after = (gains.reshape(count, 2, len(states)) @ self.kernel.initial[states]).T
            blurred = np.abs(after - before) > _BLUR * np.maximum(np.abs(after), 1)
            self._known[term] = entries, blurred & ~self.stepped[:, 0]
        return self._known[term]

    def blurred(self, term: Term) -> Bools:
        """Whether much of the payoff comes so near t that sharing masses between cells may misplace it."""
        return self._entries_and_blur(term)[1]

    def total(self, terms: tuple[Term, ...]) -> Linearised:
        """The sum of a payoff's terms, of which there are one or two."""
        first, *others = map(self._read, terms)
        return first.plus(others[0]) if others else first

    def _paid(self, term: Term, x: Floats | float) -> Floats:
        """The payoff by t from a unit of value at x: 1{x <= t}, or for a rate ∫_0^{t-x} exp(-δu) du."""
        if term.integrated:
            return annuity(np.maximum(self.t - x, 0), self.discount)
        return np.asarray(x <= ties.just_after(self.t), dtype=float)

    def _direct(self, term: Term, x: Floats, worth: Floats) -> Floats:
        """The expected discounted payoff by each time from the first transition out of one state.

        It is Σ q w exp(-δx) over the sojourns x <= t, where `worth` is their masses q times their values w.
        For a rate, exp(-δx) is replaced by ∫_x^t exp(-δu) du.
        """
        times = self.t[:, 0]
        seen = x.searchsorted(ties.just_after(times), "right")

        def total(terms: Floats) -> Floats:
            return np.asarray(np.concatenate([[0.0], terms.cumsum()])[seen])

        if not term.integrated:
            return total(present(x, worth, self.discount))
        return annuity(times, self.discount) * total(worth) - total(worth * annuity(x, self.discount))

    def _effects(self, term: Term) -> Floats:
        """h_jk(x) for each of the kernel's probes."""
        kernel, (x, edges, _) = self.kernel, self.kernel.probes
        if not len(kernel.sources):
            return np.zeros((len(self.t), len(x)))
        place = (self.t / self.step if term.integrated else self.place) - np.where(
            x <= self.reach, np.add(*lattice.split(np.minimum(x, self.reach), self.step)), self.size
        )
        worth = self._interpolate(
            term, place, len(x), lambda solution, cells, pairs: solution.effects(edges, cells, pairs)
        )
        values, unit, _ = kernel.worth_of(term)
        worth += self._paid(term, x) * (kernel.initial[kernel.sources] * values)[edges]
        return present(x, worth * unit, self.discount)

    def _read(self, term: Term) -> Linearised:
        """The payoff G at the times, and the effect h_jk(x) of each of the kernel's sojourns on it."""
        kernel, (entries, blurred) = self.kernel, self._entries_and_blur(term)
        states, place = kernel.states, self.t / self.step if term.integrated else self.place
        by_start = self._paid(term, 0.0) * term.base
        _, unit, first_jumps = kernel.worth_of(term)
        by_start[:, states] += unit * self._lookup(term, "paid_gains", states, place)
        for state, x, worth in first_jumps:
            by_start[:, state] += self._direct(term, x, worth)
        effects, bounds = self._effects(term), kernel.probes.bounds
        *h, at_once, overdue = (effects[:, first:stop] for first, stop in pairwise(bounds))
        outlasting = np.zeros(entries.shape)
        if any(fit.left for fit in kernel.fits):
            outlasting = self._outlasting(term)
            overdue = overdue * (outlasting > 0).repeat(np.diff(kernel.bounds), axis=1)
        else:
            overdue = np.zeros(at_once.shape)
        visits = entries + kernel.initial[states]
        blurred = blurred & (not term.integrated)
        return Linearised(self.index, by_start, h, at_once, overdue, visits, outlasting, blurred)

    def _outlasting(self, term: Term) -> Floats:
        """Each state's unplaced mass, times its expected entries before t less its longest sojourn.

        For a rate, the entries are integrated over time.
        """
        kernel = self.kernel
        left, longest = np.array([(fit.left, fit.longest) for fit in kernel.fits]).T
        over = np.where(ties.just_before(self.t) > longest, self.t - longest, 0)
        place = over / self.step
        if not term.integrated:
            place = np.where(self.stepped, np.ceil(place * (1 - 1e-6)) - 1, place)
        first = kernel.initial[kernel.states] * (annuity(over, self.discount) if term.integrated else 1)
        return np.asarray(
            left * (self._lookup(term, "paid_entries", kernel.states, place) + first) * (over > 0)
        )
