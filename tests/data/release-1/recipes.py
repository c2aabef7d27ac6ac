"""What the files of this folder were made from, in the interface of commit 5885785."""

import numpy as np

import smpsim as s
from experiments import Scenario, Study
from smpsim import Transition as T

DISTRIBUTIONS = [
    s.Exponential(rate=1),
    s.Hypoexponential(rates=[2, 3]),
    s.Hyperexponential(probs=[0.3, 0.7], rates=[1, 4]),
    s.PhaseType(probs=[0.5, 0.5], rates=[[-2, 1], [0.5, -3]]),
    s.Gamma(shape=1.7, rate=2),
    s.Weibull(shape=1.5, scale=1),
    s.Lognormal(meanlog=0, sdlog=0.5),
    s.Loglogistic(shape=3, scale=1),
    s.Gompertz(shape=0.5, rate=0.4),
    s.Uniform(low=0, high=2),
    s.Fixed(value=0.5),
    s.PiecewiseExponential(breaks=[1], rates=[0.5, 2]),
    s.Empirical(values=[0.5, 1, 3]),
]
MODELS = {
    "every distribution": s.Model([T(i, i + 1, one) for i, one in enumerate(DISTRIBUTIONS)]),
    "choice": s.Model(
        [
            T("a", "b", s.Weibull(shape=2, scale=1), prob=0.6),
            T("a", "d", s.Exponential(rate=1), prob=0.4),
            T("b", "a", s.Lognormal(meanlog=-1, sdlog=1)),
        ],
        {"a": 0.7, "b": 0.3},
    ),
    "effects": s.Model(
        [
            T("a", "b", s.Gamma(shape=1.7, rate=1), effects={"x": 0.1}),
            T("a", "d", s.Gompertz(shape=0.2, rate=0.05), clock="forward"),
            T("b", "a", s.Hypoexponential(rates=[2, 3]), effects={"x": -0.1}),
            T("b", "d", s.Weibull(shape=2, scale=6), clock="forward", effects={"x": 0.05}),
        ]
    ),
    "queue": s.Model(
        [T("up", "down", s.Exponential(rate=1)), T("down", "up", s.Uniform(low=0, high=1))],
        capacity={"down": 1},
    ),
}
BOTH = ("simpy", "vector")
RUNS = {
    "every distribution": ("every distribution", BOTH, {"n": 70}),
    "censored": ("choice", BOTH, {"n": 100, "censor": s.Exponential(rate=0.3)}),
    "elapsed": ("choice", BOTH, {"n": 40, "elapsed": s.Uniform(low=0, high=1)}),
    "effects": ("effects", BOTH, {"n": 15, "covariates": {"x": np.arange(15)}, "until": 5}),
    "simpy blocks": ("choice", ["simpy"], {"n": 9_000}),
    "vector blocks": ("choice", ["vector"], {"n": 140_000}),
    "queue": ("queue", ["simpy"], {"n": 4, "until": 20, "arrivals": s.Exponential(rate=1)}),
    "hook": ("choice", ["simpy"], {"n": 30, "censor": lambda person: person.time + person.rng.random()}),
}


def draw(rng):
    return rng.normal(size=5)


def extremes(x, level, rng):
    return x.mean(), x.min() * level, x.max() + rng.random()


def own_study():
    return Study([Scenario(draw, truth=0)], [extremes], replications=12, seed=2)
