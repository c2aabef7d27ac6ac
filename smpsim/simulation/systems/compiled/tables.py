"""Translate a system and a watch into the arrays of a `Machine`."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smpsim.distributions.base import Distribution, draw
from smpsim.distributions.continuous import (
    Gompertz,
    Loglogistic,
    Lognormal,
    PiecewiseExponential,
    Uniform,
    Weibull,
)
from smpsim.distributions.discrete import Fixed
from smpsim.distributions.phase_type import Exponential
from smpsim.errors import SmpsimError
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.binding import BoundTransition
from smpsim.model.channels import AT_START, OUTSIDE, REWARD, blamed
from smpsim.model.first_values import sample_values
from smpsim.model.formulas import BoundFormula, BoundVarying
from smpsim.model.system_binding import BoundPart, Cycle
from smpsim.numerics.arrays import Floats
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.watch import LOG_COLUMNS, SYSTEM, Watch

_MOST_EXITS, _MOST_PARTS = 500, 1000
_NOT_RECORDED = -2
_CLOSED_FORMS: dict[Any, tuple[int, str, str]] = {
    Fixed: (r.FIXED, "value", "value"),
    Exponential: (r.EXPONENTIAL, "rate", "rate"),
    Weibull: (r.WEIBULL, "shape", "scale"),
    Loglogistic: (r.LOGLOGISTIC, "shape", "scale"),
    Gompertz: (r.GOMPERTZ, "shape", "rate"),
    Uniform: (r.UNIFORM, "low", "high"),
    Lognormal: (r.LOGNORMAL, "meanlog", "sdlog"),
}

Fill = Callable[[np.random.Generator, int], Floats]


@dataclass(frozen=True)
class Source:
    """Python's side of a sampler: what fills its buffer, and the distribution that it stands for."""

    fill: Fill | None
    distribution: Any = None
    is_sojourn: bool = True
    column: str | None = None  # the name under which a caller may supply its values


