"""Every quantity, from a model and from each method that estimates it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import integrate, stats

import smpsim as s
from estimators import (
    AalenJohansen,
    KaplanMeier,
    MarkovMLE,
    Parametric,
    SemiMarkov,
    analyse,
    check_semi_markov,
)
from estimators.core.sample import sample_of
from estimators.nonparametric.aalen_johansen import StepSolver
from estimators.semi_markov import grid
from estimators.semi_markov.expectation import Expectations
from experiments import FirstPassage, Study
from smpsim import Transition as T
from smpsim.exact import solve
from smpsim.quantities import Payoff

TIMES = np.array([0.3, 1, 4])
SMALL = (
    "1,a,b,0,1 1,b,a,1,1 1,a,d,1,3 2,a,b,0,2 2,b,d,2,4 3,a,,0,2 4,b,a,0,2 4,a,b,2,3 4,b,,3,5 5,a,e,0,3 "
    "6,a,d,0,2 7,b,b,0,1 7,b,e,1,5 8,a,b,0,1 8,b,d,1,2 9,a,,0,4"
)
COSTS = {"a": 2, "b": -1, "d": 0.5, "a:b": 3, "b:d": -4}
TIMED = [
    s.Occupancy(TIMES),
    s.Incidence(TIMES),
    s.TimeInState(TIMES),
    s.Entries(TIMES),
    s.Entries(TIMES, state="b+d"),
    s.Reward(TIMES, COSTS, discount=0.3),
    s.RestrictedMean(TIMES),
    s.Survival(TIMES),
]


def wear(clock="reset"):
    return s.Model(
        [
            T("a", "b", s.Weibull(shape=1.5, scale=1), clock=clock),
            T("a", "d", s.Weibull(shape=0.8, scale=4), clock=clock),
            T("b", "a", s.Lognormal(meanlog=-1, sdlog=1), clock=clock),
            T("b", "d", s.Exponential(rate=1), clock=clock),
        ],
        {"a": 0.8, "b": 0.2},
    )


def name(value):
    return getattr(value, "name", None)


# An exponential as each solver meets it: in phases, on the grid, and on a forward clock.
@pytest.mark.parametrize("kind", ["phases", "grid", "forward"])
def test_closed_forms(kind):
    def move(j, k, rate):
        sojourn = s.Weibull(shape=1, scale=1 / rate) if kind == "grid" else s.Exponential(rate=rate)
        return T(j, k, sojourn, clock="forward" if kind == "forward" else "reset")

    machine, t = s.Model([move("up", "down", 1), move("down", "up", 4)]), TIMES
    uptime = 0.8 * t + 0.04 * -np.expm1(-5 * t)
    assert solve(machine, s.Occupancy(t, state="up")) == pytest.approx(0.8 + 0.2 * np.exp(-5 * t), abs=1e-6)
    assert solve(machine, s.TimeInState(t, state="up")) == pytest.approx(uptime, rel=2e-6)
    assert solve(machine, s.Entries(t, state="down")) == pytest.approx(uptime, rel=2e-6, abs=1e-6)
    back = 1 - (4 * np.exp(-t) - np.exp(-4 * t)) / 3  # starting up is no entry, but a return is
    assert solve(machine, s.Incidence(t)) == pytest.approx([*back, *-np.expm1(-t)], abs=1e-6)
    assert solve(machine, s.Entries(t, state="up+down")) == pytest.approx([0, 0, 0])
    assert solve(s.Model([move(1, 1, 3)]), s.Entries(t)) == pytest.approx(3 * t, rel=2e-6)
    life, annuity = s.Model([move("alive", "dead", 0.5)]), -np.expm1(-0.6 * t) / 0.6
    paid = s.Reward(t, {"alive": 100, ("alive", "dead"): 40}, discount=0.1)
    assert solve(life, paid) == pytest.approx(120 * annuity, rel=2e-6)
    assert solve(life, s.Mean(), since=3) == pytest.approx([5], rel=1e-5)
    assert solve(life, s.Quantile(0.5), since=3) == pytest.approx([3 + 2 * np.log(2)], rel=1e-5)
    if kind != "forward":
        assert solve(machine, s.SteadyState()) == pytest.approx([0.8, 0.2])
        assert solve(machine, s.Recurrence()) == pytest.approx([1.25, 1.25])


@pytest.mark.parametrize("second", [0.5, np.sqrt(0.5)])  # on a lattice, and on none
def test_rewards_of_fixed_sojourns(second):
    model = s.Model([T("a", "b", s.Fixed(value=1)), T("b", "a", s.Fixed(value=second))])
    paid = s.Reward([0.5, 1, 3.9], {"b": 2, "a:b": 3}, discount=0.2)
    path = s.simulate(model, 1, until=9)
    earned = [
        path.rewards(states={"b": 2}, transitions={("a", "b"): 3}, discount=0.2, horizon=t)["total"].iloc[0]
        for t in paid.times
    ]
    assert solve(model, paid) == pytest.approx(earned, abs=1e-6)
    assert SemiMarkov().estimate(path, paid).estimate == pytest.approx(
        earned, abs=2e-3 if second != 0.5 else 1e-6
    )


def test_forward_clocks_against_quadrature_and_a_time_that_is_past():
    ill, dies, later = (stats.weibull_min(*one) for one in ((0.7, 0, 3), (2, 0, 6), (1.5, 0, 2)))
    model = s.Model(
        [
            T(j, k, one, clock="forward")
            for (j, k), one in zip(("ab", "ad", "bd"), (ill, dies, later), strict=True)
        ]
    )
    expected = integrate.quad(lambda u: ill.pdf(u) * dies.sf(u) * later.sf(2) / later.sf(u), 0, 2)[0]
    assert solve(model, s.Occupancy(2, state="b")) == pytest.approx([expected], abs=1e-6)
    retire = s.Model(
        [T("a", "b", s.Exponential(rate=1), clock="forward"), T("b", "d", s.Fixed(value=1), clock="forward")]
    )
    assert solve(retire, [0.99, 1, 2]) == pytest.approx([1, np.exp(-1), np.exp(-2)], abs=1e-6)


def test_effects_keep_the_forward_clock():
    moves = [
        T("a", "b", s.Exponential(rate=1), clock="forward"),
        T("b", "d", s.Weibull(shape=2, scale=1), clock="forward", effects={"x": np.log(4)}),
    ]
    same = s.Model([moves[0], T("b", "d", s.Weibull(shape=2, scale=0.5), clock="forward")])
    assert solve(s.Model(moves), TIMES, covariates={"x": 1}) == pytest.approx(solve(same, TIMES), abs=1e-6)


@pytest.fixture(scope="module")
def large():
    return {
        clock: s.simulate(wear(clock), 30_000, seed=1, censor=s.Exponential(rate=0.15))
        for clock in ("reset", "forward")
    }


@pytest.mark.parametrize("quantity", TIMED, ids=name)
@pytest.mark.parametrize(
    ("method", "clock"),
    [(SemiMarkov(), "reset"), (AalenJohansen(), "reset"), (AalenJohansen(), "forward")],
    ids=name,
)
def test_estimates_agree_with_exact_answers(large, method, clock, quantity):
    result = method.estimate(large[clock], quantity)
    assert (np.abs(result.estimate - solve(wear(clock), quantity)) < 4 * result.se).all()
    assert ((result.lower < result.estimate) & (result.estimate < result.upper)).all()


@pytest.mark.parametrize(
    "quantity", [*TIMED, s.Mean(), s.Quantile([0.3, 0.8]), s.SteadyState(), s.Recurrence()], ids=name
)
def test_the_markov_formulas_match_numerical_derivatives(quantity):
    pairs = ("ab", "ad", "ba", "bd") + ("da",) * (quantity.name in ("steady-state", "recurrence"))
    model = s.Model([T(j, k, s.Exponential(rate=1)) for j, k in pairs], {"a": 0.7, "b": 0.3})
    paths = s.simulate(model, 200, seed=1, censor=5)
    ours, numerical = (
        method.estimate(paths, quantity) for method in (MarkovMLE(), Parametric(dist="exponential"))
    )
    assert ours.estimate == pytest.approx(numerical.estimate, rel=1e-5)
    assert ours.se == pytest.approx(numerical.se, rel=2e-3)
    assert (np.abs(ours.estimate - solve(model, quantity)) < 4 * ours.se).all()


def perturbed(paths, estimate):
    """Each individual's influence, by giving it one more in a million."""
    counts = np.full(len(paths), 10**6)
    both = [
        [estimate(replace(paths, counts=counts + sign * 100 * one)) for one in np.eye(len(paths), dtype=int)]
        for sign in (1, -1)
    ]
    return np.subtract(*both).T / 2e-4


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("method", [SemiMarkov(), AalenJohansen()], ids=name)
def test_influences_match_brute_force_perturbation(paths_of, method, late):
    paths, times = paths_of(SMALL + " 10,a,d,1,4 11,b,a,2,3 11,a,,3,6" * late), np.array([1, 2.5, 4])
    paths = replace(paths, delayed_entry=late)
    quantity = s.Reward(times, COSTS, discount=0.2)
    payoff = Payoff(
        4, rate=[2, -1, 0.5, 0], amount=[[0, 3, 0, 0], [0, 0, -4, 0], [0] * 4, [0] * 4], discount=0.2
    )
    sample = sample_of(paths, None, None, needs_target=False)
    if method.name == "semi-markov":
        ours = Expectations(sample).linearised(payoff, times)[1]
    else:
        ours = np.array([one for _, one in StepSolver(sample, np.empty(0)).linearised(payoff, times)])
    assert ours == pytest.approx(
        perturbed(paths, lambda some: method.estimate(some, quantity).estimate), abs=1e-5
    )


