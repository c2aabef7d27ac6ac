"""Every estimator, on ties, relabelled data and degenerate samples."""

import numpy as np
import pytest

import smpsim as s
from estimators import (
    Binomial,
    KaplanMeier,
    MarkovMLE,
    Normal,
    Parametric,
    RenewalBootstrap,
    RenewalJackknife,
    SemiMarkov,
)
from smpsim import Transition as T

BOTH = [SemiMarkov(), KaplanMeier()]
ALL = [
    *BOTH,
    Binomial(),
    Normal(),
    MarkovMLE(),
    RenewalJackknife(),
    RenewalBootstrap(resamples=40),
    Parametric(dist="exponential"),
]
WEAR = s.Model(
    [
        T("a", "b", s.Weibull(shape=1.5, scale=1)),
        T("a", "d", s.Weibull(shape=0.8, scale=4)),
        T("b", "a", s.Lognormal(meanlog=-1, sdlog=1)),
        T("b", "d", s.Exponential(rate=1)),
    ]
)


@pytest.mark.parametrize("method", ALL, ids=lambda method: method.name)
@pytest.mark.parametrize("unit", [1, 1e-6, 86400 / 7])
def test_no_result_depends_on_order_names_unit_or_other_times(icu, method, unit):
    for paths, times in ((icu, [3, 14]), (s.simulate(WEAR, 40, seed=1, censor=6), [1, 2.5])):
        frame = paths.to_frame().sample(frac=1, random_state=1)
        names = dict(zip(sorted(paths.states), "zyx", strict=True))
        other = frame.assign(
            **{c: frame[c].map(names) for c in ("from", "to")},
            start=frame["start"] * unit,
            stop=frame["stop"] * unit,
        )
        first, second = (
            method.estimate(paths, times, seed=1),
            method.estimate(s.read_paths(other), np.array([*times, 0.01, 900]) * unit, seed=1),
        )
        for name in ("estimate", "lower", "upper"):
            assert getattr(second, name)[:2] == pytest.approx(getattr(first, name), abs=1e-7, nan_ok=True)


@pytest.mark.parametrize("method", [*BOTH, Binomial()])
@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_times_that_differ_by_rounding_are_ties(paths_of, method, origin):
    rows = (
        f"1,a,d,{origin},{origin + 0.1 + 0.2!r} 2,a,,0,0.3 3,a,d,0,1"
        if not origin
        else f"1,a,d,{origin + 0.1},{origin + 0.4} 2,a,,0,0.3 3,a,d,0,1"
    )
    assert method.estimate(paths_of(rows), 0.3).estimate == pytest.approx([2 / 3])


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


@pytest.mark.parametrize("method", ALL, ids=lambda method: method.name)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_an_interval_or_a_note(paths_of, method, case):
    paths = paths_of(AWKWARD[case])
    for row in method.estimate(paths, [0, 1, 2, 1e6], seed=1).to_frame().itertuples():
        if np.isnan([row.estimate, row.lower, row.upper]).any():
            assert row.note
        else:
            assert 0 <= row.lower <= row.upper <= 1
            assert method not in BOTH or (row.lower <= row.estimate <= row.upper and row.lower < row.upper)
    if method in BOTH:
        for result in (method.quantile(paths), method.restricted_mean(paths, [0, 2])):
            assert all(
                note or low <= value <= high
                for note, low, value, high in zip(
                    result.note, result.lower, result.estimate, result.upper, strict=True
                )
            )


@pytest.mark.parametrize("method", BOTH)
def test_the_ends_of_the_curve(paths_of, method):
    result = method.estimate(paths_of("1,a,d,0,1 2,a,d,0,2 3,a,d,0,3"), [0, 9])
    assert result.estimate.tolist() == [1, 0]
    assert (result.lower[0], result.upper[1]) == pytest.approx((0.025 ** (1 / 3), 1 - 0.025 ** (1 / 3)))
    late = method.estimate(paths_of("1,a,d,0,1 2,a,,0,3 3,a,,0,3"), [3, 3.1])
    assert late.estimate[0] == pytest.approx(2 / 3)
    assert np.isnan(late.estimate[1])
    assert "past all follow-up" in late.note[1]


def test_a_group_that_lacks_a_transition_keeps_the_states(paths_of):
    paths = paths_of("1,a,b,0,1 1,b,d,1,2 2,a,b,0,1 2,b,,1,5 3,a,,0,5").select([False, True, True])
    result = SemiMarkov().estimate(paths, 3)
    assert result.estimate[0] == 1
    assert "no route to the target" in result.note[0]