def _exponentials(rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_exponential(size)


def _records(kind: np.dtype[np.void], rows: list[dict[str, Any]]) -> r.Records:
    return np.array([tuple(row.get(name, 0) for name in kind.names or ()) for row in rows], dtype=kind)


class Tables:
    """The fixed description of a system. `machine` adds room for the state of a run."""

    def __init__(self, watch: Watch) -> None:
        self.watch, self.channels, self.system = watch, watch.channels, watch.channels.system
        parts, gauges = self.system.parts, self.channels.gauges
        self.exits = max(len(exits) for part in parts for exits in part.exits)
        if self.exits > _MOST_EXITS or len(parts) > _MOST_PARTS:
            raise SmpsimError(
                f"the compiled engine takes at most {_MOST_PARTS} parts, and {_MOST_EXITS} transitions out "
                f"of "
                "a state. Give identical parts as one, with a count."
            )
        self.own = max(len(part.first_values) for part in parts)
        self.time_register = len(gauges) + self.own
        self.registers: list[float] = [0.0] * (self.time_register + 3)
        self.shared_names = gauges | {
            name: self.time_register + k for k, name in enumerate(("time", "sojourn", "clock"))
        }
        self.names = self.shared_names
        # What Python needs to answer the loop: each formula and sampler, with the registers of its names.
        self.formulas: list[tuple[BoundFormula, dict[str, int]]] = []
        self.sources: list[tuple[Source, dict[str, int]]] = []
        self.transitions: list[tuple[BoundPart, BoundTransition]] = []
        self.rows: dict[str, list[dict[str, Any]]] = {name: [] for name in r.TABLES}
        self.readers: list[list[int]] = [[] for _ in gauges]
        self._add_sampler(Source(lambda rng, size: rng.random(size)), r.BUFFERED)  # to choose by prob
        self._add_variables(self.system.first_values)
        for place, part in enumerate(parts):
            self._add_part(place, part)
        self.names = self.shared_names
        self._add_resources()
        self.run = self._run_record()
        self.arrays = self._arrays()

    def _add(self, table: str, **row: Any) -> int:
        self.rows[table].append(row)
        return len(self.rows[table]) - 1

    def _register(self, node: Node) -> int:
        """Add the code for a tree, and return the register that will hold its value."""
        if isinstance(node, Name):
            return self.names[node.name]
        if isinstance(node, Constant):
            self.registers.append(float(node.value))
            return len(self.registers) - 1
        operator, operands = node.operator, node.operands
        if operator == "in":
            tests = tuple(Operation("==", (operands[0], choice)) for choice in operands[1:])
            return self._register(tests[0] if len(tests) == 1 else Operation("or", tests))
        if operator != "if" and len(operands) > 2:
            result = self._register(operands[0])
            for operand in operands[1:]:
                result = self._instruction(operator, [result, self._register(operand)])
            return result
        return self._instruction(operator, [self._register(operand) for operand in operands])

    def _instruction(self, operator: str, operands: list[int]) -> int:
        a, b, c = (operands * 3)[:3]
        self.registers.append(0.0)
        self._add("code", operation=r.OPERATIONS.index(operator), out=len(self.registers) - 1, a=a, b=b, c=c)
        return len(self.registers) - 1

    def _formula(self, formula: BoundFormula | float | None) -> int:
        if formula is None:
            return -1
        if not isinstance(formula, BoundFormula):
            formula = BoundFormula(Constant(formula))
        first, result = len(self.rows["code"]), self._register(formula.tree)
        self.formulas.append((formula, self.names))
        least = max(formula.least, -sys.float_info.max)
        return self._add("formulas", first=first, last=len(self.rows["code"]), result=result, least=least)

    def _add_sampler(self, source: Source, kind: int, **row: int) -> int:
        self.sources.append((source, self.names))
        return self._add("samplers", kind=kind, **row)

    def _add_knots(self, times: Floats, values: Floats) -> dict[str, int]:
        """A step function. If there is a time more than there are values, the last time ends a pattern."""
        first, areas = (
            len(self.rows["knots"]),
            np.append(0, np.cumsum(np.diff(times) * values[: len(times) - 1])),
        )
        for time, area, value in zip(times, areas, [*values, 0], strict=False):
            self._add("knots", time=time, area=area, value=value)
        return {"first_knot": first, "last_knot": len(self.rows["knots"])}

    def _buffered(self, distribution: Distribution) -> int:
        return self._add_sampler(Source(lambda rng, size: draw(distribution, rng, size)), r.BUFFERED)

    def _sojourn_sampler(self, transition: BoundTransition) -> int:
        sojourn = transition.sojourn
        if sojourn is None:
            return -1
        is_varying = isinstance(sojourn, BoundVarying)
        uses_hazard = transition.clock is not None or transition.hazard_ratio is not None
        if not is_varying and not uses_hazard:
            return self._buffered(sojourn)
        if isinstance(sojourn, PiecewiseExponential):
            knots = self._add_knots(np.array([0, *sojourn.breaks]), np.array(sojourn.rates))
            return self._add_sampler(Source(_exponentials, sojourn), r.PIECEWISE, **knots)
        kind, *keys = _CLOSED_FORMS.get(
            sojourn.family if is_varying else type(sojourn), (r.IN_PYTHON, "", "")
        )
        if kind == r.IN_PYTHON or (kind == r.LOGNORMAL and uses_hazard):
            return self._add_sampler(Source(None, sojourn), r.IN_PYTHON)
        a, b = (self._formula(sojourn.settings[key] if is_varying else getattr(sojourn, key)) for key in keys)
        fill: Fill = (lambda rng, size: rng.standard_normal(size)) if kind == r.LOGNORMAL else _exponentials
        return self._add_sampler(Source(fill, sojourn), kind, a=a, b=b)

    def _add_variables(self, first_values: dict[str, Any]) -> None:
        codes = self.system.scope.codes
        for name, first in first_values.items():
            formula = sampler = -1
            if isinstance(first, BoundFormula):
                formula = self._formula(first)
            elif isinstance(first, BoundVarying):
                sampler = self._add_sampler(Source(None, first, is_sojourn=False), r.IN_PYTHON)
            else:
                source = Source(partial(sample_values, first, codes=codes), column=name)
                sampler = self._add_sampler(source, r.BUFFERED)
            self._add("variables", formula=formula, sampler=sampler, target=self.names[name])

    def _add_transition(self, part: BoundPart, transition: BoundTransition, first_state: int) -> bool:
        """Returns whether the transition has a condition of each individual's own that reads a gauge."""
        gauges, exits = self.channels.gauges, part.exits[transition.source]
        conditions = {key: getattr(transition, key) for key in ("when", "speed") if getattr(transition, key)}
        # A speed is shared only if its `when` is too, since it need not make sense while that fails.
        is_shared = transition.needs is None and transition.prob is None
        row: dict[str, int] = dict.fromkeys(("when", "speed", "shared_when", "shared_speed"), -1)
        read: set[str] = set()
        for key, formula in conditions.items():
            is_shared = is_shared and all(name in gauges for name in formula.names)
            row[f"shared_{key}" if is_shared else key] = self._formula(formula)
            read |= {*formula.names, part.counts[transition.source]} if is_shared else set(formula.names)
        for name in read & gauges.keys():
            self.readers[gauges[name]].append(len(self.transitions))
        row |= {
            key: self._formula(getattr(transition, key))
            for key in ("prob", "clock", "hazard_ratio", "time_ratio", "priority")
        }
        first_set = len(self.rows["assignments"])
        for name, formula in transition.sets.items():
            self._add(
                "assignments",
                formula=self._formula(formula),
                target=self.names[name],
                is_own=name not in gauges,
            )
        resources = [resource.name for resource in self.system.resources]
        is_personal = row["when"] >= 0 or row["speed"] >= 0
        self.transitions.append((part, transition))
        sampler = self._sojourn_sampler(transition)
        priority = 0.0 if transition.priority is None else transition.priority.constant
        is_buffered = sampler >= 0 and self.rows["samplers"][sampler]["kind"] == r.BUFFERED
        self._add(
            "transitions",
            source=first_state + transition.source,
            dest=first_state + transition.dest,
            sampler=sampler,
            is_plain=is_buffered and transition.time_ratio is None and priority is not None,
            has_virtual_time=sampler < 0 or row["shared_when"] >= 0 or row["shared_speed"] >= 0,
            fixed_priority=priority or 0.0,
            resource=-1 if transition.needs is None else resources.index(transition.needs),
            claim=[other.needs for other in exits].index(transition.needs),
            is_personal=is_personal,
            first_set=first_set,
            last_set=len(self.rows["assignments"]),
            amount=self._formula(self.watch.amounts.get(transition)),
            counter=self.channels.counters[part.counts[transition.source], part.counts[transition.dest]],
            **row,
        )
        return is_personal and bool(read & gauges.keys())

    def _add_part(self, place: int, part: BoundPart) -> None:
        channels, first_state = self.channels, len(self.rows["states"])
        self.names = self.shared_names | {
            name: len(channels.gauges) + k for k, name in enumerate(part.first_values)
        }
        first_variable = len(self.rows["variables"])
        self._add_variables(part.first_values)
        for state, (name, exits) in enumerate(zip(part.counts, part.exits, strict=True)):
            first_exit = len(self.transitions)
            reads_gauges = [self._add_transition(part, transition, first_state) for transition in exits]
            is_personal = any(row["is_personal"] for row in self.rows["transitions"][first_exit:])
            has_prob = bool(exits) and exits[0].prob is not None
            claims = [k for k, transition in enumerate(exits) if transition.needs]
            self._add(
                "states",
                part=place,
                place=state,
                gauge=channels.gauges[name],
                first_exit=first_exit,
                last_exit=len(self.transitions),
                has_prob=has_prob,
                has_claims=bool(claims),
                has_conditions=any(transition.when for transition in exits),
                is_personal=is_personal,
                lone_claim=claims[0] if len(claims) == 1 and not is_personal and not has_prob else -1,
                lists_members=any(reads_gauges),
                start_counter=channels.counters[AT_START, name],
                arrival_counter=channels.counters[OUTSIDE, name],
            )
        row = {"start_sampler": -1, "arrival_sampler": -1}
        if part.start.max() < 1:
            source = Source(
                lambda rng, size: rng.choice(len(part.start), size, p=part.start).astype(float),
                column=AT_START,
            )
            row["start_sampler"] = self._add_sampler(source, r.BUFFERED)
        else:
            first_state += int(part.start.argmax())
        if isinstance(part.arrivals, Cycle):
            row["arrival_sampler"] = self._add_sampler(Source(_exponentials), r.BUFFERED)
            row |= self._add_knots(part.arrivals.edges, part.arrivals.values)
        elif part.arrivals is not None:
            row["arrival_sampler"] = self._buffered(part.arrivals)
        last_variable = len(self.rows["variables"])
        self._add(
            "parts",
            count=part.count,
            first_state=first_state,
            first_variable=first_variable,
            last_variable=last_variable,
            **row,
        )

    def _add_resources(self) -> None:
        for place, resource in enumerate(self.system.resources):
            self._add(
                "resources",
                queue=len(self.transitions) + 1 + 2 * place,
                preempts=resource.preempt,
                ranks_holders=resource.preempt or resource.has_shifts,
                busy_counter=self.channels.counters[OUTSIDE, f"{resource.name}.busy"],
                **{
                    f"{what}_gauge": self.channels.gauges[f"{resource.name}.{what}"]
                    for what in ("busy", "waiting", "size")
                },
                **self._add_knots(resource.size.edges, resource.size.values),
            )

    def _run_record(self) -> dict[str, Any]:
        watch, channels, first_cause = self.watch, self.channels, blamed(self.channels.causes[0])
        parts, resources, transitions = self.system.parts, self.system.resources, len(self.transitions)
        timers = transitions + len(parts) * any(part.arrivals for part in parts)
        if any(resource.has_shifts for resource in resources):
            timers = transitions + len(parts) + len(resources)
        logged = 0 if watch.record in (None, SYSTEM) else len(parts[watch.record or 0].first_values)
        return {
            "times": len(watch.times),
            "summaries": watch.summaries,
            "terms": 0 if watch.weights is None else np.count_nonzero(watch.weights),
            "counters": len(channels.counters),
            "system_states": len(self.system.states),
            "parts": len(parts),
            "resources": len(resources),
            "transitions": transitions,
            "timers": timers,  # the places of `due` that are in use
            "own_width": self.own,
            "log_width": LOG_COLUMNS + logged,
            "exits": self.exits,
            "own_register": len(channels.gauges),
            "time_register": self.time_register,
            "state_formula": self._formula(self.system.state),
            "rate_formula": self._formula(watch.reward_rate),
            "reward_gauge": channels.gauges[REWARD],
            "reward_counter": channels.counters[OUTSIDE, REWARD],
            "blame_gauge": channels.gauges[first_cause],
            "blame_counter": channels.counters[OUTSIDE, first_cause],
            "record": _NOT_RECORDED if watch.record is None else watch.record,
            "system_variables": len(self.system.first_values),
            "has_immediate": any(transition.sojourn is None for _, transition in self.transitions),
            "discount": watch.discount,
        }

    def _arrays(self) -> dict[str, Any]:
        watch, gauges = self.watch, len(self.channels.gauges)
        arrays = {name: _records(r.TABLES[name], rows) for name, rows in self.rows.items()}
        ends = np.cumsum([0, *map(len, self.readers)])
        weights = np.zeros((0, 0)) if watch.weights is None else watch.weights
        terms = [
            {
                "summary": row,
                "kind": (kind := min(channel // gauges, r.COUNT)),
                "channel": channel - kind * gauges,
                "weight": weights[row, channel],
            }
            for row, channel in zip(*np.nonzero(weights), strict=True)
        ]
        counters = len(self.channels.counters)
        return arrays | {
            "registers": np.array(self.registers),
            "gauges": _records(
                r.GAUGE, [{"first_reader": ends[k], "last_reader": ends[k + 1]} for k in range(gauges)]
            ),
            "readers": np.array([reader for readers in self.readers for reader in readers], dtype=np.int64),
            "counters": np.zeros(counters),
            "halts": np.zeros(counters, np.uint8) if watch.halts is None else watch.halts.astype(np.uint8),
            "down": np.zeros(len(self.system.states), np.uint8)
            if watch.down is None
            else watch.down.astype(np.uint8),
            "terms": _records(r.TERM, terms),
        }

    def machine(self, horizons: Floats, room: int, first_run: int, most_events: float) -> r.Machine:
        """A machine with room for so many individuals from arrivals, besides those of time 0."""
        parts, resources, record = self.system.parts, self.system.resources, self.watch.record
        members = sum(part.count for part in parts) + room
        sizes = [members if part.arrivals else part.count for part, _ in self.transitions]
        sizes += [members * self.exits + len(parts)] + [members] * (2 * len(resources))
        offsets = np.cumsum([0, *sizes])
        heaps = np.zeros(len(sizes), r.HEAP)
        heaps["offset"], heaps["sign"] = offsets[:-1], 1
        heaps["sign"][len(self.transitions) + 2 :: 2] = -1  # of a resource's holders, the worst comes first
        slots = np.zeros(2 * self.exits * members + len(parts), r.SLOT)
        arrival_slots = len(slots) - len(parts)
        slots["heap"][arrival_slots:] = -1
        run = {"runs": len(horizons), "room": members, "arrival_slots": arrival_slots}
        return r.Machine(
            **{name: array.copy() for name, array in self.arrays.items()},
            run=_records(r.RUN, [self.run | run | {"number": first_run, "most_events": most_events}]),
            buffers=np.empty((len(self.sources), r.BUFFER)),
            due=np.empty(len(self.transitions) + len(parts) + len(resources)),
            heaps=heaps,
            entries=np.zeros(offsets[-1] + 1, r.ENTRY),
            members=np.zeros(members, r.MEMBER),
            own=np.zeros((max(members, 1), self.own)),
            slots=slots,
            stale_members=np.zeros(members, np.int64),
            stale_transitions=np.zeros(len(self.transitions), np.int64),
            scratch=np.zeros(2 + self.exits + len(self.rows["assignments"])),
            log=np.empty((0 if record is None else r.LOG_ROWS, self.run["log_width"])),
            times=np.array(self.watch.times, dtype=float),
            horizons=np.array(horizons, dtype=float),
            summaries=np.zeros((len(horizons), len(self.watch.times), self.watch.summaries)),
            halted=np.full(len(horizons), np.inf),
        )
