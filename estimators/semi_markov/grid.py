"""The sample's kernel on one lattice, and the two ways of solving its renewal equations there.

The symbols are those of `influence`. Both ways give the same numbers up to rounding, and the quicker is used.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from estimators.semi_markov.kernel import SampleKernel, Term
from smpsim.numerics import lattice
from smpsim.numerics.arrays import Complexes, Floats, Ints, annuity, sums

PAD = 2  # a table's first columns, which are 0 and stand for the times before 0
BATCH = 2**16  # numbers worked on together: they stay in the processor's cache
_MANY_STATES = 24  # past this, elimination at every frequency takes more than any recursion in time
_MASSES_PER_FFT = 25  # a recursion with so many masses takes about as long as one FFT of the same lattice
_WORTH_COMPILING = 10_000  # lattice points times FFTs: less than this takes a fraction of a millisecond
_READINGS_PER_FFT = 300  # of one convolution: for more, it is quicker to work out all its points
_MERGE_FROM = 4096  # masses


def present(times: Floats, amounts: Floats, discount: float) -> Floats:
    """The present values amounts · exp(-δ · times)."""
    return np.asarray(amounts * np.exp(-discount * times)) if discount else amounts


class Grid(ABC):
    """The kernel Q on one lattice, with the expected entries U.

    If `stepped`, the mass at a lattice point belongs to exactly that time. Otherwise it stands for its cell.
    """

    def __init__(
        self, kernel: SampleKernel, discount: float, step: float, size: int, stepped: bool, horizon: float
    ) -> None:
        self.kernel, self.discount, self.step, self.size = kernel, discount, step, size
        self.stepped, self.horizon, self.reach = stepped, horizon, min(horizon, size * step)
        self._solved: dict[Term, Solution] = {}

    def solved(self, term: Term) -> "Solution":
        """The solution for one term of a payoff, from the cache if possible."""
        if term not in self._solved:
            self._solved = dict(list(self._solved.items())[-1:])  # a payoff has at most two terms
            self._solved[term] = self._solve(term)
        return self._solved[term]

    @abstractmethod
    def _solve(self, term: Term) -> "Solution":
        """Solve for G."""

    def paid(self, table: Floats, term: Term) -> Floats:
        """A cumulative table itself or, for a rate, ∫_0^s table(u) exp(-δ(s - u)) du at each point s."""
        if not term.integrated:
            return table
        if not self.discount:
            return (np.cumsum(table, axis=1) - table) * self.step
        from scipy.signal import lfilter

        gain, decay = float(annuity(self.step, self.discount)), np.exp(-self.discount * self.step)
        return np.asarray(lfilter([0, gain], [1, -decay], table))


def make_grid(
    kernel: SampleKernel, discount: float, step: float, size: int, stepped: bool, horizon: float
) -> Grid:
    """The kernel on a lattice of at least `size` points, in the form that is quicker to solve."""
    states = len(kernel.states)
    transforms = 2 * len(kernel.sources) + 3 * states
    few_masses = len(kernel.lengths) <= _MASSES_PER_FFT * transforms + states**3
    if states > _MANY_STATES or (few_masses and size * transforms > _WORTH_COMPILING):
        return _TimeGrid(kernel, discount, step, size, stepped, horizon)
    return _FourierGrid(kernel, discount, step, lattice.quick_size(size), stepped, horizon)


class Solution(ABC):
    """The expected payoff G for one term on one lattice, in units of the term's largest value.

    `entries` and `gains` are U and G, summed cumulatively over time, with a row for every state. The start
    and the first transition are left out of the sums and are counted exactly, because only they have masses
    as large as 1/N. `paid_entries` and `paid_gains` are the same after `Grid.paid`.
    """

    def __init__(self, grid: Grid, term: Term, entries: Floats, gains: Floats) -> None:
        self.term, self.entries, self.gains = term, entries, gains
        self.paid_entries, self.paid_gains = grid.paid(entries, term), grid.paid(gains, term)

    @abstractmethod
    def effects(self, edges: Ints, cells: Ints, pairs: Floats) -> None:
        """Fill `pairs` with what U_j * (w_jk + G_k) has paid by each of `cells`, and by the cell after it.

        `cells` has a column for each of `edges`. The term initial_j · w_jk is left out.
        """


_AND_NEXT = np.array([0, 1])


def read_pairs(table: Floats, rows: Ints, cells: Ints, pairs: Floats) -> None:
    """Fill `pairs` with table[rows, cells] and table[rows, cells + 1], along its last axis."""
    table.take((cells + rows * table.shape[1])[..., None] + _AND_NEXT, out=pairs, mode="clip")


def _totals(transform: lattice.Transform, spectra: Iterable[Complexes]) -> Floats:
    """Invert Fourier transforms, and sum each cumulatively over time."""
    rows = list(spectra)
    totals = np.zeros((len(rows), transform.size + PAD))
    for first in range(0, len(rows), 2):  # the FFT takes two at once, and two stay in the cache
        transform.back(np.array(rows[first : first + 2]), totals[first : first + 2, PAD:])
    totals.cumsum(axis=1, out=totals)
    totals *= np.abs(totals) > 1e-11  # the transform's rounding
    return totals


def _effect_spectra(
    kernel: SampleKernel, values: Floats, entries: Complexes, onward: Complexes, edges: Iterable[int]
) -> Iterator[Complexes]:
    """Yield the transform of U_j * (w_jk + G_k) for each edge, without the term initial_j · w_jk."""
    for edge in edges:
        j, value = kernel.sources[edge], values[edge]
        if kernel.stops[edge]:
            yield (entries[j] - kernel.initial[j]) * value
        else:
            later = entries[j] * onward[kernel.dests[edge]]
            yield later + (entries[j] - kernel.initial[j]) * value if value else later


class _FourierGrid(Grid):
    """Solves by the FFT, whose cost does not grow with the sample."""

    def __init__(
        self, kernel: SampleKernel, discount: float, step: float, size: int, stepped: bool, horizon: float
    ) -> None:
        super().__init__(kernel, discount, step, size, stepped, horizon)
        self.transform, width = lattice.Transform(size), size + 2
        rows = np.zeros(len(kernel.sources) * width)
        for cell, share, mass in self._masses(width) if rows.size else ():
            rows += lattice.spread(cell, share, mass, len(rows))
        self.spectra = self.transform.forward(rows.reshape(-1, width)[:, :size])
        start = kernel.initial[:, None]
        self.entries = lattice.renew(kernel.sources, kernel.dests, self.spectra, start, ~kernel.stops)
        self._entry_totals = self._by_state(self.entries, start)

    def _masses(self, width: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield each sojourn's cell, the share of its mass that goes to the next, and its discounted mass.

        Cells are numbered through rows of length `width`, with a row for each edge (j, k).
        """
        batch = max(BATCH, len(self.kernel.sources) * width)
        for state, fit in zip(self.kernel.states, self.kernel.fits, strict=True):
            inside = int(fit.durations.searchsorted(self.reach, "right"))
            for first in range(0, inside, batch):
                piece = slice(first, min(first + batch, inside))
                cell, share = lattice.split(fit.durations[piece], self.step)
                cell += (self.kernel.edge[state] * width).take(fit.kinds[piece])
                yield cell, share, present(fit.durations[piece], fit.mass[piece], self.discount)

    def _by_state(self, spectra: Complexes, left_out: Floats | Complexes) -> Floats:
        """The cumulative sums of `spectra` less `left_out`, for the states that have sojourns."""
        states, table = self.kernel.states, np.zeros((len(spectra), self.size + PAD))
        table[states] = _totals(self.transform, (spectra[j] - left_out[j] for j in states))
        return table

    def _solve(self, term: Term) -> Solution:
        kernel, values = self.kernel, self.kernel.worth_of(term).values
        direct = np.zeros(self.entries.shape, dtype=complex)  # Σ_k Q_jk w_jk
        for edge in np.flatnonzero(values).tolist():
            direct[kernel.sources[edge]] += values[edge] * self.spectra[edge]
        onward = lattice.renew(kernel.dests, kernel.sources, self.spectra, direct, ~kernel.stops)
        spectra = _effect_spectra(kernel, values, self.entries, onward, range(len(values)))
        effects = self.paid(_totals(self.transform, spectra), term)
        return _TabulatedSolution(self, term, self._entry_totals, self._by_state(onward, direct), effects)


