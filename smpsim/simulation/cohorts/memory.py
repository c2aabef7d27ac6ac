"""The steps of individuals with variables and expressions, many at a time.

Between its own transitions nothing about an individual changes, so `when` and `speed` hold for a whole
sojourn. A transition comes after the time that its clock must run, divided by the speed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smpsim import limits
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.continuous import Gamma
from smpsim.distributions.tabulated import tabulated
from smpsim.model.binding import BoundModel, BoundTransition
from smpsim.model.formulas import BoundFormula, BoundVarying, Individuals
from smpsim.model.states import CENSORED
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.simulation.censoring import observed_end
from smpsim.simulation.clocks import endless_loop, impossible_elapsed, probabilities_error, spent_hazard
from smpsim.simulation.cohorts.chance import Chance
from smpsim.simulation.cohorts.cohort import Cohort, Step

_ALL = slice(None)
_FOR_TABLES = 2_000  # individuals: for fewer, a table of a slow formula does not repay its making


@dataclass
class _Clocks:
    """One transition's clocks, for those of the individuals in a state for whom they run."""

    transition: BoundTransition
    rows: Ints | slice  # among those in the state
    who: Ints
    distribution: Distribution | None
    speed: Floats | None
    reading: Floats | None
    hazard_ratio: Floats | None
    time_ratio: Floats | None

    def after(self, duration: Floats) -> Floats:
        """What the clocks show when so much time has passed."""
        run = duration[self.rows] if self.speed is None else duration[self.rows] * self.speed
        return run if self.reading is None else self.reading + run

    def on_own_scale(self, reading: Floats) -> Floats:
        return reading if self.time_ratio is None else reading / self.time_ratio

    @property
    def start(self) -> Floats | None:
        return None if self.reading is None else self.on_own_scale(self.reading)


def _of(formula: BoundFormula | None, individuals: Individuals) -> Floats | None:
    return None if formula is None else formula.of(individuals)


def _within(rows: Ints | slice, inner: Ints | slice) -> Ints | slice:
    if isinstance(inner, slice):
        return rows
    return inner if isinstance(rows, slice) else rows[inner]


