"""Run a plan, a block of individuals at a time."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from smpsim import checks
from smpsim.model.first_values import shared_columns
from smpsim.numerics.arrays import Seed
from smpsim.paths.paths import Paths, join
from smpsim.simulation.cohorts import compiled, fast, processes, vector
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.plan import Plan, block_size

_PILOT = 1024  # individuals in the first block of a model whose paths' length cannot be forecast


def run_plan(plan: Plan, seed: Seed, *, threads: int = 1) -> Paths:
    threads = checks.whole("threads", threads)
    blocks = list(blocks_of(plan, checks.generator(seed), threads, plan.n))
    if threads == 1:
        return join(blocks)
    with ThreadPoolExecutor(threads) as pool:
        return join(blocks, pool.map)


def blocks_of(plan: Plan, rng: np.random.Generator, threads: int, held: int) -> Iterator[Paths]:
    """The paths in consecutive blocks. `held` individuals' paths will be in memory together."""
    entry_times, budget = plan.entry_times(rng), Budget(plan.max_sojourns, held)
    shared = shared_columns(plan.bound, plan.covariates, plan.n, rng) if plan.bound else {}
    # These are settled here, since other threads do not know what "auto" stands for.
    engine, size, tables, per_path = plan.engine, plan.block, fast.wants_tables(plan), plan.per_path

    def block(rows: slice, rng: np.random.Generator, engine: str) -> Paths:
        cohort = plan.cohort(rng, rows, entry_times, shared)
        if engine == "simpy":
            return processes.run(plan, cohort, rng, budget)
        if engine == "compiled":
            return compiled.run(cohort, rng, budget, rows.start)
        if engine == "fast" and fast.suits_few(plan, per_path):
            return fast.run_few(cohort, rng, budget, per_path, tables=tables)
        return vector.run(cohort, rng, budget, tables=tables, hook=plan.hook, until=plan.until)

    first = 0
    if engine != "simpy" and (plan.hook or (plan.bound and plan.n > 2 * _PILOT)):
        # A first block shows how long the paths are. If a hook never ends them, one individual shows it
        # soonest.
        first = 1 if plan.hook else _PILOT
        pilot = block(slice(0, first), rng, "simpy" if plan.hook else engine)
        size = block_size(size, max(len(pilot.dest) / first, 1))
        if len(pilot):
            yield pilot
    elif plan.n <= size:
        yield block(slice(0, size), rng, engine)
        return
    # Each block has a stream of its own, so the paths do not depend on which thread runs it.
    root = rng.integers(2**63, size=2).tolist()
    jobs = (
        (slice(start, start + size), np.random.Generator(np.random.SFC64([*root, start])), engine)
        for start in range(first, plan.n, size)
    )
    if threads == 1 or engine == "simpy" or plan.hook:
        yield from filter(len, (block(*job) for job in jobs))
        return
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[Paths]] = deque()
        for job in jobs:
            ahead.append(pool.submit(block, *job))
            if len(ahead) > 2 * threads:
                yield from filter(len, [ahead.popleft().result()])
        yield from filter(len, (future.result() for future in ahead))
