"""Turn the log of some runs into paths."""

from typing import Any

import numpy as np

from smpsim.errors import SmpsimError, listing, unknown
from smpsim.model.states import code_type
from smpsim.model.system import System
from smpsim.model.system_binding import OWN, bind_system
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.simulation.systems.watch import LOG_COLUMNS, STARTS, SYSTEM


def recorded_place(system: System, record: str | None) -> int:
    """The place of the part whose paths are wanted, or SYSTEM."""
    names = [part.name for part in system.parts]
    if record is None:
        if not system.states:
            raise SmpsimError(
                f"the system has no states of its own. Give record= one of its parts ({listing(names)}), or "
                "give the system states."
            )
        return SYSTEM
    if record not in names:
        raise unknown("part", record, names)
    return names.index(record)


def split_log(log: Floats) -> tuple[Floats, Floats, Ints]:
    """The rows that start paths and those that end sojourns, both by run and individual, and the offsets."""
    key = log[:, 0] * 2.0**32 + log[:, 1]
    if (key[1:] < key[:-1]).any():
        log = log[np.argsort(key, kind="stable")]
    is_start = log[:, 2] <= STARTS
    places = np.flatnonzero(is_start)
    return log[is_start], log[~is_start], np.append(places - np.arange(len(places)), len(log) - len(places))


def paths_from(system: System, record: int, log: Floats, horizons: Floats, first_id: int) -> Paths:
    """The recorded paths, with ids from `first_id`. `horizons` is indexed by the number of the run."""
    starts, ends, offsets = split_log(log)
    run, limit = starts[:, 0].astype(np.intp) + 1, horizons[ends[:, 0].astype(np.intp)]
    covariates: dict[str, Any] = {"run": run}
    variables: dict[str, Any] = {}
    states, absorbing = tuple(system.states), tuple[str, ...]()
    if record != SYSTEM:
        model, part = system.parts[record].model, bind_system(system).parts[record]
        states, absorbing = model.states, model.absorbing
        changing = {name for transition in part.transitions for name in transition.sets}
        at_start, during = (
            dict(zip(part.first_values, rows[:, LOG_COLUMNS:].T, strict=True)) for rows in (starts, ends)
        )
        variables["wait"] = ends[:, 4].copy()
        for name in model.variables:
            if OWN + name in changing:
                variables[name] = np.array(part.scope.column(name, during, len(ends)))
            else:
                covariates[name] = np.array(part.scope.column(name, at_start, len(starts)))
    code = code_type(len(states))
    return Paths(
        states=states,
        absorbing=absorbing,
        ids=np.arange(first_id, first_id + len(starts)),
        initial=(STARTS - starts[:, 2]).astype(code),
        origin=np.minimum(starts[:, 3], horizons[run - 1]),
        offsets=offsets,
        dest=ends[:, 2].astype(code),
        stop=np.minimum(ends[:, 3], limit),
        covariates=covariates,
        variables=variables or None,
        from_system=True,
        clusters=None if record == SYSTEM else run,
    )
