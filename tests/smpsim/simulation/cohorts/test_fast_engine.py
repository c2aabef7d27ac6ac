import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smpsim as s
from experiments import Scenario, Study
from smpsim import Transition as T
from smpsim.distributions.tabulated import tabulated
from smpsim.paths.paths import join
from smpsim.simulation.engines import FIRST, auto_as

SMOOTH = [
    s.Gamma(shape=0.3, rate=2),
    s.Hypoexponential(rates=[1, 30]),
    s.Lognormal(meanlog=9, sdlog=2),
    s.Gompertz(shape=-1, rate=2),
    s.Loglogistic(shape=0.7, scale=1),
    s.GenGamma(mu=0, sigma=1, Q=-0.6),
    s.Spline(knots=[-1, 0, 2], gamma=[0, 1, 0.02]),
    stats.triang(0.3, loc=1, scale=2),
]


@pytest.mark.parametrize("sojourn", SMOOTH, ids=lambda one: type(one).__name__)
def test_a_table_is_its_distribution(sojourn):
    exact = T("a", "b", sojourn).sojourn
    table, h = tabulated(exact), np.append(np.exp(np.random.default_rng(1).uniform(-20, 3, 300)), 0)
    with np.errstate(all="ignore"):
        t = exact.inverse_hazard(h)
        assert table is not exact and table.inverse_hazard(h) == pytest.approx(t, rel=2e-8)
        assert table.cumulative_hazard(t[t < np.inf]) == pytest.approx(
            exact.cumulative_hazard(t[t < np.inf]), rel=2e-8
        )


@pytest.mark.parametrize("sojourn", SMOOTH[:2] + SMOOTH[5:7], ids=lambda one: type(one).__name__)
@pytest.mark.parametrize(("clock", "accelerated"), [("reset", False), ("forward", False), ("forward", True)])
def test_effects_agree_with_the_exact_answer(sojourn, clock, accelerated):
    model = s.Model(
        [
            T(j, k, sojourn, effects={"g[b]": 0.6}, clock=clock, accelerated=accelerated)
            for j, k in ("ab", "ac", "bc")
        ]
    )
    n, times = 20_000, sojourn.quantile([0.3, 0.7])
    seen = s.simulate(
        model, n, seed=1, covariates={"g": ["a", "b"] * (n // 2)}, until=2 * times[-1]
    ).occupancy(times)
    expected = s.exact.occupancy(model, times, covariates={"g": ["a", "b"]}, tol=1e-4)
    assert seen.to_numpy() == pytest.approx(expected.to_numpy(), abs=4 * 0.5 / np.sqrt(n))


@settings(max_examples=40)
@given(
    st.lists(st.integers(0, 3), min_size=2, max_size=4),
    st.sampled_from([1, 3, 200]),
    st.sampled_from([0, 0.3, 6, 7.5, 2400]),
    st.booleans(),
)
def test_every_way_through_a_fixed_model_gives_the_same_paths(tenths, n, until, ends):
    """This holds the copies of a step's end together: at a tie with the censoring, at length 0, and after."""
    lengths = [0.3, *(tenth / 10 for tenth in tenths)]
    moves = [T(j, (j + 1) % len(lengths), s.Fixed(value=length)) for j, length in enumerate(lengths)]
    model = s.Model(moves + [T(0, "end", s.Fixed(value=9))] * ends)
    n = n if until < 100 else min(n, 3)
    fast, slow = (s.simulate(model, n, until=until, engine=engine) for engine in ("fast", "simpy"))
    assert (fast.offsets.tolist(), fast.dest.tolist()) == (slow.offsets.tolist(), slow.dest.tolist())
    assert np.allclose(fast.stop, slow.stop, rtol=1e-11)


REPAIRS = [T("up", "down", s.Weibull(shape=1.5, scale=3)), T("down", "up", s.Lognormal(meanlog=0, sdlog=0.5))]
SERVICE = [T("up", "service", s.Gamma(shape=2, rate=1)), T("service", "up", s.Fixed(value=0.2))]


@pytest.mark.parametrize(
    "moves", [REPAIRS, REPAIRS + SERVICE, [*REPAIRS, T("down", "scrapped", s.Exponential(rate=1e-3))]]
)
@pytest.mark.parametrize(("n", "until"), [(20, 10), (10, 3000)])
def test_few_individuals_agree_with_the_exact_answer(moves, n, until):
    model = s.Model(moves)
    paths = join([s.simulate(model, n, seed=seed, until=until) for seed in range(40)])
    counts = np.bincount(paths.individual, paths.dest == model.states.index("down"))
    totals = np.bincount(paths.individual, paths.duration * (paths.source == 0))
    for seen, quantity in (
        (counts, s.Entries([until], state="down")),
        (totals, s.TimeInState([until], state="up")),
    ):
        assert seen.mean() == pytest.approx(
            s.exact.solve(model, quantity, tol=1e-4)[0], abs=4 * stats.sem(seen)
        )


def test_threads_and_repeats_change_no_path():
    model = s.Model([T(1, 2, SMOOTH[0], effects={"x": 1}), T(2, 3, SMOOTH[1])])
    one, two = (s.simulate(model, 140_000, seed=1, covariates={"x": 0.5}, threads=k) for k in (1, 2))
    assert np.array_equal(one.stop, two.stop)
    plain = s.Model(REPAIRS)
    assert (
        s.simulate(plain, 5, seed=1, until=9)
        == s.simulate(plain, 5, seed=1, until=9)
        != s.simulate(plain, 5, seed=1, until=8)
    )


def _mean_time(rng):
    return s.simulate(s.Model(REPAIRS), 5, seed=rng, until=9).duration.mean()


def test_a_folder_resumes_on_the_engine_that_it_began_with(tmp_path, monkeypatch):
    def run(out, count):
        return (
            Study(Scenario(_mean_time, truth=1), {"itself": lambda x: x})
            .run(out=tmp_path / out, replications=count, report=False)
            .summary()["bias"][0]
        )

    fast = run("new", 8)
    assert json.loads((tmp_path / "new/manifest.json").read_text())["engine"] == "quickest"
    with monkeypatch.context() as earlier:
        earlier.setattr("experiments.store.manifest.NEWEST", FIRST)
        whole = run("whole", 8)
        run("half", 4)
    assert run("half", 8) == whole != fast
    with auto_as(FIRST):
        assert s.simulate(s.Model(REPAIRS), 5, seed=1, until=9) == s.simulate(
            s.Model(REPAIRS), 5, seed=1, until=9, engine="simpy"
        )
