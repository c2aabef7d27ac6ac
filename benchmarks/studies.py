"""The harness, and the two published studies."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measure import Row, best_times, growth

from experiments import Scenario, Study, read_results
from experiments.published import kim1987
from experiments.sources import published_study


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
        "under 100 µs",
    )
    yield growth(
        "10x the replications",
        *(lambda n=n: trivial.run(replications=n).summary() for n in (20_000, 200_000)),
    )

    thesis = Study(kim1987.scenarios(), kim1987.thesis_methods(), levels=[0.8, 0.9])
    [seconds] = best_times(lambda: thesis.run(replications=100), rounds=3)
    yield Row("a replication of kim1987, with its five methods", f"{seconds / 800 * 1e3:.2f} ms", "1.5 ms")
    with tempfile.TemporaryDirectory() as folder:
        one, two = best_times(
            *(
                partial(thesis.run, replications=1500, workers=w, out=f"{folder}/{w}", report=False)
                for w in (1, 2)
            ),
            rounds=1,
        )
        yield Row("two workers / one, start-up included", f"{one / two:.2f}x", "1.8x")
        size = sum(file.stat().st_size for file in Path(folder, "1").rglob("*.parquet"))
        [seconds] = best_times(lambda: read_results(f"{folder}/1").summary(), rounds=3)
        intervals = read_results(f"{folder}/1").summary()["replications"].sum()
        yield Row(
            "a stored interval: disk, time to summarise",
            f"{size / intervals:.0f} bytes, {seconds / intervals * 1e6:.1f} µs",
        )
    for name, target in (("kim1987", ""), ("stress-strength", "about 120 s")):
        [seconds] = best_times(lambda name=name: published_study(name, 1).run(workers=2).summary(), rounds=1)
        yield Row(
            f"the study {name}: 1,000 replications, six methods, two workers", f"{seconds:.0f} s", target
        )
