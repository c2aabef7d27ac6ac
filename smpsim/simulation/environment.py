"""A SimPy environment cut down to what independent individuals need.

Most of their time would go on SimPy's own bookkeeping. This is the one place that touches its protected
attributes; a test holds it to the same paths as `simpy.Environment`.
"""

from heapq import heappop, heappush
from itertools import count
from typing import Any

import simpy
from simpy.core import SimTime
from simpy.events import NORMAL, Event, EventPriority


class LeanEnvironment(simpy.Environment):
    """For processes that wait for time alone, and for which nothing waits."""

    def __init__(self) -> None:
        self._now, self._queue, self._eid, self._active_proc = 0, [], count(), None

    def schedule(self, event: Event, priority: EventPriority = NORMAL, delay: SimTime = 0) -> None:
        if event.callbacks:
            heappush(self._queue, (self._now + delay, priority, next(self._eid), event))
        elif not event._ok:  # a process has ended with an error
            raise event._value

    def alarm(self, time: float) -> Event:
        """An event at `time` for the active process. It is the one that last woke it, set again."""
        event: Event = self._active_proc._target  # type: ignore[union-attr]
        heappush(self._queue, (time, NORMAL, next(self._eid), event))
        return event

    def run(self, until: Any = None) -> None:
        queue = self._queue
        while queue:
            self._now, _, _, event = heappop(queue)
            event.callbacks.pop()(event)
