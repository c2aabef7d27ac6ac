"""The long studies behind the figures in the docs. `make validate` runs them and prints what they find."""

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import SemiMarkov, check_history, check_semi_markov, fit, round_times
from estimators.stress_strength.families import FAMILIES
from experiments import FirstPassage, Scenario, StressStrength, Study, read_study
from experiments.harness.workers import available_cores
from experiments.published import kim1987, stress_strength

pytestmark = pytest.mark.validation


def run(scenarios, methods, replications, levels=0.95):
    return (
        Study(scenarios, methods, replications=replications, levels=levels, seed=1)
        .run(workers=available_cores())
        .summary()
    )


def misses(title, summary):
    off = 100 * (summary["coverage"] - summary["level"])
    print(
        f"\n{title}: {off.min():+.1f} to {off.max():+.1f} points in {len(off)} cells; "
        f"{summary['failed'].sum()} failed"
    )
    return off


def test_the_thesis_is_reproduced():
    table = kim1987.compare(run(kim1987.scenarios(), kim1987.thesis_methods(), 2000, [0.8, 0.9]))
    agree = (table["covered_z"].abs() <= 3.5).sum()
    ratios = (table["our_log_length"] / table["published_log_length"]).groupby(table["method"]).median()
    print(f"\n{agree} of {len(table)} counts agree; median ratios of log length: {ratios.round(3).to_dict()}")
    assert agree >= 474
    assert (np.abs(ratios - 1) < 0.06).all()


def test_semi_markov_on_the_thesis_cells():
    summary = run(kim1987.scenarios(), ["semi-markov", "binomial"], 10_000, [0.8, 0.9])
    ours, binomial = (
        summary[summary["method"] == name].reset_index() for name in ("semi-markov", "binomial")
    )
    off, length = misses("semi-markov", ours), (ours["length"] / binomial["length"]).mean()
    print(f"{(off.abs() <= 3).sum()} within 3 points; {length:.3f} of binomial's length")
    print(ours[off.abs() > 2.5][["model", "theta", "n", "t", "level", "coverage"]])
    assert length <= 0.75
    assert (off.abs() <= 3 + 300 * ours["coverage_mcse"]).all()  # no cell is shown to miss by over 3 points


def test_semi_markov_on_other_models(root):
    summary = read_study(root / "examples/coverage/study.toml").run(workers=available_cores()).summary()
    ours, theirs = (
        summary[summary["method"] == name].reset_index() for name in ("semi-markov", "kaplan-meier")
    )
    off = misses("semi-markov", ours)
    print(f"{(ours['length'] / theirs['length']).mean():.3f} of kaplan-meier's length")
    assert off.abs().max() <= 2.5


def test_semi_markov_far_into_the_tails(icu):
    model = fit(icu, dist="auto").model
    times = s.exact.quantile(model, [0.02, 0.05, 0.1, 0.9, 0.95, 0.98], start=1)
    scenarios = [FirstPassage(model, n, times, start=1) for n in (50, 200)]
    results = Study(scenarios, ["semi-markov", "kaplan-meier"], replications=1000, seed=1).run(
        workers=available_cores()
    )
    summary = results.summary().round({"truth": 2})
    print(summary.pivot(index=["method", "n"], columns="truth", values="coverage"))
    for number, scenario in enumerate(scenarios):
        rows = results.intervals("semi-markov", scenario=number)
        truth = np.tile(scenario.truth, 1000)
        silent = ((rows["lower"] > truth) | (rows["upper"] < truth)) & (rows["note"] == "")
        worst = silent.groupby(rows["t"]).mean().max()
        print(f"n = {scenario.n}: at most {worst:.1%} miss without a note")
        assert worst < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 1000)


def test_semi_markovs_median_and_restricted_mean(root):
    model = s.read_model(root / "examples/coverage/weibull_races.toml")
    sample = FirstPassage(model, n=100, times=[1], censor=s.Exponential(rate=0.1)).sample
    area = 6 * s.exact.survival(model, (np.arange(3000) + 0.5) / 500).mean()
    for title, truth, method in [
        (
            "median",
            s.exact.quantile(model, 0.5),
            lambda paths, level: SemiMarkov().quantile(paths, level=level),
        ),
        ("restricted mean", area, lambda paths, level: SemiMarkov().restricted_mean(paths, 6, level=level)),
    ]:
        summary = run([Scenario(sample, truth=truth)], [method], 600)
        assert misses(title, summary).abs().max() < 400 * np.sqrt(0.95 * 0.05 / 600)


