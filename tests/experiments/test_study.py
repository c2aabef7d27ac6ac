import itertools
import json
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_info

import smpsim as s
from estimators import Binomial, MarkovMLE, RenewalBootstrap
from experiments import FirstPassage, Scenario, Study, read_results
from experiments.published import kim1987
from experiments.store import folder

NORMAL = Scenario(lambda rng: rng.normal(size=5), truth=0, labels={"n": 5})


def t_interval(x, level):
    half = stats.t.ppf((1 + level) / 2, len(x) - 1) * x.std(ddof=1) / np.sqrt(len(x))
    return x.mean(), x.mean() - half, x.mean() + half


def noisy(x, rng):
    return x.mean() + rng.normal()


def scripted(*answers):
    """A method that gives these answers in turn."""
    answers = iter(answers)
    return lambda sample, level: answer() if callable(answer := next(answers)) else answer


def test_the_measures_match_a_table_worked_by_hand():
    rows = [(1, -1, 3, 1), (2, 1, 3, 1), (-3, -4, -2, 2), (4, 0, 8, np.sqrt(10)), lambda: 1 / 0]
    results = Study([NORMAL], {"m": scripted(*rows)}, replications=5, levels=0.8).run()
    expected = {
        "replications": 5, "failed": 1, "too_high": 1, "covered": 2, "too_low": 1,
        "coverage": 0.5, "coverage_mcse": 0.25,
        "too_high_rate": 0.25, "too_low_rate_mcse": np.sqrt(3) / 8,
        "length": 4, "length_sd": np.sqrt(8), "length_mcse": np.sqrt(2),
        "bias": 1, "bias_mcse": np.sqrt(26 / 12),
        "empirical_se": np.sqrt(26 / 3), "empirical_se_mcse": np.sqrt(26 / 18),
        "rmse": np.sqrt(7.5), "rmse_mcse": np.sqrt(129 / 12) / (2 * np.sqrt(7.5)),
        "model_se": 2, "model_se_mcse": np.sqrt(54 / 12) / 4,
        "interval_score": 11.5, "interval_score_mcse": np.sqrt(179 / 12),  # the scores are 4, 12, 22 and 8
    }  # fmt: skip
    assert results.summary().iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert results.failures().iloc[0].tolist() == [5, "m", "ZeroDivisionError: division by zero", 1, 0, 4]


def test_the_t_interval_covers_at_its_level():
    summary = Study([NORMAL], [t_interval], replications=3000, levels=[0.8, 0.95], seed=1).run().summary()
    assert (np.abs(summary["coverage"] - summary["level"]) < 4 * summary["coverage_mcse"]).all()


def test_a_point_or_limits_alone_get_the_measures_that_apply():
    methods = {
        "point": np.mean,
        "limits": lambda x, level: (1.0, np.e),
        "bound": lambda x, level: {"lower": -1},
    }
    point, limits, bound = Study([NORMAL], methods, replications=3).run().summary().to_dict("records")
    assert pd.isna([point["coverage"], point["covered"], limits["bias"]]).all()
    assert (point["failed"], limits["too_high"], bound["covered"]) == (0, 3, 3)
    assert limits["log_length"] == pytest.approx(1)
    assert point["rmse"] > 0


def test_failures_are_counted_with_their_messages():
    method = scripted((0, 1), (np.nan, 1), (2, 1), None, "text", (0, 1))
    results = Study([NORMAL], {"m": method}, replications=6).run()
    assert results.summary()[["failed", "covered"]].iloc[0].tolist() == [4, 2]
    assert [text[:18] for text in results.failures()["message"]] == [
        "the result is NaN ",
        "the interval is re",
        "ValueError: could ",
    ]


def test_a_sample_with_no_visit_to_state_two_fails_only_the_methods_that_need_one():
    scenario = FirstPassage(kim1987.model("exponential", 1), n=20, times=[1])
    summary = Study([scenario], kim1987.thesis_methods(), replications=5).run().summary()
    assert summary["failed"].tolist() == [0, 0, 0, 5, 5]
    assert (summary[["failed", "too_high", "covered", "too_low"]].sum(axis=1) == 5).all()


def test_every_method_sees_the_same_sample_and_the_paired_difference_shows_it():
    def vandal(x):
        x += 1
        return x.mean()

    paired = Study([NORMAL], [vandal, np.mean], replications=50).run().compare("vandal", "mean").iloc[0]
    assert (paired["pairs"], paired["bias_difference"], paired["bias_difference_mcse"]) == pytest.approx(
        (50, 1, 0)
    )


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


