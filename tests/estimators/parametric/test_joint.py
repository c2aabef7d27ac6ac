"""Strata, common effects, clusters and weights in fits. R's values are for the fixture `trial`."""

import io
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import KaplanMeier, fit, predict
from smpsim import SmpsimError, read_paths

pytestmark = pytest.mark.filterwarnings("ignore::smpsim.errors.SmpsimWarning")


def effects(fitted, *names):
    return fitted.to_frame().set_index("parameter").loc[list(names), ["estimate", "se"]].T


def test_the_reference_designs(shared, cli):
    for (data, options), rows in pd.read_csv(shared / "reference_designs.csv").groupby(["data", "options"]):
        run = cli("fit", shared / f"{data}.csv", *shlex.split(options), "--format", "csv")
        table = pd.read_csv(io.StringIO(run.out)).drop_duplicates("parameter", keep="last")
        ours = table.set_index("parameter").loc[rows["parameter"], ["estimate", "se"]]
        np.testing.assert_allclose(ours, rows[["estimate", "se"]], atol=1e-5, err_msg=options)


def test_strata_weights_clusters_and_late_entry_together(trial):
    # d$entry <- (i %% 4) * 0.2 * d$time
    # coxph(Surv(entry, time, status) ~ arm + x + strata(g), d, weights = w, cluster = site)
    table = trial.assign(entry=np.arange(1, 61) % 4 * 0.2 * trial["time"])
    for unit in (1, 1e6):
        paths = read_paths(table.assign(w=table["w"] * unit), weights="w", cluster="site")
        ours = effects(fit(paths, dist="cox", effects="arm,x", strata="g"), "arm", "x")
        np.testing.assert_allclose(ours, [[0.1305238, -0.009660613], [0.2284042, 0.03018154]], rtol=1e-5)


def test_a_stratified_cox_model_is_tested_stored_predicted_and_simulated(trial, tmp_path):
    # m <- coxph(S ~ arm + x + strata(g), d); cox.zph(m); survfit(m, data.frame(arm = 1, x = 5, g = "b"))
    fitted = fit(trial, dist="cox", effects="arm,x", strata="g")
    assert fitted.log_likelihood == pytest.approx(-99.84905, abs=1e-5)
    assert fitted.covariance.iloc[0, 1] == pytest.approx(0.0001191584, rel=1e-4)
    np.testing.assert_allclose(fitted.tests["p_value"], [0.264883, 0.04664323], rtol=1e-4)
    fitted.write(tmp_path / "model.toml")
    model, who = s.read_model(tmp_path / "model.toml"), {"arm": 1, "x": 5, "g": "b"}
    answer = predict(model, [15], covariates=who)
    assert answer.estimate[0] == pytest.approx(0.6688414, abs=1e-6)
    assert answer.se[0] == pytest.approx(0.1402362, rel=0.01)
    for engine in ("fast", "vector", "simpy"):
        paths = s.simulate(model, 3000, seed=1, covariates=who, until=16, engine=engine)
        assert (paths.stop > 15.5).mean() == pytest.approx(0.6688414, abs=4 * 0.47 / np.sqrt(3000))
    with pytest.raises(SmpsimError, match="has not seen"):
        predict(model, [15], covariates=who | {"g": "z"})


@pytest.mark.parametrize(
    ("dist", "expected"), [("weibull", [0.08230834, 0.107524]), ("lognormal", [0.01853922, 0.1369991])]
)
def test_each_stratum_has_its_own_distribution(trial, dist, expected):
    # survreg(S ~ arm + g + strata(g), d, dist = DIST)
    fitted = fit(trial, dist=dist, effects="arm", strata="g", accelerated=True)
    np.testing.assert_allclose(effects(fitted, "arm")["arm"], expected, rtol=1e-4)
    assert fitted.parameter_count == 7


def test_a_parametric_sandwich(trial):
    # survreg(S ~ arm + x, d, weights = w, cluster = site)
    fitted = fit(read_paths(trial, weights="w", cluster="site"), effects="arm,x", accelerated=True)
    np.testing.assert_allclose(
        effects(fitted, "arm", "x"), [[0.07432071, 0.004150704], [0.07988907, 0.01040705]], rtol=1e-4
    )


def test_copies_in_one_cluster_add_nothing_to_a_cox_prediction():
    # Without the clusters in the baseline's variance, three copies would shrink the error by √3.
    lifetimes = pd.DataFrame({"time": np.random.default_rng(1).exponential(size=400), "family": range(400)})
    copies = read_paths(pd.concat([lifetimes] * 3), cluster="family")
    ours = fit(copies, dist="cox").predict([0.5, 1]).se
    np.testing.assert_allclose(ours, KaplanMeier().estimate(lifetimes, [0.5, 1]).se, rtol=0.02)


