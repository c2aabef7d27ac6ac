"""What commit 8fd0448 stored still opens, and its seeds keep their paths."""

import pickle
import runpy
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimators
import smpsim as s
from estimators import stress_strength
from experiments import read_results, read_study

STORED = Path(__file__).parent / "data/release-2"
RECIPES = runpy.run_path(str(STORED / "recipes.py"))
SEEDED = pd.read_csv(STORED / "seeded.csv", index_col=["run", "engine"])
NUMBERS = ["estimate", "se", "lower", "upper"]
# These tests are about the values, and the stored samples are small enough to draw warnings.
pytestmark = pytest.mark.filterwarnings("ignore::smpsim.errors.SmpsimWarning")


@pytest.fixture(scope="module")
def stored():
    pytest.importorskip("numpy", "2", reason="the pickled arrays are NumPy 2's")
    pytest.importorskip("pandas", "3", reason="the pickled tables are pandas 3's")
    return pickle.loads((STORED / "objects.pickle").read_bytes())


def numbers(estimate):
    return estimate.to_frame()[NUMBERS].to_numpy(float)


@pytest.mark.parametrize(("run", "engine"), list(SEEDED.index))
def test_a_seed_keeps_its_paths(run, engine):
    *counts, times = RECIPES["digest"](run, engine)
    *stored_counts, stored_times = SEEDED.loc[run, engine]
    assert counts == stored_counts
    assert times == pytest.approx(stored_times, rel=1e-9)


@pytest.mark.parametrize("home", (STORED / "homes.txt").read_text().splitlines())
def test_a_name_is_still_found_in_the_module_that_defined_it(home):
    module, name = home.split()
    assert callable(getattr(import_module(module), name))


def test_pickled_models_equal_new_ones_and_simulate(stored):
    assert stored["models"] == RECIPES["MODELS"]
    for name, model in stored["models"].items():
        options = {"seed": 1, "until": 3, "covariates": RECIPES["covariates"](5)}
        assert s.simulate(model, 5, **options) == s.simulate(RECIPES["MODELS"][name], 5, **options)


@pytest.mark.parametrize("file", ["paths.csv", "paths.parquet"])
def test_path_files_open_whole(file):
    pd.testing.assert_frame_equal(s.read_paths(STORED / file).to_frame(), RECIPES["sample"]().to_frame())


def test_pickled_paths_and_visits_open_whole(stored):
    assert stored["paths"] == s.read_paths(STORED / "paths.csv")
    assert len(stored["paths"].by("site")) == 3
    assert stored["late paths"].delayed_entry
    assert len(stored["late paths"].select([True] * 4 + [False] * 5)) == 4
    visits = s.read_paths(STORED / "visits.csv", read_as="visits")
    assert stored["visits"].to_frame().to_numpy().tolist() == visits.to_frame().to_numpy().tolist()
    refitted = estimators.fit(stored["visits"], dist="exponential", allow="0:1,0:2,1:0")
    assert refitted.aic == pytest.approx(stored["visits fit"].aic)


@pytest.mark.parametrize("name", RECIPES["FITS"])
@pytest.mark.parametrize("source", ["file", "pickle"])
def test_a_stored_fit_predicts_as_it_did(name, source, request):
    if source == "file":
        model = s.read_model(STORED / f"{name}.toml")
    else:
        model = request.getfixturevalue("stored")["fits"][name].model
    now = estimators.predict(model, [1, 3], covariates=RECIPES["PROFILE"] if model.covariates else None)
    expected = pd.read_csv(STORED / "predictions.csv").query("fit == @name")[NUMBERS]
    assert numbers(now) == pytest.approx(expected.to_numpy(), rel=1e-3)


@pytest.mark.parametrize("name", RECIPES["FITS"])
def test_a_pickled_fit_keeps_its_methods(name, stored, tmp_path):
    fitted, again = stored["fits"][name], estimators.fit(stored["paths"], **RECIPES["FITS"][name])
    for column in ("estimate", "se"):
        expected = pytest.approx(again.to_frame()[column].to_numpy(float), rel=1e-2, abs=1e-3, nan_ok=True)
        assert fitted.to_frame()[column].to_numpy(float) == expected
    assert len(fitted.ratios()) == len(again.ratios())
    assert fitted.plot().axes
    fitted.write(tmp_path / "model.toml")
    assert s.read_model(tmp_path / "model.toml") == s.read_model(STORED / f"{name}.toml")


def test_pickled_estimates_equal_new_ones(stored):
    paths = stored["paths"]
    assert numbers(stored["estimate"]) == pytest.approx(
        numbers(estimators.SemiMarkov().estimate(paths, [1, 3]))
    )
    predicted = stored["fits"]["effects"].predict([1, 3], covariates=RECIPES["PROFILE"])
    assert numbers(stored["prediction"]) == pytest.approx(numbers(predicted), rel=1e-3)
    interval = stress_strength.ProfileLikelihood().estimate(stored["samples"])
    assert numbers(stored["interval"]) == pytest.approx(numbers(interval), rel=1e-4, nan_ok=True)


def test_pickled_estimators_quantities_and_scenarios_still_work(stored):
    made_now = [estimators.KaplanMeier(), estimators.Binomial(floor=0.01), estimators.Parametric(knots=1)]
    assert stored["estimators"] == made_now
    model = RECIPES["MODELS"]["race"]
    quantities = [s.Survival([1]), s.Quantile(0.3), s.Occupancy([1], state="a"), s.Reward([2], {"a": 1})]
    for old, new in zip(stored["quantities"], quantities, strict=True):
        assert s.exact.solve(model, old).tolist() == s.exact.solve(model, new).tolist()
    assert stored["scenario"].truth == pytest.approx(s.exact.survival(model, [1]), abs=1e-5)
    assert len(stored["scenario"].sample(np.random.default_rng(1))) == 20


@pytest.mark.parametrize("name", ["study", "stress", "from-python"])
def test_a_half_finished_folder_resumes_to_the_same_summary(name, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored") / name
    before = {file: file.read_bytes() for file in folder.rglob("*.parquet")}
    assert set(read_results(folder).summary()["replications"]) == {6}
    study = RECIPES["own_study"]() if name == "from-python" else read_study(folder.with_suffix(".toml"))
    study.run(out=folder, report=False, workers=1)
    expected = pd.read_csv(STORED / f"{name}-summary.csv")
    resumed = pd.read_csv(folder / "summary.csv")[list(expected)]
    pd.testing.assert_frame_equal(resumed, expected, rtol=1e-4, atol=1e-6)
    assert {file: file.read_bytes() for file in before} == before
    assert len({file.parent for file in folder.rglob("*.parquet")}) == len(before)  # nothing was redone
