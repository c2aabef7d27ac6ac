"""The forms in which a method may answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smpsim as s
from estimators import Binomial
from experiments import FirstPassage, Scenario, Study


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
