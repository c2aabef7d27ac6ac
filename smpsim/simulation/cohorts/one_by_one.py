"""The steps of individuals with variables and expressions, one at a time, for the SimPy engine."""

import math

import numpy as np

from smpsim import limits
from smpsim.model.binding import BoundModel, BoundTransition
from smpsim.numerics import ties
from smpsim.simulation.clocks import Clocks, endless_loop, hazard_survived, impossible_elapsed, value_or
from smpsim.simulation.cohorts.cohort import Cohort


class Memory:
    """One individual's values, and the transition that it is waiting for."""

    def __init__(self, bound: BoundModel, cohort: Cohort, who: int, clocks: Clocks) -> None:
        self.bound, self.clocks = bound, clocks
        self.name = f"individual {cohort.ids[who]}"
        self.values = {name: float(column[who]) for name, column in cohort.columns.items()}
        self._next: tuple[BoundTransition, dict[str, float]] | None = None
        self._in_this_instant: list[str] = []

    def changing(self) -> list[float]:
        return [self.values[name] for name in self.bound.changing]

    def _speed(self, transition: BoundTransition) -> float:
        if not value_or(transition.when, 1, self.values, self.name):
            return 0.0
        speed = value_or(transition.speed, 1, self.values, self.name)
        return speed if speed and value_or(transition.hazard_ratio, 1, self.values, self.name) else 0.0

    def _given_elapsed(self, exits: list[BoundTransition], elapsed: float) -> list[BoundTransition]:
        """The transitions in the race, conditional on the sojourn having lasted so long."""
        survived = np.zeros(len(exits))
        for k, transition in enumerate(exits):
            if not value_or(transition.prob, 1, self.values, self.name):
                survived[k] = np.inf
            elif speed := self._speed(transition):
                survived[k] = hazard_survived(transition, self.values, self.name, speed * elapsed)
        if (survived.max() if exits[0].prob is None else survived.min()) == np.inf:
            raise impossible_elapsed(self.bound.model.states[exits[0].source], elapsed)
        if exits[0].prob is None:
            return exits
        return [self.clocks.choose(exits, self.values, self.name, np.exp(survived.min() - survived))]

    def step(self, state: int, entered: float, elapsed: float) -> tuple[int, float]:
        """The next destination, and the time until then, for a sojourn that began at the time `entered`."""
        self.values["time"] = entered
        exits = self.bound.exits[state]
        if elapsed:
            exits = self._given_elapsed(exits, elapsed)
        elif exits[0].prob is not None:
            exits = [self.clocks.choose(exits, self.values, self.name)]
        dest, shortest = exits[0].dest, math.inf
        for transition in exits:
            if speed := self._speed(transition):
                reading, to_run = self.clocks.start(transition, self.values, self.name, speed * elapsed)
                duration = to_run / speed
                if duration + transition.tie * (entered + duration) < shortest:
                    dest, shortest, stay = transition.dest, duration, elapsed + duration
                    self._next = (
                        transition,
                        {"time": entered + stay, "sojourn": stay, "clock": reading + to_run},
                    )
        return dest, shortest

    def finish(self) -> None:
        """Apply the `sets` of the transition that has now happened."""
        assert self._next is not None
        transition, at_the_end = self._next
        if at_the_end["time"] > ties.just_after(self.values["time"]):
            self._in_this_instant.clear()
        self._in_this_instant.append(transition.label)
        if len(self._in_this_instant) > limits.INSTANT_STEPS:
            raise endless_loop(self._in_this_instant[-100:], self.name, at_the_end["time"])
        old = self.values | at_the_end
        self.values.update(
            {name: formula.of_one(old, self.name) for name, formula in transition.sets.items()}
        )
