import numpy as np
import pandas as pd
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smpsim as s
from smpsim import Model, SmpsimError, exact, simulate
from smpsim import Transition as T
from smpsim.simulation.cohorts.processes import Run

ONE, ENGINES = s.Exponential(rate=1), ["simpy", "vector"]
DISTRIBUTIONS = [
    ONE,
    s.Weibull(shape=0.6, scale=1),
    s.Weibull(shape=3, scale=2),
    s.Lognormal(meanlog=0, sdlog=1.5),
    s.Gamma(shape=2.5, rate=2),
    s.Loglogistic(shape=1.5, scale=1),
    s.Gompertz(shape=-0.5, rate=1),
    s.Uniform(low=0.2, high=1.5),
    s.Fixed(value=1),
    s.Empirical(values=[0, 0.5, 0.5, 2]),
    s.PiecewiseExponential(breaks=[0.5, 1], rates=[2, 0, 1]),
    s.Hypoexponential(rates=[2, 3]),
    s.Hyperexponential(probs=[0.4, 0.6], rates=[0.5, 4]),
    s.PhaseType(probs=[0.5, 0.5], rates=[[-2, 1], [0.5, -1]]),
    stats.rayleigh(),
    stats.poisson(1.2),
]


def assert_share(observed, expected, n):
    """Within the exact binomial limits that a right answer leaves once in a million."""
    low, high = stats.binom.interval(1 - 1e-6, n, np.clip(expected, 1e-5, 1 - 1e-5))
    counts = np.round(np.asarray(observed) * n)
    assert ((low <= counts) & (counts <= high)).all(), (observed, expected)


def assert_engines_agree_with_exact(model, n):
    times = [0.5, 1, 2.7]
    expected = exact.occupancy(model, times, tol=1e-3).to_numpy()
    for engine in ENGINES:
        assert_share(simulate(model, n, seed=1, until=3, engine=engine).occupancy(times), expected, n)


@pytest.mark.parametrize("index", range(len(DISTRIBUTIONS)))
def test_engines_agree_with_exact_on_races_choices_and_returns(index):
    a, b, c = (DISTRIBUTIONS[(index + shift) % len(DISTRIBUTIONS)] for shift in (0, 5, 7))
    transitions = [
        T(1, 2, a),
        T(1, "x", b),
        T(2, 2, c, prob=0.2),
        T(2, 1, a, prob=0.5),
        T(2, "y", b, prob=0.3),
    ]
    assert_engines_agree_with_exact(Model(transitions, start={1: 0.7, 2: 0.3}), 12_000)


@st.composite
def models(draw):
    size, transitions = draw(st.integers(1, 4)), []
    for state in range(size):
        dests = draw(st.lists(st.integers(0, size + 1), min_size=1, max_size=3))
        prob = draw(st.sampled_from([None, 1 / len(dests)]))
        transitions += [T(state, dest, draw(st.sampled_from(DISTRIBUTIONS)), prob=prob) for dest in dests]
    return Model(transitions)


@settings(max_examples=20)
@given(models())
def test_engines_agree_with_exact_on_random_models(model):
    assert_engines_agree_with_exact(model, 2000)


