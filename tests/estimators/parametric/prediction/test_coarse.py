"""The coarse grid must give what solving every row and every moved model exactly gives."""

import numpy as np
import pytest

import smpsim as s
from estimators import fit
from estimators.parametric.prediction import solved

pytestmark = pytest.mark.filterwarnings("ignore::smpsim.errors.SmpsimWarning")
ROWS = {"x": np.linspace(-2, 2, 50), "site": np.arange(50) % 2}


@pytest.fixture(scope="module")
def paths():
    moves = [
        s.Transition(j, k, s.Weibull(shape=shape, scale=2), effects={"x": effect})
        for j, k, shape, effect in (("a", "b", 0.7, 0.5), ("b", "a", 1.5, -0.3), ("b", "c", 1, 0.4))
    ]
    return s.simulate(
        s.Model(moves), 1000, seed=1, covariates={k: np.tile(v, 20) for k, v in ROWS.items()}, until=8
    )


@pytest.mark.parametrize(
    ("options", "quantity", "asked"),
    [
        ({}, s.Survival([3]), {"since": 1}),
        ({"clock": "forward", "strata": "site"}, s.Reward([3], {"b": 1, "a:b": 2}, discount=0.1), {}),
        ({"accelerated": True}, s.Incidence([3], state="b"), {}),
        ({"dist": "exponential"}, s.Quantile(0.3), {}),
    ],
)
def test_it_agrees_with_the_exact_solver(paths, monkeypatch, options, quantity, asked):
    fitted, moved = fit(paths, effects="x", **options), []
    exact_answers = solved.Solved._exact_answers
    monkeypatch.setattr(
        solved.Solved, "_exact_answers", lambda *given: moved.append(1) or exact_answers(*given)
    )
    each = fitted.predict(quantity, covariates=ROWS, **asked)
    average = fitted.predict(quantity, covariates=ROWS, average=True, **asked)
    assert not moved
    alone = fitted.predict(quantity, covariates={name: values[7] for name, values in ROWS.items()}, **asked)
    assert moved
    assert each.se[7] == pytest.approx(alone.se[0], rel=2e-3)
    truth = s.exact.solve(fitted.model, quantity, covariates=ROWS, **asked)
    np.testing.assert_allclose(average.estimate, truth, rtol=3e-5)
