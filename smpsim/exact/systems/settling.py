"""Settle an instant of a Markov system whose individuals are counted. The rules are those of the engines."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from smpsim import limits
from smpsim.exact.systems.kinds import Kind, Kinds, NoChain, PhaseClock
from smpsim.model.binding import BoundTransition
from smpsim.model.channels import OUTSIDE, REWARD, Channels
from smpsim.model.formulas import BoundFormula

Line: TypeAlias = tuple[tuple[int, int], ...]  # kinds in order, each with how many of it follow one another
Moves: TypeAlias = tuple[tuple[int, float], ...]  # counters in order, each with what is added to it
_MOST_ROUNDS = 100


class Census(NamedTuple):
    """A state of the chain."""

    free: tuple[int, ...]  # how many of each kind neither hold a unit nor wait for one
    lines: tuple[Line, ...]  # for each resource, its holders and then its queue
    variables: tuple[float, ...]


class Group(NamedTuple):
    """Some individuals of one kind: the free ones, with `line` -1, or one run of a line."""

    kind: int
    size: int
    line: int
    place: int

    @property
    def holds(self) -> bool:
        return self.line >= 0 and not self.line % 2


def merged(runs: list[tuple[int, int]]) -> Line:
    line: list[tuple[int, int]] = []
    for kind, size in runs:
        if line and line[-1][0] == kind:
            line[-1] = kind, line[-1][1] + size
        elif size:
            line.append((kind, size))
    return tuple(line)


def with_count(free: tuple[int, ...], kind: int, change: int) -> tuple[int, ...]:
    counts = list(free) + [0] * (kind + 1 - len(free))
    counts[kind] += change
    while counts and not counts[-1]:
        counts.pop()
    return tuple(counts)


def groups_of(census: Census) -> list[Group]:
    groups = [Group(kind, size, -1, 0) for kind, size in enumerate(census.free) if size]
    for line, runs in enumerate(census.lines):
        groups += [Group(kind, size, line, place) for place, (kind, size) in enumerate(runs)]
    return groups


def with_run(census: Census, group: Group, runs: list[tuple[int, int]]) -> Census:
    """The census with a group's run in its line replaced by other runs."""
    line, lines = census.lines[group.line], list(census.lines)
    lines[group.line] = merged([*line[: group.place], *runs, *line[group.place + 1 :]])
    return Census(census.free, tuple(lines), census.variables)


