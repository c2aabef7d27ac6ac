"""A fault of a lock, a worker or a cluster is never recorded as a result."""

import errno
import json
import os
import subprocess
import sys
import threading
import time
import types

import numpy as np
import pytest

import smpsim as s
from experiments import Scenario, Study

NORMAL = Scenario(lambda rng: rng.normal(size=5), truth=0)


def test_without_real_locks_a_killed_run_blocks_nothing(tmp_path, monkeypatch, spawn):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    code = (
        "import sys, time, pathlib\nfrom experiments.store.lock import locked\nsys.modules['fcntl'] = "
        "None\nwith locked(pathlib.Path()): print(flush=True); time.sleep(99)"
    )
    holder, study = (
        spawn(sys.executable, "-c", code, stdout=subprocess.PIPE),
        Study([NORMAL], [np.mean], replications=2),
    )
    holder.stdout.readline()
    with pytest.raises(s.SmpsimError, match="another run"):
        study.run(out=tmp_path)
    holder.kill(), holder.wait()
    study.run(out=tmp_path, report=False)
    (tmp_path / ".lease").write_text(json.dumps({"host": "elsewhere", "pid": 1}))
    with pytest.raises(s.SmpsimError, match="lapses in 60 seconds"):
        study.run(out=tmp_path)
    os.utime(tmp_path / ".lease", (0, 0))
    study.run(out=tmp_path, report=False)


def test_workers_end_with_neither_psutil_nor_pgrep(tmp_path):
    (tmp_path / "psutil.py").write_text("raise ImportError")
    code = """
import numpy as np, smpsim
from experiments import Scenario, Study
Study([Scenario(lambda rng: 1, truth=0)], [np.mean], replications=9).run(workers=2)
try:
    Study([Scenario(lambda rng: 1 / 0, truth=0)], [np.mean]).run(workers=2)
except smpsim.SmpsimError:
    print("ended")
"""
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PATH": "", "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=90,
    )
    assert run.stdout == "ended\n"


def test_a_dask_clusters_faults_are_no_results(tmp_path, monkeypatch, capfd):
    from distributed import Client, LocalCluster

    def needs_a_module(x):
        import only_here

        return only_here.VALUE

    def slow(x):
        time.sleep(0.02)
        return os.getpid()

    monkeypatch.setitem(sys.modules, "only_here", types.SimpleNamespace(VALUE=1))
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": str(tmp_path),
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        with pytest.raises(s.SmpsimError, match="fails on a worker but not here"):
            Study([NORMAL], [needs_a_module], replications=5).run(executor=client, out=tmp_path / "a")
        client.run(lambda: setattr(__import__("numpy"), "__version__", "0.1"))
        with pytest.raises(s.SmpsimError, match=r"has numpy 0\.1, not"):
            Study([NORMAL], [np.mean], replications=5).run(executor=client, out=tmp_path / "b")
        assert not list(tmp_path.rglob("*.parquet"))

        # With its last worker gone the run says so, and then an adaptive cluster grows past one.
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.1)
        threading.Timer(1, cluster.adapt, kwargs={"minimum": 1, "maximum": 2, "interval": "200ms"}).start()
        results = Study([NORMAL], [slow], replications=900).run(executor=client)
        assert "has no workers" in capfd.readouterr().err
        assert results.intervals("slow")["estimate"].nunique() >= 2
