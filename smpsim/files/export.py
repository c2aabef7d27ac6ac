"""Paths in the layouts of R's packages."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smpsim.arrays import Ints
from smpsim.errors import SmpsimError, unknown, warn
from smpsim.paths import Paths
from smpsim.states import CENSORED
from smpsim.summaries import transition_counts

Layout = tuple[Ints, dict[str, Any]]  # each row's individual, and the columns after id


def _named(paths: Paths, codes: Ints, censored: str | None = None) -> Any:
    if censored in paths.states:
        raise SmpsimError(
            f"this layout marks censoring by {censored!r}, which is one of the states. Rename it."
        )
    return np.array([*paths.states, censored], dtype=object)[codes]


def _timed_rows(paths: Paths, package: str) -> Ints:
    """R refuses rows of length zero. One that only says "censored on entry" is implied, and is left out."""
    instant = paths.stop == paths.start
    lived_in = np.isin(paths.source, paths.source[~instant])
    implied = instant & (paths.dest == CENSORED) & lived_in
    implied[paths.offsets[:-1]] = False
    if count := np.count_nonzero(instant & ~implied):
        warn(
            f"{count:,} sojourns have length zero. They are written, but R's {package} does not accept them."
        )
    return np.flatnonzero(~implied)


def _etm(paths: Paths) -> Layout:
    rows = _timed_rows(paths, "etm")
    columns = {"from": _named(paths, paths.source[rows]), "to": _named(paths, paths.dest[rows], "cens")}
    # A lone time column needs paths that start at 0, and a `cens` to tell it from durations.
    if (
        paths.origin.any()
        or not (paths.dest[rows] == CENSORED).any()
        or (paths.stop == paths.start)[rows].any()
    ):
        return paths.individual[rows], columns | {"entry": paths.start[rows], "exit": paths.stop[rows]}
    return paths.individual[rows], columns | {"time": paths.stop[rows]}


def _survival(paths: Paths) -> Layout:
    rows = _timed_rows(paths, "survival")
    return paths.individual[rows], {
        "tstart": paths.start[rows],
        "tstop": paths.stop[rows],
        "event": _named(paths, paths.dest[rows], "censor"),
        "istate": _named(paths, paths.source[rows]),
    }


def _mstate(paths: Paths) -> Layout:
    possible = transition_counts(paths) > 0
    possible[:, -1] &= ~possible[:, :-1].any(axis=1)  # a state that nobody left gets a row with no `to`
    numbers = np.cumsum(possible[:, :-1]).reshape(len(possible), -1)
    rows, to = np.nonzero(possible[paths.source])
    real = to < len(paths.states)
    return paths.individual[rows], {
        "from": _named(paths, paths.source[rows]),
        "to": _named(paths, to),
        "trans": pd.Series(numbers[paths.source[rows], to * real], dtype="Int64").where(real),
        "Tstart": paths.start[rows],
        "Tstop": paths.stop[rows],
        "time": paths.duration[rows],
        "status": (paths.dest[rows] == to).astype(int),
    }


def _msm(paths: Paths) -> Layout:
    if (paths.source == paths.dest).any():
        raise SmpsimError(
            "the msm layout cannot show a transition from a state to itself. Use another layout."
        )
    rows = _timed_rows(paths, "msm")
    who = paths.individual[rows]
    first = np.searchsorted(who, np.arange(len(paths)))
    state = np.where(paths.dest == CENSORED, paths.source, paths.dest)[rows]
    return np.insert(who, first, np.arange(len(paths))), {
        "time": np.insert(paths.stop[rows], first, paths.origin),
        "state": _named(paths, np.insert(state, first, paths.initial)),
    }


_LAYOUTS: dict[str, Callable[[Paths], Layout]] = {
    "mstate": _mstate,
    "etm": _etm,
    "survival": _survival,
    "msm": _msm,
}


def to_layout(paths: Paths, layout: str) -> pd.DataFrame:
    if layout not in _LAYOUTS:
        raise unknown("layout", layout, ["smpsim", *_LAYOUTS])
    who, columns = _LAYOUTS[layout](paths)
    for name in columns.keys() & paths.covariates.keys():
        raise SmpsimError(
            f"the covariate {name!r} has the name of a column of the {layout} layout. Rename it."
        )
    return pd.DataFrame(
        {"id": paths.ids[who]} | columns | {name: x[who] for name, x in paths.covariates.items()}
    )
