"""Running one replication again."""

import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from experiments.harness.cases import label_text
from experiments.harness.methods import Call
from experiments.harness.replications import Job, rerun
from experiments.harness.study_design import Design
from smpsim import checks
from smpsim.errors import SmpsimError, unknown
from smpsim.simulation.engines import auto_as


@dataclass(frozen=True)
class Replay:
    """A replication's redrawn `sample`, on which the study's methods can be run again."""

    sample: Any
    _job: Job
    _replication: int

    @property
    def labels(self) -> dict[str, Any]:
        """The scenario's labels."""
        return dict(self._job.case.labels)

    def _index(self, method: str) -> int:
        known = [known_method.name for known_method in self._job.methods]
        if method not in known:
            raise unknown("method", method, known)
        return known.index(method)

    def run(self, method: str, *, level: float | None = None) -> Any:
        """Return a method's own answer, or raise its exception, with the random numbers it had in the study.

        A method that takes a single level is given `level`, by default the study's first.
        """
        chosen = self._job.methods[self._index(method)]
        call = Call(chosen, self._job.case, self._job.levels)
        levels = call.levels if level is None else checks.fractions("level", level)
        seed = self._job.method_key(chosen) + self._replication
        with auto_as(self._job.engine):
            return call.raw(self.sample, seed, levels if call.at_once else float(levels[0]))

    def recorded(self, methods: Sequence[str] | None = None) -> tuple[pd.DataFrame, list[str]]:
        """The rows that the study records for these methods, and the traceback of each that raises."""
        names, tables, tracebacks = (
            methods or [known_method.name for known_method in self._job.methods],
            [],
            [],
        )
        for name, rows in zip(
            names, rerun(self._job, list(map(self._index, names)), self._replication), strict=True
        ):
            table = rows.to_pandas().drop(columns=["replication", "seconds"])
            table.insert(0, "method", name)
            tables.append(table)
            try:
                for level in table["level"][table["failed"]].unique():
                    self.run(name, level=level)
            except (Exception, SystemExit):
                tracebacks.append(f"{name} raises:\n{traceback.format_exc()}")
        return pd.concat(tables, ignore_index=True), tracebacks

    def sample_table(self) -> pd.DataFrame:
        try:
            return self.sample.to_frame() if hasattr(self.sample, "to_frame") else pd.DataFrame(self.sample)
        except (TypeError, ValueError):
            raise SmpsimError(
                f"a {type(self.sample).__name__} cannot be written as a table. Give it to_frame()."
            ) from None


def replay(design: Design, replication: int, scenario: int) -> Replay:
    if checks.whole("scenario", scenario, 0) >= len(design.cases):
        names = "; ".join(
            f"{index}: {label_text(case.labels)}" for index, case in enumerate(design.cases[:12])
        )
        raise SmpsimError(f"there is no scenario {scenario}. Choose from {names}.")
    job, number = design.jobs()[scenario], checks.whole("replication", replication, 0)
    return Replay(job.sample(number), job, number)
