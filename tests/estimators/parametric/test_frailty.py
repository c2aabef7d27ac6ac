from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import smpsim as s
from estimators import fit, likelihood_ratio_test, predict
from smpsim import SmpsimError, SmpsimWarning, read_paths
from smpsim.numerics.stencil import stencil


@pytest.fixture(scope="module")
def families():
    """Forty families of five, with late entry."""
    rng, family = np.random.default_rng(1), np.arange(200) // 5
    arm, frailty = np.arange(200) % 2, rng.gamma(1, 1, 40)[family]
    life, entry = (
        (rng.exponential(size=200) / frailty / np.exp(0.5 * arm)) ** (1 / 1.5),
        rng.uniform(0, 0.3, 200),
    )
    table = pd.DataFrame({"entry": entry, "time": np.minimum(life, 2), "status": 1 * (life < 2), "arm": arm})
    return table.assign(family=family)[life > entry]


def by_integration(table, shape, scale, effect, variance):
    """Each family's log likelihood, with the frailty integrated out numerically."""
    ratio = np.exp(effect * table["arm"])
    parts = pd.DataFrame(
        {
            "hazards": table["status"]
            * np.log(ratio * shape / scale * (table["time"] / scale) ** (shape - 1)),
            "events": table["status"],
            "whole": ratio * (table["time"] / scale) ** shape,
            "early": ratio * (table["entry"] / scale) ** shape,
        }
    )
    hazards, events, whole, early = parts.groupby(table["family"]).sum().to_numpy().T
    logs = np.linspace(-60, 5, 1500)[:, None]
    density = stats.gamma.pdf(np.exp(logs), 1 / variance, scale=variance) * np.exp(logs)
    seen, entered = (
        integrate.trapezoid(density * np.exp(d * logs - np.exp(logs) * h), axis=0)
        for d, h in ((events, whole), (0, early))
    )
    return hazards + np.log(seen / entered)


def test_the_maximum_and_both_variances_agree_with_numerical_integration(families):
    fitted, robust = (
        fit(families, effects="arm", frailty="family", robust=robust) for robust in (False, True)
    )
    estimates = fitted.to_frame()["estimate"].to_numpy()
    offsets, first, second = stencil(np.full(4, 1e-3))
    each = np.array([by_integration(families, *estimates + offset) for offset in offsets])
    assert fitted.log_likelihood == pytest.approx(each[0].sum(), abs=1e-6)
    scores, inverse = first @ (each - each[0]), np.linalg.inv(-second @ (each - each[0]).sum(axis=1))
    np.testing.assert_allclose(scores.sum(axis=1), 0, atol=1e-3)
    np.testing.assert_allclose(fitted.covariance, inverse, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(robust.covariance, inverse @ scores @ scores.T @ inverse, rtol=1e-3, atol=1e-6)
    test = likelihood_ratio_test(fitted, fit(families, effects="arm"))
    assert test["p_value"][0] == pytest.approx(stats.chi2.sf(test["statistic"][0], 1) / 2)
    assert fitted.tests["p_value"].iloc[-1] == pytest.approx(test["p_value"][0])


def test_a_prediction_is_marginal_and_allows_for_the_variance_s_error(families, tmp_path):
    # Late entry leaves the scale so uncertain that the delta method would be no reference.
    fitted = fit(families.drop(columns="entry"), effects="arm", frailty="family")
    fitted.write(tmp_path / "model.toml")
    answer = predict(s.read_model(tmp_path / "model.toml"), [2], set={"arm": 0}, seed=1, runs=200_000)

    def marginal(shape, scale, _, variance):
        return (1 + variance * (2 / scale) ** shape) ** (-1 / variance)

    estimates = fitted.to_frame()["estimate"].to_numpy()
    slopes = (
        np.array([marginal(*estimates + step) - marginal(*estimates) for step in 1e-6 * np.eye(4)]) / 1e-6
    )
    assert answer.estimate[0] == pytest.approx(marginal(*estimates), abs=4 * answer.mc_se[0])
    # A standard deviation from 400 draws has a relative error of 3.5%.
    assert answer.se[0] == pytest.approx(np.sqrt(slopes @ fitted.covariance @ slopes), rel=0.14)


def test_one_frailty_for_all_an_individual_s_transitions_is_recovered():
    moves = [
        s.Transition(j, k, s.Weibull(shape=1.3, scale=scale), hazard_ratio="z")
        for j, k, scale in (("well", "ill", 1), ("ill", "well", 0.5), ("ill", "dead", 3))
    ]
    paths = s.simulate(s.Model(moves, variables={"z": s.Gamma(shape=2, rate=2)}), 1500, seed=1, until=6)
    row = fit(paths, frailty="id").to_frame().iloc[-1]
    assert row["parameter"] == "frailty variance"
    assert row["estimate"] == pytest.approx(0.5, abs=4 * row["se"])
    assert row["se"] < 0.05


def test_counts_are_copies_within_a_group(families):
    families = families.drop(columns="entry")
    counted = replace(read_paths(families), counts=np.full(len(families), 2))
    tables = [
        fit(data, frailty="family").to_frame()[["estimate", "se"]]
        for data in (counted, pd.concat([families] * 2))
    ]
    np.testing.assert_allclose(*tables, rtol=1e-4)


def test_a_variance_of_zero_is_said():
    # Every pair has one short life and one long, so the pairs differ less than chance makes them.
    table = pd.DataFrame({"time": [1, 5] * 20, "pair": np.arange(40) // 2})
    with pytest.warns(SmpsimWarning, match="estimated at 0"):
        fitted = fit(table, dist="exponential", frailty="pair")
    assert fitted.to_frame()["estimate"].tolist() == pytest.approx([1 / 3, 0])
    assert not fitted.model.variables


def test_a_repeated_id_can_share_the_frailty(families, cli):
    families.rename(columns={"family": "id"}).drop(columns="entry").to_csv("pairs.csv", index=False)
    run = cli("fit", "pairs.csv", "--read-as", "lifetimes", "--frailty", "id")
    expected = fit(families.drop(columns="entry"), frailty="family").to_frame().iloc[-1]
    assert f"{expected['estimate']:.6g}" in run.out
    assert f"{expected['se']:.6g}" in run.out


def test_weights_must_be_those_of_whole_groups(families):
    with pytest.raises(SmpsimError, match="weights vary among those who share"):
        fit(read_paths(families.assign(w=families["arm"] + 0.5), weights="w"), frailty="family")
