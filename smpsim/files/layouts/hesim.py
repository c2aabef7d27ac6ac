"""What R's hesim simulates: a row for each sojourn, within samples and strategies."""

from dataclasses import replace

import numpy as np

from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.base import Written, named
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.transition_rows import TransitionLayout, has_transitions, transitions
from smpsim.files.tables.cells import fold
from smpsim.model.states import CENSORED
from smpsim.paths.sojourns import Sojourns


class Hesim(TransitionLayout):
    name = "hesim"

    def recognises(self, reading: Reading) -> bool:
        return has_transitions(reading) and {"timestart", "timestop"} <= set(map(fold, reading.table.columns))

    def read(self, reading: Reading) -> Rows:
        headers = {fold(header): header for header in reading.roles.free()}
        reading.roles.need("id")
        reading.within = [headers[name] for name in ("sample", "strategyid", "grpid") if name in headers]
        if "final" in headers:
            reading.meaning[headers["final"]] = "not needed"
            # hesim ends a path that outlasts the simulation with a row that stays in its state.
            reading.options = replace(reading.options, censored=reading.options.censored or ("same",))
        return reading.once(transitions).rows

    def write(self, paths: Sojourns) -> Written:
        if (paths.source == paths.dest).any():
            raise self.cannot_show("a transition from a state to itself")
        return paths.individual, {
            "from": named(paths, paths.source),
            "to": named(paths, np.where(paths.dest == CENSORED, paths.source, paths.dest)),
            "final": np.roll(starts_path(paths.individual), -1).astype(int),
            "time_start": paths.start,
            "time_stop": paths.stop,
        }
