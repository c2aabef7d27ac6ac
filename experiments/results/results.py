"""A study's results, read from its folder a block at a time."""

import os
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from experiments.harness.returned import FIELDS
from experiments.report.factors import by_factor, nested_loop
from experiments.results.measures import (
    COLUMNS,
    COUNTS,
    REJECTIONS,
    Moments,
    measures,
    relative_efficiency,
    scores,
)
from experiments.results.power import sample_sizes
from experiments.results.verdicts import RULE, advice, judged, verdicts
from experiments.store.folder import Folder
from experiments.store.stored import Stored, joined
from smpsim.errors import SmpsimError, warn
from smpsim.files.writing import write_frames
from smpsim.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from experiments.report.factors import Panels

_MOST_MESSAGES = 20  # distinct failure messages, for each scenario and method
_PAIRED = {
    "coverage": "covered",
    "length": "length",
    "interval_score": "interval_score",
    "bias": "error",
    "mse": "squared_error",
    "rejection_rate": "rejected",
}


@dataclass
class _Tally:
    """The measures, total running time and failures of one method in one scenario."""

    measures: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    messages: dict[str, list[int]] = field(default_factory=dict)  # how many replications, and the first


class Results:
    """What a study found. `Study.run` and `read_results` make these.

    Printed, it gives each method's verdict. Scenarios and replications are numbered from 0.

    Parameters
    ----------
    folder, manifest, scratch
        The result folder, its record of the study, and any temporary directory that holds it.

    Examples
    --------
    >>> from experiments import Scenario, Study
    >>> scenario = Scenario(lambda rng: rng.normal(size=9), truth=0)
    >>> results = Study([scenario], [np.mean, np.median], replications=2000, seed=1).run()
    >>> results.summary()["rmse"].round(1).tolist()
    [0.3, 0.4]
    """

    def __init__(self, folder: Folder, manifest: dict[str, Any], scratch: object = None) -> None:
        self.stored = Stored(folder, manifest)
        self._scratch = scratch  # a temporary folder lives as long as its results

    def __repr__(self) -> str:
        return f"{self.verdicts().to_string(index=False)}\n{advice(judged(self._summary))}".rstrip()

    def _repr_html_(self) -> str:
        return f"{self.verdicts().to_html(index=False)}<p>{advice(judged(self._summary))}</p>"

    def verdicts(self) -> pd.DataFrame:
        """Say where each method is shown to hold its level, shown to miss it, or undecided.

        Returns
        -------
        DataFrame
            A row for each method, the most trustworthy first.
        """
        return verdicts(self._summary)

    def _scores(self, table: pa.Table, cells: pd.DataFrame) -> dict[str, Floats]:
        names = [name for name in (*FIELDS, "failed") if name in table.column_names]
        block = {name: table[name].to_numpy().reshape(-1, len(cells)) for name in names}
        return scores(block, cells["truth"].to_numpy(), cells["level"].to_numpy())

    def _tally(self, scenario: int, method: str, cells: pd.DataFrame) -> _Tally:
        tally, failed = _Tally(), np.zeros(len(cells), dtype=int)
        moments: dict[str, Moments] = defaultdict(partial(Moments, len(cells)))
        for table in self.stored.tables(scenario, method, self.stored.counts[scenario]):
            for name, values in self._scores(table, cells).items():
                moments[name].add(values)
            tally.seconds += table["seconds"].to_numpy()[:: len(cells)].sum()
            failed += table["failed"].to_numpy().reshape(-1, len(cells)).sum(axis=0)
            bad = table.select(["replication", "note"]).filter(table["failed"])
            for replication, note in dict.fromkeys(zip(*bad.to_pydict().values(), strict=True)):
                listed = note in tally.messages or len(tally.messages) < _MOST_MESSAGES
                tally.messages.setdefault(note if listed else "(other messages)", [0, replication])[0] += 1
        tally.measures = measures(moments, self.stored.counts[scenario], failed)
        return tally

    @cached_property
    def _tallies(self) -> dict[tuple[int, str], _Tally]:
        cells = [self.stored.cells(scenario) for scenario in range(len(self.stored.scenarios))]
        return {
            (s, method): self._tally(s, method, cells[s])
            for s in range(len(cells))
            for method in self.stored.methods
        }

    def _labelled(self, parts: list[tuple[int, dict[str, Any]]], columns: list[str]) -> pd.DataFrame:
        """A table of these columns for each scenario, after the scenario's labels."""
        sizes = [max(np.size(value) for value in part.values()) for _, part in parts]
        labels = pd.DataFrame([entry["labels"] for entry in self.stored.scenarios])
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
        cells = [dict(self.stored.cells(scenario).items()) for scenario in range(len(self.stored.scenarios))]
        parts = [
            (s, {"method": method, **cells[s], **tally.measures})
            for (s, method), tally in self._tallies.items()
        ]
        tests = any(np.isfinite(part["rejection_rate"]).any() for _, part in parts)
        table = self._labelled(
            parts, ["method", *self.stored.keys, *COLUMNS[2:], *(REJECTIONS if tests else [])]
        )
        return table.astype(dict.fromkeys(COUNTS, "Int64" if table["covered"].isna().any() else int))

    def summary(self) -> pd.DataFrame:
        """The measures, with their Monte Carlo standard errors.

        Returns
        -------
        DataFrame
            A row for each scenario, method, point and level: the labels, and then the measures.
        """
        return self._summary.copy()

    def sample_size(self, power: float | None = None) -> pd.DataFrame:
        """The sample size at which each test reaches a power, between the sizes n that were studied.

        Parameters
        ----------
        power : float, optional
            By default the study's own, or else 0.8.

        Returns
        -------
        DataFrame
            The labels other than n, the method, the point and the level; and then `power`, `n`, its Monte
            Carlo standard error `n_mcse`, and a `note`. `n` is missing where it is outside those sizes.
        """
        return sample_sizes(self._summary, (self._power or 0.8) if power is None else power)

    @property
    def _power(self) -> float | None:
        """The power that the study asks about, if it does and has a test."""
        return self.stored.manifest["shown"].get("power") if "rejection_rate" in self._summary else None

    def timings(self) -> pd.DataFrame:
        """How long the methods took.

        Returns
        -------
        DataFrame
            Each method's mean `seconds` for one replication of each scenario.
        """
        parts = [
            (s, {"method": method, "seconds": tally.seconds / max(self.stored.counts[s], 1)})
            for (s, method), tally in self._tallies.items()
        ]
        return self._labelled(parts, ["method", "seconds"])

    def failures(self) -> pd.DataFrame:
        """Why methods failed.

        Returns
        -------
        DataFrame
            Each message with its `count`, and the `scenario_number` and `first_replication` that
            `Study.replay` needs to show it again.
        """
        columns = ["method", "message", "count", "scenario_number", "first_replication"]
        parts = [
            (s, dict(zip(columns, (method, message, count, s, first), strict=True)))
            for (s, method), tally in self._tallies.items()
            for message, (count, first) in tally.messages.items()
        ]
        return self._labelled(parts, columns)

    def intervals(self, method: str, *, scenario: int = 0, replications: int | None = None) -> pd.DataFrame:
        """A method's estimates and intervals in each replication.

        Parameters
        ----------
        method : str
            The method's name.
        scenario : int, default 0
            The scenario's number.
        replications : int, optional
            Read only this many replications, from the first.

        Returns
        -------
        DataFrame
            A row for each replication, point and level.
        """
        if scenario not in range(len(self.stored.scenarios)):
            raise SmpsimError(
                f"scenario must be a number from 0 to {len(self.stored.scenarios) - 1}, not {scenario!r}."
            )
        tables = list(
            self.stored.tables(scenario, method, min(replications or 2**62, self.stored.counts[scenario]))
        )
        return joined(tables).to_pandas() if tables else pd.DataFrame()

    def compare(self, method: str, reference: str) -> pd.DataFrame:
        """Compare two methods on the replications in which neither failed.

        Parameters
        ----------
        method, reference : str
            The two methods' names.

        Returns
        -------
        DataFrame
            `method` minus `reference` in coverage, length, interval score, bias and squared error; and the
            `relative_efficiency`, the reference's mean squared error over the method's. Each has an `_mcse`.
        """
        parts = []
        for scenario, count in enumerate(self.stored.counts):
            cells = self.stored.cells(scenario)
            moments: dict[str, Moments] = defaultdict(partial(Moments, len(cells)))
            pairs = np.zeros(len(cells), dtype=int)
            for both in zip(
                *(self.stored.tables(scenario, name, count) for name in (method, reference)), strict=True
            ):
                first, second = (self._scores(table, cells) for table in both)
                pairs += (
                    (~(both[0]["failed"].to_numpy() | both[1]["failed"].to_numpy()))
                    .reshape(-1, len(cells))
                    .sum(axis=0)
                )
                undefined = first["error"] * np.nan
                for name, source in _PAIRED.items():
                    with np.errstate(invalid="ignore"):
                        moments[name].add(first.get(source, undefined) - second.get(source, undefined))
                paired = 0 * (first["squared_error"] - second["squared_error"])  # NaN unless both have it
                moments["method"].add(first["squared_error"] + paired)
                moments["reference"].add(second["squared_error"] + paired)
            part = {
                "method": method,
                "reference": reference,
                **{key: cells[key] for key in self.stored.keys},
                "level": cells["level"],
                "pairs": pairs,
            }
            for name in list(_PAIRED)[: None if "rejection_rate" in self._summary else -1]:
                part |= {
                    f"{name}_difference": moments[name].mean,
                    f"{name}_difference_mcse": moments[name].mcse,
                }
            parts.append(
                (
                    scenario,
                    part | relative_efficiency(moments["method"], moments["reference"], moments["mse"]),
                )
            )
        return self._labelled(parts, list(parts[0][1]))

    def plot(
        self, measure: str = "coverage", *, against: str | None = None, ax: "Panels | None" = None
    ) -> "Figure":
        """Draw a measure against one factor of the design, with a panel for each combination of the others.

        Parameters
        ----------
        measure : str, default "coverage"
            A column of the summary, such as bias, rmse or rejection_rate.
        against : str, optional
            A label, or t. By default n, or the numeric factor with the most values.
        ax : Axes or array of Axes, optional
            Where to draw: one for each panel.

        Returns
        -------
        Figure
        """
        return by_factor(judged(self._summary), measure, against, ax)

    def nested_loop(self, measure: str = "coverage", *, ax: "Axes | None" = None) -> "Figure":
        """Draw a measure for every cell in one panel, with the factors' values stepping beneath it.

        Parameters
        ----------
        measure : str, default "coverage"
            A column of the summary.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        References
        ----------
        Rücker and Schwarzer (2014), BMC Medical Research Methodology 14, 129.
        """
        return nested_loop(judged(self._summary), measure, ax)

    def report(self, folder: str | os.PathLike[str] | None = None, *, against: str | None = None) -> Path:
        """Write report.html, with its figures and tables.

        Parameters
        ----------
        folder : path, optional
            Where to write it; by default the study's result folder.
        against : str, optional
            As for `plot`.

        Returns
        -------
        Path
            The path of report.html.
        """
        from experiments.report.page import Contents, write_report

        if folder is None and self._scratch is not None:
            raise SmpsimError("this study ran without out=, so name a folder for the report.")
        cells, stored = judged(self._summary), self.stored
        contents = Contents(
            cells,
            self.verdicts(),
            advice(cells),
            RULE,
            self.failures(),
            self.timings(),
            stored.manifest,
            stored.counts != stored.asked,
            self.intervals,
            self.sample_size() if self._power else None,
        )
        return write_report(contents, stored.folder if folder is None else Folder(Path(folder)), against)


