"""Stress-strength fits with run-outs, normal families and separate shapes."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import smpsim as s
from estimators.stress_strength import (
    Asymptotic,
    BayesGamma,
    Generalized,
    Nonparametric,
    PercentileBootstrap,
    ProfileLikelihood,
    TwoSamples,
    fit_family,
    plot_fit,
    read_samples,
    reliability,
)
from experiments import StressStrength

STRESS, STRENGTH = (
    np.array([3.1, 4.4, 5.0, 5.2, 6.3, 3.9, 4.8]),
    np.array([5.9, 7.7, 8.1, 6.6, 9.4, 7.2, 8.8, 6.1]),
)
WHOLE = TwoSamples(STRESS, STRENGTH)
STOPPED = TwoSamples(STRESS, np.minimum(STRENGTH, 8), strength_censored=STRENGTH > 8)


@pytest.mark.parametrize(
    ("family", "shapes", "r", "log_likelihood"),
    [  # R's survreg
        ("weibull", "common", 0.952266674, -79.75848084),
        ("weibull", "separate", 0.9091468457, -76.18952003),
        ("lognormal", "common", 0.8167506994, -80.59982435),
        ("lognormal", "separate", 0.8975107336, -76.08205193),
        ("normal", "common", 0.8331041144, -84.03771712),
        ("normal", "separate", 0.9128535323, -76.57283942),
    ],
)
def test_the_motorettes(root, family, shapes, r, log_likelihood):
    samples = read_samples(
        root / "examples/motorettes.csv",
        group="temp",
        value="time",
        stress=220,
        strength=190,
        status="status",
    )
    assert ProfileLikelihood(family=family, shapes=shapes).estimate(samples).estimate[0] == pytest.approx(
        r, abs=1e-6
    )
    assert fit_family(samples, family=family, shapes=shapes).log_likelihood == pytest.approx(
        log_likelihood, abs=1e-5
    )


def test_a_common_sigma_gives_the_noncentral_t():
    t, spread = stats.ttest_ind(STRENGTH, STRESS).statistic, np.sqrt(1 / 7 + 1 / 8)
    limits = [
        special.ndtr(optimize.brentq(lambda d, p=p: stats.nct.cdf(t, 13, d) - p, 0, 9) * spread / np.sqrt(2))
        for p in (0.975, 0.025)
    ]
    for method, tolerance in ((Generalized, 1e-6), (ProfileLikelihood, 0.02)):  # r* errs as n^(-3/2)
        for family, samples in (
            ("normal", TwoSamples(STRESS - 1e6, STRENGTH - 1e6)),
            ("lognormal", TwoSamples(np.exp(STRESS), np.exp(STRENGTH))),
        ):
            answer = method(family=family).estimate(samples)
            assert special.ndtri([answer.lower[0], answer.upper[0]]) == pytest.approx(
                special.ndtri(limits), abs=tolerance
            )


@pytest.mark.parametrize("family", ["exponential", "weibull", "inverse-weibull"])
def test_the_modified_root_is_near_the_exact_conditional_limits(family):
    """Given the shape c, the odds are F-distributed. c's own density is that of the conditional pivot."""
    x, y = (1 / STRENGTH, 1 / STRESS) if family == "inverse-weibull" else (STRESS, STRENGTH)
    c = np.ones(1) if family == "exponential" else np.linspace(0.5, 20, 2000)
    sum_x, sum_y = ((one ** c[:, None]).sum(axis=1) for one in (x, y))
    weights = special.softmax(
        (len(x) + len(y) - 3) * np.log(c)
        + c * np.log(np.append(x, y)).sum()
        - len(x) * np.log(sum_x)
        - len(y) * np.log(sum_y)
    )

    def below(r):
        return weights @ stats.f.cdf(r / (1 - r) * sum_x / sum_y * len(y) / len(x), 2 * len(x), 2 * len(y))

    exact = [optimize.brentq(lambda r, p=p: below(r) - p, 1e-6, 1 - 1e-9) for p in (0.025, 0.975)]
    ours = ProfileLikelihood(family=family).estimate(WHOLE)
    assert ours.se == pytest.approx(Generalized(family=family).estimate(WHOLE).se, rel=1e-3)
    assert special.ndtri([ours.lower[0], ours.upper[0]]) == pytest.approx(special.ndtri(exact), abs=0.02)


@pytest.mark.parametrize("family", ["weibull", "inverse-weibull", "normal"])
def test_with_separate_shapes_the_two_methods_agree(family):
    pivots, root = (
        one(family=family, shapes="separate").estimate(WHOLE) for one in (Generalized, ProfileLikelihood)
    )
    se = root.se[0] / stats.norm.pdf(special.ndtri(root.estimate[0]))  # they share their second-order terms
    assert special.ndtri(pivots.lower) == pytest.approx(special.ndtri(root.lower), abs=se / np.sqrt(7))


def test_the_standard_error_of_two_normals_by_hand():
    variances, sizes = np.array([STRESS.var(), STRENGTH.var()]), np.array([7, 8])
    probit = (STRENGTH.mean() - STRESS.mean()) / np.sqrt(total := variances.sum())
    se = np.sqrt(
        (variances / sizes).sum() / total + probit**2 * (variances**2 / sizes).sum() / (2 * total**2)
    )
    assert Asymptotic(family="normal", shapes="separate").estimate(WHOLE).se[0] == pytest.approx(
        se * stats.norm.pdf(probit), rel=1e-4
    )


