"""Where tasks run: in this process, in local processes, on a user's executor or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Protocol

from experiments.harness.replications import Job, Outcome, Task, run_packed, run_task
from experiments.harness.versions import worker_versions
from smpsim import checks
from smpsim.errors import SmpsimError

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class DaskClient(Protocol):
    """The method by which a `distributed.Client` is recognised."""

    def get_executor(self) -> Executor: ...


class Workers:
    """Runs each task immediately, in this process. Subclasses run them elsewhere."""

    remote = False

    def count(self) -> int:
        return 1

    def slots(self) -> int:
        """How many tasks to keep in flight."""
        return 1

    def run(self, job: Job, task: Task, seconds: float) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(run_task(job, task, seconds))
        return future

    def watch(self) -> None:
        """Called while tasks are awaited."""

    def recover(self) -> bool:
        """Try to go on after a worker died."""
        return False

    def close(self) -> None:
        pass


class _Borrowed(Workers):
    """The user's executor, which is left open."""

    remote = True

    def __init__(self, executor: Executor, count: int | None) -> None:
        self.executor = executor
        self._count = count or getattr(executor, "_max_workers", None) or available_cores()

    def count(self) -> int:
        return self._count

    def slots(self) -> int:
        return 2 * self.count()

    @cached_property
    def _versions(self) -> dict[str, str]:
        return worker_versions()

    def run(self, job: Job, task: Task, seconds: float) -> Future[Outcome]:
        if isinstance(self.executor, ThreadPoolExecutor):
            return self.executor.submit(run_task, job, task, seconds)
        return self.executor.submit(run_packed, job.packed, self._versions, task, seconds)


class _Cluster(_Borrowed):
    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False), 1)
        self.client, self._asked, self._said = client, -float("inf"), -float("inf")

    def count(self) -> int:
        if time.monotonic() - self._asked > 2:  # workers come and go
            self._count, self._asked = sum(self.client.nthreads().values()), time.monotonic()
        return max(self._count, 1)

    def slots(self) -> int:
        # An adaptive cluster asks for a worker for each five seconds of queued work. A task is about 1 s.
        return 12 * self.count() + 12

    def watch(self) -> None:
        self.count()
        if self._count:
            self._said = -float("inf")
        elif time.monotonic() - self._said > 300:
            self._said = time.monotonic()
            print(
                "The cluster has no workers. Waiting for some: start one, or stop with Ctrl-C and resume "
                "later.",
                file=sys.stderr,
                flush=True,
            )

    def close(self) -> None:
        if self.client.status == "running":
            self.executor.shutdown(wait=False)  # this cancels our tasks, and leaves the client open


class _Local(_Borrowed):
    """loky's processes, which need no `if __name__ == "__main__"` and work from a notebook."""

    def __init__(self, count: int) -> None:
        self._count, self._lives, self._started = count, 3, False
        self._futures: list[Future[Outcome]] = []
        self._processes: set[Any] = set()

    def run(self, job: Job, task: Task, seconds: float) -> Future[Outcome]:
        if not self._started:  # a finished study needs no processes
            self._start()
        future = super().run(job, task, seconds)
        self._futures = [old for old in self._futures if not old.done() or old.cancelled()] + [future]
        return future

    def _start(self) -> None:
        from loky import ProcessPoolExecutor

        self.executor = ProcessPoolExecutor(
            self._count, initializer=_exit_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self._started, others = True, set(multiprocessing.active_children())
        # Ctrl-C reaches every process of the terminal. Workers start out ignoring it; `close` ends them.
        main = threading.current_thread() is threading.main_thread()
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if main else None
        try:
            self.executor.submit(int)
            self._processes = set(multiprocessing.active_children()) - others
        finally:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)

    def recover(self) -> bool:
        self._lives -= 1
        self.close()
        return self._lives > 0

    def close(self) -> None:
        if self._started:
            # loky needs psutil or pgrep to kill a worker, so busy workers are terminated here first.
            busy = not all(
                future.done() and not future.cancelled() and not future.exception()
                for future in self._futures
            )
            for process in self._processes if busy else ():
                process.terminate()
            pool: Any = self.executor
            pool.shutdown(wait=True, kill_workers=busy)
            self._futures = []
        self._started = False


def _exit_with_parent(parent: int) -> None:
    """End this worker when the run that started it is gone, even if that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def available_cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def open_workers(count: int | None, executor: Executor | DaskClient | None) -> Iterator[Workers]:
    count = None if count is None else checks.whole("workers", count)
    if executor is None:
        workers = _Local(count) if count and count > 1 else Workers()
    elif hasattr(executor, "get_executor"):
        workers = _Cluster(executor)
    elif hasattr(executor, "submit"):
        workers = _Borrowed(executor, count)
    else:
        raise SmpsimError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    try:
        yield workers
    finally:
        workers.close()
