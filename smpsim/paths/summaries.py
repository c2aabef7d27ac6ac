"""Summaries of paths: first-passage times, transition counts and rewards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.model.states import CENSORED, State, state_code
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, Ints, sums
from smpsim.paths.sojourns import Sojourns, own_clock, row_counts, time_zero


@dataclass(frozen=True, eq=False)
class Passages:
    """The observed first passages to a target, with an entry for each individual.

    `followed` is the time until it `arrived` in the target, was `censored` or, if neither, was absorbed
    elsewhere.
    """

    ids: NDArray[Any]
    followed: Floats
    arrived: Bools
    censored: Bools

    @property
    def time(self) -> Floats:
        """The first-passage time: infinite after absorption elsewhere, and a lower bound if censored."""
        return np.where(self.arrived | self.censored, self.followed, np.inf)

    def to_frame(self) -> pd.DataFrame:
        """The columns id, time and censored."""
        return pd.DataFrame({"id": self.ids, "time": self.time, "censored": self.censored})

    def __repr__(self) -> str:
        return repr(self.to_frame())


def first_passage(paths: Sojourns, target: Bools) -> Passages:
    """Each individual's time from its start to its first entry into the states marked in `target`."""
    enters = np.concatenate([target, [False]])
    row = paths.offsets[1:] - 1
    if not all(
        state in paths.absorbing for state, inside in zip(paths.states, target, strict=True) if inside
    ):
        hits = np.flatnonzero(enters[paths.dest])
        np.minimum.at(row, paths.individual[hits], hits)
    outcome, at_once = paths.dest[row], target[paths.initial]
    followed = ties.between(time_zero(paths), paths.stop[row])
    followed[at_once] = 0
    return Passages(paths.ids, followed, enters[outcome] | at_once, (outcome == CENSORED) & ~at_once)


def transition_counts(paths: Sojourns) -> Ints:
    """The number of sojourns by state (rows) and destination. The last column counts censored ones."""
    if "transition_counts" not in paths._derived:  # every method asks for them
        width = len(paths.states) + 1
        cells = paths.source.astype(np.intp) * width + paths.dest.astype(np.intp) % width
        counts = np.bincount(cells, row_counts(paths), (width - 1) * width)
        paths._derived["transition_counts"] = counts.astype(np.intp).reshape(-1, width)
    return np.array(paths._derived["transition_counts"])


def rewards(
    paths: Sojourns,
    states: Mapping[Any, float],
    transitions: Mapping[tuple[State, State], float],
    discount: float,
    horizon: float | None,
) -> dict[str, Floats]:
    """Each individual's discounted reward up to `horizon`, for each state and transition that pays.

    With δ the discount rate, a state pays rate · ∫ exp(-δt) dt over the time spent in it, and a transition at
    time t pays amount · exp(-δt). Time counts from the individual's start.
    """
    discount = checks.non_negative("discount", discount)
    limit = np.inf if horizon is None else checks.non_negative("horizon", horizon)
    ends = own_clock(paths)

    def present_value(start: Floats, stop: Floats | float) -> Floats:
        """∫ exp(-δt) dt from `start` to the earlier of `stop` and the horizon."""
        length = np.maximum(np.minimum(stop, limit) - start, 0)
        return np.asarray(
            -np.exp(-discount * start) * np.expm1(-discount * length) / discount if discount else length
        )

    def per_individual(rows: Bools, amounts: Floats) -> Floats:
        return sums(paths.individual[rows], amounts, len(paths))

    earned = {}
    for state, rate in states.items():
        code = state_code(paths.states, state)
        name = paths.states[code]
        if name not in paths.absorbing:
            rows = paths.source == code
            amounts = present_value(ends[rows] - paths.duration[rows], ends[rows])
        elif rate and not discount and horizon is None:
            raise SmpsimError(f"absorbing state {name!r} would pay for ever. Give a discount or a horizon.")
        else:
            rows = (paths.dest == code) & bool(rate)
            amounts = present_value(ends[rows], np.inf)
        earned[name] = checks.finite(f"the reward of {name!r}", rate) * per_individual(rows, amounts)
    for pair, amount in transitions.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise SmpsimError(f"a key of transitions must be a pair (from, to), not {pair!r}.")
        j, k = (state_code(paths.states, state) for state in pair)
        name = f"{paths.states[j]} -> {paths.states[k]}"
        rows = (paths.source == j) & (paths.dest == k) & (ties.just_before(ends) <= limit)
        payments = per_individual(rows, np.exp(-discount * ends[rows]))
        earned[name] = checks.finite(f"the reward of {name}", amount) * payments
    return earned
