"""One-sided limits, the limits of a fit's parameters, and likelihood-ratio limits for few events."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smpsim as s
from estimators import KaplanMeier, Parametric, analyse, fit, predict

LIVES = np.array([17.0, 41, 52, 88, 140])


def lifetimes(time, status=1, **columns):
    return s.read_paths(pd.DataFrame({"time": time, "status": status, **columns}))


def test_an_exponential_has_its_exact_chi_squared_limits():
    exact = stats.chi2.ppf([0.025, 0.975], 10) / (2 * LIVES.sum())
    row = fit(lifetimes(LIVES), dist="exponential").to_frame().iloc[0]
    assert [row["lower"], row["upper"]] == pytest.approx(exact, rel=0.005)
    method = Parametric(dist="exponential")
    for quantity, limits in [
        (s.Mean(), 1 / exact[::-1]),
        (s.Hazard([30]), exact),
        (s.Survival([30]), np.exp(-30 * exact[::-1])),
        (s.Quantile([0.1]), -np.log(0.9) / exact[::-1]),
    ]:
        answer = method.estimate(lifetimes(LIVES), quantity)
        assert [answer.lower[0], answer.upper[0]] == pytest.approx(limits, rel=0.005)
    later = method.estimate(lifetimes(LIVES), s.Quantile([0.5]), since=20)
    assert later.lower[0] == pytest.approx(20 + np.log(2) / exact[1], rel=0.005)


def test_a_lognormal_b10_is_near_the_exact_tolerance_limit():
    logs = np.log(LIVES)
    factor = stats.nct.ppf(0.9, 4, stats.norm.ppf(0.9) * np.sqrt(5)) / np.sqrt(5)  # 2.742 in the tables
    answer = Parametric(dist="lognormal").estimate(
        lifetimes(LIVES), s.Quantile([0.1]), level=0.9, bound="lower"
    )
    assert (logs.mean() - np.log(answer.lower[0])) / logs.std(ddof=1) == pytest.approx(factor, rel=0.03)
    assert (answer.level[0], answer.upper[0]) == (0.9, np.inf)


def test_with_an_effect_the_shape_has_plain_likelihood_ratio_limits():
    time, hot = np.append(LIVES, [9, 12, 30, 33]), np.repeat([0, 1], [5, 4])

    def profile(shape):
        rates = np.array([(hot == k).sum() / (time[hot == k] ** shape).sum() for k in (0, 1)])[hot]
        return np.sum(np.log(rates * shape * time ** (shape - 1)) - 1)

    fitted = pickle.loads(pickle.dumps(fit(lifetimes(time, hot=hot), effects="hot")))
    table = fitted.to_frame().set_index("parameter")
    shape, cut = table["estimate"]["shape"], stats.chi2.ppf(0.95, 1) / 2
    limits = [optimize.brentq(lambda k: profile(shape) - profile(k) - cut, shape, end) for end in (0.1, 20)]
    assert table.loc["shape", ["lower", "upper"]].tolist() == pytest.approx(limits, rel=1e-3)
    assert np.exp(table["upper"]["hot"]) == pytest.approx(fitted.ratios()["upper"][0])


def test_a_large_sample_has_walds_limits_on_the_log_scale():
    table = fit(lifetimes(np.tile(LIVES, 30)), dist="exponential").to_frame(level=0.9, bound="upper")
    assert list(table)[-3:] == ["aic", "lower", "upper"]
    assert table["upper"][0] == pytest.approx(np.exp(stats.norm.ppf(0.9) / np.sqrt(150)) / LIVES.mean())
    assert table["lower"][0] == 0


def test_the_limits_of_a_curve_agree_with_those_of_its_points():
    times = np.linspace(2, 200, 100)
    curve, points = (Parametric().estimate(lifetimes(LIVES), at) for at in (times, times[3::24]))
    assert curve.lower[3::24] == pytest.approx(points.lower, abs=2e-3)
    assert curve.upper[3::24] == pytest.approx(points.upper, abs=2e-3)


def test_a_one_sided_limit_is_an_end_of_the_interval_with_twice_the_tail():
    paths = lifetimes(np.append(LIVES, 2 * LIVES), arm=np.repeat(["a", "b"], 5))
    model = fit(paths).model
    for answer, least in [
        (lambda **given: KaplanMeier().estimate(paths, [50], **given), 0),
        (lambda **given: predict(model, [50], **given), 0),
        (lambda **given: analyse(paths, [50], by="arm", difference="a", **given).estimates["b",][0], -1),
    ]:
        both, lower, upper = (
            answer(level=0.8),
            answer(level=0.9, bound="lower"),
            answer(level=0.9, bound="upper"),
        )
        assert [lower.lower[0], upper.upper[0]] == pytest.approx([both.lower[0], both.upper[0]])
        assert (upper.lower[0], lower.upper[0], lower.level[0]) == (least, 1, 0.9)
    with pytest.raises(s.SmpsimError, match=r"above 0\.5"):
        predict(model, [50], level=0.5, bound="lower")


@pytest.mark.validation
@pytest.mark.parametrize("failures", [5, 10])
@pytest.mark.parametrize("design", ["complete", "stopped at a failure", "stopped at a time"])
def test_coverage_of_b10_and_the_shape_with_few_failures(design, failures):
    """One-sided 90% limits for a Weibull. A censored sample has five times as many units as failures."""
    rng, replications, b10, covered = np.random.default_rng(1), 1000, np.sqrt(-np.log(0.9)), []
    while len(covered) < replications:
        time = np.sort(rng.weibull(2, failures if design == "complete" else 5 * failures))
        end = np.sqrt(-np.log(0.8)) if design == "stopped at a time" else time[failures - 1]
        if (time <= end).sum() < 2:  # no Weibull can be fitted
            continue
        paths = lifetimes(np.minimum(time, end), (time <= end).astype(int))
        fitted, answer = fit(paths), Parametric().estimate(paths, s.Quantile([0.1]), level=0.8)
        shape, delta = fitted.to_frame(level=0.8).iloc[0], fitted.predict(s.Quantile([0.1]), level=0.8)
        limits = np.array([answer.lower[0], answer.upper[0], shape["lower"], shape["upper"]])
        covered.append(
            [
                *(np.array([1, -1, 1, -1]) * (limits - [b10, b10, 2, 2]) < 0),
                delta.lower[0] < b10,
                np.isnan(limits).any(),
            ]
        )
    coverage = np.mean(covered, axis=0)
    print(f"\n{design}, {failures}: B10 lower, upper; shape lower, upper; delta lower; missing {coverage}")
    # Stopping at a time makes the number of failures discrete, and limits can then only err on the safe side.
    assert (coverage[:4] > 0.9 - 4 * np.sqrt(0.09 / replications)).all()
    assert design == "stopped at a time" or (coverage[:4] < 0.9 + 4 * np.sqrt(0.09 / replications)).all()


def test_a_test_that_stopped_at_a_failure_has_the_exact_limits_of_its_design():
    time, status = np.append(LIVES, [LIVES[-1]] * 20), [1] * 5 + [0] * 20
    rate = fit(lifetimes(time, status), dist="exponential").to_frame().iloc[0]
    exact = stats.chi2.ppf([0.025, 0.975], 10) / (2 * time.sum())
    assert [rate["lower"], rate["upper"]] == pytest.approx(exact, rel=0.005)
    # With so few of the units failed, 2 r shape / estimate is nearly χ² on 2 (r - 1) degrees of freedom.
    many = lifetimes(np.append(LIVES, [LIVES[-1]] * 995), [1] * 5 + [0] * 995)
    shape = fit(many).to_frame().iloc[0]
    tails = stats.chi2.cdf(10 * np.array([shape["lower"], shape["upper"]]) / shape["estimate"], 8)
    assert tails == pytest.approx([0.025, 0.975], abs=0.005)  # r* is not exact with five failures
