"""What commit 5885785 stored still opens, and its seeds keep their paths."""

import pickle
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import smpsim as s
from estimators import fit
from experiments import read_results, read_study

STORED = Path(__file__).parent / "data/release-1"
RECIPES = runpy.run_path(str(STORED / "recipes.py"))


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def test_a_pickled_model_opens_and_simulates():
    model, made_now = unpickled("model"), RECIPES["MODELS"]["every distribution"]
    assert model == made_now
    assert s.simulate(model, 5, seed=1) == s.simulate(made_now, 5, seed=1)


@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")
def test_pickled_paths_open_whole():
    paths = unpickled("paths")
    assert paths == s.read_paths(STORED / "paths.csv")
    assert (paths.states, paths.absorbing, list(paths.covariates)) == (("a", "b", "d"), ("d",), ["x", "site"])
    assert len(paths.by("x")) == 12
    assert fit(paths, dist="exponential").aic > 0


def test_a_fitted_model_file_opens(icu):
    stored, fitted = s.read_model(STORED / "fitted.toml"), fit(icu).model
    assert stored.start == pytest.approx(dict(fitted.start))
    assert s.exact.survival(stored, [3, 14]) == pytest.approx(s.exact.survival(fitted, [3, 14]), abs=1e-6)


@pytest.mark.parametrize(
    ("run", "engine"), [(run, engine) for run, recipe in RECIPES["RUNS"].items() for engine in recipe[1]]
)
@pytest.mark.filterwarnings("ignore:with n = 4, the last individual arrives")
def test_a_seed_keeps_its_paths(run, engine):
    model, _, options = RECIPES["RUNS"][run]
    stored = pd.read_csv(STORED / "seeded.csv", dtype={"from": str, "to": str}).query(
        "run == @run and engine == @engine"
    )
    now = s.simulate(RECIPES["MODELS"][model], seed=7, engine=engine, **options).to_frame().tail(40)
    names = ["id", "from", "to"]
    assert now[names].fillna("").to_numpy().tolist() == stored[names].fillna("").to_numpy().tolist()
    assert now["stop"].to_numpy() == pytest.approx(stored["stop"].to_numpy(), rel=1e-7)


@pytest.mark.parametrize("name", ["from-file", "from-python"])
def test_a_half_finished_folder_resumes_to_the_same_summary(name, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored") / name
    before = {file: file.read_bytes() for file in folder.rglob("*.parquet")}
    with pytest.warns(s.SmpsimWarning, match="unfinished"):
        assert set(read_results(folder).summary()["replications"]) == {6}
    study = read_study(folder.parent / "study.toml") if name == "from-file" else RECIPES["own_study"]()
    study.run(out=folder, report=False)
    expected = pd.read_csv(STORED / f"{name}-summary.csv")
    resumed = pd.read_csv(folder / "summary.csv")[list(expected)]
    pd.testing.assert_frame_equal(resumed, expected, rtol=1e-5, atol=1e-7)
    assert {file: file.read_bytes() for file in before} == before
    assert len({file.parent for file in folder.rglob("*.parquet")}) == len(before)  # nothing was redone
