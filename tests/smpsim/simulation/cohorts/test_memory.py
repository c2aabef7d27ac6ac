"""Individuals with variables and expressions, on every engine."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import predict
from smpsim import (
    Entries,
    Exponential,
    Fixed,
    Gamma,
    Gompertz,
    Lognormal,
    Model,
    SmpsimError,
    TimeInState,
    Transition,
    Uniform,
    Weibull,
    simulate,
)

ENGINES = ["fast", "vector", "simpy", "compiled"]
every_engine = pytest.mark.parametrize("engine", ENGINES)


def random_model(rng, *, is_random):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def transition(source, dest, prob):
        keys = {}
        sojourn = Fixed(value=pick(1, 2, 3, "1 + n % 2", "2 - time % 2"))
        if is_random:
            sojourn = pick(
                Weibull(shape=1.6, scale=pick(2, "1 + x")),
                Gamma(shape=pick(2, "1 + n % 2"), rate=1),
                Lognormal(meanlog=pick(0.2, "x"), sdlog=0.5),
                Gompertz(shape=0.2, rate=0.2),
                Exponential(rate="1 / (1 + min(n, 3))"),
            )
            if prob is None and rng.random() < 0.4:
                keys["clock"] = pick("forward", "x", "age")
            if prob is None and rng.random() < 0.4:
                keys["hazard_ratio"] = pick("1.3 ** min(n, 2)", "x + 0.5", "n != 1")
        if rng.random() < 0.25:
            keys["when"] = pick("n % 3 != 1", "kind == 'u'")
        if rng.random() < 0.3:
            keys["speed"] = pick("1 + n % 2", 0.5)
        if rng.random() < 0.6:
            keys["sets"] = pick(
                {"n": "n + 1"}, {"age": "0.5 * (age + sojourn)", "n": "n + 1"}, {"age": "clock / 4"}
            )
        return Transition(source, dest, sojourn, prob=prob, **keys)

    probs = ("1 / (2 + n)", "1 - 1 / (2 + n)") if is_random and rng.random() < 0.4 else (None, None)
    transitions = [transition("a", "b", None), transition("a", "a", None), transition("c", "a", None)]
    transitions += [transition("b", "a", probs[0]), transition("b", "c", probs[1])]
    transitions.append(Transition("c", "end", when="n >= 4"))
    kind = {"dist": "choice", "values": ["u", "v"]} if is_random else "'u'"
    x = Uniform(low=0, high=1) if is_random else 0.5
    return Model(transitions, variables={"n": 0, "age": 0, "x": x, "kind": kind})


@pytest.mark.parametrize("seed", range(40))
def test_the_engines_agree_event_for_event_on_deterministic_models(seed):
    model = random_model(np.random.default_rng(seed), is_random=False)
    first, *others = (simulate(model, 2, until=30.1, engine=engine).to_frame() for engine in ENGINES)
    for other in others:
        pd.testing.assert_frame_equal(first, other, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", range(15))
def test_the_engines_and_predict_agree_on_random_models(seed):
    """There are 300 comparisons, each with 4.5 standard errors."""
    model = random_model(np.random.default_rng(seed), is_random=True)
    answers = [
        predict(model, asked, runs=20_000, seed=seed)
        for asked in (TimeInState([8], state=list("abc")), Entries([8], state="a"))
    ]
    mean, error = (np.concatenate([getattr(own, key) for own in answers]) for key in ("estimate", "mc_se"))
    for engine in ENGINES:
        paths = simulate(model, 500 if engine == "simpy" else 10_000, until=8, engine=engine, seed=seed)
        totals = [paths.rewards(states={state: 1}, horizon=8) for state in "abc"]
        totals.append(paths.rewards(transitions={(source, "a"): 1 for source in "abc"}, horizon=8))
        totals = np.array([table["total"] for table in totals])
        spread = np.hypot(np.nan_to_num(error), totals.std(axis=1) / np.sqrt(len(paths)))
        assert (np.abs(totals.mean(axis=1) - mean) <= 4.5 * spread + 1e-9).all(), engine


def is_distributed(times, cdf):
    return stats.kstest(times, cdf).pvalue > 1e-4


@every_engine
def test_the_hazard_is_the_ratio_times_the_speed_times_h_of_the_clock(engine):
    transition = Transition("a", "b", Weibull(shape=2, scale=3), clock="age", hazard_ratio="ratio", speed=0.5)
    model = Model([transition], variables={"age": 2}, parameters={"ratio": 1.7})
    times = simulate(model, 4000, engine=engine, seed=1).stop
    assert is_distributed(times, lambda t: 1 - np.exp(-1.7 * ((2 + 0.5 * t) ** 2 - 4) / 9))


@every_engine
def test_a_row_has_the_variables_from_before_its_updates_which_all_read_the_old_values(engine):
    swap = Transition("a", "a", Fixed(value=1), sets={"x": "y", "y": "x + time"})
    frame = simulate(Model([swap], variables={"x": 1, "y": 10}), 1, until=2.5, engine=engine).to_frame()
    assert frame[["x", "y"]].to_numpy().tolist() == [[1, 10], [10, 2], [2, 12]]


@every_engine
def test_a_column_overrides_the_first_value_and_a_setting_overrides_both(engine):
    model = Model([Transition("a", "b", Fixed(value="x * k"))], variables={"x": 1}, parameters={"k": 1})

    def times(**options):
        return simulate(model, 2, engine=engine, **options).stop.tolist()

    assert times() == [1, 1]
    assert times(covariates={"x": [2, 3]}) == [2, 3]
    assert times(covariates={"x": [2, 3]}, set={"x": 5, "k": 2}) == [10, 10]


@every_engine
def test_those_with_one_value_of_a_column_share_a_draw(engine):
    frailty = {"dist": "gamma", "shape": 2, "rate": 2, "shared_by": "site"}
    model = Model([Transition("a", "b", Fixed(value="z"))], variables={"z": frailty})
    sites = np.tile(np.arange(1500), 3)
    times = simulate(model, len(sites), covariates={"site": sites}, engine=engine, seed=1).stop.reshape(3, -1)
    assert (times == times[0]).all()
    assert is_distributed(times[0], stats.gamma(2, scale=0.5).cdf)


@every_engine
def test_an_uncertain_parameter_is_at_its_mean_unless_it_is_drawn(engine):
    model = Model([Transition("a", "b", Fixed(value="k"))], parameters={"k": Uniform(low=1, high=3)})
    assert simulate(model, 2, engine=engine).stop.tolist() == pytest.approx([2, 2])
    times = simulate(model, 2, draws=150, engine=engine, seed=1).stop.reshape(150, 2)
    assert (times[:, 0] == times[:, 1]).all()
    assert is_distributed(times[:, 0], stats.uniform(1, 2).cdf)


@pytest.mark.parametrize("engine", ["auto", *ENGINES])
def test_arrivals_shift_each_path_and_leave_its_time_to_start_at_zero(engine):
    steps = [Transition("a", "b", Fixed(value="x")), Transition("b", "c", Fixed(value="time"))]
    paths = simulate(
        Model(steps), 3, arrivals=[0, 10, 20], covariates={"x": [1, 2, 3]}, until=24, engine=engine
    )
    assert paths.stop.tolist() == [1, 2, 12, 14, 23, 24]


@pytest.mark.parametrize("engine", ["auto", "fast", "vector", "simpy"])
def test_a_hook_sees_the_covariates_and_the_current_variables(engine):
    model = Model([Transition("a", "a", Fixed(value=1), sets={"n": "n + 1"})], variables={"n": 0})

    def leave(person):
        return person.time + 0.5 if person.covariates["n"] == person.covariates["most"] else None

    paths = simulate(model, 60, censor=leave, covariates={"most": np.arange(60) % 3}, engine=engine)
    assert paths.stop[paths.offsets[1:] - 1].tolist() == [0.5, 1.5, 2.5] * 20


FAULTS = [
    ([Transition("a", "b", Exponential(rate="1 / x"))], ["a -> b", "individual 2", "x = 0"]),
    ([Transition("a", "b", Exponential(rate="x - 1"))], ["a -> b", "individual", "x = "]),
    ([Transition("a", "b", Fixed(value=1), sets={"n": "log(x)"})], ["a -> b", "individual 2", "x = 0"]),
    (
        [Transition("a", "b", Fixed(value=1), prob="x / 2"), Transition("a", "c", Fixed(value=1), prob=0.5)],
        ["0.5", "individual 2", "x = 0"],
    ),
    (
        [Transition("a", "b", when="x == 0"), Transition("b", "a")],
        ["a -> b", "b -> a", "endless", "individual 2"],
    ),
]


@every_engine
@pytest.mark.parametrize(("transitions", "words"), FAULTS)
def test_a_value_that_is_not_allowed_names_the_transition_the_individual_and_the_values(
    transitions, words, engine
):
    with pytest.raises(SmpsimError) as error:
        simulate(Model(transitions, variables={"n": 0}), 2, covariates={"x": [1, 0]}, until=5, engine=engine)
    assert [word for word in words if word not in str(error.value)] == [], error.value
