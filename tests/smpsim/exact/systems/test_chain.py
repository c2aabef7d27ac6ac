"""Exact answers for Markov systems, against closed forms."""

import math

import numpy as np
import pytest

from estimators import predict
from smpsim import (
    Exponential,
    Gamma,
    Hazard,
    Mean,
    Occupancy,
    Part,
    Recurrence,
    RewardRate,
    SmpsimError,
    SteadyState,
    Survival,
    System,
    Transition,
    Weibull,
    exact,
    limits,
)


def pumps(count, needed, failure, repair, crews=1):
    transitions = [
        Transition("up", "down", Exponential(rate=failure)),
        Transition("down", "up", repair, needs="crew"),
    ]
    return System(
        [Part("pump", transitions, count=count)],
        resources={"crew": crews},
        states={"up": f"pump.up >= {needed}", "down": True},
        rewards={"cost": {"states": {"crew.busy": 10, "down": 100}, "transitions": {"pump.up:down": 3}}},
    )


def value(system, quantity, **options):
    return predict(system, quantity, solver="exact", **options).estimate


def birth_death(count, failure, repair, crews):
    """The long-run probability of each number of failed pumps."""
    weights = np.cumprod([1] + [(count - k) * failure / (min(k + 1, crews) * repair) for k in range(count)])
    return weights / weights.sum()


@pytest.mark.parametrize(
    ("count", "needed", "failure", "crews"), [(3, 2, 0.1, 1), (6, 1, 1e-4, 2), (500, 400, 0.01, 8)]
)
def test_the_long_run_is_that_of_the_birth_death_chain_however_rare_a_failure(count, needed, failure, crews):
    system, shares = (
        pumps(count, needed, failure, Exponential(rate=1), crews),
        birth_death(count, failure, 1, crews),
    )
    down, failed = shares[count - needed + 1 :].sum(), np.arange(count + 1)
    assert value(system, SteadyState(state="down")) == pytest.approx(down, rel=1e-8, abs=0)
    assert value(system, Recurrence(state="down")) == pytest.approx(
        1 / (shares[count - needed] * needed * failure), rel=1e-8
    )
    cost = shares @ (10 * np.minimum(failed, crews) + 3 * failure * (count - failed)) + 100 * down
    assert value(system, RewardRate("cost")) == pytest.approx(cost, rel=1e-8)


@pytest.mark.parametrize("failure", [0.1, 1e-9])
def test_the_mean_time_to_failure_of_two_out_of_three(failure):
    system = pumps(3, 2, failure, Exponential(rate=1))
    assert value(system, Mean(), target="down") == pytest.approx(
        (5 * failure + 1) / (6 * failure**2), rel=1e-8
    )


def test_reliability_and_hazard_without_repair():
    part = Part("unit", [Transition("up", "down", Exponential(rate=0.5))], count=2)
    system, t = System([part], states={"up": "unit.up", "down": True}), np.array([1e-10, 1, 30])
    p = np.exp(-0.5 * t)
    assert value(system, Survival(t), target="down") == pytest.approx(2 * p - p**2, rel=1e-6)
    assert value(system, Occupancy(t, state="down")) == pytest.approx(
        np.expm1(-0.5 * t) ** 2, rel=1e-6, abs=0
    )
    assert value(system, Hazard(t), target="down") == pytest.approx(
        -np.expm1(-0.5 * t) / (2 - p), rel=1e-6, abs=0
    )


def test_a_phase_type_repair_gives_the_loss_formula_which_depends_only_on_its_mean():
    system = pumps(4, 2, 0.3, Gamma(shape=3, rate=3), crews=4)
    shares = birth_death(4, 0.3, 1, 4)
    assert value(system, SteadyState(state="down")) == pytest.approx(shares[3:].sum(), rel=1e-8)


def distinct_parts(count):
    parts = [
        Part(
            f"p{k}",
            [
                Transition("up", "down", Exponential(rate=0.001 * (k + 1))),
                Transition("down", "up", Exponential(rate=1)),
            ],
        )
        for k in range(count)
    ]
    return System(parts, states={"up": " or ".join(f"{part.name}.up" for part in parts), "down": True})


def test_a_large_chain_is_accurate_for_a_tiny_unavailability():
    truth = math.prod(k / (1000 + k) for k in range(1, 13))
    assert value(distinct_parts(12), SteadyState(state="down")) == pytest.approx(truth, rel=1e-6, abs=0)


def test_past_the_limit_exact_refuses_and_predict_simulates(monkeypatch):
    monkeypatch.setattr(limits, "CHAIN_STATES", 100)
    system, asked = distinct_parts(8), Occupancy([5], state="p7.down")
    with pytest.raises(SmpsimError, match="100"):
        exact.solve(system, asked)
    answer = predict(system, asked, runs=100_000, seed=1)
    assert abs(answer.estimate - 8 / 1008 * -np.expm1(-5.04)) < 4 * answer.mc_se


def test_what_is_not_markov_or_not_closed_is_refused_with_the_reason(example):
    with pytest.raises(SmpsimError, match="down -> up"):
        value(pumps(2, 1, 0.1, Weibull(shape=2, scale=1)), SteadyState())
    with pytest.raises(SmpsimError, match="arrivals"):
        value(example("ward"), SteadyState(state="bed.busy"))


def test_predict_soon_gives_up_a_chain_with_a_variable_that_only_grows():
    part = Part("p", [Transition("a", "a", Exponential(rate=2), sets={"n": "n + 1"})])
    system = System([part], states={"few": "n < 3", "many": True}, variables={"n": 0})
    answer = predict(system, [1], target="many", seed=1)
    assert abs(answer.estimate - 5 * np.exp(-2)) < 4 * answer.mc_se
