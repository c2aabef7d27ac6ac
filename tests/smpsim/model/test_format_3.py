"""Files of models with memory and of systems, and the errors in them."""

import pickle
from pathlib import Path

import pandas as pd
import pytest

from estimators import fit
from smpsim import Exponential, Model, Transition, Weibull, read_model, simulate, write_model

EXAMPLES = sorted(file.stem for file in (Path(__file__).parents[3] / "examples/models").glob("*.toml"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_model_survives_writing_and_pickling(example, name, tmp_path):
    model = example(name)
    write_model(model, tmp_path / "copy.toml")
    assert "format = 3" in (tmp_path / "copy.toml").read_text()
    assert read_model(tmp_path / "copy.toml") == model == pickle.loads(pickle.dumps(model))


def test_a_model_that_needs_nothing_new_keeps_its_old_format(tmp_path):
    write_model(Model([Transition("a", "b", Exponential(rate=1))]), tmp_path / "plain.toml")
    assert "format = 1" in (tmp_path / "plain.toml").read_text()


def test_a_part_extends_a_fitted_model(tmp_path):
    truth = Model([Transition("up", "down", Weibull(shape=2, scale=10), effects={"hot": 0.7})])
    fitted = fit(simulate(truth, 200, covariates={"hot": [0, 1] * 100}, seed=1), effects="hot")
    (tmp_path / "parts").mkdir()
    fitted.write(tmp_path / "parts" / "life.toml")
    (tmp_path / "plant.toml").write_text(
        """format = 3
resources = { crew = 1 }
states = { up = "pump.up", down = "True" }
[[part]]
name = "pump"
model = "parts/life.toml"
count = 2
variables = { hot = 1 }
transition = [{ from = "down", to = "up", sojourn = { dist = "fixed", value = 1 }, needs = "crew" }]
"""
    )
    system = read_model(tmp_path / "plant.toml")
    [pump] = system.parts
    assert pump.model.transitions[0] == fitted.model.transitions[0]
    assert pump.model.covariance == fitted.model.covariance
    write_model(system, tmp_path / "copy.toml")
    pd.testing.assert_frame_equal(
        *(
            simulate(own, 3, until=50, seed=1).to_frame()
            for own in (system, read_model(tmp_path / "copy.toml"))
        )
    )


# The example, a text in it, what replaces the text, and words that the error must have.
MISTAKES = [
    ("relapsing", "min(relapses, 3)", "min(relapsed, 3)", ["well -> ill", "hazard_ratio", "'relapses'"]),
    ("relapsing", "min(relapses, 3)", "open('f')", ["well -> ill", "open"]),
    ("relapsing", "min(relapses, 3)", "relapses.__class__", ["well -> ill", "__class__"]),
    ("relapsing", "min(relapses, 3)", "[1][0]", ["well -> ill", "hazard_ratio"]),
    ("relapsing", "min(relapses, 3)", "arm", ["well -> ill", "text"]),
    ("relapsing", "min(relapses, 3)", "sojourn", ["well -> ill", "sojourn", "sets"]),
    ("relapsing", "{ relapses =", "{ relapse =", ["well -> ill", "'relapses'"]),
    ("relapsing", "{ relapses =", "{ treatment =", ["well -> ill", "treatment"]),
    ("relapsing", "hazard_ratio =", "hazard_raito =", ["hazard_raito", "hazard_ratio"]),
    ("relapsing", "hazard_ratio =", 'when = "time > 1"\nhazard_ratio =', ["well -> ill", "when", "time"]),
    ("relapsing", "hazard_ratio =", 'needs = "bed"\nhazard_ratio =', ["well -> ill", "system"]),
    ("relapsing", "relapses = 0", "relapses = 0\nclock = 1", ["'clock'"]),
    ("relapsing", "relapses = 0", "relapses = [0]", ["relapses", "number"]),
    ("relapsing", "\"'old'\"", '"old"', ["arm", "'old'"]),
    ("relapsing", "well = 0.9", "wel = 0.9", ["qaly", "'well'"]),
    ("relapsing", '"well:ill"', '"dead:ill"', ["cost", "dead:ill"]),
    ("relapsing", "format = 3", "format = 2", ["format = 3"]),
    ("two_of_three", "pump.up >= 2", "pump.upp >= 2", ["state up", "pump.up"]),
    ("two_of_three", "pump.up >= 2", "time < 2", ["state up", "time"]),
    ("two_of_three", 'needs = "crew"', 'needs = "crews"', ["pump", "repair -> up", "'crew'"]),
    ("two_of_three", 'needs = "crew"', "priority = 1", ["pump", "needs"]),
    ("two_of_three", "crew = 1", "crew = 1.5", ["crew", "whole"]),
    ("two_of_three", "crew = 1", "crew = { size = [1, 2], lasting = [8] }", ["crew", "lasting"]),
    ("two_of_three", "count = 3", "count = -1", ["pump", "count"]),
    ("two_of_three", "count = 3", 'model = "absent.toml"', ["absent.toml"]),
    ("two_of_three", "count = 3", 'model = "model.toml"', ["model.toml"]),
    (
        "two_of_three",
        'down = "True"',
        'down = "pump.up == 0"',
        ["none of the system's states", "pump.up = 1"],
    ),
    ("priority", '"routine"', '"urgent"', ["urgent"]),
]


@pytest.mark.parametrize(("name", "old", "new", "words"), MISTAKES)
def test_a_mistake_in_a_file_is_an_error_that_names_the_place(cli, root, tmp_path, name, old, new, words):
    text = (root / "examples" / "models" / f"{name}.toml").read_text()
    assert old in text
    (tmp_path / "model.toml").write_text(text.replace(old, new))
    result = cli("simulate", "model.toml", "-n", 20, "--until", 10_000, "--seed", 1, "--out", "paths.csv")
    assert result.code != 0
    assert [word for word in words if word not in result.err] == [], result.err
    assert not (tmp_path / "paths.csv").exists()


def test_a_destination_that_differs_from_a_state_only_in_its_capitals_gets_a_warning():
    with pytest.warns(UserWarning, match="'Up' is a state of its own"):
        Model([Transition("up", "down", Exponential(rate=1)), Transition("down", "Up", Exponential(rate=1))])


def test_a_discount_that_looks_like_a_percentage_gets_a_warning():
    with pytest.warns(UserWarning, match="give 0.035"):
        Model(
            [Transition("well", "dead", Exponential(rate=1))],
            rewards={"cost": {"states": {"well": 1}, "discount": 3.5}},
        )


def test_a_column_that_nearly_names_a_variable_gets_a_warning():
    model = Model([Transition("well", "dead", Exponential(rate="age / 100"))], variables={"age": 50})
    with pytest.warns(UserWarning, match="'ages' is not used"):
        simulate(model, 2, covariates={"ages": [30, 70]}, seed=1)
