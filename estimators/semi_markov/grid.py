"""The sample's kernel on one lattice, and the two ways of solving its renewal equations there.

The symbols are those of `influence`. Both ways give the same numbers up to rounding, and the quicker is used.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from estimators.semi_markov.kernel import SampleKernel, Term
from estimators.semi_markov.reading import Lattice, Tables
from smpsim.numerics import lattice
from smpsim.numerics.arrays import Complexes, Floats, Ints, annuity, sums
from smpsim.numerics.lattice import PAD

BATCH = 2**16  # numbers worked on together: they stay in the processor's cache
WORK = 2**23  # the most cells times transitions that are held at once
_MANY_STATES = 24  # past this, elimination at every frequency takes more than any recursion in time
_MASSES_PER_FFT = 25  # a recursion with so many masses takes about as long as one FFT of the same lattice
_WORTH_COMPILING = 10_000  # lattice points times FFTs: less than this takes a fraction of a millisecond
_READINGS_PER_FFT = 1000  # of one convolution: for more, it is quicker to work out all its points
_MERGE_FROM = 4096  # masses
_NO_TABLE = np.empty((0, 0))


def present(times: Floats, amounts: Floats, discount: float) -> Floats:
    """The present values amounts · exp(-δ · times)."""
    return np.asarray(amounts * np.exp(-discount * times)) if discount else amounts


class Grid(ABC):
    """The kernel Q on one lattice, with the expected entries U. A sojourn past `horizon` is left off it."""

    def __init__(self, kernel: SampleKernel, points: Lattice, horizon: float) -> None:
        self.kernel, self.lattice, self.horizon = kernel, points, horizon
        self._solved: dict[Term, Tables] = {}

    def solved(self, term: Term, readings: int) -> Tables:
        """The solution for one term of a payoff, from which about so many effects will be read."""
        if term not in self._solved:
            self._solved = dict(list(self._solved.items())[-1:])  # a payoff has at most two terms
            self._solved[term] = self._solve(term, readings)
        return self._solved[term]

    @abstractmethod
    def _solve(self, term: Term, readings: int) -> Tables:
        """Solve for G."""

    def _paid(self, table: Floats, term: Term) -> Floats:
        """A cumulative table itself or, for a rate, ∫_0^s table(u) exp(-δ(s - u)) du at each point s."""
        if not term.integrated:
            return table
        step, discount = self.lattice.step, self.lattice.discount
        if not discount:
            return (np.cumsum(table, axis=1) - table) * step
        from scipy.signal import lfilter

        return np.asarray(lfilter([0, float(annuity(step, discount))], [1, -np.exp(-discount * step)], table))


def make_grid(
    kernel: SampleKernel, discount: float, step: float, size: int, stepped: bool, horizon: float
) -> Grid:
    """The kernel on a lattice of at least `size` points, in the form that is quicker to solve."""
    states = len(kernel.states)
    transforms = 2 * len(kernel.sources) + 3 * states
    few_masses = len(kernel.lengths) <= _MASSES_PER_FFT * transforms + states**3
    in_time = states > _MANY_STATES or (few_masses and size * transforms > _WORTH_COMPILING)
    size = size if in_time else lattice.quick_size(size)
    points = Lattice(float(step), size, stepped, float(min(horizon, size * step)), float(discount))
    return (_TimeGrid if in_time else _FourierGrid)(kernel, points, horizon)


def _totals(transform: lattice.Transform, spectra: Iterable[Complexes]) -> Floats:
    """Invert Fourier transforms, and sum each cumulatively over time."""
    rows = list(spectra)
    totals = np.zeros((len(rows), transform.size + PAD))
    for first in range(0, len(rows), 2):  # the FFT takes two at once, and two stay in the cache
        transform.back(np.array(rows[first : first + 2]), totals[first : first + 2, PAD:])
    totals.cumsum(axis=1, out=totals)
    totals *= np.abs(totals) > 1e-11  # the transform's rounding
    return totals


class _FourierGrid(Grid):
    """Solves by the FFT, whose cost does not grow with the sample."""

    def __init__(self, kernel: SampleKernel, points: Lattice, horizon: float) -> None:
        super().__init__(kernel, points, horizon)
        self.transform, width = lattice.Transform(points.size), points.size + 2
        rows = np.zeros(len(kernel.sources) * width)
        for cell, share, mass in self._masses(width) if rows.size else ():
            rows += lattice.spread(cell, share, mass, len(rows))
        self.spectra = self.transform.forward(rows.reshape(-1, width)[:, : points.size])
        start = kernel.initial[:, None]
        self.entries = lattice.renew(kernel.sources, kernel.dests, self.spectra, start, ~kernel.stops)
        self._entry_totals = self._by_state(self.entries, start)

    def _masses(self, width: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield each sojourn's cell, the share of its mass that goes to the next, and its discounted mass.

        Cells are numbered through rows of length `width`, with a row for each edge (j, k).
        """
        batch = max(BATCH, len(self.kernel.sources) * width)
        for state, fit in zip(self.kernel.states, self.kernel.fits, strict=True):
            inside = int(fit.durations.searchsorted(self.lattice.reach, "right"))
            for first in range(0, inside, batch):
                piece = slice(first, min(first + batch, inside))
                cell, share = lattice.split(fit.durations[piece], self.lattice.step)
                cell += (self.kernel.edge[state] * width).take(fit.kinds[piece])
                yield cell, share, present(fit.durations[piece], fit.mass[piece], self.lattice.discount)

    def _by_state(self, spectra: Complexes, left_out: Floats | Complexes) -> Floats:
        """The cumulative sums of `spectra` less `left_out`, for the states that have sojourns."""
        states, table = self.kernel.states, np.zeros((len(spectra), self.lattice.size + PAD))
        table[states] = _totals(self.transform, (spectra[j] - left_out[j] for j in states))
        return table

    def _effects(self, values: Floats, onward: Complexes) -> Iterator[Complexes]:
        """Yield the transform of U_j * (w_jk + G_k) for each edge, without the term initial_j · w_jk."""
        kernel, entries = self.kernel, self.entries
        for j, k, value in zip(kernel.sources, kernel.onward, values, strict=True):
            if k < 0:
                yield (entries[j] - kernel.initial[j]) * value
            else:
                later = entries[j] * onward[k]
                yield later + (entries[j] - kernel.initial[j]) * value if value else later

    def _solve(self, term: Term, readings: int) -> Tables:
        kernel, values = self.kernel, self.kernel.question(term).values
        direct = np.zeros(self.entries.shape, dtype=complex)  # Σ_k Q_jk w_jk
        for edge in np.flatnonzero(values).tolist():
            direct[kernel.sources[edge]] += values[edge] * self.spectra[edge]
        onward = lattice.renew(kernel.dests, kernel.sources, self.spectra, direct, ~kernel.stops)
        entries, gains = self._entry_totals, self._by_state(onward, direct)
        effects = _totals(self.transform, self._effects(values, onward))
        paid_entries, paid_gains, effects = (self._paid(table, term) for table in (entries, gains, effects))
        return Tables(entries, gains, paid_entries, paid_gains, effects, _NO_TABLE, _NO_TABLE)