class MemorySteps:
    """Takes the steps of one cohort, and keeps its variables up to date in `columns`."""

    def __init__(self, bound: BoundModel, cohort: Cohort, columns: dict[str, Floats], chance: Chance) -> None:
        self.bound, self.cohort, self.columns, self.chance = bound, cohort, columns, chance
        self.dests = [np.array([t.dest for t in exits], dtype=cohort.initial.dtype) for exits in bound.exits]
        self._steps_in_instant = np.zeros(len(cohort.ids), dtype=np.intp)
        self._calls = 0
        self._earlier_time = np.full(len(cohort.ids), -1.0)
        self._stalled: tuple[int, list[str]] | None = None

    def __call__(self, state: int, who: Ints, now: Floats, *, first: bool) -> Step:
        cohort, exits = self.cohort, self.bound.exits[state]
        elapsed = None if cohort.elapsed is None else cohort.elapsed[who]
        shift = cohort.start_time if elapsed is None else cohort.start_time + elapsed
        entered = np.full(len(who), cohort.start_time) if first else now + shift
        elapsed = elapsed if first else None
        individuals = Individuals(self.columns, cohort.ids, who, time=entered)
        clocks = self._running(exits, individuals, elapsed)
        winner, duration = self._race(exits, clocks, now)
        dest, stop = self.dests[state].take(winner), now + duration
        if cohort.limit is not None:
            dest, stop = observed_end(dest, stop, cohort.limit[who], ties.TIE)
        values = {name: individuals[name] for name in self.bound.changing}
        happened = np.where((dest != CENSORED) & (stop < np.inf), winner, -1)
        stay = duration if elapsed is None else duration + elapsed
        for running in clocks:
            self._finish(running, happened == exits.index(running.transition), individuals, duration, stay)
        self._watch_for_loops(exits, who, happened, stop)
        return Step(dest, stop, values)

    def _running(
        self, exits: list[BoundTransition], individuals: Individuals, elapsed: Floats | None
    ) -> list[_Clocks]:
        """The clocks that run, each already advanced by any time that has `elapsed`."""
        if exits[0].prob is None:
            clocks = [part for t in exits for part in self._clocks(t, individuals, _ALL)]
        else:
            chosen = self._choose(exits, individuals, elapsed)
            clocks = [
                part
                for k, t in enumerate(exits)
                for part in self._clocks(t, individuals, np.flatnonzero(chosen == k))
            ]
        for running in clocks if elapsed is not None else ():
            assert elapsed is not None
            self._check_possible(exits, self._hazard_survived(running, elapsed), elapsed[running.rows])
            running.reading = running.after(elapsed)
        return clocks

    def _clocks(
        self, transition: BoundTransition, individuals: Individuals, rows: Ints | slice
    ) -> Iterator[_Clocks]:
        own = individuals if rows is _ALL else individuals.subset(rows)
        factors: dict[str, Floats] = {}
        # Where one of these is 0 the transition never happens, and its other values need not make sense.
        for key in ("when", "speed", "hazard_ratio"):
            if (factor := _of(getattr(transition, key), own)) is not None:
                factors[key] = factor
                if not factor.all():
                    kept = np.flatnonzero(factor)
                    rows, own = _within(rows, kept), own.subset(kept)
                    factors = {name: values[kept] for name, values in factors.items()}
        if not len(own.who):
            return
        settings = [factors.get("speed"), _of(transition.clock, own), factors.get("hazard_ratio")]
        settings.append(_of(transition.time_ratio, own))
        if not isinstance(transition.sojourn, BoundVarying):
            yield _Clocks(transition, rows, own.who, self._quick(transition), *settings)
            return
        for group, distribution in transition.sojourn.of(own):
            in_group = [None if values is None else values[group] for values in settings]
            yield _Clocks(
                transition, _within(rows, group), own.who[group], as_distribution(distribution), *in_group
            )

    def _quick(self, transition: BoundTransition) -> Distribution | None:
        """The transition's distribution, read from tables if its inverse hazard has no closed form."""
        sojourn: Distribution | None = transition.sojourn
        if sojourn is None or (sojourn._elementwise and not isinstance(sojourn, Gamma)):
            return sojourn
        if len(self.cohort.ids) < _FOR_TABLES and isinstance(sojourn, Gamma):
            return sojourn
        if transition.number not in self.bound.tables:
            self.bound.tables[transition.number] = tabulated(sojourn)
        table: Distribution = self.bound.tables[transition.number]
        return table

    def _choose(self, exits: list[BoundTransition], individuals: Individuals, elapsed: Floats | None) -> Ints:
        """Draw the transition of a state with `prob`, conditional on any time that has `elapsed`."""
        probs = np.array([t.prob.of(individuals) for t in exits if t.prob is not None])
        wrong = np.abs(probs.sum(axis=0) - 1) > 1e-8
        if wrong.any():
            row = int(wrong.argmax())
            raise probabilities_error(exits, probs[:, row].sum(), individuals.name(row), individuals.row(row))
        if elapsed is not None:
            survived = np.where(probs > 0, 0, np.inf)
            for k, transition in enumerate(exits):
                for running in self._clocks(transition, individuals, np.flatnonzero(probs[k])):
                    survived[k, running.rows] = self._hazard_survived(running, elapsed)
            least = survived.min(axis=0)
            self._check_possible(exits, least, elapsed)
            probs = probs * np.exp(least - survived)
        totals = probs.cumsum(axis=0)
        uniform = self.chance.uniform(exits[0].source, individuals.who)
        return np.asarray((uniform * totals[-1] >= totals[:-1]).sum(axis=0))

    def _hazard_survived(self, running: _Clocks, elapsed: Floats) -> Floats:
        if running.distribution is None:
            return np.where(elapsed[running.rows] > 0, np.inf, 0)
        after = spent_hazard(running.distribution, running.on_own_scale(running.after(elapsed)))
        before = 0 if running.start is None else spent_hazard(running.distribution, running.start)
        with np.errstate(invalid="ignore"):
            used = np.where(elapsed[running.rows] > 0, np.where(after == np.inf, np.inf, after - before), 0)
        return used if running.hazard_ratio is None else used * running.hazard_ratio

    def _check_possible(self, exits: list[BoundTransition], survived: Floats, elapsed: Floats) -> None:
        if np.isinf(survived).any():
            raise impossible_elapsed(self.bound.model.states[exits[0].source], elapsed[survived.argmax()])

    def _race(self, exits: list[BoundTransition], clocks: list[_Clocks], now: Floats) -> tuple[Ints, Floats]:
        """For each individual, the place of the first transition to happen, and the time until then."""
        winner, shortest = np.zeros(len(now), dtype=np.intp), np.full(len(now), np.inf)
        for running in clocks:
            transition, rows = running.transition, running.rows
            if running.distribution is None:
                times = np.zeros(len(running.who))
            else:
                times = self.chance.remaining(
                    transition.number, running.who, running.distribution, running.start, running.hazard_ratio
                )
                times = times if running.time_ratio is None else times * running.time_ratio
                times = times if running.speed is None else times / running.speed
            with np.errstate(invalid="ignore"):
                wins = times + transition.tie * (now[rows] + times) < shortest[rows]
            winner[rows] += wins * (exits.index(transition) - winner[rows])
            shortest[rows] = np.where(wins, times, shortest[rows])
        return winner, shortest

    def _finish(
        self, running: _Clocks, won: Bools, individuals: Individuals, duration: Floats, stay: Floats
    ) -> None:
        """Stop one transition's clocks, and apply its `sets` for those who made it."""
        transition = running.transition
        if not transition.sets and not self.chance.keeps_hazard:
            return
        last_reading, own = running.after(duration), np.flatnonzero(won[running.rows])
        if running.distribution is not None:
            scaled = running.on_own_scale(last_reading)
            self.chance.ran(
                transition.number,
                running.who,
                running.distribution,
                running.start,
                running.hazard_ratio,
                scaled,
            )
            self.chance.forget(transition.number, running.who[own])
        if transition.sets and own.size:
            rows = _within(running.rows, own)
            known = {
                "time": individuals["time"][rows] + stay[rows],
                "sojourn": stay[rows],
                "clock": last_reading[own],
            }
            moving = individuals.subset(rows, **known)
            new = {name: formula.of(moving) for name, formula in transition.sets.items()}
            for name, values in new.items():
                self.columns[name][moving.who] = values

    def _watch_for_loops(self, exits: list[BoundTransition], who: Ints, happened: Ints, stop: Floats) -> None:
        """Refuse an individual whose time stands still for `limits.INSTANT_STEPS` transitions."""
        self._calls += 1
        if self._calls < 50:  # most paths have ended by then, and never pay for the check
            return
        if self._stalled is not None:  # follow it a little further, to name all the transitions of its loop
            individual, labels = self._stalled
            for row in np.flatnonzero((who == individual) & (happened >= 0)):
                labels.append(exits[happened[row]].label)
                if len(labels) > 2 * len(self.bound.transitions):
                    raise endless_loop(labels, f"individual {self.cohort.ids[individual]}", stop[row])
            return
        standing = stop <= ties.just_after(self._earlier_time[who])
        self._steps_in_instant[who] = counts = np.where(standing, self._steps_in_instant[who] + 1, 0)
        self._earlier_time[who] = stop
        if counts.max() > limits.INSTANT_STEPS:
            self._stalled = int(who[counts.argmax()]), []
