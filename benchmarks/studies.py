"""The harness, and the two published studies."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measure import Row, best_times, growth

from experiments import Scenario, Study, read_results
from experiments.published import kim1987

FIRST_RELEASE = "5885785"
REPLICATION = """
from time import perf_counter
from experiments import Study
from experiments.published.{0} import design, scenarios
study = {2}
study.run(replications=2)
began = perf_counter()
study.run(replications={1})
print((perf_counter() - began) / {1} / len(scenarios()))
"""


def _draw(rng: np.random.Generator) -> float:
    return rng.random()


def _interval(x: float, level: float) -> tuple[float, float]:
    return x - level / 2, x + level / 2


def rows() -> Iterator[Row]:
    trivial = Study([Scenario(_draw, truth=0.5)], [_interval])
    [seconds] = best_times(lambda: trivial.run(replications=50_000).summary(), rounds=3)
    yield Row(
        "a replication of a trivial scenario, harness and all",
        f"{seconds / 50_000 * 1e6:.0f} µs",
    )
    yield growth(
        "10x the replications",
        *(lambda n=n: trivial.run(replications=n).summary() for n in (20_000, 200_000)),
    )

    thesis = Study(kim1987.scenarios(), kim1987.thesis_methods(), levels=[0.8, 0.9])
    with tempfile.TemporaryDirectory() as folder:
        one_worker, two_workers = best_times(
            *(
                partial(thesis.run, replications=600, workers=w, out=f"{folder}/{w}", report=False)
                for w in (1, 2)
            ),
            rounds=1,
        )
        yield Row("two workers / one, start-up included", f"{one_worker / two_workers:.2f}x")
        size = sum(file.stat().st_size for file in Path(folder, "1").rglob("*.parquet"))
        [seconds] = best_times(lambda: read_results(f"{folder}/1").summary(), rounds=3)
        intervals = read_results(f"{folder}/1").summary()["replications"].sum()
        yield Row(
            "a stored interval: disk, time to summarise",
            f"{size / intervals:.0f} bytes, {seconds / intervals * 1e6:.1f} µs",
        )
    yield from _against_the_first_release()


def _against_the_first_release() -> Iterator[Row]:
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=root, capture_output=True)
    if archive.returncode:
        yield Row(f"the published studies / commit {FIRST_RELEASE}", "skipped: no git history")
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name, replications in (("kim1987", 50), ("stress_strength", 25)):
            runs = [
                [
                    float(
                        subprocess.check_output(
                            [sys.executable, "-c", REPLICATION.format(name, replications, study)], cwd=place
                        )
                    )
                    for place, study in ((root, "Study(**design())"), (folder, "design(1)"))
                ]
                for _ in range(3)
            ]
            now, then = np.min(runs, axis=0)
            yield Row(
                f"a replication of {name.replace('_', '-')}, six methods; / commit {FIRST_RELEASE}, in time",
                f"{now * 1e3:.1f} ms; {now / then:.2f}x",
            )
