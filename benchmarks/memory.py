"""Individuals with variables, arrivals and hooks, in sojourns a second, as ratios to plain SimPy."""

import math
import random
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import simpy
from baseline import Life, Rows
from baseline import simulate as in_simpy
from measure import Row, best_times, growth

from smpsim import (
    Exponential,
    Individual,
    Lognormal,
    Model,
    Transition,
    Weibull,
    read_model,
    simulate,
    simulate_blocks,
)

RELAPSING = read_model(Path(__file__).parents[1] / "examples" / "models" / "relapsing.toml")
MOVES = [("well", "ill", 4), ("well", "dead", 10), ("ill", "dead", 3)]
ILLNESS = Model(
    [Transition(j, k, Weibull(shape=1.4, scale=scale), effects={"x": 0.5}) for j, k, scale in MOVES]
)


def plain_relapsing(env: simpy.Environment, who: int, rows: Rows) -> Life:
    def death(rate: float) -> float:
        return math.log1p(0.09 * random.expovariate(1) / (rate * math.exp(0.09 * (age + env.now)))) / 0.09

    age, relapses, state = random.uniform(55, 75), 0, 0
    while state != 2:
        start = env.now
        if state == 0:
            relapse = 6 * (random.expovariate(1) / 1.4 ** min(relapses, 3)) ** (1 / 1.3)
            time, dest = min((relapse, 1), (death(4e-5), 2))
        else:
            time, dest = min((random.gammavariate(4, 1 / 8), 0), (death(2e-4), 2))
        yield env.timeout(time)
        rows.append((who, state, dest, start, env.now))
        relapses, state = relapses + (dest == 1), dest


def plain_illness_with_censoring(env: simpy.Environment, who: int, rows: Rows) -> Life:
    def sojourn(scale: float) -> float:
        return scale * (random.expovariate(1) / ratio) ** (1 / 1.4)

    ratio, state, end = math.exp(0.5 * random.gauss()), 0, math.inf
    while state != 2:
        start = env.now
        if state == 0:
            time, dest = min((sojourn(4), 1), (sojourn(10), 2))
        else:
            time, dest, end = sojourn(3), 2, start + 2
        yield env.timeout(min(time, end - start))
        rows.append((who, state, dest if start + time <= end else -1, start, env.now))
        state = dest


def leave_when_ill(person: Individual) -> float | None:
    return person.time + 2 if person.state == "ill" else None


def sojourns(model: Model, n: int, **options: object) -> int:
    paths = simulate(model, n, seed=1, **options)
    return min(map(len, (paths.individual, paths.source, paths.start)))


def ratio(own: partial, other: partial) -> str:
    """Each job returns its number of sojourns."""
    own_time, other_time = best_times(own, other)
    return f"{own() / own_time / (other() / other_time):.3g}x"


def plain(life: object, n: int) -> int:
    return len(in_simpy(life, n))


def first_call() -> float:
    """The median time of the first `simulate` of a new model, in milliseconds."""
    times = []
    for scale in np.linspace(50, 150, 201):
        wear = Transition("up", "repair", Weibull(shape=2.5, scale=scale))
        shock = Transition("up", "scrapped", Exponential(rate=0.004))
        model = Model([wear, shock, Transition("repair", "up", Lognormal(meanlog=1.5, sdlog=0.6))])
        began = perf_counter()
        simulate(model, 20, seed=1, until=500)
        times.append(perf_counter() - began)
    return 1000 * float(np.median(times))


def rows() -> Iterator[Row]:
    yield Row(
        "relapsing, a million individuals / plain SimPy",
        ratio(partial(sojourns, RELAPSING, 10**6), partial(plain, plain_relapsing, 20_000)),
    )
    yield growth(
        "relapsing, 10x the individuals, by blocks",
        *(lambda n=n: deque(simulate_blocks(RELAPSING, n, seed=1), 0) for n in (10**6, 10**7)),
    )
    x = np.random.default_rng(1).normal(size=10**6)
    cohort = partial(sojourns, ILLNESS, 10**6, covariates={"x": x})
    yield Row(
        "covariates, with arrivals / without", ratio(partial(cohort, arrivals=Exponential(rate=1)), cohort)
    )
    hooked = partial(sojourns, ILLNESS, 10**5, covariates={"x": x[: 10**5]}, censor=leave_when_ill)
    yield Row(
        "covariates and a censoring hook / plain SimPy",
        ratio(hooked, partial(plain, plain_illness_with_censoring, 50_000)),
    )
    yield Row("the first simulate of a new model, 20 individuals", f"{first_call():.2f} ms")
