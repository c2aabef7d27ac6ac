"""The gauges and counters of one run on the SimPy engine."""

import math
from collections.abc import Container

import numpy as np

from smpsim.numerics.arrays import Floats
from smpsim.simulation.systems.watch import Watch


class Meter:
    """Keeps the gauges in `values`, where expressions read them, and notes changes to those `watched`.

    With A(t) the discounted time, a gauge's integral is its value times A(t), less Σ change × A(time of
    the change).
    """

    def __init__(self, watch: Watch, watched: Container[str]) -> None:
        self.watch, self._watched = watch, watched
        channels = watch.channels
        self.values = dict.fromkeys(channels.gauges, 0.0)
        self.changed: set[str] = set()
        self._moments = dict.fromkeys(channels.gauges, 0.0)
        self._counts = dict.fromkeys(channels.counters, 0.0)
        halts = [False] * len(channels.counters) if watch.halts is None else watch.halts
        self._halting = {move for move, halts in zip(channels.counters, halts, strict=True) if halts}
        # Where no counter is asked for, the busiest steps need not keep any.
        is_weighed = watch.weights is not None and watch.weights[:, 2 * len(channels.gauges) :].any()
        self.is_counting = bool(self._halting or is_weighed)
        self.has_halted = False
        self._discounted_time, self._present_value = 0.0, 1.0

    def advance(self, time: float) -> None:
        if discount := self.watch.discount:
            self._present_value = math.exp(-discount * time)
            time = -math.expm1(-discount * time) / discount
        self._discounted_time = time

    def set(self, gauge: str, value: float) -> None:
        if change := value - self.values[gauge]:
            self.values[gauge] = value
            self._moments[gauge] += change * self._discounted_time
            if gauge in self._watched:
                self.changed.add(gauge)

    def move(self, source: str, dest: str) -> None:
        """One individual goes from one count to another."""
        values, moments, time = self.values, self._moments, self._discounted_time
        values[source] -= 1
        moments[source] -= time
        values[dest] += 1
        moments[dest] += time
        if source in self._watched or dest in self._watched:
            self.changed.update((source, dest))
        if self.is_counting:
            self.count((source, dest))

    def count(self, move: tuple[str, str], amount: float = 1.0) -> None:
        if not self.has_halted:
            self._counts[move] += amount * self._present_value
            self.has_halted = move in self._halting

    def summaries(self) -> Floats:
        """The watch's summaries, at the time that the meter has been advanced to."""
        assert self.watch.weights is not None
        values = np.array([self.values[gauge] for gauge in self._moments])
        integrals = values * self._discounted_time - np.array(list(self._moments.values()))
        held = np.zeros(len(values)) if self.has_halted else values
        return np.asarray(self.watch.weights @ np.concatenate([held, integrals, list(self._counts.values())]))
