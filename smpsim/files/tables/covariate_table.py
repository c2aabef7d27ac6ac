"""Read a table with a row of covariates for each individual."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from smpsim.files.tables.cells import fold
from smpsim.files.tables.margins import open_table
from smpsim.files.tables.sources import Source


def read_covariates(
    source: Source, needed: Sequence[str], *, categories: Mapping[str, Sequence[str]]
) -> dict[str, NDArray[Any]]:
    """The `needed` columns must be numbers, unless they are among `categories` or are named like group[B]."""
    table, _ = open_table(source, [*needed, *(name.partition("[")[0] for name in needed), "id"], where=None)
    named = [name for name in needed if "[" not in name or name in table.columns]
    renamed = {table.find(name): name for name in named} | {h: "id" for h in table.columns if fold(h) == "id"}
    columns = {}
    for header in table.columns:
        values, name = table.values(header), renamed.get(header, header)
        if name in categories:
            codes, labels = table.labels(header, faults=True)
            if set(labels) <= set(categories[name]):  # 1.0 among other text is a name, and not the number 1
                values = np.array(labels, dtype=object)[codes]
        elif name in named and (values.dtype == object or np.isnan(values).any()):
            truth = np.array(pc.utf8_lower(table.text(header)).to_pylist())
            values = truth == "true" if np.isin(truth, ["true", "false"]).all() else table.numbers(header)
        columns[name] = values
    return columns
