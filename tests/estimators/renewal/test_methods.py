"""The renewal methods, against the closed forms of Kim's thesis."""

import numpy as np
import pytest
from scipy import optimize, stats

from estimators import RenewalBootstrap, RenewalJackknife
from experiments.published import kim1987
from smpsim import Exponential, Model, Transition, Weibull, exact, simulate

TIMES = np.array([1.0, 2.0, 4.0])
PATHS = simulate(kim1987.model("hypoexponential", 0.5), 20, seed=1)
FRAME = PATHS.to_frame()


def sojourns(frame):
    return ((frame["stop"] - frame["start"])[frame["from"] == state].to_numpy() for state in "12")


def closed_form_log_tail(one, two):
    theta = 1 - len(two) / len(one)
    pairs = one[:, None] + two
    kappa = optimize.brentq(lambda k: (1 - theta) * np.exp(k * pairs).mean() - 1, 0, 20, xtol=1e-14)
    b, mu = theta * np.exp(kappa * one).mean() / kappa, (1 - theta) * (pairs * np.exp(kappa * pairs)).mean()
    return np.log(b / mu) - kappa * TIMES


@pytest.mark.parametrize("groups", [20, 5])
def test_renewal_jackknife(groups):
    whole, group = closed_form_log_tail(*sojourns(FRAME)), (FRAME["id"] - 1) // (20 // groups)
    pseudo = np.array(
        [
            groups * whole - (groups - 1) * closed_form_log_tail(*sojourns(FRAME[group != g]))
            for g in range(groups)
        ]
    )
    result = RenewalJackknife(groups=groups).estimate(PATHS, TIMES, level=0.8)
    assert np.log(result.estimate) == pytest.approx(pseudo.mean(axis=0), abs=1e-9)
    half = stats.t.ppf(0.9, groups - 1) * stats.sem(pseudo)
    assert np.log(result.lower) == pytest.approx(pseudo.mean(axis=0) - half, abs=1e-9)


def test_renewal_bootstrap():
    (one, two), rng = sojourns(FRAME), np.random.default_rng(1)
    result = RenewalBootstrap(resamples=9999).estimate(PATHS, TIMES, level=0.8, seed=1)
    assert np.log(result.estimate) == pytest.approx(closed_form_log_tail(one, two), abs=1e-9)
    loops = (FRAME["from"] == "2").groupby(FRAME["id"]).sum().to_numpy()
    totals = [total for _ in range(1500) if (total := rng.choice(loops, 20).sum())]
    plain = np.array(
        [closed_form_log_tail(rng.choice(one, 20 + total), rng.choice(two, total)) for total in totals]
    )
    error = np.sqrt(0.09 * (1 / len(plain) + 1 / 9999))
    assert (plain < np.log(result.lower)).mean(axis=0) == pytest.approx([0.1] * 3, abs=4 * error)
    assert (plain > np.log(result.upper)).mean(axis=0) == pytest.approx([0.1] * 3, abs=4 * error)


@pytest.mark.parametrize(
    "method",
    [RenewalJackknife(by_destination=True, groups=30), RenewalBootstrap(by_destination=True, resamples=50)],
)
def test_renewal_on_another_graph_with_censoring(method):
    transitions = [
        ("a", "b", 1),
        ("b", "c", 1),
        ("b", "a", 0.7),
        ("c", "b", 1),
        ("c", "c", 2),
        ("c", "end", 1.2),
        ("b", "end", 2),
    ]
    model = Model([Transition(j, k, Weibull(shape=2, scale=scale)) for j, k, scale in transitions])
    result = method.estimate(simulate(model, 3000, seed=1, censor=Exponential(rate=0.1)), [8], seed=1)
    kappa, constant = exact.tail(model)
    assert result.estimate[0] == pytest.approx(constant * np.exp(-8 * kappa), abs=4 * result.se[0])
    assert result.se[0] < 0.02


@pytest.mark.parametrize("method", [RenewalJackknife(), RenewalBootstrap()])
def test_renewal_says_when_there_is_no_tail(paths_of, method):
    result = method.estimate(paths_of("1,1,0,0,1 2,1,0,0,2"), [1])
    assert np.isnan([result.estimate, result.lower, result.upper]).all()
    assert "no cycle" in result.note[0]
    competing = paths_of("1,1,2,0,1 1,2,1,1,2 1,1,0,2,3 2,1,3,0,2")
    assert "never reached from '3'" in method.estimate(competing, [1], target=0).note[0]


def test_one_huge_sojourn_does_not_overflow(paths_of):
    rows = " ".join(f"{i},1,2,0,1 {i},2,1,1,2 {i},1,0,2,{3 if i else 1e6}" for i in range(30))
    result = RenewalBootstrap(resamples=99).estimate(paths_of(rows), [10], seed=1)
    assert 0 < result.lower[0] < result.upper[0] <= 1
    assert "resamples" not in result.note[0]
