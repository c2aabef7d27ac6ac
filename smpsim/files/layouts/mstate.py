"""The layout of R's mstate: a row for each way that a sojourn might end, with status 1 where it did."""

import numpy as np
import pandas as pd

from smpsim.files.layouts.assembly import Rows
from smpsim.files.layouts.base import Written, named
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.transition_rows import TransitionLayout, has_transitions, transitions
from smpsim.files.tables.cells import fold
from smpsim.paths.sojourns import Sojourns
from smpsim.paths.summaries import transition_counts


class Mstate(TransitionLayout):
    name = "mstate"

    def recognises(self, reading: Reading) -> bool:
        return has_transitions(reading) and reading.once(transitions).row_for_each_way

    def read(self, reading: Reading) -> Rows:
        if reading.options.read_as:
            reading.roles.need("status", "event")
        rows = reading.once(transitions).rows
        for header in reading.roles.free():
            if fold(header) in ("trans", "time"):
                reading.meaning[header] = "not needed"
        return rows

    def write(self, paths: Sojourns) -> Written:
        possible = transition_counts(paths) > 0
        possible[:, -1] &= ~possible[:, :-1].any(axis=1)  # a state that nobody left gets a row with no `to`
        numbers = np.cumsum(possible[:, :-1]).reshape(len(possible), -1)
        rows, to = np.nonzero(possible[paths.source])
        real = to < len(paths.states)
        return paths.individual[rows], {
            "from": named(paths, paths.source[rows]),
            "to": named(paths, to),
            "trans": pd.Series(numbers[paths.source[rows], to * real], dtype="Int64").where(real),
            "Tstart": paths.start[rows],
            "Tstop": paths.stop[rows],
            "time": paths.duration[rows],
            "status": (paths.dest[rows] == to).astype(int),
        }
