"""The individuals and the resources of a system, as the SimPy engine holds them."""

import heapq
from dataclasses import dataclass, field
from math import inf

import simpy

from smpsim.model.binding import BoundTransition
from smpsim.model.channels import OUTSIDE
from smpsim.model.system_binding import BoundPart, BoundResource


@dataclass(slots=True, eq=False)
class Member:
    """One individual of a part."""

    part: BoundPart
    order: tuple[int, int]  # the part's place and the individual's number, which settle ties
    name: str
    born: float
    state: int
    own: dict[str, float] = field(default_factory=dict)
    entered: float = 0.0
    clocks: list["Clock"] = field(default_factory=list)
    claims: dict[str, "Claim"] = field(default_factory=dict)
    wait: float = 0.0  # in this sojourn
    due: float = inf  # when its first clock runs out
    alarm: float = inf  # the time that its process is waiting for
    process: simpy.Process | None = None
    last_instant: int = -1
    steps_in_instant: int = 0


@dataclass(slots=True, eq=False)
class Clock:
    """The clock of one transition of one individual. It runs at `speed`, and is paused while that is 0."""

    member: Member
    transition: BoundTransition
    last_reading: float  # what it will show when it has run out
    remaining: float  # as of the last change of speed
    speed: float = 0.0
    due: float = inf
    has_run_out: bool = False

    def set_speed(self, speed: float, now: float) -> None:
        if self.speed:
            self.remaining = (self.due - now) * self.speed
        self.speed = speed
        self.due = now + self.remaining / speed if speed else inf

    @property
    def order(self) -> tuple[tuple[int, int], int]:
        return self.member.order, self.transition.number


@dataclass(slots=True, eq=False)
class Claim:
    """An individual's need for one unit of a resource."""

    member: Member
    priority: float
    rank: tuple[float, int, tuple[int, int]] | None = None  # its place in the queue, while it wants a unit
    is_held: bool = False
    waiting_since: float = 0.0


class Pool:
    """A resource's units, and the queue for them."""

    def __init__(self, resource: BoundResource) -> None:
        self.resource = resource
        self.size = int(resource.size.values[0])
        self.holders: set[Claim] = set()
        self.waiting = 0
        self.busy_name, self.waiting_name = f"{resource.name}.busy", f"{resource.name}.waiting"
        self.requested, self.granted = (OUTSIDE, f"{resource.name}.requests"), (OUTSIDE, self.busy_name)
        # A heap. A claim that has been withdrawn stays in it, and is passed over.
        self._queue: list[tuple[tuple[float, int, tuple[int, int]], Claim]] = []
        self.newcomers: set[Claim] = set()

    def join(self, claim: Claim, now: float) -> None:
        assert claim.rank is not None
        heapq.heappush(self._queue, (claim.rank, claim))
        claim.waiting_since = now
        self.waiting += 1
        self.newcomers.add(claim)

    def withdraw(self, claim: Claim, now: float) -> None:
        """The individual gives its unit back, or leaves the queue."""
        if claim.is_held:
            self.holders.remove(claim)
        else:
            self.waiting -= 1
            claim.member.wait += now - claim.waiting_since
        claim.rank, claim.is_held = None, False

    def _take_back(self, now: float) -> Claim:
        """The holder with the worst rank returns to its old place in the queue."""
        claim = max(self.holders, key=lambda claim: claim.rank or ())
        self.holders.remove(claim)
        claim.is_held = False
        self.join(claim, now)
        return claim

    def share_out(self, now: float) -> list[Claim]:
        """Grant and pre-empt units. Returns the claims that gained or lost one."""
        changed = []
        while len(self.holders) > self.size:
            changed.append(self._take_back(now))
        while self._queue:
            rank, claim = self._queue[0]
            if claim.rank is not rank:
                heapq.heappop(self._queue)
            elif len(self.holders) < self.size:
                heapq.heappop(self._queue)
                self.holders.add(claim)
                self.newcomers.discard(claim)
                self.waiting -= 1
                claim.is_held = True
                claim.member.wait += now - claim.waiting_since
                changed.append(claim)
            elif self.resource.preempt and any(claim.priority < holder.priority for holder in self.holders):
                changed.append(self._take_back(now))
            else:
                break
        return changed
