"""Distributions far into their tails, and SciPy's catalogue."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import smpsim as s
from estimators.stress_strength import reliability
from smpsim import Transition as T
from smpsim.distributions.adapters import as_distribution


def erlang(n, rate):
    return lambda t: mp.gammainc(n, rate * t, regularized=True)


SURVIVALS = [
    (s.Exponential(rate=2), lambda t: mp.exp(-2 * t)),
    (s.Gamma(shape=0.3, rate=2), erlang(0.3, 2)),
    (s.Gamma(shape=250.5, rate=2), erlang(250.5, 2)),
    (s.Hypoexponential(rates=[2] * 6), erlang(6, 2)),
    (s.Hypoexponential(rates=[1, 3]), lambda t: (3 * mp.exp(-t) - mp.exp(-3 * t)) / 2),
    (
        s.Hyperexponential(probs=[0.3, 0.7, 0], rates=[1, 5, 0.01]),
        lambda t: 0.3 * mp.exp(-t) + 0.7 * mp.exp(-5 * t),
    ),
    (s.PhaseType(probs=[0.5, 0.5], rates=[[-3, 2], [4, -5]]), lambda t: mp.exp(-t)),
    (s.Weibull(shape=1.7, scale=2), lambda t: mp.exp(-((t / 2) ** 1.7))),
    (s.Lognormal(meanlog=1, sdlog=0.1), lambda t: mp.ncdf((1 - mp.log(t)) * 10)),
    (s.Loglogistic(shape=90, scale=2), lambda t: 1 / (1 + (t / 2) ** 90)),
    (s.Gompertz(shape=1e-5, rate=1), lambda t: mp.exp(-mp.expm1(t / 10**5) * 10**5)),
    (s.PiecewiseExponential(breaks=[1], rates=[3, 2]), lambda t: mp.exp(-1 - 2 * t)),
    (as_distribution(stats.gamma(2.5)), erlang(2.5, 1)),
]


@pytest.mark.parametrize(("distribution", "survival"), SURVIVALS, ids=lambda one: type(one).__name__)
def test_the_cumulative_hazard_far_into_the_tail(distribution, survival):
    times = np.array([150.0, 400, 800, 1e4, 1e6])
    with mp.workdps(40):
        expected = np.array([float(-mp.log(survival(mp.mpf(t)))) for t in times])
    assert distribution.cumulative_hazard(times) == pytest.approx(expected, rel=1e-9)
    assert distribution.inverse_hazard(expected) == pytest.approx(times, rel=1e-8)


@pytest.mark.parametrize("distribution", [s.Gamma(shape=2, rate=1), s.Hypoexponential(rates=[1, 1])])
@pytest.mark.parametrize("prob", [None, 1])
def test_a_very_old_sojourn_still_has_its_hazard(distribution, prob):
    paths = s.simulate(s.Model([T(1, 2, distribution, prob=prob)]), 900, seed=1, elapsed=2000)
    assert paths.duration.mean() == pytest.approx(1, abs=4 / 30)


DISCRETE = {
    "bernoulli": (0.3,), "betabinom": (9, 2, 3), "betanbinom"
"": (4, 6, 2), "binom": (9, 0.4), "boltzmann": (0.3, 9),
    "geom": (0.2,), "hypergeom": (20, 7, 12), "logser": (0.6,), "nbinom": (3, 0.4), "nchypergeom_fisher"
"": (20, 7, 9, 2),
    "nchypergeom_wallenius"
"": (20, 7, 9, 2), "nhypergeom": (20, 7, 3), "planck": (0.4,), "poisson": (2,), "randint": (1, 7),
    "yulesimon": (3,), "zipf": (2.2,), "zipfian": (1.2, 9),
}  # fmt: skip


@pytest.mark.parametrize("shift", [0, 0.5])
@pytest.mark.parametrize("name", DISCRETE)
def test_scipys_discrete_distributions(name, shift):
    masses = getattr(stats, name).pmf(np.arange(9), *DISCRETE[name])
    frozen = getattr(stats, name)(*DISCRETE[name], loc=shift)
    model, times = s.Model([T(1, 2, frozen), T(2, 3, frozen)]), np.array([1, 2.7, 5])
    expected = 1 - np.cumsum(np.convolve(masses, masses))[(times - 2 * shift).astype(int)]
    assert s.exact.survival(model, times) == pytest.approx(expected, abs=1e-6)
    with np.errstate(divide="ignore"):  # SciPy works out the higher moments too
        mean = frozen.mean()
    assert s.exact.mean(model) == pytest.approx(2 * mean, rel=1e-3)
    assert ((s.simulate(model, 9, seed=1).duration - shift) % 1 == 0).all()
    assert reliability(frozen, s.Fixed(value=2.7)) == pytest.approx(masses[:3].sum())


CONTINUOUS = {
    "beta": (2, 3),
    "burr12": (2, 3),
    "chi": (3,),
    "exponweib": (2, 1.5),
    "f": (5, 9),
    "fatiguelife": (0.5,),
    "genpareto": (0.2,),
    "halfnorm": (),
    "invgamma": (4,),
    "lomax": (3,),
    "nakagami": (2,),
    "pareto": (3,),
    "triang": (0.3,),
    "truncnorm": (0, 2),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_scipys_continuous_distributions(name):
    frozen = getattr(stats, name)(*CONTINUOUS[name])
    model, times = s.Model([T(1, 2, frozen)]), frozen.ppf([0.2, 0.9])
    assert s.exact.survival(model, times) == pytest.approx([0.8, 0.1], abs=1e-6)
    assert s.exact.mean(model) == pytest.approx(frozen.mean(), rel=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this SciPy has no new-style distributions")
def test_scipys_new_distributions():
    gamma = stats.make_distribution(stats.gamma)(a=2.0)
    mixture = stats.Mixture([gamma, 3 * gamma + 1], weights=[0.25, 0.75])
    for new, mean in ((gamma, 2), (mixture, 5.75), (stats.Binomial(n=5, p=0.3), 1.5)):
        model = s.Model([T(1, 2, new)])
        assert s.exact.mean(model) == pytest.approx(mean, rel=1e-6)
        assert s.exact.survival(model, [2]) == pytest.approx([new.ccdf(2)], abs=1e-6)
        assert s.simulate(model, 4000, seed=1).stop.mean() == pytest.approx(
            mean, abs=4 * new.standard_deviation() / 63
        )
    with pytest.raises(s.SmpsimError, match="negative times"):
        T(1, 2, stats.Normal())
