"""Expected payoffs for any semi-Markov kernel Q, on a lattice of times that is refined and extrapolated.

U_k(t), the expected number of entries into state k by time t, solves the Markov renewal equations U_k =
start_k + Σ_j U_j * Q_jk, where * is convolution and `start` the initial distribution. The expected number of
transitions j -> k (their "flow") is U_j * Q_jk. A payoff is a weighted sum of those transitions (see
`smpsim.quantities.payoff`).

A path whose sojourns are all atoms of Q puts a step in the answer, which a lattice would smear. Those paths
are summed exactly, and the lattice gives the continuous remainder. "Spectra" are generating functions of
sequences on the lattice, from `lattice.Transform`.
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
class _Rewards:
    """The contribution of each transition to each payoff.

    A transition at time u adds exp(-δu) jump + (A(t) - A(u)) slope to the payoff at time t, where δ is the
    discount rate and A(t) = ∫_0^t exp(-δv) dv. So three running totals over u give the payoff at every t.
    """

    # A column for each transition. The rows are the payoffs' jumps and then, unless all are 0, their slopes.
    weights: Floats
    payoffs: int
    discount: float

    def entries(self, flows: Floats, at: Floats) -> Floats:
        """The running totals' terms exp(-δu) jump, slope and A(u) slope, for flows at the times u = `at`."""
        jump, slope = flows[: self.payoffs], flows[self.payoffs :]
        return np.vstack([jump * np.exp(-self.discount * at), slope, slope * annuity(at, self.discount)])

    def value(self, totals: Floats, times: Floats) -> Floats:
        """The payoffs Σ exp(-δu) jump + A(t) Σ slope - Σ A(u) slope, from the totals at each time t
        (rows).
        """
        if len(self.weights) == self.payoffs:
            return totals
        jump, slope, early = np.hsplit(totals, 3)
        return np.asarray(jump + annuity(times, self.discount)[:, None] * slope - early)

    def size(self, values: Floats, times: Floats) -> Floats:
        """The scale for relative errors: one transition's largest payoff, or the value if larger."""
        jump, slope = np.split(np.abs(self.weights).max(axis=1), [self.payoffs])
        single = jump + (annuity(times, self.discount)[:, None] * slope if len(slope) else 0)
        return np.asarray(np.maximum(np.maximum(single, np.abs(values)), 1e-300))


def expected(
    kernel: Kernel, start: Floats, payoffs: Sequence[Payoff], times: Floats, tol: float
) -> tuple[Floats, Floats]:
    """The expected payoffs, as times by payoffs, and an estimate of the relative error at each time.

    The payoffs must share their `stop` and `discount`. Times of similar size are solved together on one
    lattice.
    """
    values, errors = np.array([at_rest(payoff, times) @ start for payoff in payoffs]).T, np.zeros(len(times))
    jump, slope = (
        np.array([weights_of(payoff)[kernel.sources, kernel.dests] for payoff in payoffs])
        for weights_of in (jumps, slopes)
    )
    rewards = _Rewards(np.vstack([jump, slope]) if slope.any() else jump, len(payoffs), payoffs[0].discount)
    if payoffs[0].stop.any():
        kernel, start = kernel.with_sink(payoffs[0].stop), np.append(start, 0)
    left = np.full(len(times), bool(kernel.subdistributions))
    while left.any():
        band = left & (times >= times[left].max() / _BAND)
        change, errors[band] = _solve_band(kernel, start, rewards, times[band], tol)
        values[band] += change
        left &= ~band
    for column, payoff in zip(values.T, payoffs, strict=True):
        if not can_be_negative(payoff):  # extrapolation may overshoot by a rounding error
            column[:] = np.clip(column, 0, ceiling(payoff, times))
    return values, errors


def _solve_band(
    kernel: Kernel, start: Floats, rewards: _Rewards, times: Floats, tol: float
) -> tuple[Floats, Floats]:
    """The transitions' contribution to the payoffs at `times`, and its estimated error.

    It is the exact sum over paths of atoms, plus the remainder on a lattice whose step is halved until the
    extrapolated values agree within `tol` / 4, or the limit on work is reached.
    """
    horizon = times.max()
    finest = max(2 ** int(np.log2(_WORK / len(kernel.subdistributions))), 16 * _FIRST_SIZE)
    atoms = np.concatenate([subdistribution.atom_times for subdistribution in kernel.subdistributions])
    atoms = atoms[atoms <= ties.just_after(horizon)]
    unit = lattice.find_step(atoms, horizon / finest) if atoms.any() else horizon or 1.0
    stepped, depth = np.zeros((len(times), rewards.payoffs)), None
    if atoms.size and unit:
        stepped = _atoms_on_lattice(kernel, start, rewards, times, unit)
    elif atoms.size:
        stepped, depth = _atoms_by_sums(kernel, start, rewards, times)
    if not horizon or (
        depth is None and not any(subdistribution.masses.any() for subdistribution in kernel.subdistributions)
    ):
        return stepped, np.zeros(len(times))

    # Halving the atoms' own step keeps them on the grid.
    step = (unit or horizon) * 2.0 ** np.ceil(np.log2(horizon / (unit or horizon) / _FIRST_SIZE))
    values = []
    while True:
        values.append(_remainder(kernel, start, rewards, times, step, depth if atoms.size else 0))
        step /= 2
        if len(values) >= 4:
            size = rewards.size(values[-1], times)
            best, errors = _extrapolate(np.array(values[-4:]) / size)
            if errors.max() <= tol / 4 or horizon / step > finest:
                return stepped + best * size, errors


