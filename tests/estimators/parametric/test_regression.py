"""Effects of covariates in Cox and parametric fits, and predictions from them."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smpsim as s
from estimators import Parametric, fit, predict
from smpsim import Transition as T
from smpsim.model.covariance import CovarianceBlock

REFERENCES = {"dissub": "AML", "age": "<=20", "drmatch": "No gender mismatch", "tcd": "No TCD"}
PATIENT = {"dissub": "ALL", "age": ">40", "drmatch": "No gender mismatch", "tcd": "TCD"}
MOVES = [("well", "ill", 1.5, 4), ("well", "dead", 1.2, 10), ("ill", "dead", 0.8, 2.5)]
NUMBERS = ["estimate", "se"]


def illness_death(**options):
    effects = {"x": 0.4, "arm[new]": -0.5}
    return s.Model([T(j, k, s.Weibull(shape=a, scale=b), effects=effects, **options) for j, k, a, b in MOVES])


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(1)
    covariates = {"x": rng.normal(size=400), "arm": np.where(np.arange(400) % 5 < 2, "new", "old")}
    return s.simulate(
        illness_death(),
        400,
        seed=rng,
        covariates=covariates,
        censor=s.Uniform(low=0, high=15),
        engine="vector",
    )


def lifetimes(time, status, **covariates):
    return s.read_paths(pd.DataFrame({"time": time, "status": status, **covariates}))


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", s.SmpsimWarning)
        return fit(*arguments, **options)


def test_r_s_regressions_and_predictions(shared):
    data = {
        "transplant": s.read_paths(shared / "transplant.csv"),
        "retirement_home": s.read_paths(shared / "retirement_home.csv", delayed_entry=True),
    }
    predictions = pd.read_csv(shared / "reference_prediction.csv")
    for (name, dist, clock), theirs in pd.read_csv(
        shared / "reference_regression.csv", dtype={"from": str, "to": str}
    ).groupby(["data", "dist", "clock"]):
        options = (
            {"effects": list(REFERENCES), "reference": REFERENCES}
            if name == "transplant"
            else {"effects": "male"}
        )
        fitted = quietly(data[name], dist=dist, clock=clock, accelerated=dist == "lognormal", **options)
        ours = theirs[["from", "to", "parameter"]].merge(fitted.to_frame(), how="left")
        assert ours[[*NUMBERS, "loglik"]].to_numpy() == pytest.approx(
            theirs[[*NUMBERS, "loglik"]].to_numpy(), abs=1e-4
        )
        if len(rows := predictions.query("data == @name and dist == @dist and clock == @clock")):
            answer = fitted.predict(s.Occupancy([30, 365, 1825]), covariates=PATIENT)
            assert answer.estimate == pytest.approx(rows["occupancy"], abs=0.01 if dist == "cox" else 1e-5)


def test_two_exponential_groups_by_hand():
    # 3 events in 12 units against 2 in 20: the log ratio has the variance 1/3 + 1/2.
    paths = lifetimes([2, 4, 6, 3, 7, 10], [1, 1, 1, 1, 1, 0], arm=list("bbbaaa"))
    fitted = fit(paths, dist="exponential", effects="arm", reference={"arm": "a"})
    assert fitted.to_frame()["parameter"].tolist() == ["rate", "arm[b]"]
    assert fitted.to_frame()[NUMBERS].to_numpy() == pytest.approx(
        np.array([[0.1, 0.1 / np.sqrt(2)], [np.log(2.5), np.sqrt(5 / 6)]]), rel=1e-5
    )
    assert fitted.ratios()["upper"][0] == pytest.approx(2.5 * np.exp(1.959964 * np.sqrt(5 / 6)), rel=1e-5)
    each = fitted.predict([4], covariates={"arm": ["a", "b"]})
    chances, errors = np.exp([-0.4, -1]), np.exp([-0.4, -1]) * [0.4 / np.sqrt(2), 1 / np.sqrt(3)]
    assert (each.estimate, each.se) == (pytest.approx(chances), pytest.approx(errors, rel=2e-3))
    contrast = fitted.predict([4], contrast={"arm": ["b", "a"]})
    assert contrast.estimate[0] == pytest.approx(chances[1] - chances[0])
    assert contrast.upper[0] - contrast.estimate[0] == pytest.approx(1.96 * np.hypot(*errors), rel=2e-3)
    mean = fitted.predict([4], covariates={"arm": ["a", "b", "b"]}, average=True)
    assert (mean.estimate[0], mean.se[0]) == pytest.approx(
        (chances @ [1, 2] / 3, np.hypot(*errors * [1, 2]) / 3), rel=2e-3
    )


@pytest.mark.parametrize(
    ("dist", "accelerated"),
    [("weibull", False), ("cox", False), ("spline", False), ("gamma", False), ("gengamma", True)],
)
def test_no_unit_matters(trial, dist, accelerated):
    table = trial.to_frame()
    other = s.read_paths(
        table.assign(start=table["start"] * 8766, stop=table["stop"] * 8766, x=table["x"] * 1e-4)
    )
    a, b = (quietly(one, dist=dist, effects="x,arm", accelerated=accelerated) for one in (trial, other))
    ours, theirs = (
        one.ratios().sort_values(["from", "to", "effect"])["p_value"].to_numpy() for one in (a, b)
    )
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_an_origin_far_from_the_data_changes_no_prediction(trial, tmp_path):
    table = trial.to_frame()
    far = fit(s.read_paths(table.assign(x=table["x"] + 5000)), effects="x")
    far.write(tmp_path / "far.toml")
    here, there = (
        predict(one, [3], covariates={"x": x})
        for one, x in ((fit(trial, effects="x"), 1), (s.read_model(tmp_path / "far.toml"), 5001))
    )
    assert (there.estimate, there.se) == (
        pytest.approx(here.estimate, rel=1e-5),
        pytest.approx(here.se, rel=1e-3),
    )


@pytest.mark.parametrize("dist", ["weibull", "cox", "spline"])
def test_counts_and_split_rows_change_nothing(dist):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(
        {
            "time": rng.integers(2, 30, 40),
            "status": rng.random(40) < 0.8,
            "x": rng.normal(size=40),
            "count": rng.integers(1, 4, 40),
        }
    )
    each = table.loc[table.index.repeat(table["count"])].drop(columns="count").reset_index(drop=True)
    halves = [each.assign(start=0, stop=1, status=False, w=0), each.assign(start=1, stop=each["time"], w=0)]
    split = pd.concat(halves).drop(columns="time").rename_axis("id").reset_index()
    split["x"] += 1e-13 * split["start"]  # so that it changes
    tables = [
        quietly(s.read_paths(one), dist=dist, effects="x", robust=True, knots=1).to_frame()
        for one in (each, table, split)
    ]
    for other in tables[1:]:
        assert other[[*NUMBERS, "loglik"]].to_numpy() == pytest.approx(
            tables[0][[*NUMBERS, "loglik"]].to_numpy(), rel=1e-4
        )


@pytest.mark.parametrize(
    "text",
    [
        "id,start,stop,status,hot\n1,0,4,0,0\n1,4,5,1,1\n2,0,6,1,0\n3,0,2,0,0\n3,2,4,1,1\n",
        "id,time,state,hot\n1,0,a,0\n1,4,a,1\n1,5,b,0\n2,0,a,0\n2,6,b,1\n3,0,a,0\n3,2,a,1\n3,4,b,1\n",
    ],
)
def test_a_covariate_that_changes_holds_from_its_rows_start(text):
    paths = s.read_paths(
        io.StringIO(text), read_as="msm" if "state" in text else None, columns={"covariate": "hot"}
    )
    # 1 event in 12 units while cold, and 2 in 3 while hot.
    assert quietly(paths, dist="exponential", effects="hot").to_frame()["estimate"].tolist() == pytest.approx(
        [1 / 12, np.log(8)]
    )
    with pytest.raises(s.SmpsimError, match="changes while its clock runs"):
        fit(paths, dist="exponential", effects="hot", accelerated=True)


def test_an_accelerated_weibull_is_a_proportional_one(trial):
    hazards, times = (fit(trial, effects="x,arm", clock="forward", accelerated=one) for one in (False, True))
    assert times.aic == pytest.approx(hazards.aic)
    for a, b in zip(hazards.model.transitions, times.model.transitions, strict=True):
        assert b.effects["x"] == pytest.approx(-a.effects["x"] / a.sojourn.shape, rel=1e-5)
    a, b = (one.predict(s.TimeInState([4]), covariates={"x": 1, "arm": "new"}) for one in (hazards, times))
    assert (b.estimate, b.se) == (pytest.approx(a.estimate, rel=1e-4), pytest.approx(a.se, rel=5e-3))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (s.GenGamma(mu=1, sigma=0.5, Q=1), stats.weibull_min(2, scale=np.e)),
        (s.GenGamma(mu=1, sigma=0.5, Q=0.5), stats.gamma(4, scale=np.e / 4)),
        (s.GenGamma(mu=1, sigma=0.5, Q=0), stats.lognorm(0.5, scale=np.e)),
        (s.GenGamma(mu=1, sigma=0.5, Q=-1), stats.invweibull(2, scale=np.e)),
        (s.GenGamma(mu=0, sigma=0.002, Q=0.002), stats.gamma(250_000, scale=4e-6)),
        (s.Spline(knots=[-1, 0, 2], gamma=[-2, 2, 0]), stats.weibull_min(2, scale=np.e)),
    ],
)
def test_special_cases_of_the_new_distributions(ours, theirs):
    p = np.array([1e-4, 0.1, 0.5, 0.9, 0.9999])
    t = theirs.ppf(p)
    assert ours.survival(t) == pytest.approx(1 - p, rel=1e-6)
    assert ours.quantile(p) == pytest.approx(t, rel=1e-7)
    assert ours.log_density(t) == pytest.approx(theirs.logpdf(t), abs=1e-6)


def test_a_spline_that_falls_is_refused():
    with pytest.raises(s.SmpsimError, match="falls"):
        s.Spline(knots=[0, 1, 2], gamma=[0, 1, 3])


def test_cox_says_nothing_past_the_last_time_at_risk(trial):
    fitted = fit(trial, dist="cox", clock="forward")
    answer = fitted.predict([3, 100])
    assert np.isnan(answer.estimate).tolist() == [False, True] and "last time at risk" in answer.note[1]
    assert "says nothing past" in fitted.predict(s.Mean()).note[0]
    median = fitted.predict(s.Quantile([0.5]))
    assert median.lower[0] < median.estimate[0] < median.upper[0]
    assert Parametric(dist="cox", clock="forward").estimate(trial, [3]).se == pytest.approx(answer.se[:1])


@pytest.mark.parametrize("dist", ["weibull", "cox", "spline"])
def test_draws_spread_as_the_delta_method_says(trial, dist):
    model, who, draws, n = (
        fit(trial, dist=dist, effects="x,arm", clock="forward", knots=1).model,
        {"x": 1, "arm": "new"},
        200,
        1000,
    )
    paths, answer = (
        s.simulate(model, n, seed=1, draws=draws, covariates=who, until=3),
        predict(model, [3], covariates=who),
    )
    alive = (paths.dest[paths.offsets[1:] - 1] == -1).reshape(draws, n).mean(axis=1)
    assert (
        paths.covariates["draw"].tolist() == np.arange(1, draws + 1).repeat(n).tolist()
        and len(set(paths.ids)) == draws * n
    )
    variance = answer.se[0] ** 2 + answer.estimate[0] * (1 - answer.estimate[0]) / n
    assert alive.var(ddof=1) == pytest.approx(variance, rel=4 * np.sqrt(2 / draws))


def test_both_kinds_of_clock_are_simulated():
    # The forward Weibull has the shape 1, so the same model with reset clocks is solved exactly.
    def model(clock):
        moves = [
            T("a", "b", s.Exponential(rate=1)),
            T("b", "c", s.Weibull(shape=2, scale=1)),
            T("b", "d", s.Weibull(shape=1, scale=2), clock=clock),
        ]
        block = CovarianceBlock(["b -> c: ln scale"], [[0.04]])
        return s.Model(moves, covariance=s.Covariance(blocks=[block]))

    simulated, solved = (
        predict(model(clock), s.Occupancy([1.5], state="c"), seed=1) for clock in ("forward", "reset")
    )
    assert simulated.estimate == pytest.approx(solved.estimate, abs=4 * simulated.mc_se.item())
    assert simulated.se == pytest.approx(solved.se, rel=4 / np.sqrt(2 * 400))


def test_an_average_over_many_rows_has_the_error_of_its_parts():
    rng = np.random.default_rng(3)
    x = rng.normal(size=300)
    fitted = fit(lifetimes(rng.exponential(np.exp(-x)), 1, x=x), dist="exponential", effects="x")
    hazards = fitted.model.transitions[0].sojourn.rate * np.exp(fitted.model.transitions[0].effects["x"] * x)
    slope = np.array([np.ones(300), x - x.mean()]) @ (hazards * np.exp(-hazards)) / 300
    answer = fitted.predict([1], covariates={"x": x}, average=True)
    assert answer.estimate[0] == pytest.approx(np.exp(-hazards).mean())
    assert answer.se[0] == pytest.approx(
        np.sqrt(slope @ fitted.model.covariance.to_frame() @ slope), rel=0.01
    )


def test_missing_values_are_counted_and_unseen_categories_refused(trial):
    table = trial.to_frame()
    with pytest.warns(s.SmpsimWarning, match="left out 7 individuals with no x"):
        fitted = fit(s.read_paths(table.assign(x=table["x"].where(table["id"] > 7))), effects="x,arm")
    assert "left out 7 individuals with no x" in fitted.notes
    assert fitted.aic == pytest.approx(fit(trial.select(trial.ids > 7), effects="x,arm").aic)
    with pytest.raises(s.SmpsimError, match=r"individual 2 has a value that the model has not seen.*'nwe'"):
        fitted.predict([1], covariates={"x": 0, "arm": ["old", "nwe"]})


def test_crossing_hazards_and_the_wrong_clock_are_noticed(trial):
    rng = np.random.default_rng(4)
    with pytest.warns(s.SmpsimWarning, match="not proportional.*arm on alive -> event"):
        fit(lifetimes(rng.weibull(np.tile([0.7, 3], 150)), 1, arm=["a", "b"] * 150), effects="arm")
    assert fit(trial, effects="x,arm", clock="forward").compare_clocks()[
        ["transition", "favoured"]
    ].to_numpy().tolist() == [["ill -> dead", "reset"]]


@pytest.mark.parametrize("dist", ["weibull", "cox", {"well:ill": "spline", "*": "gengamma"}])
def test_a_fitted_model_is_stored_whole(trial, dist, tmp_path):
    fitted, file = fit(trial, dist=dist, effects="x,arm", robust=True), tmp_path / "model.toml"
    fitted.write(file)
    assert (
        file.read_text().startswith("format = 2")
        and s.read_model(file) == fitted.model == pickle.loads(pickle.dumps(fitted)).model
    )
    file.write_text(file.read_text().replace("effect of x", "effect of y"))
    with pytest.raises(s.SmpsimError, match="covariance has an unknown parameter"):
        s.read_model(file)


def test_a_model_with_nothing_new_is_written_as_format_1(trial, tmp_path):
    plain = s.Model(fit(trial, effects="x").model.transitions)
    s.write_model(plain, tmp_path / "model.toml")
    assert (tmp_path / "model.toml").read_text().startswith("format = 1")
    assert "no covariance" in predict(plain, [1], covariates={"x": 0}).note[0]


def test_the_commands(cli, trial, tmp_path):
    trial.write(tmp_path / "trial.csv")
    (tmp_path / "who.csv").write_text("x,arm\n0,old\n1,new\n")
    run = cli(
        "fit",
        "trial.csv",
        "--effects",
        "x,arm",
        "--effects",
        "ill:dead=x",
        "--dist",
        "ill:dead=cox",
        "--out",
        "m.toml",
        "--plot",
        "m.png",
        "--format",
        "csv",
    )
    table = pd.read_csv(io.StringIO(run.out))
    assert (
        table.query("dist == 'cox'")["parameter"].tolist() == ["x"]
        and "Hazard ratios" in run.err
        and "favour the reset clock" in run.err
    )
    run = cli(
        "predict",
        "m.toml",
        "--covariates",
        "who.csv",
        "--times",
        "2",
        "--quantity",
        "occupancy",
        "--format",
        "csv",
    )
    table = pd.read_csv(io.StringIO(run.out))
    assert list(table) == ["row", "state", "t", "level", "estimate", "lower", "upper", "se", "note", "mc_se"]
    assert table.groupby("row")["estimate"].sum().to_dict() == pytest.approx({1: 1, 2: 1}, abs=1e-5)
    assert (
        cli("simulate", "m.toml", "--covariates", "who.csv", "--draws", "3", "--until", "2")
        .out.splitlines()[-1]
        .endswith("new,3")
    )