class _TimeGrid(Grid):
    """Solves by a recursion in time over the sojourns that were seen, so absent transitions cost nothing."""

    def __init__(self, kernel: SampleKernel, points: Lattice, horizon: float) -> None:
        from smpsim.numerics.recursion import expected_entries

        super().__init__(kernel, points, horizon)
        lengths, edges, masses = kernel.point_masses
        inside = lengths.searchsorted(points.reach, "right")
        lengths, edges = lengths[:inside], edges[:inside]
        masses = present(lengths, masses[:inside], points.discount)
        if inside > _MERGE_FROM:  # masses between the same two points act as one, at their mean
            lags, shares = lattice.split(lengths, points.step)
            keys, place = np.unique(lags * len(kernel.sources) + edges, return_inverse=True)
            lags, edges = np.divmod(keys, len(kernel.sources))
            upper, masses = sums(place, masses * shares), sums(place, masses)
            lengths = (lags + upper / np.maximum(masses, 1e-300)) * points.step
        self._edges = edges
        self._placed = lengths, kernel.sources[edges], kernel.onward[edges], masses, points.step, points.size
        self._reversed_entries, self._entry_totals = expected_entries(*self._placed, kernel.initial)

    def _solve(self, term: Term, readings: int) -> Tables:
        from smpsim.numerics.recursion import expected_gains

        kernel, values, entries = self.kernel, self.kernel.question(term).values, self._entry_totals
        onward, gains = expected_gains(*self._placed, len(entries), values[self._edges])
        paid_entries, onward, effects = self._paid(entries, term), self._paid(onward, term), _NO_TABLE
        if readings > _READINGS_PER_FFT * len(values) and len(values) * self.lattice.size <= 4 * WORK:
            from scipy.signal import fftconvolve

            effects = values[:, None] * paid_entries[kernel.sources]
            for row, j, k in zip(effects, kernel.sources, kernel.onward, strict=True):
                if k >= 0:
                    later = fftconvolve(self._reversed_entries[j, ::-1], onward[k])[: len(row)]
                    row += later * (np.abs(later) > 1e-13 * np.abs(later).max())  # the transform's rounding
        paid_gains = self._paid(gains, term)
        return Tables(entries, gains, paid_entries, paid_gains, effects, self._reversed_entries, onward)
