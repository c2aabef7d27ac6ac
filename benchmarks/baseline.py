"""What a SimPy user would write: one Environment, a process for each individual, a tuple for each sojourn."""

import random
from collections.abc import Callable, Generator

import simpy

Rows = list[tuple[int, int, int, float, float]]
Life = Generator[simpy.Event, None, None]


def exponential(env: simpy.Environment, who: int, rows: Rows) -> Life:
    state = 1
    while state != 0:
        start = env.now
        if state == 1:
            yield env.timeout(random.expovariate(1))
            dest = 0 if random.random() < 0.5 else 2
        else:
            yield env.timeout(random.expovariate(10))
            dest = 1
        rows.append((who, state, dest, start, env.now))
        state = dest


def weibull_races(env: simpy.Environment, who: int, rows: Rows) -> Life:
    state = 1
    while state != 0:
        start = env.now
        if state == 1:
            time, dest = min((random.weibullvariate(1, 1.5), 0), (random.weibullvariate(1, 0.8), 2))
        else:
            time, dest = random.weibullvariate(0.1, 1.3), 1
        yield env.timeout(time)
        rows.append((who, state, dest, start, env.now))
        state = dest


def simulate(life: Callable[[simpy.Environment, int, Rows], Life], n: int) -> Rows:
    random.seed(1)
    env = simpy.Environment()
    rows: Rows = []
    for who in range(n):
        env.process(life(env, who, rows))
    env.run()
    return rows
