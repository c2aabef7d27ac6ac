"""`predict` by simulation: estimates, errors and limits against closed forms and the exact solver."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from estimators import fit, predict
from smpsim import (
    Entries,
    Exponential,
    Fixed,
    Gamma,
    Hazard,
    Incidence,
    Lognormal,
    Mean,
    Model,
    Occupancy,
    Part,
    Quantile,
    Recurrence,
    RestrictedMean,
    Reward,
    RewardRate,
    SmpsimError,
    SteadyState,
    Survival,
    System,
    TimeInState,
    Transition,
    Uniform,
    Weibull,
    simulate,
)

ILLNESS = Model(
    [
        Transition("well", "ill", Weibull(shape="shape", scale=3)),
        Transition("well", "dead", Exponential(rate=0.1)),
        Transition("ill", "well", Gamma(shape=2, rate=2)),
        Transition("ill", "dead", Weibull(shape=0.8, scale=2), hazard_ratio="2 / shape"),
    ],
    parameters={"shape": 1.5},
    rewards={"cost": {"states": {"ill": "100 * shape"}, "transitions": {"well:ill": 20}, "discount": 0.05}},
)
MACHINE = Model(
    [
        Transition("up", "down", Weibull(shape=2, scale=5)),
        Transition("down", "up", Lognormal(meanlog=0, sdlog=0.5)),
    ],
    rewards={"cost": {"states": {"down": 7}, "transitions": {"up:down": 3}}},
)
LIFE = Model([Transition("alive", "dead", Exponential(rate="rate"))], parameters={"rate": 0.5})
TIMED = [
    Survival([3, 6]),
    RestrictedMean([6]),
    Hazard([4]),
    Occupancy([4]),
    TimeInState([6]),
    Entries([6], state="ill"),
    Incidence([6], state="ill"),
    Reward([6], "cost"),
]
CONDITIONS = [{}, {"since": 2}, {"since": 2, "landmark": "ill", "elapsed": 1.5}, {"start": "ill"}]


def assert_simulation_agrees(model, quantity, **options):
    exactly = predict(model, quantity, solver="exact", **options)
    simulated = predict(model, quantity, solver="simulation", precision=0.005, seed=1, **options)
    assert (exactly.mc_se == 0).all()
    assert (np.abs(simulated.estimate - exactly.estimate) <= 4.2 * simulated.mc_se + 1e-6).all()


@pytest.mark.parametrize("options", CONDITIONS, ids=str)
@pytest.mark.parametrize(
    "quantity", [*TIMED, Mean(), Quantile([0.1, 0.5])], ids=lambda quantity: quantity.name
)
def test_simulation_agrees_with_the_exact_solver(quantity, options):
    if quantity.name == "incidence" and options.get("landmark", options.get("start")):
        quantity = Incidence([6], state="well")
    if options == {"since": 2} and not quantity.needs_target:
        for solver in ("exact", "simulation"):
            assert "give a landmark too" in predict(ILLNESS, quantity, solver=solver, **options).note[0]
    else:
        assert_simulation_agrees(ILLNESS, quantity, **options)


def test_a_landmark_averages_over_the_time_already_spent():
    model = Model([Transition("a", "b", Exponential(rate=1)), Transition("b", "c", Uniform(low=0, high=2))])
    # One who entered b at u is still there at t with the probability 1 - (t - u) / 2.
    later, now = (quad(lambda u, t=t: np.exp(-u) * (1 - (t - u) / 2), 0, 1)[0] for t in (2, 1))
    answer = predict(model, [2], landmark="b", since=1, precision=0.002, seed=1)
    assert abs(answer.estimate - later / now) < 4 * answer.mc_se


@pytest.mark.parametrize(
    "quantity", [SteadyState(), Recurrence(), RewardRate("cost")], ids=lambda quantity: quantity.name
)
def test_long_run_simulation_agrees_with_the_exact_solver(quantity):
    assert_simulation_agrees(MACHINE, quantity)


def test_the_monte_carlo_errors_are_those_of_theory():
    def error(quantity):
        return predict(LIFE, quantity, solver="simulation", runs=40_000, seed=1).mc_se.item() * 200

    # An error comes from 1,000 groups, so it is itself known to about 2.2%; a quantile's to about 6%.
    assert error(Survival([2])) == pytest.approx(np.sqrt(np.exp(-1) * (1 - np.exp(-1))), rel=0.09)
    assert error(Mean()) == pytest.approx(2, rel=0.1)
    assert error(Quantile(0.5)) == pytest.approx(2, rel=0.24)


def test_the_default_stops_at_one_percent_and_a_seed_fixes_the_answer():
    first, again = (predict(LIFE, [8], solver="simulation", seed=1) for _ in range(2))
    assert 0.007 < first.mc_se / first.estimate <= 0.01
    assert first.to_frame().equals(again.to_frame())


def test_a_precision_out_of_reach_is_noted():
    assert (
        "short of a precision"
        in predict(LIFE, [8], solver="simulation", runs=2000, precision=0.001, seed=1).note[0]
    )


@pytest.mark.parametrize(
    "quantity", [Survival([60]), Occupancy([60], state="alive")], ids=["survival", "occupancy"]
)
def test_no_event_gives_the_binomial_upper_limit(quantity):
    answer = predict(LIFE, quantity, solver="simulation", runs=1000, seed=1)
    assert (answer.estimate, answer.lower, answer.upper) == (0, 0, pytest.approx(1 - 0.025**0.001))
    assert np.isnan(answer.se) and "no event" in answer.note[0]


def test_a_system_that_never_failed_gets_an_upper_limit():
    part = Part(
        "p",
        [Transition("up", "down", Weibull(shape=1.1, scale=1e14)), Transition("down", "up", Fixed(value=1))],
    )
    system = System([part], states={"up": "p.up", "down": True})
    answer = predict(system, Entries([10], state="down"), runs=500, seed=1)
    assert (answer.estimate, answer.upper) == (0, pytest.approx(-np.log(0.025) / 500))


def test_drawn_variables_are_averaged_over():
    model = Model(
        [Transition("a", "b", Exponential(rate=1), hazard_ratio="z")], variables={"z": Gamma(shape=2, rate=2)}
    )
    answer = predict(model, [1, 3], precision=0.003, seed=1)
    assert (np.abs(answer.estimate - (1 + np.array([1, 3]) / 2) ** -2.0) < 4 * answer.mc_se).all()
    # Those who survive to 2 are the less frail.
    answer = predict(model, [3], landmark="a", since=2, precision=0.003, seed=1)
    assert abs(answer.estimate - (2 / 2.5) ** 2) < 4 * answer.mc_se


@pytest.mark.parametrize(("solver", "runs"), [("exact", None), ("simulation", 400)])
def test_uncertain_parameters_count_only_with_draws(solver, runs):
    model = Model(
        [Transition("a", "b", Exponential(rate="1 / life"))], parameters={"life": Uniform(low=1, high=3)}
    )
    assert predict(model, Mean()).estimate == pytest.approx(2)
    answer = predict(model, Mean(), draws=1500, solver=solver, runs=runs, level=0.5, seed=1)
    assert abs(answer.estimate - 2) < 4 * answer.mc_se
    assert answer.se == pytest.approx(2 / np.sqrt(12), rel=4 * np.sqrt(0.2 / 1500) + 0.01)
    quartile_error = 2 * np.sqrt(0.25 * 0.75 / 1500)
    assert [answer.lower.item(), answer.upper.item()] == pytest.approx([1.5, 2.5], abs=4 * quartile_error)


def test_common_random_numbers_cut_the_variance_of_a_contrast_twenty_fold(example):
    model, asked = example("relapsing"), Reward([40], "qaly")
    arms = [predict(model, asked, set={"arm": arm}, runs=40_000, seed=1) for arm in ("new", "old")]
    contrast = predict(model, asked, contrast={"arm": "new,old"}, runs=40_000, seed=1)
    assert (arms[0].mc_se ** 2 + arms[1].mc_se ** 2) / contrast.mc_se**2 > 20
    assert abs(contrast.estimate - (10.848 - 10.265)) < 4 * np.hypot(contrast.mc_se, 0.0014)


def test_a_fitted_parts_uncertainty_reaches_the_systems_interval():
    fitted = fit(simulate(LIFE, 50, seed=1), dist="exponential")
    rate = fitted.model.transitions[0].sojourn.rate
    system = System([Part("p", model=fitted, count=2)], states={"up": "p.alive == 2", "down": True})
    exactly, simulated = (
        predict(system, Mean(), target="down", solver=solver, seed=1) for solver in ("exact", "simulation")
    )
    assert exactly.estimate == pytest.approx(1 / (2 * rate))
    assert exactly.se == pytest.approx(exactly.estimate / np.sqrt(50), rel=1e-4)
    assert exactly.upper == pytest.approx(
        exactly.estimate * np.exp(stats.norm.ppf(0.975) / np.sqrt(50)), rel=1e-3
    )
    assert simulated.se == pytest.approx(exactly.se, rel=4 / np.sqrt(2 * 400))
    assert simulated.mc_se < 0.1 * simulated.se


def queue(arrivals, service=1.0):
    work = Transition("here", "gone", Exponential(rate=service), needs="desk")
    return System([Part("job", [work], arrivals=arrivals)], resources={"desk": 1})


@pytest.mark.parametrize("rate", [1.0, 1.05, 2])
def test_an_unstable_queue_has_no_steady_state(rate):
    answer = predict(queue(Exponential(rate=rate)), SteadyState(state="desk.waiting"), seed=1)
    assert np.isnan(answer.estimate) and "no steady state" in answer.note[0]


def test_a_busy_but_stable_queue_has_one():
    answer = predict(queue(Exponential(rate=0.9)), SteadyState(state="job.here"), seed=1)
    assert abs(answer.estimate - 9) < 4 * answer.mc_se < 0.4


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_arrivals_follow_their_pattern_of_rates(engine):
    system = queue({"rate": [4, 0, 1], "lasting": [2, 1, 3]})
    answer = predict(system, Entries([1, 3, 5, 7], state="job.here"), runs=1000, engine=engine, seed=1)
    means = np.array([4, 8, 10, 15])
    assert (np.abs(answer.estimate - means) < 4 * np.sqrt(means / 1000)).all()
    assert answer.mc_se == pytest.approx(np.sqrt(means / 1000), rel=0.1)


def test_the_summary_of_a_queue_has_its_utilisation_and_wait():
    table = predict(queue(Exponential(rate=0.5)), summary=True, seed=1).set_index("measure")
    assert (np.abs(table["estimate"] - [0.5, 1]) < 4 * table["mc_se"]).all()
    assert table.index.tolist() == ["utilisation", "mean wait"]


@pytest.mark.parametrize("solver", ["exact", "simulation"])
def test_the_summary_ranks_parts_in_series_by_their_downtime(solver):
    def part(name, other, failure, repair):
        fails = Transition("up", "down", Exponential(rate=failure), when=f"{other}.up")
        return Part(name, [fails, Transition("down", "up", Exponential(rate=repair))])

    system = System(
        [part("a", "b", 3, 6), part("b", "a", 1, 0.5)], states={"up": "a.up and b.up", "down": True}
    )
    table = predict(system, summary=True, solver=solver, seed=1)
    assert table["name"].tolist() == ["b", "b", "a", "a"]
    assert (np.abs(table["estimate"] - [0.25, 0.8, 0.75, 0.2]) <= 4 * table["mc_se"] + 1e-9).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": 5}, "long-run"),
        ({"landmark": "ill"}, "since="),
        ({"elapsed": 1}, "landmark="),
        ({"landmark": "ill", "since": 1, "elapsed": 2}, "more than since"),
        ({"landmark": "dead", "since": 1}, "absorbing"),
        ({"draws": 10}, "nothing to draw"),
        ({"set": {"shap": 1}}, "'shape'"),
        ({"set": {"shape": "1 + 1"}}, "number"),
        ({"solver": "exactly"}, "'exact'"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused(options, words):
    with pytest.raises(SmpsimError, match=words):
        predict(ILLNESS, [3], **options)


def test_exact_says_why_it_cannot_solve_a_model_with_memory(example):
    with pytest.raises(SmpsimError, match="running -> running"):
        predict(example("imperfect_repair"), Entries([300]), solver="exact")
