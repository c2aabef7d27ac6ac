"""Fits to states seen at visits: their likelihoods, gradients and errors."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import smpsim as s
from estimators import KaplanMeier, Parametric, fit
from estimators.parametric.design import Terms
from estimators.parametric.families import Family
from estimators.parametric.visits.hazards import Hazard
from estimators.parametric.visits.markov import MarkovLikelihood
from estimators.parametric.visits.panel import allowed_moves, panel_of
from estimators.parametric.visits.recursion import Extrapolated, Recursion
from experiments import FirstPassage, Study
from smpsim import Transition as T
from smpsim.exact.phases import chain_of

CYCLE, ONE_WAY = "1:2,2:1,1:3,2:3", "1:2,1:3,2:3"
# The code 9 is "alive": in 1 or 2.
HISTORIES = [
    "0:1 1:1 2.5:2 3:2 4.2:3",
    "0:1 0.7:2 2:1 2.4:9 4:2",
    "0:2 1.5:9 2:9 3.1:3",
    "0:1 2:1 3:9",
    "0:1 0.3:3",
]


def visits_of(histories, **options):
    rows = [(who, *visit.split(":")) for who, history in enumerate(histories) for visit in history.split()]
    return s.read_paths(pd.DataFrame(rows, columns=["id", "time", "state"]), read_as="visits", **options)


def hazards_of(panel, kind, x=None):
    table = np.zeros((1, 0)) if x is None else x[:, None]
    terms = Terms(["x"] * table.shape[1], table, np.zeros(table.shape[1]), np.ones(table.shape[1]))
    return [Hazard((str(j), str(k)), Family(kind, 2.0), terms, accelerated=k == 2) for j, k in panel.moves]


@pytest.fixture(scope="module")
def panel():
    visits = visits_of(HISTORIES, exact=3, either={"9": [1, 2]})
    return panel_of(visits, allowed_moves(visits, CYCLE))


def likelihood(panel, hazards, m, profile=None):
    profile = np.zeros(len(panel.weight), dtype=int) if profile is None else profile
    return Extrapolated(Recursion(panel, hazards, profile, m), Recursion(panel, hazards, profile, 2 * m))


def illness_death(shapes=(1.5, 1.2, 0.8)):
    ends = [(1, 2, 3), (1, 3, 8), (2, 3, 2.5)]
    return s.Model(
        [
            T(j, k, s.Weibull(shape=shape, scale=scale))
            for (j, k, scale), shape in zip(ends, shapes, strict=True)
        ]
    )


@pytest.mark.parametrize("effects", [None, "donor_age"])
def test_msms_fits(shared, effects):
    visits = s.read_paths(shared / "heart_visits.csv", read_as="visits", exact=4)
    theirs = (
        pd.read_csv(shared / "reference_visits.csv", dtype={"from": str, "to": str})
        .fillna("")
        .query(f"effects == '{effects or ''}'")
    )
    fitted = fit(visits, dist="exponential", effects=effects, allow="1:2,2:1,2:3,3:2,1:4,2:4,3:4")
    both = theirs.merge(fitted.to_frame(), how="left", on=["from", "to", "parameter"], suffixes=("_r", ""))
    assert ((both["estimate"] - both["estimate_r"]).abs() < 0.01 * both["se_r"]).all()
    assert both["se"].to_numpy() == pytest.approx(both["se_r"], rel=0.01)
    assert both["loglik"].to_numpy() == pytest.approx(both["loglik_r"], abs=1e-4)


def hidden_markov(history, inner, exits, entry, state_of):
    """The chance of some visits, from the chain on the phases."""
    generator, visits = inner + exits @ entry, [visit.split(":") for visit in history.split()]
    chances, before = entry[int(visits[0][1]) - 1], 0.0
    for time, seen in visits[1:]:
        chances, before = chances @ linalg.expm(generator * (float(time) - before)), float(time)
        if seen == "3":
            return chances @ exits[:, 2]
        chances = chances * np.isin(state_of, [0, 1] if seen == "9" else [int(seen) - 1])
    return chances.sum()


class Stages:
    """Hypoexponential, as a family."""

    def __init__(self, first, second):
        self.cumulative_hazard = s.Hypoexponential(rates=[first, second]).cumulative_hazard

    @classmethod
    def from_coordinates(cls, z, unit):
        return cls(*np.exp(z))


def test_the_recursion_is_the_hidden_markov_chain_on_the_phases(panel):
    rates = np.array([[1, 2], [0.4, 3], [2, 2], [0.5, 0.9]])
    chain = chain_of(
        s.Model(
            [
                T(j + 1, k + 1, s.Hypoexponential(rates=own.tolist()))
                for (j, k), own in zip(panel.moves, rates, strict=True)
            ]
        ),
        np.zeros(3, dtype=bool),
    )
    expected = np.log(
        [hidden_markov(one, chain.inner, chain.exits, chain.entry, chain.state) for one in HISTORIES]
    )
    assert likelihood(panel, hazards_of(panel, Stages), 16).each(np.log(rates).ravel()) == pytest.approx(
        expected, abs=2e-5
    )


@pytest.mark.parametrize("shape", [0.6, 2])
def test_the_recursion_is_an_integral_for_weibull_sojourns(shape):
    visits = visits_of(["0:1 1:1 2:2 3:2", "0:1 1:2 1.5:3"], exact=3)
    panel, one = panel_of(visits, allowed_moves(visits, ONE_WAY)), stats.weibull_min(shape, scale=2)
    expected = [
        integrate.quad(lambda u: one.pdf(u) * one.sf(u) * one.sf(3 - u), 1, 2)[0],
        integrate.quad(lambda u: one.pdf(u) * one.sf(u) * one.pdf(1.5 - u), 0, 1)[0],
    ]
    assert likelihood(panel, hazards_of(panel, s.Weibull), 16).each(
        np.tile([np.log(shape), 0], 3)
    ) == pytest.approx(np.log(expected), abs=5e-4)


def test_gradients_and_the_markov_case(panel):
    profile, x = np.array([0, 1, 2, 1, 0]), np.array([-1.0, 0.3, 1.0])
    markov = MarkovLikelihood(
        panel, hazards_of(panel, s.Exponential, x), profile[panel.individual[panel.gaps]]
    )
    general = likelihood(panel, hazards_of(panel, s.Weibull, x), 16, profile)
    z = np.random.default_rng(1).normal(0, 0.3, (4, 3))
    for one, at in ((markov, z[:, 1:].ravel()), (general, z.ravel())):
        slopes = [(one.each(at + step) - one.each(at - step)).sum() / 2e-5 for step in 1e-5 * np.eye(len(at))]
        assert one.with_gradient(at)[1] == pytest.approx(slopes, abs=1e-5)
    assert general.each((z * [0, -1, 1]).ravel()) == pytest.approx(markov.each(z[:, 1:].ravel()), abs=1e-5)


def test_equal_eigenvalues():
    visits = visits_of(["0:1 1:2", "0:1 2:3"])
    panel = panel_of(visits, allowed_moves(visits, "1:2,2:3"))
    value, gradient = MarkovLikelihood(
        panel, hazards_of(panel, s.Exponential), np.zeros(2, dtype=int)
    ).with_gradient(np.log([2.0, 2.0]))
    # With both rates 1, P_12(1) = 1/e and P_13(2) = 1 - 3/e².
    assert value == pytest.approx(-1 + np.log(1 - 3 / np.e**2))
    assert gradient == pytest.approx(np.array([0.5, -0.5]) + 2 / (np.e**2 - 3))


def test_the_error_estimate_is_honest_and_the_fit_is_near_its_limit():
    visits = s.simulate(illness_death((0.6, 2, 0.6)), 300, seed=1, visits=range(6), exact=3, engine="vector")
    fitted, panel = fit(visits, allow=ONE_WAY), panel_of(visits, allowed_moves(visits, ONE_WAY))
    z = np.log([[one.sojourn.shape, one.sojourn.scale / 2] for one in fitted.model.transitions]).ravel()
    error = abs(
        likelihood(panel, hazards_of(panel, s.Weibull), 64).each(z).sum() - fitted.to_frame()["loglik"][0]
    )
    stated = float(next(note for note in fitted.notes if "numerical error" in note).split()[-1])
    assert error <= stated < 0.05
    assert fitted.tests["p_value"][0] == pytest.approx(
        stats.chi2.sf(fit(visits, dist="exponential", allow=ONE_WAY).aic - fitted.aic + 6, 3)
    )


def test_dense_visits_give_the_fit_of_the_paths():
    """Shapes are above 1: with one below, the stays too short to see die out only as spacing^shape."""
    model, options = illness_death((1.5, 1.2, 2)), {"seed": 1, "until": 6, "engine": "vector"}
    exact = fit(s.simulate(model, 150, **options)).to_frame()
    sparse, dense = (
        fit(s.simulate(model, 150, visits=np.linspace(0, 6, count), **options), allow=ONE_WAY).to_frame()
        for count in (7, 61)
    )
    gaps = [((one["estimate"] - exact["estimate"]).abs() / exact["se"]).max() for one in (sparse, dense)]
    assert gaps[1] < min(0.5, gaps[0] / 2)
    assert dense["se"].to_numpy() == pytest.approx(exact["se"], rel=0.15)


def test_interval_censored_lifetimes_against_scipy():
    table = pd.DataFrame(
        {
            "left": [None, 1, 2, 2, 3, 5, 4],
            "right": [2, 3, 2, 4, 6, None, None],
            "count": [2, 3, 1, 4, 2, 3, 1],
        }
    )
    each = table.loc[table.index.repeat(table["count"])].fillna({"left": 0, "right": np.inf})
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.interval_censored(each["left"], each["right"]), floc=0
    )
    assert fit(s.read_paths(table)).to_frame()["estimate"].tolist() == pytest.approx([shape, scale], rel=1e-4)


def test_one_inspection_by_hand():
    # 3 of 10 have failed by the time 2, so S(2) is 0.7 with the binomial's error.
    visits = s.read_paths(pd.DataFrame({"left": [0, 2], "right": [2, None], "count": [3, 7]}))
    answer = Parametric(dist="exponential").estimate(visits, [2])
    assert (answer.estimate[0], answer.se[0]) == pytest.approx((0.7, np.sqrt(0.021)), rel=2e-3)
    assert "use parametric" in KaplanMeier().estimate(visits, [2]).note[0]
    with pytest.warns(s.SmpsimWarning, match="do not identify shape of alive -> event"):
        assert fit(visits).to_frame()["se"].isna().any()


def test_a_rate_that_the_data_put_at_zero_is_named():
    visits = s.simulate(
        s.Model([T(1, 2, s.Exponential(rate=0.3)), T(2, 3, s.Exponential(rate=0.3))]),
        200,
        seed=1,
        visits=range(5),
    )
    with pytest.warns(s.SmpsimWarning, match="do not identify rate of 2 -> 1"):
        fitted = fit(visits, dist="exponential", allow="1:2,2:1,2:3")
    assert fitted.to_frame()["se"].isna().tolist() == [False, True, False]
    assert "takes as known" in fitted.predict([2]).note[0]


def test_the_command_asks_for_the_transitions_and_refuses_by_row(cli, tmp_path):
    s.simulate(illness_death(), 100, seed=1, visits=range(5), exact=3).write(tmp_path / "visits.csv")
    reading = ["visits.csv", "--read-as", "visits", "--exact", "3"]
    assert "suggest --allow 1:2,1:3,2:3" in cli("fit", *reading).err
    assert (
        "visits.csv, row " in (refusal := cli("fit", *reading, "--allow", "1:3,2:3").err)
        and "cannot produce" in refusal
    )
    assert (
        "likelihood-ratio test"
        in cli("fit", *reading, "--allow", ONE_WAY, "--out", "m.toml", "--plot", "m.png").err
    )
    direct, stored = (
        pd.read_csv(io.StringIO(cli(*words, "--times", "2", "--format", "csv").out))[
            ["estimate", "lower"]
        ].to_numpy()
        for words in (["estimate", *reading, "--allow", ONE_WAY], ["predict", "m.toml"])
    )
    assert direct == pytest.approx(stored)


def test_a_study_can_ask_how_often_to_inspect():
    model = s.Model([T(1, 2, s.Exponential(rate=1)), T(2, 3, s.Exponential(rate=2))])
    scenarios = [
        FirstPassage(model, 100, [1], visits=np.linspace(0, 3, count), labels={"visits": count})
        for count in (3, 13)
    ]
    summary = Study(scenarios, Parametric(dist="exponential"), replications=5).run().summary()
    assert summary["failed"].tolist() == [0, 0] and summary["length"][1] < summary["length"][0]
