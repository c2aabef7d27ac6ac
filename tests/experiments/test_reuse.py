"""A folder never returns old or misplaced results, and a fault of the machinery is never a result."""

import errno
import importlib
import json
import os
import shutil
import subprocess
import sys
import threading
import time
import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smpsim as s
from estimators import Binomial
from estimators.nonparametric import shares
from experiments import FirstPassage, Scenario, Study, read_study
from smpsim.simulation.engines import FIRST

NORMAL = Scenario(lambda rng: rng.normal(size=5), truth=0)
# Each is a method whose result is moved by the number at {}, in a file or in the method itself.
EDITS = {
    "a constant": {"mine.py": "def method(x): return x.mean() + {}"},
    "a rare branch": {"mine.py": "def method(x): return x.mean() + {} * (x[0] > 9)"},
    "a default": {"mine.py": "def method(x, k={}): return x.mean() + k"},
    "an imported constant": {
        "mine.py": "from helper import K\ndef method(x): return x.mean() + K * (x[0] > 9)",
        "helper.py": "K = {}",
    },
    "an imported helper": {
        "mine.py": "from helper import f\ndef method(x): return f(x)",
        "helper.py": "def f(x): return x.mean() + {}",
    },
    "a module": {
        "mine.py": "import helper\ndef method(x): return x.mean() + helper.K",
        "helper.py": "K = {}",
    },
    "an import inside": {
        "mine.py": "def method(x):\n from helper import K\n return x.mean() + K * (x[0] > 9)",
        "helper.py": "K = {}",
    },
    "a dict beside an assignment": {
        "mine.py": "C = dict(k={})\ndef method(x):\n x[0] = 0\n return x.mean() + C['k'] * (x[1] > 9)"
    },
    "a data file": {
        "mine.py": "from pathlib import Path\ndef method(x): return x.mean() + "
        "float(Path('k.txt').read_text())",
        "k.txt": "{}",
    },
    "a closure": {"mine.py": "def make(k): return lambda x: x.mean() + k\nmethod = make({})"},
    "an attribute": {
        "mine.py": "class M:\n k = {}\n def estimate(self, x): return x.mean() + self.k\nmethod = M()"
    },
    "a cached helper": {
        "mine.py": "import functools\n@functools.cache\ndef k(): return {}\n"
        "def method(x): return x.mean() + k()"
    },
    "a histogram": {
        "mine.py": "from scipy import stats\n"
        "H = stats.rv_histogram(([1, {}], [0, 1, 2]), density=False)()\n"
        "def "
        "method(x): return H.mean()"
    },
}


