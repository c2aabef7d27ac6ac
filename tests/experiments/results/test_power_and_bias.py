"""Verdicts, bias, relative efficiency and their figures."""

import numpy as np
import pytest
from scipy import stats

from experiments import Scenario, Study

NORMAL = Scenario(lambda rng: rng.normal(size=5), truth=0)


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
