"""What a worker does: a run of replications of one scenario."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from time import perf_counter
from typing import Any

import cloudpickle
import numpy as np
import pyarrow as pa
import pyarrow.parquet
from threadpoolctl import threadpool_limits

from experiments.harness.cases import Case, label_text, stream_key
from experiments.harness.methods import FIELDS, Call, Method
from smpsim.arrays import Floats
from smpsim.errors import SmpsimError


@dataclass(frozen=True)
class Job:
    """A scenario and its methods. It travels by cloudpickle, so whatever the executor, a lambda, a
    notebook's class or a user's file reaches the workers by value."""

    case: Case
    methods: Sequence[Method]
    levels: Floats
    seed: Any

    @cached_property
    def _sample_key(self) -> int:
        return stream_key(self.seed, self.case.labels)

    def sample(self, replication: int) -> Any:
        try:
            return self.case.scenario.sample(np.random.default_rng(self._sample_key + replication))
        except Exception as error:
            raise SmpsimError(
                f"{label_text(self.case.labels)} could not draw replication {replication}: {describe(error)}"
            ) from error

    def method_key(self, method: Method) -> int:
        return stream_key(self.seed, self.case.labels, method.name)

    @cached_property
    def packed(self) -> bytes:
        names = self.case.fingerprint.modules.union(*(method.fingerprint.modules for method in self.methods))
        modules = [
            sys.modules[name]
            for name in names - cloudpickle.list_registry_pickle_by_value()
            if name in sys.modules
        ]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return bytes(cloudpickle.dumps((self.case, self.methods, self.levels, self.seed)))
        except Exception as error:
            raise SmpsimError(
                f"the study cannot be sent to workers ({describe(error)}). Run it with one worker."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.packed,)


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Job:
    job = Job(*cloudpickle.loads(packed))
    threadpool_limits(1)  # the workers already fill the cores
    return job


@dataclass(frozen=True)
class Task:
    scenario: int
    methods: tuple[int, ...]
    first: int
    stop: int


@dataclass(frozen=True)
class Outcome:
    count: int  # of replications done, from the task's first
    seconds: float
    files: list[bytes]  # Parquet, for each of the task's methods


def describe(error: BaseException) -> str:
    text = str(error) if isinstance(error, SmpsimError) else f"{type(error).__name__}: {error}"
    return text[:500].encode(errors="replace").decode()


class _Record:
    """One method's answers."""

    def __init__(self, job: Job, method: Method, size: int) -> None:
        self.call, self.key = Call(method, job.case, job.levels), job.method_key(method)
        self.numbers = np.full((size, len(FIELDS), job.case.points, len(job.levels)), np.nan)
        self.given = np.zeros((size, len(FIELDS)), dtype=bool)
        self.seconds = np.zeros(size)
        self.notes: dict[int, list[str] | str] = {}

    def add(self, row: int, replication: int, sample: Any) -> None:
        began = perf_counter()
        try:
            if notes := self.call(sample, self.key + replication, self.numbers[row], self.given[row]):
                self.notes[row] = notes
        except (Exception, SystemExit) as error:  # a failure is data
            self.numbers[row], self.given[row], self.notes[row] = np.nan, True, describe(error)
        self.seconds[row] = perf_counter() - began

    def parquet(self, job: Job, first: int, count: int) -> bytes:
        numbers = self.numbers[:count].reshape(count, len(FIELDS), -1)
        cells, (estimate, lower, upper, _) = numbers.shape[2], numbers.swapaxes(0, 1)
        missing = (np.isnan(numbers) & self.given[:count, :, None])[:, :3].any(axis=1) | np.isinf(estimate)
        reversed_ = lower > upper
        notes = np.full((count, cells), "", dtype=object)
        for row, note in self.notes.items():
            notes[row] = note
        notes[missing & (notes == "")] = "the result is NaN or infinite"
        notes[reversed_] = "the interval is reversed: lower is above upper"
        times = np.full(1, np.nan) if job.case.times is None else job.case.times
        table = pa.table(
            {
                "replication": np.arange(first, first + count).repeat(cells),
                "t": np.tile(times.repeat(len(job.levels)), count),
                "level": np.tile(job.levels, count * len(times)),
                **{name: numbers[:, index].ravel() for index, name in enumerate(FIELDS)},
                "failed": (missing | reversed_).ravel(),
                "note": pa.array(notes.ravel(), pa.string()),
                "seconds": self.seconds[:count].repeat(cells),
            }
        )
        sink = pa.BufferOutputStream()
        pyarrow.parquet.write_table(
            table,
            sink,
            use_dictionary=["t", "level", "note"],
            write_statistics=False,
            write_page_checksum=True,
        )
        return bytes(sink.getvalue())


def run_task(job: Job, task: Task, seconds: float) -> Outcome:
    """As many of the task's replications as fit in `seconds`, and at least one."""
    began = perf_counter()
    records = [_Record(job, job.methods[index], task.stop - task.first) for index in task.methods]
    count = 0
    with np.errstate(all="ignore"):  # what NumPy would warn of shows as a failure
        while count < task.stop - task.first and (not count or perf_counter() - began < seconds):
            sample = job.sample(task.first + count)
            for record in records:
                record.add(count, task.first + count, sample)
            count += 1
    return Outcome(
        count, perf_counter() - began, [record.parquet(job, task.first, count) for record in records]
    )
