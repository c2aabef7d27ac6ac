"""Studies of regression coefficients, contrasts and tests."""

import numpy as np
import pytest
from scipy import stats

import smpsim as s
from estimators import KaplanMeier, Parametric, compare_groups, fit
from experiments import Difference, FirstPassage, LogRank, Regression, Study, read_study
from smpsim import Transition as T

COIN = {"dist": "choice", "values": [0, 1], "probs": [0.5, 0.5]}
DOSE = {"dist": "choice", "values": ["low", "mid", "high"], "probs": [0.3, 0.4, 0.3]}
AGE = {"dist": "uniform", "low": 0, "high": 2}


def trial(sojourn=None, **keys):
    return s.Model(
        [T("well", "dead", sojourn or s.Exponential(rate=1), **keys)],
        parameters={"beta": -0.5},
        variables={"treated": COIN, "age": AGE, "dose": DOSE},
    )


@pytest.mark.parametrize(
    ("model", "coefficient", "truth"),
    [
        (trial(effects={"treated": 0.3}), ["treated", "age"], [0.3, 0]),
        (
            trial(hazard_ratio="exp(beta * treated + age)"),
            ["treated", "age", "2 * treated - age"],
            [-0.5, 1, -2],
        ),
        (trial(hazard_ratio="2 ** treated", effects={"treated": 0.3}), "treated", [0.3 + np.log(2)]),
        (trial(s.Exponential(rate="exp(beta * age)")), "well -> dead: age", [-0.5]),
        # A Weibull's hazard is proportional to its scale to the power -shape.
        (trial(s.Weibull(shape=2, scale="exp(beta * treated)")), "treated", [1]),
        (trial(s.Weibull(shape=2, scale=1), effects={"age": 0.4}, accelerated=True), "age", [0.4]),
        (
            trial(effects={"dose[mid]": 0.2, "dose[high]": 0.7}),
            ["dose[high]", "dose[high] - dose[mid]"],
            [0.7, 0.5],
        ),
        (trial(hazard_ratio="3 if dose == 'high' else 1"), "dose[high]", [np.log(3)]),
        (trial(), {"treated": "2 * beta", "shape": 1}, [-1, 1]),
    ],
)
def test_a_coefficient_has_the_models_own_truth(model, coefficient, truth):
    scenario = FirstPassage(model, 30, coefficient=coefficient)
    assert scenario.truth == pytest.approx(truth, abs=1e-9)
    assert not scenario.truth_se.any()


@pytest.mark.parametrize(
    ("model", "coefficient", "message"),
    [
        (trial(hazard_ratio="exp(treated * age)"), "treated", "not one number"),
        (trial(hazard_ratio="1 + age"), "age", "not one number"),
        (trial(s.Lognormal(meanlog="treated", sdlog=1)), "treated", "not one number"),
        (trial(), "treatd", "treated"),
        (trial(), "dose", r"dose\[high\]"),
        (trial(), "age[1]", "holds numbers"),
        (trial(effects={"dose[mid]": 1, "dose[high]": 1}), "dose[low]", "reference"),
        (trial(), "well -> ill: age", "transition"),
        (trial(), {"age": "gamma"}, "gamma"),
    ],
)
def test_a_coefficient_that_has_no_truth_is_refused(model, coefficient, message):
    with pytest.raises(s.SmpsimError, match=message):
        FirstPassage(model, 30, coefficient=coefficient)


def test_several_transitions_need_naming():
    model = s.Model(
        [T("a", "b", s.Exponential(rate=1), effects={"x": 0.4}), T("a", "c", s.Exponential(rate=1))],
        variables={"x": COIN},
    )
    with pytest.raises(s.SmpsimError, match="a -> b: x"):
        FirstPassage(model, 30, coefficient="x")
    scenario = FirstPassage(model, 3000, coefficient=["a -> b: x", "a -> c: x", "a -> b: x - a -> c: x"])
    assert scenario.truth.tolist() == [0.4, 0, 0.4]
    rows = (
        Study([scenario], [Regression(dist="exponential", effects="x")]).run(replications=1).intervals("fit")
    )
    assert rows["estimate"][2] == pytest.approx(rows["estimate"][0] - rows["estimate"][1])
    assert rows["se"][2] == pytest.approx(np.hypot(rows["se"][0], rows["se"][1]))


