"""The chance of each state at t, for any kernel: a grid, refined and extrapolated.

A path made of atoms alone puts a jump in the answer, which a grid would smear. Those paths are
summed exactly, and the grid gives the continuous remainder.
"""

import numpy as np

from smpsim import lattice, ties
from smpsim.arrays import Floats
from smpsim.kernel import Kernel
from smpsim.measure import Measure

_FIRST_SIZE = 240  # with a margin for interpolation, just under a power of 2
_WORK = 2**21  # lattice points times transitions, on the finest grid
_BAND = 16  # times within this factor share a grid
_MOST_SUMS = 2_000_000
_MOST_JUMPS = 2_000


def occupancy(kernel: Kernel, start: Floats, times: Floats, tol: float) -> tuple[Floats, Floats]:
    """The chances, times by states, and an estimate of each time's error."""
    chances, errors = np.tile(start, (len(times), 1)), np.zeros(len(times))
    left = np.full(len(times), bool(kernel.measures))
    while left.any():
        band = left & (times >= times[left].max() / _BAND)
        change, errors[band] = _solve_band(kernel, start, times[band], tol)
        chances[band] += change
        left &= ~band
    return np.clip(chances, 0, 1), errors


def _solve_band(kernel: Kernel, start: Floats, times: Floats, tol: float) -> tuple[Floats, Floats]:
    horizon = times.max()
    finest = max(2 ** int(np.log2(_WORK / len(kernel.measures))), 16 * _FIRST_SIZE)
    atoms = np.concatenate([measure.atom_times for measure in kernel.measures])
    atoms = atoms[atoms <= ties.just_after(horizon)]
    unit = lattice.find_step(atoms, horizon / finest) if atoms.any() else horizon or 1.0
    jumps, depth = np.zeros((len(times), len(start))), None
    if atoms.size and unit:
        jumps = _atoms_on_lattice(kernel, start, times, unit)
    elif atoms.size:
        jumps, depth = _atoms_by_sums(kernel, start, times)
    if not horizon or (depth is None and not any(measure.masses.any() for measure in kernel.measures)):
        return jumps, np.zeros(len(times))

    # Halving the atoms' own step keeps them on the grid.
    step = (unit or horizon) * 2.0 ** np.ceil(np.log2(horizon / (unit or horizon) / _FIRST_SIZE))
    values = []
    while True:
        values.append(_remainder(kernel, start, times, step, depth if atoms.size else 0))
        step /= 2
        if len(values) >= 4:
            best, errors = _extrapolate(np.array(values[-4:]))
            if errors.max() <= tol / 4 or horizon / step > finest:
                return jumps + best, errors


def _extrapolate(values: Floats) -> tuple[Floats, Floats]:
    """Richardson's rule. The error falls like h² where all is smooth and like h at a kink or while the
    step exceeds the sojourns, so each time takes the order that has settled best."""
    tables = np.array([values[1:] + np.diff(values, axis=0) / (2**order - 1) for order in (1, 2)])
    moves = np.abs(np.diff(tables, axis=1)).max(axis=-1)
    errors = np.maximum(moves[:, 1], moves[:, 0] / 4)  # one small move may be luck
    order, at = errors.argmin(axis=0), np.arange(values.shape[1])
    return tables[order, -1, at], errors[order, at]


def _net_flow(kernel: Kernel, entries: Floats, spectra: Floats) -> Floats:
    """Arrivals less departures, for each state."""
    net = np.zeros_like(entries)
    for j, k, row in zip(kernel.sources, kernel.dests, spectra, strict=True):
        flow = entries[j] * row
        net[k] += flow
        net[j] -= flow
    return net


def _renewed_flow(kernel: Kernel, start: Floats, spectra: Floats) -> Floats:
    return _net_flow(kernel, lattice.renew(kernel.sources, kernel.dests, spectra, start[:, None]), spectra)


def _atom_masses(kernel: Kernel, step: float, size: int, horizon: float) -> Floats:
    """The atoms on a lattice. Those past the horizon cannot matter, and must not be shared back into it."""
    rows = []
    for measure in kernel.measures:
        inside = measure.atom_times <= horizon
        cell, share = lattice.split(measure.atom_times[inside], step)
        rows.append(lattice.spread(cell, share, measure.atom_masses[inside], size))
    return np.array(rows)


def _atoms_on_lattice(kernel: Kernel, start: Floats, times: Floats, step: float) -> Floats:
    cells = lattice.cell_of(times, step)
    transform = lattice.Transform(int(cells.max()) + 1)
    masses = _atom_masses(kernel, step, transform.size, ties.just_after(times.max()))
    flow = _renewed_flow(kernel, start, transform.forward(masses))
    return np.asarray(np.cumsum(transform.back(flow), axis=1)[:, cells].T)


