"""Estimators and the reader, against pandas, lifelines and R."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Row, best_times, from_r, growth
from simulation import EXPONENTIAL

from estimators import AalenJohansen, KaplanMeier, SemiMarkov, compare_groups
from smpsim import Exponential, Occupancy, Paths, read_paths, simulate

TIMES = np.linspace(0.5, 5, 10)
SURVIVAL = """d <- read.csv("{}"); s <- Surv(d$time, d$censored == "False"); cat(min(replicate(2, system.time(
summary(survfit(s ~ 1, conf.type = "log-log"), times = seq(.5, 5, .5)))[[3]])))"""
SURVFIT = """d <- read.csv("{}", colClasses = c(event = "character", istate = "character"))
d$event <- relevel(factor(d$event), "censor")
formula <- Surv(tstart, tstop, event) ~ 1
cat(system.time(survfit(formula, d, id = id, istate = istate, timefix = FALSE))[[3]])"""
SURVDIFF = """d <- read.csv("{}"); f <- Surv(time, censored == "False") ~ arm + strata(site)
cat(system.time(survdiff(f, d))[[3]])"""
PATIENCE = 60  # seconds, for R


def _paths(sojourns: int) -> Paths:
    return simulate(EXPONENTIAL, int(sojourns / 2.4), seed=1, censor=Exponential(rate=0.15))  # 2.4 to a path


def _semi_markov(paths: Paths) -> None:
    SemiMarkov().estimate(replace(paths), TIMES)  # a copy, without the columns that an earlier call built


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        file, paths = Path(folder, "paths.csv"), _paths(10**6)
        paths.write(file)
        ours, reading = best_times(partial(_semi_markov, paths), lambda: pd.read_csv(file))
        yield Row("semi-markov on a million sojourns / pandas.read_csv, in time", f"{ours / reading:.2f}x")
        yield growth(
            "semi-markov on 10x the data", partial(_semi_markov, _paths(10**5)), partial(_semi_markov, paths)
        )
        yield from _log_rank(paths, Path(folder, "groups.csv"))
        yield from _aalen_johansen(Path(folder, "survival.csv"))
        yield from _kaplan_meier(paths, Path(folder, "passages.csv"))
        _paths(5 * 10**6).write(file)
        ours, reading = best_times(lambda: read_paths(file), lambda: pd.read_csv(file), rounds=3)
        yield Row("read_paths on five million rows / pandas.read_csv, in time", f"{ours / reading:.2f}x")

    command, icu = (
        str(Path(sys.executable).with_name("smpsim")),
        str(Path(__file__).parents[1] / "examples/icu_ventilation.csv"),
    )
    commands = [
        [sys.executable, "-c", "import pandas, scipy.stats"],
        [command, "--help"],
        [command, "estimate", icu],
    ]
    importing, helping, estimating = best_times(
        *(partial(subprocess.run, words, check=True, capture_output=True) for words in commands)
    )
    yield Row("smpsim --help / importing pandas and scipy.stats, in time", f"{helping / importing:.2f}x")
    yield Row("smpsim estimate on the ICU data / the same", f"{estimating / importing:.2f}x")


def _kaplan_meier(paths: Paths, file: Path) -> Iterator[Row]:
    table = paths.first_passage().to_frame()
    [ours] = best_times(lambda: KaplanMeier().estimate(paths, TIMES))
    try:
        from lifelines import KaplanMeierFitter
    except ImportError:
        yield Row("kaplan-meier / lifelines", "skipped: no lifelines")
    else:
        [theirs] = best_times(
            lambda: KaplanMeierFitter().fit(table["time"], ~table["censored"], timeline=TIMES), rounds=3
        )
        yield Row("kaplan-meier / lifelines", f"{theirs / ours:.1f}x")
    table.to_csv(file)
    r = from_r("survival", SURVIVAL.format(file.as_posix()))
    yield Row("kaplan-meier / R's survival", f"{r[0] / ours:.0f}x" if r else "skipped: no survival")


def _log_rank(paths: Paths, file: Path) -> Iterator[Row]:
    groups = {"arm": np.arange(len(paths)) % 3, "site": np.arange(len(paths)) % 20}
    [ours] = best_times(lambda: compare_groups(replace(paths, covariates=groups), "arm", strata="site"))
    paths.first_passage().to_frame().assign(**groups).to_csv(file)
    r = from_r("survival", SURVDIFF.format(file.as_posix()))
    yield Row(
        "stratified log-rank test / R's survdiff", f"{r[0] / ours:.0f}x" if r else "skipped: no survival"
    )


def _aalen_johansen(file: Path) -> Iterator[Row]:
    def estimate(paths: Paths) -> None:
        AalenJohansen().estimate(replace(paths), Occupancy(np.linspace(0.25, 5, 20)))

    paths, what = _paths(240_000), "aalen-johansen at 20 times, 100,000 individuals / R's survfit"
    [ours] = best_times(partial(estimate, paths), rounds=3)
    paths.write(file, layout="survival")
    try:
        r = from_r("survival", SURVFIT.format(file.as_posix()), PATIENCE)
        yield Row(what, f"{r[0] / ours:.0f}x" if r else "skipped: no survival")
    except subprocess.TimeoutExpired:
        yield Row(what, f"over {PATIENCE / ours:.0f}x: R was stopped after {PATIENCE} s")
    yield growth(
        "aalen-johansen on 10x the data", partial(estimate, paths), partial(estimate, _paths(2_400_000))
    )
