"""Recorded or simulated paths, held as columns."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim import checks
from smpsim.errors import agreeing, counted, listing, warn
from smpsim.files.layouts import write_layout
from smpsim.files.layouts.losses import losses
from smpsim.files.writing import write_frames
from smpsim.model.states import CENSORED, State, Target, target_mask
from smpsim.numerics import ties
from smpsim.numerics.arrays import Ints, runs
from smpsim.paths import summaries
from smpsim.paths.groups import PER_INDIVIDUAL, groups_of, selection
from smpsim.paths.observed_occupancy import observed_occupancy
from smpsim.paths.sojourns import Sojourns, head_count, own_clock, variables_at


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Paths(Sojourns):
    """The sojourns of some individuals. `simulate` and `read_paths` make them.

    `individual`, `source`, `dest`, `start`, `stop` and `duration` are read-only arrays with an entry for each
    sojourn, ordered by individual and then time. A state is an index into `states`.

    Parameters
    ----------
    states, absorbing : tuple of str
        Every state, and the absorbing states.
    ids, initial, origin : ndarray
        Each individual's name, its first state, and when it was first seen.
    offsets : ndarray
        Individual i has the sojourns from ``offsets[i]`` to ``offsets[i + 1]``.
    dest, stop : ndarray
        Where each sojourn led, or -1 if it was censored, and when it ended.
    covariates : mapping of ndarray
        Further columns, with a value for each individual.
    notes : tuple of str
        How a file was read.
    counts : ndarray, optional
        How many identical individuals each path stands for.
    delayed_entry : bool, default False
        Whether all clocks start at time 0, and each individual is at risk only from its origin.
    categories : mapping, optional
        The covariates that are categories whatever their values look like, each with its values in order.
    clusters : ndarray, optional
        Each individual's cluster. Individuals in one cluster are not independent.
    in_service : ndarray of bool, optional
        For each path, whether its first sojourn was already under way, at an unknown age, at its origin.
    resumes : ndarray of bool, optional
        For each path, whether it continues the individual of the path before it, after an unobserved gap.
    variables : mapping of ndarray, optional
        Further columns with a value for each sojourn: a model's changing variables, as they were during it.
    from_system : bool, default False
        Whether the paths come from a system, and so need not be semi-Markov.
    weights : ndarray, optional
        Each individual's sampling or inverse-probability weight. Only their ratios matter.

    Examples
    --------
    >>> from smpsim import Fixed, Model, Transition, simulate
    >>> paths = simulate(Model([Transition("up", "down", Fixed(value=3))]), 2)
    >>> paths.to_frame()
       id from    to  start  stop
    0   1   up  down    0.0   3.0
    1   2   up  down    0.0   3.0
    """

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Paths)
            and self.delayed_entry == other.delayed_entry
            and bool(self.to_frame().equals(other.to_frame()))
        )

    def __repr__(self) -> str:
        counts = summaries.transition_counts(self)
        gaps = 0 if self.resumes is None else int(self.resumes.sum())  # each starts a further path
        return (
            f"Paths: {counted(head_count(self) - gaps, 'individual')}, {counted(counts.sum(), 'sojourn')}, "
            f"{counts[:, -1].sum():,} censored; "
            f"states {listing(self.states)}; absorbing: {listing(self.absorbing) or 'none'}"
        )

    def _repr_html_(self) -> str:
        first = self.select(np.arange(len(self)) < 10).to_frame().head(10)
        return f"<p>{html.escape(repr(self))}</p>{first.to_html(index=False, na_rep='')}"

    def to_frame(self, *, layout: str = "smpsim", number_states: bool = False) -> pd.DataFrame:
        """The paths as a table.

        Parameters
        ----------
        layout : str, default "smpsim"
            "smpsim", or another layout that `read_paths` reads, such as "mstate", "etm", "survival" or "msm".
        number_states : bool, default False
            Number the states from 1, the absorbing ones last, as R's mstate and msm need.

        Returns
        -------
        DataFrame
            By default, a row for each sojourn: id, from, to, start, stop, any count, and the covariates.
        """
        return write_layout(self, layout, number_states=number_states)

    def write(
        self, file: str | os.PathLike[str], *, layout: str = "smpsim", number_states: bool = False
    ) -> None:
        """Save the table of `to_frame`. A warning names whatever the table cannot hold.

        Parameters
        ----------
        file : path
            Its ending chooses CSV, TSV or Parquet. CSV and TSV may end in .gz.
        layout : str, default "smpsim"
            "smpsim", or another layout that `read_paths` reads, such as "mstate", "etm", "survival" or "msm".
        number_states : bool, default False
            Number the states from 1, the absorbing ones last, as R's mstate and msm need.
        """
        write_frames([self.to_frame(layout=layout, number_states=number_states)], file)
        for loss in losses(self, layout, file):
            warn(f"{file}: {loss}")

    def select(self, keep: ArrayLike) -> Paths:
        """A subset of the individuals. All the states are kept, even those that the subset never visits.

        Parameters
        ----------
        keep : array_like of bool
            For each individual, whether to keep it.

        Returns
        -------
        Paths
        """
        mask, rows, common = selection(self, keep)
        return replace(
            self,
            initial=self.initial[mask],
            origin=self.origin[mask],
            dest=self.dest[rows],
            stop=self.stop[rows],
            variables=variables_at(self, rows),
            **common,
        )

    def by(self, covariate: str) -> dict[Any, Paths]:
        """Split the individuals into groups.

        Parameters
        ----------
        covariate : str
            The column whose values are the groups.

        Returns
        -------
        dict
            Each value, in order, with its paths. Missing values come last, as None.
        """
        return {value: self.select(mask) for value, mask in groups_of(self, covariate)}

    def first_passage(self, target: Target = None) -> summaries.Passages:
        """Each individual's time to its first entry into the target.

        Parameters
        ----------
        target : str or list of str, optional
            By default the absorbing states.

        Returns
        -------
        Passages
            With the arrays `time`, `followed`, `arrived` and `censored`, and `to_frame()`.
        """
        return summaries.first_passage(self, target_mask(self.states, self.absorbing, target))

    def transition_counts(self) -> pd.DataFrame:
        """Count the transitions.

        Returns
        -------
        DataFrame
            A row for the state that was left, and a column for the one entered.
        """
        counts = summaries.transition_counts(self)[:, :-1]
        return pd.DataFrame(counts, pd.Index(self.states, name="from"), pd.Index(self.states, name="to"))

    def occupancy(self, times: ArrayLike) -> pd.DataFrame:
        """The Aalen-Johansen estimate of each state's probability, without intervals.

        Parameters
        ----------
        times : array_like
            Times since each individual's start. `estimators.AalenJohansen` adds intervals at such times.

        Returns
        -------
        DataFrame
            A row for each time and a column for each state.
        """
        at = checks.times(times)
        return pd.DataFrame(observed_occupancy(self, at), pd.Index(at, name="t"), list(self.states))

    def time_in_states(self) -> pd.DataFrame:
        """Each individual's observed time in each state. Under censoring its mean is biased low.

        Returns
        -------
        DataFrame
            A row for each individual, and a column for each state that is not absorbing.
        """
        self._warn_if_partial("time_in_states", "TimeInState", None)
        size = len(self.states)
        totals = np.bincount(self.individual * size + self.source, self.duration, len(self) * size)
        table = pd.DataFrame(totals.reshape(-1, size), pd.Index(self.ids, name="id"), list(self.states))
        return table.drop(columns=list(self.absorbing))

    def rewards(
        self,
        *,
        states: Mapping[str, float] | Mapping[int, float] | Mapping[State, float] | None = None,
        transitions: Mapping[tuple[State, State], float] | None = None,
        discount: float = 0.0,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """Each individual's observed rewards. Under censoring their mean is biased, and a warning says so.

        Parameters
        ----------
        states : mapping, optional
            What each state pays for each unit of time.
        transitions : mapping, optional
            What each pair (from, to) pays once.
        discount : float, default 0
            A payment t after the individual's start is worth exp(-discount * t).
        horizon : float, optional
            Nothing later is counted.

        Returns
        -------
        DataFrame
            A row for each individual, a column for each reward, and the `total`.
        """
        earned = summaries.rewards(self, states or {}, transitions or {}, discount, horizon)
        self._warn_if_partial("rewards", "Reward", horizon)
        table = pd.DataFrame(earned, pd.Index(self.ids, name="id"))
        table.insert(len(earned), "total", table.sum(axis=1), allow_duplicates=True)
        return table

    def _warn_if_partial(self, method: str, quantity: str, horizon: float | None) -> None:
        """Warn if censoring, late entry or counts make the mean of observed totals a biased estimate."""
        early = own_clock(self)[self.dest == CENSORED] < ties.just_before(
            np.inf if horizon is None else horizon
        )
        late = np.count_nonzero(self.origin) if self.delayed_entry else 0
        faults = []
        if early.any():
            faults.append(agreeing(early.sum(), "{} [path is|paths are] censored"))
        if late:
            faults.append(agreeing(late, "{} [enters|enter] late"))
        if self.counts is not None:
            faults.append("each row stands for its count")
        if self.weights is not None:
            faults.append("the rows have weights")
        if faults:
            warn(
                f"{' and '.join(faults)}, so the mean of {method} over its rows is biased. "
                f"For the mean, estimate the quantity {quantity}."
            )


def join(blocks: Sequence[Paths], each: Callable[..., Iterable[object]] = map) -> Paths:
    """Concatenate consecutive blocks of one simulation. `each` may be a thread pool's `map`."""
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
    if blocks[0].variables:
        each_block = [block.variables or {} for block in blocks]
        columns["variables"] = {
            name: np.concatenate([own[name] for own in each_block]) for name in each_block[0]
        }
    if blocks[0].clusters is not None:
        columns["clusters"] = np.concatenate([np.asarray(block.clusters) for block in blocks])
    return replace(blocks[0], offsets=offsets, covariates=covariates, **columns)


def take(paths: Paths, who: Ints) -> Paths:
    """The paths at the indices `who`, in that order and with any repeats, as in a bootstrap sample."""
    lengths = np.diff(paths.offsets)[who]
    offsets = np.append(0, np.cumsum(lengths))
    rows = runs(paths.offsets[who], lengths)
    own = {
        name: getattr(paths, name)[who]
        for name in ("initial", "origin", *PER_INDIVIDUAL)
        if getattr(paths, name) is not None
    }
    covariates = {name: values[who] for name, values in paths.covariates.items()}
    own["variables"] = variables_at(paths, rows)
    return replace(
        paths, offsets=offsets, dest=paths.dest[rows], stop=paths.stop[rows], covariates=covariates, **own
    )


def one_by_one(paths: Paths) -> Paths:
    """The paths with no counts: a path that stood for k individuals is repeated k times."""
    return (
        paths
        if paths.counts is None
        else replace(take(paths, np.arange(len(paths)).repeat(paths.counts)), counts=None)
    )
