"""Expected payoffs for any kernel, on a lattice that is refined and extrapolated.

The expected entries U solve U_k = start_k + Σ_j U_j * Q_jk, and the jumps from j to k come at the rate
U_j * Q_jk. A payoff is a weighted sum of those jumps (see `smpsim.quantities.payoff`).

A path made of atoms alone puts a step in the answer, which a lattice would smear. Those paths are summed
exactly, and the lattice gives the continuous remainder.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smpsim.numerics import lattice, ties
from smpsim.numerics.arrays import Complexes, Floats, annuity, sums
from smpsim.numerics.kernel import Kernel
from smpsim.numerics.race import SubDistribution
from smpsim.quantities.payoff import Payoff, at_rest, can_be_negative, ceiling, jumps, slopes

_FIRST_SIZE = 240  # with a margin for interpolation, just under a power of 2
_WORK = 2**21  # lattice points times transitions, on the finest grid
_BAND = 16  # times within this factor share a grid
_MOST_SUMS = 2_000_000
_MOST_JUMPS = 2_000


@dataclass(frozen=True)
class _Ledger:
    """What each transition adds to some payoffs.

    A jump at u is worth exp(-δu) jump + (A(t) - A(u)) slope. So three running totals over u serve every t.
    """

    weights: (
        Floats  # a column for each transition: the payoffs' jumps and then, if any are not 0, their slopes
    )
    payoffs: int
    discount: float

    def entries(self, flows: Floats, at: Floats) -> Floats:
        """From the weighted flows at the times `at` to the terms of the running totals."""
        jump, slope = flows[: self.payoffs], flows[self.payoffs :]
        return np.vstack([jump * np.exp(-self.discount * at), slope, slope * annuity(at, self.discount)])

    def value(self, totals: Floats, times: Floats) -> Floats:
        """From the totals at each time (rows) to the payoffs."""
        if len(self.weights) == self.payoffs:
            return totals
        jump, slope, early = np.hsplit(totals, 3)
        return np.asarray(jump + annuity(times, self.discount)[:, None] * slope - early)

    def size(self, values: Floats, times: Floats) -> Floats:
        """What an error is measured against: the worth of one jump, or the answer if that is larger."""
        jump, slope = np.split(np.abs(self.weights).max(axis=1), [self.payoffs])
        one = jump + (annuity(times, self.discount)[:, None] * slope if len(slope) else 0)
        return np.asarray(np.maximum(np.maximum(one, np.abs(values)), 1e-300))


def expected(
    kernel: Kernel, start: Floats, payoffs: Sequence[Payoff], times: Floats, tol: float
) -> tuple[Floats, Floats]:
    """Times by payoffs, which must stop and discount alike, and an estimate of each time's error."""
    values, errors = np.array([at_rest(one, times) @ start for one in payoffs]).T, np.zeros(len(times))
    jump, slope = (
        np.array([of(one)[kernel.sources, kernel.dests] for one in payoffs]) for of in (jumps, slopes)
    )
    ledger = _Ledger(np.vstack([jump, slope]) if slope.any() else jump, len(payoffs), payoffs[0].discount)
    if payoffs[0].stop.any():
        kernel, start = kernel.with_sink(payoffs[0].stop), np.append(start, 0)
    left = np.full(len(times), bool(kernel.subdistributions))
    while left.any():
        band = left & (times >= times[left].max() / _BAND)
        change, errors[band] = _solve_band(kernel, start, ledger, times[band], tol)
        values[band] += change
        left &= ~band
    for column, payoff in zip(values.T, payoffs, strict=True):
        if not can_be_negative(payoff):  # extrapolation may overshoot by a rounding error
            column[:] = np.clip(column, 0, ceiling(payoff, times))
    return values, errors


