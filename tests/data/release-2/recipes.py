"""What the files of this folder were made from, in the interface of commit 8fd0448."""

import runpy
from pathlib import Path

import numpy as np

import estimators
import smpsim as s
from estimators import stress_strength
from experiments import FirstPassage, Study
from smpsim import Transition as T

HERE = Path(__file__).parent
FIRST = runpy.run_path(str(HERE.parent / "release-1/recipes.py"))
WEIBULL, EXPONENTIAL = s.Weibull(shape=1.5, scale=1), s.Exponential(rate=1)
MODELS = FIRST["MODELS"] | {
    "race": s.Model(
        [
            T("a", "b", WEIBULL),
            T("a", "d", s.Lognormal(meanlog=1, sdlog=0.7)),
            T("b", "a", s.Gamma(shape=2, rate=3)),
            T("b", "d", s.Exponential(rate=0.4)),
        ]
    ),
    "markov": s.Model([T(0, 1, EXPONENTIAL), T(0, 2, s.Exponential(rate=0.2)), T(1, 0, EXPONENTIAL)]),
    "cycle": s.Model([T("up", "down", WEIBULL), T("down", "up", s.Lognormal(meanlog=-2, sdlog=0.5))]),
    "endless race": s.Model(
        [
            T(0, 1, WEIBULL),
            T(0, 2, EXPONENTIAL),
            T(1, 0, s.Fixed(value=0.1)),
            T(2, 0, WEIBULL),
            T(2, 2, WEIBULL),
        ]
    ),
    "ties": s.Model(
        [T(0, 1, s.Fixed(value=1)), T(0, 2, s.Empirical(values=[0.5, 1, 2])), T(1, 0, s.Fixed(value=0.5))]
    ),
    "accelerated": s.Model(
        [
            T("a", "b", s.Loglogistic(shape=3, scale=1), effects={"x": 0.3}, accelerated=True),
            T("a", "d", s.GenGamma(mu=1, sigma=0.8, Q=0.4), effects={"x": -0.2}, centre={"x": 0.5}),
            T("b", "a", s.Spline(knots=[-2, 0, 2], gamma=[0, 1.2, 0.01])),
        ]
    ),
    "forward": s.Model(
        [
            T("a", "b", WEIBULL, clock="forward"),
            T("b", "a", EXPONENTIAL),
            T("b", "d", WEIBULL, clock="forward"),
        ]
    ),
}
FITS = {
    "effects": {"effects": "x,site"},
    "cox": {"dist": "cox", "effects": "x"},
    "spline": {"dist": "spline"},
}
PROFILE = {"x": 0.5, "site": "a"}
ALL, NOT_SIMPY = ("fast", "vector", "simpy"), ("fast", "vector")
UNIFORM = s.Uniform(low=0, high=2)


def covariates(n):
    return {"x": np.linspace(-1, 1, n), "site": np.resize(["a", "b", "c"], n)}


def lost_after_a_move(individual):
    return individual.time + individual.rng.random() if individual.history else None


# Each run is a model (or a fitted model's file), its engines, and the options of simulate.
RUNS = {
    f"{model}, {n}, {name}": (model, ALL if n < 1000 else NOT_SIMPY, {"n": n, **options})
    for model in ("every distribution", "choice", "race", "markov", "ties", "forward", "spline.toml")
    for n in (1, 30, 200, 12_000)
    for name, options in {"whole": {}, "until": {"until": 2}, "censored": {"censor": UNIFORM}}.items()
} | {
    f"{model}, {n}, {name}": (
        model,
        ALL if n < 1000 else NOT_SIMPY,
        {"n": n, "until": 4, "covariates": covariates(n), **options},
    )
    for model in ("effects", "accelerated", "effects.toml", "cox.toml")
    for n in (20, 12_000)
    for name, options in {"new": {}, "elapsed": {"elapsed": s.Uniform(low=0, high=0.5)}}.items()
}
for model in ("cycle", "endless race"):
    RUNS |= {
        f"{model}, few short": (model, ALL, {"n": 10, "until": 30}),
        f"{model}, few long": (model, ALL, {"n": 3, "until": 1500}),
        f"{model}, few long, censored": (model, ALL, {"n": 5, "censor": s.Uniform(low=500, high=1500)}),
        f"{model}, a very long path": (model, ["fast"], {"n": 1, "until": 80_000}),
        f"{model}, many long": (model, NOT_SIMPY, {"n": 450, "until": 500}),
        f"{model}, arrivals": (model, ["simpy"], {"n": 20, "until": 40, "arrivals": EXPONENTIAL}),
    }
