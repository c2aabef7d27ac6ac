"""The columns that say how individuals were sampled: their clusters, their weights, and a system's runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsim.errors import SmpsimError
from smpsim.files.layouts.reading import Reading, per_group
from smpsim.files.layouts.roles import column_option
from smpsim.numerics.arrays import Floats, Ints


def note_system(reading: Reading) -> bool:
    """Whether the table has the columns that the simulation of a system writes.

    A part's paths have `run` and `wait`, and are then clustered by run. In the system's own, `run` is the id.
    """
    table, free = reading.table, reading.roles.free()
    if "run" not in free or "id" not in reading.roles:
        return False
    if "wait" not in free:
        return bool(np.array_equal(table.values("run"), table.values(reading.roles["id"])))
    if reading.cluster is None:
        reading.cluster = "run"
        reading.notes.append(
            "run and wait mark the paths of a system's part, so each run is a cluster; if they are not, give "
            + column_option("covariate", "run")
        )
    return True


def clusters(reading: Reading, kept: Ints) -> NDArray[Any] | None:
    """The cluster of each of the individuals `kept`."""
    if reading.cluster is None:
        return None
    return reading.one_for_each_individual(reading.cluster, reading.table.values(reading.cluster))[kept]


def weights(reading: Reading, kept: Ints) -> Floats | None:
    """The sampling weight of each of the individuals `kept`."""
    table, name = reading.table, reading.weights
    if name is None:
        return None
    if roles := [role for role, header in reading.roles.items() if header == name]:
        raise SmpsimError(
            f"{table.name}: {name} is read as the {roles[0]}, so it cannot be the weights too. Give "
            f"{column_option(roles[0], '')} if it holds weights, or leave out weights=."
        )
    values = table.numbers(name, blanks=True)
    if (values < 0).any():
        row = int((values < 0).argmax())
        raise table.error(row, f"{name} is {values[row]:g}. A weight is 0 or more.")
    if per_group(reading.individual, values) is None:
        raise SmpsimError(
            f"{table.name}: {name} varies within an individual, and weights that change over time are not "
            "supported. Give each individual one weight."
        )
    own: Floats = reading.one_for_each_individual(name, values)[kept]
    if not own.any():
        raise SmpsimError(f"{table.name}: every weight is 0, so there are no individuals.")
    reading.leave_out(np.count_nonzero(own == 0), "{} [path|paths] with a weight of 0")
    return own
