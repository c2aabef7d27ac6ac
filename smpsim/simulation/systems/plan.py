"""The options of `simulate` for a system, checked once, and the paths that they give."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from smpsim import checks, limits
from smpsim.distributions.adapters import as_distribution, is_distribution
from smpsim.distributions.base import draw
from smpsim.errors import SmpsimError
from smpsim.model.channels import Channels
from smpsim.model.overrides import Literal
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system
from smpsim.model.system_versions import drawn_systems, system_with_values
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths
from smpsim.simulation.systems.recording import paths_from, recorded_place
from smpsim.simulation.systems.runs import (
    Engine,
    check_engine,
    chosen_engine,
    chunk_size,
    make_engine,
    outcomes,
)
from smpsim.simulation.systems.watch import Outcome, Watch

_INSTEAD = {
    "covariates": "Give its parts variables, or use set=.",
    "elapsed": "Give a transition a clock, to start a part at some age.",
    "arrivals": "Give a part arrivals.",
    "entry": "Each run is observed from time 0.",
    "visits": "Each run is observed all the time.",
    "exact": "Each run is observed all the time.",
}


def refuse_for_system(**options: object) -> None:
    """Refuse those options of `simulate` that only independent individuals have."""
    given = [name for name, value in options.items() if value is not None]
    if given:
        raise SmpsimError(f"a system takes no {given[0]}=. {_INSTEAD[given[0]]}")


class SystemPlan:
    """`n` independent runs of a system, ready to be made with any seed."""

    def __init__(
        self,
        system: System,
        n: int,
        *,
        until: float | None = None,
        censor: object = None,
        engine: str = "auto",
        max_sojourns: int = limits.SOJOURNS,
        draws: int | None = None,
        set: Mapping[str, Literal] | None = None,
        record: str | None = None,
        _repeats: int = 1,  # about how many samples will be drawn from this plan
        **others: object,
    ) -> None:
        checks.keys(others, [], _INSTEAD)
        refuse_for_system(**others)
        check_engine(engine)
        self.system, self.n = system_with_values(system, set), checks.whole("n", n)
        self.record = recorded_place(system, record)
        self.until = np.inf if until is None or until == np.inf else checks.non_negative("until", until)
        if self.until == np.inf and censor is None:
            raise SmpsimError("a run of a system has no end of its own. Give until=.")
        if callable(censor) and not is_distribution(censor):
            raise SmpsimError("a system takes no censoring hook. Give censor= a time, or a distribution.")
        self.censor = as_distribution(censor) if is_distribution(censor) else censor
        self.max_sojourns = checks.whole("max_sojourns", max_sojourns)
        self.draws = None if draws is None else checks.whole("draws", draws)
        channels = Channels(bind_system(self.system))
        typical = float(np.median(self._horizons(np.random.default_rng(0))))
        self.engine = chosen_engine(engine, channels, typical, self.n * (self.draws or 1) * _repeats)
        self._kept: Engine | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": None}

    def _horizons(self, rng: np.random.Generator) -> Floats:
        """When each run ends."""
        if self.censor is None:
            return np.broadcast_to(self.until, self.n)
        if hasattr(self.censor, "sample"):
            times = draw(as_distribution(self.censor), rng, self.n)
        else:
            times = checks.vector("censor", self.censor)
        times = np.minimum(times, self.until)
        if len(times) not in (1, self.n) or not (np.isfinite(times) & (times >= 0)).all():
            raise SmpsimError(
                f"censor must be a finite time of 0 or more, {self.n} of them, or a distribution."
            )
        return np.broadcast_to(times, self.n)

    def _engine_for(self, system: System) -> Engine:
        if system is self.system and self._kept is not None:
            return self._kept
        engine = make_engine(self.engine, Watch(Channels(bind_system(system)), record=self.record))
        if system is self.system:
            self._kept = engine
        return engine

    def blocks(self, rng: np.random.Generator, threads: int, *, streaming: bool = False) -> Iterator[Paths]:
        """The paths, in consecutive blocks of runs."""
        versions = drawn_systems(self.system, rng, self.draws) if self.draws else [self.system]
        individuals = sojourns = 0
        for number, system in enumerate(versions):
            horizons = self._horizons(rng)
            for outcome in self._outcomes(self._engine_for(system), horizons, rng, threads):
                sojourns = len(outcome.log) + (0 if streaming else sojourns)
                if not outcome.is_complete or sojourns > self.max_sojourns:
                    raise SmpsimError(
                        f"the runs have passed the limit of {self.max_sojourns:,} sojourns in memory. End "
                        f"them "
                        "sooner with until=, or raise max_sojourns=. predict needs no memory for paths."
                    )
                block = paths_from(system, self.record, outcome.log, horizons, individuals + 1)
                individuals += len(block)
                if self.draws:
                    numbered = {
                        "run": block.covariates["run"] + number * self.n,
                        "draw": np.full(len(block), number + 1),
                    }
                    block = replace(block, covariates={**block.covariates, **numbered})
                if len(block):
                    yield block
        if not individuals:
            raise SmpsimError(
                f"no {self.system.parts[self.record].name} arrives before the runs end. Raise until=."
            )

    def _outcomes(
        self, engine: Engine, horizons: Floats, rng: np.random.Generator, threads: int
    ) -> Iterator[Outcome]:
        """The first run shows how many make a chunk."""
        seed = rng.integers(2**63, size=2).tolist()
        # Only the recorded part's events take memory, so the other parts' are not limited.
        most = np.inf if self.record < 0 or len(self.system.parts) > 1 else self.max_sojourns
        [first] = outcomes(engine, horizons[:1], seed, most_events=most)
        yield first
        chunk = chunk_size(engine.watch, first.events)
        yield from outcomes(
            engine, horizons[1:], seed, first=1, chunk=chunk, threads=threads, most_events=most
        )