def _extrapolate(values: Floats) -> tuple[Floats, Floats]:
    """Richardson's extrapolation to step 0, and its error, from values at four steps h, h/2, h/4 and h/8.

    The error falls like h² where the answer is smooth, and like h at a kink or while the step exceeds the
    sojourns. Each time takes the order whose extrapolations change least.
    """
    tables = np.array([values[1:] + np.diff(values, axis=0) / (2**order - 1) for order in (1, 2)])
    moves = np.abs(np.diff(tables, axis=1)).max(axis=-1)
    errors = np.maximum(moves[:, 1], moves[:, 0] / 4)  # one small move may be luck
    order, at = errors.argmin(axis=0), np.arange(values.shape[1])
    return tables[order, -1, at], errors[order, at]


def _flow(kernel: Kernel, rewards: _Rewards, entries: Complexes, spectra: Complexes) -> Complexes:
    """The spectra of Σ weight_jk U_j * Q_jk for each row of weights, from those of U (`entries`) and Q."""
    return np.asarray(rewards.weights @ (entries[kernel.sources] * spectra))


def _renewed_flow(kernel: Kernel, start: Floats, rewards: _Rewards, spectra: Complexes) -> Complexes:
    """`_flow`, with U found by solving the renewal equations for the kernel with these spectra."""
    return _flow(
        kernel, rewards, lattice.renew(kernel.sources, kernel.dests, spectra, start[:, None]), spectra
    )


def _totals(rewards: _Rewards, transform: lattice.Transform, flow: Complexes, step: float) -> Floats:
    """The running totals of `_Rewards.entries` at each lattice point, from the spectra of the flows."""
    return np.cumsum(
        rewards.entries(transform.back(flow), step * np.arange(transform.size, dtype=float)), axis=1
    )


def _atom_masses(kernel: Kernel, step: float, size: int, horizon: float) -> Floats:
    """Each transition's atoms up to `horizon`, divided between neighbouring lattice points.

    Later atoms are left out, so that none of their mass moves to a point before the horizon.
    """
    rows = []
    for subdistribution in kernel.subdistributions:
        inside = subdistribution.atom_times <= horizon
        cell, share = lattice.split(subdistribution.atom_times[inside], step)
        rows.append(lattice.spread(cell, share, subdistribution.atom_masses[inside], size))
    return np.array(rows)


def _atoms_on_lattice(kernel: Kernel, start: Floats, rewards: _Rewards, times: Floats, step: float) -> Floats:
    """The exact payoffs of the paths made only of atoms, when every atom is a multiple of `step`."""
    cells = lattice.cell_of(times, step)
    transform = lattice.Transform(int(cells.max()) + 1)
    masses = _atom_masses(kernel, step, transform.size, ties.just_after(times.max()))
    flow = _renewed_flow(kernel, start, rewards, transform.forward(masses))
    return rewards.value(_totals(rewards, transform, flow, step)[:, cells].T, times)


