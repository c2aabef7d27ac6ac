"""Build the Markov chain of a closed system, by a breadth-first search from its start."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from math import comb, prod
from typing import TypeVar

import numpy as np

from smpsim import limits
from smpsim.exact.systems.kinds import NoChain, first_values
from smpsim.exact.systems.settling import Census, Group, Moves, Settler, groups_of, with_count, with_run
from smpsim.model.channels import AT_START, REWARD, Channels, in_state, reward_amounts, reward_rate
from smpsim.model.formulas import BoundVarying
from smpsim.model.system_binding import BoundPart, BoundSystem, SystemReward
from smpsim.numerics.arrays import Floats, Ints

_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class SystemChain:
    """The chain's edges, each with the moves that it stands for.

    An edge from -1 is a probability at the start.
    """

    gauges: Floats  # states by gauges
    state: Ints  # the system's own state, in each state of the chain
    source: Ints
    dest: Ints
    rate: Floats
    moves_of_edge: Ints  # a place in `moves`
    moves: list[Moves]
    cause: Ints  # the part whose clock ran out


_QUICK_SEARCH = 5_000  # states
_FAR_TOO_MANY = 100  # times the limit


def _too_large(most: int | None = None) -> NoChain:
    return NoChain(f"its chain has more than the limit of {most or limits.CHAIN_STATES:,} states")


def _phase_count(part: BoundPart, state: int) -> int:
    """In how many ways the clocks of an individual in a state can stand."""
    known = [t.sojourn for t in part.exits[state] if t.sojourn and not isinstance(t.sojourn, BoundVarying)]
    return prod(len(sojourn.phases()[0]) for sojourn in known)


def _spreads(count: int, conditions: int) -> int:
    """In how many ways so many identical individuals can be spread over so many conditions."""
    return comb(count + conditions - 1, count)


def _surely_reached(part: BoundPart) -> int:
    """How many of a part's states any of its individuals can rest in, whatever the others do."""
    reached = [int(part.start.argmax())]
    for state in reached:
        for transition in part.exits[state]:
            is_free = not transition.timing() and not transition.needs
            if is_free and transition.dest not in reached:
                reached.append(transition.dest)
    return 1 if any(t.sojourn is None for state in reached for t in part.exits[state]) else len(reached)


def _may_be_huge(system: BoundSystem) -> bool:
    """Whether a variable changes, or the individuals alone could make far more states than the limit."""
    conditions = [sum(_phase_count(part, state) for state in range(len(part.exits))) for part in system.parts]
    most = prod(_spreads(part.count, own) for part, own in zip(system.parts, conditions, strict=True))
    has_updates = any(transition.sets for part in system.parts for transition in part.transitions)
    return has_updates or most > _FAR_TOO_MANY * limits.CHAIN_STATES


def check_markov(system: BoundSystem, reward: SystemReward | None) -> None:
    """Refuse what can be seen without a search to have no chain, or too large a one."""
    for resource in system.resources:
        if resource.has_shifts:
            raise NoChain(f"the resource {resource.name} has shifts")
    amounts = reward_amounts(reward)
    for part in system.parts:
        if part.arrivals is not None:
            raise NoChain(f"the part {part.name} has arrivals, and the system no finite chain")
        for transition in part.transitions:
            sojourn, name = transition.sojourn, f"{part.name}.{transition.label}"
            if sojourn is not None and not isinstance(sojourn, BoundVarying) and sojourn.phases() is None:
                raise NoChain(f"the sojourn of {name} is not exponential or phase-type")
            formulas = [*transition.timing(), *transition.sets.values(), amounts.get(transition)]
            for formula in formulas:
                if (
                    formula
                    and formula is not transition.clock
                    and {"time", "sojourn", "clock"} & set(formula.names)
                ):
                    raise NoChain(f"{formula.place} depends on time")
    if prod(_spreads(part.count, _surely_reached(part)) for part in system.parts) > limits.CHAIN_STATES:
        raise _too_large()


