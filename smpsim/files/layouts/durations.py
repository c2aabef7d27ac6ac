"""A row for each sojourn, in order, with its length in place of its start and stop."""

from smpsim.files.layouts.assembly import Rows
from smpsim.files.layouts.base import Written, named
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.transition_rows import TransitionLayout, has_transitions, transitions
from smpsim.paths.sojourns import Sojourns


class Durations(TransitionLayout):
    name = "durations"

    def recognises(self, reading: Reading) -> bool:
        return has_transitions(reading) and reading.once(transitions).from_lengths

    def read(self, reading: Reading) -> Rows:
        if reading.options.read_as:
            reading.roles.need("duration", "time")
        return reading.once(transitions).rows

    def write(self, paths: Sojourns) -> Written:
        columns = {"from": named(paths, paths.source), "to": named(paths, paths.dest)}
        starts = {"start": paths.start} if paths.origin.any() else {}  # or each path would lose its origin
        return paths.individual, columns | starts | {"duration": paths.duration}
