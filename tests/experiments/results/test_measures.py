import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import FirstPassage, Scenario, Study
from experiments.published import kim1987

NORMAL = Scenario(lambda rng: rng.normal(size=5), truth=0, labels={"n": 5})


def t_interval(x, level):
    half = stats.t.ppf((1 + level) / 2, len(x) - 1) * x.std(ddof=1) / np.sqrt(len(x))
    return x.mean(), x.mean() - half, x.mean() + half


def scripted(*answers):
    """A method that gives these answers in turn."""
    answers = iter(answers)
    return lambda sample, level: answer() if callable(answer := next(answers)) else answer


def test_the_measures_match_a_table_worked_by_hand():
    rows = [(1, -1, 3, 1), (2, 1, 3, 1), (-3, -4, -2, 2), (4, 0, 8, np.sqrt(10)), lambda: 1 / 0]
    results = Study([NORMAL], {"m": scripted(*rows)}, replications=5, levels=0.8).run()
    expected = {
        "replications": 5, "failed": 1, "too_high": 1, "covered": 2, "too_low": 1,
        "coverage": 0.5, "coverage_mcse": 0.25,
        "too_high_rate": 0.25, "too_low_rate_mcse": np.sqrt(3) / 8,
        "length": 4, "length_sd": np.sqrt(8), "length_mcse": np.sqrt(2),
        "bias": 1, "bias_mcse": np.sqrt(26 / 12),
        "empirical_se": np.sqrt(26 / 3), "empirical_se_mcse": np.sqrt(26 / 18),
        "rmse": np.sqrt(7.5), "rmse_mcse": np.sqrt(129 / 12) / (2 * np.sqrt(7.5)),
        "model_se": 2, "model_se_mcse": np.sqrt(54 / 12) / 4,
        "interval_score": 11.5, "interval_score_mcse": np.sqrt(179 / 12),  # the scores are 4, 12, 22 and 8
    }  # fmt: skip
    assert results.summary().iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert results.failures().iloc[0].tolist() == [5, "m", "ZeroDivisionError: division by zero", 1, 0, 4]


def test_the_t_interval_covers_at_its_level():
    summary = Study([NORMAL], [t_interval], replications=3000, levels=[0.8, 0.95], seed=1).run().summary()
    assert (np.abs(summary["coverage"] - summary["level"]) < 4 * summary["coverage_mcse"]).all()


def test_a_point_or_limits_alone_get_the_measures_that_apply():
    methods = {
        "point": np.mean,
        "limits": lambda x, level: (1.0, np.e),
        "bound": lambda x, level: {"lower": -1},
    }
    point, limits, bound = Study([NORMAL], methods, replications=3).run().summary().to_dict("records")
    assert pd.isna([point["coverage"], point["covered"], limits["bias"]]).all()
    assert (point["failed"], limits["too_high"], bound["covered"]) == (0, 3, 3)
    assert limits["log_length"] == pytest.approx(1)
    assert point["rmse"] > 0


def test_failures_are_counted_with_their_messages():
    method = scripted((0, 1), (np.nan, 1), (2, 1), None, "text", (0, 1))
    results = Study([NORMAL], {"m": method}, replications=6).run()
    assert results.summary()[["failed", "covered"]].iloc[0].tolist() == [4, 2]
    assert [text[:18] for text in results.failures()["message"]] == [
        "the result is NaN ",
        "the interval is re",
        "ValueError: could ",
    ]


def test_a_sample_with_no_visit_to_state_two_fails_only_the_methods_that_need_one():
    scenario = FirstPassage(kim1987.model("exponential", 1), n=20, times=[1])
    summary = Study([scenario], kim1987.thesis_methods(), replications=5).run().summary()
    assert summary["failed"].tolist() == [0, 0, 0, 5, 5]
    assert (summary[["failed", "too_high", "covered", "too_low"]].sum(axis=1) == 5).all()


def test_every_method_sees_the_same_sample_and_the_paired_difference_shows_it():
    def vandal(x):
        x += 1
        return x.mean()

    paired = Study([NORMAL], [vandal, np.mean], replications=50).run().compare("vandal", "mean").iloc[0]
    assert (paired["pairs"], paired["bias_difference"], paired["bias_difference_mcse"]) == pytest.approx(
        (50, 1, 0)
    )