def test_a_resume_does_only_the_new_work(tmp_path):
    calls = []

    def counted(x):
        calls.append(1)
        return x.mean()

    for methods, replications, total in (
        ([counted], 10, 10),
        ([counted], 25, 25 + 4),  # each resume checks four stored replications
        ([noisy, counted], 25, 25 + 8),
        ([counted, noisy], 20, 25 + 12),
    ):
        study = Study([NORMAL], methods, replications=replications)
        resumed = study.run(out=tmp_path, report=False).summary()
        assert len(calls) == total
    pd.testing.assert_frame_equal(resumed, study.run().summary(), check_exact=True)
    pd.testing.assert_frame_equal(resumed, read_results(tmp_path).summary())
    assert {file.suffix for file in tmp_path.rglob("*.*")} <= {".json", ".csv", ".parquet", ""}


def snapshot(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def shifted(by):
    return lambda paths, times: times * 0 + by


@pytest.mark.parametrize(
    "change", [{"seed": 2}, {"levels": 0.9}, {"rate": 9}, {"times": [2]}, {"by": 1}, {"floor": 0.1}, {"n": 6}]
)
def test_a_folder_of_another_study_is_refused_untouched(tmp_path, change):
    def study(seed=1, levels=0.95, rate=10, times=(1,), by=0, floor=0, n=5):
        scenario = FirstPassage(kim1987.model("exponential", 0.5, rate), n, times)
        return Study(
            [scenario], [Binomial(floor=floor), shifted(by)], replications=3, levels=levels, seed=seed
        )

    study().run(out=tmp_path, report=False)
    study().run(out=tmp_path, report=False)
    before = snapshot(tmp_path)
    with pytest.raises(s.SmpsimError, match="different study"):
        study(**change).run(out=tmp_path)
    assert snapshot(tmp_path) == before


def test_a_folder_of_other_files_is_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(s.SmpsimError, match="another folder"):
        Study([NORMAL], [noisy]).run(out=tmp_path)
    assert list(snapshot(tmp_path).values()) == [b"mine"]


def test_a_second_run_into_a_busy_folder_is_refused(tmp_path):
    started, release = threading.Event(), threading.Event()

    def slow(x):
        started.set()
        return release.wait(30)

    study = Study([NORMAL], [slow], replications=1)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(study.run, out=tmp_path, report=False)
        started.wait(30)
        with pytest.raises(s.SmpsimError, match="another run"):
            study.run(out=tmp_path)
        release.set()
        assert first.result().summary()["bias"][0] == 1


@pytest.mark.parametrize(
    "damage", [lambda data: data[:200], lambda data: b"", lambda data: data[:700] + b"\xff" * 8 + data[708:]]
)
def test_a_damaged_file_is_redone(tmp_path, damage):
    study = Study([NORMAL], [noisy], replications=100)
    expected = study.run(out=tmp_path, report=False).summary()
    [file] = tmp_path.rglob("*.parquet")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(s.SmpsimError, match="damaged"):
        read_results(tmp_path).summary()
    with pytest.warns(s.SmpsimWarning, match="run again"):
        pd.testing.assert_frame_equal(study.run(out=tmp_path, report=False).summary(), expected)


def test_a_full_disk_loses_no_finished_work(tmp_path, monkeypatch):
    study, saves, real = Study([NORMAL], [noisy], replications=5000), itertools.count(), folder.Path.replace

    def replace(draft, target):
        if target.suffix == ".parquet" and next(saves):
            raise OSError(28, "No space left on device")
        return real(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(folder.Path, "replace", replace)
        with pytest.raises(s.SmpsimError, match="No space left"):
            study.run(out=tmp_path)
    saved = snapshot(tmp_path / "replications")
    assert len(saved) == 1
    with pytest.warns(s.SmpsimWarning, match="unfinished"):
        assert 0 < read_results(tmp_path).summary()["replications"][0] < 5000
    pd.testing.assert_frame_equal(
        study.run(out=tmp_path, report=False).summary(), study.run().summary(), check_exact=True
    )
    assert saved.items() <= snapshot(tmp_path).items()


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


def test_a_folder_of_format_one_opens(root):
    stored = root / "tests/data/results-format-1"
    assert json.loads((stored / "manifest.json").read_text())["format"] == 1
    expected = pd.read_csv(stored / "summary.csv")
    pd.testing.assert_frame_equal(read_results(stored).summary()[list(expected)], expected, check_dtype=False)


def test_a_truth_with_no_exact_answer_is_simulated_with_its_error():
    forward = s.Model(
        [
            s.Transition(1, 1, s.Exponential(rate=1)),
            s.Transition(1, 2, s.Weibull(shape=2, scale=1), clock="forward"),
        ]
    )
    scenario = FirstPassage(forward, n=10, times=[1], truth_size=100_000)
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
