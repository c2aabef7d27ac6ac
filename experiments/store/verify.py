"""Before a folder is reused, a few of its replications are run again and compared."""

from typing import Any

import numpy as np
import pyarrow as pa

from experiments.harness.cases import label_text
from experiments.harness.replications import Job, rerun
from experiments.harness.returned import FIELDS
from experiments.harness.study_design import Design
from experiments.store.folder import Folder
from experiments.store.manifest import different, supersede
from smpsim.errors import warn
from smpsim.numerics.arrays import Floats

_PROBES = 4  # for each scenario and method
_ROUNDING = 1e-6  # relative: an optimiser stops at another place on another machine


def warn_unrepeatable(name: str) -> None:
    warn(
        f"the method {name} is not repeatable: it gives two answers for one sample, as a method does that "
        "uses global random state. Its results cannot be checked or replayed. Give it an argument rng, and "
        "draw only from that."
    )


def _agree(a: pa.Table, b: pa.Table) -> bool:
    """Whether two tables of results are equal, up to rounding."""

    def numbers(table: pa.Table) -> Floats:
        return np.array(
            [
                table[name].to_numpy() if name in table.column_names else np.full(len(table), np.nan)
                for name in FIELDS
            ]
        )

    x, y = numbers(a), numbers(b)
    size = np.where(np.isfinite(x), np.abs(x), 0).max(axis=0, initial=1e-300)
    with np.errstate(over="ignore"):
        close = np.isclose(x / size, y / size, rtol=_ROUNDING, atol=1e-9, equal_nan=True)
    return bool(a["failed"].equals(b["failed"]) and close.all())


def _stored(folder: Folder, scenario: int, method: int, cells: int) -> dict[int, pa.Table]:
    """The stored rows of a few replications, spread over the files, and of one that failed if there
    is any.
    """
    spans = folder.spans(scenario, method)
    chosen: dict[int, pa.Table] = {}
    failures: dict[int, pa.Table] = {}
    for share in np.linspace(0, 1, _PROBES) if spans else ():
        first, stop = spans[round(share * (len(spans) - 1))]
        table, row = folder.read(scenario, method, (first, stop), cells), round(share * (stop - first - 1))
        chosen[first + row] = table.slice(row * cells, cells)
        failed = np.flatnonzero(table["failed"].to_numpy())
        if failed.size and not failures:
            row = int(failed[0]) // cells
            failures[first + row] = table.slice(row * cells, cells)
    return chosen | failures


def _first_change(job: Job, method: int, stored: dict[int, pa.Table]) -> tuple[int, bool] | None:
    """The first replication whose result differs from the stored one, and whether the method
    is repeatable.
    """
    for replication, rows in stored.items():
        if not _agree(rows, now := rerun(job, [method], replication)[0]):
            # A method with few possible answers may repeat one by chance, so every probe is run twice.
            twice = [(now, rerun(job, [method], replication)[0])]
            twice += [(rerun(job, [method], other)[0], rerun(job, [method], other)[0]) for other in stored]
            return replication, all(_agree(*pair) for pair in twice)
    return None


def verify(folder: Folder, manifest: dict[str, Any], design: Design) -> set[int]:
    """Rerun a few stored replications. A user's method that has changed is refused; a built-in one is redone.

    Returns the indices of the methods that cannot be checked, because they are not repeatable.
    """
    shown, jobs = manifest["shown"], design.jobs()
    outdated: dict[int, str] = {}
    unrepeatable: set[int] = set()
    for place, (method, number) in enumerate(zip(design.methods, shown["methods"], strict=True)):
        for job, scenario in zip(jobs, shown["scenarios"], strict=True):
            cells = job.case.points * len(design.levels)
            folder.discard_damaged(scenario, number, cells)
            if place in (*outdated, *unrepeatable) or not (
                change := _first_change(job, place, _stored(folder, scenario, number, cells))
            ):
                continue
            where = f"replication {change[0]} of {label_text(job.case.labels)}"
            if not change[1]:
                unrepeatable.add(place)
            elif method.fingerprint.modules:
                raise different(
                    folder.path,
                    f"the method {method.name}, which no longer gives its stored result for {where}: it has "
                    "changed, or what it reads, or the scenario",
                )
            else:
                outdated[place] = where
    for place, where in outdated.items():
        supersede(manifest, place)
        warn(
            f"{design.methods[place].name} no longer gives its stored result for {where}: its numbers have "
            "changed since, or the scenario's. It is recomputed, and its old results are kept aside in the "
            "folder."
        )
    for place in unrepeatable:
        warn_unrepeatable(design.methods[place].name)
    return unrepeatable
