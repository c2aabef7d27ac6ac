"""Independent individuals on the compiled engine: each is one run of a system with one part."""

import numpy as np

from smpsim.distributions.discrete import Fixed
from smpsim.model.channels import AT_START, Channels
from smpsim.model.model import start_vector
from smpsim.model.system_binding import (
    LONE_PART,
    BoundPart,
    BoundSystem,
    refuse_competing_baselines,
    with_ratios_folded,
)
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.cohort import Cohort
from smpsim.simulation.systems.recording import split_log
from smpsim.simulation.systems.runs import make_engine, outcomes
from smpsim.simulation.systems.watch import LOG_COLUMNS, Watch

_CHUNK = 4096  # individuals


def run(cohort: Cohort, rng: np.random.Generator, budget: Budget, first: int) -> Paths:
    """`first` is the number of individuals before this cohort."""
    model, bound, size = cohort.model, cohort.bound, len(cohort.ids)
    assert bound is not None
    refuse_competing_baselines(bound.exits)
    supplied = dict.fromkeys(cohort.columns, Fixed(value=0))  # their values come from the cohort
    transitions = list(map(with_ratios_folded, bound.transitions))
    part = BoundPart(
        LONE_PART, model.states, start_vector(model), 1, None, transitions, supplied, bound.scope
    )
    engine = make_engine(
        "compiled", Watch(Channels(BoundSystem((), None, [part], [], {}, {}, bound.scope)), record=0)
    )
    limit = np.full(size, np.inf) if cohort.limit is None else cohort.limit
    columns, seed = (
        {**cohort.columns, AT_START: cohort.initial.astype(float)},
        rng.integers(2**63, size=2).tolist(),
    )
    logs = [np.empty((0, LOG_COLUMNS + len(supplied)))]
    for outcome in outcomes(
        engine,
        limit - cohort.origin,
        seed,
        first=first,
        chunk=_CHUNK,
        most_events=budget.per_path,
        columns=columns,
    ):
        logs.append(outcome.log)
        budget.check(sum(map(len, logs)) - size, 0 if outcome.is_complete else budget.per_path + 1, size)
    _, ends, offsets = split_log(np.concatenate(logs))
    who = np.arange(size).repeat(np.diff(offsets))
    stop = np.where(ends[:, 2] < 0, limit[who], np.minimum(cohort.origin[who] + ends[:, 3], limit[who]))
    budget.check_ended(stop)
    during = dict(zip(supplied, ends[:, LOG_COLUMNS:].T, strict=True))
    return cohort.paths(
        offsets,
        ends[:, 2].astype(cohort.initial.dtype),
        stop,
        {name: during[name].copy() for name in bound.changing},
    )