@pytest.mark.parametrize(
    "quantity", [s.SteadyState(state="b"), s.Recurrence(state="a+c"), s.Mean()], ids=name
)
def test_long_run_errors_match_perturbation_of_each_sojourn(quantity):
    pairs = ("ab", "ac", "ba", "bc", "ca") + ("cd",) * (quantity.name == "mean")
    frame = s.simulate(
        s.Model([T(j, k, s.Uniform(low=0, high=2)) for j, k in pairs]), 6, seed=2, until=6
    ).to_frame()
    frame = frame.assign(id=range(len(frame)), duration=frame["stop"] - frame["start"]).drop(
        columns=["start", "stop"]
    )
    sojourns = s.read_paths(frame)  # each is an individual of its own
    ours = SemiMarkov().estimate(sojourns, quantity, start="a")
    slopes = perturbed(sojourns, lambda some: SemiMarkov().estimate(some, quantity, start="a").estimate[0])
    sizes = np.bincount(sojourns.source)[sojourns.initial]
    assert ours.se == pytest.approx([np.sqrt(slopes**2 @ (sizes / (sizes - 1)))], rel=1e-4)


def test_one_history_by_hand(paths_of):
    history = paths_of("1,up,down,0,78 1,down,up,78,84 1,up,down,84,192 1,down,up,192,210 1,up,,210,240")
    share, between = (
        SemiMarkov().estimate(history, one) for one in (s.SteadyState(state="up"), s.Recurrence(state="down"))
    )
    assert (share.estimate[0], between.estimate[0]) == pytest.approx((93 / 105, 105))
    assert between.se == pytest.approx([np.sqrt(15**2 * 3 / 4 + 6**2)])
    assert "at least two" in AalenJohansen().estimate(history, s.Occupancy(50)).note[0]


