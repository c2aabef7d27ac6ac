"""Covariates that change within an individual."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.numerics.arrays import Floats, Ints, runs


@dataclass(frozen=True, eq=False)
class Changes:
    """Time-varying covariates: a table's rows, by individual and then time. A value holds from start to stop.

    Individuals are identified by their ids, so the rows stay valid when a subset of the paths is selected.
    """

    ids: NDArray[Any]
    offsets: Ints  # individual i has the rows from offsets[i] to offsets[i + 1]
    place: Ints  # which of its individual's sojourns, or visits, a row belongs to
    start: Floats
    stop: Floats
    values: Mapping[str, NDArray[Any]]

    def rows_of(self, ids: NDArray[Any]) -> tuple[Ints, Ints]:
        """The rows of the individuals `ids`, and for each row its individual's index in `ids`."""
        own = pd.Index(self.ids).get_indexer(ids)
        lengths = np.diff(self.offsets)[own]
        return runs(self.offsets[own], lengths), np.arange(len(ids)).repeat(lengths)
