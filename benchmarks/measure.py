"""Timing, and the row that every benchmark reports."""

import gc
import shutil
import subprocess
import tracemalloc
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    measured: str


def best_times(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's least time. They take turns, so that a slow spell of the machine hits them all."""
    times = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            gc.collect()
            began = perf_counter()
            job()
            times[index] = min(times[index], perf_counter() - began)
    return times


def peak_memory(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(what: str, small: Callable[[], object], large: Callable[[], object]) -> Row:
    before, after = best_times(small, large, rounds=3)
    return Row(
        f"{what}: time, memory",
        f"{after / before:.1f}x, {peak_memory(large) / peak_memory(small):.1f}x",
    )


def from_r(package: str, code: str, seconds: float | None = None) -> list[float] | None:
    """The numbers that some R code prints, or None if R or the package is not installed."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        return None
    run = subprocess.run(
        ["Rscript", "-e", f"library({package}); {code}"],
        capture_output=True,
        text=True,
        check=True,
        timeout=seconds,
    )
    return [float(word) for word in run.stdout.split()]
