"""Loops that are compiled on demand give the same bits either way."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import smpsim as s
from estimators import SemiMarkov
from estimators.stress_strength import Asymptotic, BayesGamma, BayesMixed, PercentileBootstrap
from experiments import Scenario, StressStrength, Study
from experiments.harness import replications
from smpsim import Transition as T
from smpsim.numerics import compiling

MODEL = s.Model([T(j, k, s.Weibull(shape=1.3, scale=1)) for j, k in ("ab", "ad", "ba")])


def stress_strength(family):
    samples = StressStrength(family=family, n1=8, r=0.8).sample(np.random.default_rng(1))
    methods = (Asymptotic(), PercentileBootstrap(resamples=30), BayesGamma(), BayesMixed())
    return [method.estimate(samples, seed=1, default_family=family).to_frame() for method in methods]


def semi_markov():
    paths = s.simulate(MODEL, 600, seed=1, censor=2)
    asked = ([0.5, 1.9, 3], s.Reward([1, 3], reward={"a": 1, "a:b": 2}, discount=0.2))
    return [SemiMarkov().estimate(paths, quantity).to_frame() for quantity in asked]


def small_samples():
    return [
        s.simulate(MODEL, 20, seed=seed, until=until).to_frame() for seed in range(20) for until in (None, 1)
    ]


@pytest.mark.parametrize(
    "work", [lambda: stress_strength("weibull"), lambda: stress_strength("burr"), semi_markov, small_samples]
)
def test_interpreted_and_compiled_agree_to_the_bit(work, monkeypatch):
    monkeypatch.setattr(compiling.CompiledOnDemand, "_steps", 0)
    monkeypatch.setattr(compiling, "_PATIENCE", math.inf)
    interpreted = work()
    monkeypatch.setattr(compiling, "_PATIENCE", 0)
    assert all(ours.equals(theirs) for ours, theirs in zip(interpreted, work(), strict=True))


def test_a_small_estimate_does_not_load_numba():
    file = Path(__file__).parents[3] / "examples" / "icu_ventilation.csv"
    code = (
        "import sys, estimators; estimators.SemiMarkov().estimate(sys.argv[1], [3, 14]); "
        "print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, str(file)], text=True).strip() == "False"


def test_a_study_does_not_charge_a_method_for_compiling(monkeypatch):
    ticks = iter([0, 1000])
    monkeypatch.setattr(replications, "seconds_compiling", lambda: next(ticks))
    results = Study([Scenario(lambda rng: 1.0, truth=1)], [np.mean], replications=1).run()
    assert results.timings()["seconds"].item() == 0


def test_the_time_of_compiling_is_counted():
    function = compiling.compiled(lambda x: x + 1)
    before = compiling.seconds_compiling()
    assert function(1) == 2
    after = compiling.seconds_compiling()
    assert function(2) == 3
    assert before < after == compiling.seconds_compiling()


@pytest.mark.parametrize("own", ["coverage.py", "coverage/notes.txt"])
@pytest.mark.parametrize("first", ["pass", "import coverage"])
def test_a_users_file_or_folder_called_coverage_does_not_break_numba(own, first, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    script = f"{first}; import smpsim.simulation.systems.compiled.memory, coverage; print('loaded')"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "loaded\n", done.stderr
