"""The features of a data set that change an answer, and the check that a method allows for all of them."""

import warnings
from collections.abc import Collection, Sequence
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from smpsim.errors import LeftOutWarning, NotComputable, SmpsimError, counted, warn
from smpsim.files.read import read_paths
from smpsim.files.tables.sources import Source
from smpsim.numerics.arrays import Bools, Ints
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up
from smpsim.paths.visits import Visits

# Each feature of the data or the question that changes an answer, and what a method says if it lacks it.
REFUSALS = {
    "visits": "visits do not show when transitions happened, which this method needs: use parametric",
    "since": "{name} does not take since, delayed entry or counts",
    "delayed_entry": "{name} does not take since, delayed entry or counts",
    "counts": "{name} does not take since, delayed entry or counts",
    "clusters": "{name} takes individuals as independent, so it cannot honour cluster=: use {others}",
    "weights": "{name} counts all individuals alike, so it cannot honour weights=: use {others}",
    "in_service": "{name} needs every sojourn from its beginning, so it cannot honour in_service=True",
}
ANY_SAMPLE = frozenset({"since", "delayed_entry", "counts"})
_MANY_FIRST_SOJOURNS = 0.1  # of all sojourns
_Data = TypeVar("_Data", bound=Paths | Visits)


def warn_left_out(notes: Collection[str]) -> None:
    """Raise a `LeftOutWarning` for each note that says some rows were left out."""
    for note in notes:
        if "left out" in note:
            warnings.warn(f"{note}.", LeftOutWarning, stacklevel=3)


def as_data(source: object) -> Paths | Visits:
    """Paths or visits as they are, or else whatever `read_paths` makes of a table or a file."""
    if isinstance(source, Paths | Visits):
        return source
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read_paths(cast(Source, source))
    for warning in caught:
        warnings.warn(warning.message, stacklevel=3)
    # The caller never sees the notes, so any rows left out without a warning get one here.
    warn_left_out([note for note in data.notes if not any(note in str(said.message) for said in caught)])
    return data


def in_service(data: Paths | Visits) -> Bools:
    """A mask of the paths of assets that were already running when observation began.

    Where only the paths that resume after gaps are of unknown age, they are ordinary late entrants.
    """
    if isinstance(data, Paths) and data.in_service is not None and _any_in_service(data):
        return data.in_service
    return np.zeros(len(data), dtype=bool)


def _any_in_service(paths: Paths) -> bool:
    """Whether any path began at an unknown age, apart from those that resume after gaps."""
    if paths.in_service is None:
        return False
    return bool((paths.in_service if paths.resumes is None else paths.in_service & ~paths.resumes).any())


def features_of(data: Paths | Visits, since: float | None = None) -> list[str]:
    """The keys of `REFUSALS` that apply to these data and this question."""
    present = {
        "visits": isinstance(data, Visits),
        "since": since is not None,
        "delayed_entry": data.delayed_entry,
        "counts": data.counts is not None,
        "clusters": data.clusters is not None,
        "weights": data.weights is not None,
        "in_service": isinstance(data, Paths) and _any_in_service(data),
    }
    return [feature for feature in REFUSALS if present[feature]]


def check_honoured(name: str, honours: Collection[str], features: Collection[str]) -> None:
    """Raise `NotComputable` if the method `name` does not allow for one of the `features`."""
    if lacking := [feature for feature in features if feature not in honours]:
        others = "" if "visits" in features else "kaplan-meier, aalen-johansen, semi-markov or "
        raise NotComputable(REFUSALS[lacking[0]].format(name=name, others=f"{others}parametric"))


def owners(paths: Paths) -> Ints:
    """For each path, its individual's number. The paths before and after a gap share one."""
    return np.arange(len(paths)) if paths.resumes is None else np.maximum(np.cumsum(~paths.resumes) - 1, 0)


def cluster_codes(data: Paths | Visits) -> Ints:
    """Each path's cluster, numbered from 0. A path with no label is a cluster of its own."""
    codes, labels = pd.factorize(np.asarray(data.clusters))
    return np.asarray(np.where(codes < 0, len(labels) + np.cumsum(codes < 0) - 1, codes))


def warn_if_ages_unsaid(data: Paths | Visits) -> None:
    """Warn of a recorded fleet, watched over one window, whose first sojourns carry much of the answer."""
    if not isinstance(data, Paths) or data.in_service is not None or data.delayed_entry or data.absorbing:
        return
    recorded, share = bool(data.notes), len(data) / max(len(data.dest), 1)
    if recorded and len(data) > 1 and share > _MANY_FIRST_SOJOURNS and np.ptp(follow_up(data)) == 0:
        warn(
            f"{share:.0%} of the sojourns start when observation does, and are taken as new then. Give "
            "in_service=True if the assets were already running, or new=True if they were not."
        )


def with_values(data: _Data, columns: Sequence[str]) -> tuple[_Data, list[str]]:
    """The individuals that have a value in each column, and a note of how many had none."""
    notes = []
    for name in columns:
        missing = np.asarray(pd.isna(data.covariates[name]))
        if missing.all():
            raise SmpsimError(f"the column {name} is empty, so it makes no groups. Give another column.")
        if missing.any():
            count = missing.sum() if data.counts is None else data.counts[missing].sum()
            notes.append(f"left out {counted(int(count), 'individual')} with no {name}")
            data = cast(_Data, data.select(~missing))
    return data, notes
