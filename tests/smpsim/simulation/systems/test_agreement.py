"""The SimPy engine, the compiled engine and the exact solver agree on random systems."""

import numpy as np
import pandas as pd
import pytest

from estimators import predict
from smpsim import (
    Exponential,
    Fixed,
    Gamma,
    Hypoexponential,
    Lognormal,
    Part,
    SmpsimError,
    System,
    TimeInState,
    Transition,
    Weibull,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore:no transition needs")
STATES = "abc"


def whole_times(rng):
    return Fixed(value=int(rng.integers(1, 5)))


def markov(rng):
    rate = float(rng.uniform(0.3, 2))
    return Exponential(rate=rate) if rng.random() < 0.8 else Hypoexponential(rates=[2 * rate, 3 * rate])


def general(rng):
    choices = [Weibull(shape=1.8, scale=1.5), Gamma(shape=0.7, rate=1), Lognormal(meanlog=0, sdlog=0.6)]
    return [*choices, Weibull(shape=1.3, scale="1 + p.a"), markov(rng), whole_times(rng)][rng.integers(6)]


def random_system(rng, sojourn, *, is_open):
    """Two parts with conditions, speeds, a shared stock and a crew. Only an open system has arrivals, shifts
    and variables of each individual's own.
    """

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def count():
        return f"{pick('p', 'q')}.{pick(*STATES)}"

    def transition(source, dest, has_own):
        keys = {}
        if rng.random() < 0.3:
            keys["when"] = pick(
                f"{count()} <= 1", f"{count()} != {count()}", "stock < 2", *["n % 3 < 2"] * has_own
            )
        if rng.random() < 0.3:
            keys["speed"] = pick(
                f"1 + {count()}", "2 if stock else 0.5", "1 + crew.waiting", *["1 + n % 2"] * has_own
            )
        if rng.random() < 0.4:
            keys |= {"needs": "crew", "priority": pick(0, 1)}
        if rng.random() < 0.3:
            keys["sets"] = pick({"stock": "(stock + 1) % 3"}, *[{"n": "n + 1"}] * has_own)
        return Transition(source, dest, sojourn(rng), **keys)

    def part(name):
        has_own, arrives = is_open and rng.random() < 0.5, is_open and rng.random() < 0.3
        moves = [
            ("a", "b"),
            ("b", "c"),
            ("c", "gone" if arrives else "a"),
            pick(("a", "c"), ("b", "a"), ("b", "b")),
        ]
        transitions = [transition(source, dest, has_own) for source, dest in moves]
        if rng.random() < 0.4:
            transitions.append(Transition("b", "c", when=f"{count()} >= 2"))
        return Part(
            name,
            transitions,
            count=int(rng.integers(1, 4)),
            arrivals=(whole_times(rng) if sojourn is whole_times else Exponential(rate=0.5))
            if arrives
            else None,
            variables={"n": 0} if has_own else None,
        )

    shifts = (
        {"size": [2, 0, 1], "lasting": [3, 1, 2]} if is_open and rng.random() < 0.4 else {"size": pick(1, 2)}
    )
    return System(
        [part("p"), part("q")],
        resources={"crew": shifts | {"preempt": pick(False, True)}},
        states={"up": "p.a + q.a >= 1", "down": True},
        variables={"stock": 0},
    )


@pytest.mark.parametrize("seed", range(150))
def test_deterministic_systems_with_ties_agree_event_for_event(seed):
    system = random_system(np.random.default_rng(seed), whole_times, is_open=True)
    for record in (None, "p", "q"):
        first, second = (
            simulate(system, 1, until=40.3, engine=engine, record=record).to_frame()
            for engine in ("simpy", "compiled")
        )
        pd.testing.assert_frame_equal(first, second, rtol=1e-9, atol=1e-9)


ASKED = TimeInState([6], state=["down", "p.a", "p.b", "q.a", "q.c", "crew.busy", "crew.waiting"])


def assert_close(first, second):
    """About 400 comparisons are made, so each is allowed 4.5 standard errors. A state that a few hundred runs
    seldom visit has no reliable standard error, and need only be rare on both sides.
    """
    error = np.hypot(np.nan_to_num(first.mc_se), np.nan_to_num(second.mc_se))
    is_rare = np.minimum(first.estimate, second.estimate) < 0.02
    assert (np.abs(first.estimate - second.estimate) <= 4.5 * error + 1e-5 + 0.02 * is_rare).all()


@pytest.mark.parametrize("seed", range(25))
def test_the_engines_agree_on_random_systems(seed):
    system = random_system(np.random.default_rng(seed), general, is_open=True)
    assert_close(
        predict(system, ASKED, engine="simpy", runs=300, seed=seed),
        predict(system, ASKED, engine="compiled", runs=10_000, seed=seed),
    )


def test_the_exact_solver_agrees_with_simulation_on_random_markov_systems():
    solved = 0
    for seed in range(30):
        system = random_system(np.random.default_rng(seed), markov, is_open=False)
        try:
            exactly = predict(system, ASKED, solver="exact")
        except SmpsimError:
            continue
        solved += 1
        assert_close(exactly, predict(system, ASKED, engine="compiled", runs=40_000, seed=seed))
    assert solved >= 20
