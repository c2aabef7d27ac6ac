"""Run the compiled loop, and answer what it asks of Python."""

import threading
from collections.abc import Mapping

import numpy as np

from smpsim import limits
from smpsim.distributions.adapters import as_distribution
from smpsim.model.first_values import one_first_value
from smpsim.model.formulas import BoundVarying
from smpsim.model.system_binding import LONE_PART
from smpsim.numerics.arrays import Floats
from smpsim.simulation.clocks import draw_remaining, endless_loop, probabilities_error
from smpsim.simulation.systems.compiled import records as r
from smpsim.simulation.systems.compiled.build import event_loop
from smpsim.simulation.systems.compiled.memory import Callback, addresses_of
from smpsim.simulation.systems.compiled.tables import Tables
from smpsim.simulation.systems.instants import endless_arrivals, unsettled_queue
from smpsim.simulation.systems.watch import Outcome, Watch

_FIRST_ROOM = 256  # individuals from arrivals


class _Helper:
    """Answers the requests of one call of the loop. An error is kept here, and stops the loop."""

    def __init__(
        self,
        tables: Tables,
        machine: r.Machine,
        seed: list[int],
        stop: threading.Event,
        columns: Mapping[str, Floats],
    ) -> None:
        self.tables, self.machine, self.seed, self.stop, self.columns = (
            tables,
            machine,
            seed,
            stop,
            dict(columns),
        )
        self.run = machine.run[0]
        self.error: BaseException | None = None
        self.log: list[Floats] = []
        self._streams: dict[int, np.random.Generator] = {}

    def answer(self, request: int, index: int, member: int) -> float:
        try:
            if self.error is None:
                return self._answer(request, index, member)
        except BaseException as error:  # it cannot pass through compiled code
            self.error, self.run["status"] = error, r.FAILED
        # Until the loop notices, it gets harmless values.
        if request == r.REFILL:
            self.machine.buffers[index, 0] = 0
            self.machine.samplers["position"][index], self.machine.samplers["filled"][index] = 0, 1
        self.run["logged"] = 0
        return 0.0

    def _answer(self, request: int, index: int, member: int) -> float:
        if request == r.REFILL:
            self._refill(index)
        elif request == r.DRAW:
            return self._draw(index, member)
        elif request == r.FLUSH_LOG:
            self.flush()
        elif request != r.CHECK_IN:
            raise self._error(request, index, member)
        if self.stop.is_set():
            raise InterruptedError
        return 0.0

    def _stream(self, sampler: int) -> np.random.Generator:
        if sampler not in self._streams:
            self._streams[sampler] = np.random.Generator(np.random.SFC64([*self.seed, sampler]))
        return self._streams[sampler]

    def _refill(self, sampler: int) -> None:
        (source, _), record = self.tables.sources[sampler], self.machine.samplers[sampler]
        size = min(max(8 * int(record["filled"]), 128), r.BUFFER)
        if source.column in self.columns:
            values, self.columns[source.column] = np.split(self.columns[source.column], [size])
        else:
            assert source.fill is not None
            values = source.fill(self._stream(sampler), size)
        self.machine.buffers[sampler, : len(values)] = values
        record["position"], record["filled"] = 0, len(values)

    def _values(self, names: Mapping[str, int]) -> dict[str, float]:
        registers = self.machine.registers.tolist()
        return {name: registers[place] for name, place in names.items()}

    def _name(self, member: int) -> str | None:
        if member < 0:
            return None
        record = self.machine.members[member]
        part = self.tables.system.parts[self.machine.states["part"][record["state"]]]
        return f"{part.name} {self.run['number'] + 1 if part.name == LONE_PART else record['number']}"

    def _draw(self, sampler: int, member: int) -> float:
        if self.stop.is_set():
            raise InterruptedError
        (source, names), rng = self.tables.sources[sampler], self._stream(sampler)
        distribution = source.distribution
        if not source.is_sojourn:
            return one_first_value(
                distribution, self._values(names), self._name(member), rng, self.tables.system.scope.codes
            )
        if isinstance(distribution, BoundVarying):
            distribution = as_distribution(distribution.of_one(self._values(names), self._name(member)))
        reading, ratio = self.machine.scratch[:1].copy(), self.machine.scratch[1:2].copy()
        return float(
            draw_remaining(
                distribution, rng, 1, reading if reading[0] else None, None if ratio[0] == 1 else ratio
            )[0]
        )

    def flush(self) -> None:
        self.log.append(self.machine.log[: self.run["logged"]].copy())
        self.run["logged"] = 0
        if sum(map(len, self.log)) > limits.SOJOURNS:
            self.run["status"] = r.OUT_OF_EVENTS

    def _error(self, request: int, index: int, member: int) -> Exception:
        tables, now = self.tables, float(self.run["now"])
        if request == r.BAD_VALUE:
            formula, names = tables.formulas[index]
            value = self.machine.registers[self.machine.formulas["result"][index]]
            return formula.refusal(value, self._name(member), self._values(names))
        if request == r.BAD_PROBABILITIES:
            first, last = self.machine.states[index][["first_exit", "last_exit"]]
            names = tables.formulas[self.machine.transitions["prob"][first]][1]
            exits = [transition for _, transition in tables.transitions[first:last]]
            return probabilities_error(
                exits, self.machine.scratch[0], self._name(member), self._values(names)
            )
        if request == r.NO_STATE:
            return tables.system.no_state_error(self._values(tables.shared_names), now)
        if request == r.LOOP:
            looped = [
                tables.transitions[place] for place in np.flatnonzero(self.machine.transitions["has_looped"])
            ]
            return endless_loop(
                sorted(f"{part.name}.{t.label}" for part, t in looped), self._name(member), now
            )
        return unsettled_queue(now)


class CompiledEngine:
    """Makes runs of one system under one watch. Its `run` may be called from several threads at once."""

    def __init__(self, watch: Watch) -> None:
        self.watch, self.tables = watch, Tables(watch)
        self.room = _FIRST_ROOM if any(part.arrivals for part in self.tables.system.parts) else 0
        self.loop = event_loop()

    def run(
        self,
        horizons: Floats,
        first: int,
        seed: list[int],
        most_events: float,
        stop: threading.Event,
        columns: Mapping[str, Floats] | None = None,
    ) -> Outcome:
        """A run for each of `horizons`. `columns` supplies variables' first values, in place of draws."""
        room = self.room
        while True:
            machine = self.tables.machine(horizons, room, first, most_events)
            helper = _Helper(self.tables, machine, seed, stop, columns or {})
            callback = Callback(helper.answer)
            self.loop(addresses_of(machine, callback))
            if helper.error is not None:
                raise helper.error
            if helper.run["status"] != r.OUT_OF_ROOM:
                helper.flush()
                events, is_complete = int(helper.run["earlier_events"]), helper.run["status"] == r.RUNNING
                return Outcome(
                    machine.summaries, machine.halted, events, np.concatenate(helper.log), is_complete
                )
            if room >= limits.INDIVIDUALS:
                crowded = self.tables.system.parts[int(machine.parts["born"].argmax())]
                raise endless_arrivals(crowded.name, float(helper.run["now"]))
            # The runs are made again with more room. The same seed gives the same events.
            self.room = room = min(max(8 * room, self.room), limits.INDIVIDUALS)