def test_a_common_effect_has_its_closed_form():
    # Exponential causes with one ratio: it is the ratio of the arms' total rates, with the variance Σ 1 / d.
    status = ["a", "a", "b", "censored", "a", "a", "a", "censored"]
    table = pd.DataFrame({"time": [1, 2, 3, 4, 1, 1, 2, 1], "status": status, "arm": [0] * 4 + [1] * 4})
    fitted = fit(table, dist="exponential", common_effect="arm")  # b alone has no event in arm 1
    np.testing.assert_allclose(effects(fitted, "arm"), [[np.log(2)] * 2, [np.sqrt(2 / 3)] * 2], rtol=1e-5)
    assert fitted.parameter_count == 3
    assert fitted.covariance.loc["alive -> a: arm", "alive -> b: arm"] == pytest.approx(2 / 3, rel=1e-5)


@pytest.fixture(scope="module")
def visits():
    moves = [s.Transition(j, k, s.Exponential(rate=0.4), effects={"arm": 0.5}) for j, k in ("ab", "bc")]
    return s.simulate(s.Model(moves), 300, seed=1, covariates={"arm": [0, 1] * 150}, visits=[0, 1, 2, 3])


def test_visits_take_a_common_effect(visits):
    apart, common = (
        fit(visits, dist="exponential", allow="a:b,b:c", effects="arm", common_effect=tied)
        for tied in (None, {"arm": "a:b,b:c"})
    )
    # To first order it is the generalised least-squares mean of the separate estimates.
    names = ["a -> b: arm", "b -> c: arm"]
    weights = np.linalg.inv(apart.covariance.loc[names, names]).sum(axis=0)
    expected = [weights @ effects(apart, "arm").loc["estimate"] / weights.sum(), weights.sum() ** -0.5]
    np.testing.assert_allclose(effects(common, "arm").T, [expected] * 2, rtol=0.02)
    assert (common.parameter_count, apart.parameter_count) == (3, 4)


def test_visits_take_clusters_weights_and_terms(visits):
    options = {"dist": "exponential", "allow": "a:b,b:c", "effects": "I(2 * arm)"}
    plain = fit(visits, robust=True, **options).to_frame()[["estimate", "se"]]
    for data in (
        replace(visits, counts=np.full(300, 3), clusters=np.arange(300)),
        replace(visits, weights=np.full(300, 7.0)),
    ):
        np.testing.assert_allclose(fit(data, **options).to_frame()[["estimate", "se"]], plain, rtol=2e-3)
    for option in ("strata", "frailty"):
        with pytest.raises(SmpsimError, match=f"{option}= needs exact times"):
            fit(visits, allow="a:b,b:c", **{option: "arm"})


def test_gaps_are_not_at_risk(trial):
    # Two periods for each of 30 individuals: coxph(Surv(start, stop, status) ~ x, k, cluster = id)
    first, second, ids = trial[:30], trial[30:].reset_index(), np.arange(1, 31)
    resumed = first["time"] + 2 + ids % 3
    columns = [(0, first["time"], first["status"]), (resumed, resumed + second["time"], second["status"])]
    table = pd.concat(
        pd.DataFrame({"id": ids, "start": start, "stop": stop, "status": status, "x": first["x"]})
        for start, stop, status in columns
    )
    fitted = fit(read_paths(table), dist="cox", effects="x", clock="forward", robust=True)
    np.testing.assert_allclose(effects(fitted, "x")["x"], [0.01264811, 0.02244445], rtol=1e-5)
    rate = fit(table, dist="exponential").to_frame()["estimate"][0]
    assert rate == pytest.approx(trial["status"].sum() / trial["time"].sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": "g", "strata": "g", "dist": "cox"}, "absorb that effect"),
        ({"strata": "x"}, "some stratum"),
        ({"strata": "site,arm"}, "too few for a distribution"),
        ({"strata": "g", "prob": True}, "Leave out prob"),
        ({"common_effect": "arm"}, "two or more transitions"),
        ({"frailty": "site", "dist": "cox"}, "parametric baseline"),
    ],
)
def test_what_cannot_be_fitted_says_why(trial, options, message):
    with pytest.raises(SmpsimError, match=message):
        fit(trial, **options)


def test_residuals_agree_with_r(trial):
    # m <- coxph(S ~ arm + x + strata(g), d); resid(m, KIND)
    fitted = fit(trial, dist="cox", effects="arm,x", strata="g")
    for kind, expected in {
        "martingale": [0.7542481, -0.2781692, -0.3277062, 0.6496298, -0.9553763],
        "deviance": [1.13946, -0.2558924, -0.297501, 0.8934597, -1.3823],
    }.items():
        np.testing.assert_allclose(fitted.residuals(kind)["residual"][:5], expected, rtol=1e-5)
    table = fitted.residuals("schoenfeld")
    values = table[["arm", "x"]]
    np.testing.assert_allclose((values**2).sum(), [8.92213, 926.5359], rtol=1e-5)
    np.testing.assert_allclose(table["time"] @ values, [-23.67093, -344.0566], rtol=1e-5)


def test_parametric_residuals_are_events_less_hazards(trial):
    rates = trial.groupby("g")["status"].sum() / trial.groupby("g")["time"].sum()
    ours = fit(trial, dist="exponential", strata="g").residuals()["residual"]
    np.testing.assert_allclose(ours, trial["status"] - trial["g"].map(rates) * trial["time"], atol=1e-6)
