"""Rough answers for many rows of covariates, under many versions of a model, all at once.

The exact solver refines a grid for each model in turn, which takes milliseconds. Slopes, and the gap between
two similar averages, need far fewer digits. So here one fixed grid serves whole arrays of cases.

In each cell of the grid a sojourn ends with the chance 1 - exp(-Σ ΔH), which its transitions share in
proportion to their ΔH. On reset clocks the first transition is counted cell by cell, and the later ones solve
the renewal equations on a lattice. On forward clocks the occupancy is stepped from cell to cell. A transition
at u then adds exp(-δu) jump + (A(t) - A(u)) slope to a payoff at t, as in `smpsim.quantities.payoff`.
"""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from smpsim.errors import NotComputable
from smpsim.exact.obstacles import constant_payoff, on_one_clock
from smpsim.model.covariates import Profiles, log_ratios
from smpsim.model.model import Model, start_vector, terms_of
from smpsim.numerics import lattice, ties
from smpsim.numerics.arrays import Bools, Floats, Ints, annuity, ratio
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import exactly
from smpsim.quantities.payoff import at_rest, before_arrival, jumps, slopes
from smpsim.simulation.sampling import Question

_CELLS = 124  # up to the last time of a band: with its margin, a power of 2
_BAND = 4  # times within this factor share a grid
_NUMBERS = 2**17  # of hazards that are worked on together: they stay near the processor
_BLOCK = 256  # rows
_MOST_TIMES = 500