@pytest.mark.parametrize("engine", ENGINES)
class TestEitherEngine:
    def test_a_transition_at_the_censoring_time_is_a_transition(self, engine):
        tenth = s.Fixed(value=0.1)
        model = Model([T(1, 2, tenth), T(2, 3, tenth), T(3, 4, tenth)])  # the sum is a shade over 0.3
        for options in ({"until": 0.3}, {"censor": 0.3}, {"censor": s.Fixed(value=0.3)}):
            assert simulate(model, 1, engine=engine, **options).to_frame()["to"].tolist() == ["2", "3", "4"]
        rows = simulate(model, 1, engine=engine, until=0.1).to_frame().fillna("").to_numpy().tolist()
        assert rows == [[1, "1", "2", 0, 0.1], [1, "2", "", 0.1, 0.1]]

    def test_censoring_by_a_distribution(self, engine):
        paths = simulate(Model([T(1, 2, ONE)]), 5000, seed=1, censor=s.Exponential(rate=3), engine=engine)
        assert_share(paths.first_passage().censored.mean(), 0.75, 5000)

    def test_effects_multiply_the_hazard(self, engine):
        model = Model([T(1, 2, s.Weibull(shape=2, scale=1), effects={"treated": -0.5})])
        paths = simulate(model, 4000, seed=1, covariates={"treated": np.arange(4000) % 2}, engine=engine)
        for treated, group in paths.by("treated").items():
            assert_share((group.stop > 1).mean(), np.exp(-np.exp(-0.5 * treated)), 2000)

    def test_a_forward_clock_ignores_the_jumps_between(self, engine):
        dying = s.Weibull(shape=3, scale=2)
        model = Model([T(1, 1, ONE), T(1, "dead", dying, clock="forward")])
        assert_share(
            (simulate(model, 1500, seed=1, engine=engine).first_passage().time > 2).mean(), np.exp(-1), 1500
        )

    def test_elapsed_conditions_both_the_time_and_the_destination(self, engine):
        wear = s.Weibull(shape=2, scale=1)
        paths = simulate(Model([T(1, 2, wear)]), 2000, seed=1, elapsed=1, engine=engine)
        assert_share((paths.stop > 0.5).mean(), np.exp(1 - 1.5**2), 2000)
        model = Model([T(1, "a", wear, prob=0.5), T(1, "b", s.Fixed(value=3), prob=0.5)])
        assert_share(
            (simulate(model, 2000, seed=1, elapsed=1, engine=engine).stop == 2).mean(),
            1 / (1 + np.exp(-1)),
            2000,
        )
        with pytest.raises(SmpsimError, match="Lower elapsed"):
            simulate(Model([T(1, 2, s.Fixed(value=1))]), 2, elapsed=2, engine=engine)

    @pytest.mark.parametrize("bad", [np.nan, -1])
    def test_a_users_bad_draw_is_caught(self, engine, bad):
        with pytest.raises(SmpsimError, match="not negative or NaN"):
            simulate(Model([T(1, 2, lambda rng, size: np.full(size, bad))]), 3, engine=engine)

    def test_the_seed_fixes_the_paths(self, engine):
        runs = [simulate(Model([T(1, 2, ONE)]), 9, seed=seed, engine=engine) for seed in (1, 1, 2)]
        assert runs[0] == runs[1] != runs[2]

    def test_a_run_that_cannot_be_forecast_is_stopped_on_the_way(self, engine):
        model = Model([T(1, 1, ONE), T(1, 2, ONE, effects={"x": -30})])
        with pytest.raises(SmpsimError, match="raise max_sojourns"):
            simulate(model, 2, covariates={"x": 1}, engine=engine, max_sojourns=50_000)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS[:10])
def test_the_short_loop_for_like_individuals_gives_the_paths_of_the_full_one(distribution, monkeypatch):
    model = Model(
        [T(1, 2, distribution), T(1, 0, ONE), T(2, 1, distribution, prob=0.7), T(2, 2, ONE, prob=0.3)]
    )
    options = {"seed": 1, "engine": "simpy", "until": 3}
    lean = simulate(model, 100, **options)
    monkeypatch.setattr(Run, "all_alike", False)
    assert lean == simulate(model, 100, **options)


def test_threads_and_blocks_give_the_same_paths():
    model = Model([T(1, 1, ONE), T(1, 2, ONE)])
    whole = simulate(model, 150_000, seed=3)
    assert whole == simulate(model, 150_000, seed=3, threads=2)
    blocks = list(s.simulate_blocks(model, 150_000, seed=3))
    assert len(blocks) > 1
    pd.testing.assert_frame_equal(
        pd.concat([block.to_frame() for block in blocks], ignore_index=True), whole.to_frame()
    )


