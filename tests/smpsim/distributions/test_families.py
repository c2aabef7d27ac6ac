import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

import smpsim as s
from smpsim.distributions.adapters import as_distribution

TWINS = [
    (s.Exponential(rate=2), stats.expon(scale=0.5)),
    (s.Hypoexponential(rates=[2, 2, 2]), stats.gamma(3, scale=0.5)),
    (s.Hyperexponential(probs=[0.3, 0.7], rates=[2, 2]), stats.expon(scale=0.5)),
    (s.PhaseType(probs=[1, 0], rates=[[-3, 3], [0, -3]]), stats.gamma(2, scale=1 / 3)),
    (s.PhaseType(probs=[0.5, 0.5], rates=[[-3, 2], [4, -5]]), stats.expon()),  # both phases exit at rate 1
    (s.Gamma(shape=0.4, rate=2), stats.gamma(0.4, scale=0.5)),
    (s.Weibull(shape=1.7, scale=2), stats.weibull_min(1.7, scale=2)),
    (s.Lognormal(meanlog=0.3, sdlog=0.8), stats.lognorm(0.8, scale=np.exp(0.3))),
    (s.Loglogistic(shape=3, scale=2), stats.fisk(3, scale=2)),
    (s.Gompertz(shape=0.5, rate=0.2), stats.gompertz(0.4, scale=2)),
    (s.Uniform(low=1, high=3), stats.uniform(1, 2)),
    (s.PiecewiseExponential(breaks=[1], rates=[0, 2]), stats.expon(loc=1, scale=0.5)),
    (as_distribution(stats.rayleigh()), stats.rayleigh()),
]


@pytest.mark.parametrize(
    ("distribution", "twin"), TWINS, ids=lambda distribution: type(distribution).__name__
)
def test_a_law_matches_scipy(distribution, twin):
    t, p = np.array([0, 0.3, 1.2, 2.9]), np.array([1e-6, 0.2, 0.9, 0.999999])
    assert distribution.survival(t) == pytest.approx(twin.sf(t), abs=1e-12)
    assert distribution.quantile(p) == pytest.approx(twin.ppf(p), rel=1e-8)
    assert stats.kstest(distribution.sample(np.random.default_rng(1), 20_000), twin.cdf).pvalue > 1e-4
    if hasattr(distribution, "log_density"):
        assert distribution.log_density(t[1:]) == pytest.approx(twin.logpdf(t[1:]))


@pytest.mark.parametrize("gap", [1e-3, 1e-8, 1e-12, 1e-15])
def test_nearly_equal_rates_lose_no_digits(gap):
    with mpmath.workdps(60):
        a, b = mpmath.mpf(2), mpmath.mpf(2 + gap)
        expected = [float((b * mpmath.exp(-a * t) - a * mpmath.exp(-b * t)) / (b - a)) for t in (1, 20)]
    assert s.Hypoexponential(rates=[2, 2 + gap]).survival([1, 20]) == pytest.approx(
        expected, rel=1e-12, abs=0
    )


def test_a_mixture_of_exponentials():
    distribution = s.Hyperexponential(probs=[0.25, 0.75], rates=[1, 10])
    expected = 0.25 * np.exp(-0.5) + 0.75 * np.exp(-5)
    assert distribution.survival(0.5) == pytest.approx(expected)
    assert (distribution.sample(np.random.default_rng(1), 40_000) > 0.5).mean() == pytest.approx(
        expected, abs=4 * 0.5 / 200
    )


def test_discrete_laws():
    distribution = s.Empirical(values=[3, 1, 1, 2])
    assert distribution.survival([0.9, 1, 2, 3]) == pytest.approx([1, 0.5, 0.25, 0])
    assert distribution.quantile([0.5, 0.51, 0.75, 0.99]).tolist() == [1, 2, 2, 3]
    assert s.Fixed(value=2).survival([1.9, 2]).tolist() == [1, 0]
    assert pickle.loads(pickle.dumps(distribution)) == distribution


def test_a_falling_gompertz_hazard_leaves_some_for_ever():
    distribution = s.Gompertz(shape=-1, rate=1)
    assert distribution.survival(1e9) == pytest.approx(np.exp(-1))
    assert distribution.quantile(0.7) == np.inf


def test_parameters_are_keyword_only():
    with pytest.raises(TypeError):
        s.Weibull(2, 1)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: s.Exponential(rate=-1), "rate"),
        (lambda: s.Exponential(rate=float("nan")), "rate"),
        (lambda: s.Exponential(rate=None), "rate"),
        (lambda: s.Hypoexponential(rates=[]), "rates"),
        (lambda: s.Hyperexponential(probs=[0.5, 0.4], rates=[1, 2]), "sum to 0.9"),
        (lambda: s.PhaseType(probs=[1, 0], rates=[[-1, 1], [1, -1]]), "never left"),
        (lambda: s.Uniform(low=2, high=1), "high"),
        (lambda: s.PiecewiseExponential(breaks=[1], rates=[1]), "2 rates"),
        (lambda: s.Hypoexponential(rates=[1] * 501), "limit of 500"),
        (lambda: as_distribution(stats.norm()), "negative"),
        (lambda: as_distribution(stats.gamma), "freeze"),
        (lambda: as_distribution(3), "not a distribution"),
    ],
)
def test_a_bad_parameter_is_named(make, name):
    with pytest.raises(s.SmpsimError, match=name):
        make()
