"""Everything about one short run of a system, for a picture."""

from typing import NamedTuple

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.model.channels import Channels
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths
from smpsim.simulation.systems.recording import paths_from
from smpsim.simulation.systems.runs import make_engine, outcomes
from smpsim.simulation.systems.watch import SYSTEM, Outcome, Watch

_MOST_EVENTS = 20_000


class OneRun(NamedTuple):
    parts: dict[str, Paths]
    system: Paths | None
    times: Floats  # at which any queue may change
    queues: dict[str, Floats]  # each resource's queue length from each of those times on


def _run(watch: Watch, until: float, seed: list[int], most_events: int, engine: str) -> Outcome:
    """The first run of those that `simulate` makes with this seed and engine."""
    [outcome] = outcomes(make_engine(engine, watch), np.array([until]), seed, most_events=most_events)
    return outcome


def time_for_events(system: System, until: float, seed: list[int], events: int, engine: str) -> float:
    """`until`, or the time by which the run has had so many events if that is sooner."""
    outcome = _run(Watch(Channels(bind_system(system))), until, seed, events, engine)
    return until if outcome.is_complete else float(outcome.halted[0]) or until


def one_run(system: System, until: float, seed: list[int], engine: str) -> OneRun:
    """The run is made once for each thing that is recorded. The same seed gives the same events."""
    bound = bind_system(system)
    channels = Channels(bound)

    def recorded(place: int) -> Paths:
        outcome = _run(Watch(channels, record=place), until, seed, _MOST_EVENTS, engine)
        if not outcome.is_complete:
            raise SmpsimError(
                f"the run has over {_MOST_EVENTS:,} events by time {outcome.halted[0]:.3g}, too many to "
                f"draw. Lower until=."
            )
        return paths_from(system, place, outcome.log, np.array([until]), 1)

    parts = {part.name: recorded(place) for place, part in enumerate(system.parts)}
    moments = [
        np.array([0, until]),
        *(times for paths in parts.values() for times in (paths.origin, paths.stop)),
    ]
    for size in (resource.size for resource in bound.resources if resource.has_shifts):
        moments.append((np.arange(0, until, size.edges[-1])[:, None] + size.edges[:-1]).ravel())
    times = np.unique(np.minimum(np.concatenate(moments), until))
    weights = np.eye(len(channels))[[channels.value(f"{name}.waiting") for name in system.resources]]
    lengths = _run(Watch(channels, times, weights), until, seed, _MOST_EVENTS, engine).summaries[0]
    return OneRun(
        parts,
        recorded(SYSTEM) if system.states else None,
        times,
        dict(zip(system.resources, lengths.T, strict=True)),
    )
