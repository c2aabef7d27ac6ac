import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import smpsim as s
from estimators import Binomial
from experiments import FirstPassage, Scenario, Study, read_results
from experiments.published import kim1987
from experiments.store import folder

NORMAL = Scenario(lambda rng: rng.normal(size=5), truth=0, labels={"n": 5})


def noisy(x, rng):
    return x.mean() + rng.normal()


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


def test_a_folder_of_format_one_opens(root):
    stored = root / "tests/data/results-format-1"
    assert json.loads((stored / "manifest.json").read_text())["format"] == 1
    expected = pd.read_csv(stored / "summary.csv")
    pd.testing.assert_frame_equal(read_results(stored).summary()[list(expected)], expected, check_dtype=False)
