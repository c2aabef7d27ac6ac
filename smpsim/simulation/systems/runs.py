"""Make many runs of a system: choose the engine, cut the runs into chunks, and share those among threads.

Each chunk has random streams of its own, and the chunks depend on the seed alone, so the results do not
depend on the number of threads.
"""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np

from smpsim.errors import SmpsimError, unknown
from smpsim.model.channels import Channels
from smpsim.numerics.arrays import Floats
from smpsim.simulation.engines import ENGINES
from smpsim.simulation.systems import processes
from smpsim.simulation.systems.watch import Outcome, Watch

_CHUNK_EVENTS = 2**19
_CHUNK_NUMBERS = 2**20  # of summaries
_PILOT_EVENTS = 2_000
_FEW_WITH_CONDITIONS = 30  # individuals
_REPAYS_LOADING = 50_000  # events: the SimPy engine makes about so many while the compiled one loads


class Engine(Protocol):
    watch: Watch

    def run(
        self,
        horizons: Floats,
        first: int,
        seed: list[int],
        most_events: float,
        stop: threading.Event,
        columns: Mapping[str, Floats] | None = None,
    ) -> Outcome: ...


class SimpyEngine:
    def __init__(self, watch: Watch) -> None:
        self.watch = watch

    def run(
        self,
        horizons: Floats,
        first: int,
        seed: list[int],
        most_events: float,
        stop: threading.Event,
        columns: Mapping[str, Floats] | None = None,
    ) -> Outcome:
        assert not columns
        return processes.run(self.watch, horizons, first, np.random.default_rng(seed), most_events)


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise unknown("engine", engine, ["auto", "compiled", "simpy"])
    if engine in ("fast", "vector"):
        raise SmpsimError(
            f"the {engine} engine runs independent individuals, not a system. Use 'compiled', 'simpy' or "
            f"'auto'."
        )


def events_per_run(channels: Channels, horizon: float) -> float:
    """About how many events a run has, from a short pilot run with a seed of its own."""
    individuals = sum(part.count for part in channels.system.parts)
    # On the SimPy engine, an event may have to revisit every individual that has a condition or a speed.
    has_conditions = any(t.when or t.speed for part in channels.system.parts for t in part.transitions)
    if individuals > (_FEW_WITH_CONDITIONS if has_conditions else _PILOT_EVENTS):
        return np.inf
    most = _PILOT_EVENTS / 4 if has_conditions else _PILOT_EVENTS
    pilot = processes.run(Watch(channels), np.array([horizon]), 0, np.random.default_rng(0), most)
    share = 1.0 if pilot.is_complete else max(pilot.halted[0] / horizon, 1e-12)
    return pilot.events / share + individuals + 5  # to start a run costs about as much as a few events


def chosen_engine(engine: str, channels: Channels, horizon: float, runs: float) -> str:
    """What "auto" stands for: the compiled engine, when the work repays loading it."""
    check_engine(engine)
    if engine != "auto":
        return engine
    is_large = runs > _REPAYS_LOADING / 5 or runs * events_per_run(channels, horizon) > _REPAYS_LOADING
    return "compiled" if is_large else "simpy"


def make_engine(name: str, watch: Watch) -> Engine:
    if name == "simpy":
        return SimpyEngine(watch)
    from smpsim.simulation.systems.compiled.engine import CompiledEngine

    return CompiledEngine(watch)


def chunk_size(watch: Watch, events: float) -> int:
    """How many runs of about so many events make a chunk."""
    numbers = max(len(watch.times) * watch.summaries, 1)
    return 1 << int(np.log2(max(min(_CHUNK_EVENTS / (events + 8), _CHUNK_NUMBERS / numbers), 1)))


def outcomes(
    engine: Engine,
    horizons: Floats,
    seed: list[int],
    *,
    first: int = 0,
    chunk: int = 1,
    threads: int = 1,
    most_events: float = np.inf,
    columns: Mapping[str, Floats] | None = None,
) -> Iterator[Outcome]:
    """The outcome of each chunk of the runs, in order. The runs are numbered from `first`."""
    stop = threading.Event()

    def run(start: int) -> Outcome:
        rows = slice(start, start + chunk)
        own = {name: values[rows] for name, values in (columns or {}).items()}
        return engine.run(horizons[rows], first + start, [*seed, first + start], most_events, stop, own)

    starts = range(0, len(horizons), chunk)
    if isinstance(engine, SimpyEngine):
        yield from map(run, starts)
        return
    # Even one thread is not the main one, which stays free to take a Ctrl-C and tell the loop to stop.
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[Outcome]] = deque()
        try:
            for start in starts:
                ahead.append(pool.submit(run, start))
                if len(ahead) > 2 * threads:
                    yield _result(ahead.popleft())
            while ahead:
                yield _result(ahead.popleft())
        finally:
            stop.set()
            for future in ahead:
                future.cancel()


def _result(future: Future[Outcome]) -> Outcome:
    while not wait([future], timeout=0.2).done:  # on Windows, a wait with no timeout cannot be interrupted
        pass
    return future.result()
