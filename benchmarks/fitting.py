"""Regression against R's survival and lifelines, and visits against R's msm."""

import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Row, best_times, from_r, growth

from estimators import fit
from smpsim import Exponential, Model, Paths, SmpsimWarning, Transition, Visits, Weibull, read_paths, simulate

EFFECTS = {f"x{index}": effect for index, effect in enumerate([0.5, -0.3, 0.2, 0, 0.1, -0.4])}
REGRESSIONS = """d <- read.csv("{}"); f <- Surv(time, status) ~ x0 + x1 + x2 + x3 + x4 + x5
cat(system.time(coxph(f, d))[[3]], system.time(survreg(f, d))[[3]])"""
DESIGNS = """d <- read.csv("{}"); f <- Surv(time, status) ~ x0 + x1 + x2 + x3 + x4 + x5 + strata(site)
cat(system.time(coxph(f, d, weights = weights, cluster = cluster))[[3]])"""
MSM = """d <- read.csv("{}"); q <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), 0)
cat(min(replicate(3, system.time(msm(state ~ time, id, data = d, qmatrix = q, deathexact = 4))[[3]])))"""
PATIENCE = 80  # seconds, for R
RATES = {(1, 2): 0.13, (2, 1): 0.23, (2, 3): 0.34, (3, 2): 0.13, (1, 4): 0.04, (2, 4): 0.04, (3, 4): 0.31}
HEART = Path(__file__).parents[2] / "shared/data/heart_visits.csv"


def _lifetimes(n: int) -> Paths:
    rng, model = (
        np.random.default_rng(1),
        Model([Transition("alive", "event", Weibull(shape=1.4, scale=5), effects=EFFECTS)]),
    )
    covariates = {
        name: rng.normal(size=n) if index % 2 else rng.integers(2, size=n)
        for index, name in enumerate(EFFECTS)
    }
    return simulate(model, n, seed=rng, covariates=covariates, censor=Exponential(rate=0.1))


def _regression(paths: Paths, dist: str) -> None:
    fit(replace(paths), dist=dist, effects=list(EFFECTS))


def _lifelines(paths: Paths) -> list[float] | None:
    try:
        from lifelines import CoxPHFitter, WeibullAFTFitter
    except ImportError:
        return None
    table = paths.to_frame(layout="lifetimes").drop(columns="id")
    return best_times(
        *(partial(kind().fit, table, "time", "status") for kind in (CoxPHFitter, WeibullAFTFitter)), rounds=1
    )


def _visits(n: int) -> Visits:
    """Like the heart-transplant data."""
    model = Model([Transition(*ends, Exponential(rate=rate)) for ends, rate in RATES.items()])
    return simulate(model, n, seed=1, visits=[0, 1, 2.1, 4, 6.1, 8], exact=4)


def _designs(paths: Paths, file: Path) -> Iterator[Row]:
    """Cox with 20 strata, weights, and clusters of about ten."""
    rng, n = np.random.default_rng(2), len(paths)
    paths = replace(
        paths,
        covariates={**paths.covariates, "site": rng.integers(20, size=n)},
        weights=rng.uniform(0.5, 2, n),
        clusters=rng.integers(n // 10, size=n),
    )
    paths.write(file, layout="lifetimes")
    [ours] = best_times(
        lambda: fit(replace(paths), dist="cox", effects=list(EFFECTS), strata="site"), rounds=2
    )
    what = "cox, a million rows with strata, weights and clusters / R's survival"
    try:
        r = from_r("survival", DESIGNS.format(file.as_posix()), PATIENCE)
        yield Row(what, f"{r[0] / ours:.1f}x" if r else "skipped: not installed")
    except subprocess.TimeoutExpired:  # a quarter of the time is allowed for reading the file
        yield Row(what, f"over {0.75 * PATIENCE / ours:.0f}x: R was stopped after {PATIENCE} s")


def _predictions() -> Iterator[Row]:
    """Many rows in one call, against a call for one row, which solves every moved model exactly."""
    sojourns = {("well", "ill"): 2, ("well", "dead"): 8, ("ill", "dead"): 3}
    model = Model(
        [
            Transition(*ends, Weibull(shape=0.8, scale=scale), effects=EFFECTS)
            for ends, scale in sojourns.items()
        ]
    )
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.normal(size=2000) for name in EFFECTS})
    paths = simulate(model, 2000, seed=rng, covariates=table, censor=Exponential(rate=0.1))
    predict = partial(fit(paths, dist="spline", effects=list(EFFECTS)).predict, [1, 5])
    single, each, average = best_times(
        partial(predict, covariates=table[:1]),
        partial(predict, covariates=table[:100]),
        partial(predict, covariates=table[:1000], average=True, contrast={"x0": [1, 0]}),
        rounds=2,
    )
    yield Row("predict from a spline model, 100 rows / one row, in time", f"{each / single:.1f}x")
    yield Row("a contrast averaged over 1,000 rows / one row, in time", f"{average / single:.1f}x")


def rows() -> Iterator[Row]:
    warnings.simplefilter("ignore", SmpsimWarning)
    with tempfile.TemporaryDirectory() as folder:
        file, paths = Path(folder, "data.csv"), _lifetimes(10**6)
        paths.write(file, layout="lifetimes")
        ours = best_times(*(partial(_regression, paths, dist) for dist in ("cox", "weibull")), rounds=2)
        peers = {
            "R's survival": from_r("survival", REGRESSIONS.format(file.as_posix())),
            "lifelines": _lifelines(paths),
        }
        for index, dist in enumerate(("cox", "weibull")):
            for peer, seconds in peers.items():
                yield Row(
                    f"{dist}, a million rows with six effects / {peer}",
                    f"{seconds[index] / ours[index]:.1f}x" if seconds else "skipped: not installed",
                )
            yield growth(
                f"{dist} on 10x the rows",
                *(partial(_regression, sample, dist) for sample in (_lifetimes(10**5), paths)),
            )

        yield from _designs(paths, file)
        yield from _predictions()

        visits = read_paths(HEART, read_as="visits", exact=4) if HEART.exists() else _visits(622)
        name = "the heart-transplant visits" if HEART.exists() else "simulated visits"
        visits.write(file)
        markov, weibull = best_times(
            *(partial(fit, visits, dist=dist, allow=list(RATES)) for dist in ("exponential", "weibull")),
            rounds=2,
        )
        msm = from_r("msm", MSM.format(file.as_posix()))
        yield Row(
            f"exponential fit to {name} / R's msm", f"{msm[0] / markov:.1f}x" if msm else "skipped: no msm"
        )
        yield Row(
            "Weibull fit to them / msm's exponential fit, in time",
            f"{weibull / msm[0]:.1f}x" if msm else "skipped: no msm",
        )
        yield growth(
            "Weibull fit to visits, 10x the individuals",
            *(partial(fit, _visits(n), allow=list(RATES)) for n in (300, 3000)),
        )
