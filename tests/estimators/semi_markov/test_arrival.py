"""The semi-Markov survival curve, checked by recursion and against Kaplan-Meier."""

from functools import cache

import numpy as np
import pytest

import smpsim as s
from estimators import (
    Binomial,
    KaplanMeier,
    SemiMarkov,
    check_semi_markov,
    product_limit,
)
from estimators.core.sample import sample_of
from estimators.nonparametric.kaplan_meier import PassageCurve
from estimators.semi_markov.arrival import KernelCurve
from smpsim import Transition as T

BOTH = [SemiMarkov(), KaplanMeier()]
SMALL = (
    "1,a,b,0,1 1,b,a,1,1 1,a,d,1,3 2,a,b,0,2 2,b,d,2,4 3,a,,0,2 4,b,a,0,2 4,a,b,2,3 4,b,,3,5 5,a,e,0,3 "
    "6,a,d,0,2 7,b,b,0,1 7,b,e,1,4 8,a,b,0,1 8,b,d,1,2 9,a,,0,4"
)
WEAR = s.Model(
    [
        T("a", "b", s.Weibull(shape=1.5, scale=1)),
        T("a", "d", s.Weibull(shape=0.8, scale=4)),
        T("b", "a", s.Lognormal(meanlog=-1, sdlog=1)),
        T("b", "d", s.Exponential(rate=1)),
    ]
)


def by_recursion(frame, weights, t):
    """P(D > t) for target d on whole-number data with weighted individuals, straight from the definition."""
    frame = frame.assign(w=frame["id"].map(weights), x=frame["stop"] - frame["start"])
    kernel = {}
    for state, rows in frame.groupby("from"):
        left, kernel[state] = 1.0, []
        for x, tied in rows.dropna().groupby("x"):
            at_risk = rows["w"][rows["x"] >= x].sum()
            kernel[state] += [
                (dest, x, left * w / at_risk) for dest, w in zip(tied["to"], tied["w"], strict=True)
            ]
            left *= 1 - tied["w"].sum() / at_risk

    @cache
    def arrival(state, t):
        return (
            1.0 if state == "d" else sum(q * arrival(k, t - x) for k, x, q in kernel.get(state, []) if x <= t)
        )

    first = frame.groupby("id").first()
    return 1 - np.average([arrival(state, t) for state in first["from"]], weights=first["w"])


def test_influences_match_brute_force_perturbation(paths_of):
    paths, times = paths_of(SMALL), [1, 2, 3.5, 6]
    frame, ones = paths.to_frame(), dict.fromkeys(paths.ids, 1.0)
    estimate = SemiMarkov().estimate(paths, times[:3], target="d").estimate
    assert estimate == pytest.approx([by_recursion(frame, ones, t) for t in times[:3]], abs=1e-9)
    brute = [
        [
            (by_recursion(frame, ones | {i: 1 + 1e-5}, t) - by_recursion(frame, ones | {i: 1 - 1e-5}, t))
            / 2e-5
            for i in paths.ids
        ]
        for t in times
    ]
    assert KernelCurve(sample_of(paths, "d", None)).influence(np.array(times)) == pytest.approx(
        np.array(brute), abs=1e-8
    )


@pytest.mark.parametrize("whole_days", [False, True])
def test_pooling_a_large_sample_leaves_its_errors_as_they_were(whole_days, monkeypatch):
    rare = T("a", "e", s.Exponential(rate=0.001))
    paths = s.simulate(s.Model([*WEAR.transitions, rare]), 40_000, seed=1, censor=s.Exponential(rate=0.2))
    if whole_days:
        frame = paths.to_frame()
        paths = s.read_paths(frame.assign(start=np.ceil(frame["start"] * 9), stop=np.ceil(frame["stop"] * 9)))
    times = np.array([0.01, 0.5, 2, 9]) * (100 if whole_days else 1) ** 0.5

    def answers():
        for target in "de":
            curve = KernelCurve(sample_of(paths, target, None))
            result = curve.band(times, np.array([0.95])).intervals
            yield (
                len(curve.kernel.fits[0].pooled.mass),
                result,
                np.linalg.norm(curve.influence(times), axis=1),
            )

    pooled = list(answers())
    monkeypatch.setattr(product_limit, "_POOL_FROM", np.inf)
    for (few, ours, norm), (many, plain, plain_norm) in zip(pooled, answers(), strict=True):
        assert few < many / 3
        assert ours.estimate == pytest.approx(plain.estimate, abs=1e-12)
        assert ours.se == pytest.approx(plain.se, rel=2 * product_limit._POOL_SHARE)
        assert norm == pytest.approx(plain_norm, rel=2 * product_limit._POOL_SHARE)


