"""Coverage on clustered data, and of Turnbull's interval.

`make validate` runs these. docs/coverage.md has their figures.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import KaplanMeier, Turnbull, fit

pytestmark = pytest.mark.validation
REPLICATIONS = 1000
ALLOWED = 3.5 * np.sqrt(0.95 * 0.05 / REPLICATIONS)
CLINIC = np.arange(800) // 8
SHARED = {"z": {"dist": "gamma", "shape": 1, "rate": 1, "shared_by": "clinic"}}


def _wald(fitted, parameter):
    row = fitted.to_frame().set_index("parameter").loc[parameter]
    return row["estimate"] - 1.959964 * row["se"], row["estimate"] + 1.959964 * row["se"]


def _limits(estimate):
    return estimate.lower[0], estimate.upper[0]


def _coverage(intervals):
    """`intervals` takes a seed, and yields each method's name, the truth and the limits."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", s.SmpsimWarning)  # a frailty makes hazards non-proportional
        rows = [row for seed in range(REPLICATIONS) for row in intervals(seed)]
    covered = pd.Series([low <= truth <= high for _, truth, (low, high) in rows])
    coverage = covered.groupby([name for name, *_ in rows], sort=False).mean()
    print(f"\n{coverage.round(3).to_string()}")
    return coverage


def _check(coverage):
    is_plain = coverage.index.str.contains("plain")
    assert (coverage[is_plain] < 0.85).all()
    assert (coverage[~is_plain] - 0.95).abs().max() <= ALLOWED


def test_a_treatment_given_to_whole_clinics():
    # With no effect, the ratio within a clinic and the ratio between the arms have the same true value.
    model = s.Model(
        [s.Transition("alive", "event", s.Weibull(shape=1.5, scale=1), hazard_ratio="z")], variables=SHARED
    )
    covariates = {"clinic": CLINIC, "treated": CLINIC % 2}

    def intervals(seed):
        plain = s.simulate(model, 800, seed=seed, covariates=covariates, censor=s.Uniform(low=0, high=4))
        for name, paths in (("plain", plain), ("cluster", replace(plain, clusters=CLINIC))):
            cox = fit(paths, dist="cox", effects="treated")
            yield f"cox, {name}", 0, _wald(cox, "treated")
            yield f"cox S(1), {name}", 0.5, _limits(cox.predict([1], covariates={"treated": 1}))
            yield f"weibull, {name}", 0, _wald(fit(paths, effects="treated"), "treated")
            yield f"kaplan-meier S(1), {name}", 0.5, _limits(KaplanMeier().estimate(paths, [1]))
        yield "weibull, frailty", 0, _wald(fit(plain, effects="treated", frailty="clinic"), "treated")

    _check(_coverage(intervals))


def test_an_effect_within_clinics():
    event = s.Transition(
        "alive", "event", s.Weibull(shape=1.5, scale=1), effects={"treated": 0.7}, hazard_ratio="z"
    )
    model, covariates = s.Model([event], variables=SHARED), {"clinic": CLINIC, "treated": np.arange(800) % 2}

    def intervals(seed):
        paths = s.simulate(model, 800, seed=seed, covariates=covariates, censor=s.Uniform(low=0, high=4))
        frailty = fit(paths, effects="treated", frailty="clinic")
        yield "weibull, plain", 0.7, _wald(fit(paths, effects="treated"), "treated")
        yield "weibull, frailty", 0.7, _wald(frailty, "treated")
        yield "its variance", 1, _wald(frailty, "frailty variance")
        yield "cox, strata", 0.7, _wald(fit(paths, dist="cox", effects="treated", strata="clinic"), "treated")

    _check(_coverage(intervals))


def test_turnbull():
    def intervals(seed):
        rng = np.random.default_rng(seed)
        life = rng.weibull(1.5, 100)
        for name, first in (
            ("a schedule", rng.integers(1, 4, 100) / 3),
            ("any time", rng.uniform(0, 1, 100)),
        ):
            second = first + 1 / 3
            cases = [life <= first, life <= second]
            table = pd.DataFrame(
                {
                    "left": np.select(cases, [0, first], second),
                    "right": np.select(cases, [first, second], np.inf),
                }
            )
            yield name, np.exp(-((2 / 3) ** 1.5)), _limits(Turnbull().estimate(table, [2 / 3]))

    coverage = _coverage(intervals)
    assert abs(coverage["a schedule"] - 0.95) <= ALLOWED
    assert coverage["any time"] >= 0.95 - ALLOWED