def _atoms_by_sums(kernel: Kernel, start: Floats, times: Floats) -> tuple[Floats, int]:
    """The flow along paths of atoms alone, a jump at a time, and how many jumps were followed.

    Where the sums grow too many each has little mass, and the grid takes over.
    """
    net, limit = np.zeros((len(times), len(start))), ties.just_after(times)
    entries = {j: (np.zeros(1), start[j : j + 1]) for j in np.flatnonzero(start).tolist()}
    ways = list(zip(kernel.sources.tolist(), kernel.dests.tolist(), kernel.measures, strict=True))
    depth = sums = 0
    while entries and depth < _MOST_JUMPS:
        sums += sum(len(entries[j][0]) * len(measure.atom_times) for j, _, measure in ways if j in entries)
        if depth and sums > _MOST_SUMS:
            break
        arrivals: dict[int, list[tuple[Floats, Floats]]] = {}
        for j, k, measure in ways:
            if j in entries and len(measure.atom_times):
                at = np.add.outer(entries[j][0], measure.atom_times).ravel()
                mass = np.outer(entries[j][1], measure.atom_masses).ravel()
                at, mass = _merged([(at[at <= limit.max()], mass[at <= limit.max()])])
                flow = np.append(0, np.cumsum(mass))[np.searchsorted(at, limit, side="right")]
                net[:, k] += flow
                net[:, j] -= flow
                if mass.sum() > 1e-14:
                    arrivals.setdefault(k, []).append((at, mass))
        entries = {k: _merged(parts) for k, parts in arrivals.items()}
        depth += 1
    return net, depth


def _merged(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    at, mass = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(at)
    moments, place = ties.distinct(at[order])
    return moments, np.bincount(place, mass[order])


def _remainder(kernel: Kernel, start: Floats, times: Floats, step: float, depth: int | None) -> Floats:
    """The change in occupancy on one grid, less that by the first `depth` jumps (None: all) of atoms."""
    transform = lattice.Transform(int(times.max() / step) + 4)
    masses = np.array([measure.on_lattice(step, transform.size) for measure in kernel.measures])
    atomic = _atom_masses(kernel, step, transform.size, ties.just_after(times.max()))
    for measure, continuous, discrete in zip(kernel.measures, masses, atomic, strict=True):
        _keep_variance(measure, step, continuous, discrete)
    flow = _renewed_flow(kernel, start, transform.forward(masses + atomic))
    if depth != 0:
        spectra = transform.forward(atomic)
        flow -= (
            _renewed_flow(kernel, start, spectra)
            if depth is None
            else _first_flows(kernel, start, spectra, depth)
        )
    # The total up to lattice point n is the mean over its cell, so it stands at (n + 1/2) * step.
    return _cubic(np.cumsum(transform.back(flow), axis=1), times / step - 0.5)


def _keep_variance(measure: Measure, step: float, continuous: Floats, discrete: Floats) -> None:
    """Take out the variance that sharing between lattice points adds to a sojourn far shorter than a step.

    Over thousands of cycles that excess would leave an error that stays put as the grid is refined, and
    so passes for convergence.
    """
    times, weights = measure.points
    if weights[times < step].sum() > 0.9 * measure.total:
        share = np.minimum(times, step) / step
        excess, atoms = weights * share * (1 - share), len(measure.atom_times)
        discrete[:3] -= excess[:atoms].sum() * np.array([0.5, -1, 0.5])
        continuous[:3] -= excess[atoms:].sum() * np.array([0.5, -1, 0.5])


def _first_flows(kernel: Kernel, start: Floats, spectra: Floats, depth: int) -> Floats:
    entries = np.zeros((len(start), spectra.shape[1]), dtype=complex)
    for _ in range(depth):
        previous, entries = entries, np.zeros_like(entries) + start[:, None]
        for j, k, row in zip(kernel.sources, kernel.dests, spectra, strict=True):
            entries[k] += previous[j] * row
    return _net_flow(kernel, entries, spectra)


def _cubic(rows: Floats, at: Floats) -> Floats:
    n = np.floor(at).astype(int)
    u = at - n
    weights = [
        -u * (u - 1) * (u - 2) / 6,
        (u * u - 1) * (u - 2) / 2,
        -u * (u + 1) * (u - 2) / 2,
        u * (u * u - 1) / 6,
    ]
    return np.asarray(np.sum([weight * rows[:, n + i - 1] for i, weight in enumerate(weights)], axis=0).T)
