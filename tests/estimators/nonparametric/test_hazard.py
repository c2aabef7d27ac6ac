"""The smoothed hazard."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smpsim as s
from estimators import KaplanMeier, MarkovMLE, Parametric, analyse
from estimators.nonparametric.hazard import _bandwidth


def sample(rng, law, size):
    time, end = law.rvs(size, random_state=rng), rng.uniform(0, 2 * law.ppf(0.9), size)
    return pd.DataFrame({"time": np.minimum(time, end), "status": (time <= end).astype(int)})


@pytest.mark.parametrize(
    ("size", "replications"),
    [(200, 150), *(pytest.param(n, 1000, marks=pytest.mark.validation) for n in (50, 500))],
)
@pytest.mark.parametrize("law", [stats.weibull_min(0.6), stats.weibull_min(3), stats.lognorm(0.7)])
def test_the_limits_cover_the_true_hazard(law, size, replications):
    rng, times = np.random.default_rng(1), law.ppf([0.2, 0.5, 0.7])
    truth = law.pdf(times) / law.sf(times)
    answers = [KaplanMeier().estimate(sample(rng, law, size), s.Hazard(times)) for _ in range(replications)]
    coverage = np.mean([(answer.lower < truth) & (truth < answer.upper) for answer in answers], axis=0)
    print(f"\n{law.dist.name}{law.args}, n = {size}: {coverage}")
    assert coverage == pytest.approx([0.95] * 3, abs=4 * np.sqrt(0.05 * 0.95 / replications))


def test_late_entry_and_clusters():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"entry": rng.uniform(0, 1, 6000), "time": rng.weibull(2, 6000), "status": 1})
    table = table[table["time"] > table["entry"]].assign(pair=lambda rows: range(len(rows)))
    alone = KaplanMeier().estimate(s.read_paths(table, delayed_entry=True), s.Hazard([0.5, 1]))
    assert (np.abs(alone.estimate - [1, 2]) < 4 * alone.se).all()
    clustered = KaplanMeier().estimate(
        s.read_paths(table, delayed_entry=True, cluster="pair"), s.Hazard([0.5, 1])
    )
    assert clustered.se == pytest.approx(alone.se, rel=0.1)


def test_it_is_the_default_and_says_where_it_has_no_answer():
    table = pd.DataFrame({"time": [1, 2, 3, 5, 8, 13, 20], "status": [1] * 6 + [0]})
    answer = analyse(table, "hazard", times=[0.5, 4, 30]).to_frame()
    assert answer["estimate"].notna().tolist() == [False, True, False]
    assert "before the first event" in answer["note"][0]
    modes = pd.DataFrame({"id": range(8), "from": "a", "to": list("bc") * 4, "duration": range(1, 9)})
    assert "competing" in KaplanMeier().estimate(modes, s.Hazard([2]), target="b").note[0]


@pytest.mark.parametrize(("target", "start"), [("dead", None), ("down", None), ("dead", "down")])
def test_the_markov_hazard_agrees_with_a_fit_of_exponential_sojourns(target, start):
    rates = {("up", "down"): 1, ("down", "up"): 3, ("down", "dead"): 1}
    model = s.Model([s.Transition(*edge, s.Exponential(rate=rate)) for edge, rate in rates.items()])
    paths, asked = s.simulate(model, 200, seed=1), {"target": target, "start": start}
    chain = MarkovMLE().estimate(paths, s.Hazard([0.3, 2]), **asked)
    fitted = Parametric(dist="exponential").estimate(paths, s.Hazard([0.3, 2]), **asked)
    assert chain.estimate == pytest.approx(fitted.estimate, rel=1e-3)
    assert chain.se == pytest.approx(fitted.se, rel=1e-2)


def test_the_window_holds_the_stated_number_of_events():
    assert _bandwidth(np.arange(1.0, 1002), np.ones(1001)) == pytest.approx(1.05 * 201)


def test_at_the_end_of_follow_up_the_two_variances_agree():
    """The window is lopsided there, so the slope's error adds to that of the level."""
    time = stats.expon.ppf((np.arange(4000) + 0.5) / 4000)
    table = pd.DataFrame({"time": np.minimum(time, 1), "status": (time < 1) * 1, "unit": range(4000)})
    plain, clustered = (
        KaplanMeier().estimate(s.read_paths(table, **options), s.Hazard([0.99]))
        for options in ({}, {"cluster": "unit"})
    )
    # For a one-sided Epanechnikov kernel, a local line has the variance 4.498 h / exposure.
    width = _bandwidth(np.abs(np.log(time[time < 1] / 0.99)), np.ones((time < 1).sum()))
    exposure = 4000 * (np.exp(-0.99 * np.exp(-width)) - np.exp(-1))
    assert plain.se == pytest.approx(np.sqrt(4.498 / exposure), rel=0.15)
    assert clustered.se == pytest.approx(plain.se, rel=0.02)
