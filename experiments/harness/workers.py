"""Where tasks run: here, in local processes, or on someone's executor or Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from smpsim import checks
from smpsim.errors import SmpsimError

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class Workers:
    """Runs each task at once, in this process. The other kinds override what differs."""

    queue = 1  # tasks kept in flight for each worker

    def count(self) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def recover(self) -> bool:
        """Try to go on after a worker died."""
        return False

    def close(self) -> None:
        pass


class _Borrowed(Workers):
    """The user's executor, which is left open."""

    queue = 2

    def __init__(self, executor: Executor, count: int | None) -> None:
        self.executor = executor
        self._count = count or getattr(executor, "_max_workers", None) or available_cores()

    def count(self) -> int:
        return self._count

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self.executor.submit(function, *arguments)


class _Cluster(_Borrowed):
    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False), 1)
        self.client, self._asked = client, -float("inf")

    def count(self) -> int:
        if time.monotonic() - self._asked > 2:  # workers come and go
            self._count, self._asked = max(sum(self.client.nthreads().values()), 1), time.monotonic()
        return self._count

    def close(self) -> None:
        if self.client.status == "running":
            self.executor.shutdown(wait=False)  # this cancels our tasks, and leaves the client open


class _Local(_Borrowed):
    """loky's processes, which need no `if __name__ == "__main__"` and work from a notebook."""

    def __init__(self, count: int) -> None:
        self._count, self._lives, self._started = count, 3, False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if not self._started:  # a finished study needs no processes
            self._start()
        return super().submit(function, *arguments)

    def _start(self) -> None:
        from loky import ProcessPoolExecutor

        self.executor = ProcessPoolExecutor(
            self._count, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self._started = True
        # Ctrl-C reaches every process of the terminal. The workers are born ignoring it, and we end them.
        main = threading.current_thread() is threading.main_thread()
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if main else None
        try:
            self.executor.submit(int)
        finally:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)

    def recover(self) -> bool:
        self._lives -= 1
        self.close()
        return self._lives > 0

    def close(self) -> None:
        if self._started:
            pool: Any = self.executor
            pool.shutdown(wait=True, kill_workers=True)
        self._started = False


def _follow(parent: int) -> None:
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
def open_workers(count: int | None, executor: Any) -> Iterator[Workers]:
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
