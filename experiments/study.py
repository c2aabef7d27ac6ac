"""A Monte Carlo study: scenarios by methods by replications."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from experiments.harness.cases import as_cases, label_text
from experiments.harness.folder import Folder, gaps
from experiments.harness.manifest import extended
from experiments.harness.methods import Call, as_methods
from experiments.harness.progress import progress_meter
from experiments.harness.replications import Job, Outcome, Task
from experiments.harness.scheduling import run_tasks
from experiments.harness.workers import Workers, open_workers
from experiments.results import Results
from smpsim import checks
from smpsim.arrays import Seed
from smpsim.errors import SmpsimError, unknown


@dataclass(frozen=True)
class Replay:
    """One replication's `sample`. `run(method)` gives a method's own answer on it, or its exception."""

    sample: Any
    _job: Job
    _replication: int

    def run(self, method: str, *, level: float | None = None) -> Any:
        """Rerun a method with the random numbers it had. One that takes a level at a time gets `level`,
        by default the study's first."""
        known = {one.name: one for one in self._job.methods}
        if method not in known:
            raise unknown("method", method, known)
        call = Call(known[method], self._job.case, self._job.levels)
        levels = call.levels if level is None else checks.fractions("level", level)
        seed = self._job.method_key(known[method]) + self._replication
        return call.raw(self.sample, seed, levels if call.at_once else float(levels[0]))


class Study:
    """Every method, on the same samples of every scenario.

    scenarios: `FirstPassage`, `StressStrength`, `Scenario`, or your own objects like them.
    methods: built-in names, estimator objects, classes or functions; or a mapping of names to these.
    seed: a replication's random numbers depend on it, the scenario's labels and its own number, and a
        method's on its name too. So no result depends on the workers, a resume, or the other methods.

    >>> from experiments import FirstPassage
    >>> from smpsim import Exponential, Model, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> study = Study([FirstPassage(model, n=20, times=[1])], ["binomial"], replications=100, seed=1)
    >>> study.run().summary()[["method", "replications", "failed"]]
         method  replications  failed
    0  binomial           100       0
    """

    def __init__(
        self,
        scenarios: Any,
        methods: Any,
        *,
        replications: int = 1000,
        levels: ArrayLike = (0.95,),
        seed: Seed = 0,
    ) -> None:
        self._replications = checks.whole("replications", replications)
        self._levels = np.array(list(dict.fromkeys(checks.fractions("levels", levels).tolist())))
        rng = checks.generator(seed)
        self._seed = int(seed) if checks.is_number(seed) else int(rng.integers(2**63))
        self._cases, self._methods = as_cases(scenarios), as_methods(methods)
        self._source: dict[str, str] = {}  # where `smpsim replay` can find the study again
        for case in self._cases:
            for method in self._methods:
                Call(method, case, self._levels)  # refuses a signature that cannot be served

    def __repr__(self) -> str:
        names = ", ".join(method.name for method in self._methods)
        return f"Study: {len(self._cases)} scenarios, {self._replications:,} replications, methods {names}"

    def _jobs(self) -> list[Job]:
        return [Job(case, self._methods, self._levels, self._seed) for case in self._cases]

    def run(
        self,
        *,
        workers: int | None = None,
        out: str | os.PathLike[str] | None = None,
        executor: Any = None,
        replications: int | None = None,
        precision: float | None = None,
        progress: bool | None = None,
        report: bool = True,
    ) -> Results:
        """Run whatever `out` does not hold yet, and return the results.

        workers: the number of local processes; by default the study runs in this one.
        out: a folder, to which results are saved as they come. Run again, the study resumes.
        executor: any `concurrent.futures` executor, or a Dask client.
        replications: replaces the study's own number.
        precision: go on past that number until every coverage's standard error is this small.
        progress: whether to show it; by default only on a terminal.
        report: whether to write report.html into `out`.
        """
        count = self._replications if replications is None else checks.whole("replications", replications)
        if precision is not None:
            checks.fractions("precision", precision)
        scratch = tempfile.TemporaryDirectory(prefix="smpsim-") if out is None else None
        folder = Folder(Path(scratch.name if scratch else out or "").expanduser())
        folder.manifest()  # refuses a folder of other files before anything is put in it
        with folder.locked(), threadpool_limits(1):
            manifest = extended(
                folder.manifest(), self._cases, self._methods, self._levels.tolist(), self._seed, folder.path
            )
            manifest["source"] = self._relative_source(folder.path) or manifest.get("source", {})
            counts, results = [count] * len(self._cases), None
            with open_workers(workers, executor) as pool:
                while results is None or (precision and counts != (counts := results._needed(precision))):
                    manifest["shown"]["replications"] = counts
                    folder.write_manifest(manifest)
                    self._fill(folder, manifest["shown"], pool, progress, verify=results is None)
                    results = Results(folder, manifest, scratch)
            if scratch is None:
                results._write_outputs(report=report)
        return results

    def _relative_source(self, folder: Path) -> dict[str, str]:
        source = dict(self._source)
        if "file" in source and Path(source["file"]).anchor == folder.resolve().anchor:
            source["file"] = Path(os.path.relpath(source["file"], folder.resolve())).as_posix()
        return source

    def _fill(
        self, folder: Folder, shown: dict[str, list[int]], pool: Workers, progress: bool | None, verify: bool
    ) -> None:
        jobs, tasks = self._jobs(), []
        for index, (scenario, count) in enumerate(
            zip(shown["scenarios"], shown["replications"], strict=True)
        ):
            for method in shown["methods"] if verify else ():
                folder.discard_damaged(scenario, method, self._cases[index].points * len(self._levels))
            tasks += _tasks(
                index, [gaps(folder.spans(scenario, method), count) for method in shown["methods"]]
            )
        if not tasks:
            return
        with progress_meter(sum(task.stop - task.first for task in tasks), progress) as advance:

            def save(task: Task, outcome: Outcome) -> None:
                span = task.first, task.first + outcome.count
                for method, content in zip(task.methods, outcome.files, strict=True):
                    folder.save(shown["scenarios"][task.scenario], shown["methods"][method], span, content)
                advance(outcome.count)

            run_tasks(jobs, tasks, pool, save)

    def replay(self, replication: int, *, scenario: int = 0) -> Replay:
        """Redraw one replication's sample. Both are numbered from 0, as in `Results.failures()`."""
        if checks.whole("scenario", scenario, 0) >= len(self._cases):
            names = "; ".join(
                f"{index}: {label_text(case.labels)}" for index, case in enumerate(self._cases[:12])
            )
            raise SmpsimError(f"there is no scenario {scenario}. Choose from {names}.")
        job, number = self._jobs()[scenario], checks.whole("replication", replication, 0)
        return Replay(job.sample(number), job, number)


def _tasks(scenario: int, missing: Sequence[Sequence[tuple[int, int]]]) -> list[Task]:
    """Runs of replications, each with the methods that lack it, so that a sample is drawn only once."""
    cuts = sorted({end for spans in missing for span in spans for end in span})
    tasks = [
        Task(
            scenario,
            tuple(i for i, spans in enumerate(missing) if any(a <= first < b for a, b in spans)),
            first,
            stop,
        )
        for first, stop in pairwise(cuts)
    ]
    return [task for task in tasks if task.methods]
