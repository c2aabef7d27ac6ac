"""Counts, delayed entry and conditioning on survival, through every estimator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import (
    AalenJohansen,
    KaplanMeier,
    MarkovMLE,
    Parametric,
    SemiMarkov,
    check_semi_markov,
    fit,
    round_times,
)
from estimators.catalog import BY_NAME
from smpsim import Transition as T
from smpsim.paths.paths import one_by_one

CYCLE = s.Model(
    [
        T("a", "b", s.Weibull(shape=1.5, scale=1)),
        T("a", "d", s.Weibull(shape=0.8, scale=4)),
        T("b", "a", s.Exponential(rate=2)),
        T("b", "e", s.Exponential(rate=1)),
    ]
)
ILLNESS = s.Model(
    [
        T("a", "b", s.Weibull(shape=2, scale=2)),
        T("a", "d", s.Weibull(shape=1.5, scale=5)),
        T("b", "d", s.Weibull(shape=0.7, scale=2)),
    ]
)


def name(value):
    return getattr(value, "name", None)


def numbers(result):
    return np.array([result.estimate, result.lower, result.upper, result.se])


@pytest.mark.parametrize("entry", [None, s.Empirical(values=[0, 0, 0.3, 1])])
@pytest.mark.parametrize("method", BY_NAME)
def test_counts_give_the_result_of_the_expanded_file(method, entry):
    paths = s.simulate(CYCLE, 60, seed=1, until=3, entry=entry)
    counted = replace(paths, counts=np.random.default_rng(1).integers(1, 5, 60))
    for quantity in (s.Survival([0.5, 2]), s.RestrictedMean(2), s.Quantile(0.3), s.Entries(2), s.Mean())[
        : 2 if method == "parametric" else None
    ]:
        ours, expanded = (
            numbers(BY_NAME[method]().estimate(one, quantity, seed=1))
            for one in (counted, one_by_one(counted))
        )
        assert ours == pytest.approx(expanded, rel=2e-5, nan_ok=True)
    assert np.isfinite(BY_NAME[method]().estimate(counted, [2], seed=1).lower).all()


def test_counts_in_the_fit_and_the_summaries():
    counted = replace(s.simulate(CYCLE, 80, seed=1, until=3), counts=np.tile([1, 2, 7, 1], 20))
    expanded = one_by_one(counted)
    pd.testing.assert_frame_equal(fit(counted).to_frame(), fit(expanded).to_frame(), rtol=1e-5)
    pd.testing.assert_frame_equal(counted.occupancy([1, 2]), expanded.occupancy([1, 2]))
    assert (repr(counted), round_times(counted).tolist()) == (repr(expanded), round_times(expanded).tolist())
    assert check_semi_markov(counted, [1, 2]) == pytest.approx(check_semi_markov(expanded, [1, 2]))


def test_a_billion_are_not_expanded():
    table = pd.DataFrame({"time": [1, 2], "status": [1, 0], "count": [10**6, 999 * 10**6]})
    for method in (SemiMarkov(), KaplanMeier(), AalenJohansen()):
        result = method.estimate(s.read_paths(table), [1.5])
        assert (result.estimate[0], result.se[0]) == pytest.approx((0.999, np.sqrt(0.999e-12)))


def test_the_retirement_home_matches_r(shared):
    paths, rows = (
        s.read_paths(shared / "retirement_home.csv", delayed_entry=True),
        pd.read_csv(shared / "reference_delayed_entry.csv"),
    )
    ours = KaplanMeier().estimate(paths, rows["t"], since=816).to_frame()
    pd.testing.assert_frame_equal(ours[list(rows)[3:]], rows[list(rows)[3:]], atol=1e-6)
    for method in (SemiMarkov(), AalenJohansen()):
        assert method.estimate(paths, rows["t"], since=816).estimate == pytest.approx(
            rows["estimate"].to_numpy(), abs=1e-6
        )
    for method in (KaplanMeier(), SemiMarkov()):
        men = method.estimate(paths.by("male")[1], [900])
        assert (men.estimate[0], "drop by chance" in men.note[0], "since=" in men.note[0]) == (0, True, True)


def test_an_entry_at_an_events_time_is_not_at_risk_for_it():
    paths = s.read_paths(pd.DataFrame({"entry": [0, 0, 2, 1], "time": [2, 5, 4, 3], "status": [1, 0, 1, 0]}))
    result = KaplanMeier().estimate(paths, [2, 4])
    assert result.estimate == pytest.approx([2 / 3, 1 / 3])
    assert result.se == pytest.approx(result.estimate * np.sqrt([1 / 6, 1 / 6 + 1 / 2]))
    assert fit(paths, dist="exponential").to_frame()["estimate"][0] == pytest.approx(2 / 11)


@pytest.fixture(scope="module")
def late():
    return s.simulate(
        ILLNESS, 8000, seed=1, entry=s.Empirical(values=[0, 0.5, 1, 2.5]), censor=s.Uniform(low=0, high=9)
    )


@pytest.mark.parametrize("since", [None, 1.5])
@pytest.mark.parametrize("method", [SemiMarkov(), KaplanMeier(), AalenJohansen(), Parametric()], ids=name)
def test_late_entrants_give_the_models_answers(late, method, since):
    for quantity in (s.Survival([2, 4]), s.RestrictedMean(4)):
        result = method.estimate(late, quantity, since=since)
        assert (np.abs(result.estimate - s.exact.solve(ILLNESS, quantity, since=since)) < 4 * result.se).all()
    assert ("whose beginnings are unknown" in result.note[0]) == (
        method.name in ("semi-markov", "parametric")
    )


@pytest.mark.parametrize("quantity", [s.Survival(2), s.RestrictedMean(2)], ids=name)
@pytest.mark.parametrize("method", [SemiMarkov(), KaplanMeier(), MarkovMLE()], ids=name)
def test_since_is_a_ratio_whose_error_is_its_derivative(method, quantity):
    paths = s.simulate(CYCLE, 60, seed=2, censor=s.Uniform(low=1, high=6))
    paths = replace(paths, stop=np.ceil(paths.stop * 8) / 8)

    def ratio(some):
        lasting = method.estimate(some, [0.5], target="d").estimate[0]
        if quantity.name == "survival":
            return method.estimate(some, quantity, target="d").estimate[0] / lasting
        return (
            0.5 + np.diff(method.estimate(some, s.RestrictedMean([0.5, 2]), target="d").estimate)[0] / lasting
        )

    result, counts = method.estimate(paths, quantity, target="d", since=0.5), np.full(60, 10**6)
    slopes = [
        (ratio(replace(paths, counts=counts + 100 * one)) - ratio(paths)) * 1e4
        for one in np.eye(60, dtype=int)
    ]
    assert result.estimate == pytest.approx([ratio(paths)])
    # Only kaplan-meier's variance is this very sum over individuals.
    assert result.se == pytest.approx(
        [np.linalg.norm(slopes)], rel=1e-3 if method.name == "kaplan-meier" else 0.15
    )


def test_a_ratio_that_is_not_identified_says_so():
    paths = s.simulate(ILLNESS, 300, seed=1, entry=s.Uniform(low=1, high=2))
    assert "not identified" in SemiMarkov().estimate(paths, [4], since=2).note[0]
    assert KaplanMeier().estimate(paths, [4], since=2).note == [""]
    assert "nobody is at risk before 1.0" in KaplanMeier().estimate(paths, [4]).note[0]


def test_simulate_counts_those_who_enter():
    life = s.Model([T(1, 2, s.Exponential(rate=1))])
    paths = s.simulate(life, 20_000, seed=1, entry=s.Exponential(rate=1), covariates={"k": np.arange(20_000)})
    assert (len(paths), paths.delayed_entry, paths.covariates["k"][-1]) == (20_000, True, 19_999)
    # Of those who last until entry, the entry is exponential with the rate 2, and the rest is as long as
    # ever.
    assert (paths.origin.mean(), paths.duration.mean()) == pytest.approx((0.5, 1), rel=4 / np.sqrt(20_000))
