"""The sub-distributions of competing risks with independent latent times (a "race").

Transition k has Q_k(dx) = h_k(x) exp(-Σ_l H_l(x)) dx, where h is the hazard and H the cumulative hazard. Only
H is evaluated. Time is cut into cells, finely where any hazard changes fast, and the density on each cell is
a polynomial. So an infinite density at 0, an atom and a long tail need no special treatment later.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats, ratio

# A function on a cell is stored as its values at 12 Gauss-Legendre nodes. These matrices take those values
# to the coefficients of the Legendre series, and to the derivative at the nodes.
_NODES, _WEIGHTS = legendre.leggauss(12)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, 11))
_DERIVATIVE = legendre.legvander(_NODES, 10) @ legendre.legder(_TO_SERIES)
_LAST_HAZARD = 600.0  # exp(-600) is near the least that a float can hold
_HAZARDS: Floats = np.concatenate(
    [4.0 ** np.arange(-27, 1), np.arange(2, 40, 2), np.linspace(40, _LAST_HAZARD, 81)]
)


class Racer(Protocol):
    """The methods that a distribution needs in order to compete in a race."""

    def cumulative_hazard(self, t: Floats) -> Floats: ...

    def inverse_hazard(self, h: Floats) -> Floats: ...

    def atoms(self) -> Floats: ...


@dataclass(frozen=True)
class SubDistribution:
    """The sub-distribution Q of a transition's time: atoms, and a polynomial density between `edges`."""

    atom_times: Floats
    atom_masses: Floats
    edges: Floats
    masses: Floats  # the continuous part: a row for each cell, a column for each Gauss node
    beyond: float  # the mass past the last edge
    tail_index: float  # out there, the mass past x falls like x ** -tail_index

    def scaled(self, share: float) -> "SubDistribution":
        """This sub-distribution with all its mass multiplied by `share`."""
        return replace(
            self, atom_masses=self.atom_masses * share, masses=self.masses * share, beyond=self.beyond * share
        )

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """A quadrature rule (x_i, w_i) with ∫ f dQ ≈ Σ w_i f(x_i), for smooth f, up to the last edge."""
        times = np.append(self.atom_times, _nodes(self.edges))
        weights = np.append(self.atom_masses, self.masses)
        return times[weights != 0], weights[weights != 0]

    @cached_property
    def total(self) -> float:
        """The total mass Q(∞): the probability that this transition is the one that happens."""
        return float(self.points[1].sum()) + self.beyond

    def moment(self, order: int) -> float:
        """∫ x^order Q(dx), which may be infinite. Past the last edge, Q is taken to have a Pareto tail."""
        times, weights = self.points
        if self.beyond and self.tail_index <= order * (1 + 1e-9):
            return np.inf
        rest = self.tail_index / (self.tail_index - order) if self.beyond else 0
        return float(weights @ times**order + rest * self.beyond * self.edges[-1] ** order)

    @cached_property
    def _area(self) -> tuple[Floats, Floats]:
        """∫_0^x R(u) du, where R(u) is the continuous mass between u and the last edge.

        Returns its value at each edge, and the Legendre series of its increase within each cell.
        """
        past = -legendre.legint(_TO_SERIES @ (self.masses / _WEIGHTS).T, lbnd=1)
        past[0] += np.append(np.cumsum(self.masses.sum(axis=1)[:0:-1])[::-1], 0)
        series = legendre.legint(past, lbnd=-1) * np.diff(self.edges) / 2
        return np.append(0, np.cumsum(series.sum(axis=0))), series

    def on_lattice(self, step: float, size: int) -> Floats:
        """The continuous part, discretised on the points 0, step, ..., (size - 1) step.

        Mass between two points is divided between them linearly, which preserves the mean. The mass at a
        point is then the second difference of `_area` there, divided by -step.
        """
        if not self.masses.any():
            return np.zeros(size)
        at_edges, series = self._area
        x = step * np.arange(size + 1)
        area = np.full(size + 1, at_edges[-1])
        x = x[x < self.edges[-1]]
        cell = np.searchsorted(self.edges, x, side="right") - 1
        local = 2 * (x - self.edges[cell]) / np.diff(self.edges)[cell] - 1
        area[: len(x)] = at_edges[cell] + legendre.legval(local, series[:, cell], tensor=False)
        area[0] = 0
        return -np.diff(np.diff(area) / step, prepend=self.masses.sum())


