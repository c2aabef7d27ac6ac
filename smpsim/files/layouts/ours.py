"""Our own layout: a row for each sojourn, whose `to` is empty if it was censored."""

from smpsim.files.layouts.assembly import Rows
from smpsim.files.layouts.base import Written, named
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.transition_rows import TransitionLayout, has_transitions, transitions
from smpsim.paths.sojourns import Sojourns


class Ours(TransitionLayout):
    name = "smpsim"

    def recognises(self, reading: Reading) -> bool:
        return has_transitions(reading)

    def read(self, reading: Reading) -> Rows:
        return reading.once(transitions).rows

    def write(self, paths: Sojourns) -> Written:
        columns = {"from": named(paths, paths.source), "to": named(paths, paths.dest)}
        return paths.individual, columns | {"start": paths.start, "stop": paths.stop}