class _Search:
    def __init__(self, channels: Channels, reward: SystemReward | None, most: int) -> None:
        self.channels, self.system, self.most = channels, channels.system, most
        self.settler = Settler(channels, reward_amounts(reward))
        self.reward_rate = reward_rate(self.system, reward)
        self.numbers: dict[Census, int] = {}
        self.censuses: list[Census] = []
        self.moves: dict[Moves, int] = {}
        self._ends: dict[Census, list[tuple[float, int, Moves]]] = {}
        self.edges, self.rates, self.gauges, self.states = array("q"), array("d"), array("d"), array("q")

    def _ends_of(self, unsettled: Census) -> list[tuple[float, int, Moves]]:
        if unsettled in self.numbers:  # a state of the chain is settled already
            return [(1.0, self.numbers[unsettled], ())]
        if unsettled not in self._ends:
            ends = self._ends[unsettled] = []
            for (census, moves), chance in self.settler.settled(unsettled).items():
                if census not in self.numbers:
                    if len(self.censuses) == self.most:
                        raise _too_large(self.most)
                    self.numbers[census] = len(self.censuses)
                    self.censuses.append(census)
                ends.append((chance, self.numbers[census], moves))
        return self._ends[unsettled]

    def add(self, source: int, rate: float, moves: Moves, unsettled: Census, cause: int) -> None:
        for chance, dest, further in self._ends_of(unsettled):
            self.edges.extend((source, dest, self.moves.setdefault(moves + further, len(self.moves)), cause))
            self.rates.append(rate * chance)

    def starts(self) -> Iterator[tuple[float, Census, Moves]]:
        """The unsettled states at time 0. Every individual is counted before any draws its clocks."""
        system, kinds = self.system, self.settler.kinds
        spreads: dict[tuple[tuple[int, int], ...], float] = {(): 1.0}  # each individual's part and state
        for place, part in enumerate(system.parts):
            options = [
                (float(part.start[state]), (place, int(state))) for state in np.flatnonzero(part.start)
            ]
            if len(options) == 1:
                spreads = {spread + (options[0][1],) * part.count: p for spread, p in spreads.items()}
            for _ in range(part.count if len(options) > 1 else 0):
                spreads = _summed(
                    (tuple(sorted((*spread, x))), p * q) for spread, p in spreads.items() for q, x in options
                )
        for spread, chance in spreads.items():
            names = [system.parts[place].counts[state] for place, state in spread]
            moves = tuple((self.channels.counters[AT_START, name], 1.0) for name in dict.fromkeys(names))
            counts = {name: float(names.count(name)) for name in system.counts}
            for share, variables in first_values(system, system.first_values, {}):
                values, frees = counts | variables, {tuple[int, ...](): chance * share}
                for place, state in spread:
                    owns = first_values(system, system.parts[place].first_values, values)
                    entries = [
                        (p * q, kind)
                        for p, own in owns
                        for q, kind in kinds.on_entry(place, state, tuple(own.items()), values)
                    ]
                    frees = _summed(
                        (with_count(free, kind, 1), p * q) for free, p in frees.items() for q, kind in entries
                    )
                for free, total in frees.items():
                    yield (
                        total,
                        Census(free, ((),) * (2 * len(system.resources)), tuple(variables.values())),
                        moves,
                    )

    def expand(self, number: int) -> None:
        """Record a state's gauges, and add the edges out of it."""
        census, settler = self.censuses[number], self.settler
        values = settler.values(census)
        self._record(values)
        for group in groups_of(census):
            kind = settler.kinds.all[group.kind]
            for place, clock in enumerate(kind.clocks):
                if not clock.rates or not (speed := settler.speed(group, clock, values)):
                    continue
                row = clock.rates[clock.phase]
                if (ending := -sum(row)) > -1e-12 * row[clock.phase]:
                    moves, outcomes = settler.fire(census, group, clock.transition, values)
                    for chance, after in outcomes:
                        self.add(number, group.size * speed * ending * chance, moves, after, kind.part)
                for phase, rate in enumerate(row):
                    if rate > 0:
                        for size, after in _changed_kind(
                            census, group, settler.kinds.with_phase(kind, place, phase)
                        ):
                            self.add(number, size * speed * rate, (), after, kind.part)

    def _record(self, values: dict[str, float]) -> None:
        system = self.system
        state = 0.0 if system.state is None else system.state.unchecked(values)
        if not state >= 0:
            raise system.no_state_error(values, None)
        self.states.append(int(state))
        self.gauges.extend([values[name] for name in system.counts])
        if self.reward_rate is not None:
            values |= {in_state(name): float(place == state) for place, name in enumerate(system.states)}
        self.gauges.append(0.0 if self.reward_rate is None else self.reward_rate.of_one(values, None))


def _summed(entries: Iterator[tuple[_Key, float]]) -> dict[_Key, float]:
    totals: dict[_Key, float] = {}
    for key, chance in entries:
        totals[key] = totals.get(key, 0) + chance
    if len(totals) > limits.CHAIN_STATES:
        raise _too_large()
    return totals


def _changed_kind(census: Census, group: Group, new: int) -> Iterator[tuple[int, Census]]:
    """One individual of a group becomes of a new kind. In a line, each place gives another state."""
    if group.line < 0:
        yield group.size, census._replace(free=with_count(with_count(census.free, group.kind, -1), new, 1))
        return
    for before in range(group.size):
        yield (
            1,
            with_run(census, group, [(group.kind, before), (new, 1), (group.kind, group.size - before - 1)]),
        )


def build_chain(channels: Channels, reward: SystemReward | None, *, quick: bool = False) -> SystemChain:
    """`reward` has the entries of a reward that are not constant, if they are wanted.

    With `quick`, a search that is likely to pass the limit is given up early.
    """
    system = channels.system
    check_markov(system, reward)
    most = min(_QUICK_SEARCH, limits.CHAIN_STATES) if quick and _may_be_huge(system) else limits.CHAIN_STATES
    search = _Search(channels, reward, most)
    for chance, census, moves in search.starts():
        search.add(-1, chance, moves, census, -1)
    number = 0
    while number < len(search.censuses):
        search.expand(number)
        number += 1
    state, gauges = np.array(search.states), np.zeros((number, len(channels.gauges)))
    gauges[:, [channels.gauges[name] for name in (*system.counts, REWARD)]] = np.reshape(
        search.gauges, (number, -1)
    )
    for place, name in enumerate(system.states):
        gauges[:, channels.gauges[in_state(name)]] = state == place
    for resource in system.resources:
        gauges[:, channels.gauges[f"{resource.name}.size"]] = resource.size.values[0]
    source, dest, moves_of_edge, cause = np.reshape(search.edges, (-1, 4)).T
    return SystemChain(
        gauges, state, source, dest, np.array(search.rates), moves_of_edge, list(search.moves), cause
    )
