"""The rules of a system: what happens in one instant. The SimPy engine calls `settle` whenever a clock runs
out.

An instant is settled by repeating two steps until nothing is left to happen:

1. Evaluate the conditions, and grant or pre-empt units of the resources.
2. Make one transition happen: an enabled immediate one if there is any, and otherwise one whose clock has run
   out. Ties go by the order of the parts, then of the individuals, then of the transitions.
"""

from collections.abc import Callable
from math import inf
from operator import attrgetter

import numpy as np

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.model.channels import AT_START, OUTSIDE, REWARD, blamed, in_state
from smpsim.model.first_values import one_first_value
from smpsim.model.states import CENSORED
from smpsim.model.system_binding import BoundPart, BoundSystem
from smpsim.numerics import ties
from smpsim.simulation.clocks import Clocks, endless_loop
from smpsim.simulation.systems.members import Claim, Clock, Member, Pool
from smpsim.simulation.systems.meter import Meter
from smpsim.simulation.systems.watch import STARTS, SYSTEM, Watch

_LATER = 1 + ties.TIE  # times a time, the end of its instant
ROUNDS = 100  # of step 1, before it is taken to go round in a circle
_EACH_ROUND = range(ROUNDS)


def unsettled_queue(time: float) -> SmpsimError:
    return SmpsimError(
        f"at time {time:g} the queues never settle: a transition with needs has a when that reads the queue, "
        "so joining it undoes the condition. Decide who joins with immediate transitions from an earlier "
        "state."
    )


def endless_arrivals(part: str, time: float) -> SmpsimError:
    return SmpsimError(
        f"part {part}: more than {limits.INDIVIDUALS:,} individuals are present at time {time:g}. Check that "
        "the arrivals have gaps, and that the queues do not grow without limit."
    )


