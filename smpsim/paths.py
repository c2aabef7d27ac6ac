"""Recorded or simulated paths, held as columns."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smpsim import checks, summaries, ties
from smpsim.arrays import Bools, Floats, Ints, read_only
from smpsim.errors import SmpsimError, listing, unknown
from smpsim.model import FrozenMap
from smpsim.states import CENSORED, State, Target, target_mask

COLUMNS = ("id", "from", "to", "start", "stop")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Paths:
    """The sojourns of some individuals. `simulate` and `read_paths` make them.

    `individual`, `source`, `dest`, `start`, `stop` and `duration` are read-only arrays with an entry
    for each sojourn, ordered by individual and then time. States are places in `states`, and a `dest`
    of -1 is a censored sojourn. `ids`, `initial`, `origin` and each of `covariates` have an entry for
    each individual, whose rows run from `offsets[i]` to `offsets[i + 1]`.

    >>> from smpsim import Fixed, Model, Transition, simulate
    >>> paths = simulate(Model([Transition("up", "down", Fixed(value=3))]), 2)
    >>> paths.to_frame()
       id from    to  start  stop
    0   1   up  down    0.0   3.0
    1   2   up  down    0.0   3.0
    """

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

    def __post_init__(self) -> None:
        for column in (self.ids, self.initial, self.origin, self.offsets, self.dest, self.stop):
            read_only(column)
        vars(self)["covariates"] = FrozenMap({name: read_only(x) for name, x in self.covariates.items()})

    def __getstate__(self) -> dict[str, Any]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __deepcopy__(self, memo: object) -> Paths:
        return self  # nothing in it can change

    def __len__(self) -> int:
        return len(self.ids)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Paths) and bool(self.to_frame().equals(other.to_frame()))

    def __repr__(self) -> str:
        censored = np.count_nonzero(self.dest == CENSORED)
        return (
            f"Paths: {len(self):,} individuals, {len(self.dest):,} sojourns, {censored:,} censored; "
            f"states {listing(self.states)}; absorbing: {listing(self.absorbing) or 'none'}"
        )

    def _repr_html_(self) -> str:
        first = self.select(np.arange(len(self)) < 10).to_frame().head(10)
        return f"<p>{html.escape(repr(self))}</p>{first.to_html(index=False, na_rep='')}"

    def _shifted(self, ends: NDArray[Any], firsts: NDArray[Any]) -> NDArray[Any]:
        column = np.empty_like(ends)
        column[1:] = ends[:-1]
        column[self.offsets[:-1]] = firsts
        return read_only(column)

    @cached_property
    def individual(self) -> Ints:
        """For each sojourn, its individual's place in `ids`."""
        return read_only(np.repeat(np.arange(len(self)), self.offsets[1:] - self.offsets[:-1]))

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

    def to_frame(self, *, layout: str = "smpsim") -> pd.DataFrame:
        """A row for each sojourn: id, from, to, start, stop and the covariates.

        `layout` may also be "mstate", "etm", "survival" or "msm", for the R package of that name.
        """
        if layout != "smpsim":
            from smpsim.files.export import to_layout

            return to_layout(self, layout)
        names = np.array([*self.states, None], dtype=object)
        columns = (self.ids[self.individual], names[self.source], names[self.dest], self.start, self.stop)
        covariates = {name: values[self.individual] for name, values in self.covariates.items()}
        return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)) | covariates)

    def write(self, file: str | os.PathLike[str], *, layout: str = "smpsim") -> None:
        """Save as CSV, TSV or Parquet, by the file's ending; CSV and TSV may end in .gz."""
        from smpsim.files.writing import write_frames

        write_frames([self.to_frame(layout=layout)], file)

    def select(self, keep: ArrayLike) -> Paths:
        """The individuals for whom `keep` is true. The states stay, whether these visit them or not."""
        mask: Bools = np.asarray(keep)
        if mask.dtype != bool or mask.shape != (len(self),):
            raise SmpsimError(f"keep must be {len(self)} true or false values, one for each individual.")
        counts = np.diff(self.offsets)
        rows = np.repeat(mask, counts)
        return replace(
            self,
            ids=self.ids[mask],
            initial=self.initial[mask],
            origin=self.origin[mask],
            offsets=np.append(0, np.cumsum(counts[mask])),
            dest=self.dest[rows],
            stop=self.stop[rows],
            covariates={name: values[mask] for name, values in self.covariates.items()},
        )

    def by(self, covariate: str) -> dict[Any, Paths]:
        """The paths of each value of a covariate, in sorted order; missing values come last, as None."""
        names = {name.casefold(): name for name in self.covariates}
        name = covariate if covariate in self.covariates else names.get(covariate.strip().casefold())
        if name is None:
            error = unknown("covariate", covariate, self.covariates)
            raise SmpsimError(f"{error} A covariate is a further column with one value for each individual.")
        codes, values = pd.factorize(self.covariates[name], sort=True)
        groups = {value: self.select(codes == code) for code, value in enumerate(values.tolist())}
        return groups | ({None: self.select(codes < 0)} if (codes < 0).any() else {})

    def first_passage(self, target: Target = None) -> summaries.Passages:
        """Each individual's time from its start to its first entry into `target`."""
        return summaries.first_passage(self, target_mask(self.states, self.absorbing, target))

    def transition_counts(self) -> pd.DataFrame:
        """How many sojourns in each state (rows) ended in each state (columns)."""
        counts = summaries.transition_counts(self)[:, :-1]
        return pd.DataFrame(counts, pd.Index(self.states, name="from"), pd.Index(self.states, name="to"))

    def occupancy(self, times: ArrayLike) -> pd.DataFrame:
        """The share in each state at each time since the start; Aalen-Johansen under censoring."""
        at = checks.times(times)
        return pd.DataFrame(summaries.occupancy(self, at), pd.Index(at, name="t"), list(self.states))

    def time_in_states(self) -> pd.DataFrame:
        """The time that each individual (rows) was seen to spend in each state that has a way out."""
        size = len(self.states)
        totals = np.bincount(self.individual * size + self.source, self.duration, len(self) * size)
        table = pd.DataFrame(totals.reshape(-1, size), pd.Index(self.ids, name="id"), list(self.states))
        return table.drop(columns=list(self.absorbing))

    def rewards(
        self,
        *,
        states: Mapping[Any, float] | None = None,
        transitions: Mapping[tuple[State, State], float] | None = None,
        discount: float = 0.0,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """What each individual (rows) earned from each reward (columns), and the `total`.

        `states` pay per unit of time and `transitions` once. A payment t after the individual's start
        is worth exp(-discount * t), and nothing past `horizon` or after censoring is counted.
        """
        earned = summaries.rewards(self, states or {}, transitions or {}, discount, horizon)
        table = pd.DataFrame(earned, pd.Index(self.ids, name="id"))
        table.insert(len(earned), "total", table.sum(axis=1), allow_duplicates=True)
        return table


def join(blocks: Sequence[Paths], each: Callable[..., Iterable[Any]] = map) -> Paths:
    """Consecutive blocks of one simulation, as one. `each` may be a thread pool's map."""
    if len(blocks) == 1:
        return blocks[0]
    people = np.cumsum([0, *map(len, blocks)])
    rows = np.cumsum([0, *(len(block.dest) for block in blocks)])
    places = {"ids": people, "initial": people, "origin": people, "dest": rows, "stop": rows}
    # Pages of zeros cost nothing until they are written, and the origins are usually 0.
    columns: dict[str, Any] = {
        name: np.zeros(at[-1], getattr(blocks[0], name).dtype) for name, at in places.items()
    }
    offsets = np.zeros(people[-1] + 1, dtype=np.intp)

    def copy(index: int, block: Paths) -> None:
        np.add(block.offsets[1:], rows[index], out=offsets[people[index] + 1 : people[index + 1] + 1])
        for name, at in places.items():
            if name != "origin" or block.origin.any():
                columns[name][at[index] : at[index + 1]] = getattr(block, name)

    list(each(copy, range(len(blocks)), blocks))
    covariates = {name: np.concatenate([b.covariates[name] for b in blocks]) for name in blocks[0].covariates}
    return replace(blocks[0], offsets=offsets, covariates=covariates, **columns)
