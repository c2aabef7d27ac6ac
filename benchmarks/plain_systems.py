"""The example systems as a SimPy user would write them. Each returns its long-run answer and its events."""

import random
from collections.abc import Generator

import simpy

Life = Generator[simpy.Event, object, None]


class Level:
    """A count, with its integral over time and its number of changes."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env, self.value, self.since, self.area, self.changes = env, 0, 0.0, 0.0, 0

    def add(self, amount: int) -> None:
        self.area += self.value * (self.env.now - self.since)
        self.value, self.since = self.value + amount, self.env.now
        self.changes += 1


def pumps(until: float, count: int = 3, needed: int = 2, crews: int = 1) -> tuple[float, int]:
    """The share of the time for which too few pumps are up."""
    random.seed(1)
    env = simpy.Environment()
    crew, broken, down = simpy.Resource(env, crews), Level(env), Level(env)

    def pump() -> Life:
        while True:
            yield env.timeout(random.weibullvariate(1000, 1.5))
            broken.add(1)
            if count - broken.value == needed - 1:
                down.add(1)
            with crew.request() as request:
                yield request
                yield env.timeout(random.lognormvariate(3, 0.8))
            broken.add(-1)
            if count - broken.value == needed:
                down.add(-1)

    for _ in range(count):
        env.process(pump())
    env.run(until)
    return down.area / until, broken.changes


def ward(until: float) -> tuple[float, int]:
    """The mean number of patients."""
    random.seed(1)
    env = simpy.Environment()
    beds, ill = simpy.Resource(env, 2), Level(env)

    def patient() -> Life:
        ill.add(1)
        death = env.timeout(random.expovariate(0.02))
        with beds.request() as request:
            yield request | death
            if not death.processed:
                yield env.timeout(random.expovariate(0.1)) | death
        ill.add(-1)

    def arrivals() -> Life:
        while True:
            yield env.timeout(random.expovariate(0.18))
            env.process(patient())

    env.process(arrivals())
    env.run(until)
    return ill.area / until, ill.changes


def priority(until: float) -> tuple[float, int]:
    """The mean number of routine jobs."""
    random.seed(1)
    env = simpy.Environment()
    server, present = simpy.PriorityResource(env, 1), [Level(env), Level(env)]

    def job(rank: int) -> Life:
        present[rank].add(1)
        with server.request(priority=rank) as request:
            yield request
            yield env.timeout(random.gammavariate(2, 1) if rank else 1)
        present[rank].add(-1)

    def arrivals(rank: int, rate: float) -> Life:
        while True:
            yield env.timeout(random.expovariate(rate))
            env.process(job(rank))

    env.process(arrivals(0, 0.3))
    env.process(arrivals(1, 0.2))
    env.run(until)
    return present[1].area / until, present[0].changes + present[1].changes