def test_the_warning_about_the_assumption(root):
    def alarm(paths):
        return float(check_semi_markov(paths, round_times(paths)).p_value < 0.05)

    def frail(rng):
        model = s.Model(
            [
                s.Transition(j, k, s.Weibull(shape=1.5, scale=1), effects={"u": 1})
                for j, k in ("ab", "ad", "ba")
            ]
        )
        return s.simulate(model, 1000, seed=rng, covariates={"u": rng.normal(size=1000)})

    models = [
        s.read_model(root / f"examples/coverage/{name}.toml")
        for name in ("weibull_races", "lognormal", "whole_days")
    ]
    samples = [
        FirstPassage(model, n, [1], censor=s.Exponential(rate=0.05)).sample
        for model in models
        for n in (100, 1000)
    ]
    false = run([Scenario(sample, truth=0) for sample in samples], [alarm], 1000)["bias"]
    power = run([Scenario(frail, truth=0)], [alarm], 200)["bias"][0]
    print(f"\nfalse alarms: {false.round(3).tolist()}; with a frailty: {power:.3f}")
    assert (np.abs(false - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 1000)).all()
    assert power > 0.5


def quantities_of(model, times):
    """Every quantity that has a time, for the model's first two states and its last."""
    first, second, last = model.states[0], model.states[1], model.states[-1]
    costs = {first: 1, second: 5, (first, second): 3}
    kinds = (s.Incidence, s.Occupancy, s.TimeInState, s.Entries)
    return [
        *(kind(times, state=[first, second, last]) for kind in kinds),
        s.Reward(times, costs, discount=0.05),
    ]


def test_semi_markov_for_the_quantities_of_states(root):
    scenarios, carried = [], []
    for case in read_study(root / "examples/coverage/study.toml").design.cases[1::2]:  # the censored ones
        model, times, censor = case.scenario.model, case.scenario.times[1:4], case.scenario.censor
        for quantity in quantities_of(model, times):
            scenarios.append(
                FirstPassage(
                    model, 100, quantity, censor=censor, name=f"{case.scenario.name}: {quantity.name}"
                )
            )
            # Ten individuals carry a cell if so many are expected on each side of it, or to have entered.
            kind = s.Occupancy if quantity.name in ("occupancy", "time-in-state") else s.Incidence
            share = s.exact.solve(model, kind(times, state=getattr(quantity, "state", model.states[1])))
            fewest = np.minimum(share, 1 - share) if quantity.is_share else share
            carried += list(100 * fewest * np.resize(censor.survival(times), len(share)) >= 10)
    summary = run(scenarios, ["semi-markov", "aalen-johansen"], 2000)
    ours, theirs = (
        summary[summary["method"] == name].reset_index()[carried]
        for name in ("semi-markov", "aalen-johansen")
    )
    off = misses("semi-markov", ours)
    misses("aalen-johansen", theirs)
    kind = ours["scenario"].str.partition(": ")[2]
    print(
        pd.DataFrame(
            {
                "low": off.groupby(kind).min(),
                "high": off.groupby(kind).max(),
                "length": (ours["length"] / theirs["length"]).groupby(kind).mean(),
            }
        )
    )
    print(ours[off.abs() > 2][["scenario", "state", "t", "truth", "coverage"]].to_string())
    assert off.abs().max() <= 2.5


def test_semi_markovs_mean(root):
    cases = read_study(root / "examples/coverage/study.toml").design.cases
    finite = [case.scenario for case in cases if case.scenario.target is None]
    summary = run(
        [FirstPassage(one.model, 100, s.Mean(), censor=one.censor, name=one.name) for one in finite],
        ["semi-markov"],
        3000,
    )
    print(summary[["scenario", "failed", "coverage"]].to_string())
    assert misses("mean", summary).abs().max() <= 2.5


def machine(shape, sdlog):
    up, down = s.Weibull(shape=shape, scale=100), s.Lognormal(meanlog=1.5, sdlog=sdlog)
    model = s.Model([s.Transition("up", "down", up), s.Transition("down", "up", down)])
    return model, 100 * s.exact.solve(model, s.Recurrence(state="up"))[0]


