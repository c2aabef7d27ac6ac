"""The SimPy engine for systems: a process for each individual, each stream of arrivals and each rota.

A process only waits until its clock runs out. What then happens is decided in `instants.py`.
"""

from collections.abc import Callable, Generator
from itertools import count
from math import inf

import numpy as np
import simpy
from simpy.events import Timeout

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.model.system_binding import BoundResource, Cycle
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.simulation.clocks import Clocks, draws_ahead
from smpsim.simulation.systems.instants import Instants, endless_arrivals
from smpsim.simulation.systems.members import Member
from smpsim.simulation.systems.watch import LOG_COLUMNS, SYSTEM, Outcome, Watch

_LATER = 1 + ties.TIE  # times a time, the end of its instant

Process = Generator[simpy.Event, object, None]


class Run:
    """One run of a system in a SimPy environment. Its times count from `env.now` at its making.

    `before_instant` is called with the time of each instant, and ends the run by returning False.
    """

    def __init__(
        self,
        env: simpy.Environment,
        watch: Watch,
        clocks: Clocks,
        number: int,
        before_instant: Callable[[float], bool],
    ) -> None:
        self.env, self.origin, self.before_instant = env, env.now, before_instant
        self.instants = Instants(watch, clocks, number, self._on_birth)
        self.processes: list[simpy.Process] = []
        self.keeps_processes = False
        self.has_ended = False
        self._gathering: float | None = None  # the time of an instant whose other events are still to come
        self._new_sizes: dict[str, int] = {}

    def begin(self) -> None:
        system = self.instants.system
        self.instants.begin()
        for place, part in enumerate(system.parts):
            if part.arrivals is not None:
                self.env.process(self._arrivals(place))
        for resource in system.resources:
            if resource.has_shifts:
                self.env.process(self._rota(resource))
        self.reach(0.0)

    def _on_birth(self, member: Member) -> None:
        member.alarm = -1.0  # its process has not begun, and will look at its clocks when it does
        member.process = self.env.process(self.life(member))
        if self.keeps_processes:
            self.processes.append(member.process)

    def _at(self, time: float) -> simpy.Event:
        delay = self.origin + time - self.env.now
        return Timeout(self.env, delay if delay > 0 else 0)

    def life(self, member: Member) -> Process:
        """The process of one individual: wait for its first clock to run out, until it is absorbed."""
        env, origin, expire = self.env, self.origin, self.instants.expire
        while member.clocks and not self.has_ended:
            member.alarm = alarm = member.due
            delay = origin + alarm - env.now
            try:
                yield Timeout(env, delay if delay > 0 else 0) if alarm < inf else env.event()
            except simpy.Interrupt:  # another individual's event has changed its clocks
                continue
            end, member.due = alarm * _LATER, inf
            for clock in member.clocks:
                if clock.due <= end:
                    expire(clock)
                elif clock.due < member.due:
                    member.due = clock.due
            if self._gathering is None and env.peek() > origin + end:  # nothing else is due in this instant
                self._settle(alarm, member)
            else:
                self.reach(alarm)

    def _arrivals(self, place: int) -> Process:
        part, rng = self.instants.system.parts[place], self.instants.clocks.rng
        assert part.arrivals is not None
        time, area, at_once = 0.0, 0.0, 0
        gaps = None if isinstance(part.arrivals, Cycle) else draws_ahead(part.arrivals, rng)
        while not self.has_ended:
            previous = time
            if isinstance(part.arrivals, Cycle):
                area += rng.standard_exponential()
                time = part.arrivals.time_at(area)
            else:
                time += next(gaps)  # type: ignore[arg-type]
            at_once = at_once + 1 if time == previous else 0
            if at_once > limits.INDIVIDUALS:
                raise endless_arrivals(part.name, time)
            if time == inf:
                return
            if time > previous or self._gathering is None:
                yield self._at(time)
            self.instants.arriving.append(place)
            self.reach(time, more_to_come=True)

    def _rota(self, resource: BoundResource) -> Process:
        sizes, edges = resource.size.values.tolist(), resource.size.edges.tolist()
        for change in count(1):
            turns, shift = divmod(change, len(sizes))
            time = turns * edges[-1] + edges[shift]
            yield self._at(time)
            self._new_sizes[resource.name] = int(sizes[shift])
            self.reach(time)
            if self.has_ended:
                return

    def reach(self, time: float, *, more_to_come: bool = False) -> None:
        """Something is due at `time`. Settle the instant now, or once its other events have come too."""
        if self._gathering is not None:
            return
        end = time * _LATER
        if time and not more_to_come and self.env.peek() > self.origin + end:
            self._settle(time)
            return
        self._gathering = time
        # The second wait puts this after the events that processes schedule for the very same time.
        self._at(end).callbacks.append(lambda _: self._at(end).callbacks.append(lambda _: self._settle(time)))

    def _settle(self, time: float, caller: Member | None = None) -> None:
        """`caller` is the individual whose process is running, and so needs no interrupt."""
        self._gathering = None
        if self.has_ended or not self.before_instant(time):
            self.has_ended = True
            return
        instants = self.instants
        while self._new_sizes:
            instants.meter.advance(time)
            instants.resize(*self._new_sizes.popitem())
        instants.settle(time)
        for member in instants.moved:
            if (
                member is not caller
                and member.alarm >= 0
                and (member.due != member.alarm or not member.clocks)
            ):
                member.alarm = -1.0
                member.process.interrupt()  # type: ignore[union-attr]
        instants.moved.clear()


