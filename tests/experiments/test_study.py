from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_info

import smpsim as s
from estimators import Binomial, MarkovMLE, RenewalBootstrap
from experiments import FirstPassage, Scenario, Study
from experiments.published import kim1987

NORMAL = Scenario(lambda rng: rng.normal(size=5), truth=0, labels={"n": 5})


def noisy(x, rng):
    return x.mean() + rng.normal()


def test_no_result_depends_on_the_other_methods_or_scenarios():
    other = Scenario(NORMAL.sample, truth=0, labels={"n": 6})
    alone = Study([NORMAL], [noisy], replications=30, seed=1).run().summary()
    among = Study([other, NORMAL], {"first": noisy, "noisy": noisy}, replications=30, seed=1).run().summary()
    assert among["bias"].iloc[-1] == alone["bias"][0]
    assert among["bias"].nunique() == 4


def test_every_kind_of_worker_gives_the_same_summary():
    class Local:  # neither this nor a lambda can be pickled in the ordinary way
        def estimate(self, paths, times, **options):
            return Binomial().estimate(paths, times, **options)

    model = s.Model([s.Transition(1, 1, s.Exponential(rate=1)), s.Transition(1, 2, stats.rayleigh())])
    scenario = FirstPassage(model, n=10, times=[1, 2], censor=lambda person: 5.0)
    study = Study([scenario], [Local, RenewalBootstrap(resamples=19)], replications=40, levels=[0.8, 0.9])
    expected = study.run().summary()
    assert expected["failed"][:4].tolist() == [0] * 4
    pd.testing.assert_frame_equal(study.run(workers=2).summary(), expected, check_exact=True)
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("spawn"))):
        with executor:
            pd.testing.assert_frame_equal(study.run(executor=executor).summary(), expected, check_exact=True)


@pytest.mark.parametrize("workers", [1, 2])
def test_blas_has_one_thread_in_a_worker(workers):
    def threads(sample):
        return max(pool["num_threads"] for pool in threadpool_info())

    assert Study([NORMAL], [threads], replications=4).run(workers=workers).summary()["bias"][0] == 1


def test_precision_runs_until_it_is_met():
    summary = (
        Study([NORMAL], {"half": lambda x, level: (x[0], np.inf)}, replications=10)
        .run(precision=0.01)
        .summary()
    )
    assert summary["coverage_mcse"][0] <= 0.01
    assert summary["replications"][0] < 1.1 * 0.25 / 0.01**2


def test_replay_gives_a_replication_again():
    study = Study([NORMAL], [noisy], replications=9, seed=3)
    assert study.replay(7).run("noisy") == study.run().intervals("noisy")["estimate"][7]


def test_a_truth_with_no_exact_answer_is_simulated_with_its_error():
    forward = s.Model(
        [
            s.Transition(1, 1, s.Exponential(rate=1)),
            s.Transition(1, 2, s.Weibull(shape=2, scale=1), clock="forward"),
        ]
    )
    assert FirstPassage(forward, n=10, times=[1]).truth == pytest.approx([np.exp(-1)], rel=1e-5)
    drawn_only = s.Model([s.Transition(1, 2, lambda rng, size: rng.standard_exponential(size))])
    scenario = FirstPassage(drawn_only, n=10, times=[1], truth_size=100_000)
    assert scenario.truth_se == pytest.approx([np.sqrt(np.exp(-1) * (1 - np.exp(-1)) / 1e5)], rel=0.02)
    assert scenario.truth == pytest.approx([np.exp(-1)], abs=4 * scenario.truth_se[0])
    # Of two at one server, the first is done after one exponential and the second after two.
    queue = FirstPassage(
        s.Model([s.Transition(1, 2, s.Exponential(rate=1))], capacity={1: 1}), n=2, times=[1], truth_size=3000
    )
    assert queue.truth == pytest.approx([1.5 * np.exp(-1)], abs=4 * queue.truth_se[0])


@pytest.mark.parametrize(
    ("scenarios", "methods", "message"),
    [
        ([NORMAL], [MarkovMLE()], "needs 'times'"),
        ([NORMAL], [noisy, noisy], "two methods"),
        ([NORMAL], ["binomal"], "Did you mean 'binomial'"),
        ([noisy], [noisy], "not a scenario"),
        ([Scenario(lambda rng: 1 / 0, truth=0)], [noisy], "could not draw replication 0"),
    ],
)
def test_a_study_that_cannot_run_says_why(scenarios, methods, message):
    with pytest.raises(s.SmpsimError, match=message):
        Study(scenarios, methods).run()


def test_a_scenario_that_refills_one_array_is_not_drawn_ahead():
    buffer = np.zeros(1)

    def draw(rng):
        buffer[:] = rng.random()
        return buffer

    estimates = (
        Study([Scenario(draw, truth=0.5)], [np.sum], replications=200).run().intervals("sum")["estimate"]
    )
    assert estimates.nunique() == 200


def test_a_block_of_samples_gives_what_each_gives_alone():
    study = Study(kim1987.scenarios()[:1], kim1987.design()["methods"], replications=40)
    results = study.run()
    alone, _ = study.replay(37).recorded()
    for method, rows in alone.groupby("method"):
        stored = results.intervals(method).query("replication == 37")
        assert np.array_equal(stored[["estimate", "lower", "upper"]], rows[["estimate", "lower", "upper"]])
