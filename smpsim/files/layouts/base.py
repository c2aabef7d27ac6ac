"""The interface that every layout implements."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from smpsim.errors import SmpsimError, agreeing, warn
from smpsim.files.layouts.assembly import Rows
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.visit_rows import VisitRows
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Ints
from smpsim.paths.sojourns import Sojourns

Written = tuple[Ints, dict[str, Any]]  # each row's individual, and the columns after id

COMMON_ROLES = ("id", "count", "covariate")
COMMON_OPTIONS = (
    "columns",
    "read_as",
    "unit",
    "date_order",
    "delayed_entry",
    "own_clock",
    "cluster",
    "weights",
)
STATUS_OPTIONS = ("censored", "event")
AGE_OPTIONS = ("in_service", "new")


class Layout(ABC):
    """A way of laying out paths in a table, with the methods that recognise, read and write it."""

    name: ClassVar[str]
    # What the layout uses, besides COMMON_ROLES and COMMON_OPTIONS. Anything else is refused.
    roles: ClassVar[tuple[str, ...]]
    options: ClassVar[tuple[str, ...]]
    has_states: ClassVar[bool] = True  # whether a column names states, so that censored= needs no status
    is_log: ClassVar[bool] = False  # whether a missing row goes unnoticed, and changes the path
    # A doubt about a file is a warning where scripts already rely on its reading, and an error elsewhere.
    has_usual_reading: ClassVar[bool] = False

    @abstractmethod
    def recognises(self, reading: Reading) -> bool:
        """Whether a table that no earlier layout has claimed is in this one."""

    @abstractmethod
    def read(self, reading: Reading) -> Rows | VisitRows:
        """Settle the roles of the columns, and turn the rows into sojourns."""

    def write(self, paths: Sojourns) -> Written:
        """The table for these paths: each row's individual, and the columns after the id."""
        raise self.cannot_show("the times of transitions")

    def cannot_show(self, what: str) -> SmpsimError:
        return SmpsimError(f"the {self.name} layout cannot show {what}. Use another layout.")


def named(paths: Sojourns, codes: Ints, censored: str | None = None) -> NDArray[np.object_]:
    """The states' names for these codes, with `censored` for a censored row."""
    if censored in paths.states:
        raise SmpsimError(
            f"this layout marks censoring by {censored!r}, which is one of the states. Rename it."
        )
    return np.array([*paths.states, censored], dtype=object)[codes]


def timed_rows(paths: Sojourns, package: str) -> Ints:
    """The rows to write for an R package, which refuses rows of length zero.

    Those that only say "censored on entry" are implied and are left out. Any others are kept, with a warning.
    """
    instant = paths.stop == paths.start
    lived_in = np.isin(paths.source, paths.source[~instant])
    implied = instant & (paths.dest == CENSORED) & lived_in
    implied[paths.offsets[:-1]] = False
    if count := np.count_nonzero(instant & ~implied):
        sojourns = agreeing(count, "{} [sojourn has|sojourns have] length zero. [It is|They are] written")
        warn(f"{sojourns}, but R's {package} does not accept such rows.")
    return np.flatnonzero(~implied)