def _nodes(edges: Floats) -> Floats:
    """The Gauss-Legendre nodes of the cells between `edges`, with a row for each cell."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2)


def _hazards(distributions: Sequence[Racer], times: Floats) -> Floats:
    """The cumulative hazard of each distribution (first axis) at `times`, capped at 1e4."""
    rows = []
    for distribution in distributions:
        row = np.asarray(distribution.cumulative_hazard(times.ravel()), dtype=float)
        if row.shape != (times.size,) or np.isnan(row).any():
            raise SmpsimError(
                f"{distribution!r}: survival(t) must return a probability for each time in an array."
            )
        rows.append(np.minimum(row, 1e4).reshape(times.shape))
    return np.array(rows)


def _first_edges(distributions: Sequence[Racer], atoms: Floats) -> Floats:
    """The initial edges of the cells: the atoms, a ladder of each distribution's quantiles, and doublings."""
    quantiles = np.array([distribution.inverse_hazard(_HAZARDS) for distribution in distributions])
    known = np.append(quantiles, atoms)
    known = known[np.isfinite(known) & (known > 0)]
    if not known.size:
        return np.array([0.0, 1.0])
    typical = quantiles[:, _HAZARDS <= 1]
    scale = typical[np.isfinite(typical)].max(initial=0) or known.min()
    end = min(quantiles[:, -1].min(), scale * 1e100) or known.min()
    low = min(max(known.min(), 1e-280), end)
    doublings = np.exp2(np.arange(np.log2(low), np.log2(end)))
    edges = np.unique(np.concatenate([[0, end], known[known >= low], doublings]))
    return np.asarray(edges[edges <= end])


def _cell_masses(distributions: Sequence[Racer], edges: Floats, atoms: Floats) -> tuple[Floats, Floats]:
    """The quadrature masses of each Q_k, as distributions by cells by nodes, and each cell's error.

    The density f_k Π_{l≠k} S_l comes from differentiating the polynomial that interpolates F_k. The error is
    the size of the last two Legendre coefficients, plus the gap from the cell's exact total mass.
    """
    inner = _hazards(distributions, _nodes(edges))
    # The derivative keeps its precision if it is taken of whichever of F and 1 - F is small.
    values = np.where(inner[..., :1] < 0.7, -np.expm1(-inner), -np.exp(-inner))
    slopes = (values - values[..., :1]) @ _DERIVATIVE.T
    masses = slopes * _WEIGHTS * np.exp(inner - inner.sum(axis=0))

    ends = np.where(np.isin(edges[1:], atoms), np.nextafter(edges[1:], 0), edges[1:])
    left = _hazards(distributions, edges[:-1])
    gain = np.maximum(_hazards(distributions, ends) - left, 0)
    total = -np.exp(-left.sum(axis=0)) * np.expm1(-gain.sum(axis=0))
    summed = masses.sum(axis=(0, 2))
    error = np.abs((masses / _WEIGHTS) @ _TO_SERIES[-2:].T).sum(axis=(0, 2)) + np.abs(summed - total)
    # Each cell gets exactly its mass, so that no probability leaks over many cycles.
    flat = (ratio(gain, gain.sum(axis=0)) * total)[..., None] * _WEIGHTS / 2
    fits = np.abs(summed - total) < 0.01 * total
    return np.where(fits[:, None], masses * ratio(total, summed)[:, None], flat), error


def race(distributions: Sequence[Racer]) -> tuple[list[SubDistribution], float]:
    """The sub-distribution Q_k of each competing distribution, and the probability that no event ever occurs.

    Q_k(x) = P(T_k is the smallest of the independent times T_l, and T_k <= x). The first listed wins a tie.
    """
    with np.errstate(all="ignore"):
        atoms = np.unique(np.concatenate([[0.0], *(distribution.atoms() for distribution in distributions)]))
        edges = _first_edges(distributions, atoms)
        for _ in range(60):  # halve every cell whose polynomial is not yet accurate
            masses, error = _cell_masses(distributions, edges, atoms)
            rough = (error > 1e-11) & (np.diff(edges) > 1e-12 * edges[1:]) & (edges[1:] > 1e-280)
            if not rough.any() or len(edges) > 20_000 + len(atoms):
                break
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
        # Mass that no halving spreads out is an atom that was not declared.
        hidden = (np.diff(edges) <= 1e-12 * edges[1:]) & (masses.sum(axis=(0, 2)) > 1e-4)
        if hidden.any():
            distribution = distributions[int(masses[:, hidden].sum(axis=(1, 2)).argmax())]
            raise SmpsimError(
                f"{distribution!r} has mass at the single time {edges[1:][hidden][0]:.9g}. "
                "Give it a method atoms() that returns such times."
            )
        after = _hazards(distributions, atoms)
        before = _hazards(distributions, np.nextafter(atoms, 0))
        before[:, 0] = 0
        last = _hazards(distributions, edges[-1] * np.array([0.5, 1]))

    # Past the last edge the tail is taken as a power of t. If the hazard has stopped, it never ends.
    slope, rest = (last[:, 1] - last[:, 0]) / np.log(2), float(np.exp(-last[:, 1].sum()))
    never = rest if slope.sum() < 1e-9 else 0.0
    subdistributions = []
    for k in range(len(distributions)):
        # At a tie the first listed wins: earlier ones must outlast the atom, later ones only reach it.
        jumps = -np.expm1(before[k] - after[k]) * np.exp(-after[:k].sum(axis=0) - before[k:].sum(axis=0))
        beyond = float((rest - never) * ratio(slope[k], slope.sum()))
        subdistributions.append(
            SubDistribution(atoms[jumps > 0], jumps[jumps > 0], edges, masses[k], beyond, slope.sum())
        )
    return subdistributions, never