def _solve_band(
    kernel: Kernel, start: Floats, ledger: _Ledger, times: Floats, tol: float
) -> tuple[Floats, Floats]:
    horizon = times.max()
    finest = max(2 ** int(np.log2(_WORK / len(kernel.subdistributions))), 16 * _FIRST_SIZE)
    atoms = np.concatenate([subdistribution.atom_times for subdistribution in kernel.subdistributions])
    atoms = atoms[atoms <= ties.just_after(horizon)]
    unit = lattice.find_step(atoms, horizon / finest) if atoms.any() else horizon or 1.0
    stepped, depth = np.zeros((len(times), ledger.payoffs)), None
    if atoms.size and unit:
        stepped = _atoms_on_lattice(kernel, start, ledger, times, unit)
    elif atoms.size:
        stepped, depth = _atoms_by_sums(kernel, start, ledger, times)
    if not horizon or (
        depth is None and not any(subdistribution.masses.any() for subdistribution in kernel.subdistributions)
    ):
        return stepped, np.zeros(len(times))

    # Halving the atoms' own step keeps them on the grid.
    step = (unit or horizon) * 2.0 ** np.ceil(np.log2(horizon / (unit or horizon) / _FIRST_SIZE))
    values = []
    while True:
        values.append(_remainder(kernel, start, ledger, times, step, depth if atoms.size else 0))
        step /= 2
        if len(values) >= 4:
            size = ledger.size(values[-1], times)
            best, errors = _extrapolate(np.array(values[-4:]) / size)
            if errors.max() <= tol / 4 or horizon / step > finest:
                return stepped + best * size, errors


def _extrapolate(values: Floats) -> tuple[Floats, Floats]:
    """Richardson's rule. The error falls like h² where all is smooth and like h at a kink or while the
    step exceeds the sojourns, so each time takes the order that has settled best."""
    tables = np.array([values[1:] + np.diff(values, axis=0) / (2**order - 1) for order in (1, 2)])
    moves = np.abs(np.diff(tables, axis=1)).max(axis=-1)
    errors = np.maximum(moves[:, 1], moves[:, 0] / 4)  # one small move may be luck
    order, at = errors.argmin(axis=0), np.arange(values.shape[1])
    return tables[order, -1, at], errors[order, at]


def _flow(kernel: Kernel, ledger: _Ledger, entries: Complexes, spectra: Complexes) -> Complexes:
    return np.asarray(ledger.weights @ (entries[kernel.sources] * spectra))


def _renewed_flow(kernel: Kernel, start: Floats, ledger: _Ledger, spectra: Complexes) -> Complexes:
    return _flow(
        kernel, ledger, lattice.renew(kernel.sources, kernel.dests, spectra, start[:, None]), spectra
    )


def _totals(ledger: _Ledger, transform: lattice.Transform, flow: Complexes, step: float) -> Floats:
    return np.cumsum(
        ledger.entries(transform.back(flow), step * np.arange(transform.size, dtype=float)), axis=1
    )


def _atom_masses(kernel: Kernel, step: float, size: int, horizon: float) -> Floats:
    """The atoms on a lattice. Those past the horizon cannot matter, and must not be shared back into it."""
    rows = []
    for subdistribution in kernel.subdistributions:
        inside = subdistribution.atom_times <= horizon
        cell, share = lattice.split(subdistribution.atom_times[inside], step)
        rows.append(lattice.spread(cell, share, subdistribution.atom_masses[inside], size))
    return np.array(rows)


def _atoms_on_lattice(kernel: Kernel, start: Floats, ledger: _Ledger, times: Floats, step: float) -> Floats:
    cells = lattice.cell_of(times, step)
    transform = lattice.Transform(int(cells.max()) + 1)
    masses = _atom_masses(kernel, step, transform.size, ties.just_after(times.max()))
    flow = _renewed_flow(kernel, start, ledger, transform.forward(masses))
    return ledger.value(_totals(ledger, transform, flow, step)[:, cells].T, times)


