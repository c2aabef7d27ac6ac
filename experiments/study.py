"""A Monte Carlo study: scenarios by methods by replications."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from experiments.catalog import make_method
from experiments.harness.cases import Case, as_cases
from experiments.harness.methods import Call, as_methods
from experiments.harness.progress import progress_meter
from experiments.harness.replay import Replay, replay
from experiments.harness.replications import Outcome, Task
from experiments.harness.scheduling import run_tasks
from experiments.harness.study_design import Design
from experiments.harness.workers import DaskClient, Workers, open_workers
from experiments.results.measures import COLUMNS
from experiments.results.results import Results, needed, write_outputs
from experiments.store.folder import Folder, gaps
from experiments.store.manifest import extended, on_its_engine, record_inputs
from experiments.store.verify import verify, warn_unrepeatable
from smpsim import checks
from smpsim.errors import SmpsimError, counted
from smpsim.numerics.arrays import Seed


class Study:
    """A Monte Carlo study, which runs every method on the same samples from every scenario.

    Parameters
    ----------
    scenarios : list
        `FirstPassage`, `StressStrength`, `Scenario`, or your own objects like them.
    methods : list or mapping, optional
        Built-in names, estimator objects, classes or functions; or a mapping of names to these. By default,
        the `usual_methods` that the scenarios share.
    replications : int, default 1000
        The number of samples from each scenario.
    levels : float or list of float, default 0.95
        The confidence levels. A test has the significance level 1 - level.
    seed : int, default 0
        A replication's random numbers depend on it, the scenario's labels and its own number, and a method's
        on its name too. So no result depends on the workers, a resume, or the other methods.
    power : float, optional
        Report the sample size at which each test reaches this power: see `Results.sample_size`.

    References
    ----------
    Morris, White and Crowther (2019), Statistics in Medicine 38, 2074-2102, for the measures.

    Examples
    --------
    >>> from experiments import FirstPassage
    >>> from smpsim import Exponential, Model, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> study = Study([FirstPassage(model, n=20, times=[1])], ["binomial"], replications=100, seed=1)
    >>> study.run().summary()[["method", "replications", "failed"]]
         method  replications  failed
    0  binomial           100       0
    """

    _power: float | None = None  # a pickle from a release has none

    def __init__(
        self,
        scenarios: object,
        methods: object = None,
        *,
        replications: int = 1000,
        levels: ArrayLike = (0.95,),
        seed: Seed = 0,
        power: float | None = None,
    ) -> None:
        self._replications = checks.whole("replications", replications)
        rng = checks.generator(seed)
        cases = as_cases(scenarios)
        self._power = None if power is None else _checked_power(power, cases)
        self.design = Design(
            cases,
            as_methods(
                _usual_methods(cases) if methods is None else methods,
                lambda name: make_method(name, {}, Path()),
            ),
            np.array(list(dict.fromkeys(checks.fractions("levels", levels).tolist()))),
            int(seed)
            if isinstance(seed, int | np.integer) and not isinstance(seed, bool)
            else int(rng.integers(2**63)),
        )
        columns = {*COLUMNS, *(key for case in self.design.cases for key in case.rows)}
        for case in self.design.cases:
            if reserved := case.labels.keys() & columns:
                raise SmpsimError(
                    f"a scenario's label cannot be called {min(reserved)!r}, a column of the summary."
                )
            for method in self.design.methods:
                if hasattr(case.scenario, "asked") and hasattr(case.scenario, "check_method"):
                    case.scenario.check_method(method.name, method.estimator)
                Call(method, case, self.design.levels)  # refuses a method whose arguments cannot be supplied

    def __repr__(self) -> str:
        names = ", ".join(method.name for method in self.design.methods)
        return (
            f"Study: {counted(len(self.design.cases), 'scenario')}, "
            f"{counted(self._replications, 'replication')}, methods {names}"
        )

    def run(
        self,
        *,
        workers: int | None = None,
        out: str | os.PathLike[str] | None = None,
        executor: Executor | DaskClient | None = None,
        replications: int | None = None,
        precision: float | None = None,
        progress: bool | None = None,
        report: bool = True,
    ) -> Results:
        """Run the replications that are not yet stored in `out`.

        Parameters
        ----------
        workers : int, optional
            The number of local processes; by default the study runs in this one.
        out : path, optional
            A folder, to which results are saved as they come. Run again, the study first checks that it
            still gives some of those results, and then resumes.
        executor : Executor or Client, optional
            Any `concurrent.futures` executor, or a Dask client.
        replications : int, optional
            Replaces the study's own number.
        precision : float, optional
            Add replications until each coverage and rejection rate has at most this standard error.
        progress : bool, optional
            Whether to show progress; by default only on a terminal.
        report : bool, default True
            Whether to write report.html into `out`.

        Returns
        -------
        Results
        """
        count = self._replications if replications is None else checks.whole("replications", replications)
        if precision is not None:
            checks.fractions("precision", precision)
        scratch = tempfile.TemporaryDirectory(prefix="smpsim-") if out is None else None
        folder = Folder(Path(scratch.name if scratch else out or "").expanduser())
        folder.manifest()  # refuses a folder of other files before anything is put in it
        with folder.locked(), threadpool_limits(1):
            manifest = extended(folder.manifest(), self.design, folder.path)
            self.design = on_its_engine(self.design, manifest)
            warned = verify(folder, manifest, self.design)
            manifest["source"] = _relative(self.design.source, folder.path) or manifest.get("source", {})
            if self._power is not None:
                manifest["shown"]["power"] = self._power
            record_inputs(manifest, self.design)
            counts, results = [count] * len(self.design.cases), None
            try:
                with open_workers(workers, executor) as pool:
                    while results is None or (precision and counts != (counts := needed(results, precision))):
                        manifest["shown"]["replications"] = counts
                        folder.write_manifest(manifest)
                        _run_missing(self.design, folder, manifest["shown"], pool, progress, warned)
                        results = Results(folder, manifest, scratch)
            finally:
                if scratch is None and "replications" in manifest["shown"]:
                    record_inputs(manifest, self.design)
                    with suppress(SmpsimError):  # a full disk has already been reported
                        folder.write_manifest(manifest)
            if scratch is None:
                write_outputs(results, report=report)
        return results

    def replay(self, replication: int, *, scenario: int = 0) -> Replay:
        """Redraw one replication's sample.

        Parameters
        ----------
        replication, scenario : int
            Their numbers from 0, as in `Results.failures`.

        Returns
        -------
        Replay
            With the `sample`, and `run(method)` to call a method on it as the study did.
        """
        return replay(self.design, replication, scenario)


def _usual_methods(cases: Sequence[Case]) -> list[str]:
    """The default methods that all the scenarios have."""
    each = [getattr(case.scenario, "usual_methods", []) for case in cases]
    if not (shared := [name for name in each[0] if all(name in own for own in each)]):
        raise SmpsimError("these scenarios have no default method in common. Name the methods.")
    return shared


def _checked_power(power: float, cases: Sequence[Case]) -> float:
    checks.fractions("power", checks.finite("power", power))
    if len({case.labels["n"] for case in cases if checks.is_number(case.labels.get("n"))}) < 2:
        raise SmpsimError("power needs scenarios of several sizes to choose among. Give n a list of sizes.")
    return float(power)


def with_source(study: Study, **source: str) -> Study:
    """The study, with a record of where it came from, so that `smpsim replay` can rebuild it."""
    study.design = replace(study.design, source=source)
    return study


def _relative(source: Mapping[str, str], folder: Path) -> dict[str, str]:
    """The source, with a study file's path made relative to the result folder where possible."""
    if "file" in source and Path(source["file"]).anchor == folder.resolve().anchor:
        return {"file": Path(os.path.relpath(source["file"], folder.resolve())).as_posix()}
    return dict(source)