def test_a_mean_that_rests_on_censored_sojourns_or_is_infinite(paths_of):
    censored = s.simulate(s.Model([T(1, 2, s.Exponential(rate=1))]), 200, seed=1, censor=1)
    for paths, target in ((censored, None), (paths_of(SMALL), "d")):
        result = SemiMarkov().estimate(paths, s.Mean(), target=target)
        assert np.isnan(result.estimate[0])
        assert "restricted-mean" in result.note[0]


@pytest.mark.parametrize("method", [SemiMarkov(), AalenJohansen(), MarkovMLE(), Parametric()], ids=name)
def test_shares_sum_to_one_and_incidence_is_one_less_survival(icu, method):
    def total(quantity):
        return method.estimate(icu, quantity).estimate.reshape(3, -1).sum(axis=0)

    assert total(s.Occupancy([3, 14])) == pytest.approx([1, 1], abs=1e-7)
    assert total(s.TimeInState([3, 14])) == pytest.approx([3, 14], rel=1e-7)
    arrived, lasting = (method.estimate(icu, one) for one in (s.Incidence([3, 14], state=2), [3, 14]))
    assert arrived.estimate == pytest.approx(1 - lasting.estimate, abs=2e-5)
    assert arrived.se == pytest.approx(lasting.se, rel=1e-3)