def test_a_hook_sees_the_individual_and_its_last_answer_stands():
    seen = []

    def hook(person):
        seen.append(
            (
                person.id,
                person.state,
                person.time,
                [step.dest for step in person.history],
                person.covariates["x"],
            )
        )
        return person.time + 1.5 if len(person.history) == 1 else None

    model = Model([T("a", "b", s.Fixed(value=1)), T("b", "a", s.Fixed(value=1))])
    paths = simulate(model, 1, censor=hook, covariates={"x": [7], "id": ["p"]})
    assert seen == [("p", "a", 0, [], 7), ("p", "b", 1, ["b"], 7), ("p", "a", 2, ["b", "a"], 7)]
    assert paths.stop.tolist() == [1, 2, 2.5]
    with pytest.raises(SmpsimError, match="hook returned nan"):
        simulate(model, 1, censor=lambda person: np.nan)


def test_a_queue_serves_in_turn():
    model = Model([T("repair", "done", s.Fixed(value=2))], capacity={"repair": 2})
    assert simulate(model, 5, arrivals=[0, 0, 1, 1, 1]).stop.tolist() == [2, 2, 4, 4, 6]
    cut = simulate(model, 6, arrivals=[0, 0, 1, 1, 1, 9], until=3)
    assert (cut.stop.tolist(), cut.dest.tolist()) == ([2, 2, 3, 3, 3], [1, 1, -1, -1, -1])


def test_a_queue_matches_the_m_m_c_formula():
    model = Model([T("service", "done", ONE)], capacity={"service": 2})
    paths = simulate(model, 40_000, seed=1, arrivals=s.Exponential(rate=1.2))
    batches = paths.duration.reshape(40, -1).mean(axis=1)  # long enough to be nearly independent
    assert batches.mean() == pytest.approx(1 / (1 - 0.6**2), abs=4 * batches.std(ddof=1) / np.sqrt(40))


def test_individuals_share_a_users_environment():
    env = simpy.Environment(initial_time=10)
    model = Model(
        [T("up", "repair", s.Fixed(value=1)), T("repair", "up", s.Fixed(value=1))], capacity={"repair": 1}
    )
    machines = s.Population(env, model, 1)

    def borrow_the_crew():
        with machines.resources["repair"].request() as request:
            yield request
            yield env.timeout(3)

    env.process(borrow_the_crew())
    env.run(until=14.5)
    assert machines.paths().to_frame()[["start", "stop"]].to_numpy().tolist() == [
        [10, 11],
        [11, 14],
        [14, 14.5],
    ]


ZERO = s.Fixed(value=0)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Model([T(1, 2, ONE), T(2, 1, ONE)]), {}, "run for ever: from '1', '2'"),
        (Model([T(1, 1, s.Fixed(value=1)), T(1, 2, s.Fixed(value=2))]), {}, "run for ever"),
        (Model([T(1, 2, s.Gompertz(shape=-1, rate=1))]), {}, "run for ever"),
        (Model([T(1, 2, ZERO), T(2, 1, ZERO)]), {"until": 1}, "zero-length"),
        (Model([T(1, 1, lambda rng, size: np.zeros(size))]), {"until": 1}, "zero-length"),
        (Model([T(1, 1, ONE), T(1, 2, s.Exponential(rate=1e-10))]), {}, "1e.10 sojourns each.*max_sojourns"),
        (Model([T(1, 1, ONE)]), {"until": 1e12}, "max_sojourns"),
        (Model([T(1, 1, ONE)]), {"censor": lambda person: None, "max_sojourns": 10**5}, "a path has passed"),
        (
            Model([T(1, 2, ONE)]),
            {"engine": "compiled", "censor": lambda person: 1},
            "cannot run a censoring hook",
        ),
        (Model([T(1, 2, ONE)], capacity={1: 1}), {"engine": "vector"}, "cannot run a capacity"),
        (Model([T(1, 2, ONE)]), {"censor": np.nan}, "censor must be"),
        (Model([T(1, 2, ONE, effects={"age": 1})]), {"covariates": {"aeg": 1}}, "unknown covariate 'age'"),
        (Model([T(1, 2, ONE, effects={"age": 1})]), {"covariates": {"age": [1, 2]}}, "10 in all, but has 2"),
    ],
)
def test_a_run_that_cannot_work_is_refused(model, options, message):
    with pytest.raises(SmpsimError, match=message):
        simulate(model, 10, **options)
