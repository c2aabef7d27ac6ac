"""A study survives its workers' deaths and its own. Everything here listens on loopback only."""

import json
import os
import signal
import subprocess
import time

import psutil
import pytest

STUDY = """
replications = 400
seed = 1
methods = ["mine.py:slow", "binomial"]

[[scenario]]
model = "model.toml"
n = [5, 10]
times = [1]
"""
MINE = """
import os, time
from pathlib import Path

def slow(paths, times, level, rng):
    Path(__file__).with_name(f"pid-{os.getpid()}").touch()
    if Path(__file__).with_name("dawdle").exists():
        time.sleep(0.03)
    return [rng.random() / 2], [0.5 + paths.stop.mean() / 10]
"""
COMMAND = ["smpsim", "study", "study.toml", "--out", "out"]


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


@pytest.fixture
def expected(tmp_path, root):
    """The summary of an undisturbed run in one process. Later runs dawdle, so that they can be hit."""
    from experiments import read_study

    files = {
        "study.toml": STUDY,
        "mine.py": MINE,
        "model.toml": (root / "examples/kim1987_exponential.toml").read_text(),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    read_study(tmp_path / "study.toml").run(out=tmp_path / "plain", report=False)
    (tmp_path / f"pid-{os.getpid()}").unlink()
    (tmp_path / "dawdle").touch()
    return (tmp_path / "plain/summary.csv").read_bytes()


def busy_workers(folder):
    wait_for(lambda: len(list(folder.glob("pid-*"))) >= 2 and any(folder.glob("out/**/*.parquet")))
    return [psutil.Process(int(file.name[4:])) for file in folder.glob("pid-*")]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", ["kill", "interrupt"])
def test_a_stopped_run_leaves_no_worker_and_resumes(tmp_path, spawn, expected, how):
    run = spawn(*COMMAND, "--workers", 2, stderr=subprocess.PIPE)
    workers = busy_workers(tmp_path)
    if how == "kill":
        run.kill()
    else:
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        message = run.communicate(timeout=30)[1]
        assert (run.returncode, "resume" in message, "Traceback" in message) == (130, True, False)
    wait_for(lambda: all(map(gone, workers)))
    assert not (tmp_path / "out/summary.csv").exists()
    (tmp_path / "dawdle").unlink()
    assert spawn(*COMMAND, "--workers", 1).wait(90) == 0
    assert (tmp_path / "out/summary.csv").read_bytes() == expected


def test_a_killed_local_worker_is_replaced(tmp_path, spawn, expected):
    run = spawn(*COMMAND, "--workers", 2)
    busy_workers(tmp_path)[0].kill()
    (tmp_path / "dawdle").unlink()
    assert run.wait(90) == 0
    assert (tmp_path / "out/summary.csv").read_bytes() == expected


def test_a_dask_cluster_whole_and_with_a_worker_killed(tmp_path, spawn, expected):
    from distributed import Client

    from experiments import read_study

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    spawn("dask", "scheduler", *local, "--port", 0, "--scheduler-file", "dask.json")
    wait_for(
        lambda: (
            (tmp_path / "dask.json").exists() and (tmp_path / "dask.json").read_text().strip().endswith("}")
        )
    )
    address = json.loads((tmp_path / "dask.json").read_text())["address"]
    for _ in range(2):
        spawn("dask", "worker", address, *local, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
    with Client(address) as client:
        client.wait_for_workers(2, timeout=90)
        run = spawn(*COMMAND, "--scheduler", address)
        workers = busy_workers(tmp_path)
        (tmp_path / "dawdle").unlink()
        read_study(tmp_path / "study.toml").run(out=tmp_path / "whole", executor=client, report=False)
        assert (run.wait(90), (tmp_path / "whole/summary.csv").read_bytes()) == (0, expected)

        (tmp_path / "dawdle").touch()
        run = spawn(*COMMAND[:-1], "hit", "--scheduler", address)
        wait_for(lambda: any(tmp_path.glob("hit/**/*.parquet")))
        workers[0].kill()
        assert run.poll() is None
        (tmp_path / "dawdle").unlink()
        assert (run.wait(90), (tmp_path / "hit/summary.csv").read_bytes()) == (0, expected)