class Instants:
    """The state of one run. `on_birth` is called with each new individual."""

    def __init__(self, watch: Watch, clocks: Clocks, run: int, on_birth: Callable[[Member], None]) -> None:
        self.system: BoundSystem = watch.channels.system
        self.watch, self.clocks, self.run, self.on_birth = watch, clocks, run, on_birth
        self.pools = {resource.name: Pool(resource) for resource in self.system.resources}
        self.present: dict[str, dict[Member, None]] = {
            name: {} for p in self.system.parts for name in p.counts
        }
        self.now, self.instant, self.events, self.alive, self.state = 0.0, 0, 0, 0, -1
        self.log: list[tuple[float, ...]] = []
        self.run_out: list[Clock] = []
        self.arriving: list[int] = []  # the places of the parts that have an arrival due
        self.moved: dict[Member, None] = {}  # whose clocks may have changed in this instant
        self._born = [0] * len(self.system.parts)
        self._enabled: set[Clock] = set()  # the immediate transitions
        self._stale: dict[Member, None] = {}
        self._stale_pools: dict[Pool, None] = {}
        self._round, self._cause, self._blamed = 0, OUTSIDE, ""
        self._looping: list[str] = []
        # For each gauge, the states in which some condition or speed reads it.
        self._readers: dict[str, list[dict[Member, None]]] = {}
        for part in self.system.parts:
            for transition in part.transitions:
                for name in {n for f in (transition.when, transition.speed) if f for n in f.names}:
                    self._readers.setdefault(name, []).append(self.present[part.counts[transition.source]])
        self.meter = Meter(watch, self._readers)
        self.values = self.meter.values

    def begin(self) -> None:
        """Make the individuals of time 0. All are counted before any of their expressions is worked out."""
        for name, first in self.system.first_values.items():
            self.meter.set(
                name, one_first_value(first, self.values, None, self.clocks.rng, self.system.scope.codes)
            )
        for name, pool in self.pools.items():
            self.meter.set(f"{name}.size", pool.size)
        parts = self.system.parts
        members = [
            self._count_in(place, AT_START) for place, part in enumerate(parts) for _ in range(part.count)
        ]
        for member in members:
            self._start(member)

    def resize(self, name: str, size: int) -> None:
        self.pools[name].size = size
        self.meter.set(f"{name}.size", size)
        self._stale_pools[self.pools[name]] = None

    def settle(self, now: float) -> None:
        """Make everything happen that happens at this time."""
        self.now, self._cause = now, OUTSIDE
        self.meter.advance(now)
        self.instant += 1
        changed, enabled, run_out = self.meter.changed, self._enabled, self.run_out
        while True:
            if changed or self._stale or self._stale_pools:
                self._resolve()
            waiting = enabled or run_out
            if self.arriving and not enabled and all(min(self.arriving) < c.member.order[0] for c in run_out):
                self._arrive(min(self.arriving))
            elif not waiting:
                break
            elif not enabled and len(run_out) == 1:
                self._fire(run_out[0])
            else:
                self._fire(min(waiting, key=attrgetter("order")))
            self.events += 1
        system = self.system
        # The system's state is read once the instant is settled, so it has no sojourn of length zero.
        if system.state is not None and (
            (place := system.state.unchecked(self.values)) != self.state or place < 0
        ):
            self._change_state(place)
        if self.watch.reward_rate:
            self.meter.set(REWARD, self.watch.reward_rate.of_one(self.values, None))

    def _count_in(self, place: int, source: str) -> Member:
        part = self.system.parts[place]
        is_certain = part.start.max() == 1
        state = int(
            part.start.argmax() if is_certain else self.clocks.rng.choice(len(part.start), p=part.start)
        )
        self._born[place] += 1
        self.alive += 1
        self.meter.set(part.counts[state], self.values[part.counts[state]] + 1)
        self.meter.count((source, part.counts[state]))
        return Member(part, (place, self._born[place]), f"{part.name} {self._born[place]}", self.now, state)

    def _start(self, member: Member) -> None:
        codes = self.system.scope.codes
        for name, first in member.part.first_values.items():
            self.values[name] = member.own[name] = one_first_value(
                first, self.values, member.name, self.clocks.rng, codes
            )
        self._record(member, STARTS - member.state)
        self._enter(member)
        self.on_birth(member)

    def _arrive(self, place: int) -> None:
        self.arriving.remove(place)
        self._note_cause(self.system.parts[place])
        if self.alive > limits.INDIVIDUALS:
            raise endless_arrivals(self.system.parts[place].name, self.now)
        self._start(self._count_in(place, OUTSIDE))

    def _note_cause(self, part: BoundPart) -> None:
        self._cause = self._cause or part.name

    def _record(self, member: Member, dest: int) -> None:
        if self.watch.record == member.order[0]:
            self.log.append((self.run, member.order[1], dest, self.now, member.wait, *member.own.values()))

    def _enter(self, member: Member) -> None:
        """Start the clocks of the state that the individual has entered.

        Those with a condition, a speed or a queue ahead of them wait for step 1.
        """
        exits, values, now = member.part.exits[member.state], self.values, self.now
        member.entered, member.wait, member.due = now, 0.0, inf
        member.clocks = []
        self.moved[member] = None
        if not exits:
            self.alive -= 1
            return
        self.present[member.part.counts[member.state]][member] = None
        values["time"] = now - member.born
        if member.own:
            values.update(member.own)
        if exits[0].prob is not None:
            exits = [self.clocks.choose(exits, values, member.name)]
        for transition in exits:
            reading, remaining = self.clocks.start(transition, values, member.name)
            clock = Clock(member, transition, reading + remaining, remaining)
            member.clocks.append(clock)
            due = now + remaining
            must_wait = transition.when is not None or transition.speed is not None or due <= now * _LATER
            if transition.needs is not None:
                priority = transition.priority.of_one(values, member.name) if transition.priority else 0.0
                if transition.needs in member.claims:
                    priority = min(priority, member.claims[transition.needs].priority)
                claim = member.claims[transition.needs] = Claim(member, priority)
                must_wait = must_wait or len(exits) > 1 or not self._take_free_unit(claim, transition.needs)
            if must_wait:
                self._stale[member] = None
            else:
                clock.speed, clock.due = 1.0, due
                if due < member.due:
                    member.due = due

    def _take_free_unit(self, claim: Claim, resource: str) -> bool:
        """Grant a new claim at once, if a unit is free and nobody else can ask for it in this step."""
        pool, meter = self.pools[resource], self.meter
        if pool.waiting or len(pool.holders) >= pool.size or self._stale or meter.changed or not self.instant:
            return False
        self._round += 1
        claim.rank, claim.is_held = (claim.priority, self._round, claim.member.order), True
        pool.holders.add(claim)
        if meter.is_counting:
            meter.count(pool.requested)
            meter.count(pool.granted)
        meter.set(pool.busy_name, len(pool.holders))
        return True

    def _fire(self, fired: Clock) -> None:
        member, transition = fired.member, fired.transition
        if transition.sojourn is not None:
            self._cause = self._cause or member.part.name
        if member.last_instant == self.instant:
            self._guard_against_loops(fired)
        else:
            member.last_instant, member.steps_in_instant = self.instant, 0
        source, dest = member.part.counts[member.state], member.part.counts[transition.dest]
        for clock in member.clocks:
            if clock.has_run_out:
                self.run_out.remove(clock)
            elif clock.transition.sojourn is None:
                self._enabled.discard(clock)
        if member.claims:
            self._give_up_claims(member)
        del self.present[source][member]
        if self.watch.record is not None:
            self._record(member, transition.dest)
        if transition.sets or self.watch.reward:
            self._pay_and_set(fired)
        self.meter.move(source, dest)
        member.state = transition.dest
        self._enter(member)

    def _give_up_claims(self, member: Member) -> None:
        for name, claim in member.claims.items():
            if claim.rank is not None:
                self.pools[name].withdraw(claim, self.now)
                self._stale_pools[self.pools[name]] = None
        member.claims = {}

    def _pay_and_set(self, fired: Clock) -> None:
        member, values = fired.member, self.values
        values.update(
            member.own,
            time=self.now - member.born,
            sojourn=self.now - member.entered,
            clock=fired.last_reading,
        )
        if amount := self.watch.amounts.get(fired.transition):
            self.meter.count((OUTSIDE, REWARD), amount.of_one(values, member.name))
        new = {name: formula.of_one(values, member.name) for name, formula in fired.transition.sets.items()}
        for name, value in new.items():
            if name in member.own:
                member.own[name] = value
            else:
                self.meter.set(name, value)

    def _guard_against_loops(self, fired: Clock) -> None:
        member, most = fired.member, limits.INSTANT_STEPS + 10 * self.alive
        member.steps_in_instant += 1
        if member.steps_in_instant > most / 2:
            self._looping.append(f"{member.part.name}.{fired.transition.label}")
        if member.steps_in_instant > most:
            raise endless_loop(sorted(self._looping), member.name, self.now)

    def _mark_readers(self) -> None:
        """Mark the individuals whose conditions read a gauge that has changed."""
        for name in self.meter.changed:
            for members in self._readers.get(name, ()):
                self._stale.update(members)
        self.meter.changed.clear()

    def _resolve(self) -> None:
        """Step 1. The queues settle first, and then each clock gets its speed."""
        for _ in _EACH_ROUND:
            if self.meter.changed:
                self._mark_readers()
            self._round += 1
            for member in self._stale:
                if member.claims:
                    self._update_claims(member)
            if not self._stale_pools:
                break
            for pool in self._stale_pools:
                self._share_out(pool)
            self._stale_pools.clear()
            if not self.meter.changed:
                break
        else:
            raise unsettled_queue(self.now)
        for member in self._stale:
            self._update_clocks(member)
        self._stale.clear()

    def _update_claims(self, member: Member) -> None:
        """The individual queues for a resource while the `when` of any transition that needs it holds."""
        self.values.update(member.own)
        wanted = set()
        for clock in member.clocks:
            transition = clock.transition
            if transition.needs and (
                transition.when is None or transition.when.of_one(self.values, member.name)
            ):
                wanted.add(transition.needs)
        for name, claim in member.claims.items():
            if (name in wanted) != (claim.rank is not None):
                pool = self.pools[name]
                self._stale_pools[pool] = None
                if claim.rank is None:
                    claim.rank = claim.priority, self._round, member.order
                    pool.join(claim, self.now)
                    self.meter.count(pool.requested)
                else:
                    pool.withdraw(claim, self.now)

    def _share_out(self, pool: Pool) -> None:
        if pool.waiting or len(pool.holders) > pool.size:
            for claim in pool.share_out(self.now):
                self._stale[claim.member] = None
                if claim.is_held:
                    self.meter.count(pool.granted)
        while pool.newcomers:
            pool.newcomers.pop()
            self.meter.count((OUTSIDE, pool.waiting_name))
        self.meter.set(pool.busy_name, len(pool.holders))
        if pool.waiting != self.values[pool.waiting_name]:
            self.meter.set(pool.waiting_name, pool.waiting)

    def _update_clocks(self, member: Member) -> None:
        values, now = self.values, self.now
        if member.own:
            values.update(member.own)
        for clock in member.clocks:
            transition = clock.transition
            if clock.has_run_out:  # it happens in this instant, even if it is paused now
                continue
            speed = 1.0
            if (transition.needs is not None and not member.claims[transition.needs].is_held) or (
                transition.when is not None and not transition.when.of_one(values, member.name)
            ):
                speed = 0.0
            elif transition.speed is not None:
                speed = transition.speed.of_one(values, member.name)
            if transition.sojourn is None:
                if speed:
                    self._enabled.add(clock)
                else:
                    self._enabled.discard(clock)
            elif speed != clock.speed:
                clock.set_speed(speed, now)
                self.moved[member] = None
                if clock.due <= now * _LATER:
                    self.expire(clock)
        member.due = min([clock.due for clock in member.clocks], default=inf)

    def expire(self, clock: Clock) -> None:
        clock.has_run_out, clock.due = True, inf
        self.run_out.append(clock)

    def _change_state(self, place: float) -> None:
        if not place >= 0:
            raise self.system.no_state_error(self.values, self.now)
        new = int(place)
        meter, old, down = self.meter, self.state, self.watch.down
        source, dest = (
            AT_START if old < 0 else in_state(self.system.states[old]),
            in_state(self.system.states[new]),
        )
        if old >= 0:
            meter.set(source, 0)
        meter.set(dest, 1)
        meter.count((source, dest))
        self.state = new
        if self.watch.record == SYSTEM:
            self.log.append((self.run, 0, STARTS - new if old < 0 else new, self.now, 0))
        if down is not None and down[new] != bool(self._blamed):
            gauge = self._blamed or blamed(self._cause)
            meter.set(gauge, float(down[new]))
            self._blamed = gauge if down[new] else ""
            if down[new]:
                meter.count((OUTSIDE, gauge))

    def unfinished(self, time: float) -> list[tuple[float, ...]]:
        """The rows of the log that censor, at this time, the recorded sojourns that are under way."""
        if self.watch.record is None:
            return []
        if self.watch.record == SYSTEM:
            return [(self.run, 0, CENSORED, time, 0)]
        rows: list[tuple[float, ...]] = []
        for name in self.system.parts[self.watch.record].counts:
            for member in self.present[name]:
                queued = [claim for claim in member.claims.values() if claim.rank and not claim.is_held]
                wait = member.wait + float(np.sum([time - claim.waiting_since for claim in queued]))
                rows.append((self.run, member.order[1], CENSORED, time, wait, *member.own.values()))
        return rows
