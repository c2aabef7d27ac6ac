"""The models of examples/models, asked through the command, against answers that are known independently."""

import io

import numpy as np
import pandas as pd
import pytest

from estimators import cea

SIGMAS = 4  # a correct answer misses by more once in 16,000

# The file, the options, the value, and the standard error of the value itself.
MODELS = [
    ("imperfect_repair", "--quantity entries --times 300", 6.059, 0.001),
    ("imperfect_repair", "--quantity entries --times 300 --set kept=1", 3**2.5, 0),
    ("relapsing", "--quantity reward --reward qaly --times 40", 10.265, 0.001),
    ("relapsing", "--quantity reward --reward cost --times 40", 14882, 3),
    ("relapsing", "--quantity reward --reward qaly --times 40 --set arm=new", 10.848, 0.001),
    ("relapsing", "--quantity reward --reward cost --times 40 --set arm=new", 27580, 3),
    ("age_replacement", "--quantity reward-rate --reward cost --solver simulation", 0.00346204, 0),
]
SYSTEMS = [
    ("two_of_three", "--quantity steady-state --state down", [0.004971], 0.000003),
    ("cardiac_assist", "--target down --times 1", [0.3420997], 0),
    ("proof_tested", "--quantity steady-state --state down", [0.00368465], 0),
    ("ward", "--quantity steady-state --state patient.ill --state bed.waiting", [2.155637, 0.786764], 0),
    ("ward", "--quantity recurrence --state patient.dead", [23.1950], 0),
    (
        "priority",
        "--quantity steady-state --state urgent.present --state routine.present",
        [87 / 140, 39 / 35],
        0,
    ),
]


@pytest.fixture
def ask(cli, root):
    def run(name, options):
        file = root / "examples" / "models" / f"{name}.toml"
        result = cli("predict", file, *options.split(), "--seed", 1, "--format", "csv")
        assert result.code == 0, result.err
        return pd.read_csv(io.StringIO(result.out))

    return run


def assert_agrees(table, values, error, precision):
    assert (table["mc_se"] < 1.05 * precision * table["estimate"]).all()
    assert (np.abs(table["estimate"] - values) < SIGMAS * np.hypot(table["mc_se"], error)).all()
    assert np.allclose(table["upper"] - table["lower"], 2 * 1.96 * table["se"], rtol=0.06)


@pytest.mark.parametrize(("name", "options", "value", "error"), MODELS)
def test_a_simulated_model(ask, name, options, value, error):
    assert_agrees(ask(name, f"{options} --precision 0.002"), value, error, 0.002)


@pytest.mark.parametrize(("engine", "precision"), [("compiled", 0.002), ("simpy", 0.03)])
@pytest.mark.parametrize(("name", "options", "values", "error"), SYSTEMS)
def test_a_simulated_system(ask, name, options, values, error, engine, precision):
    assert_agrees(ask(name, f"{options} --engine {engine} --precision {precision}"), values, error, precision)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_parts_in_series_do_not_age_while_the_other_is_repaired(ask, engine):
    table = ask("series_no_ageing", f"--quantity time-in-state --state up --times 300 --engine {engine}")
    assert table["estimate"].tolist() == pytest.approx([260])


@pytest.mark.parametrize(
    ("name", "options", "value"),
    [
        ("age_replacement", "--quantity reward-rate --reward cost", 0.00346204),
        ("cardiac_assist", "--target down --times 1", 0.3420997),
    ],
)
def test_an_exact_answer(ask, name, options, value):
    table = ask(name, options)
    assert table["estimate"].item() == pytest.approx(value, rel=2e-6)
    assert table["mc_se"].item() == 0


def test_no_other_age_of_replacement_costs_less(ask):
    options = "--quantity reward-rate --reward cost --set planned="
    earlier, best, later = (
        ask("age_replacement", f"{options}{age}")["estimate"].item() for age in (485, 493.19, 500)
    )
    assert best < min(earlier, later)


def test_cost_effectiveness(example):
    asked = {"cost": "cost", "effect": "qaly", "times": 40, "threshold": 30000}
    result = cea(example("relapsing"), strategies={"arm": "old,new"}, draws=2000, runs=500, seed=1, **asked)
    new = result.to_frame().set_index("strategy").loc["new"]
    cost, effect = (values[:, 1] - values[:, 0] for values in (result.costs, result.effects))

    def near(value, draws, rounding):
        return pytest.approx(value, abs=SIGMAS * draws.std() / np.sqrt(len(draws)) + rounding)

    assert new["cost"] == near(27490, result.costs[:, 1], 5)
    assert new["effect"] == near(10.866, result.effects[:, 1], 0.0005)
    assert new["icer"] == near(21000, (cost - 21000 * effect) / effect.mean(), 50)
    assert new["probability_best"] == near(0.70, 30000 * effect > cost, 0.005)
    assert new["evpi"] == near(2640, np.maximum(cost - 30000 * effect, 0), 5)
    assert new["net_benefit"] == pytest.approx(30000 * new["effect"] - new["cost"])
