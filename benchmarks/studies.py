"""The harness, and the two published studies.

`python benchmarks/studies.py COMMIT` compares the published studies' speed with that at another commit.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measure import Row, best_times, growth

from estimators import SemiMarkov
from experiments import Scenario, Study, read_results
from experiments.published import kim1987
from smpsim import Exponential, Model, Transition, Weibull, simulate

ROOT = Path(__file__).parents[1]
REPLICATION = """
from time import process_time
from experiments import Study
from experiments.published.{name} import design, scenarios
study = Study(**design())
study.run(replications=3)  # compiles, or loads what was compiled
began = process_time()
study.run(replications={replications})
print((process_time() - began) / {replications} / len(scenarios()))
"""
PUBLISHED = {"kim1987": 120, "stress_strength": 64}  # replications of each scenario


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
    for name in PUBLISHED:
        seconds = min(_replication(name, ROOT) for _ in range(3))
        yield Row(f"a replication of {name.replace('_', '-')}, six methods", f"{seconds * 1e3:.1f} ms")
    yield _demo()
    for states in (20, 200):
        paths = simulate(_network(states), 900, seed=1)
        estimate = partial(SemiMarkov().estimate, paths, [1, 2, 5, 10, 15, 20])
        yield Row(
            f"semi-markov on {len(paths.dest):,} sojourns in {states} states",
            f"{best_times(estimate)[0]:.2f} s",
        )


def _network(states: int) -> Model:
    """Each state leads to five others, chosen at random, and to the end."""
    rng, transitions = np.random.default_rng(1), []
    for j in range(states - 1):
        others = rng.choice(np.delete(np.arange(states - 1), j), 5, replace=False).tolist()
        transitions += [Transition(j, k, Weibull(shape=1.3, scale=3.5)) for k in others]
        transitions.append(Transition(j, "end", Exponential(rate=0.1)))
    return Model(transitions)


def _replication(name: str, source: Path | str) -> float:
    """The processor time of one replication of a published study, with the code in the folder `source`."""
    code = REPLICATION.format(name=name, replications=PUBLISHED[name])
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=source))


def _demo() -> Row:
    """The command of `make demo`, first with nothing compiled and then with it all on disk."""
    with tempfile.TemporaryDirectory() as folder:
        command = [str(Path(sys.executable).with_name("smpsim")), "reproduce", "kim1987", "--workers", "2"]
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/compiled"}
        first, later = (
            best_times(
                partial(
                    subprocess.run,
                    [*command, "--out", f"{folder}/{out}"],
                    env=environment,
                    check=True,
                    capture_output=True,
                ),
                rounds=1,
            )[0]
            for out in ("first", "later")
        )
    return Row("make demo on two cores: with compiling, and without", f"{first:.0f} s, {later:.0f} s")


def against(commit: str) -> Iterator[Row]:
    """The published studies' speed, as a ratio to that at another commit. The two take turns."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name in PUBLISHED:
            now, then = np.min(
                [[_replication(name, place) for place in (ROOT, folder)] for _ in range(2)], axis=0
            )
            yield Row(
                f"a replication of {name.replace('_', '-')} / {commit}",
                f"{then / now:.2f}x: {now * 1e3:.2f} ms against {then * 1e3:.2f} ms",
            )


if __name__ == "__main__":
    for row in against(sys.argv[1]) if sys.argv[1:] else rows():
        print(f"| {' | '.join(row)} |", flush=True)
