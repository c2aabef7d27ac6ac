"""The summary of outages, and the test for a trend in failures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smpsim as s
from estimators import analyse, check_history, summarise_outages

LOG = pd.DataFrame(
    [
        ("A", 10, 14, "seal"),
        ("A", 50, 56, "motor"),
        ("B", 30, 32, "seal"),
        ("B", 97, None, "seal"),
        ("C", None, None, None),
    ],
    columns=["asset", "start", "stop", "cause"],
)


def test_a_log_worked_by_hand():
    paths = s.read_paths(LOG, window=(0, 100), columns={"mode": "cause"})
    table = summarise_outages(paths, level=0.9).set_index(["asset", "mode", "measure"]).sort_index()
    measures = ["MTBF", "mean up time", "MTTR", "availability"]
    for group, values in {
        ("all", "all"): [300 / 4, 285 / 4, 15 / 3, 285 / 300],
        ("B", "all"): [100 / 2, 95 / 2, 5 / 1, 0.95],
        ("all", "seal"): [300 / 3, 285 / 3, 9 / 2, 291 / 300],
    }.items():
        assert table.loc[group]["estimate"][measures].tolist() == pytest.approx(values)
    limits = table[["lower", "upper"]]
    assert limits.loc["all", "all", "MTBF"].tolist() == pytest.approx(
        600 / stats.chi2.ppf([0.95, 0.05], [10, 8])
    )
    assert limits.loc["all", "all", "MTTR"].tolist() == pytest.approx(30 / stats.chi2.ppf([0.95, 0.05], 6))
    assert limits.loc["A", "all", "availability"]["upper"] == pytest.approx(
        1 / (1 + stats.f.ppf(0.05, 4, 4) / 9)
    )
    assert limits.loc["C", "all", "MTBF"].tolist() == pytest.approx([100 / -np.log(0.05), np.inf])
    assert summarise_outages(paths, bound="lower")["lower"][0] == pytest.approx(
        limits["lower"]["all", "all", "MTBF"]
    )


def test_what_cannot_be_summarised_is_refused():
    with pytest.raises(s.SmpsimError, match="does not name this outage's failure mode"):
        s.read_paths(LOG.replace("motor", None), window=(0, 100), columns={"mode": "cause"})
    with pytest.raises(s.SmpsimError, match="fail and are repaired"):
        summarise_outages(pd.DataFrame({"time": [1, 2], "status": 1}))


@pytest.mark.filterwarnings("ignore::smpsim.SmpsimWarning")
@pytest.mark.parametrize(
    ("shape", "cycles", "replications"),
    [(2, 40, 150)]
    + [pytest.param(k, n, 1000, marks=pytest.mark.validation) for k in (1, 2) for n in (5, 15, 100)],
)
def test_the_limits_cover(shape, cycles, replications):
    up, down = stats.weibull_min(shape, scale=100).mean(), np.exp(1 + 0.8**2 / 2)
    model = s.Model(
        [
            s.Transition("up", "down", s.Weibull(shape=shape, scale=100)),
            s.Transition("down", "up", s.Lognormal(meanlog=1, sdlog=0.8)),
        ]
    )
    truth, rng = np.array([up + down, up, down, up / (up + down)]), np.random.default_rng(1)
    tables = [
        summarise_outages(s.simulate(model, 1, seed=rng, until=cycles * truth[0]))
        for _ in range(replications)
    ]
    coverage = np.mean([(table["lower"] < truth) & (truth < table["upper"]) for table in tables], axis=0)
    print(f"\nshape {shape}, {cycles} cycles: {coverage}")
    assert (coverage > 0.95 - 4 * np.sqrt(0.05 * 0.95 / replications)).all()
    assert cycles < 40 or (coverage < 0.95 + 4 * np.sqrt(0.05 * 0.95 / replications)).all()


@pytest.mark.validation
def test_the_size_and_power_of_the_test_for_a_trend():
    rng, replications = np.random.default_rng(1), 2000

    def rejection_rates(draw):
        rejected = []
        for _ in range(replications):
            gaps = draw()
            table = pd.DataFrame({"id": 1, "from": "up", "to": "up", "duration": gaps})
            times = np.cumsum(gaps)
            laplace = (times[:-1].mean() / times[-1] - 0.5) * np.sqrt(12 * (len(gaps) - 1))
            ours = check_history(s.read_paths(table, censored="none"))["p_value"][0]
            rejected.append([ours < 0.05, abs(laplace) > 1.96, stats.spearmanr(times, gaps).pvalue < 0.05])
        print(f"\nLewis-Robinson, Laplace, ranks: {np.mean(rejected, axis=0)}")
        return np.mean(rejected, axis=0)

    for shape in (0.5, 1, 4):
        size = rejection_rates(lambda shape=shape: rng.weibull(shape, 30))[0]
        assert size == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / replications))
    ours, _, ranks = rejection_rates(lambda: np.diff(np.sqrt(rng.exponential(size=30).cumsum()), prepend=0))
    assert ours > ranks + 4 * np.sqrt(0.5 / replications)


def test_a_b10_life_from_a_wearing_asset_comes_with_a_warning():
    stop = np.cumsum(np.arange(40.0, 10, -1))
    log = s.read_paths(
        pd.DataFrame({"start": stop - 1 - stop % 3 / 9, "stop": stop}), window=(0, 770), new=True
    )
    with pytest.warns(s.SmpsimWarning, match="show (a trend|serial)") as caught:
        analyse(log, s.Quantile([0.1]), target="down", method="parametric")
    assert "'up' show a trend" in " ".join(str(warning.message) for warning in caught)
    assert "1 of the 30" in analyse(log, "hazard", times=[20], target="down").notes[0]


def test_a_crew_for_a_state_that_the_fit_lacks_is_refused():
    law = s.Exponential(rate=1)
    by_mode = s.Model([s.Transition("up", "seal", law), s.Transition("seal", "up", law)])
    with pytest.raises(s.SmpsimError, match="nothing enters 'down'"):
        s.Part("pump", [s.Transition("down", "up", law, needs="crew")], model=by_mode)


def test_the_lower_limit_of_availability_allows_for_one_more_failure():
    table = summarise_outages(s.read_paths(LOG[:2], window=(0, 100)), level=0.9).set_index("measure")
    assert table["lower"]["availability"] == pytest.approx(1 / (1 + stats.f.ppf(0.95, 6, 4) * 3 / 2 / 9))
    unfinished = summarise_outages(s.read_paths(LOG[3:4], window=(0, 100))).set_index("measure")
    assert unfinished["estimate"]["availability"] == pytest.approx(0.97)


def test_with_many_failures_the_mttr_has_the_limits_of_a_mean():
    repairs = np.random.default_rng(1).permutation(np.linspace(1, 5, 400))
    start = np.cumsum(np.random.default_rng(2).uniform(10, 20, 400))
    log = s.read_paths(pd.DataFrame({"start": start, "stop": start + repairs}), window=(0, start[-1] + 9))
    row = summarise_outages(log).set_index("measure").loc["MTTR"]
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.966 * stats.sem(repairs), rel=0.01)
