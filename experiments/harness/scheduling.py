"""The scheduling loop. Tasks are sized by their running time, and no result depends on their sizes."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import replace
from time import monotonic

from experiments.harness.replications import Job, Outcome, Task, describe, rerun
from experiments.harness.workers import Workers
from smpsim.errors import SmpsimError

_MOST_ROWS = 2**17  # of one method in one task, which bounds the memory
_FIRST_SIZE = 2000


def _task_seconds(elapsed: float) -> float:
    """The target length of a task, which is the most work that an interruption can lose.

    It grows from a second to a minute, so that a long run writes fewer files.
    """
    return min(max(elapsed / 60, 1.0), 60.0)


def _check_failures(job: Job, outcome: Outcome) -> None:
    """Refuse a method's failure from a missing module or file, unless it fails in this process too."""
    for method, (replication, message) in outcome.suspect.items():
        [here] = rerun(job, [method], replication)
        if here["note"][0].as_py().partition(":")[0] != message.partition(":")[0]:
            raise SmpsimError(
                f"{job.methods[method].name} fails on a worker but not here, on replication {replication} "
                f"({message}). That is no result, and was not kept. Give the workers what they lack, and "
                "run again to resume."
            )


def run_tasks(
    jobs: Sequence[Job], wanted: Sequence[Task], workers: Workers, save: Callable[[Task, Outcome], None]
) -> None:
    """Cut the `wanted` ranges into tasks, run them on the workers, and `save` each outcome as it arrives."""
    waiting, began = deque(wanted), monotonic()
    unsent = sum(task.stop - task.first for task in wanted)
    running: dict[Future[Outcome], Task] = {}
    rates: dict[tuple[int, tuple[int, ...]], float] = {}  # replications a second

    def put_back(task: Task) -> None:
        """Return unfinished replications to the front of the queue, merged with an adjacent range."""
        nonlocal unsent
        if task.stop > task.first:
            unsent += task.stop - task.first
            if (
                waiting
                and replace(waiting[0], first=task.first, stop=task.stop) == task
                and waiting[0].first == task.stop
            ):
                task = replace(task, stop=waiting.popleft().stop)
            waiting.appendleft(task)

    try:
        while waiting or running:
            try:
                while waiting and len(running) < workers.slots():
                    whole, seconds = waiting[0], _task_seconds(monotonic() - began)
                    job = jobs[whole.scenario]
                    size = rates.get((whole.scenario, whole.methods), _FIRST_SIZE / seconds) * seconds
                    size = min(
                        size, _MOST_ROWS / job.case.points / len(job.levels), unsent / workers.count() + 1
                    )
                    task = replace(whole, stop=min(whole.first + max(int(size), 1), whole.stop))
                    running[workers.run(job, task, 1.5 * seconds)] = task
                    unsent -= waiting.popleft().stop - whole.first
                    put_back(replace(whole, first=task.stop))
                workers.watch()
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    outcome, task = future.result(), running.pop(future)
                    if workers.remote:
                        _check_failures(jobs[task.scenario], outcome)
                    save(task, outcome)
                    rates[task.scenario, task.methods] = outcome.count / max(outcome.seconds, 1e-6)
                    put_back(replace(task, first=task.first + outcome.count))
            except BrokenExecutor:
                if not workers.recover():
                    raise
                while running:
                    put_back(running.popitem()[1])
    except SmpsimError:
        raise
    except (Exception, CancelledError) as error:
        raise SmpsimError(
            f"the workers stopped ({describe(error)}). Run again to resume from what was saved."
        ) from error
    finally:
        for future in running:
            future.cancel()
