"""Standard errors, limits and p-values, against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import AalenJohansen, SemiMarkov, check_history
from estimators.semi_markov.arrival import OUTLASTING
from estimators.semi_markov.spread import Spread
from smpsim import Entries, Mean, Occupancy, Reward, SteadyState, read_paths
from smpsim.quantities import Intervals


def history(up, down):
    """One plant's whole cycles."""
    durations = np.column_stack([up, down]).ravel()
    states = {"from": ["up", "down"] * len(up), "to": ["down", "up"] * len(up)}
    return read_paths(pd.DataFrame({"id": 1, **states, "duration": durations}), censored="none")


def test_the_standard_error_of_availability_is_the_delta_methods():
    up, down = np.random.default_rng(1).gamma(3, [[3], [1]], (2, 40))
    answer = SemiMarkov().estimate(history(up, down), SteadyState(state="up"))
    cycle = up.mean() + down.mean()
    assert answer.estimate == pytest.approx(up.mean() / cycle)
    assert answer.se == pytest.approx(
        np.hypot(down.mean() * stats.sem(up), up.mean() * stats.sem(down)) / cycle**2, rel=1e-3
    )


def test_an_extrapolated_tail_counts_as_error():
    time = np.arange(1.0, 17)
    answer = SemiMarkov().estimate(pd.DataFrame({"time": time, "status": [1] * 15 + [0]}), Mean())
    excess = (1 + 2 + 3 + 4 + 5) / 4  # the time at risk for each of the last four events
    completed = np.append(time[:-1], 16 + excess)
    assert answer.estimate == pytest.approx(completed.mean())
    assert answer.se == pytest.approx(np.hypot(stats.sem(completed), excess / 16))


@pytest.mark.parametrize(("sdlog", "warned"), [(2, True), (0.7, False)])
def test_a_heavy_tail_gets_a_note(sdlog, warned):
    up, down = np.random.default_rng(1).lognormal(0, sdlog, (2, 100))
    assert ("heavy tail" in SemiMarkov().estimate(history(up, down), SteadyState()).note[0]) == warned


