"""Coverage of fitted effects and predictions, of fits to visits, and of stress-strength limits.

`make validate` runs these. docs/coverage.md has their figures.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import fit
from estimators.stress_strength import Generalized, ProfileLikelihood
from experiments import Scenario, StressStrength, Study
from experiments.harness.workers import available_cores
from smpsim import Transition as T

pytestmark = pytest.mark.validation
SOJOURNS = {
    ("well", "ill"): s.Weibull(shape=1.5, scale=4),
    ("well", "dead"): s.Weibull(shape=1.2, scale=10),
    ("ill", "dead"): s.Weibull(shape=0.8, scale=2.5),
}
EFFECTS = [{"treated": -0.5, "age": 0.03}, {"treated": 0.0, "age": 0.05}, {"treated": 0.4, "age": 0.02}]
OCCUPANCY = s.Occupancy([3], state=["well", "ill", "dead"])
PATIENT = {"treated": 1, "age": 5}


def _answers(fitted, parameters, **who):
    """Wald limits for some parameters (on the log scale for a shape), and the predicted occupancy."""
    answers = {}
    for row in fitted.to_frame().rename(columns={"from": "source"}).itertuples():
        if row.parameter in parameters:
            half = 1.959964 * row.se * np.array([-1, 1])
            limits = (
                row.estimate * np.exp(half / row.estimate)
                if row.parameter == "shape"
                else row.estimate + half
            )
            answers[f"{row.source}:{row.to} {row.parameter}"] = (row.estimate, *limits)
    for row in fitted.predict(OCCUPANCY, **who).to_frame().itertuples():
        answers[f"in {row.state}"] = (row.estimate, row.lower, row.upper)
    return answers


def _occupancy(model, **who):
    return dict(
        zip((f"in {one}" for one in OCCUPANCY.state), s.exact.solve(model, OCCUPANCY, **who), strict=True)
    )


def _cohort(model, rng):
    covariates = {"treated": rng.integers(2, size=300), "age": rng.normal(0, 10, 300)}
    return s.simulate(
        model, 300, seed=rng, covariates=covariates, censor=s.Uniform(low=0, high=15), engine="vector"
    )


def _regression(paths, dist, clock):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", s.SmpsimWarning)  # one sample in a hundred is doubted by chance
        return _answers(
            fit(paths, dist=dist, clock=clock, effects=list(PATIENT)), PATIENT, covariates=PATIENT
        )


def _show(title, summary):
    table = summary.pivot(index="estimand", columns="method", values="coverage")
    print(f"\n{title}\n{table.round(3)}\nfailed: {summary.groupby('method')['failed'].max().to_dict()}")
    return table


@pytest.mark.parametrize(
    ("dist", "clock"), [("weibull", "forward"), ("cox", "forward"), ("weibull", "reset"), ("cox", "reset")]
)
def test_effects_and_predictions(dist, clock):
    model = s.Model(
        [
            T(*ends, one, effects=own, clock=clock)
            for (ends, one), own in zip(SOJOURNS.items(), EFFECTS, strict=True)
        ]
    )
    truth = {
        f"{one.source}:{one.dest} {name}": value
        for one in model.transitions
        for name, value in one.effects.items()
    }
    scenario = Scenario(
        partial(_cohort, model), truth=truth | _occupancy(model, covariates=PATIENT), labels={"clock": clock}
    )
    summary = (
        Study(scenario, {dist: partial(_regression, dist=dist, clock=clock)}, replications=1000)
        .run()
        .summary()
    )
    assert (_show(f"{clock} clock", summary) - 0.95).abs().max().max() <= 0.025


def _from_visits(visits, dist, as_exact=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", s.SmpsimWarning)
        if as_exact:
            return _answers(fit(s.read_paths(visits.to_frame(), read_as="msm"), dist=dist), ["shape"])
        return _answers(fit(visits, dist=dist, allow=list(SOJOURNS)), ["shape"])


def test_visits():
    model = s.Model([T(*ends, one) for ends, one in SOJOURNS.items()])
    truth = {f"{one.source}:{one.dest} shape": one.sojourn.shape for one in model.transitions} | _occupancy(
        model
    )
    scenario = Scenario(
        lambda rng: s.simulate(model, 300, seed=rng, visits=range(6), exact="dead", engine="vector"),
        truth=truth,
    )
    methods = {
        "weibull": partial(_from_visits, dist="weibull"),
        "markov": partial(_from_visits, dist="exponential"),
        "as exact times": partial(_from_visits, dist="weibull", as_exact=True),
    }
    table = _show(
        "six visits", Study(scenario, methods, replications=2000).run(workers=available_cores()).summary()
    )
    assert (table["weibull"] - 0.95).abs().max() <= 0.03


def _both_bounds(method, samples, default_family, default_shapes="common"):
    """The 95% interval, and the 95% lower bound, which is that of the 90% interval."""
    one = method(family=default_family, shapes=default_shapes).estimate(samples, level=[0.95, 0.9])
    return {
        "both": (one.estimate[0], one.lower[0], one.upper[0]),
        "lower": (one.estimate[0], one.lower[1], 1.0),
    }


def _coverage_of_bounds(method, family, censored, ratios):
    drawn = [
        StressStrength(family=family, n1=15, r=r, shape_ratio=ratio, censored_share=censored)
        for ratio in ratios
        for r in (0.7, 0.999)
    ]
    scenarios = [
        Scenario(
            one.sample, truth={"both": one.r, "lower": one.r}, labels=one.labels, arguments=one.arguments
        )
        for one in drawn
    ]
    study = Study(scenarios, {method.name: partial(_both_bounds, method)}, replications=2000)
    summary = study.run(workers=available_cores()).summary()
    table = summary.pivot(index=["shape_ratio", "r"], columns="estimand", values=["coverage", "failed"])
    with pd.option_context("display.width", 200):
        print(f"\n{method.name}, {family}, {censored:.0%} censored\n{table}")
    return table["coverage"]


@pytest.mark.parametrize("family", ["weibull", "normal", "lognormal"])
@pytest.mark.parametrize("censored", [0, 0.4])
def test_stress_and_strength(family, censored):
    default = ProfileLikelihood if censored else Generalized
    off = (_coverage_of_bounds(default, family, censored, (1, 0.5, 2)) - 0.95).stack()
    cautious = [(ratio, 0.999, "lower") for ratio in (0.5, 2) if family != "normal"]
    assert off.min() >= -0.02
    assert off.drop(cautious).max() <= 0.02
    if off.max() > 0.02:
        pytest.xfail("with separate shapes, the lower bound at R = 0.999 covers too often")


@pytest.mark.parametrize("family", ["weibull", "normal", "lognormal"])
def test_likelihood_on_whole_samples_with_separate_shapes(family):
    coverage = _coverage_of_bounds(ProfileLikelihood, family, 0, (0.5, 2))
    assert (coverage - 0.95).abs().max().max() <= 0.02