def _atoms_by_sums(kernel: Kernel, start: Floats, rewards: _Rewards, times: Floats) -> tuple[Floats, int]:
    """The payoffs of the paths made only of atoms, by enumeration, and how many transitions were followed.

    This is for atoms that lie on no common lattice. It stops when the paths become too many: each then has
    little mass, and the lattice approximates the rest.
    """
    net, limit = np.zeros((len(times), rewards.payoffs)), ties.just_after(times)
    entries = {j: (np.zeros(1), start[j : j + 1]) for j in np.flatnonzero(start).tolist()}
    transitions = list(
        zip(kernel.sources.tolist(), kernel.dests.tolist(), kernel.subdistributions, strict=True)
    )
    depth = enumerated = 0
    while entries and depth < _MOST_JUMPS:
        enumerated += sum(
            len(entries[j][0]) * len(subdistribution.atom_times)
            for j, _, subdistribution in transitions
            if j in entries
        )
        if depth and enumerated > _MOST_SUMS:
            break
        arrivals: dict[int, list[tuple[Floats, Floats]]] = {}
        for weights, (j, k, subdistribution) in zip(rewards.weights.T, transitions, strict=True):
            if j in entries and len(subdistribution.atom_times):
                at = np.add.outer(entries[j][0], subdistribution.atom_times).ravel()
                mass = np.outer(entries[j][1], subdistribution.atom_masses).ravel()
                at, mass = _merged([(at[at <= limit.max()], mass[at <= limit.max()])])
                terms = np.pad(rewards.entries(np.outer(weights, mass), at), ((0, 0), (1, 0)))
                net += rewards.value(terms.cumsum(axis=1)[:, at.searchsorted(limit, "right")].T, times)
                if mass.sum() > 1e-14:
                    arrivals.setdefault(k, []).append((at, mass))
        entries = {k: _merged(parts) for k, parts in arrivals.items()}
        depth += 1
    return net, depth


def _merged(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Pool several pairs (times, masses) into sorted distinct times and the total mass at each."""
    at, mass = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(at)
    moments, place = ties.distinct(at[order])
    return moments, sums(place, mass[order])


def _remainder(
    kernel: Kernel, start: Floats, rewards: _Rewards, times: Floats, step: float, depth: int | None
) -> Floats:
    """The payoffs on the lattice with this step, less the part that was summed exactly.

    That part is the first `depth` transitions of the paths made only of atoms, or all of them if `depth` is
    None.
    """
    transform = lattice.Transform(int(times.max() / step) + 4)
    masses = np.array(
        [subdistribution.on_lattice(step, transform.size) for subdistribution in kernel.subdistributions]
    )
    atomic = _atom_masses(kernel, step, transform.size, ties.just_after(times.max()))
    for subdistribution, continuous, discrete in zip(kernel.subdistributions, masses, atomic, strict=True):
        _keep_variance(subdistribution, step, continuous, discrete)
    flow = _renewed_flow(kernel, start, rewards, transform.forward(masses + atomic))
    if depth != 0:
        spectra = transform.forward(atomic)
        flow -= (
            _renewed_flow(kernel, start, rewards, spectra)
            if depth is None
            else _first_flows(kernel, start, rewards, spectra, depth)
        )
    # The total up to lattice point n is the mean over its cell, so it stands at (n + 1/2) * step.
    return rewards.value(_cubic(_totals(rewards, transform, flow, step), times / step - 0.5), times)


def _keep_variance(
    subdistribution: SubDistribution, step: float, continuous: Floats, discrete: Floats
) -> None:
    """Correct the lattice masses, in place, so that a sojourn far shorter than a step keeps its variance.

    Dividing a mass at x = s · step between the first two points adds s (1 - s) step² to its second moment. A
    second difference on the first three points removes that, and keeps the total and the mean. Over thousands
    of cycles the excess would leave an error that does not shrink with the step, and so passes for
    convergence.
    """
    times, weights = subdistribution.points
    if weights[times < step].sum() > 0.9 * subdistribution.total:
        share = np.minimum(times, step) / step
        excess, atoms = weights * share * (1 - share), len(subdistribution.atom_times)
        discrete[:3] -= excess[:atoms].sum() * np.array([0.5, -1, 0.5])
        continuous[:3] -= excess[atoms:].sum() * np.array([0.5, -1, 0.5])


def _first_flows(
    kernel: Kernel, start: Floats, rewards: _Rewards, spectra: Complexes, depth: int
) -> Complexes:
    """`_flow` for the first `depth` transitions only, with U = start (I + Q + ... + Q^(depth - 1))."""
    entries = np.zeros((len(start), spectra.shape[1]), dtype=complex)
    for _ in range(depth):
        previous, entries = entries, np.zeros_like(entries) + start[:, None]
        for j, k, row in zip(kernel.sources, kernel.dests, spectra, strict=True):
            entries[k] += previous[j] * row
    return _flow(kernel, rewards, entries, spectra)


def _cubic(rows: Floats, at: Floats) -> Floats:
    """Cubic Lagrange interpolation of each row at the fractional column indices `at`, as points by rows."""
    n = np.floor(at).astype(int)
    u = at - n
    weights = [
        -u * (u - 1) * (u - 2) / 6,
        (u * u - 1) * (u - 2) / 2,
        -u * (u + 1) * (u - 2) / 2,
        u * (u * u - 1) / 6,
    ]
    return np.asarray(np.sum([weight * rows[:, n + i - 1] for i, weight in enumerate(weights)], axis=0).T)
