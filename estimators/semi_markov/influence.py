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
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.semi_markov.grid import BATCH, WORK, Grid, make_grid, present
from estimators.semi_markov.kernel import SampleKernel, Term
from estimators.semi_markov.reading import Answers, read
from smpsim.numerics import lattice, ties
from smpsim.numerics.arrays import Bools, Floats, Ints, annuity

_BAND = 4.0  # times within this factor share a grid
_CELLS = 3900  # up to a band's top, for data on no lattice: with its margin, just under a power of 2
_FINEST = 2**18
_REFINEMENT = 8  # by which a step is divided while much mass lies too near t to place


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
    time_outlasting: Floats | None = None  # that time, where a payoff has amounts as well as rates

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
    """Times that share a lattice at first."""

    times: list[int]  # their numbers
    last: float
    top: float  # no time of this band could be later
    step: float
    stepped: bool  # as for a `Lattice`
    horizon: float  # a longer sojourn may lie off the lattice


class Grids:
    """Chooses and caches the lattices on which one kernel is solved."""

    def __init__(self, kernel: SampleKernel, discount: float = 0.0) -> None:
        self.kernel, self.discount = kernel, discount
        self.finest = max(min(_FINEST, WORK // max(len(kernel.sources) + len(kernel.states), 1)), _CELLS)
        self._kept: list[Grid] = []
        self._jumps: dict[Term, list[tuple[int, Floats, Floats]]] = {}

    def at(self, times: Floats, *terms: Term) -> Iterator[Linearised]:
        """Yield the sum of one or two terms in linearised form, for batches of times that fit in the cache.

        A time's lattice depends on the data and on that time, never on the other times asked for.
        """
        batch = max(BATCH // max([len(fit.pooled.mass) for fit in self.kernel.fits], default=1), 1)
        bands = self._bands(times.tolist())
        if 0 < len(times) <= batch:
            yield self._read(times, terms, [(band, band.times) for band in bands])
            return
        for band in bands:
            for first in range(0, len(band.times), batch):
                yield self._read(times, terms, [(band, band.times[first : first + batch])])

    def _bands(self, times: list[float]) -> list[_Band]:
        """Group the times by their first lattice: the data's own if they have one, or else a fine one."""
        kernel = self.kernel
        by_top: dict[float, list[int]] = {}
        for number, t in enumerate(times):
            top = 0.0
            if t / kernel.scale > 0:
                top = kernel.scale * _BAND ** math.ceil(math.log(min(t / kernel.scale, 1e300), _BAND) - 1e-6)
            by_top.setdefault(max(top * (1 + 1e-5), t), []).append(number)
        bands = []
        for top in sorted(by_top, reverse=True):
            inside = kernel.lengths[kernel.lengths <= top]
            unit = (
                lattice.find_step(inside, top / self.finest) if np.count_nonzero(inside) else 2 * top or 1.0
            )
            if unit:  # the data have a lattice of their own, on which the answer is exact
                numbers = [number for own in by_top if own <= top for number in by_top[own]]
                bands.append(_Band(numbers, max([times[i] for i in numbers]), top, unit, True, top))
                break
            # Tied lengths carry real mass, so the grid must have them on its points.
            if kernel.common.size:
                unit = lattice.find_step(kernel.common[kernel.common <= top], top / self.finest)
            step = min(unit * 2.0 ** np.ceil(np.log2(top / unit / _CELLS)), unit) if unit else top / _CELLS
            bands.append(
                _Band(by_top[top], max([times[i] for i in by_top[top]]), top, step, bool(unit), np.inf)
            )
        return bands

    def _grid(self, band: _Band, step: float) -> Grid:
        """A lattice with this step that reaches the band's last time, from the cache if possible."""
        size = int(band.last / step * 1.03 + 4)
        for grid in self._kept:  # a search for a quantile comes back to these
            if grid.lattice.step == step and grid.lattice.size >= size and grid.horizon >= band.horizon:
                return grid
        self._kept = [
            *self._kept[-2:],
            make_grid(self.kernel, self.discount, step, size, band.stepped, band.horizon),
        ]
        return self._kept[-1]

    def _read(
        self, times: Floats, terms: tuple[Term, ...], parts: list[tuple[_Band, list[int]]]
    ) -> Linearised:
        """The terms' sum at some times of each band, on lattices refined until little mass lies near t."""
        kernel, index = self.kernel, np.array([number for _, numbers in parts for number in numbers])
        times, probes, first = times[index], len(kernel.probes.lengths), 0
        answers = [self._blank(len(index)) for _ in terms]
        for band, numbers in parts:
            rows, step = np.arange(first, first + len(numbers)), band.step
            first += len(numbers)
            while True:
                grid = self._grid(band, step)
                for term, own in zip(terms, answers, strict=True):
                    tables = grid.solved(term, len(band.times) * probes)
                    read(grid.lattice, tables, kernel.question(term), times, rows, own)
                rows, step = rows[answers[0].blurred[rows]], step / _REFINEMENT
                if not rows.size or band.top / step > self.finest * 1.01:
                    break
        total, *others = (self._linearised(index, times, *pair) for pair in zip(terms, answers, strict=True))
        return replace(total.plus(others[0]), time_outlasting=others[0].outlasting) if others else total

    def _blank(self, rows: int) -> Answers:
        kernel = self.kernel
        visits, outlasting = np.zeros((2, rows, len(kernel.states)))
        by_start, effects = (
            np.zeros((rows, len(kernel.initial))),
            np.zeros((rows, len(kernel.probes.lengths))),
        )
        return Answers(by_start, effects, visits, outlasting, np.zeros(rows, dtype=bool))

    def _linearised(self, index: Ints, times: Floats, term: Term, answers: Answers) -> Linearised:
        """One term's answers, with the first transitions added and the effects sorted by their use."""
        kernel, (by_start, effects, visits, outlasting, blurred) = self.kernel, answers
        for state, x, totals in self._first_jumps(term):
            paid = totals[:, x.searchsorted(ties.just_after(times), "right")]
            by_start[:, state] += (
                annuity(times, self.discount) * paid[0] - paid[1] if term.integrated else paid[0]
            )
        *h, at_once, overdue = (effects[:, first:stop] for first, stop in pairwise(kernel.probes.bounds))
        if overdue.size:
            overdue = overdue * (outlasting > 0).repeat(np.diff(kernel.bounds), axis=1)
        else:
            overdue = np.zeros(at_once.shape)
        if term.integrated:
            blurred[:] = False
        return Linearised(index, by_start, h, at_once, overdue, visits, outlasting, blurred)

    def _first_jumps(self, term: Term) -> list[tuple[int, Floats, Floats]]:
        """Each state that pays, the lengths x of its sojourns, and running totals over them, from 0.

        The first transition pays Σ q w exp(-δx) over the sojourns x <= t, with masses q and values w. For a
        rate it pays Σ q w (A(t) - A(x)), with A the annuity, so the totals are those of q w and of q w A(x).
        """
        if term not in self._jumps:
            self._jumps = dict(list(self._jumps.items())[-1:])  # a payoff has at most two terms
            self._jumps[term] = []
            for state, fit in zip(self.kernel.states.tolist(), self.kernel.fits, strict=True):
                if np.count_nonzero(term.values[state]):
                    x = fit.durations
                    worth = term.values[state].take(fit.kinds) * fit.mass  # a censored sojourn has no mass
                    totals = np.zeros((1 + term.integrated, len(x) + 1))
                    if term.integrated:
                        totals[:, 1:] = worth, worth * annuity(x, self.discount)
                    else:
                        totals[0, 1:] = present(x, worth, self.discount)
                    self._jumps[term].append((state, x, totals.cumsum(axis=1, out=totals)))
        return self._jumps[term]
