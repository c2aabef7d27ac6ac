"""The arrays that hold paths. Layouts and summaries work on `Sojourns`, and `Paths` adds the methods."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from smpsim import checks
from smpsim.model.frozen_map import FrozenMap
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, Ints, read_only
from smpsim.paths.changes import Changes

COLUMNS = ("id", "from", "to", "start", "stop")
_Kind = TypeVar("_Kind", bound="Sojourns")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sojourns:
    # Every path has a row and no gap, and ends absorbed or censored. So `source` and `start` follow
    # from the row before, and are only built when asked for.
    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    ids: NDArray[Any]
    initial: Ints
    origin: Floats
    offsets: Ints
    dest: Ints
    stop: Floats
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # how a file was read
    counts: Ints | None = None
    delayed_entry: bool = False
    categories: Mapping[str, tuple[Any, ...]] = field(default=FrozenMap({}))
    clusters: NDArray[Any] | None = None
    in_service: Bools | None = None
    resumes: Bools | None = None
    variables: Mapping[str, NDArray[Any]] | None = None
    from_system: bool = False
    weights: Floats | None = None
    _headers: Mapping[str, str] = field(default=FrozenMap({}))  # of the id and the clusters, in the table
    _changes: Changes | None = None
    _time_words: tuple[str, str] = ("", "")  # the time column's name and its unit, for pictures

    def __post_init__(self) -> None:
        for column in (self.ids, self.initial, self.origin, self.offsets, self.dest, self.stop):
            read_only(column)
        for optional in (self.counts, self.clusters, self.in_service, self.resumes, self.weights):
            if optional is not None:
                read_only(optional)
        covariates = {name: read_only(values) for name, values in self.covariates.items()}
        checks.store(self, covariates=FrozenMap(covariates))

    def __getstate__(self) -> dict[str, object]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def __setstate__(self, state: dict[str, object]) -> None:
        checks.store(self, **state)
        self.__post_init__()

    def __deepcopy__(self, memo: object) -> Self:
        return self  # nothing in it can change

    def __len__(self) -> int:
        return len(self.ids)

    def _shifted(self, ends: NDArray[Any], firsts: NDArray[Any]) -> NDArray[Any]:
        """For each sojourn, the previous row's value of `ends`, or its individual's value of `firsts`."""
        column = np.empty_like(ends)
        column[1:] = ends[:-1]
        column[self.offsets[:-1]] = firsts
        return read_only(column)

    @cached_property
    def _derived(self) -> dict[object, Any]:
        """Results that several methods need. They stay valid, since paths cannot change."""
        return {}

    @cached_property
    def individual(self) -> Ints:
        """For each sojourn, its individual's index in `ids`."""
        size = len(self.ids)
        if size == 1:
            return read_only(np.zeros(len(self.dest), dtype=np.intp))
        if not 1000 < size > len(self.dest) / 8:
            return read_only(np.arange(size).repeat(self.offsets[1:] - self.offsets[:-1]))
        places = np.zeros(len(self.dest), dtype=np.intp)  # for many short paths, a running sum is quicker
        places[self.offsets[1:-1]] = 1
        return read_only(np.cumsum(places, out=places))

    @cached_property
    def source(self) -> Ints:
        """The state of each sojourn."""
        return self._shifted(self.dest, self.initial)

    @cached_property
    def start(self) -> Floats:
        """When each sojourn began."""
        return self._shifted(self.stop, self.origin)

    @cached_property
    def duration(self) -> Floats:
        """How long each sojourn was seen to last."""
        return read_only(ties.between(self.start, self.stop))


def with_sojourns(blank: _Kind, **columns: Ints | Floats) -> _Kind:
    """The individuals of `blank`, which has no sojourns and is never read, with these read-only columns.

    It is `dataclasses.replace` without the checks, which take a tenth of the time of a small sample. Columns
    that would be worked out when first read, such as `source`, may be given too.
    """
    paths = object.__new__(type(blank))
    object.__setattr__(paths, "__dict__", vars(blank) | columns)
    return paths


def variables_at(paths: Sojourns, rows: Ints | Bools) -> dict[str, NDArray[Any]] | None:
    """The variables of some of the sojourns."""
    return (
        None if paths.variables is None else {name: values[rows] for name, values in paths.variables.items()}
    )


def changing_covariates(paths: Sojourns) -> Changes | None:
    """The columns that vary within an individual, whether they were read or simulated."""
    if not paths.variables:
        return paths._changes
    place = np.arange(len(paths.dest)) - paths.offsets[paths.individual]
    return Changes(paths.ids, paths.offsets, place, paths.start, paths.stop, paths.variables)


def time_zero(paths: Sojourns) -> Floats:
    """For each individual, when its clock started: at its origin, or under delayed entry at 0."""
    return np.zeros(len(paths)) if paths.delayed_entry else paths.origin


def own_clock(paths: Sojourns) -> Floats:
    """When each sojourn ended, on its individual's clock."""
    return ties.between(time_zero(paths)[paths.individual], paths.stop)


def follow_up(paths: Sojourns) -> Floats:
    """When each individual was last seen, on its own clock."""
    return paths.stop[paths.offsets[1:] - 1] - time_zero(paths)


def head_count(paths: Sojourns) -> int:
    """How many individuals the paths stand for."""
    return len(paths) if paths.counts is None else int(paths.counts.sum())


def own_ids(paths: Sojourns) -> NDArray[Any]:
    """For each path, its individual's id. A path that resumes after a gap has a name of its own in `ids`."""
    if paths.resumes is None:
        return paths.ids
    return paths.ids[np.maximum.accumulate(np.where(paths.resumes, 0, np.arange(len(paths))))]


def row_counts(paths: Sojourns) -> Floats | None:
    """How many identical sojourns each row stands for, or None if the paths have no counts."""
    return None if paths.counts is None else paths.counts[paths.individual].astype(float)
