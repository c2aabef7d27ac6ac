"""The layout of R's etm: a row for each sojourn, whose `to` is cens if it was censored."""

from smpsim.files.layouts.assembly import Rows
from smpsim.files.layouts.base import Written, named, timed_rows
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.transition_rows import TransitionLayout, has_transitions, transitions
from smpsim.model.states import CENSORED
from smpsim.paths.sojourns import Sojourns


class Etm(TransitionLayout):
    name = "etm"

    def recognises(self, reading: Reading) -> bool:
        if not has_transitions(reading):
            return False
        return not reading.once(transitions).has_starts or "cens" in reading.marks

    def read(self, reading: Reading) -> Rows:
        if (
            reading.options.read_as
            and not reading.roles.candidates("stop")
            and reading.roles.look("stop", "time")
        ):
            reading.notes.append(f"{reading.roles['stop']} counts from each individual's start")
        return reading.once(transitions).rows

    def write(self, paths: Sojourns) -> Written:
        rows = timed_rows(paths, "etm")
        columns = {"from": named(paths, paths.source[rows]), "to": named(paths, paths.dest[rows], "cens")}
        # A lone time column needs paths that start at 0, and a `cens` to tell it from durations.
        if (
            paths.origin.any()
            or not (paths.dest[rows] == CENSORED).any()
            or (paths.stop == paths.start)[rows].any()
        ):
            return paths.individual[rows], columns | {"entry": paths.start[rows], "exit": paths.stop[rows]}
        return paths.individual[rows], columns | {"time": paths.stop[rows]}