class Settler:
    """`amounts` has the transitions' rewards that are not constant."""

    def __init__(self, channels: Channels, amounts: Mapping[BoundTransition, BoundFormula]) -> None:
        self.system, self.channels, self.amounts = channels.system, channels, amounts
        self.kinds = Kinds(self.system)
        self._zeros = dict.fromkeys(self.system.counts, 0.0)
        self._line_names = [f"{r.name}.{what}" for r in self.system.resources for what in ("busy", "waiting")]
        self._resource_of = {resource.name: place for place, resource in enumerate(self.system.resources)}
        self.has_immediate = any(t.sojourn is None for part in self.system.parts for t in part.transitions)
        # Counting forgets the order of a part's individuals. Where that order decides something, the instant
        # is settled with the kinds in both orders, and the results must agree.
        self._order, self._order_mattered = 1, False

    def values(self, census: Census) -> dict[str, float]:
        values, names = self._zeros.copy(), self.kinds.count_names
        for kind, size in enumerate(census.free):
            values[names[kind]] += size
        for name, line in zip(self._line_names, census.lines, strict=True):
            for kind, size in line:
                values[names[kind]] += size
                values[name] += size
        values.update(zip(self.system.first_values, census.variables, strict=True))
        return values

    def speed(self, group: Group, clock: PhaseClock, values: dict[str, float]) -> float:
        transition = clock.transition
        if transition.needs is not None and not group.holds:
            return 0.0
        if transition.when is None and transition.speed is None:
            return 1.0
        values.update(self.kinds.all[group.kind].own)
        if transition.when is not None and not transition.when.of_one(values, None):
            return 0.0
        return 1.0 if transition.speed is None else transition.speed.of_one(values, None)

    def fire(
        self, census: Census, group: Group, transition: BoundTransition, values: dict[str, float]
    ) -> tuple[Moves, list[tuple[float, Census]]]:
        """One individual of a group makes a transition. Returns the moves, and the unsettled results."""
        kind = self.kinds.all[group.kind]
        part, own = self.system.parts[kind.part], kind.own
        source, dest = part.counts[transition.source], part.counts[transition.dest]
        if group.line < 0:
            free, lines, variables = with_count(census.free, group.kind, -1), census.lines, census.variables
        else:
            free, lines, variables = with_run(census, group, [(group.kind, group.size - 1)])
        moves: Moves = ((self.channels.counters[source, dest], 1.0),)
        if (
            transition.sets
            or transition in self.amounts
            or self.kinds.depends_on_counts(kind.part, transition.dest)
        ):
            values = values | dict(own)
            if transition in self.amounts:
                moves = (
                    (self.channels.counters[OUTSIDE, REWARD], self.amounts[transition].of_one(values, None)),
                    *moves,
                )
            values |= {name: formula.of_one(values, None) for name, formula in transition.sets.items()}
            own, variables = (
                tuple((name, values[name]) for name, _ in own),
                tuple(values[name] for name in self.system.first_values),
            )
            values[source] -= 1
            values[dest] += 1
        else:
            values = {}
        entries = self.kinds.on_entry(kind.part, transition.dest, own, values)
        return moves, [
            (chance, Census(with_count(free, new, 1), lines, variables)) for chance, new in entries
        ]

    def settled(self, census: Census) -> dict[tuple[Census, Moves], float]:
        """The states in which the instant may end, each with its moves and its probability."""
        self._order, self._order_mattered = 1, False
        results = self._settled(census)
        if self._order_mattered:
            self._order = -1
            if _summary(self._settled(census)) != _summary(results):
                raise NoChain(
                    "what happens in one instant depends on the order of a part's individuals, which "
                    "counting forgets"
                )
        return results

    def _settled(self, census: Census) -> dict[tuple[Census, Moves], float]:
        results: dict[tuple[Census, Moves], float] = {}
        pending: dict[tuple[Census, Moves], float] = {(census, ()): 1.0}
        steps = limits.INSTANT_STEPS + 10 * sum(part.count for part in self.system.parts)
        for _ in range(steps):
            current, pending = pending, {}
            for (census, moves), chance in current.items():
                census, in_queues = self._resolved(census)
                moves += in_queues
                first = self._first_immediate(census) if self.has_immediate else None
                if first is None:
                    results[census, moves] = results.get((census, moves), 0) + chance
                    continue
                fired, outcomes = self.fire(census, *first)
                for share, after in outcomes:
                    pending[after, moves + fired] = pending.get((after, moves + fired), 0) + chance * share
            if not pending:
                return results
            if len(pending) > 10_000:
                break
        raise NoChain("its immediate transitions may go on without end")

    def _first_immediate(self, census: Census) -> tuple[Group, BoundTransition, dict[str, float]] | None:
        values, enabled = self.values(census), []
        for group in groups_of(census):
            kind = self.kinds.all[group.kind]
            for clock in kind.clocks:
                if not clock.rates and self.speed(group, clock, values):
                    enabled.append((kind.part, self._order * group.kind, group, clock.transition))
                    break
        if not enabled:
            return None
        part, _, group, transition = min(enabled, key=lambda entry: entry[:2])
        self._order_mattered |= sum(entry[0] == part for entry in enabled) > 1
        return group, transition, values

    def _wants(self, kind: Kind, values: dict[str, float]) -> bool:
        values.update(kind.own)
        conditions = [clock.transition.when for clock in kind.clocks if clock.transition.needs]
        return any(when is None or when.of_one(values, None) for when in conditions)

    def _resolved(self, census: Census) -> tuple[Census, Moves]:
        """Individuals join and leave the queues, and the units are shared out, until nothing changes."""
        moves: list[tuple[int, float]] = []
        for _ in range(_MOST_ROUNDS if census.lines else 0):
            values, free, lines = self.values(census), census.free, [list(line) for line in census.lines]
            joining: list[list[tuple[int, int]]] = [[] for _ in self.system.resources]
            for group in groups_of(census):
                kind = self.kinds.all[group.kind]
                if kind.needs is not None and self._wants(kind, values) != (group.line >= 0):
                    free = with_count(free, group.kind, -group.size if group.line < 0 else group.size)
                    if group.line < 0:
                        joining[self._resource_of[kind.needs]].append((group.kind, group.size))
                    else:
                        lines[group.line][group.place] = group.kind, 0
            shared: list[Line] = []
            for place, newcomers in enumerate(joining):
                shared += self._shared_out(place, lines[2 * place], lines[2 * place + 1], newcomers, moves)
            after = Census(free, tuple(shared), census.variables)
            if after == census:
                break
            census = after
        else:
            if census.lines:
                raise NoChain("its queues never settle")
        return census, tuple(moves)

    def _shared_out(
        self,
        place: int,
        holders: list[tuple[int, int]],
        queue: list[tuple[int, int]],
        newcomers: list[tuple[int, int]],
        moves: list[tuple[int, float]],
    ) -> list[Line]:
        """A resource's holders and queue, once the newcomers have joined. Its moves are added to `moves`."""
        resource, kinds = self.system.resources[place], self.kinds.all
        parts = [kinds[kind].part for kind, _ in newcomers]
        self._order_mattered |= len(set(parts)) < len(parts)
        newcomers.sort(key=lambda run: (kinds[run[0]].part, self._order * run[0]))
        # Sorting is stable, so within a priority the earlier stay first. Without pre-emption, holders do.
        runs = [(*run, origin) for origin, line in enumerate((holders, queue, newcomers)) for run in line]
        runs.sort(key=lambda run: (run[2] > 0 and not resource.preempt, kinds[run[0]].priority))
        units, held, waiting, granted, joined = int(resource.size.values[0]), [], [], 0, 0
        for kind, size, origin in runs:
            served = min(size, units)
            units -= served
            held.append((kind, served))
            waiting.append((kind, size - served))
            granted += served if origin else 0
            joined += size - served if origin != 1 else 0
        for what, amount in (
            ("requests", sum(size for _, size in newcomers)),
            ("busy", granted),
            ("waiting", joined),
        ):
            moves += [(self.channels.counters[OUTSIDE, f"{resource.name}.{what}"], 1.0)] * amount
        # Without pre-emption, the order of the holders has no effect.
        return [
            merged([run for run in (held if resource.preempt else sorted(held)) if run[1]]),
            merged([run for run in waiting if run[1]]),
        ]


def _summary(results: Mapping[tuple[Census, Moves], float]) -> dict[object, float]:
    """The results without the order of their moves, to 10 digits."""
    summary: dict[object, float] = {}
    for (census, moves), chance in results.items():
        key = census, tuple(sorted(moves))
        summary[key] = summary.get(key, 0) + chance
    return {key: float(f"{chance:.10g}") for key, chance in summary.items()}
