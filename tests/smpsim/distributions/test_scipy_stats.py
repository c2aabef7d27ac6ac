"""SciPy's distributions as sojourns."""

import numpy as np
import pytest
from scipy import stats

import smpsim as s
from estimators.stress_strength import reliability
from smpsim import Transition as T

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
