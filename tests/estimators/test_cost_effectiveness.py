import numpy as np
import pytest
from scipy import stats

from estimators import CostEffectiveness, cea, fit
from smpsim import Exponential, Fixed, Model, Normal, Transition, simulate

ASKED = {"strategies": {"drug": [0, 1]}, "cost": "cost", "effect": "years", "times": 1000, "seed": 1}
REWARDS = {"cost": {"transitions": {"alive:dead": "100 * drug"}}, "years": {"states": {"alive": 1}}}


def test_the_frontier_names_the_dominated_strategies():
    table = CostEffectiveness(
        strategies=tuple("ABCDE"),
        thresholds=np.array([25.0]),
        costs=np.array([[0.0, 30, 40, 50, 100]]),
        effects=np.array([[1.0, 2, 3, 2.5, 4]]),
    ).to_frame()
    assert table["icer"].tolist() == pytest.approx([np.nan, np.nan, 20, np.nan, 60], nan_ok=True)
    assert table["note"].tolist() == [
        "",
        "extendedly dominated by a mix of A and C",
        "",
        "dominated by C",
        "",
    ]
    assert table["net_benefit"].tolist() == [25, 20, 35, 12.5, 0]


def test_a_normal_gain_has_the_evpi_of_the_normal_loss_integral():
    life = Transition("alive", "dead", Fixed(value="10 + gain * drug"))
    model = Model([life], parameters={"drug": 0, "gain": Normal(mean=1.5, sd=1)}, rewards=REWARDS)
    new = cea(model, threshold=100, draws=4000, solver="simulation", runs=2, **ASKED).to_frame().iloc[1]
    # The gain in net benefit is normal with the mean 50 and the standard deviation 100.
    evpi, best = 100 * (stats.norm.pdf(0.5) - 0.5 * stats.norm.sf(0.5)), stats.norm.cdf(0.5)
    assert new["evpi"] == pytest.approx(evpi, abs=4 * 41.3 / np.sqrt(4000))
    assert new["probability_best"] == pytest.approx(best, abs=4 * np.sqrt(best * (1 - best) / 4000))
    assert new["note"] == ""


def test_too_few_runs_in_a_draw_are_said_to_bias_the_evpi(example):
    asked = ASKED | {"strategies": {"arm": "old,new"}, "effect": "qaly", "times": 40, "threshold": 30000}
    few, many = (cea(example("relapsing"), draws=200, runs=runs, **asked).to_frame() for runs in (10, 1000))
    assert "biases the EVPI" in few["note"][0]
    assert many["note"][0] == ""


def test_a_fit_is_drawn_from_its_covariance():
    truth = Model([Transition("alive", "dead", Exponential(rate=0.5), effects={"drug": -0.4})])
    fitted = fit(
        simulate(truth, 800, covariates={"drug": [0, 1] * 400}, seed=1), dist="exponential", effects="drug"
    )
    asked = ASKED | {"cost": {"alive": 10}, "effect": {"alive": 1}}
    result = cea(fitted, threshold=100, draws=400, **asked)
    # Each arm has 400 deaths, so the log of its mean life has the variance 1 / 400.
    assert np.log(result.effects).std(axis=0) == pytest.approx([0.05, 0.05], rel=4 / np.sqrt(800))
    assert result.to_frame()["icer"][1] == pytest.approx(10)


def test_the_command_prints_the_designs_columns_and_draws_both_pictures(cli, root, tmp_path):
    options = "--strategies arm=old,new --cost cost --effect qaly --times 40 --threshold 20000,30000"
    result = cli(
        "cea",
        root / "examples/models/relapsing.toml",
        *options.split(),
        "--draws",
        20,
        "--runs",
        50,
        "--format",
        "csv",
        "--plot",
        "cea.svg",
    )
    header, *rows = result.out.splitlines()
    assert header == "strategy,threshold,cost,effect,icer,net_benefit,probability_best,evpi,note"
    assert len(rows) == 4
    assert (tmp_path / "cea.svg").read_text().count('id="axes_') == 2
