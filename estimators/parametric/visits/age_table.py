"""The distributions of competing transitions on a grid of ages, as the recursion over visits needs them.

The table has a row for each transition, and a row for each state, for leaving it by any transition. A row
holds a density f that is linear in each cell, its tail T(a) = ∫_a^∞ f, and the area J(a) = ∫_a T up to the
last age. Values are read from the table linearly, and the table is a simple function of the cumulative
hazards, so a gradient can be propagated back through both.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from smpsim.numerics.arrays import Floats, Ints, ratio

DENSITY, TAIL, AREA = 0, 1, 2


def _from_the_end(values: Floats) -> Floats:
    """The sums from each place to the end of the last axis."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class AgeTable:
    """The grid of ages and the layout of the table. `sources` is the state that each transition leaves."""

    def __init__(self, sources: Ints, states: int, profiles: int, longest: float, cells: int) -> None:
        # Ages crowd towards 0, where a density may be infinite.
        self.ages = longest * (1 + 1e-9) * np.linspace(0, 1, cells + 1) ** 3
        self.sources, self.states, self.width = sources, states, np.diff(self.ages)
        self.shape = (len(sources) + states, profiles, cells)
        self.of_state = (sources == np.arange(states)[:, None]).astype(float)
        middles, cell = self.ages[:-1] + self.width / 2, np.arange(cells)
        low, high = np.maximum(cell - 1, 0), np.minimum(cell + 1, cells - 1)
        run = (cell > 3) / (middles[high] - middles[low])  # next to an infinite density, a slope misleads
        self.slope = sparse.csr_array(
            (np.append(run, -run), (np.append(high, low), np.tile(cell, 2))), (cells, cells)
        )

    def reader(self, row: Ints, profile: Ints, age: Floats, kind: Ints | int) -> sparse.csr_array:
        """The sparse matrix that maps the table to f, T or J (by `kind`) at these rows, profiles and ages.

        A cell stores J and T at its left edge, and the mean and slope of f. There is no mass before the age
        0.
        """
        row, profile, age, kinds = (array.ravel() for array in np.broadcast_arrays(row, profile, age, kind))
        cell = np.clip(self.ages.searchsorted(age, "right") - 1, 0, self.shape[2] - 1)
        d, width = age - self.ages[cell], self.width[cell]
        x = np.maximum(d, 0)
        by_kind: dict[int, Callable[[], tuple[Any, ...]]] = {
            DENSITY: lambda: (0, 0, 1, x - width / 2),
            TAIL: lambda: (0, 1, -x, x * (width - x) / 2),
            AREA: lambda: (1, -d, x * x / 2, x * x * (x / 6 - width / 4)),
        }
        weights = np.zeros((len(age), 4))
        for wanted in np.unique(kind).tolist():
            for column, weight in zip(weights.T, by_kind[wanted](), strict=True):
                np.copyto(column, weight, where=kinds == wanted)
        columns = 4 * np.ravel_multi_index((row, profile, cell), self.shape).astype(np.int32)[
            :, None
        ] + np.arange(4, dtype=np.int32)
        ends = np.arange(0, weights.size + 1, 4, dtype=np.int32)
        return sparse.csr_array((weights.ravel(), columns.ravel(), ends), (len(age), 4 * np.prod(self.shape)))

    def fill(self, hazards: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Build the table from the cumulative hazards H (transitions by profiles by ages).

        A state's survival is exp(-Σ H) over its transitions. Its drop in each cell is shared among them in
        proportion to their increments of H. The second result is a function that turns a gradient in the
        table into the gradient in H.
        """
        moves, width, sources = len(self.sources), self.width, self.sources
        rises, total = np.diff(hazards), np.tensordot(self.of_state, hazards, 1)
        if rises.min() < -1e-9:
            raise FloatingPointError("a cumulative hazard falls")
        lasting, rise = np.exp(-total), np.diff(total)
        drop, share = -lasting[..., :-1] * np.expm1(-rise), ratio(rises, rise[sources])
        mass = np.concatenate([drop[sources] * share, drop])
        tail, density = _from_the_end(mass), mass / width
        tail[moves:] += lasting[..., -1:]
        slope = np.asarray(density.reshape(-1, len(width)) @ self.slope).reshape(self.shape)
        area = _from_the_end(width * (tail - mass / 2 + slope * width**2 / 12))

        def back(by_table: Floats) -> Floats:
            """Run `fill` in reverse: turn a gradient in the table into one in the cumulative hazards."""
            by_area, by_tail, by_density, by_slope = np.moveaxis(by_table.reshape(*self.shape, 4), -1, 0)
            by_piece = np.cumsum(by_area, axis=-1) * width
            by_slope, by_tail = by_slope + by_piece * width**2 / 12, by_tail + by_piece
            by_density = by_density + np.asarray(by_slope.reshape(-1, len(width)) @ self.slope.T).reshape(
                self.shape
            )
            by_mass = by_density / width - by_piece / 2 + np.cumsum(by_tail, axis=-1)
            mean = np.tensordot(self.of_state, by_mass[:moves] * share, 1)
            by_lasting = np.diff(
                mean + by_mass[moves:], prepend=0, append=by_tail[moves:].sum(axis=-1, keepdims=True)
            )
            by_rise = ratio(drop, rise)[sources] * (by_mass[:moves] - mean[sources])
            return np.asarray(-(lasting * by_lasting)[sources] - np.diff(by_rise, prepend=0, append=0))

        return np.stack([area, tail, density, slope], axis=-1).ravel(), back
