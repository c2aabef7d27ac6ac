"""A study's results, read from its folder a block at a time."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from experiments.harness.folder import Folder, gaps
from experiments.harness.measures import COLUMNS, COUNTS, Moments, measures, scores
from smpsim.arrays import Floats
from smpsim.errors import SmpsimError, unknown, warn
from smpsim.files.writing import write_frames

_BLOCK_ROWS = 2**15
_MOST_MESSAGES = 20  # different ones, for each scenario and method
_PAIRED = {
    "coverage": "covered",
    "length": "length",
    "interval_score": "interval_score",
    "bias": "error",
    "mse": "squared_error",
}


@dataclass
class _Tally:
    """One method in one scenario."""

    measures: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    messages: dict[str, list[int]] = field(default_factory=dict)  # how many replications, and the first


class Results:
    """What `Study.run` and `read_results` return. Scenarios and replications are numbered from 0."""

    def __init__(self, folder: Folder, manifest: dict[str, Any], scratch: object = None) -> None:
        self._folder, self._manifest = folder, manifest
        self._scratch = scratch  # a temporary folder lives as long as its results
        shown = manifest["shown"]
        self._stored_as = list(shown["scenarios"])
        self._scenarios = [manifest["scenarios"][number] for number in shown["scenarios"]]
        self._methods = {manifest["methods"][number]["name"]: number for number in shown["methods"]}
        self._asked = list(shown["replications"])
        # Of an unfinished run, those count that every method has from the first on.
        self._counts = [
            min(
                [asked]
                + [first for m in shown["methods"] for first, _ in gaps(folder.spans(scenario, m), asked)]
            )
            for scenario, asked in zip(shown["scenarios"], self._asked, strict=True)
        ]

    def __repr__(self) -> str:
        table, caveat = self._overview()
        return f"{table.to_string(index=False)}\n{caveat}".rstrip()

    def _repr_html_(self) -> str:
        table, caveat = self._overview()
        return f"{table.to_html(index=False)}<p>{caveat}</p>"

    def _overview(self) -> tuple[pd.DataFrame, str]:
        from experiments.report.verdict import judged, unseen_miss, verdicts

        return verdicts(self._summary), unseen_miss(judged(self._summary))

    def _cells(self, scenario: int) -> pd.DataFrame:
        entry, levels = self._scenarios[scenario], self._manifest["levels"]
        columns = {"t": entry["times"] or [np.nan], "truth": entry["truth"], "truth_se": entry["truth_se"]}
        cells = pd.DataFrame(
            {name: np.repeat(values, len(levels)) for name, values in columns.items()}, dtype=float
        )
        return cells.assign(level=np.tile(levels, len(entry["truth"])))

    def _tables(self, scenario: int, method: str, stop: int) -> Iterator[pa.Table]:
        """The rows in blocks of a fixed size, so that sums do not depend on how the work was cut."""
        if method not in self._methods:
            raise unknown("method", method, self._methods)
        place = self._stored_as[scenario], self._methods[method]
        cells = len(self._scenarios[scenario]["truth"]) * len(self._manifest["levels"])
        size, held, reached = max(_BLOCK_ROWS // cells, 1) * cells, None, 0
        for first, last in self._folder.spans(*place):
            if last <= reached or reached >= stop:
                continue
            table = self._folder.read(*place, (first, last), cells)[
                (reached - first) * cells : (stop - first) * cells
            ]
            held, reached = table if held is None else pa.concat_tables([held, table]), last
            while len(held) >= size:
                yield held[:size]
                held = held[size:]
        if held is not None and len(held):
            yield held

    def _scores(self, table: pa.Table, cells: pd.DataFrame) -> dict[str, Floats]:
        names = ("estimate", "lower", "upper", "se", "failed")
        block = {name: table[name].to_numpy().reshape(-1, len(cells)) for name in names}
        return scores(block, cells["truth"].to_numpy(), cells["level"].to_numpy())

    def _tally(self, scenario: int, method: str, cells: pd.DataFrame) -> _Tally:
        tally, failed = _Tally(), np.zeros(len(cells), dtype=int)
        moments: dict[str, Moments] = defaultdict(partial(Moments, len(cells)))
        for table in self._tables(scenario, method, self._counts[scenario]):
            for name, values in self._scores(table, cells).items():
                moments[name].add(values)
            tally.seconds += table["seconds"].to_numpy()[:: len(cells)].sum()
            failed += table["failed"].to_numpy().reshape(-1, len(cells)).sum(axis=0)
            bad = table.select(["replication", "note"]).filter(table["failed"])
            for replication, note in dict.fromkeys(zip(*bad.to_pydict().values(), strict=True)):
                listed = note in tally.messages or len(tally.messages) < _MOST_MESSAGES
                tally.messages.setdefault(note if listed else "(other messages)", [0, replication])[0] += 1
        tally.measures = measures(moments, self._counts[scenario], failed)
        return tally

    @cached_property
    def _tallies(self) -> dict[tuple[int, str], _Tally]:
        cells = [self._cells(scenario) for scenario in range(len(self._scenarios))]
        return {
            (s, method): self._tally(s, method, cells[s])
            for s in range(len(cells))
            for method in self._methods
        }

    def _labelled(self, parts: list[tuple[int, dict[str, Any]]], columns: list[str]) -> pd.DataFrame:
        """One table of each scenario's columns, after its labels."""
        sizes = [max(np.size(value) for value in part.values()) for _, part in parts]
        labels = pd.DataFrame([entry["labels"] for entry in self._scenarios])
        table = labels.iloc[np.repeat([scenario for scenario, _ in parts], sizes).astype(int)].reset_index(
            drop=True
        )
        for name in columns:
            values = [np.broadcast_to(part[name], size) for (_, part), size in zip(parts, sizes, strict=True)]
            table.insert(
                table.shape[1], name, np.concatenate(values) if values else [], allow_duplicates=True
            )
        return table

    @cached_property
    def _summary(self) -> pd.DataFrame:
        cells = [dict(self._cells(scenario).items()) for scenario in range(len(self._scenarios))]
        parts = [
            (s, {"method": method, **cells[s], **tally.measures})
            for (s, method), tally in self._tallies.items()
        ]
        table = self._labelled(parts, COLUMNS)
        return table.astype(dict.fromkeys(COUNTS, "Int64" if table["covered"].isna().any() else int))

    def summary(self) -> pd.DataFrame:
        """A row for each scenario, method, time and level: the labels, then the measures."""
        return self._summary.copy()

    def timings(self) -> pd.DataFrame:
        """Each method's mean `seconds` for one replication of each scenario."""
        parts = [
            (s, {"method": method, "seconds": tally.seconds / max(self._counts[s], 1)})
            for (s, method), tally in self._tallies.items()
        ]
        return self._labelled(parts, ["method", "seconds"])

    def failures(self) -> pd.DataFrame:
        """Each message of failure, with its `count` of replications, and the `scenario_number` and
        `first_replication` that `Study.replay` needs to show it again."""
        columns = ["method", "message", "count", "scenario_number", "first_replication"]
        parts = [
            (s, dict(zip(columns, (method, message, count, s, first), strict=True)))
            for (s, method), tally in self._tallies.items()
            for message, (count, first) in tally.messages.items()
        ]
        return self._labelled(parts, columns)

    def intervals(self, method: str, *, scenario: int = 0, replications: int | None = None) -> pd.DataFrame:
        """One method's own results in one scenario, for all replications or for the first so many."""
        if scenario not in range(len(self._scenarios)):
            raise SmpsimError(
                f"scenario must be a number from 0 to {len(self._scenarios) - 1}, not {scenario!r}."
            )
        tables = list(self._tables(scenario, method, min(replications or np.inf, self._counts[scenario])))  # type: ignore[arg-type]
        return pa.concat_tables(tables).to_pandas() if tables else pd.DataFrame()

    def compare(self, method: str, reference: str) -> pd.DataFrame:
        """`method` less `reference`, on the `pairs` of replications in which neither failed: the mean
        difference in coverage, length, interval score, bias and squared error, each with its error."""
        parts = []
        for scenario, count in enumerate(self._counts):
            cells = self._cells(scenario)
            moments, pairs = {name: Moments(len(cells)) for name in _PAIRED}, np.zeros(len(cells), dtype=int)
            for both in zip(
                *(self._tables(scenario, name, count) for name in (method, reference)), strict=True
            ):
                mine, theirs = (self._scores(table, cells) for table in both)
                pairs += (
                    (~(both[0]["failed"].to_numpy() | both[1]["failed"].to_numpy()))
                    .reshape(-1, len(cells))
                    .sum(axis=0)
                )
                for name, source in _PAIRED.items():
                    with np.errstate(invalid="ignore"):
                        moments[name].add(mine[source] - theirs[source])
            part = {
                "method": method,
                "reference": reference,
                "t": cells["t"],
                "level": cells["level"],
                "pairs": pairs,
            }
            for name, found in moments.items():
                part |= {f"{name}_difference": found.mean, f"{name}_difference_mcse": found.mcse}
            parts.append((scenario, part))
        return self._labelled(parts, list(parts[0][1]))

    def _needed(self, precision: float) -> list[int]:
        """For each scenario, enough replications for every coverage to have this standard error."""
        needed = list(self._counts)
        for (scenario, _), tally in self._tallies.items():
            found, count = tally.measures, self._counts[scenario]
            usable = (found["failed"] < count) & ~np.isnan(found["covered"])
            valid = (count - found["failed"])[usable]
            # A coverage of 0 or 1 so far does not mean that it has no error.
            observed = found["covered"][usable] / valid
            share = np.where(observed * (1 - observed) > 0, observed, 1 / (valid + 1))
            shortfall = (share * (1 - share) / valid / precision**2).max(initial=0)
            if shortfall > 1:
                needed[scenario] = max(needed[scenario], int(count * min(shortfall * 1.02, 20)) + 1)
        return needed

    def report(self, folder: str | os.PathLike[str] | None = None) -> Path:
        """Write report.html and its figures and tables into `folder`; by default the study's own."""
        from experiments.report.page import write_report

        if folder is None and self._scratch is not None:
            raise SmpsimError("this study ran without out=, so name a folder for the report.")
        return write_report(self, self._folder if folder is None else Folder(Path(folder)))

    def _write_outputs(self, *, report: bool) -> None:
        for name, table in {
            "summary": self.summary(),
            "timings": self.timings(),
            "failures": self.failures(),
        }.items():
            write_frames([table], self._folder.path / f"{name}.csv")
        if report:
            self.report()


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder. It holds only JSON and Parquet, so opening it runs no code."""
    stored = Folder(Path(folder).expanduser())
    if (manifest := stored.manifest()) is None:
        raise SmpsimError(
            f"{folder} is not a result folder: it has no manifest.json. Name the --out of a study."
        )
    results = Results(stored, manifest)
    if results._counts != results._asked:
        warn(
            f"{folder} is unfinished: {sum(results._counts):,} of {sum(results._asked):,} replications "
            "count. Run the study again to finish it."
        )
    return results