def _run_missing(
    design: Design,
    folder: Folder,
    shown: dict[str, list[int]],
    pool: Workers,
    progress: bool | None,
    warned: set[int],
) -> None:
    """Run and save the missing replications. `warned` holds the methods already reported as
    not repeatable.
    """
    tasks = []
    for index, (scenario, count) in enumerate(zip(shown["scenarios"], shown["replications"], strict=True)):
        tasks += _tasks(index, [gaps(folder.spans(scenario, method), count) for method in shown["methods"]])
    if not tasks:
        return
    with progress_meter(sum(task.stop - task.first for task in tasks), progress) as advance:

        def save(task: Task, outcome: Outcome) -> None:
            span = task.first, task.first + outcome.count
            for method, content in zip(task.methods, outcome.files, strict=True):
                folder.save(shown["scenarios"][task.scenario], shown["methods"][method], span, content)
            for method in outcome.unrepeatable.keys() - warned:
                warned.add(method)
                warn_unrepeatable(design.methods[method].name)
            advance(outcome.count)

        run_tasks(design.jobs(), tasks, pool, save)


def _tasks(scenario: int, missing: Sequence[Sequence[tuple[int, int]]]) -> list[Task]:
    """Ranges of replications, each with the methods that lack it, so that a sample is drawn only once."""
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