@pytest.mark.parametrize("limit", ["_MANY_STATES", "_READINGS_PER_FFT", "_MERGE_FROM"])
def test_the_recursion_in_time_gives_the_same_as_the_fft(monkeypatch, limit):
    paths = s.simulate(wear(), 300, seed=1, censor=5)
    monkeypatch.setattr(grid, "_WORTH_COMPILING", np.inf)
    expected = [SemiMarkov().estimate(paths, quantity) for quantity in TIMED]
    monkeypatch.setattr(grid, "_MANY_STATES", 0)
    monkeypatch.setattr(grid, limit, 0)
    for quantity, plain in zip(TIMED, expected, strict=True):
        result = SemiMarkov().estimate(paths, quantity)
        assert np.array([result.estimate, result.lower]) == pytest.approx(
            np.array([plain.estimate, plain.lower]), abs=1e-7
        )


def test_the_default_methods_and_their_warning():
    model = s.Model([T(j, k, s.Exponential(rate=1), effects={"u": 1}) for j, k in ("ab", "ad", "ba")])
    frail = s.simulate(model, 1500, seed=1, covariates={"u": np.tile([-1.2, 1.2], 750)})
    with pytest.warns(s.SmpsimWarning, match="semi-markov and aalen-johansen differ"):
        analyse(frail, "occupancy")
    assert check_semi_markov(frail.by("u")[1.2], s.Occupancy([0.2, 0.5, 1])).p_value > 0.01
    cycle = s.simulate(
        s.Model([T(1, 2, s.Exponential(rate=1)), T(2, 1, s.Exponential(rate=1))]), 1, seed=1, until=50
    )
    assert analyse(cycle).quantity.name == "occupancy"


def test_a_users_quantity_works_in_all_four_ways():
    @dataclass(frozen=True)
    class Moves(s.Quantity):
        times: object
        name, needs_target = "moves", False

        def evaluate(self, solver, states):
            return solver.expected([Payoff(len(states), amount=1)], np.array(self.times))

    model = s.Model([T(1, 2, s.Exponential(rate=2)), T(2, 1, s.Exponential(rate=2))])
    scenario = FirstPassage(model, 40, Moves([1, 3]), until=3)
    summary = (
        Study([scenario], ["semi-markov", "aalen-johansen", "markov-mle", "kaplan-meier"], replications=30)
        .run()
        .summary()
    )
    assert summary["truth"][:2].tolist() == pytest.approx([2, 6])
    assert summary["failed"].tolist() == [0] * 6 + [30] * 2
    assert (summary["bias"].abs() < 4 * summary["bias_mcse"])[:6].all()
    assert s.plot.quantity(model, Moves(3)).axes[0].lines[0].get_ydata()[-1] == pytest.approx(6)


def test_a_truth_with_mixed_clocks_is_simulated():
    # These are exponential, but the solver does not know that, and so cannot put them on one clock.
    there, back = s.Weibull(shape=1, scale=1), s.Weibull(shape=1, scale=0.25)
    model = s.Model([T("a", "b", there, clock="forward"), T("b", "a", back)])
    scenario = FirstPassage(model, 10, [1], quantity="occupancy", state="a", until=2, truth_size=40_000)
    assert scenario.truth == pytest.approx([0.8 + 0.2 * np.exp(-5)], abs=4 * scenario.truth_se[0])
    assert scenario.truth_se == pytest.approx([0.002], rel=0.4)


@pytest.mark.parametrize("method", [SemiMarkov(), AalenJohansen(), MarkovMLE(), KaplanMeier()], ids=name)
@pytest.mark.parametrize(
    "rows",
    [
        "1,a,d,0,1",
        "1,a,,0,1 2,a,,0,3",
        "1,a,d,0,0 2,a,b,0,0 2,b,d,0,0",
        "1,a,d,0,1 2,a,b,0,2 2,b,,2,3",
        SMALL,
    ],
)
def test_awkward_data_give_an_interval_or_a_note(paths_of, method, rows):
    times = [0, 1, 2, 1e4]
    for quantity in (
        s.Occupancy(times),
        s.Incidence(times),
        s.TimeInState(times),
        s.Entries(times),
        s.Reward(times, {"a": -1}),
        s.Mean(),
        s.SteadyState(),
        s.Recurrence(),
    ):
        for row in method.estimate(paths_of(rows), quantity).to_frame().itertuples():
            assert row.note or row.lower - 1e-9 <= row.estimate <= row.upper + 1e-9, (quantity, row)
