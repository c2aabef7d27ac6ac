"""Each likelihood, its standard errors and its tests, against one written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from estimators import fit, predict
from estimators.parametric import cox
from smpsim import SmpsimError, read_paths
from smpsim.model.uncertainty import ParameterSpace


@pytest.fixture
def faults(root):
    return root / "tests/data/faults"


def estimates(fitted):
    return fitted.to_frame()["estimate"].to_numpy()


def highest(log_likelihood, start):
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 5000}
    found = optimize.minimize(lambda z: -log_likelihood(*z), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun


def lifetimes(seed=1, n=60):
    rng = np.random.default_rng(seed)
    x = np.arange(n) % 2
    return pd.DataFrame({"time": rng.weibull(1.5, n) * np.exp(-0.5 * x), "status": 1, "x": x})


def test_a_running_fleet_is_fitted_with_the_equilibrium_density(faults):
    fleet = read_paths(faults / "running_fleet.csv", window=(0, 8760), in_service=True)
    fitted = fit(fleet)
    shape, scale = estimates(fitted)[:2]
    assert (shape, scale) == pytest.approx((3.31, 9830), rel=2e-3)
    up = fleet.source == fleet.states.index("up")
    t, ended, first = fleet.duration[up], fleet.dest[up] >= 0, fleet.start[up] == 0
    total = (t / scale) ** shape
    whole = ended * np.log(shape * total / t) - total
    mean = scale * special.gamma(1 + 1 / shape)
    partial = np.where(ended, -total - np.log(mean), np.log(special.gammaincc(1 / shape, total)))
    assert fitted.to_frame()["loglik"][0] == pytest.approx(np.where(first, partial, whole).sum(), abs=1e-6)
    with pytest.raises(SmpsimError, match="forward clock"):
        fit(fleet, clock="forward")


def test_both_forms_of_effect_agree_for_weibull_lives_in_service(faults):
    table = pd.read_csv(faults / "running_fleet.csv")
    fleet = read_paths(table.assign(x=table["id"].str[1:].astype(int) % 2), window=(0, 8760), in_service=True)
    hazards, times = (estimates(fit(fleet, effects="x", accelerated=form))[:3] for form in (False, True))
    assert hazards == pytest.approx([times[0], times[1], -times[0] * times[2]], rel=1e-4)


def test_late_entry_is_honoured_for_intervals(faults):
    fitted = fit(read_paths(faults / "intervals_with_entry.csv", columns={"entry": "entry"}))
    assert estimates(fitted) == pytest.approx([1.12149, 4.54006], rel=1e-4)
    assert fitted.plot().axes[0].get_xlabel() == "time"


def test_late_entry_with_several_transitions_needs_exponential_sojourns():
    table = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "time": [5, 6, 7, 3, 4, 6], "state": list("abcaac")})
    with pytest.raises(SmpsimError, match='dist="exponential"'):
        fit(read_paths(table, read_as="visits", delayed_entry=True), allow="a:b,b:c")


def test_the_generalised_gamma_is_no_worse_than_the_weibull_on_a_calendar_year(faults):
    table = fit(faults / "calendar_year.csv", dist="gengamma", effects="year").to_frame()
    assert table["loglik"][0] >= -159.83


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("inspected", [False, True])
def test_a_family_is_no_worse_than_one_it_contains(seed, inspected):
    rng = np.random.default_rng(seed)
    year = rng.integers(1990, 2011, 100)
    time = 5 * rng.weibull(1.5, 100) * np.exp(-0.03 * (year - 2000))
    columns = {"left": np.floor(time), "right": np.ceil(time)} if inspected else {"time": time, "status": 1}
    data = read_paths(pd.DataFrame(columns | {"year": year}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("estimators.parametric.fitting.warn", lambda message: None)  # of a flat likelihood
        heights = {
            dist: fit(data, dist=dist, effects="year").to_frame()["loglik"][0]
            for dist in ("exponential", "weibull", "gamma", "gengamma")
        }
    assert heights["gengamma"] > heights["weibull"] - 1e-3
    assert heights["gamma"] > heights["exponential"] - 1e-3


def test_a_fit_at_the_means_says_when_one_at_zero_is_higher():
    rng = np.random.default_rng(29)  # a sample for which the generalised gamma has no maximum at year 0
    year, time, lost = rng.integers(1990, 2011, 80), 5 * rng.weibull(1.5, 80), rng.uniform(2, 15, 80)
    table = pd.DataFrame({"time": np.minimum(time, lost), "status": (time < lost) * 1, "year": year})
    gamma = fit(table, dist="gamma", effects="year").to_frame()["loglik"][0]
    wider = fit(table, dist="gengamma", effects="year")
    # The likelihood is so flat that rounding decides whether the search finds the higher ridge.
    is_higher = wider.to_frame()["loglik"][0] > gamma
    assert is_higher != (f"higher log likelihood {gamma:.2f}" in " ".join(wider.notes))


def test_a_prediction_of_zero_or_one_is_printed():
    answer = predict(fit(lifetimes()), [1e-12, 1000])
    assert answer.estimate == pytest.approx([1, 0], abs=1e-9)
    assert np.isnan(answer.lower).all()


def test_the_sandwich_and_walds_test_for_exact_times():
    table = lifetimes()
    fitted = fit(table, dist="exponential", effects="x", robust=True)
    groups = table.groupby("x")["time"]
    variances = groups.var(ddof=0) / groups.mean() ** 2 / groups.size()  # of each ln rate
    se, effect = np.sqrt(variances.sum()), np.log(groups.mean()[0] / groups.mean()[1])
    assert fitted.to_frame()["se"][1] == pytest.approx(se, rel=1e-4)
    expected = [*np.exp(effect + 1.959964 * se * np.array([0, -1, 1])), stats.chi2.sf((effect / se) ** 2, 1)]
    assert fitted.ratios().iloc[0, -4:].tolist() == pytest.approx(expected, rel=1e-3)


def test_the_sandwich_for_visits():
    steps = np.floor(lifetimes()["time"] * 4).to_numpy()  # geometric, if the lives were exponential
    fitted = fit(pd.DataFrame({"left": steps, "right": steps + 1}), dist="exponential", robust=True)
    mean = steps.mean()
    assert estimates(fitted) == pytest.approx(np.log1p(1 / mean), rel=1e-4)
    se = steps.std() / np.sqrt(len(steps)) / (mean * (1 + mean))
    assert fitted.to_frame()["se"][0] == pytest.approx(se, rel=1e-3)


@pytest.mark.parametrize("accelerated", [False, True])
def test_effects_on_a_mix_of_intervals_and_exact_times(accelerated):
    time, x = lifetimes()[["time", "x"]].to_numpy().T
    exact = np.arange(60) % 3 == 0
    left, right = (np.where(exact, time, rounded(time * 4) / 4) for rounded in (np.floor, np.ceil))

    def log_likelihood(shape, scale, effect):
        life = stats.weibull_min(
            shape, scale=scale * np.exp(x * (effect if accelerated else -effect / shape))
        )
        return np.log(np.where(exact, life.pdf(time), life.sf(left) - life.sf(right))).sum()

    expected, height = highest(log_likelihood, [1.5, 1, 0.1])
    fitted = fit(pd.DataFrame({"left": left, "right": right, "x": x}), effects="x", accelerated=accelerated)
    assert estimates(fitted) == pytest.approx(expected, rel=1e-3)
    assert fitted.to_frame()["loglik"][0] == pytest.approx(height, abs=1e-4)


def test_efrons_rule_holds_for_millions_of_tied_events():
    counts = np.array([[3, 1], [1, 2], [1, 2]]) * cox._MOST_TERMS // 4  # by time, and by x
    table = pd.DataFrame({"time": [1, 1, 2, 2, 3, 3], "status": [1, 1, 1, 1, 0, 0], "x": [0, 1] * 3})

    def log_likelihood(effect):
        """The sum over k of ln(S - E k / d) tends to d times the mean of ln from S - E to S."""
        ended = counts @ [1, np.exp(effect)] / counts.sum()
        at_risk = ended[::-1].cumsum()[::-1]
        mean_log = -np.diff(at_risk * np.log(at_risk)) / ended[:2]
        return (effect * counts[:2, 1].sum() - counts[:2].sum(axis=1) @ mean_log) / counts.sum()

    with pytest.warns(UserWarning, match="not proportional"):
        fitted = fit(table.assign(count=counts.ravel()), dist="cox", effects="x")
    assert estimates(fitted) == pytest.approx(highest(log_likelihood, [0.1])[0], rel=1e-4)


def test_draws_of_a_cox_baseline_have_nelson_aalens_mean_and_variance():
    table = pd.DataFrame({"time": [1, 1, 1, 2, 2, 2, 2, 3, 3, 3], "status": [1] * 7 + [0] * 3})
    draws = ParameterSpace(fit(table, dist="cox").model).draws(np.random.default_rng(1), 2000)
    totals = np.array([model.transitions[0].sojourn.cumulative_hazard(np.array([2.0]))[0] for model in draws])
    steps = 1 / np.arange(4, 11)
    variance = np.square(steps).sum()
    assert totals.mean() == pytest.approx(steps.sum(), abs=4 * np.sqrt(variance / 2000))
    assert totals.var() == pytest.approx(variance, rel=4 * np.sqrt(3 / 2000))  # the kurtosis is about 4


def test_the_sandwich_for_cox_is_that_of_r():
    table = pd.DataFrame(
        {
            "time": [1, 1, 2, 3, 3, 4, 5, 6, 7, 8],
            "status": [1, 1, 1, 0, 1, 1, 1, 0, 1, 1],
            "x": [1, 0, 1, 1, 1, 0, 1, 0, 0, 0],
        }
    )
    with pytest.warns(UserWarning, match="as few as 10 individuals"):
        fitted = fit(table, dist="cox", effects="x", robust=True)
    found = [*fitted.to_frame()[["estimate", "se"]].iloc[0], fitted.ratios()["p_value"][0]]
    # Both searches stop within about 1e-9 of the highest log likelihood.
    assert found == pytest.approx([1.2016725, 0.80571776, 0.13584836], rel=1e-4)
