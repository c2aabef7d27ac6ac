"""States seen only at visits or inspections."""

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smpsim import checks
from smpsim.errors import counted, listing, warn
from smpsim.files.layouts.losses import further_columns, losses
from smpsim.files.writing import write_frames
from smpsim.model.frozen_map import FrozenMap
from smpsim.numerics.arrays import Floats, Ints, read_only
from smpsim.paths.changes import Changes
from smpsim.paths.groups import groups_of, selection


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Visits:
    """Panel data: the states of individuals, observed only at visits. `read_paths` makes them.

    What happened between two visits is unknown, so only `fit` and `Parametric` take these.

    Parameters
    ----------
    states : tuple of str
        The states.
    ids : ndarray
        Each individual's name.
    offsets : ndarray
        Individual i has the visits from ``offsets[i]`` to ``offsets[i + 1]``, in order of time.
    time : ndarray
        When each visit took place.
    seen : ndarray
        What each visit showed, as an index into `states` followed by the keys of `either`.
    exact : tuple of str
        The states, such as death, whose time of entry is observed exactly.
    either : mapping
        Codes that mean one of several states, and those states.
    allow : tuple of pairs
        The direct transitions, if the table's layout implies them.
    covariates : mapping of ndarray
        Further columns, with a value for each individual.
    counts : ndarray, optional
        How many individuals each stands for.
    notes : tuple of str
        How a file was read.
    delayed_entry : bool, default False
        Whether the times are on a common clock, such as age, and not counted from each first visit.
        The likelihood is then conditional on the state at the first visit.
    categories : mapping, optional
        The covariates that are categories whatever their values look like, each with its values in order.
    clusters : ndarray, optional
        Each individual's cluster. Individuals in one cluster are not independent.
    weights : ndarray, optional
        Each individual's sampling or inverse-probability weight. Only their ratios matter.

    Examples
    --------
    >>> from smpsim import read_paths
    >>> table = pd.DataFrame({"id": 1, "time": [0, 1, 2], "state": ["sound", "sound", "cracked"]})
    >>> read_paths(table, read_as="visits")
    Visits: 1 individual, 3 visits; states cracked, sound
    """

    states: tuple[str, ...]
    ids: NDArray[Any]
    offsets: Ints
    time: Floats
    seen: Ints
    exact: tuple[str, ...] = ()
    either: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    allow: tuple[tuple[str, str], ...] = ()
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    counts: Ints | None = None
    notes: tuple[str, ...] = ()
    delayed_entry: bool = False
    categories: Mapping[str, tuple[Any, ...]] = field(default=FrozenMap({}))
    clusters: NDArray[Any] | None = None
    weights: Floats | None = None
    _source: tuple[str, Ints] | None = None  # the file, and each visit's row in it
    _changes: Changes | None = None
    _time_words: tuple[str, str] = ("", "")  # the time column's name and its unit, for pictures

    def __post_init__(self) -> None:
        for column in (self.ids, self.offsets, self.time, self.seen, *self.covariates.values()):
            read_only(column)
        checks.store(self, covariates=FrozenMap(self.covariates), either=FrozenMap(self.either))

    def __deepcopy__(self, memo: object) -> Self:
        return self  # nothing in it can change

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        count = np.ones(len(self), dtype=int) if self.counts is None else self.counts
        exact = f"; entry seen exactly: {listing(self.exact)}" if self.exact else ""
        return (
            f"Visits: {counted(count.sum(), 'individual')}, "
            f"{counted(int(count @ np.diff(self.offsets)), 'visit')}; states {listing(self.states)}{exact}"
        )

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.pairs().to_html()}"

    @cached_property
    def individual(self) -> Ints:
        """For each visit, its individual's index in `ids`."""
        return read_only(np.repeat(np.arange(len(self)), np.diff(self.offsets)))

    @cached_property
    def absorbing(self) -> tuple[str, ...]:
        """The states after which no individual has another visit."""
        goes_on = self.seen[np.diff(self.individual, append=-1) == 0]
        return tuple(state for code, state in enumerate(self.states) if code not in goes_on)

    def pairs(self) -> pd.DataFrame:
        """Count the pairs of consecutive visits.

        Returns
        -------
        DataFrame
            A row for what the first visit showed, and a column for what the next did.
        """
        names, later = [*self.states, *self.either], np.flatnonzero(np.diff(self.individual) == 0) + 1
        table = np.zeros((len(names),) * 2, dtype=int)
        np.add.at(
            table,
            (self.seen[later - 1], self.seen[later]),
            1 if self.counts is None else self.counts[self.individual[later]],
        )
        return pd.DataFrame(table, pd.Index(names, name="from"), pd.Index(names, name="to"))

    def to_frame(self) -> pd.DataFrame:
        """A row for each visit.

        Returns
        -------
        DataFrame
            The columns id, time and state, then any count and the covariates.
        """
        names = np.array([*self.states, *self.either], dtype=object)
        columns = {"id": self.ids[self.individual], "time": self.time, "state": names[self.seen]}
        if self.counts is not None:
            columns["count"] = self.counts[self.individual]
        return pd.DataFrame(columns | further_columns(self, self.individual))

    def write(self, file: str | os.PathLike[str]) -> None:
        """Save the table of `to_frame`. A warning names whatever the table cannot hold.

        Parameters
        ----------
        file : path
            Its ending chooses CSV, TSV or Parquet.
        """
        write_frames([self.to_frame()], file)
        for loss in losses(self, "visits", file):
            warn(f"{file}: {loss}")

    def select(self, keep: ArrayLike) -> "Visits":
        """A subset of the individuals.

        Parameters
        ----------
        keep : array_like of bool
            For each individual, whether to keep it.

        Returns
        -------
        Visits
        """
        _, rows, common = selection(self, keep)
        source = self._source and (self._source[0], self._source[1][rows])
        return replace(self, time=self.time[rows], seen=self.seen[rows], _source=source, **common)

    def by(self, covariate: str) -> dict[Any, "Visits"]:
        """Split the individuals into groups.

        Parameters
        ----------
        covariate : str
            The column whose values are the groups.

        Returns
        -------
        dict
            Each value, in order, with its visits. Missing values come last, as None.
        """
        return {value: self.select(mask) for value, mask in groups_of(self, covariate)}