def test_the_exponential_estimate_and_its_test_by_hand():
    scenario = FirstPassage(trial(effects={"treated": 0.3}), 80, coefficient="treated", until=1)
    methods = [Regression(dist="exponential", effects="treated"), LogRank(by="treated")]
    study = Study([scenario], methods, levels=[0.8, 0.95], replications=3)
    results, paths = study.run(), study.replay(2).sample
    treated = paths.covariates["treated"].astype(int)
    events, time = np.bincount(treated, paths.dest >= 0), np.bincount(treated, paths.duration)
    estimate, se = np.diff(np.log(events / time))[0], np.sqrt((1 / events).sum())
    rows = results.intervals("fit").tail(2)
    assert rows["lower"].tolist() == pytest.approx(estimate - se * stats.norm.ppf([0.9, 0.975]), abs=1e-6)
    assert rows["p_value"].tolist() == pytest.approx([2 * stats.norm.sf(abs(estimate) / se)] * 2, abs=1e-6)
    assert results.intervals("log-rank")["p_value"].iloc[-1] == compare_groups(paths, "treated")["p_value"][0]
    assert (study.replay(0).sample.covariates["treated"] != treated).any()  # drawn afresh


def test_a_category_is_estimated_against_the_models_reference():
    # "mid" is the commonest, so a plain fit would take it as its reference.
    model = trial(effects={"dose[mid]": 1.0, "dose[high]": 0.4})
    scenario = FirstPassage(model, 4000, coefficient=["dose[high]", "dose[mid] - dose[low]"])
    methods = {
        "fit": Regression(dist="cox", effects="dose"),
        "other": Regression(dist="cox", effects="dose", reference={"dose": "mid"}),
    }
    results = Study([scenario], methods, replications=1).run()
    rows = results.intervals("fit")
    assert (abs(rows["estimate"] - [0.4, 1.0]) < 4 * rows["se"]).all()
    assert rows["se"].max() < 0.05
    assert "against dose = low" in results.failures()["message"].item()


def test_a_contrast_of_survival():
    scenario = FirstPassage(
        trial(effects={"treated": np.log(2)}), 500, [0.5, 1], contrast={"treated": [1, 0]}
    )
    assert scenario.truth == pytest.approx(np.exp([-1, -2]) - np.exp([-0.5, -1]), abs=1e-6)
    study = Study(
        [scenario], [Regression(dist="exponential", effects="treated"), Difference()], replications=1
    )
    results, paths = study.run(), study.replay(0).sample
    untreated, treated = (KaplanMeier().estimate(group, [0.5, 1]) for group in paths.by("treated").values())
    rows = results.intervals("difference")
    assert rows["estimate"].tolist() == pytest.approx(treated.estimate - untreated.estimate)
    assert rows["se"].tolist() == pytest.approx(np.hypot(treated.se, untreated.se))
    rates = [len(group) / group.duration.sum() for group in paths.by("treated").values()]
    by_hand = np.diff(np.exp(-np.outer([0.5, 1], rates))).ravel()
    assert results.intervals("fit")["estimate"].tolist() == pytest.approx(by_hand, abs=1e-5)


def test_an_estimator_that_would_answer_another_question_is_refused():
    with pytest.raises(s.SmpsimError, match="would ignore the contrast"):
        Study([FirstPassage(trial(), 30, [1], contrast={"treated": [1, 0]})], ["kaplan-meier"])
    with pytest.raises(s.SmpsimError, match="estimates no coefficient"):
        Study([FirstPassage(trial(), 30, coefficient="age")], ["semi-markov"])
    with pytest.raises(s.SmpsimError, match="takes no times"):
        FirstPassage(trial(), 30, [1], coefficient="age")
    with pytest.raises(s.SmpsimError, match="same for everyone"):
        FirstPassage(trial(), 30, [1], contrast={"beta": [1, 0]})
    with pytest.raises(s.SmpsimError, match="effects"):
        Regression(efects="age")


@pytest.mark.parametrize("method", [Regression, Parametric])
@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"dist": "weibul"}, "weibull"),
        ({"dist": {"well:dead": "gama"}}, "gamma"),
        ({"clock": "forwards"}, "reset|forward"),
        ({"knots": -1}, "knots"),
    ],
)
def test_an_option_that_no_sample_could_suit_is_refused_before_any_is_drawn(method, options, cure):
    with pytest.raises(s.SmpsimError, match=cure):
        method(**options)


def test_clusters_and_a_frailty():
    frailty = {"dist": "gamma", "shape": 2, "rate": 2, "shared_by": "clinic"}
    model = s.Model(
        [T("well", "dead", s.Exponential(rate=1), hazard_ratio="z", effects={"x": 0.5})],
        variables={"x": COIN, "z": frailty},
    )
    scenario = FirstPassage(
        model, 400, coefficient={"x": 0.5, "frailty variance": 0.5}, cluster_size={"clinic": 8}
    )
    paths = scenario.sample(np.random.default_rng(1))
    assert len(set(paths.covariates["z"])) == len(set(paths.covariates["clinic"])) == 50
    answer = Regression(effects="x", frailty="clinic").estimate(paths, coefficients=scenario.estimands)
    table = (
        fit(paths, effects="x", frailty="clinic").to_frame().set_index("parameter").loc[scenario.estimands]
    )
    assert answer["se"] == pytest.approx(table["se"].to_numpy())
    assert np.sqrt(answer["lower"][1] * answer["upper"][1]) == pytest.approx(table["estimate"].iloc[1])
    plain, clustered = (
        Regression(dist="exponential", effects="x", cluster=cluster).estimate(paths, coefficients=["rate"])[
            "se"
        ]
        for cluster in (None, "clinic")
    )
    assert clustered > 1.5 * plain


