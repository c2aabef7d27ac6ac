"""A result folder never returns the results of a study that has since changed."""

import importlib
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smpsim as s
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
    before, real = {file: file.read_bytes() for file in stored.rglob("*.parquet")}, shares.Binomial._limits
    monkeypatch.setattr(shares.Binomial, "_limits", lambda *given: real(*given[:-1], given[-1] ** 2))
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