@pytest.mark.parametrize(("family", "kind"), [("weibull", s.Weibull), ("gompertz", s.Gompertz)])
@pytest.mark.parametrize(("ratio", "r"), [(0.3, 0.7), (3, 0.999), (0.5, 1 - 1e-9)])
def test_a_scenario_has_its_reliability(family, kind, ratio, r):
    thetas, shapes = StressStrength(family=family, n1=5, r=r, shape_ratio=ratio)._parameters
    own = [
        {"scale": theta ** (-1 / c)} if kind is s.Weibull else {"rate": theta}
        for theta, c in zip(thetas, shapes, strict=True)
    ]
    stress, strength = (kind(shape=c, **one) for c, one in zip(shapes, own, strict=True))
    assert reliability(stress, strength, complement=True) == pytest.approx(1 - r, rel=1e-5)


@pytest.mark.parametrize("family", ["weibull", "normal", "lognormal", "inverse-weibull"])
def test_a_scenario_censors_its_share(family):
    n, rng = 20_000, np.random.default_rng(1)
    whole, stopped = (
        StressStrength(family=family, n1=n, r=0.8, shape_ratio=2, censored_share=share).sample(rng)
        for share in (0, 0.4)
    )
    assert (whole.stress < whole.strength).mean() == pytest.approx(0.8, abs=4 * 0.4 / np.sqrt(n))
    assert stopped.strength_censored.mean() == pytest.approx(0.4, abs=4 * 0.49 / np.sqrt(n))


def test_each_method_takes_censored_values_or_says_that_it_cannot():
    for method in (Generalized(), BayesGamma(), Nonparametric()):
        assert np.isnan((answer := method.estimate(STOPPED)).estimate[0]) and "censored" in answer.note[0]
    estimates = [
        one.estimate(STOPPED, seed=1).estimate[0] for one in (Asymptotic(), PercentileBootstrap(resamples=30))
    ]
    assert estimates == pytest.approx([ProfileLikelihood().estimate(STOPPED).estimate[0]] * 2)
    assert len(plot_fit(STOPPED, family="normal", shapes="separate").axes) == 2


@pytest.mark.parametrize(
    ("failures", "note"),
    [(0, "all are censored"), (1, "only one value is a failure"), (2, "only 2 failures")],
)
def test_too_few_failures_are_said(failures, note):
    answer = ProfileLikelihood().estimate(
        TwoSamples(STRESS, [6, 7, 8, 8, 8], strength_censored=np.arange(5) >= failures)
    )
    assert note in answer.note[0] and np.isnan(answer.lower[0]) == (failures < 2)


@pytest.mark.parametrize("shapes", ["common", "separate"])
def test_samples_far_apart_get_a_bound_and_a_caution(shapes):
    answer = ProfileLikelihood(family="normal", shapes=shapes).estimate(
        TwoSamples(STRESS, STRENGTH + 6), bound="lower"
    )
    assert 0.99 < answer.lower[0] < answer.estimate[0] and "do not overlap" in answer.note[0]


def test_the_choice_of_family_and_its_warnings():
    rng = np.random.default_rng(1)
    assert (
        fit_family(TwoSamples(rng.lognormal(0, 1, 300), rng.lognormal(1, 1, 300)), family="auto").family.name
        == "lognormal"
    )
    assert any("very different" in one for one in fit_family(TwoSamples(STRESS, STRENGTH + 4)).warnings)
    assert any(
        'shapes="separate"' in one
        for one in fit_family(TwoSamples(rng.weibull(1, 40), rng.weibull(5, 40))).warnings
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,b,b_status\n1,4,F\n2,5,F\n3,6,S\n,6,S\n", {"strength_status": "b_status"}),
        ("a,b\n1,4\n2,5\n3,6+\n,6+\n", {}),
        (
            "g,v,censored,n\na,1,0,1\na,2,0,1\na,3,0,1\nb,4,0,1\nb,5,0,1\nb,6,1,2\n",
            {"group": "g", "value": "v", "status": "censored", "count": "n"},
        ),
        (
            "g,v,s\na,1,2\na,2,2\na,3,2\nb,4,2\nb,5,2\nb,6,1\nb,6,1\n",
            {"group": "g", "value": "v", "status": "s", "event": 2},
        ),
    ],
)
def test_run_outs_as_they_are_written(text, options):
    samples = read_samples(io.StringIO(text), stress="a", strength="b", **options)
    assert (samples.strength.tolist(), samples.strength_censored.tolist()) == (
        [4, 5, 6, 6],
        [False, False, True, True],
    )
    assert not samples.stress_censored.any()


def test_the_command(cli, root):
    words = [
        "stress-strength",
        root / "tests/data/faults/run_outs.csv",
        "--group",
        "kind",
        "--value",
        "value",
        "--stress",
        "stress",
        "--strength",
        "strength",
    ]
    assert "censored looks like a status, but is not used. Give --status censored" in cli(*words).err
    run = cli(*words, "--status", "censored", "--format", "csv")
    assert pd.read_csv(io.StringIO(run.out))[["method", "estimate"]].to_numpy().tolist() == [
        ["likelihood", pytest.approx(0.951989, abs=1e-6)]
    ]
    assert "Chance of failure, 1 - R (likelihood, 95%): 0.048," in run.err
