"""Running a plan, a block of individuals at a time."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from smpsim import checks, limits
from smpsim.arrays import Seed
from smpsim.model import Model
from smpsim.paths import Paths, join
from smpsim.simulation import processes, vector
from smpsim.simulation.budget import Budget
from smpsim.simulation.plan import Plan


def simulate(
    model: Model,
    n: int,
    *,
    seed: Seed = None,
    until: float | None = None,
    censor: Any = None,
    engine: str = "auto",
    covariates: Any = None,
    elapsed: Any = None,
    arrivals: Any = None,
    threads: int = 1,
    max_sojourns: int = limits.SOJOURNS,
) -> Paths:
    """Simulate `n` individuals through `model`.

    until: the time, on the common clock, at which all observation ends.
    censor: how long each individual is observed: a time, a time for each, a distribution, or a hook.
        A hook gets an `Individual` on entry to each state, and returns a time since its start, or
        None to leave things as they are.
    engine: "simpy", "vector" or "auto". The two engines draw different paths from one seed.
    covariates: a file, a DataFrame or a mapping, with a value for each individual.
    elapsed: how long the first sojourn has already lasted: a time, a time for each, or a distribution.
    arrivals: a distribution of the gaps between arrivals, or each individual's arrival time.
    threads: for the vector engine. The paths do not depend on it.
    max_sojourns: the most sojourns to hold in memory; one path may have a hundredth of them.

    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> len(simulate(model, 50, seed=1, censor=2))
    50
    """
    plan = Plan(
        model,
        n,
        until=until,
        censor=censor,
        engine=engine,
        covariates=covariates,
        elapsed=elapsed,
        arrivals=arrivals,
        max_sojourns=max_sojourns,
    )
    return run_plan(plan.check_size(), seed, threads=threads)


def simulate_blocks(
    model: Model, n: int, *, seed: Seed = None, threads: int = 1, **options: Any
) -> Iterator[Paths]:
    """The paths of `simulate` with the same arguments, a block at a time, so memory stays flat."""
    plan = Plan(model, n, **options).check_size(streaming=True)
    return _blocks(plan, checks.generator(seed), checks.whole("threads", threads), plan.block)


def run_plan(plan: Plan, seed: Seed, *, threads: int = 1) -> Paths:
    threads = checks.whole("threads", threads)
    blocks = list(_blocks(plan, checks.generator(seed), threads, plan.n))
    if threads == 1:
        return join(blocks)
    with ThreadPoolExecutor(threads) as pool:
        return join(blocks, pool.map)


def _blocks(plan: Plan, rng: np.random.Generator, threads: int, held: int) -> Iterator[Paths]:
    entry_times, budget = plan.entry_times(rng), Budget(plan.max_sojourns, held)

    def block(first: int, rng: np.random.Generator) -> Paths:
        cohort = plan.cohort(rng, slice(first, first + plan.block), entry_times)
        if plan.engine == "vector":
            return vector.run(cohort, rng, budget)
        return processes.run(plan, cohort, rng, budget)

    if plan.n <= plan.block:
        yield block(0, rng)
        return
    # Each block has a stream of its own, so the paths do not depend on which thread runs it.
    root = rng.integers(2**63, size=2).tolist()
    jobs = (
        (first, np.random.Generator(np.random.SFC64([*root, first])))
        for first in range(0, plan.n, plan.block)
    )
    if threads == 1 or plan.engine != "vector":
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
