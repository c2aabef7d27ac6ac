import numpy as np
import pytest
from scipy import stats

from smpsim import FromHazard, Model, SmpsimError, Transition, exact, simulate

TIMES = np.array([0.01, 0.5, 2, 7])


@pytest.mark.parametrize("shape", [0.4, 1, 3])
def test_a_hazard_and_its_integral_both_give_the_weibull_distribution(shape):
    truth = stats.weibull_min(shape, scale=2)
    for own in (
        FromHazard(lambda t: shape / 2 * (t / 2) ** (shape - 1)),
        FromHazard(cumulative_hazard=lambda t: (t / 2) ** shape),
    ):
        assert own.survival(TIMES) == pytest.approx(truth.sf(TIMES), rel=1e-7)
        assert own.quantile(np.array([0.001, 0.5, 0.999])) == pytest.approx(
            truth.ppf([0.001, 0.5, 0.999]), rel=1e-7
        )
        assert exact.mean(Model([Transition("a", "b", own)])) == pytest.approx(truth.mean(), rel=1e-5)


def test_a_jump_in_the_hazard_is_found():
    steps = FromHazard(lambda t: np.where(t < 1.2345, 0.1, 2))
    assert steps.cumulative_hazard(np.array([2.0])) == pytest.approx(0.12345 + 2 * 0.7655, rel=1e-8)


@pytest.mark.parametrize("engine", ["fast", "vector", "simpy", "compiled"])
def test_it_runs_on_a_clock_that_starts_at_an_age(engine):
    model = Model([Transition("a", "b", FromHazard(lambda t: 2 * t), clock="age")], variables={"age": 1})
    times = simulate(model, 400, engine=engine, seed=1).stop
    assert stats.kstest(times, lambda t: 1 - np.exp(1 - (1 + t) ** 2)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"hazard": lambda t: 1 - t}, "0 or more"),
        ({"hazard": lambda t: 1 if t < 1 else 2}, "np.where"),
        ({"cumulative_hazard": lambda t: 1 + t}, "starts at 0"),
        ({"cumulative_hazard": np.sin}, "never fall"),
        ({}, "one function"),
    ],
)
def test_a_faulty_function_is_refused(given, words):
    with pytest.raises(SmpsimError, match=words):
        FromHazard(**given)
