"""The frequentist and Bayesian intervals for R, from uncensored samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from estimators import stress_strength as ss
from estimators.stress_strength.families import FAMILIES
from estimators.stress_strength.likelihood import Likelihood
from experiments import StressStrength

FREQUENTIST = [ss.Asymptotic, ss.Generalized, ss.PercentileBootstrap, ss.TBootstrap, ss.Nonparametric]
PLAIN_G = {
    "weibull": lambda x, c: x**c,
    "exponential": lambda x, c: x,
    "rayleigh": lambda x, c: x**2,
    "burr": lambda x, c: np.log(1 + x**c),
    "gompertz": lambda x, c: (np.exp(c * x) - 1) / c,
    "chen": lambda x, c: np.exp(x**c) - 1,
    "inverse-weibull": lambda x, c: x**-c,
    "inverse-exponential": lambda x, c: 1 / x,
    "inverse-rayleigh": lambda x, c: 1 / x**2,
    "burr3": lambda x, c: np.log(1 + x**-c),
    "generalized-exponential": lambda x, c: -np.log(1 - np.exp(-c * x)),
}


def drawn(family="weibull", n=20, seed=1, **options):
    return StressStrength(family=family, n1=n, n2=n + 5, **({"r": 0.8} | options)).sample(
        np.random.default_rng(seed)
    )


def numbers(result):
    return np.concatenate([result.estimate, result.lower, result.upper, result.se])


def test_insulating_fluid_matches_survreg(root):
    samples = ss.read_samples(
        root / "examples/insulating_fluid.csv", stress=38, strength=34, group="voltage", value="time"
    )
    result = ss.Asymptotic().estimate(samples)
    # R: survreg(Surv(time) ~ factor(voltage)), with the delta method
    assert (ss.fit_family(samples).c, result.estimate[0], result.se[0]) == pytest.approx(
        (0.8693855, 0.9125875, 0.04634026), abs=1e-7
    )


@pytest.mark.parametrize("family", ["weibull", "inverse-weibull"])
def test_carbon_fibre_matches_survreg(shared, family):
    [row] = (
        pd.read_csv(shared / "reference_stress_strength.csv")
        .query("data == 'carbon_fibre' and family == @family")
        .itertuples()
    )
    samples = ss.read_samples(
        shared / "carbon_fibre.csv", stress=20, strength=10, group="gauge_mm", value="strength_gpa"
    )
    result = ss.Asymptotic(family=family).estimate(samples)
    assert (ss.fit_family(samples, family=family).c, result.estimate[0], result.se[0]) == pytest.approx(
        (row.shape, row.estimate, row.se), abs=1e-7
    )


@pytest.mark.parametrize("kind", FREQUENTIST)
@pytest.mark.parametrize("family", ["weibull", "inverse-weibull"])
@pytest.mark.parametrize("unit", [1e9, 1e-9])
def test_the_unit_changes_no_frequentist_result(kind, family, unit):
    samples, method = drawn(family, c=20), kind(family=family)
    scaled = ss.TwoSamples(samples.stress * unit, samples.strength * unit)
    assert numbers(method.estimate(scaled, seed=1)) == pytest.approx(
        numbers(method.estimate(samples, seed=1)), abs=1e-9
    )


@pytest.mark.parametrize("name", PLAIN_G)
def test_a_family_from_its_g_alone_matches_ours(name):
    family, samples = FAMILIES[name], drawn(name, 40)
    mine = ss.Family(PLAIN_G[name], form=family.form, has_c=family.has_c)
    for kind in (ss.Asymptotic, ss.BayesGamma, ss.PercentileBootstrap):
        assert numbers(kind(family=mine).estimate(samples, seed=1)) == pytest.approx(
            numbers(kind(family=name).estimate(samples, seed=1)), abs=1e-4
        )
    assert drawn(mine, 40).stress == pytest.approx(samples.stress, rel=1e-7)
    large = drawn(name, 4000)
    assert np.mean(large.stress < large.strength[:4000]) == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 4000))


def test_the_fit_matches_a_general_optimiser():
    samples = drawn("burr")

    def cost(z):
        c, first, second = np.exp(z)
        return (
            -stats.burr12.logpdf(samples.stress, c, first).sum()
            - stats.burr12.logpdf(samples.strength, c, second).sum()
        )

    best = optimize.minimize(
        cost, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}
    ).x
    assert ss.Asymptotic(family="burr").estimate(samples).estimate[0] == pytest.approx(
        special.expit(best[1] - best[2]), abs=1e-6
    )


@pytest.mark.parametrize("name", ["weibull", "gompertz", "chen", "burr3"])
def test_resamples_fitted_together_match_those_fitted_alone(name):
    samples, rng = drawn(name, 6), np.random.default_rng(1)
    likelihood = Likelihood(FAMILIES[name], [samples.stress, samples.strength])
    counts = [rng.multinomial(n, np.ones(n) / n, 40) for n in likelihood.sizes]
    together = likelihood.refit([rows.astype(float) for rows in counts], likelihood.maximise())
    alone = [
        ss.Asymptotic(family=name)
        .estimate(ss.TwoSamples(likelihood.samples[0].repeat(a), likelihood.samples[1].repeat(b)))
        .estimate[0]
        for a, b in zip(*counts, strict=True)
    ]
    assert special.expit(together) == pytest.approx(alone, abs=1e-4)


def test_resamples_that_do_not_converge_are_counted():
    result = ss.PercentileBootstrap().estimate(ss.TwoSamples([1, 2], [1.5, 4]), seed=1)
    # A quarter of the resamples repeat one value in both samples, and then c has no estimate.
    assert int(result.note[0].split()[0]) == pytest.approx(250, abs=4 * np.sqrt(1000 * 0.25 * 0.75))


def test_t_bootstrap_is_the_basic_interval():
    basic, percentile = (
        kind().estimate(drawn(r=0.6), seed=1) for kind in (ss.TBootstrap, ss.PercentileBootstrap)
    )
    assert basic.lower == pytest.approx(2 * percentile.estimate - percentile.upper)


@pytest.mark.parametrize(("family", "power"), [("exponential", 1), ("inverse-rayleigh", -2)])
def test_without_c_the_interval_is_the_f_interval(family, power):
    samples = drawn(family, 4)
    means = np.mean(samples.stress**power), np.mean(samples.strength**power)
    odds = (
        means[1] / means[0] * stats.f.ppf(0.025, 8, 18)
        if power > 0
        else means[0] / means[1] * stats.f.ppf(0.025, 18, 8)
    )
    assert ss.Generalized(family=family).estimate(samples).lower == pytest.approx([odds / (1 + odds)])


@pytest.mark.parametrize("family", ["weibull", "inverse-weibull"])
def test_the_generalized_interval_has_exact_tails(family):
    results = [
        ss.Generalized(family=family, draws=4000).estimate(drawn(family, 3, seed, r=0.95), level=0.8)
        for seed in range(600)
    ]
    misses = np.mean([(result.lower[0] > 0.95, result.upper[0] < 0.95) for result in results], axis=0)
    assert misses == pytest.approx([0.1, 0.1], abs=4 * np.sqrt(0.09 * (1 / 600 + 1 / 4000)))


@pytest.mark.parametrize("kind", [*FREQUENTIST, ss.BayesGamma])
def test_a_one_sided_limit_is_one_end_of_a_two_sided_interval(kind):
    one, two = (
        kind().estimate(drawn(), level=0.95, bound="lower", seed=1),
        kind().estimate(drawn(), level=0.9, seed=1),
    )
    assert (one.lower[0], one.upper[0]) == pytest.approx((two.lower[0], 1))
    assert "t" not in one.to_frame()


@pytest.mark.parametrize("kind", [ss.BayesGamma, ss.BayesMixed])
@pytest.mark.parametrize(
    ("family", "c"), [("weibull", 0.2), ("weibull", 20), ("inverse-weibull", 2), ("rayleigh", 1)]
)
def test_the_sampler_agrees_with_quadrature(kind, family, c):
    samples = drawn(family, c=c)
    chain = kind(family=family, algorithm="sampler").estimate(samples, seed=1)
    error = 4 * np.sqrt(0.025 * 0.975 / int(chain.note[0].split(";")[0].split()[-1]))
    bounds = kind(family=family).estimate(samples, level=[0.95 + 2 * error, 0.95 - 2 * error])
    assert bounds.lower[0] < chain.lower[0] < bounds.lower[1]
    assert bounds.upper[1] < chain.upper[0] < bounds.upper[0]
    assert chain.estimate[0] == pytest.approx(
        bounds.estimate[0], abs=error / np.sqrt(0.025 * 0.975) * bounds.se[0]
    )


def test_priors_that_swamp_the_data_are_noted():
    samples = drawn()
    assert ss.BayesGamma().estimate(samples).note == [""]
    in_mpa = ss.TwoSamples(samples.stress * 1000, samples.strength * 1000)
    assert "priors dominate" in ss.BayesGamma().estimate(in_mpa).note[0]


def test_nonparametric_matches_brunner_munzel():
    samples = ss.TwoSamples([1, 2, 2, 4, 7], [2, 3, 5, 8, 8, 9])
    result, test = ss.Nonparametric().estimate(samples), stats.brunnermunzel(samples.stress, samples.strength)
    assert result.estimate[0] == pytest.approx(
        stats.mannwhitneyu(samples.strength, samples.stress).statistic / 30
    )
    assert (result.estimate[0] - 0.5) / result.se[0] == pytest.approx(test.statistic)
    assert "do not overlap" in ss.Nonparametric().estimate(ss.TwoSamples([1, 2], [3, 4])).note[0]


def test_the_assumptions_are_tested():
    rng = np.random.default_rng(1)
    samples = ss.TwoSamples(rng.weibull(1, 60), rng.weibull(4, 60))
    fitted = ss.fit_family(samples)
    apart = sum(
        stats.weibull_min.logpdf(x, *stats.weibull_min.fit(x, floc=0)).sum()
        for x in (samples.stress, samples.strength)
    )
    common = sum(
        stats.weibull_min.logpdf(x, fitted.c, scale=scale).sum()
        for x, scale in zip((samples.stress, samples.strength), fitted.to_frame()["scale"], strict=True)
    )
    assert fitted.common_c_p == pytest.approx(stats.chi2.sf(2 * (apart - common), 1), rel=1e-3, abs=0)
    assert "do not share one c" in fitted.warnings[0]
    assert (
        "fits poorly"
        in ss.fit_family(ss.TwoSamples(1 + rng.pareto(2, 60), 1 + rng.pareto(2, 60))).warnings[-1]
    )
