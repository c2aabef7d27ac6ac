"""Each family of distributions is fitted correctly, or its failure is reported."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smpsim as s
from estimators import MarkovMLE, Parametric, fit
from smpsim import Transition as T

DISTRIBUTIONS = {
    "exponential": s.Exponential(rate=2e-4),
    "weibull": s.Weibull(shape=3, scale=5e3),
    "gamma": s.Gamma(shape=0.5, rate=1e-4),
    "lognormal": s.Lognormal(meanlog=8, sdlog=1.5),
    "loglogistic": s.Loglogistic(shape=2, scale=4e3),
    "gompertz": s.Gompertz(shape=5e-4, rate=5e-5),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_each_family_is_recovered_from_censored_data(name):
    paths = s.simulate(
        s.Model([T(1, 2, DISTRIBUTIONS[name])]), 6000, seed=1, censor=s.Uniform(low=0, high=4e4)
    )
    own = fit(paths, dist=name)
    for row in own.to_frame().itertuples():
        assert row.estimate == pytest.approx(getattr(DISTRIBUTIONS[name], row.parameter), abs=4 * row.se)
    assert fit(paths, dist="auto").aic == pytest.approx(
        min(fit(paths, dist=other).aic for other in DISTRIBUTIONS)
    )


def test_closed_forms_of_the_lognormal():
    paths = s.simulate(s.Model([T(1, 2, DISTRIBUTIONS["lognormal"])]), 50, seed=1)
    table, logs = fit(paths, dist="lognormal").to_frame(), np.log(paths.duration)
    assert table["estimate"].tolist() == pytest.approx([logs.mean(), logs.std()])
    assert table["se"].tolist() == pytest.approx([logs.std() / np.sqrt(50), logs.std() / 10], rel=1e-4)


def test_parametric_with_exponentials_is_the_markov_estimate(icu):
    ours, markov = (method.estimate(icu, [3, 14]) for method in (Parametric(dist="exponential"), MarkovMLE()))
    assert ours.estimate == pytest.approx(markov.estimate, abs=1e-7)
    assert ours.se == pytest.approx(markov.se, rel=1e-3)


def test_a_users_family_is_fitted_like_ours():
    @dataclass
    class Rayleigh(s.Distribution):
        sigma: float

        def sample(self, rng, size):
            return rng.rayleigh(self.sigma, size)

        def cumulative_hazard(self, t):
            return (t / self.sigma) ** 2 / 2

        def log_density(self, t):
            return stats.rayleigh.logpdf(t, scale=self.sigma)

        @classmethod
        def from_coordinates(cls, z, unit):
            return cls(unit * np.exp(z[0]))

    paths = s.simulate(s.Model([T(1, 2, Rayleigh(3))]), 40, seed=1)
    assert fit(paths, dist=Rayleigh).to_frame()["estimate"][0] == pytest.approx(
        np.sqrt(np.mean(paths.stop**2) / 2)
    )


def test_a_likelihood_without_a_maximum_is_reported(paths_of):
    paths = paths_of("1,a,b,0,2 2,a,b,0,2 3,a,,0,1")
    with pytest.raises(s.SmpsimError, match=r"a -> b has 2 events.*no maximum"):
        fit(paths)
    assert "no maximum" in Parametric().estimate(paths, 1).note[0]
    assert fit(paths, dist="exponential").to_frame()["estimate"][0] == pytest.approx(2 / 5)


def test_sojourns_of_length_zero_are_noted(paths_of):
    assert fit(paths_of("1,a,b,0,0 2,a,b,0,2 3,a,b,0,3 4,a,b,0,7")).notes == (
        "1 sojourn of length 0 is fitted as shorter than 1",
    )


def test_a_power_law_process_has_crows_estimate():
    """Observed to T, the shape is n / Σ ln(T / t), with the standard error shape / √n."""
    failures, end = np.array([12.0, 40, 55, 71, 80, 93, 97]), 100
    log = pd.DataFrame({"id": 1, "time": [*failures, end], "status": [1] * 7 + [0]})
    table = fit(s.read_paths(log, read_as="recurrent"), dist="weibull", clock="forward").to_frame()
    shape = 7 / np.log(end / failures).sum()
    assert table["estimate"].tolist() == pytest.approx([shape, end / 7 ** (1 / shape)], rel=1e-6)
    assert table["se"][0] == pytest.approx(shape / np.sqrt(7), rel=1e-4)