def test_size_power_and_sample_size_from_a_file(tmp_path):
    model = s.Model(
        [T("well", "dead", s.Exponential(rate=1), hazard_ratio="exp(beta * treated)")],
        parameters={"beta": 0},
        variables={"treated": COIN},
    )
    s.write_model(model, tmp_path / "trial.toml")
    (tmp_path / "study.toml").write_text(
        'replications = 400\npower = 0.8\nmethods = [{ method = "log-rank", by = "treated" }]\n[[scenario]]\n'
        'model = "trial.toml"\nn = [90, 180]\ncoefficient = "treated"\ngrid = { beta = [0, 0.5] }'
    )
    results = read_study(tmp_path / "study.toml").run(out=tmp_path / "out", report=False)
    summary = results.summary()
    assert summary["truth"].tolist() == summary["beta"].tolist()
    size = summary[summary["beta"] == 0]["rejection_rate"]
    assert (abs(size - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 400)).all()
    none, some = results.sample_size().itertuples()
    assert "the test's size" in none.note
    events = 4 * (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2 / 0.5**2  # Schoenfeld's approximation
    assert abs(some.n - events) < 4 * some.n_mcse < 40
    assert (tmp_path / "out" / "sample_sizes.csv").exists()


@pytest.mark.parametrize(
    ("model", "option"),
    [
        (trial(s.Weibull(shape=2, scale="exp(beta * treated)")), True),
        (trial(effects={"treated": 0.3}), {"well:dead": True}),
        (trial(effects={"treated": 0.3}, accelerated=True), False),
    ],
)
def test_a_fit_is_not_scored_against_a_truth_on_the_other_scale(model, option):
    method = Regression(effects="treated", accelerated=option)
    with pytest.raises(s.SmpsimError, match="To state its true value"):
        Study([FirstPassage(model, 30, coefficient="treated")], [method])
    Study([FirstPassage(model, 30, coefficient={"treated": "beta"})], [method])
    Study([FirstPassage(model, 30, coefficient="age")], [method])  # 0 on either scale


def test_a_log_rank_test_is_not_reported_for_another_column():
    with pytest.raises(s.SmpsimError, match="no test of age"):
        Study([FirstPassage(trial(), 30, coefficient=["treated", "age"])], [LogRank(by="treated")])
    with pytest.raises(s.SmpsimError, match="no test of treated"):
        Study([FirstPassage(trial(), 30, [1], contrast={"treated": [1, 0]})], [LogRank(by="dose")])


@pytest.mark.parametrize("option", ["accelerated", "robust", "prob"])
def test_a_quoted_switch_is_refused(option):
    with pytest.raises(s.SmpsimError, match="with no quotes"):
        Regression(**{option: "false"})
    with pytest.raises(s.SmpsimError, match="with no quotes"):
        fit(s.simulate(trial(), 30, seed=1), **{option: "false"})


def test_slips_in_a_study_are_named():
    paths = s.simulate(trial(), 30, seed=1)
    with pytest.raises(s.SmpsimError, match="Name treated in its effects"):
        Regression(dist="cox").estimate(paths, coefficients=["treated"])
    with pytest.warns(s.SmpsimWarning, match="30 groups of under five"):
        compare_groups(paths, "age")
    with pytest.warns(s.SmpsimWarning, match="reads the parameter beta"):
        FirstPassage(trial(), 30, [1], set={"beta": 1})


def test_the_verdict_judges_a_tests_size():
    scenarios = [FirstPassage(trial(), n, coefficient="treated") for n in (5, 6)]
    tests = {
        "exact": lambda sample, rng: {"p_value": [rng.random()]},
        "liberal": lambda sample, rng: {"p_value": [rng.random() / 6]},
    }
    results = Study(scenarios, tests, replications=200, seed=1).run()
    verdicts = results.verdicts().set_index("method")["verdict"]
    assert verdicts["liberal"].endswith("too often in 2 of 2 cells")
    assert "too often" not in verdicts["exact"]
    assert results.sample_size(0.8)["note"].str.contains("the test's size").all()
