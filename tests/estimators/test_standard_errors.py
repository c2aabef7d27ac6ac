"""Standard errors and limits, each against a value worked by hand or by a second algorithm."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.optimize import brentq

import smpsim as s
from estimators import (
    AalenJohansen,
    Binomial,
    Estimator,
    KaplanMeier,
    MarkovMLE,
    Normal,
    NotComputable,
    Parametric,
    RenewalJackknife,
    SemiMarkov,
    analyse,
    check_history,
    check_semi_markov,
    fit,
)
from estimators.core.resampling import percentiles
from estimators.stress_strength import Asymptotic, Nonparametric, TwoSamples
from experiments import FirstPassage, Study
from smpsim import Transition as T
from smpsim.quantities import Intervals

Z = stats.norm.ppf(0.975)


def lifetimes(times, state="a", first=0):
    return " ".join(f"{first + i},{state},d,0,{t}" for i, t in enumerate(times))


def test_a_share_has_the_unbiased_variance_and_a_logit_interval(paths_of):
    result = SemiMarkov().estimate(paths_of(lifetimes(range(1, 21))), [8])
    se = np.sqrt(0.6 * 0.4 / 19)  # N / (N - 1) times the binomial variance
    assert result.se == pytest.approx([se])
    # The noise of a share's variance is all explained by the share, so the quantile is near the normal one.
    assert result.lower == pytest.approx([special.expit(special.logit(0.6) - Z * se / 0.24)], abs=5e-3)


def test_the_quantile_has_satterthwaites_degrees_of_freedom(paths_of):
    x = np.array([1, 4, 4.5, 5, 5, 5, 5, 5.5, 6, 9])
    result = SemiMarkov().restricted_mean(paths_of(lifetimes(x)), [10])
    n, (k2, k3, k4) = len(x), (stats.kstat(x / 10, order) for order in (2, 3, 4))
    variance = k2 / n
    noise = (k4 / n + 2 * k2**2 / (n - 1)) / n**2 - (k3 / n**2) ** 2 / variance
    half = stats.t.ppf(0.975, 2 * variance**2 / noise) * np.sqrt(variance) / 0.25
    assert 2 * variance**2 / noise < 5
    assert result.upper == pytest.approx([10 * special.expit(half)])


@pytest.mark.parametrize(
    "method", [SemiMarkov(), AalenJohansen(), MarkovMLE(), Parametric(dist="exponential")]
)
def test_the_starting_mix_adds_its_variance(paths_of, method):
    paths = paths_of(lifetimes([1, 2, 3, 4, 5, 9]) + " " + lifetimes([2, 7, 8, 9], "b", 10))
    a, b, mixed = (method.estimate(paths, [4.5], start=start) for start in ("a", "b", None))
    within = (0.6 * a.se) ** 2 + (0.4 * b.se) ** 2
    assert mixed.se**2 == pytest.approx(within + 0.24 * (a.estimate - b.estimate) ** 2 / 10, rel=1e-3)


def test_the_exponentials_errors_and_limits(paths_of):
    paths, rate = paths_of("1,a,d,0,2 2,a,d,0,6 3,a,,0,4 4,a,d,0,3"), 3 / 15
    survival, log_se = np.exp(-4 * rate), 4 * rate / np.sqrt(3)
    fitted, markov = Parametric(dist="exponential").estimate(paths, [4]), MarkovMLE().estimate(paths, [4])
    assert fitted.se == pytest.approx([survival * log_se], rel=1e-3)
    model = fit(paths, dist="exponential")  # its predictions have the delta method's limits
    assert model.predict([4]).lower == pytest.approx([survival ** np.exp(Z / np.sqrt(3))], rel=5e-3)
    assert markov.lower == pytest.approx([survival * np.exp(-Z * log_se)])
    table = model.to_frame().iloc[0]
    assert (table["se"], table["aic"]) == pytest.approx((rate / np.sqrt(3), 2 - 2 * (3 * np.log(rate) - 3)))
    for answer in (model.predict, lambda asked: MarkovMLE().estimate(paths, asked)):
        mean, median = (answer(asked) for asked in (s.Mean(), s.Quantile(0.5)))
        assert (mean.se[0], mean.upper[0]) == pytest.approx(
            (5 / np.sqrt(3), 5 * np.exp(Z / np.sqrt(3))), rel=2e-3
        )
        assert (median.estimate[0], median.se[0]) == pytest.approx(
            np.log(2) * np.array([5, 5 / np.sqrt(3)]), rel=2e-3
        )


def test_the_weibulls_error_is_the_delta_methods():
    paths = s.simulate(s.Model([T(1, 2, s.Weibull(shape=2, scale=3))]), 80, seed=1, censor=4)
    x, events = paths.duration, paths.dest >= 0
    shape, scale = fit(paths).to_frame()["estimate"]
    u, z = shape * np.log(x / scale), shape * np.log(2 / scale)
    # The information for (ln shape, shape · ln scale), and ln H(2) = z in those.
    information = [[events.sum() + np.exp(u) @ u**2, -np.exp(u) @ u], [-np.exp(u) @ u, events.sum()]]
    se = np.sqrt([z, -1] @ np.linalg.solve(information, [z, -1])) * np.exp(z - np.exp(z))
    assert Parametric().estimate(paths, [2]).se == pytest.approx([se], rel=1e-3)


def test_the_shares_limits(paths_of):
    paths = paths_of(lifetimes(range(1, 11)))
    exact, normal = (method.estimate(paths, [3], level=0.9) for method in (Binomial(), Normal()))
    assert (exact.lower[0], exact.upper[0]) == pytest.approx(stats.binomtest(7, 10).proportion_ci(0.9))
    assert normal.upper == pytest.approx([0.7 + stats.norm.ppf(0.95) * np.sqrt(0.021)])


def test_a_flat_curve_counts_only_those_still_followed(paths_of):
    paths = paths_of("1,a,,0,1 2,a,,0,1 3,a,d,0,5 4,a,d,0,6 5,a,d,0,7")
    for method in (KaplanMeier(), SemiMarkov(), AalenJohansen()):
        assert method.estimate(paths, [2]).lower == pytest.approx([0.025 ** (1 / 3)])


def test_one_sojourn_has_the_worst_variance(paths_of):
    paths = paths_of(lifetimes([1, 1, 1]) + " 9,a,b,0,1 9,b,d,1,2")
    assert SemiMarkov().estimate(paths, [5], start="b").note[0].endswith("taken at its worst")
    # In a, a share of 1/4 of four; in b, half of the 1/4 who come there.
    assert SemiMarkov().estimate(paths, [1.5]).se ** 2 == pytest.approx([0.25 * 0.75 / 3 + 0.125**2])


def test_the_jackknifes_limits_follow_from_its_pseudo_values():
    model = s.Model([T(j, k, s.Exponential(rate=1)) for j, k in ("ab", "ad", "ba")])
    paths = s.simulate(model, 12, seed=3)

    def log_tail(keep):
        frame = paths.select(keep).to_frame().assign(x=lambda rows: rows["stop"] - rows["start"])
        a, b = (frame["x"][frame["from"] == state].to_numpy() for state in "ab")
        theta = keep.sum() / len(a)
        cycle = lambda k: (1 - theta) * np.exp(k * a).mean() * np.exp(k * b).mean()  # noqa: E731
        kappa = brentq(lambda k: cycle(k) - 1, 0, 5)
        slope = (cycle(kappa + 1e-6) - cycle(kappa - 1e-6)) / 2e-6
        return np.log(theta * np.exp(kappa * a).mean() / kappa / slope) - 6 * kappa

    pseudo = 12 * log_tail(np.ones(12, bool)) - 11 * np.array(
        [log_tail(np.arange(12) != i) for i in range(12)]
    )
    expected = np.exp(pseudo.mean() - stats.t.ppf(0.975, 11) * stats.sem(pseudo))
    assert RenewalJackknife().estimate(paths, [6]).lower == pytest.approx([expected], rel=1e-5)


def test_bootstrap_percentiles_are_at_the_rank_b_plus_one_times_p():
    assert percentiles(np.arange(1.0, 20), np.array([0.05, 0.125, 0.95])) == pytest.approx([1, 2.5, 19])


def test_the_test_of_the_assumption_at_one_time_is_a_z_test():
    model = s.Model([T(j, k, s.Exponential(rate=1)) for j, k in ("ab", "ad", "ba")])
    paths = s.simulate(model, 150, seed=1)
    gaps = np.array(
        [
            np.subtract(
                *(
                    method.estimate(paths.select(np.arange(150) != i), [2]).estimate[0]
                    for method in (SemiMarkov(), KaplanMeier())
                )
            )
            for i in range(-1, 150)
        ]
    )
    p_value, _, z = check_semi_markov(paths, [2])
    assert z == pytest.approx(gaps[0] / np.sqrt(149 * gaps[1:].var()), rel=0.08)  # the jackknife's
    assert p_value == pytest.approx(2 * stats.norm.sf(abs(z)))
    # For the largest of three correlated differences, it lies between one's and three independent ones'.
    p_value, _, z = check_semi_markov(paths, [1, 2, 4])
    alone = 2 * stats.norm.sf(abs(z))
    assert 1.2 * alone < p_value < 1 - (1 - alone) ** 3


def test_stress_strength_errors_with_no_shape():
    samples = TwoSamples([1, 2, 3], [4, 5, 2.5, 12.5])
    result = Asymptotic(family="exponential").estimate(samples)
    assert (result.estimate[0], result.se[0]) == pytest.approx((0.75, 0.1875 * np.sqrt(1 / 3 + 1 / 4)))
    ranks = Nonparametric().estimate(samples)
    assert ranks.se == pytest.approx(
        (ranks.estimate - 0.5) / stats.brunnermunzel(samples.stress, samples.strength).statistic
    )


def test_a_difference_keeps_the_skew_of_both_intervals():
    # Newcombe's rule on the Clopper-Pearson intervals of 9 of 10 and 3 of 10.
    table = {"time": [1] + [9] * 9 + [1] * 7 + [9] * 3, "arm": ["x"] * 10 + ["y"] * 10}
    paths = s.read_paths(pd.DataFrame(table))
    [row] = analyse(paths, [5], method="binomial", by="arm", difference="y").to_frame().itertuples()
    x, y = (stats.binomtest(k, 10).proportion_ci() for k in (9, 3))
    assert (row.arm, row.estimate, row.se) == ("x", pytest.approx(0.6), pytest.approx(np.sqrt(0.03)))
    assert row.lower == pytest.approx(0.6 - np.hypot(0.9 - x.low, y.high - 0.3))
    assert row.upper == pytest.approx(0.6 + np.hypot(x.high - 0.9, 0.3 - y.low))


def test_a_users_estimator_is_what_ours_are():
    class Share(Estimator):
        name = "share"

        def survival_intervals(self, sample, times, levels, seed):
            share = (sample.paths.first_passage().time > times[:, None]).mean(axis=1)
            if not share.all():
                raise NotComputable("nobody is left")
            limits = np.outer(share, levels**0)
            return Intervals(share, limits - 0.3, limits + 0.3, share * np.nan)

    model = s.Model([T(1, 2, s.Exponential(rate=1))])
    scenarios = [FirstPassage(model, 30, [t], name=str(t)) for t in (1, 50)]
    results = Study(scenarios, [Share()], replications=20, levels=[0.8, 0.9]).run()
    assert results.summary()["failed"].tolist() == [0, 0, 20, 20]
    assert results.failures()["message"].tolist() == ["nobody is left"]
    paths = s.simulate(model, 30, seed=1)
    assert "does not estimate the mean" in Share().estimate(paths, s.Mean()).note[0]
    assert "does not take since" in Share().estimate(paths, [1], since=0.5).note[0]


def test_a_skewed_means_upper_limit_moves_out(paths_of):
    x = np.array([1, 1, 1.5, 2, 2, 2.5, 3, 4, 6, 17])
    n, (k2, k3, k4) = len(x), (stats.kstat(x, order) for order in (2, 3, 4))
    variance = k2 / n
    noise = (k4 / n + 2 * k2**2 / (n - 1)) / n**2 - (k3 / n**2) ** 2 / variance
    q = stats.t.ppf(0.975, 2 * variance**2 / noise)
    shift = k3 / n**2 / variance**1.5 * (2 * q**2 + 1) / 6
    result = SemiMarkov().estimate(paths_of(lifetimes(x)), s.Mean())
    assert [result.lower[0], result.upper[0]] == pytest.approx(
        4 * np.exp(np.array([-q, q + shift]) * np.sqrt(variance) / 4)
    )


def test_a_means_error_has_the_starting_mix(paths_of):
    a, b = np.array([1, 2, 3, 4, 5, 9]), np.array([2, 7, 8, 9])
    result = SemiMarkov().estimate(paths_of(lifetimes(a) + " " + lifetimes(b, "b", 10)), s.Mean())
    within = (0.6 * stats.sem(a)) ** 2 + (0.4 * stats.sem(b)) ** 2
    assert result.se**2 == pytest.approx([within + 0.24 * (a.mean() - b.mean()) ** 2 / 10])


def test_what_a_mean_extrapolates_counts_as_error(paths_of):
    result = SemiMarkov().estimate(paths_of(lifetimes(range(1, 10)) + " 9,a,,0,10"), s.Mean())
    excess = (1 + 2 + 3 + 4) / 3  # past 6, where three of the nine events are left
    x = np.array([*range(1, 10), 10 + excess])
    assert [result.estimate[0], result.se[0]] == pytest.approx(
        [x.mean(), np.hypot(stats.sem(x), excess / 10)]
    )


def test_aalen_johansens_quantile_is_students(paths_of):
    result = AalenJohansen().estimate(paths_of(lifetimes(range(1, 11))), s.Occupancy([3], state="a"))
    assert result.lower == pytest.approx(
        [special.expit(special.logit(0.7) - stats.t.ppf(0.975, 9) / np.sqrt(2.1))]
    )


def test_a_contrasts_error_allows_for_shared_parameters():
    """Two exponential groups are fitted independently, so a difference has the sum of their variances."""
    table = pd.DataFrame({"time": [1, 2, 3, 6, 2, 5, 9, 14], "status": 1, "x": [0] * 4 + [1] * 4})
    fitted = fit(s.read_paths(table), dist="exponential", effects="x")
    gap = fitted.predict(s.Mean(), contrast={"x": [1, 0]})
    assert [gap.estimate[0], gap.se[0]] == pytest.approx([4.5, np.hypot(7.5, 3) / 2], rel=1e-3)
    shared = fit(s.read_paths(table.assign(x=[0, 0, 0, 0, 2, 2, 2, 2])), dist="exponential", effects="x")
    # At x = 1 the mean is the geometric one, m. With the two log means, m - 3 moves as m / 2 - 3 and m / 2.
    m, gap = np.sqrt(22.5), shared.predict(s.Mean(), contrast={"x": [1, 0]})
    assert gap.se == pytest.approx([np.hypot(m / 2 - 3, m / 2) / 2], rel=1e-3)


def test_the_serial_test_is_standard_over_all_orders():
    lengths = np.array([3.0, 1, 4, 1.5, 5, 9, 2, 6, 7])
    a = stats.rankdata(lengths) - 5
    orders = np.array(list(permutations(a)))
    statistics = (orders[:, 1:] * orders[:, :-1]).sum(axis=1)
    table = pd.DataFrame({"id": 1, "from": "up", "to": "up", "duration": lengths})
    z = check_history(s.read_paths(table, censored="none")).set_index("test")["z"]["serial"]
    assert z == pytest.approx((a[1:] @ a[:-1] - statistics.mean()) / statistics.std())


def test_with_no_event_after_since_the_limit_counts_only_the_survivors():
    table = pd.DataFrame({"time": [1, 2, 3, 9, 9, 9, 9, 9], "status": [1] * 3 + [0] * 5})
    assert KaplanMeier().estimate(table, [6], since=4).lower == pytest.approx([0.025 ** (1 / 5)])


def test_an_exponentials_time_ratio_is_its_inverse_hazard_ratio_with_sojourns_of_length_zero():
    table = pd.DataFrame({"time": [0, 2, 5, 9, 0, 0, 1, 3], "status": 1, "x": [0] * 4 + [1] * 4})
    by_hazard, by_time = (
        fit(table, dist="exponential", effects="x", accelerated=form).ratios()["ratio"][0]
        for form in (False, True)
    )
    assert by_hazard * by_time == pytest.approx(1, rel=1e-5)


def test_a_late_entrants_residual_counts_only_its_time_at_risk():
    table = pd.DataFrame({"entry": [0, 1, 4], "time": [2, 4, 9], "status": [1, 0, 1]})
    residuals = fit(s.read_paths(table, delayed_entry=True), dist="exponential").residuals()
    assert residuals.iloc[:, -1].tolist() == pytest.approx([1 - 0.4, -0.6, 0], abs=1e-6)


def test_with_no_event_after_since_those_absorbed_elsewhere_still_count():
    ends = {"to": ["b"] * 3 + ["c"] + [None] * 5, "duration": [1, 2, 3, 2] + [9] * 5}
    table = pd.DataFrame({"id": range(9), "from": "a", **ends})
    assert KaplanMeier().estimate(table, [6], since=4, target="b").lower == pytest.approx([0.025 ** (1 / 6)])