def test_limits_allow_for_a_kind_of_sojourn_that_the_sample_lacks(paths_of):
    # Only one quick a -> b and one quick b -> d, in different paths, arrive by t = 2: F = 1/40 * 1/20.
    rows = [f"{i},a,d,0,9" for i in range(20)] + ["20,a,b,0,1 20,b,d,1,6 21,a,b,0,5 21,b,d,5,6"]
    rows += [f"{i},a,b,0,5 {i},b,d,5,10" for i in range(22, 40)]
    early = SemiMarkov().estimate(paths_of(" ".join(rows)), [2])
    assert early.estimate[0] == pytest.approx(1 - 1 / 800)
    assert early.lower[0] == pytest.approx(early.estimate[0] * 0.05 ** (1 / 40))  # a quick a -> d is unseen

    # Only a slow a -> b with a slow b -> d outlasts t = 8: S = 1/30 * 1/30.
    rows = ["0,a,b,0,5 0,b,d,5,6 1,a,b,0,1 1,b,d,1,6"] + [f"{i},a,b,0,1 {i},b,d,1,2" for i in range(2, 30)]
    late = SemiMarkov().estimate(paths_of(" ".join(rows)), [8])
    assert late.estimate[0] == pytest.approx(1 / 900)
    assert 1 - late.upper[0] == pytest.approx((1 - late.estimate[0]) * 0.05 ** (1 / 30))


def test_competing_risks_by_hand(paths_of):
    paths = paths_of("1,a,d,0,1 2,a,e,0,2 3,a,,0,2 4,a,d,0,3 5,a,e,0,3 6,a,,0,5")
    result = KaplanMeier().estimate(paths, [1, 2, 3], target="d")
    assert result.estimate == pytest.approx([5 / 6, 5 / 6, 11 / 18])  # 1 - 1/6 - (2/3)(1/3)
    # R: survfit(Surv(time, factor(event)) ~ 1)$std.err
    assert result.se == pytest.approx([0.1521452, 0.1521452, 0.2187224], abs=1e-7)
    influence = PassageCurve(sample_of(paths, "d", None)).influence(np.array([1.0, 2, 3]))
    assert result.se == pytest.approx(np.sqrt((influence**2).sum(axis=1)))


def test_with_one_step_the_two_methods_are_one():
    paths = s.simulate(
        s.Model([T("a", "d", s.Exponential(rate=1))]), 60, seed=1, censor=s.Uniform(low=0, high=4)
    )
    times = np.sort(paths.stop)[:40]
    for ask, at in (("estimate", times), ("restricted_mean", times), ("quantile", [0.2, 0.5])):
        ours, theirs = (getattr(method, ask)(paths, at).estimate for method in BOTH)
        assert ours == pytest.approx(theirs, rel=1e-7)
    assert np.isnan(check_semi_markov(paths, times).p_value)


@pytest.mark.parametrize("centre", [0, 1000])
def test_the_grid_matches_direct_sums_even_for_narrow_sojourns(centre):
    distribution = s.Uniform(low=centre, high=centre + 2)
    paths = s.simulate(s.Model([T("a", "b", distribution), T("b", "d", distribution)]), 300, seed=1)
    sums, times = paths.duration[::2, None] + paths.duration[1::2], 2 * centre + np.array([0.5, 1.5, 2, 3.3])
    assert SemiMarkov().estimate(paths, times).estimate == pytest.approx(
        [(sums > t).mean() for t in times], abs=3e-4
    )
    means = SemiMarkov().restricted_mean(paths, times).estimate
    assert means == pytest.approx([np.minimum(sums, t).mean() for t in times], rel=1e-4)


def test_heavy_ties_among_continuous_times_stay_exact():
    transitions = [
        T("a", "b", s.Fixed(value=0.1), prob=0.5),
        T("a", "d", s.Uniform(low=0.11, high=5), prob=0.5),
        T("b", "d", s.Fixed(value=0.2)),
    ]
    paths = s.simulate(s.Model(transitions), 200, seed=1)
    times = [0.2999, 0.3]
    assert SemiMarkov().estimate(paths, times).estimate == pytest.approx(
        Binomial().estimate(paths, times).estimate, abs=1e-9
    )


AWKWARD = {
    "one individual": "1,a,b,0,1 1,b,a,1,2 1,a,d,2,4",
    "one sojourn": "1,a,d,0,1",
    "all censored": "1,a,,0,1 2,a,,0,3",
    "a transition made once": "1,a,d,0,1 2,a,d,0,2 3,a,b,0,1 3,b,d,1,1.5",
    "no time passes": "1,a,d,0,0 2,a,b,0,0 2,b,d,0,0",
    "stuck": "1,a,d,0,1 2,a,b,0,2 2,b,,2,3",
    "one very long path": " ".join(f"1,{'ab'[i % 2]},{'ba'[i % 2]},{i},{i + 1}" for i in range(5000))
    + " 2,a,d,0,2",
}


def test_mass_that_the_data_do_not_place_widens_the_lower_limit(paths_of):
    rows = " ".join(f"{i},a,d,0,{i}" for i in range(1, 9)) + " 9,a,b,0,1 9,b,,1,2 10,a,b,0,1 10,b,,1,2"
    result = SemiMarkov().estimate(paths_of(rows), [2, 2.5])
    assert result.estimate == pytest.approx([0.8, 0.8])
    assert result.lower[1] == pytest.approx(result.lower[0] - 0.2)
    assert [bool(note) for note in result.note] == [False, True]
