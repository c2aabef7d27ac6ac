"""The replications that a folder shows, read a block at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from experiments.harness.cases import KEYS
from experiments.store.folder import Folder, gaps
from smpsim.errors import unknown

_BLOCK_ROWS = 2**15


class Stored:
    """Reads a folder's replications. Scenarios are numbered from 0, in the order of the last run."""

    def __init__(self, folder: Folder, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest, shown = folder, manifest, manifest["shown"]
        self._numbers, self.asked = list(shown["scenarios"]), list(shown["replications"])
        self.scenarios = [manifest["scenarios"][number] for number in shown["scenarios"]]
        self.methods = {manifest["methods"][number]["name"]: number for number in shown["methods"]}
        # In an unfinished run, only the replications before any method's first gap are counted.
        self.counts = [
            min(
                [asked]
                + [first for m in shown["methods"] for first, _ in gaps(folder.spans(scenario, m), asked)]
            )
            for scenario, asked in zip(self._numbers, self.asked, strict=True)
        ]
        self.keys = [key for key in KEYS if key == "t" or any(key in entry for entry in self.scenarios)]

    def cells(self, scenario: int) -> pd.DataFrame:
        """A row for each point and level, with its truth."""
        entry, levels = self.scenarios[scenario], self.manifest["levels"]
        points = pd.DataFrame({name: entry[name] for name in ("truth", "truth_se")}, dtype=float)
        for key in self.keys:
            points[key] = entry.get("times" if key == "t" else key) or (np.nan if key in ("t", "p") else None)
        return points.iloc[np.arange(len(points)).repeat(len(levels))].assign(
            level=np.tile(levels, len(points))
        )

    def tables(self, scenario: int, method: str, stop: int) -> Iterator[pa.Table]:
        """The rows in blocks of a fixed size, so that sums do not depend on how the work was cut."""
        if method not in self.methods:
            raise unknown("method", method, self.methods)
        place = self._numbers[scenario], self.methods[method]
        cells = len(self.scenarios[scenario]["truth"]) * len(self.manifest["levels"])
        size, held, reached = max(_BLOCK_ROWS // cells, 1) * cells, None, 0
        for first, last in self.folder.spans(*place):
            if last <= reached or reached >= stop:
                continue
            table = self.folder.read(*place, (first, last), cells)[
                (reached - first) * cells : (stop - first) * cells
            ]
            held, reached = table if held is None else joined([held, table]), last
            while len(held) >= size:
                yield held[:size]
                held = held[size:]
        if held is not None and len(held):
            yield held


def joined(tables: list[pa.Table]) -> pa.Table:
    """Concatenate tables. A table in which a test always failed may lack the column of p-values."""
    return pa.concat_tables(tables, promote_options="default")