def as_log(rows: list[tuple[float, ...]], watch: Watch) -> Floats:
    parts = watch.channels.system.parts
    own = 0 if watch.record in (None, SYSTEM) else len(parts[watch.record or 0].first_values)
    return np.array(rows, dtype=float).reshape(-1, LOG_COLUMNS + own)


class _Observer:
    """Takes one run's summaries at the watch's times, and ends the run."""

    def __init__(self, watch: Watch, horizon: float, most_events: float, summaries: Floats) -> None:
        self.times, self.horizon, self.most_events = watch.times.tolist(), horizon, most_events
        self.summaries, self.taken = summaries, 0
        self.instants: Instants
        self._next = 0.0

    def goes_on(self, time: float) -> bool:
        instants = self.instants
        if instants.meter.has_halted or instants.events > self.most_events:
            return False
        if time > self._next:
            self.take_before(time)
            self._next = ties.just_after(min([*self.times[self.taken : self.taken + 1], self.horizon]))
            return time <= self.horizon * _LATER
        return True

    def take_before(self, time: float) -> None:
        meter = self.instants.meter
        while self.taken < len(self.times) and ties.just_after(self.times[self.taken]) < time:
            if not meter.has_halted:
                meter.advance(self.times[self.taken])
            self.summaries[self.taken] = meter.summaries()
            self.taken += 1


def run(watch: Watch, horizons: Floats, first: int, rng: np.random.Generator, most_events: float) -> Outcome:
    """A run for each of `horizons`, numbered from `first`. A run is given up after `most_events` events."""
    summaries = np.zeros((len(horizons), len(watch.times), watch.summaries))
    halted, log, events, clocks = np.full(len(horizons), inf), list[tuple[float, ...]](), 0, Clocks(rng)
    for place, horizon in enumerate(horizons.tolist()):
        env, observer = simpy.Environment(), _Observer(watch, horizon, most_events, summaries[place])
        running = Run(env, watch, clocks, first + place, observer.goes_on)
        instants = observer.instants = running.instants
        try:
            running.begin()
            while not running.has_ended:
                env.step()
        except simpy.core.EmptySchedule:  # nothing can happen any more
            pass
        except SmpsimError as error:
            raise error from None  # SimPy chains a copy of the error to itself
        events += instants.events
        if instants.meter.has_halted:
            halted[place] = instants.now
        elif instants.events > most_events:
            halted[place] = instants.now
            return Outcome(summaries, halted, events, as_log([], watch), is_complete=False)
        observer.take_before(inf)
        log += instants.log + instants.unfinished(horizon)
    return Outcome(summaries, halted, events, as_log(log, watch))