class _TabulatedSolution(Solution):
    """A solution that holds each edge's effects at every point of the lattice."""

    def __init__(self, grid: Grid, term: Term, entries: Floats, gains: Floats, effects: Floats) -> None:
        super().__init__(grid, term, entries, gains)
        self._effects = effects

    def effects(self, edges: Ints, cells: Ints, pairs: Floats) -> None:
        read_pairs(self._effects, edges, cells, pairs)


class _TimeGrid(Grid):
    """Solves by a recursion in time over the sojourns that were seen, so absent transitions cost nothing."""

    def __init__(
        self, kernel: SampleKernel, discount: float, step: float, size: int, stepped: bool, horizon: float
    ) -> None:
        from smpsim.numerics.recursion import renew_in_time, running_totals

        super().__init__(kernel, discount, step, size, stepped, horizon)
        lengths, edges, masses = kernel.point_masses
        inside = lengths.searchsorted(self.reach, "right")
        lengths, edges = lengths[:inside], edges[:inside]
        lags, shares = lattice.split(lengths, step)
        masses = present(lengths, masses[:inside], discount)
        if inside > _MERGE_FROM:  # masses between the same two points act as one, at their mean
            keys, place = np.unique(lags * len(kernel.sources) + edges, return_inverse=True)
            lags, edges = np.divmod(keys, len(kernel.sources))
            upper, masses = sums(place, masses * shares), sums(place, masses)
            shares = upper / np.maximum(masses, 1e-300)
        self._edges, self._placed = edges, (lags, masses, shares)
        self._ends = kernel.sources[edges], kernel.onward[edges]
        self.entries = np.zeros((len(kernel.initial), size + PAD))
        self.entries[:, PAD] = kernel.initial
        renew_in_time(*self._ends, lags, masses, shares, self.entries)
        self.reversed_entries = self.entries[:, : PAD - 1 : -1].copy()
        self._entry_totals = self.entries.copy()
        self._entry_totals[:, PAD] -= kernel.initial
        running_totals(self._entry_totals)

    def _solve(self, term: Term) -> Solution:
        from smpsim.numerics.recursion import renew_in_time, running_totals

        (sources, dests), (lags, masses, shares) = self._ends, self._placed
        values, (states, width) = self.kernel.worth_of(term).values, self.entries.shape
        worth = masses * values[self._edges] * (lags < self.size - 1)  # no time is read so near the end
        direct = lattice.spread(sources * width + lags + PAD, shares, worth, states * width).reshape(
            -1, width
        )
        running_totals(direct)
        onward = direct.copy()  # the equations are linear, so they hold for the cumulative sums too
        renew_in_time(dests, sources, lags, masses, shares, onward)
        return _ConvolvedSolution(self, term, self._entry_totals, onward - direct, onward)


