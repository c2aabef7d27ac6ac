"""R's values are for the fixture `trial`."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

from estimators import analyse, compare_groups, fit, likelihood_ratio_test
from smpsim import SmpsimError, read_paths

pytestmark = pytest.mark.filterwarnings("ignore::smpsim.errors.SmpsimWarning")


def test_the_reference_tests(shared, cli):
    for row in pd.read_csv(shared / "reference_tests.csv").itertuples():
        run = cli(
            "estimate", shared / f"{row.data}.csv", "--test", *shlex.split(row.options), "--format", "csv"
        )
        ours = pd.read_csv(io.StringIO(run.out))
        assert list(ours) == ["test", "state", "statistic", "df", "p_value"]
        assert (ours["test"][0], ours["df"][0]) == (row.test, row.df)
        assert ours["statistic"][0] == pytest.approx(row.statistic, abs=1e-8)


def test_log_rank(trial):
    statistics = [
        compare_groups(trial, "g"),  # survdiff(S ~ g, d)
        analyse(trial, by="arm", strata="g", test=True).tests,  # survdiff(S ~ arm + strata(g), d)
        # coxph(S ~ g, d, weights = w, cluster = site, ties = "breslow")$rscore
        compare_groups(read_paths(trial, weights="w", cluster="site"), "g"),
        # coxph(Surv((i %% 4) * 0.2 * time, time, status) ~ g, d, ties = "exact")$score
        compare_groups(trial.assign(entry=np.arange(1, 61) % 4 * 0.2 * trial["time"]), "g"),
    ]
    table = pd.concat(statistics)
    np.testing.assert_allclose(table["statistic"], [0.7099359, 0.2445264, 0.8243597, 0.7959072], rtol=1e-6)
    assert table["df"].tolist() == [2, 1, 2, 2]
    assert table["p_value"].iloc[0] == pytest.approx(np.exp(-0.7099359 / 2))


def test_gray(trial):
    # cause <- ifelse(i %% 5 == 0, 0, 1 + (i %% 3 == 0)); cmprsk::cuminc(d$time, cause, GROUP, STRATA)$Tests
    causes = np.where(np.arange(1, 61) % 3 == 0, "second", "first")
    table = trial.assign(status=np.where(trial["status"], causes, "censored"))
    plain, stratified = (
        compare_groups(table, by, quantity="incidence", strata=strata)
        for by, strata in (("g", None), ("arm", "g"))
    )
    np.testing.assert_allclose(plain["statistic"], [1.430106, 0.682016], rtol=1e-6)
    np.testing.assert_allclose(stratified["statistic"], [0.1288518, 0.006322768], rtol=1e-6)
    with pytest.raises(SmpsimError, match="no clusters"):
        compare_groups(read_paths(table, cluster="site"), "g", quantity="incidence")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": True}, "Name their column"),
        ({"by": "arm", "strata": "g"}, "stratified test"),
        ({"by": "arm", "strata": "arm", "test": True}, "in both"),
        ({"by": "arm", "test": True, "quantity": "occupancy"}, "no test of occupancy"),
    ],
)
def test_a_test_that_means_nothing_is_refused(trial, options, message):
    with pytest.raises(SmpsimError, match=message):
        analyse(trial, **options)


def test_likelihood_ratio(trial):
    # anova(coxph(S ~ arm + x, d), coxph(S ~ arm + ns(x, 3) + g, d))
    small, large = (fit(trial, dist="cox", effects=effects) for effects in ("arm + x", "arm + ns(x, 3) + g"))
    for pair in ((small, large), (large, small)):
        row = likelihood_ratio_test(*pair).iloc[0]
        assert row[["statistic", "df", "p_value"]].tolist() == pytest.approx([3.12756, 4, 0.53671], rel=1e-5)
    assert likelihood_ratio_test(fit(trial, dist="exponential"), fit(trial, strata="g"))["df"][0] == 5
    with pytest.raises(SmpsimError, match="robust=True"):
        likelihood_ratio_test(small, fit(trial, dist="cox", effects="arm + x + g", robust=True))


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        ({"effects": "arm"}, {"effects": "x,g"}, "effects in the smaller"),
        ({"dist": "cox"}, {}, "no case of weibull"),
        ({"dist": "exponential"}, {"dist": "lognormal"}, "no case of lognormal"),
        ({"dist": "cox"}, {"dist": "cox", "effects": "arm", "strata": "g"}, "different strata"),
        ({}, {"effects": "patchy"}, "different rows"),
    ],
)
def test_fits_that_are_not_nested_are_refused(trial, small, large, message):
    table = trial.assign(patchy=trial["x"].where(trial["x"] > 2))
    with pytest.raises(SmpsimError, match=message):
        likelihood_ratio_test(fit(table, **small), fit(table, **large))
