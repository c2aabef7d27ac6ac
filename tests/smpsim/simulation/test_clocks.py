"""From when each time of a simulation counts, on every route through the engines."""

import numpy as np
import pytest

from smpsim import Fixed, Model, Transition, Weibull, simulate


def test_a_long_history_carries_its_time_from_piece_to_piece():
    model = Model([Transition("up", "down", Fixed(value=3)), Transition("down", "up", Fixed(value=1))])
    paths = simulate(model, 2, until=200_001, engine="fast")
    expected = np.append(np.cumsum(np.tile([3, 1], 50_000)), 200_001)
    np.testing.assert_array_equal(paths.stop, np.tile(expected, 2))


def test_censoring_counts_from_arrival_and_until_from_zero():
    model = Model([Transition("a", "b", Fixed(value=5))])
    paths = simulate(model, 3, arrivals=[0, 10, 20], censor=[4, 6, 4], until=23)
    assert paths.stop.tolist() == [4, 15, 23]
    assert paths.dest.tolist() == [-1, 1, -1]


@pytest.mark.parametrize("engine", ["fast", "vector", "simpy"])
@pytest.mark.parametrize("n", [1, 20, 500])
def test_elapsed_shortens_only_the_first_sojourn(engine, n):
    model = Model([Transition("a", "a", Fixed(value=5))])
    assert simulate(model, n, elapsed=3, until=8, engine=engine).stop.tolist() == [2, 7, 8] * n


def test_elapsed_conditions_a_small_sample_on_having_lasted():
    model, rng = Model([Transition("a", "b", Weibull(shape=2, scale=1))]), np.random.default_rng(1)
    left = np.concatenate([simulate(model, 20, elapsed=2, seed=rng).stop for _ in range(50)])
    hazard = (left + 2) ** 2 - 4  # a unit exponential
    assert hazard.mean() == pytest.approx(1, abs=4 / np.sqrt(1000))


def test_elapsed_is_not_carried_from_one_small_sample_to_the_next():
    model = Model([Transition("a", "b", Fixed(value=5))])
    assert [simulate(model, 1, elapsed=elapsed).stop[0] for elapsed in (None, 3, 1, None)] == [5, 2, 4, 5]
