"""A row for each lifetime, which is known to end after `left` and by `right`. Either may be open."""

import numpy as np
import pandas as pd

from smpsim.errors import SmpsimError
from smpsim.files.layouts.base import Layout
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.visit_rows import VisitRows

_LEFT = "left lower l lastgood lastok lefttime"
_RIGHT = "right upper r firstbad firstfailed righttime"
EXACTLY = "event, just then"  # a code for the one state, whose time of entry is exact


class Intervals(Layout):
    name = "intervals"

    def recognises(self, reading: Reading) -> bool:
        roles = reading.roles
        return bool(
            roles.candidates("left", _LEFT)
            and roles.candidates("right", _RIGHT)
            and not any(map(roles.candidates, ("time", "from", "state")))
        )

    def read(self, reading: Reading) -> VisitRows:
        roles, table = reading.roles, reading.table
        roles.need("left", _LEFT, "start"), roles.need("right", _RIGHT, "stop end"), roles.look("count")
        reading.identify(otherwise="each")
        for row in np.flatnonzero(pd.Series(reading.individual).duplicated())[:1]:
            raise table.error(row, "this id has another row. Give --column id= if each row is an individual.")
        for role in ("left", "right"):
            table.without(roles[role], r"(?i)^\s*[-+]?inf(inity)?\s*$", numbers=True)
        left, right = reading.times("left", "right", blanks=["left", "right"])
        if reading.dated:
            raise SmpsimError(
                f"{table.name} holds dates. Give each interval as times since the individual's start."
            )
        left, right = np.nan_to_num(left), np.where(np.isnan(right), np.inf, right)
        for row in np.flatnonzero((right < left) | (left < 0) | (right <= 0))[:1]:
            raise table.error(
                row,
                f"the interval from {left[row]:g} to {right[row]:g} is empty. Correct it; leave "
                f"{roles['right']} blank if no end was seen.",
            )
        exact = left == right
        reading.count(exact.sum(), "{} lifetimes are known exactly")
        reading.count(
            np.count_nonzero((left == 0) & np.isinf(right)), "left out {} rows that are open at both ends"
        )
        # Three visits: at 0, at the last inspection that it passed, and at the one that it did not.
        kept = np.column_stack([(left > 0) | np.isfinite(right), (left > 0) & ~exact, np.isfinite(right)])
        order = np.argsort(reading.individual)
        place, visit = np.nonzero(kept[order])
        row = order[place]
        time = np.column_stack([0 * left, left, right])[row, visit]
        seen = np.where(visit < 2, 0, np.where(exact[row], 2, 1))
        timed: dict[str, tuple[str, ...]] = {EXACTLY: ("event",)} if exact.any() else {}
        return VisitRows(
            ("alive", "event"),
            row,
            reading.individual[row],
            time,
            seen,
            tuple(timed),
            timed,
            (("alive", "event"),),
        )
