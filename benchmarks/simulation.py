"""The engines, in sojourns a second with the full paths returned."""

from collections import deque
from collections.abc import Callable, Iterator

import baseline
import numpy as np
from measure import Row, best_times, from_r, growth

from experiments.published import kim1987
from smpsim import Model, Transition, Weibull, exact, simulate, simulate_blocks

EXPONENTIAL = kim1987.model("exponential", 0.5)
RACES = Model(
    [
        Transition(j, k, Weibull(shape=a, scale=b))
        for j, k, a, b in [(1, 0, 1.5, 1), (1, 2, 0.8, 1), (2, 1, 1.3, 0.1)]
    ]
)
MSM = """set.seed(1); q <- rbind(c(-1, .5, .5), c(10, -10, 0), c(0, 0, 0)); n <- 0
seconds <- system.time(for (i in 1:10000) n <- n + length(sim.msm(q, 1e9)$states) - 1)[[3]]
cat(n / seconds)"""


def _rates(*jobs: Callable[[], int], rounds: int) -> list[float]:
    counts = [job() for job in jobs]
    return [count / seconds for count, seconds in zip(counts, best_times(*jobs, rounds=rounds), strict=True)]


def _ours(model: Model, n: int, engine: str, threads: int = 1) -> Callable[[], int]:
    return lambda: len(simulate(model, n, seed=1, engine=engine, threads=threads).dest)


def _every_column() -> int:
    paths = simulate(EXPONENTIAL, 10**6, seed=1)
    return min(map(len, (paths.individual, paths.source, paths.start)))


def _floor() -> int:
    """A million individuals take three million times and two million choices."""
    rng = np.random.Generator(np.random.SFC64(1))
    for _ in range(100):
        rng.standard_exponential(30_000), rng.random(20_000)
    return 3_000_000


def rows() -> Iterator[Row]:
    plain, process, vector, columns, floor = _rates(
        lambda: len(baseline.simulate(baseline.exponential, 100_000)),
        _ours(EXPONENTIAL, 100_000, "simpy"),
        _ours(EXPONENTIAL, 10**6, "vector"),
        _every_column,
        _floor,
        rounds=4,
    )
    yield Row("SimPy engine / plain SimPy", f"{process / plain:.1f}x", "4x")
    yield Row("vector engine / plain SimPy", f"{vector / plain:.0f}x", "300x")
    yield Row("the same, with the three derived columns built too", f"{columns / plain:.0f}x")
    yield Row("vector engine / merely drawing its random numbers", f"{vector / floor:.2f}x")
    msm = from_r("msm", MSM)
    yield Row(
        "SimPy engine, vector engine / R's msm",
        f"{process / msm[0]:.0f}x, {vector / msm[0]:.0f}x" if msm else "skipped: no msm",
    )
    one, two = _rates(
        _ours(EXPONENTIAL, 4 * 10**6, "vector"), _ours(EXPONENTIAL, 4 * 10**6, "vector", 2), rounds=7
    )
    yield Row("vector engine, two threads / one", f"{two / one:.2f}x", "1.6x")
    plain, process, vector = _rates(
        lambda: len(baseline.simulate(baseline.weibull_races, 100_000)),
        _ours(RACES, 100_000, "simpy"),
        _ours(RACES, 10**6, "vector"),
        rounds=3,
    )
    yield Row("Weibull races: SimPy engine / plain SimPy", f"{process / plain:.1f}x")
    yield Row("Weibull races: vector engine / plain SimPy", f"{vector / plain:.0f}x", "150x")
    yield growth(
        "10x the individuals, in memory",
        _ours(EXPONENTIAL, 10**6, "vector"),
        _ours(EXPONENTIAL, 10**7, "vector"),
    )
    yield growth(
        "10x the individuals, by blocks",
        *(lambda n=n: deque(simulate_blocks(EXPONENTIAL, n, seed=1), 0) for n in (10**6, 10**7)),
    )

    def five_states() -> None:
        transitions = [
            Transition(j, k, Weibull(shape=0.8 + 0.3 * k, scale=1 + j))
            for j in range(4)
            for k in range(5)
            if k != j
        ]
        exact.survival(Model(transitions), np.linspace(0.2, 20, 100))

    yield Row("exact.survival, five states at 100 times", f"{best_times(five_states)[0]:.2f} s", "under 1 s")