def _atoms_by_sums(kernel: Kernel, start: Floats, ledger: _Ledger, times: Floats) -> tuple[Floats, int]:
    """The flow along paths of atoms alone, a jump at a time, and how many jumps were followed.

    Where the sums grow too many each has little mass, and the grid takes over.
    """
    net, limit = np.zeros((len(times), ledger.payoffs)), ties.just_after(times)
    entries = {j: (np.zeros(1), start[j : j + 1]) for j in np.flatnonzero(start).tolist()}
    transitions = list(
        zip(kernel.sources.tolist(), kernel.dests.tolist(), kernel.subdistributions, strict=True)
    )
    depth = sums = 0
    while entries and depth < _MOST_JUMPS:
        sums += sum(
            len(entries[j][0]) * len(subdistribution.atom_times)
            for j, _, subdistribution in transitions
            if j in entries
        )
        if depth and sums > _MOST_SUMS:
            break
        arrivals: dict[int, list[tuple[Floats, Floats]]] = {}
        for weights, (j, k, subdistribution) in zip(ledger.weights.T, transitions, strict=True):
            if j in entries and len(subdistribution.atom_times):
                at = np.add.outer(entries[j][0], subdistribution.atom_times).ravel()
                mass = np.outer(entries[j][1], subdistribution.atom_masses).ravel()
                at, mass = _merged([(at[at <= limit.max()], mass[at <= limit.max()])])
                terms = np.pad(ledger.entries(np.outer(weights, mass), at), ((0, 0), (1, 0)))
                net += ledger.value(terms.cumsum(axis=1)[:, at.searchsorted(limit, "right")].T, times)
                if mass.sum() > 1e-14:
                    arrivals.setdefault(k, []).append((at, mass))
        entries = {k: _merged(parts) for k, parts in arrivals.items()}
        depth += 1
    return net, depth


def _merged(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    at, mass = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(at)
    moments, place = ties.distinct(at[order])
    return moments, sums(place, mass[order])


def _remainder(
    kernel: Kernel, start: Floats, ledger: _Ledger, times: Floats, step: float, depth: int | None
) -> Floats:
    """The payoffs on one grid, less that by the first `depth` jumps (None: all) of atoms."""
    transform = lattice.Transform(int(times.max() / step) + 4)
    masses = np.array(
        [subdistribution.on_lattice(step, transform.size) for subdistribution in kernel.subdistributions]
    )
    atomic = _atom_masses(kernel, step, transform.size, ties.just_after(times.max()))
    for subdistribution, continuous, discrete in zip(kernel.subdistributions, masses, atomic, strict=True):
        _keep_variance(subdistribution, step, continuous, discrete)
    flow = _renewed_flow(kernel, start, ledger, transform.forward(masses + atomic))
    if depth != 0:
        spectra = transform.forward(atomic)
        flow -= (
            _renewed_flow(kernel, start, ledger, spectra)
            if depth is None
            else _first_flows(kernel, start, ledger, spectra, depth)
        )
    # The total up to lattice point n is the mean over its cell, so it stands at (n + 1/2) * step.
    return ledger.value(_cubic(_totals(ledger, transform, flow, step), times / step - 0.5), times)


def _keep_variance(
    subdistribution: SubDistribution, step: float, continuous: Floats, discrete: Floats
) -> None:
    """Take out the variance that sharing between lattice points adds to a sojourn far shorter than a step.

    Over thousands of cycles that excess would leave an error that stays put as the grid is refined, and
    so passes for convergence.
    """
    times, weights = subdistribution.points
    if weights[times < step].sum() > 0.9 * subdistribution.total:
        share = np.minimum(times, step) / step
        excess, atoms = weights * share * (1 - share), len(subdistribution.atom_times)
        discrete[:3] -= excess[:atoms].sum() * np.array([0.5, -1, 0.5])
        continuous[:3] -= excess[atoms:].sum() * np.array([0.5, -1, 0.5])


def _first_flows(kernel: Kernel, start: Floats, ledger: _Ledger, spectra: Complexes, depth: int) -> Complexes:
    entries = np.zeros((len(start), spectra.shape[1]), dtype=complex)
    for _ in range(depth):
        previous, entries = entries, np.zeros_like(entries) + start[:, None]
        for j, k, row in zip(kernel.sources, kernel.dests, spectra, strict=True):
            entries[k] += previous[j] * row
    return _flow(kernel, ledger, entries, spectra)


def _cubic(rows: Floats, at: Floats) -> Floats:
    """Lagrange's interpolation through the four nearest columns."""
    n = np.floor(at).astype(int)
    u = at - n
    weights = [
        -u * (u - 1) * (u - 2) / 6,
        (u * u - 1) * (u - 2) / 2,
        -u * (u + 1) * (u - 2) / 2,
        u * (u * u - 1) / 6,
    ]
    return np.asarray(np.sum([weight * rows[:, n + i - 1] for i, weight in enumerate(weights)], axis=0).T)