class CoarseGrid:
    """The `versions` of one model, which differ only in their parameters, for the terms in `rows`."""

    def __init__(self, versions: Sequence[Model], rows: Floats, question: Question) -> None:
        self.versions, self.rows, self.question = versions, rows, question
        self.model = model = on_one_clock(versions[0])
        self.is_forward = model.transitions[0].clock == "forward"
        ends = [(model.states.index(t.source), model.states.index(t.dest)) for t in model.transitions]
        pairs, self.edge = np.unique(ends, axis=0, return_inverse=True)  # strata share an edge
        self.sources, self.dests = pairs.T
        self._places = {row.tobytes(): place for place, row in enumerate(rows)}
        self._known: dict[Hashable, tuple[dict[int, int], Floats]] = {}

    def places(self, who: Profiles) -> list[int]:
        return [self._places[row.tobytes()] for row in who.rows]

    def expected(self, payoffs: Sequence[Payoff], times: Floats, rows: list[int]) -> Floats:
        """The expected payoffs, as versions by rows by payoffs by times.

        When the same is asked for a second row, the rows after it are worked out too.
        """
        key = (
            times.tobytes(),
            *(np.asarray(x).tobytes() for payoff in payoffs for x in vars(payoff).values()),
        )
        places, values = self._known.get(key, ({}, np.empty(0)))
        if not all(row in places for row in rows):
            ahead = range(min(rows), min(min(rows) + _BLOCK, len(self.rows))) if places else ()
            wanted = sorted({*rows, *ahead})
            places = {row: place for place, row in enumerate(wanted)}
            values = self._solve(payoffs, times, self.rows[wanted])
            self._known = dict(list(self._known.items())[-8:]) | {key: (places, values)}
        return values[:, [places[row] for row in rows]]

    def _solve(self, payoffs: Sequence[Payoff], times: Floats, rows: Floats) -> Floats:
        if len(times) > _MOST_TIMES:
            raise NotComputable("there are too many times for one grid")
        payoffs = [constant_payoff(self.model, payoff) for payoff in payoffs]
        first = self.question.start
        starts = np.array(
            [start_vector(m) if first is None else np.eye(len(m.states))[first] for m in self.versions]
        ).repeat(len(rows), axis=0)
        values = np.stack([starts @ at_rest(payoff, times).T for payoff in payoffs], axis=1)
        alike: dict[bytes, list[int]] = {}  # payoffs that stop alike share their flows
        for index, payoff in enumerate(payoffs):
            alike.setdefault(payoff.stop.tobytes(), []).append(index)
        left = np.ones(len(times), dtype=bool)
        while left.any():
            band = np.flatnonzero(left & (times >= times[left].max() / _BAND))
            left[band] = False
            cells = _Cells(times[band])
            worths = [cells.worths(payoff, self.sources, self.dests) for payoff in payoffs]
            for cases, rises in self._rises(rows, cells.edges):
                for indices in alike.values():
                    goes_on = ~payoffs[indices[0]].stop[self.sources, self.dests]
                    flows = self._flows(rises, starts[cases], goes_on, cells)
                    for index in indices:
                        values[cases, index, band] += sum(
                            (flow @ worth).sum(axis=0)
                            for flow, worth in zip(flows, worths[index], strict=False)
                        )
        return values.reshape(len(self.versions), len(rows), len(payoffs), len(times))

    def _rises(self, rows: Floats, edges: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Yield the numbers of some cases, as a column, and their ΔH as edges by cases by cells."""
        most, done = max(_NUMBERS // (len(self.sources) * len(edges)), 1) * (8 if self.is_forward else 1), 0
        waiting: list[Floats] = []
        for number, version in enumerate(self.versions, 1):
            for first in range(0, len(rows), most):
                waiting.append(self._hazards(version, rows[first : first + most], edges))
                count = sum(hazards.shape[1] for hazards in waiting)
                if count >= most or (number == len(self.versions) and first + most >= len(rows)):
                    yield np.arange(done, done + count)[:, None], np.diff(np.hstack(waiting), prepend=0)
                    waiting, done = [], done + count

    def _hazards(self, version: Model, rows: Floats, times: Floats) -> Floats:
        """The cumulative hazards, as edges by rows by times."""
        terms = dict(zip(terms_of(self.model), rows.T[:, :, None], strict=True))
        hazards = np.zeros((len(self.sources), len(rows), len(times)))
        for edge, transition in zip(self.edge.ravel(), version.transitions, strict=True):
            inside = 1.0 if transition.stratum is None else terms[transition.stratum]
            if np.any(inside):
                ratios = np.exp(log_ratios(transition, terms)) if transition.effects else 1.0
                hazard = transition.sojourn.cumulative_hazard
                own = hazard(times / ratios) if transition.accelerated else ratios * hazard(times)
                hazards[edge] += inside * np.minimum(own, 1e4)
        return hazards

    def _flows(self, rises: Floats, starts: Floats, goes_on: Bools, cells: "_Cells") -> list[Floats]:
        """The expected transitions, as edges by cases by cells, and then any by lattice points."""
        starts, sources = starts[:, 0].T, self.sources
        leaves = (sources == np.arange(len(starts))[:, None]).astype(float)
        states, state_of = np.unique(sources, return_inverse=True)
        total = np.tensordot(leaves[states], rises, 1)
        ending = -np.expm1(-total)
        if not self.is_forward:
            lasting = np.exp(total - np.cumsum(total, axis=-1))
            masses = rises * ratio(lasting * ending, total)[state_of]
            return [starts[sources, :, None] * masses, self._later_flows(masses, starts, goes_on, cells)]
        per_hazard = ratio(ending, total)
        # Whoever enters a state within a cell, at a uniform time, may leave it again in that cell.
        whole, rest = (
            np.ascontiguousarray(np.moveaxis(rises * chance[state_of], -1, 0))
            for chance in (per_hazard, ratio(1 - per_hazard, total))
        )
        enters = (self.dests == np.arange(len(starts))[:, None]) * goes_on.astype(float)
        occupancy, change, onward = starts.copy(), enters - leaves, enters[sources]
        for flow, again in zip(whole, rest, strict=True):
            flow *= occupancy[sources]
            flow += again * (onward @ flow)
            occupancy += change @ flow
        return [np.ascontiguousarray(np.moveaxis(whole, 0, -1))]

    def _later_flows(self, masses: Floats, starts: Floats, goes_on: Bools, cells: "_Cells") -> Floats:
        """(U_j - start_j) * Q_jk at the lattice points, where U_j counts the entries into j."""
        flows = np.zeros((*masses.shape[:2], cells.transform.size))
        if not (again := np.isin(self.sources, self.dests[goes_on])).any():
            return flows
        spectra = cells.transform.forward(masses @ cells.to_lattice)
        given = starts.repeat(spectra.shape[-1], axis=1)
        entries = lattice.renew(self.sources, self.dests, spectra.reshape(len(spectra), -1), given, goes_on)
        later = (entries - given)[self.sources[again]].reshape(-1, *spectra.shape[1:])
        flows[again] = cells.transform.back(later * spectra[again])
        return flows


class _Cells:
    """The cells of time, with their ends `edges`, and the lattice of evenly spaced `points`.

    The cells end at each lattice point and each time asked for. The first cell is the time 0 alone.
    `to_lattice` shares a cell's mass between its two nearest points, which keeps the mass and its mean.
    """

    def __init__(self, times: Floats) -> None:
        self.times, self.step = times, (times.max() or 1.0) / _CELLS
        self.transform = lattice.Transform(_CELLS + 4)  # an FFT, with a margin past the last time
        self.points = self.step * np.arange(self.transform.size)
        # A hazard may be infinite at 0, so the first six steps are cut into geometrically shrinking cells.
        early = self.step * 2.0 ** np.append(np.arange(-24, -4, 2), np.arange(-4, 3, 0.5))
        edges: Floats = np.unique(np.concatenate([self.points[:-1], early, times], dtype=np.float64))
        self.edges = ties.just_after(edges)  # a jump at a cell's end belongs to that cell
        self.middles = (self.edges + np.append(0, self.edges[:-1])) / 2
        self.to_lattice = np.maximum(1 - np.abs(self.middles[:, None] - self.points) / self.step, 0)

    def worths(self, payoff: Payoff, sources: Ints, dests: Ints) -> list[Floats]:
        """What a transition adds to the payoff, as edges by cells by times, and then by lattice points."""
        jump, slope = (of(payoff)[sources, dests, None, None] for of in (jumps, slopes))
        in_time = [
            self.edges[:, None] <= ties.just_after(self.times),
            np.clip((self.times - self.points[:, None]) / self.step + 0.5, 0, 1) * (self.times > 0),
        ]
        return [
            jump * share * np.exp(-payoff.discount * at)
            + slope * np.maximum(annuity(self.times, payoff.discount) - annuity(at, payoff.discount), 0)
            for at, share in zip((self.middles[:, None], self.points[:, None]), in_time, strict=True)
        ]


class CoarseSolver(Solver):
    """The answers of one of a grid's versions, for a mixture of its rows. Set `version` to choose another."""

    knows_rewards = True

    def __init__(self, grid: CoarseGrid, who: Profiles) -> None:
        self.grid, self.rows, self.shares, self.version = grid, grid.places(who), who.shares, 0
        self.since = grid.question.since
        self._to_target: dict[tuple[bool, bytes], Floats] = {}

    def _mixed(self, payoffs: Sequence[Payoff], times: Floats) -> Floats:
        """The mean over the rows, as versions by payoffs by times."""
        with np.errstate(all="ignore"):
            return np.tensordot(self.shares, self.grid.expected(payoffs, times, self.rows), (0, 1))

    def _before_arrival(self, times: Floats, *, timed: bool) -> Floats:
        if (key := (timed, times.tobytes())) not in self._to_target:
            self._to_target[key] = self._mixed(
                [before_arrival(self.grid.question.target, timed=timed)], times
            )
        return np.asarray(self._to_target[key][self.version, 0])

    def survival(self, times: Floats) -> Intervals:
        lasting = 1.0 if self.since is None else self._before_arrival(np.array([self.since]), timed=False)
        return exactly(self._before_arrival(times, timed=False) / lasting)

    def restricted_mean(self, times: Floats) -> Intervals:
        area = self._before_arrival(times, timed=True)
        if self.since is None:
            return exactly(area)
        before, lasting = (
            self._before_arrival(np.array([self.since]), timed=timed) for timed in (True, False)
        )
        return exactly(self.since + (area - before) / lasting)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return exactly(self._mixed(payoffs, times)[self.version].ravel())

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        raise NotComputable("a fixed grid does not reach a limit")


def is_close(rough: Floats, exact: Floats, se: Floats | float = 0.0) -> bool:
    """Whether rough answers are within 0.2% of the exact ones and of their distance from 1, or 2% of `se`."""
    allowed = np.maximum(2e-3 * np.minimum(np.abs(exact), np.abs(1 - exact)), 0.02 * se)
    return bool((np.abs(rough - exact) <= allowed + 1e-10).all())