@pytest.mark.parametrize("cell", [False, True], ids=["file", "notebook"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_method_is_refused_and_an_unchanged_one_is_not(edit, cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(value):
        for name, text in EDITS[edit].items():
            (tmp_path / name).write_text(text.replace("{}", str(value)))
        importlib.invalidate_caches()
        names = {"__name__": "__main__"}
        exec(
            compile(
                (tmp_path / "mine.py").read_text(), "<cell>" if cell else str(tmp_path / "mine.py"), "exec"
            ),
            names,
        )
        try:
            return Study([NORMAL], {"m": names["method"]}, replications=20).run(out="out", report=False)
        finally:
            sys.modules.pop("helper", None)

    pd.testing.assert_frame_equal(run(1).summary(), run(1).summary())
    with pytest.raises(s.SmpsimError, match="different study"):
        run(2)


def test_a_counter_or_a_cache_is_no_change(tmp_path):
    calls, cache = 0, {"seen": 0}

    def method(x):
        nonlocal calls
        calls += 1
        cache[calls] = x
        return x.mean()

    for replications in (5, 9, 9):
        Study([NORMAL], [method], replications=replications).run(out=tmp_path, report=False)
    assert calls == 9 + 2 * 4


def test_a_built_in_method_whose_numbers_changed_is_recomputed(root, tmp_path, monkeypatch):
    stored = shutil.copytree(root / "tests/data/release-1", tmp_path / "stored")
    before, real = {file: file.read_bytes() for file in stored.rglob("*.parquet")}, shares.clopper_pearson
    monkeypatch.setattr(shares, "clopper_pearson", lambda count, n, levels: real(count, n, levels**2))
    study = read_study(stored / "study.toml")
    with pytest.warns(s.SmpsimWarning, match="binomial no longer gives.*recomputed") as caught:
        resumed = study.run(out=stored / "from-file", report=False).summary()
    assert len(caught) == 1
    monkeypatch.setattr("experiments.store.manifest.NEWEST", FIRST)  # which the folder began with
    pd.testing.assert_frame_equal(
        resumed, study.run(out=tmp_path / "afresh", report=False).summary(), rtol=1e-5
    )
    assert {file: file.read_bytes() for file in before} == before
    pd.testing.assert_frame_equal(study.run(out=stored / "from-file", report=False).summary(), resumed)


def test_other_data_in_a_scenarios_histogram_are_noticed(tmp_path):
    def run(height):
        model = s.Model([s.Transition(1, 2, stats.rv_histogram(([1, height], [0, 1, 2]), density=False)())])
        Study([FirstPassage(model, 9, [1])], ["binomial"], replications=5).run(out=tmp_path, report=False)

    run(1), run(1)
    with pytest.raises(s.SmpsimError, match="different study"):
        run(3)


@pytest.mark.parametrize("source", [np.random.normal, lambda: np.random.default_rng().normal()])
def test_a_method_that_is_not_repeatable_is_told_so(tmp_path, source):
    study = Study([NORMAL], {"m": lambda x: source()}, replications=5)
    with pytest.warns(s.SmpsimWarning, match="m is not repeatable"):
        study.run(out=tmp_path, report=False), study.run(out=tmp_path, report=False)


def test_a_table_is_matched_on_its_time_and_level():
    def table(paths, times, levels):
        return Binomial().estimate(paths, times, level=levels).to_frame()

    methods = {
        "plain": table,
        "shuffled": lambda paths, times, levels: table(paths, times, levels).sample(frac=1, random_state=1),
        "sorted": lambda paths, times, level: Binomial().estimate(paths, np.sort(times), level=level),
        "indexed": lambda paths, times, levels: table(paths, [*times[::-1], 7], levels).set_index(
            ["level", "t"]
        ),
        "lacking": lambda paths, times, levels: table(paths, times + 1, levels),
    }
    scenario = FirstPassage(s.Model([s.Transition(1, 2, s.Exponential(rate=1))]), 20, [2, 0.1, 1])
    results = Study([scenario], methods, replications=9, levels=[0.9, 0.5]).run()
    lengths = results.summary()["length"].to_numpy().reshape(5, -1)
    assert (lengths[1:4] == lengths[0]).all()
    assert results.failures()["message"].tolist() == ["its table has no row for t = 0.1, level = 0.9"]


def test_p_values_give_size_and_power():
    def draw(rng, shift):
        return rng.normal(shift / 3, 1, 9)

    def z_test(x):
        return {"p_value": 2 * stats.norm.sf(abs(3 * x.mean()))}

    scenarios = Scenario.grid(draw, {"shift": [0, 2]}, truth=lambda shift: shift / 3)
    summary = Study(scenarios, [z_test, np.mean], replications=2000, levels=[0.9], seed=1).run().summary()
    tests, power = (
        summary[summary["method"] == "z_test"],
        stats.norm.sf(1.645 - 2) + stats.norm.cdf(-1.645 - 2),
    )
    assert summary["truth"].tolist() == [0, 0, 2 / 3, 2 / 3]
    assert (np.abs(tests["rejection_rate"] - [0.1, power]) < 4 * tests["rejection_rate_mcse"]).all()
    rate = tests["rejection_rate"].to_numpy()
    assert tests["rejection_rate_mcse"].to_numpy() == pytest.approx(np.sqrt(rate * (1 - rate) / 2000))
    assert summary["rejection_rate"].isna().tolist() == [False, True] * 2


def test_estimands_are_matched_by_name():
    scenario = Scenario(lambda rng: None, truth={"mean": 1, "sd": 5})
    methods = {
        "mapping": lambda x, level: {"sd": (5.5, 4, 6), "mean": 1.25},
        "table": lambda x: pd.DataFrame({"estimand": ["sd", "mean"], "estimate": [5.5, 1.25]}),
        "series": lambda x: pd.Series({"sd": 5.5, "mean": 1.25}),
        "one": lambda x: {"sd": 5.5},
    }
    summary = Study([scenario], methods, replications=3).run().summary()
    assert summary["estimand"].tolist() == ["mean", "sd"] * 4
    assert summary["bias"].tolist() == pytest.approx([0.25, 0.5] * 3 + [np.nan, 0.5], nan_ok=True)
    assert summary["failed"].tolist() == [0] * 6 + [3, 0]


def test_a_study_files_truth_may_follow_its_grid(tmp_path):
    (tmp_path / "m.py").write_text(
        "def draw(rng, n, mu): return rng.normal(mu, 1, n)\n"
        "def truth(mu): return 2 * mu\ndef twice(x): return 2 * x.mean()"
    )
    (tmp_path / "s.toml").write_text(
        'methods = ["m.py:twice"]\n[[scenario]]\ntype = "m.py:draw"\n'
        'truth = "m.py:truth"\nn = 5\ngrid = { mu = [1, 4] }'
    )
    assert read_study(tmp_path / "s.toml").run(replications=2).summary()["truth"].tolist() == [2, 8]


def test_three_verdicts_and_the_replications_that_decide():
    scenarios = [Scenario(lambda rng: rng.normal(), truth=0, labels={"copy": copy}) for copy in range(3)]
    study = Study(
        scenarios,
        {"right": lambda x, level: (x - 1.96, x + 1.96), "short": lambda x, level: (x - 0.5, x + 0.5)},
    )
    few = study.run(replications=40).verdicts()
    assert few["trust it"].tolist() == ["undecided", "nowhere"]
    enough = int(few["to decide"][0].replace(",", ""))
    assert enough == pytest.approx(
        ((stats.norm.isf(0.025 / 3) + stats.norm.isf(0.1 / 3)) / 0.015) ** 2 * 0.935 * 0.065, rel=0.03
    )
    assert study.run(replications=enough).verdicts()["verdict"].tolist() == [
        "shown to hold in 3 of 3 cells",
        "shown to miss in 3 of 3 cells",
    ]


def test_bias_and_relative_efficiency():
    methods = {"mean": np.mean, "first": lambda x: x[0], "shifted": lambda x: x.mean() + 0.2}
    results = Study([NORMAL], methods, replications=4000, seed=1).run()
    assert results.verdicts().set_index("method")["trust it"].to_dict() == {
        "mean": "everywhere",
        "first": "everywhere",
        "shifted": "nowhere",
    }
    row = results.compare("first", "mean").iloc[0]
    # The squares' correlation is 1/5, so the ratio of their means has the relative variance 4 (1 - 1/5) / R.
    assert row["relative_efficiency_mcse"] == pytest.approx(0.2 * np.sqrt(3.2 / 4000), rel=0.15)
    assert row["relative_efficiency"] == pytest.approx(0.2, abs=4 * row["relative_efficiency_mcse"])


def test_figures_have_a_panel_for_each_other_factor():
    grid = Scenario.grid(
        lambda rng, n, a, b: n + a, {"n": [5, 10, 20, 40, 80], "a": [0, 1, 2, 3], "b": list("xyz")}, truth=0
    )
    results = Study(grid, {"m": lambda x: x}, replications=2).run()
    panels = results.plot("bias").axes
    assert (len(panels), panels[1].get_title()) == (12, "b = x, a = 1")
    assert panels[1].lines[0].get_ydata().tolist() == [6, 11, 21, 41, 81]
    assert results.nested_loop("bias").axes[0].patches[0].get_data().values[:6].tolist() == [
        5,
        10,
        20,
        40,
        80,
        6,
    ]


def test_without_real_locks_a_killed_run_blocks_nothing(tmp_path, monkeypatch, spawn):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    code = (
        "import sys, time, pathlib\nfrom experiments.store.lock import locked\nsys.modules['fcntl'] = "
        "None\nwith locked(pathlib.Path()): print(flush=True); time.sleep(99)"
    )
    holder, study = (
        spawn(sys.executable, "-c", code, stdout=subprocess.PIPE),
        Study([NORMAL], [np.mean], replications=2),
    )
    holder.stdout.readline()
    with pytest.raises(s.SmpsimError, match="another run"):
        study.run(out=tmp_path)
    holder.kill(), holder.wait()
    study.run(out=tmp_path, report=False)
    (tmp_path / ".lease").write_text(json.dumps({"host": "elsewhere", "pid": 1}))
    with pytest.raises(s.SmpsimError, match="lapses in 60 seconds"):
        study.run(out=tmp_path)
    os.utime(tmp_path / ".lease", (0, 0))
    study.run(out=tmp_path, report=False)


def test_workers_end_with_neither_psutil_nor_pgrep(tmp_path):
    (tmp_path / "psutil.py").write_text("raise ImportError")
    code = """
import numpy as np, smpsim
from experiments import Scenario, Study
Study([Scenario(lambda rng: 1, truth=0)], [np.mean], replications=9).run(workers=2)
try:
    Study([Scenario(lambda rng: 1 / 0, truth=0)], [np.mean]).run(workers=2)
except smpsim.SmpsimError:
    print("ended")
"""
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PATH": "", "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=90,
    )
    assert run.stdout == "ended\n"


def test_a_dask_clusters_faults_are_no_results(tmp_path, monkeypatch, capfd):
    from distributed import Client, LocalCluster

    def needs_a_module(x):
        import only_here

        return only_here.VALUE

    def slow(x):
        time.sleep(0.02)
        return os.getpid()

    monkeypatch.setitem(sys.modules, "only_here", types.SimpleNamespace(VALUE=1))
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": str(tmp_path),
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        with pytest.raises(s.SmpsimError, match="fails on a worker but not here"):
            Study([NORMAL], [needs_a_module], replications=5).run(executor=client, out=tmp_path / "a")
        client.run(lambda: setattr(__import__("numpy"), "__version__", "0.1"))
        with pytest.raises(s.SmpsimError, match=r"has numpy 0\.1, not"):
            Study([NORMAL], [np.mean], replications=5).run(executor=client, out=tmp_path / "b")
        assert not list(tmp_path.rglob("*.parquet"))

        # With its last worker gone the run says so, and then an adaptive cluster grows past one.
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.1)
        threading.Timer(1, cluster.adapt, kwargs={"minimum": 1, "maximum": 2, "interval": "200ms"}).start()
        results = Study([NORMAL], [slow], replications=900).run(executor=client)
        assert "has no workers" in capfd.readouterr().err
        assert results.intervals("slow")["estimate"].nunique() >= 2
