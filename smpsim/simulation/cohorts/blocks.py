"""Running a plan, a block of individuals at a time."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from smpsim import checks
from smpsim.numerics.arrays import Seed
from smpsim.paths.paths import Paths, join
from smpsim.simulation.cohorts import fast, processes, vector
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.plan import Plan


def run_plan(plan: Plan, seed: Seed, *, threads: int = 1) -> Paths:
    threads = checks.whole("threads", threads)
    blocks = list(blocks_of(plan, checks.generator(seed), threads, plan.n))
    if threads == 1:
        return join(blocks)
    with ThreadPoolExecutor(threads) as pool:
        return join(blocks, pool.map)


def blocks_of(plan: Plan, rng: np.random.Generator, threads: int, held: int) -> Iterator[Paths]:
    entry_times, budget = plan.entry_times(rng), Budget(plan.max_sojourns, held)
    engine, size = plan.engine, plan.block  # settled here, as other threads have no say in what auto is

    def block(first: int, rng: np.random.Generator) -> Paths:
        cohort = plan.cohort(rng, slice(first, first + size), entry_times)
        if engine == "fast":
            return fast.run(plan, cohort, rng, budget)
        if engine == "vector":
            return vector.run(cohort, rng, budget)
        return processes.run(plan, cohort, rng, budget)

    if plan.n <= size:
        yield block(0, rng)
        return
    # Each block has a stream of its own, so the paths do not depend on which thread runs it.
    root = rng.integers(2**63, size=2).tolist()
    jobs = ((first, np.random.Generator(np.random.SFC64([*root, first]))) for first in range(0, plan.n, size))
    if threads == 1 or engine == "simpy":
        yield from filter(len, (block(*job) for job in jobs))
        return
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[Paths]] = deque()
        for job in jobs:
            ahead.append(pool.submit(block, *job))
            if len(ahead) > 2 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
