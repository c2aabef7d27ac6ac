"""A worker's task: run a range of replications of one scenario."""

import random
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from time import perf_counter
from typing import Any

import cloudpickle
import numpy as np
import pyarrow as pa
import pyarrow.parquet
from threadpoolctl import threadpool_limits

from experiments.harness.cases import KEYS, Case, label_text, stream_key
from experiments.harness.methods import Call, Method
from experiments.harness.returned import FIELDS
from experiments.harness.versions import check_versions
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats
from smpsim.numerics.compiling import seconds_compiling
from smpsim.simulation.engines import auto_as

_BLOCK, _BLOCK_SECONDS = 32, 0.1  # the most replications in a block, and the longest that it should take


@dataclass(frozen=True)
class Job:
    """A scenario and its methods.

    It is sent to workers with cloudpickle, so that lambdas, classes defined in a notebook and users' files
    arrive by value, whatever the executor.
    """

    case: Case
    methods: Sequence[Method]
    levels: Floats
    seed: int
    engine: str  # what "auto" stands for

    @cached_property
    def _sample_key(self) -> int:
        return stream_key(self.seed, self.case.labels)

    def sample(self, replication: int) -> Any:
        try:
            with auto_as(self.engine):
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
            return bytes(cloudpickle.dumps((self.case, self.methods, self.levels, self.seed, self.engine)))
        except Exception as error:
            raise SmpsimError(
                f"the study cannot be sent to workers ({describe(error)}). Run it with one worker."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


@dataclass(frozen=True)
class Task:
    """Replications `first` to `stop` - 1 of a scenario, for the methods with these indices."""

    scenario: int
    methods: tuple[int, ...]
    first: int
    stop: int


@dataclass(frozen=True)
class Outcome:
    """The results of a task, which may have stopped early to keep to its time."""

    count: int  # the number of replications done, from the task's first
    seconds: float
    files: list[bytes]  # Parquet, for each of the task's methods
    # The keys below are indices of the job's methods, and each value names a replication that shows it.
    # An ImportError or OSError, with its message, which may be the worker's fault and not the method's:
    suspect: dict[int, tuple[int, str]] = field(default_factory=dict)
    unrepeatable: dict[int, int] = field(default_factory=dict)  # two answers for one sample and seed


def describe(error: BaseException) -> str:
    """An exception as a short message for the table of failures."""
    text = str(error) if isinstance(error, SmpsimError) else f"{type(error).__name__}: {error}"
    return text[:500].encode(errors="replace").decode()


class _Record:
    """The answers of a method over the replications of a task."""

    def __init__(self, job: Job, method: Method, size: int) -> None:
        self.call, self.key = Call(method, job.case, job.levels), job.method_key(method)
        self.numbers = np.full((size, len(FIELDS), job.case.points, len(job.levels)), np.nan)
        self.given = np.zeros((size, len(FIELDS), job.case.points), dtype=bool)
        self.seconds = np.zeros(size)
        self.notes: dict[int, list[str] | str] = {}
        self.suspect: tuple[int, str] | None = None

    def add(self, row: int, replication: int, sample: object) -> None:
        began, compiled = perf_counter(), seconds_compiling()
        try:
            if notes := self.call(sample, self.key + replication, self.numbers[row], self.given[row]):
                self.notes[row] = notes
        except MemoryError:
            raise SmpsimError(
                f"replication {replication} ran out of memory. Use fewer workers, and run again to resume."
            ) from None
        except (Exception, SystemExit) as error:  # a failure is data
            if isinstance(error, ImportError | OSError) and not self.suspect:
                self.suspect = replication, describe(error)
            self.numbers[row], self.given[row], self.notes[row] = np.nan, True, describe(error)
        # Compiling is done once, and would be charged to whichever method came first.
        self.seconds[row] = max(perf_counter() - began - (seconds_compiling() - compiled), 0)

    def repeats(self, job: Job, method: Method, replication: int, sample: object) -> bool:
        """Whether a second call gives the first row again."""
        again = _Record(job, method, 1)
        again.add(0, replication, sample)
        return bool(np.array_equal(again.numbers[0], self.numbers[0], equal_nan=True))

    def parquet(self, job: Job, first: int, count: int) -> bytes:
        """The first `count` answers as a Parquet file, with a row for each replication, point and level."""
        numbers = self.numbers[:count].reshape(count, len(FIELDS), -1)
        cells, (estimate, lower, upper, _, p_value) = numbers.shape[2], numbers.swapaxes(0, 1)
        given = self.given[:count].repeat(len(job.levels), axis=2)
        missing = np.delete(np.isnan(numbers) & given, 3, axis=1).any(axis=1) | np.isinf(estimate)
        reversed_, invalid_p = lower > upper, (p_value < 0) | (p_value > 1)
        notes = np.full((count, cells), "", dtype=object)
        for row, note in self.notes.items():
            notes[row] = note
        notes[missing & (notes == "")] = "the result is NaN or infinite"
        notes[reversed_] = "the interval is reversed: lower is above upper"
        notes[invalid_p] = "the p-value is not between 0 and 1"
        rows = {"t": np.full(job.case.points, np.nan)} | job.case.rows
        table = pa.table(
            {
                "replication": np.arange(first, first + count).repeat(cells),
                **{key: np.tile(rows[key].repeat(len(job.levels)), count) for key in KEYS if key in rows},
                "level": np.tile(job.levels, count * job.case.points),
                **{
                    name: numbers[:, index].ravel()
                    for index, name in enumerate(FIELDS[: 4 + (~np.isnan(p_value)).any()])
                },
                "failed": (missing | reversed_ | invalid_p).ravel(),
                "note": pa.array(notes.ravel(), pa.string()),
                "seconds": self.seconds[:count].repeat(cells),
            }
        )
        sink = pa.BufferOutputStream()
        pyarrow.parquet.write_table(
            table,
            sink,
            use_dictionary=[*rows, "level", "note"],
            write_statistics=False,
            write_page_checksum=True,
        )
        return bytes(sink.getvalue())


def run_task(job: Job, task: Task, seconds: float) -> Outcome:
    """Run as many of the task's replications as fit in `seconds`, and at least one."""
    began = perf_counter()
    records = [_Record(job, job.methods[index], task.stop - task.first) for index in task.methods]
    count, block, unrepeatable = 0, 1, {}
    # A user's scenario may refill one array, or leave something behind for the method that comes next.
    most = (
        _BLOCK
        if getattr(job.case.scenario, "_draws_ahead", False) and not job.case.fingerprint.modules
        else 1
    )
    with auto_as(job.engine), np.errstate(all="ignore"):  # what NumPy would warn of shows as a failure
        while block > 0:
            # A method takes a block of samples in turn, since its code then stays in the processor's cache.
            samples = [job.sample(task.first + count + offset) for offset in range(block)]
            for index, record in zip(task.methods, records, strict=True):
                before = None if count else _global_random_state()
                for row, sample in enumerate(samples, count):
                    record.add(row, task.first + row, sample)
                if (
                    before
                    and before != _global_random_state()
                    and not record.repeats(job, job.methods[index], task.first, samples[0])
                ):
                    unrepeatable[index] = task.first
            count += block
            block = min(
                _next_block(count, perf_counter() - began, seconds), most, task.stop - task.first - count
            )
    suspect = {
        index: record.suspect for index, record in zip(task.methods, records, strict=True) if record.suspect
    }
    files = [record.parquet(job, task.first, count) for record in records]
    return Outcome(count, perf_counter() - began, files, suspect, unrepeatable)


def _next_block(done: int, elapsed: float, seconds: float) -> int:
    """How many replications to run next. A block is brief, so that its samples take little memory."""
    if elapsed >= seconds:
        return 0
    fitting = int(min(_BLOCK_SECONDS, seconds - elapsed) * done / max(elapsed, 1e-9))
    return max(fitting, 1)


def _global_random_state() -> tuple[object, ...]:
    state = np.random.get_state()  # noqa: NPY002
    return random.getstate(), repr(state) if isinstance(state, dict) else (state[1].tobytes(), *state[2:])


@lru_cache(maxsize=8)
def _unpacked(packed: bytes) -> Job:
    job = Job(*cloudpickle.loads(packed))
    threadpool_limits(1)  # the workers already fill the cores
    return job


def run_packed(packed: bytes, versions: dict[str, str], task: Task, seconds: float) -> Outcome:
    """Run a task in another process. The job arrives as bytes, so no scheduler unpickles it on the way."""
    check_versions(versions)
    return run_task(_unpacked(packed), task, seconds)


def rerun(job: Job, methods: Sequence[int], replication: int) -> list[pa.Table]:
    """The rows that each of these methods gives for one replication, computed in this process."""
    outcome = run_task(job, Task(0, tuple(methods), replication, replication + 1), 0)
    return [
        pyarrow.parquet.read_table(pa.BufferReader(content), use_threads=False) for content in outcome.files
    ]