class _ConvolvedSolution(Solution):
    """A solution that works out an edge's effects only where they are read."""

    def __init__(self, grid: _TimeGrid, term: Term, entries: Floats, gains: Floats, onward: Floats) -> None:
        super().__init__(grid, term, entries, gains)
        self._kernel, self._reversed_entries = grid.kernel, grid.reversed_entries
        self._onward = grid.paid(onward, term)

    def effects(self, edges: Ints, cells: Ints, pairs: Floats) -> None:
        from smpsim.numerics.recursion import add_convolutions

        kernel = self._kernel
        sources, dests = kernel.sources[edges], kernel.onward[edges]
        read_pairs(self.paid_entries, sources, cells, pairs)
        pairs *= kernel.worth_of(self.term).values[edges, None]
        if cells.size <= _READINGS_PER_FFT * len(kernel.sources):
            add_convolutions(self._reversed_entries, self._onward, sources, dests, cells, pairs)
            return
        from scipy.signal import fftconvolve

        order = np.argsort(edges, kind="stable")
        for columns in np.split(order, np.flatnonzero(np.diff(edges[order])) + 1):
            if (k := dests[columns[0]]) >= 0:
                table = fftconvolve(self._reversed_entries[sources[columns[0]], ::-1], self._onward[k])
                table *= np.abs(table) > 1e-13 * np.abs(table).max()  # the transform's rounding
                pairs[:, columns] += table[cells[:, columns, None] + _AND_NEXT]
