"""The arithmetic behind the summaries of Paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim import checks, ties
from smpsim.arrays import Bools, Floats, Ints
from smpsim.errors import SmpsimError
from smpsim.states import CENSORED, State, state_code

if TYPE_CHECKING:
    from smpsim.paths import Paths


@dataclass(frozen=True, eq=False)
class Passages:
    """For each individual, how long it was followed before it `arrived`, was `censored` or, if neither,
    was absorbed outside the target."""

    ids: NDArray[Any]
    followed: Floats
    arrived: Bools
    censored: Bools

    @property
    def time(self) -> Floats:
        """D: infinite for those absorbed elsewhere, and a lower bound for the censored."""
        return np.where(self.arrived | self.censored, self.followed, np.inf)

    def to_frame(self) -> pd.DataFrame:
        """The columns id, time and censored."""
        return pd.DataFrame({"id": self.ids, "time": self.time, "censored": self.censored})

    def __repr__(self) -> str:
        return repr(self.to_frame())


def first_passage(paths: Paths, target: Bools) -> Passages:
    enters = np.append(target, False)
    row = paths.offsets[1:] - 1
    if not all(
        state in paths.absorbing for state, inside in zip(paths.states, target, strict=True) if inside
    ):
        hits = np.flatnonzero(enters[paths.dest])
        np.minimum.at(row, paths.individual[hits], hits)
    outcome, at_once = paths.dest[row], target[paths.initial]
    followed = ties.between(paths.origin, paths.stop[row])
    followed[at_once] = 0
    return Passages(paths.ids, followed, enters[outcome] | at_once, (outcome == CENSORED) & ~at_once)


def transition_counts(paths: Paths) -> Ints:
    """Sojourns by state and destination. The last column counts the censored."""
    width = len(paths.states) + 1
    cells = paths.source.astype(np.intp) * width + paths.dest.astype(np.intp) % width
    return np.bincount(cells, minlength=(width - 1) * width).reshape(-1, width)


def own_clock(paths: Paths) -> Floats:
    """When each sojourn ended, counted from its individual's start."""
    return ties.between(paths.origin[paths.individual], paths.stop)


def occupancy(paths: Paths, times: Floats) -> Floats:
    size, ends = len(paths.states), own_clock(paths)
    censored = paths.dest == CENSORED
    if (ends[censored] < ties.just_before(times.max())).any():
        shares = _aalen_johansen(paths, ends, times)
    else:
        shares = np.tile(np.bincount(paths.initial, minlength=size).astype(float), (len(times), 1))
        for state in range(size):
            for sign, rows in ((1, paths.dest == state), (-1, (paths.source == state) & ~censored)):
                shares[:, state] += sign * np.searchsorted(
                    np.sort(ends[rows]), ties.just_after(times), "right"
                )
        shares /= len(paths)
    if censored.any() and ends[censored].max() >= ends.max():
        shares[ties.just_before(times) > ends.max()] = np.nan  # nobody was followed so long
    return shares


def _aalen_johansen(paths: Paths, ends: Floats, times: Floats) -> Floats:
    order = np.argsort(ends)
    moments, place = ties.distinct(ends[order])
    moment = np.empty(len(ends), dtype=np.intp)
    moment[order] = place
    # Several jumps of one individual at one moment are one jump, from the first state to the last.
    jumps = np.flatnonzero(paths.dest != CENSORED)
    key = paths.individual[jumps] * len(moments) + moment[jumps]
    first, last = jumps[np.diff(key, prepend=-1) != 0], jumps[np.diff(key, append=-1) != 0]
    lost = np.flatnonzero(paths.dest == CENSORED)
    when = np.concatenate([2 * moment[first], 2 * moment[lost] + 1])  # at a tie, jumps come first
    order = np.argsort(when, kind="stable")
    source = np.concatenate([paths.source[first], paths.source[lost]])[order].tolist()
    dest = np.concatenate([paths.dest[last], paths.dest[lost]])[order].tolist()
    steps = when[order].tolist()

    present = np.bincount(paths.initial, minlength=len(paths.states)).tolist()
    share = [count / len(paths) for count in present]
    shares = np.empty((len(times), len(share)))
    due = np.searchsorted(when[order], 2 * np.searchsorted(moments, ties.just_after(times), "right"))
    done, now, each = 0, -1, share
    for index in np.argsort(times):
        for event in range(done, due[index]):
            if steps[event] != now:
                now, each = steps[event], [p / max(count, 1) for p, count in zip(share, present, strict=True)]
            j, k = source[event], dest[event]
            present[j] -= 1
            if k != CENSORED:
                present[k] += 1
                share[j] -= each[j]
                share[k] += each[j]
        done, shares[index] = due[index], share
    return np.maximum(shares, 0)


def rewards(
    paths: Paths,
    states: Mapping[Any, float],
    transitions: Mapping[tuple[State, State], float],
    discount: float,
    horizon: float | None,
) -> dict[str, Floats]:
    discount = checks.non_negative("discount", discount)
    limit = np.inf if horizon is None else checks.non_negative("horizon", horizon)
    ends = own_clock(paths)

    def worth(start: Floats, stop: Floats | float) -> Floats:
        length = np.maximum(np.minimum(stop, limit) - start, 0)
        return np.asarray(
            -np.exp(-discount * start) * np.expm1(-discount * length) / discount if discount else length
        )

    def per_individual(rows: Bools, amounts: Floats) -> Floats:
        return np.bincount(paths.individual[rows], amounts, len(paths))

    earned = {}
    for state, rate in states.items():
        code = state_code(paths.states, state)
        name = paths.states[code]
        if name not in paths.absorbing:
            rows = paths.source == code
            amounts = worth(ends[rows] - paths.duration[rows], ends[rows])
        elif rate and not discount and horizon is None:
            raise SmpsimError(f"absorbing state {name!r} would pay for ever. Give a discount or a horizon.")
        else:
            rows = (paths.dest == code) & bool(rate)
            amounts = worth(ends[rows], np.inf)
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
