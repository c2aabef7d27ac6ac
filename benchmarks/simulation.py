"""The engines, in sojourns a second with every column of the paths built, as ratios to plain SimPy."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import baseline
import numpy as np
from measure import Row, best_times, from_r, growth

from estimators import fit
from experiments.published import kim1987
from smpsim import (
    Gamma,
    Hypoexponential,
    Lognormal,
    Model,
    Transition,
    Weibull,
    exact,
    simulate,
    simulate_blocks,
)

EXPONENTIAL = kim1987.model("exponential", 0.5)
RACES = Model(
    [
        Transition(j, k, Weibull(shape=a, scale=b))
        for j, k, a, b in [(1, 0, 1.5, 1), (1, 2, 0.8, 1), (2, 1, 1.3, 0.1)]
    ]
)
MACHINE = Model(
    [
        Transition("up", "down", Weibull(shape=1.5, scale=10)),
        Transition("down", "up", Lognormal(meanlog=-0.15, sdlog=0.5)),
    ]
)
MSM = """set.seed(1); q <- rbind(c(-1, .5, .5), c(10, -10, 0), c(0, 0, 0)); n <- 0
seconds <- system.time(for (i in 1:10000) n <- n + length(sim.msm(q, 1e9)$states) - 1)[[3]]
cat(n / seconds)"""


def illness_death(sojourn: Callable[[float], Any], clock: str = "reset") -> Model:
    """`sojourn` makes a distribution of about a given length."""
    moves = [("well", "ill", 4), ("well", "dead", 10), ("ill", "dead", 3)]
    return Model([Transition(j, k, sojourn(scale), effects={"x": 0.5}, clock=clock) for j, k, scale in moves])


def _sojourns(model: Model, n: int, seed: int = 1, **options: Any) -> int:
    paths = simulate(model, n, seed=seed, **options)
    return min(map(len, (paths.individual, paths.source, paths.start)))


def _rates(*jobs: Callable[[], int], rounds: int = 7) -> list[float]:
    counts = [job() for job in jobs]
    return [count / seconds for count, seconds in zip(counts, best_times(*jobs, rounds=rounds), strict=True)]


def _workloads() -> dict[str, Callable[[], int]]:
    x = np.random.default_rng(1).normal(size=10**6)
    weibull = partial(illness_death, lambda scale: Weibull(shape=1.4, scale=scale))
    fitted = fit(simulate(weibull(), 1000, seed=1, covariates={"x": x[:1000]}), effects="x").model
    with_effect = {
        "Weibull with an effect, forward clock": weibull("forward"),
        "gamma with an effect": illness_death(lambda scale: Gamma(shape=1.7, rate=1.7 / scale)),
        "hypoexponential with an effect": illness_death(
            lambda scale: Hypoexponential(rates=[1.5 / scale, 3 / scale])
        ),
    }
    return {
        "exponential races, a million individuals": partial(_sojourns, EXPONENTIAL, 10**6),
        "Weibull races, a million individuals": partial(_sojourns, RACES, 10**6),
        **{
            f"illness-death, {name}": partial(_sojourns, model, 10**6, covariates={"x": x})
            for name, model in with_effect.items()
        },
        "one machine (Weibull up, lognormal down), 400,000 sojourns": partial(
            _sojourns, MACHINE, 1, until=2e6
        ),
        "500 parameter draws, 1,000 individuals each": partial(
            _sojourns, fitted, 1000, draws=500, covariates={"x": x[:1000]}
        ),
        "1,000 samples of 20 individuals, as separate calls": lambda: sum(
            _sojourns(EXPONENTIAL, 20, seed) for seed in range(1000)
        ),
        "exponential races on the SimPy engine": partial(_sojourns, EXPONENTIAL, 10**5, engine="simpy"),
    }


def rows() -> Iterator[Row]:
    workloads = _workloads()
    plain, *ours = _rates(lambda: len(baseline.simulate(baseline.exponential, 100_000)), *workloads.values())
    yield Row("plain SimPy", f"{plain:,.0f} sojourns a second")
    for name, rate in zip(workloads, ours, strict=True):
        yield Row(f"{name} / plain SimPy", f"{rate / plain:.3g}x")
    msm = from_r("msm", MSM)
    yield Row("exponential races / R's msm", f"{ours[0] / msm[0]:.0f}x" if msm else "skipped: no msm")
    for name, model in (("exponential", EXPONENTIAL), ("Weibull", RACES)):
        one_thread, two_threads = best_times(
            *(partial(simulate, model, 4 * 10**6, seed=1, threads=k) for k in (1, 2))
        )
        yield Row(f"{name} races, two threads / one", f"{one_thread / two_threads:.2f}x")
    yield growth(
        "10x the individuals, in memory", *(partial(simulate, EXPONENTIAL, n, seed=1) for n in (10**6, 10**7))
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

    yield Row("exact.survival, five states at 100 times", f"{best_times(five_states)[0]:.2f} s")