@pytest.mark.parametrize("quantity", [s.SteadyState(state="up"), s.Recurrence(state="down")])
def test_one_history_of_a_hundred_cycles(quantity):
    machines = {
        f"shape {shape}, sdlog {sdlog}": machine(shape, sdlog) for shape in (1, 2) for sdlog in (0.5, 1, 1.5)
    }
    scenarios = [
        FirstPassage(model, 1, quantity, until=until, name=name) for name, (model, until) in machines.items()
    ]
    summary = run(scenarios, ["semi-markov"], 4000)
    print(summary[["scenario", "failed", "coverage"]].to_string())
    assert misses(quantity.name, summary).abs().max() <= 2.5


def test_the_tests_of_one_history_hold_their_size():
    def p_values(paths):
        return {
            f"{row.state} {row.test}": {"p_value": row.p_value} for row in check_history(paths).itertuples()
        }

    truth = dict.fromkeys(["up trend", "up serial", "down trend", "down serial"], 0)
    samples = [
        FirstPassage(model, 1, s.SteadyState(), until=until).sample
        for model, until in (machine(0.5, 2), machine(4, 0.2))
    ]
    rates = run([Scenario(sample, truth=truth) for sample in samples], [p_values], 2000)["rejection_rate"]
    print(f"\nfalse alarms: {rates.min():.3f} to {rates.max():.3f}")
    assert (np.abs(rates - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 2000)).all()


def test_delayed_entry(root):
    def a_third_late(rng, size):
        return rng.uniform(0, 3, size) * (
            rng.random(size) < 0.4
        )  # of whom about a third of the sample last to enter

    illness = s.Model(
        [
            s.Transition(j, k, s.Weibull(shape=a, scale=b))
            for j, k, a, b in [(1, 2, 2, 3), (1, 3, 1.5, 8), (2, 3, 0.8, 3)]
        ]
    )
    models = {
        "illness-death": illness,
        "weibull races": s.read_model(root / "examples/coverage/weibull_races.toml"),
    }
    scenarios = [
        FirstPassage(
            model,
            200,
            [2, 3.5, 6],
            entry=a_third_late,
            censor=s.Exponential(rate=0.1),
            since=since,
            name=f"{name}, since {since}",
        )
        for name, model in models.items()
        for since in (None, 1)
    ]
    summary = run(scenarios, ["semi-markov", "kaplan-meier"], 2000)
    assert all([misses(method, rows).abs().max() <= 2.5 for method, rows in summary.groupby("method")])  # noqa: C419


def test_parametric(root):
    model = s.read_model(root / "examples/coverage/weibull_races.toml")
    scenario = FirstPassage(model, 100, [0.37, 1.9, 3.4, 5.3, 9.4], censor=s.Exponential(rate=0.11))
    assert misses("parametric", run([scenario], ["parametric"], 1000)).abs().max() <= 2.5


def test_generalized_in_the_papers_scenarios():
    assert misses("generalized", run(stress_strength.scenarios(), ["generalized"], 4000)).abs().max() <= 1.5


def test_generalized_in_every_other_family():
    others = [name for name in FAMILIES if "weibull" not in name]
    scenarios = [
        StressStrength(family=name, n1=10, n2=n2, r=r)
        for name in others
        for n2 in (10, 30)
        for r in (0.7, 0.95)
    ]
    assert misses("generalized", run(scenarios, ["generalized"], 2000)).abs().max() <= 2.5


def test_the_stress_strength_study_matches_an_independent_one(shared):
    ours = run(stress_strength.scenarios()[:12], stress_strength.METHODS, 2000)
    both = ours.merge(
        pd.read_csv(shared / "reference_stress_strength_study.csv"), on=["family", "n1", "n2", "r", "method"]
    )
    # One table of pivots serves all replications, so its error does not average out. The width between
    # the 2.5% and 97.5% points of B near-normal draws has a relative standard error of 0.95 / sqrt(B).
    pivots = (both["method"] == "generalized") * both["length_x"] * 0.95 / np.sqrt(20_000)
    errors = {"coverage": both["coverage_mcse"], "length": np.hypot(both["length_mcse"], pivots)}
    z = np.array([(both[f"{name}_x"] - both[f"{name}_y"]) / se / np.sqrt(2) for name, se in errors.items()])
    print(f"\nlargest |z| of {z.shape[1]} coverages and lengths: {np.abs(z).max(axis=1).round(1)}")
    assert z.shape[1] == 72
    assert np.abs(z).max() < 4