def test_a_sojourn_that_outlasts_all_others_widens_the_limit_on_its_own_side():
    rows = [(i, "a", "b", 0, i) for i in range(1, 10)] + [(10, "a", None, 0, 10)]
    rows += [(i, "b", None, i, 30) for i in range(1, 10)]
    paths = read_paths(pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop"]))
    known, unknown = (SemiMarkov().estimate(paths, Occupancy([t])) for t in (9.5, 20))
    assert unknown.estimate == pytest.approx([0.1, 0.9])
    assert unknown.lower == pytest.approx([0, known.lower[1]], abs=1e-9)
    assert unknown.upper == pytest.approx([known.upper[0], 1], abs=1e-9)


def test_the_upper_limit_of_a_count_allows_for_sojourns_that_may_have_ended():
    rows = [(i, "a", "b", 0, i) for i in range(1, 6)] + [(i, "a", None, 0, 6) for i in range(6, 11)]
    rows += [(i, "b", None, i, 30) for i in range(1, 6)]
    paths = read_paths(pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop"]))
    known, unknown = (SemiMarkov().estimate(paths, Reward([t], reward={"a:b": 3})) for t in (5.5, 20))
    assert unknown.upper == pytest.approx(known.upper + 3 * 0.5)
    assert unknown.lower == pytest.approx(known.lower)


def test_each_states_unplaced_mass_ends_in_that_states_own_destinations():
    """A fifth outlast a, and pay 3 / 2 if they leave it. Half of the rest outlast b, and pay 3."""
    rows = [row for k in range(1, 5) for row in [(k, "a", "b", 1), (k, "b", "c", k)]]
    rows += [row for k in range(5, 9) for row in [(k, "a", "b", 1), (k, "b", None, 6)]]
    paths = table_of([*rows, (9, "a", None, 2), (10, "a", None, 2), (11, "d", None, 40)])
    answer = SemiMarkov().estimate(paths, Reward([20], reward={"b:c": 3}), start="a")
    assert answer.estimate == pytest.approx([0.8 * 3 / 2])
    before_widening = answer.estimate**2 / answer.lower  # the limits are symmetric on the log scale
    assert answer.upper - before_widening == pytest.approx([0.2 * 3 / 2 + 0.8 * 0.5 * 3])


def test_the_history_tests_are_two_sided():
    up, down = np.random.default_rng(1).exponential(size=(2, 30))
    tests = check_history(history(up, down)).set_index(["state", "test"])
    # With 30 sojourns, the p-value from random orders is within a few points of the normal one.
    assert tests["p_value"].to_numpy() == pytest.approx(stats.chi2.sf(tests["z"] ** 2, 1), abs=0.05)


def test_aalen_johansen_discounts_from_since():
    time = np.array([1.0, 3, 4, 6, 9])
    reward = Reward([7], reward={"alive": 2, "alive:event": 5}, discount=0.2)
    answer = AalenJohansen().estimate(pd.DataFrame({"time": time, "status": 1}), reward, since=2)
    worth = np.exp(-0.2 * (np.minimum(time[1:], 7) - 2))
    earned = 2 * (1 - worth) / 0.2 + 5 * worth * (time[1:] <= 7)
    assert answer.estimate == pytest.approx(earned.mean())
    assert answer.se == pytest.approx(earned.std() / 2)


@pytest.mark.parametrize("unit", [1, 24])
def test_a_state_that_nobody_left_widens_a_reward_alike_in_any_unit(unit):
    """40 of 41 enter b at 1. If they are last seen at 2, b's rate of 4 is in doubt for 0.5 by t = 2.5."""

    def lower_limit(time_in_b):
        moves = [("a", "b", unit), ("b", None, time_in_b * unit)]
        rows = [(k, *move) for k in range(40) for move in moves] + [(40, "a", "c", 3 * unit)]
        paths = read_paths(pd.DataFrame(rows, columns=["id", "from", "to", "duration"]))
        return SemiMarkov().estimate(paths, Reward(2.5 * unit, reward={"b": 4 / unit, "a:b": 10})).lower[0]

    assert lower_limit(2) - lower_limit(1) == pytest.approx(40 / 41 * 4 * 0.5)


def table_of(rows, **options):
    return read_paths(pd.DataFrame(rows, columns=["id", "from", "to", "duration"]), **options)


def test_a_count_that_never_varied_has_poissons_exact_limits():
    moves = [("a", "b", 1), ("b", "a", 1), ("a", None, 0.5)]
    paths = table_of([(k, *move) for k in range(10) for move in moves])
    answer = AalenJohansen().estimate(paths, Entries(1.5, state="b"))
    assert [*answer.lower, *answer.upper] == pytest.approx(stats.chi2.ppf([0.025, 0.975], [20, 22]) / 20)


def test_an_outlasting_sojourn_leaves_no_doubt_where_its_end_would_come_too_late():
    """Had the sojourn censored at 5 ended then, it could not have passed through b by t = 6."""
    rows = [row for k in range(1, 5) for row in [(k, "a", "b", k), (k, "b", "c", 3)]] + [(5, "a", None, 5)]
    paths = table_of([*rows, (6, "b", "c", 3)])
    assert OUTLASTING not in SemiMarkov().estimate(paths, Reward(6, reward={"b:c": 2})).note[0]
    assert OUTLASTING in SemiMarkov().estimate(paths, Reward(6, reward={"a:b": 2})).note[0]
    # Whoever leaves a goes to b, so nobody could have gone straight to c either.
    assert OUTLASTING not in SemiMarkov().estimate(paths, Entries(6, state="c")).note[0]


@pytest.mark.parametrize("skewness", [-0.6, 0.6])
def test_skewness_moves_out_only_the_long_side(skewness):
    spread = Spread(np.ones(1), np.array([[2.0]]), np.array([skewness]))
    limits = spread.skewed(lambda q: Intervals(np.zeros(1), -q, q, np.ones(1)))
    assert [limits.lower.item(), limits.upper.item()] == pytest.approx(
        [-2, 2.9] if skewness > 0 else [-2.9, 2]
    )


def test_a_state_with_one_sojourn_adds_its_doubt_with_clusters_too():
    rows = [(k, "a", "c", 1 + k % 2) for k in range(40)] + [(40, "a", "b", 1), (40, "b", "c", 1)]
    plain, clustered = (
        SemiMarkov().estimate(table_of(rows, **options), Reward(9, reward={"b:c": 1}))
        for options in ({}, {"cluster": "id"})
    )
    assert clustered.se == pytest.approx(plain.se)
    assert plain.se == pytest.approx(np.hypot(1 / 41, 1 / 41 / 2))
