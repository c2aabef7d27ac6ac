"""A covariance built by hand from `Parameter` objects."""

import numpy as np
import pytest

import smpsim as s
from estimators import predict


def test_a_covariance_by_hand_gives_the_delta_methods_error_and_survives_a_file(tmp_path):
    parameters = [
        s.Parameter(1, 2, "shape"),
        s.Parameter(1, 2, "scale"),
        s.Parameter(1, 2, "x", kind="effect"),
    ]
    matrix = np.array([[0.01, 0.002, 0], [0.002, 0.04, -0.01], [0, -0.01, 0.02]])
    covariance = s.Covariance.from_matrix(parameters, matrix)
    transition = s.Transition(1, 2, s.Weibull(shape=2, scale=100), effects={"x": 0.5})
    s.write_model(s.Model([transition], covariance=covariance), tmp_path / "model.toml")
    model = s.read_model(tmp_path / "model.toml")
    hazard = np.exp(0.5) * 0.5**2
    slopes = -np.exp(-hazard) * hazard * np.array([2 * np.log(0.5), -2, 1])
    se = predict(model, [50], covariates={"x": [1]}).se
    assert se == pytest.approx([np.sqrt(slopes @ matrix @ slopes)], rel=1e-3)
    assert list(model.covariance.to_frame()) == [
        "1 -> 2: ln shape",
        "1 -> 2: ln scale",
        "1 -> 2: effect of x",
    ]
    assert model.covariance.variance(s.Parameter("1", "2", "scale")) == 0.04
    assert np.isnan(model.covariance.variance(s.Parameter.start(1)))


def test_a_parameter_on_the_wrong_scale_is_refused():
    covariance = s.Covariance.from_matrix([s.Parameter("a", "b", "meanlog")], [[0.01]])
    with pytest.raises(s.SmpsimError, match="Did you mean 'a -> b: meanlog'"):
        predict(
            s.Model([s.Transition("a", "b", s.Lognormal(meanlog=0, sdlog=1))], covariance=covariance), [1]
        )


def test_text_and_unknown_kinds_are_refused():
    with pytest.raises(s.SmpsimError, match="must be like Parameter"):
        s.Covariance.from_matrix(["a -> b: ln rate"], [[1]])
    with pytest.raises(s.SmpsimError, match="unknown kind of parameter 'ln'"):
        s.Parameter("a", "b", "rate", kind="ln")
