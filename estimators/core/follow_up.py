"""Round times that span the data."""

import numpy as np

from estimators.core.inputs import as_data
from estimators.core.sample import passages, sample_of, weights
from smpsim.errors import NotComputable
from smpsim.model.states import State, Target
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up
from smpsim.paths.visits import Visits


def round_times(
    paths: Paths | Visits, *, target: Target = None, start: State | None = None, since: float | None = None
) -> Floats:
    """Four to eight evenly spaced round times, up to where one individual in twenty is still followed.

    Parameters
    ----------
    paths : Paths or Visits
        The data.
    target, start, since : optional
        As for `Estimator.estimate`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> round_times(paths)
    array([1., 2., 3., 4., 5., 6., 7., 8.])
    """
    paths, first = as_data(paths), since or 0.0
    if isinstance(paths, Visits):
        followed = paths.time[paths.offsets[1:] - 1]
        if not paths.delayed_entry:
            followed = followed - paths.time[paths.offsets[:-1]]
        weight = weights(paths)
    else:
        first = max(first, float(paths.origin.min()) if paths.delayed_entry else 0)
        try:
            table = passages(
                sample_of(paths, target, start, needs_target=bool(target is not None or paths.absorbing))
            )
            followed, weight = table.exit, table.weight
        except NotComputable:
            followed, weight = follow_up(paths), weights(paths)
    if not (later := followed > first).any():
        return np.array([first])
    # The quantile of the values written out one by one.
    order = np.argsort(followed[later])
    ends, rank = np.cumsum(weight[later][order]), 0.95 * (weight[later].sum() - 1)
    low, high = followed[later][order][ends.searchsorted([np.floor(rank), np.ceil(rank)], "right")]
    return round_between(first, low + (high - low) * (rank % 1))


def round_between(first: float, last: float) -> Floats:
    """At most nine round times, after `first` and up to `last`."""
    steps = 10 ** np.floor(np.log10((last - first) / 9)) * np.array([1, 2, 2.5, 5, 10, 20])
    step = steps[(last - first) / steps < 9][0]
    multiples = range(int(first / step * (1 + 1e-9)) + 1, int(last / step * (1 + 1e-9)) + 1)
    return np.array([float(f"{step * multiple:.9g}") for multiple in multiples])