def needed(results: Results, precision: float) -> list[int]:
    """The replications that each scenario needs for its coverages and rejection rates to reach `precision`.

    A proportion p from R replications has the standard error √(p (1 - p) / R). R grows at most 20-fold at a
    time.
    """
    counts, cells = list(results.stored.counts), judged(results.summary())
    for scenario in cells["_number"].unique().tolist():
        own = cells[cells["_number"] == scenario]
        valid = (own["replications"] - own["failed"]).to_numpy()[:, None]
        observed = own[own.columns.intersection(["coverage", "rejection_rate"])].to_numpy()
        # A share of 0 or 1 so far does not mean that it has no error.
        share = np.where(observed * (1 - observed) == 0, 1 / (valid + 1), observed)
        shortfall = np.nan_to_num(share * (1 - share) / np.maximum(valid, 1) / precision**2).max(initial=0)
        if shortfall > 1:
            counts[scenario] = int(counts[scenario] * min(shortfall * 1.02, 20)) + 1
    return counts


def write_outputs(results: Results, *, report: bool, against: str | None = None) -> None:
    """Write the tables, and perhaps the report, into a folder whose lock is held."""
    for name, table in {
        "summary": results.summary(),
        "timings": results.timings(),
        "failures": results.failures(),
    }.items():
        write_frames([table], results.stored.folder.path / f"{name}.csv")
    sizes = results.stored.folder.path / "sample_sizes.csv"
    if results._power:
        write_frames([results.sample_size()], sizes)
    else:
        sizes.unlink(missing_ok=True)  # an earlier run's would not match the summary
        if "power" in results.stored.manifest["shown"]:
            warn("no method gave a p-value, so there is no power. Add a test, such as fit or log-rank.")
    if report:
        results.report(against=against)


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder. It holds only JSON and Parquet, so opening it runs no code.

    Parameters
    ----------
    folder : path
        The `out` of a study.

    Returns
    -------
    Results

    Examples
    --------
    >>> import tempfile
    >>> from experiments import Scenario, Study
    >>> study = Study([Scenario(lambda rng: rng.normal(size=9), truth=0)], [np.mean], replications=5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = study.run(out=folder, report=False)
    ...     read_results(folder).summary()["replications"].tolist()
    [5]
    """
    stored = Folder(Path(folder).expanduser())
    if (manifest := stored.manifest()) is None:
        raise SmpsimError(
            f"{folder} is not a result folder: it has no manifest.json. Name the folder that a study wrote."
        )
    results = Results(stored, manifest)
    if results.stored.counts != results.stored.asked:
        warn(
            f"{folder} is unfinished: {sum(results.stored.counts):,} of {sum(results.stored.asked):,} "
            "replications count. Run the study again to finish it."
        )
    return results
