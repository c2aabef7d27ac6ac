"""The kinds of individual in a Markov system. Two individuals of one kind have the same future, and are
counted.

A kind is a part, a state, the values of the individual's own variables, and the phase of each of its clocks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.values import Choice
from smpsim.errors import SmpsimError
from smpsim.model.binding import BoundTransition
from smpsim.model.formulas import BoundFormula, BoundVarying
from smpsim.model.system_binding import BoundSystem

_MOST_KINDS = 2_000


class NoChain(SmpsimError):
    """The system has no Markov chain that can be solved. The message says why."""

    def __init__(self, why: str) -> None:
        super().__init__(f"{why}, so there is no exact answer. Simulate the system.")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SmpsimError, self.args


class PhaseClock(NamedTuple):
    transition: BoundTransition
    rates: tuple[tuple[float, ...], ...]  # among the phases; empty for an immediate transition
    phase: int


@dataclass(frozen=True)
class Kind:
    part: int
    state: int
    own: tuple[tuple[str, float], ...]
    clocks: tuple[PhaseClock, ...] = ()
    needs: str | None = None
    priority: float = 0.0


def first_values(
    system: BoundSystem, firsts: Mapping[str, object], known: Mapping[str, float]
) -> list[tuple[float, dict[str, float]]]:
    """Each combination of some variables' first values, with its probability."""
    combinations: list[tuple[float, dict[str, float]]] = [(1.0, {})]
    for name, first in firsts.items():
        if isinstance(first, BoundFormula):
            for _, values in combinations:
                values[name] = first.of_one({**known, **values}, None)
        elif isinstance(first, Choice):
            numbers = (
                system.scope.codes.encode(first.values) if isinstance(first.values[0], str) else first.values
            )
            options = [(p, float(x)) for p, x in zip(first.probs or (), numbers, strict=True) if p]
            combinations = [(p * q, values | {name: x}) for p, values in combinations for q, x in options]
        else:
            raise NoChain(f"the variable {name.rpartition(':')[2]} is drawn from a continuous range")
    return combinations


def _value(formula: BoundFormula | None, default: float, values: Mapping[str, float]) -> float:
    return default if formula is None else formula.of_one(values, None)


def _phases(
    transition: BoundTransition, values: Mapping[str, float], part: str
) -> list[tuple[float, PhaseClock]]:
    """The phases in which the transition's clock may start, with their probabilities."""
    if transition.sojourn is None:
        return [(1.0, PhaseClock(transition, (), 0))]
    sojourn = transition.sojourn
    if isinstance(sojourn, BoundVarying):
        sojourn = as_distribution(sojourn.of_one(values, None))
    phases = sojourn.phases()
    if phases is None:
        raise NoChain(f"the sojourn of {part}.{transition.label} is not exponential or phase-type")
    initial, rates = phases
    if len(initial) > 1 and (transition.clock or transition.hazard_ratio):
        raise NoChain(f"{part}.{transition.label} has several phases and a clock or a hazard ratio")
    rates = rates * _value(transition.hazard_ratio, 1, values) / _value(transition.time_ratio, 1, values)
    frozen = tuple(map(tuple, rates.tolist()))
    return [
        (float(initial[phase]), PhaseClock(transition, frozen, int(phase)))
        for phase in np.flatnonzero(initial)
    ]


class Kinds:
    """Numbers the kinds as they are met."""

    def __init__(self, system: BoundSystem) -> None:
        self.system = system
        self.all: list[Kind] = []
        self.count_names: list[str] = []
        self._numbers: dict[Kind, int] = {}
        self._entries: dict[object, list[tuple[float, int]]] = {}
        # For each part and state, the names on which an entry depends.
        self._read = [[_read_on_entry(exits) for exits in part.exits] for part in system.parts]

    def number(self, kind: Kind) -> int:
        if kind not in self._numbers:
            if len(self.all) == _MOST_KINDS:
                raise NoChain(
                    f"its individuals can be in over {_MOST_KINDS:,} different conditions, as when a "
                    f"variable grows"
                )
            self._numbers[kind] = len(self.all)
            self.all.append(kind)
            self.count_names.append(self.system.parts[kind.part].counts[kind.state])
        return self._numbers[kind]

    def with_phase(self, kind: Kind, clock: int, phase: int) -> int:
        clocks = tuple(own._replace(phase=phase) if k == clock else own for k, own in enumerate(kind.clocks))
        return self.number(replace(kind, clocks=clocks))

    def depends_on_counts(self, part: int, state: int) -> bool:
        return bool(self._read[part][state])

    def on_entry(
        self, part: int, state: int, own: tuple[tuple[str, float], ...], values: Mapping[str, float]
    ) -> list[tuple[float, int]]:
        """The kinds that an individual may be on entering a state, with their probabilities."""
        values = {**values, **dict(own), "time": 0.0}
        key = part, state, own, tuple(values[name] for name in self._read[part][state])
        if key not in self._entries:
            self._entries[key] = self._entered(Kind(part, state, own), values)
        return self._entries[key]

    def _entered(self, bare: Kind, values: Mapping[str, float]) -> list[tuple[float, int]]:
        part = self.system.parts[bare.part]
        exits = part.exits[bare.state]
        if not exits:
            return [(1.0, self.number(replace(bare, own=())))]
        races = [(1.0, exits)]
        if exits[0].prob is not None:
            races = [(p, [t]) for t in exits if (p := _value(t.prob, 0, values))]
            if abs(sum(p for p, _ in races) - 1) > 1e-8:
                raise NoChain(f"the probabilities out of {part.counts[bare.state]} do not sum to 1")
        entries = []
        for chance, race in races:
            needing = [transition for transition in race if transition.needs]
            if len({transition.needs for transition in needing}) > 1:
                raise NoChain(f"{part.counts[bare.state]} waits for two resources at once")
            priority = min((_value(transition.priority, 0, values) for transition in needing), default=0.0)
            for starts in product(*(_phases(transition, values, part.name) for transition in race)):
                kind = replace(
                    bare,
                    clocks=tuple(clock for _, clock in starts),
                    needs=needing[0].needs if needing else None,
                    priority=priority,
                )
                entries.append((chance * prod(p for p, _ in starts), self.number(kind)))
        return entries


def _read_on_entry(exits: list[BoundTransition]) -> tuple[str, ...]:
    formulas = [
        f for t in exits for f in t.timing() if f is not t.when and f is not t.speed and f is not t.clock
    ]
    return tuple(dict.fromkeys(name for formula in formulas for name in formula.names))