for model in ("race", "choice"):
    for n in (25, 400):
        RUNS |= {
            f"{model}, {n}, {name}": (model, ["simpy"] if "arrivals" in options else ALL, {"n": n, **options})
            for name, options in {
                "elapsed": {"elapsed": UNIFORM},
                "fixed elapsed": {"elapsed": 0.5, "censor": 2},
                "censoring times": {"censor": np.linspace(0.1, 3, n)},
                "entry": {"entry": UNIFORM, "censor": 2},
                "arrival times": {"arrivals": np.linspace(0, 5, n), "until": 6, "censor": UNIFORM},
                "visits": {"visits": [0, 1, 2, 4], "exact": "d"},
            }.items()
        }
RUNS |= {
    "blocks": ("race", NOT_SIMPY, {"n": 140_000, "until": 2}),
    "blocks, threads": ("choice", NOT_SIMPY, {"n": 140_000, "censor": UNIFORM, "threads": 2}),
    "long blocks": ("race", ["fast"], {"n": 530_000, "until": 0.5}),
    "simpy blocks": ("race", ["simpy"], {"n": 8_300, "until": 0.5}),
    "entry in blocks": ("race", NOT_SIMPY, {"n": 70_000, "entry": UNIFORM, "censor": 1}),
    "draws": ("effects.toml", ALL, {"n": 12, "draws": 3, "until": 4, "covariates": covariates(12)}),
    "cox draws": ("cox.toml", ALL, {"n": 12, "draws": 3, "until": 2, "covariates": covariates(12)}),
    "spline draws": ("spline.toml", ALL, {"n": 300, "draws": 2, "until": 4}),
    "hook": ("race", ["simpy"], {"n": 70, "censor": lost_after_a_move, "until": 3}),
    "capacity": ("queue", ["simpy"], {"n": 5, "until": 30}),
    "capacity, censored": ("queue", ["simpy"], {"n": 40, "censor": UNIFORM, "arrivals": EXPONENTIAL}),
}


def digest(run, engine):
    """The number of rows, and weighted sums of the states and times that change if any row does.

    Sums, unlike a hash, can be compared with a tolerance for the last digits of exp and log.
    """
    model, _, options = RUNS[run]
    model = MODELS[model] if model in MODELS else s.read_model(HERE / model)
    data = s.simulate(model, seed=7, engine=engine, **options)
    states, times = (data.seen, data.time) if "visits" in options else (data.dest, data.stop)
    weights = 1 + np.arange(len(times)) % 97
    return len(times), int(weights @ states.astype(np.int64)), int(data.offsets.sum()), float(weights @ times)


def sample():
    return s.simulate(MODELS["effects"], 60, seed=1, until=9, covariates=covariates(60), engine="vector")


def objects():
    """The values that are stored as pickles."""
    paths = sample()
    visits = s.simulate(MODELS["markov"], 40, seed=2, visits=[0, 1, 2, 3], engine="vector")
    fits = {name: estimators.fit(paths, **options) for name, options in FITS.items()}
    samples = stress_strength.TwoSamples([1, 2, 2.5, 3, 4.2], [3.5, 4, 5, 6.5, 8])
    return {
        "models": MODELS,
        "paths": paths,
        "late paths": s.simulate(MODELS["race"], 9, seed=3, entry=UNIFORM, engine="vector"),
        "visits": visits,
        "fits": fits,
        "visits fit": estimators.fit(visits, dist="exponential", allow="0:1,0:2,1:0"),
        "estimate": estimators.SemiMarkov().estimate(paths, [1, 3]),
        "prediction": fits["effects"].predict([1, 3], covariates=PROFILE),
        "estimators": [
            estimators.KaplanMeier(),
            estimators.Binomial(floor=0.01),
            estimators.Parametric(knots=1),
        ],
        "quantities": [
            s.Survival([1]),
            s.Quantile(0.3),
            s.Occupancy([1], state="a"),
            s.Reward([2], {"a": 1}),
        ],
        "samples": samples,
        "interval": stress_strength.ProfileLikelihood().estimate(samples),
        "scenario": FirstPassage(MODELS["race"], 20, [1], censor=UNIFORM, engine="fast"),
    }


def own_study():
    scenarios = [
        FirstPassage(MODELS["race"], 25, [1], name="hook", censor=lost_after_a_move),
        FirstPassage(MODELS["choice"], 25, [1], name="arrivals", arrivals=EXPONENTIAL, until=40),
    ]
    return Study(scenarios, [estimators.KaplanMeier(), estimators.SemiMarkov()], replications=12, seed=2)
