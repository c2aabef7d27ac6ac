"""The summary of an outage log: MTBF, mean up time, MTTR and availability.

Each is a ratio of totals over the time observed, with T all that time and U the time up:

    MTBF = T / failures,    mean up time = U / failures,    MTTR = downtime / finished repairs,
    availability = 1 - downtime / T.

For a failure mode, the failures, repairs and downtime are those of that mode alone. With ten failures or
more, the limits come from the spread between independent pieces of history, and assume no distribution. With
fewer, they are those for exponential up times and repair times.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from estimators.core.bounds import open_ended, two_sided_levels
from estimators.core.clusters import is_complex
from estimators.core.inputs import as_data, owners
from estimators.core.intervals import for_positive
from estimators.semi_markov.caveats import within_histories
from estimators.semi_markov.spread import spread_of_units
from estimators.semi_markov.totals import cycles_of, pieces_of
from smpsim.errors import SmpsimError, listing
from smpsim.model.states import CENSORED, State, state_code
from smpsim.numerics.arrays import Bools, Floats, Ints, sums
from smpsim.paths.paths import Paths

_ENOUGH = 10  # events, for their spread to be estimated
_ALL = "all"
_EXPONENTIAL = f"with fewer than {_ENOUGH} failures or repairs, the limits assume exponential times"


class _Totals(NamedTuple):
    """The totals of each independent piece of history. `copies` is how many pieces each stands for."""

    time: Floats
    up: Floats
    down: Floats
    failures: Floats
    repairs: Floats
    copies: Floats


class _Answer(NamedTuple):
    estimate: float
    lower: float
    upper: float
    note: str = ""


def _ratio(top: Floats, bottom: Floats, copies: Floats, level: float) -> _Answer:
    """R = Σ top / Σ bottom, with limits on the log scale from the influences (top - R bottom) / Σ bottom."""
    value = float(copies @ top / (copies @ bottom))
    noise = spread_of_units((top - value * bottom) / (copies @ top or 1), copies, np.array([level]))
    if not noise.se[0] > 1e-9:
        return _Answer(value, np.nan, np.nan, "no variation is seen here, so there is no interval")
    limits = noise.skewed(lambda quantiles: for_positive(np.array([value]), value * noise.se, quantiles))
    return _Answer(value, limits.lower.item(), limits.upper.item())


def _mean_time(time: Floats, events: Floats, copies: Floats, level: float, *, stops_by_time: bool) -> _Answer:
    """The time per event. With r < 10 events, the limits are 2 T / χ² on 2 r degrees of freedom.

    Where observation `stops_by_time`, and not at an event, the lower limit has 2 r + 2.
    """
    total, count, tail = float(copies @ time), float(copies @ events), (1 - level) / 2
    if count >= _ENOUGH:
        return _ratio(time, events, copies, level)
    if not total:
        return _Answer(0.0 if count else np.nan, np.nan, np.nan, "no such time was observed")
    lower = total / float(special.gammaincinv(max(count + stops_by_time, 1), 1 - tail))
    if not count:
        return _Answer(
            np.nan, lower, np.inf, "none ended, so there is only a lower limit, for exponential times"
        )
    return _Answer(total / count, lower, total / float(special.gammaincinv(count, tail)), _EXPONENTIAL)


def _availability(totals: _Totals, level: float) -> _Answer:
    """1 / (1 + ρ), where ρ is the downtime over the rest of the time.

    With r < 10 repairs, ρ over its true value has an F distribution on 2 r and 2 r degrees of freedom. The
    lower limit allows for one more failure, as for the MTBF.
    """
    copies, rest, tail = totals.copies, totals.time - totals.down, (1 - level) / 2
    count, down, other = float(copies @ totals.repairs), float(copies @ totals.down), float(copies @ rest)
    if not (count and down and other):
        share = other / (down + other) if down + other else np.nan
        return _Answer(share, np.nan, np.nan, "no repair was timed, so there is no interval")
    if count >= _ENOUGH:
        odds = _ratio(totals.down, rest, copies, level)
    else:
        least = float(special.fdtri(2 * count, 2 * count, tail))
        most = float(special.fdtri(2 * count + 2, 2 * count, 1 - tail)) * (count + 1) / count
        odds = _Answer(down / other, down / other * least, down / other * most, _EXPONENTIAL)
    return _Answer(1 / (1 + odds.estimate), 1 / (1 + odds.upper), 1 / (1 + odds.lower), odds.note)


def _measures(totals: _Totals, level: float) -> Iterator[tuple[str, _Answer]]:
    copies = totals.copies
    yield "MTBF", _mean_time(totals.time, totals.failures, copies, level, stops_by_time=True)
    yield "mean up time", _mean_time(totals.up, totals.failures, copies, level, stops_by_time=True)
    yield "MTTR", _mean_time(totals.down, totals.repairs, copies, level, stops_by_time=False)
    yield "availability", _availability(totals, level)


def _totals(paths: Paths, rows: slice, piece: Ints, up: Bools, down: Bools) -> _Totals:
    """The totals of the sojourns `rows` by their `piece`. A failure is a move from `up` into `down`."""
    source, dest, duration = paths.source[rows], paths.dest[rows], paths.duration[rows]
    ended, piece = dest != CENSORED, piece[rows] - piece[rows][0]
    copies = np.zeros(piece[-1] + 1)
    copies[piece] = 1 if paths.counts is None else paths.counts[paths.individual[rows]]
    columns = (
        duration,
        duration * up[source],
        duration * down[source],
        ended & up[source] & down[dest],
        ended & down[source] & up[dest],
    )
    time, up_time, downtime, failures, repairs = (
        sums(piece, np.asarray(column, dtype=float)) for column in columns
    )
    return _Totals(time, up_time, downtime, failures, repairs, copies)


def _checked(source: object, state: State | Sequence[State] | None) -> tuple[Paths, Bools]:
    """The paths, and a mask of the states in which an asset is up."""
    paths = as_data(source)
    if not isinstance(paths, Paths) or is_complex(paths):
        raise SmpsimError(
            "the summary of outages needs exact times, with no cluster= or weights=. For those, estimate "
            'quantity="steady-state" or quantity="recurrence".'
        )
    if paths.absorbing or len(paths.states) < 2:
        raise SmpsimError(
            "the summary is for assets that fail and are repaired, and the states are "
            f"{listing(paths.states)}, "
            'with no such cycle or with one that is never left. For a list of outages, give window="FROM,TO".'
        )
    if state is None and "up" not in paths.states:
        raise SmpsimError(f"say with state= which of {listing(paths.states)} count as up.")
    up = np.zeros(len(paths.states), dtype=bool)
    for name in state if isinstance(state, list | tuple) else ["up" if state is None else state]:
        up[state_code(paths.states, name)] = True
    if up.all():
        raise SmpsimError("state= names every state as up. Leave out those in which an asset is down.")
    return paths, up


def summarise_outages(
    paths: object, *, state: State | Sequence[State] | None = None, level: float = 0.95, bound: str = "both"
) -> pd.DataFrame:
    """The MTBF, mean up time, MTTR and availability, overall, by asset and by failure mode.

    It warns if the up times or repair times show a trend or serial dependence.

    Parameters
    ----------
    paths : Paths, DataFrame or path
        Assets that fail and are repaired, such as a list of outages read with ``window=``. Each state that is
        not up is a failure mode; ``columns={"mode": "NAME"}`` makes them from a column of the list.
    state : str or list of str, default "up"
        The states in which an asset is up.
    level : float, default 0.95
        The confidence level.
    bound : {"both", "lower", "upper"}
        An interval, or a one-sided limit.

    Returns
    -------
    DataFrame
        The columns asset, mode, failures, measure, level, estimate, lower, upper and note. The first four
        rows have the asset and the mode "all". The MTBF runs from one failure to the next, repair included.

    Examples
    --------
    >>> from smpsim import read_paths
    >>> log = read_paths(pd.DataFrame({"start": [10, 50], "stop": [14, 56]}), window=(0, 100))
    >>> summarise_outages(log)["estimate"].round(6).tolist()
    [50.0, 45.0, 5.0, 0.9]
    """
    if len(levels := two_sided_levels(level, bound)) > 1:
        raise SmpsimError("the summary of outages takes one level=.")
    data, up = _checked(paths, state)
    whole, pieces = slice(None), pieces_of(data)
    groups = [(_ALL, _ALL, _totals(data, whole, pieces, up, ~up))]
    firsts = np.unique(owners(data), return_index=True)[1]
    if len(firsts) > 1:
        cycles, ends = cycles_of(data), data.offsets[np.append(firsts, len(data))]
        for first, start, stop in zip(firsts, ends[:-1], ends[1:], strict=True):
            groups.append((str(data.ids[first]), _ALL, _totals(data, slice(start, stop), cycles, up, ~up)))
    moves = data.dest != CENSORED
    # Where an outage passes through several states, they are its stages and not its modes.
    has_stages = (~up[data.source[moves]] & ~up[data.dest[moves]]).any()
    for mode in np.flatnonzero(~up) if (~up).sum() > 1 and not has_stages else ():
        groups.append((_ALL, data.states[mode], _totals(data, whole, pieces, up, np.arange(len(up)) == mode)))
    rows: list[tuple[Any, ...]] = [
        (asset, mode, int(totals.copies @ totals.failures), measure, float(np.ravel(level)[0]), *answer)
        for asset, mode, totals in groups
        for measure, answer in _measures(totals, float(levels[0]))
    ]
    table = pd.DataFrame(rows, columns=["asset", "mode", "failures", "measure", "level", *_Answer._fields])
    most = np.where(table["measure"] == "availability", 1, np.inf)
    table["lower"], table["upper"] = open_ended(
        table["lower"].to_numpy(), table["upper"].to_numpy(), bound, 0, most
    )
    table.attrs["notes"] = within_histories(data, "", said=False)
    if has_stages:
        table.attrs["notes"].append(
            "outages pass through several states, so there are no rows by failure mode"
        )
    return table
