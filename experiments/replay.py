"""Running one replication of a result folder again."""

import io
import traceback
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.harness.manifest import differences
from experiments.harness.replications import Task, run_task
from experiments.published import publication
from experiments.results import Results
from experiments.study import Replay, Study
from experiments.study_file import read_study
from smpsim.errors import SmpsimError, unknown


def study_of(results: Results, file: Path | None) -> Study:
    """The folder holds no code, so the study is read again, from `file` or from where the manifest says."""
    manifest, folder = results._manifest, results._folder.path
    source = manifest.get("source", {})
    if file is None and "published" in source:
        study = publication(source["published"]).study(seed=manifest["seed"])
    elif file is None and "file" not in source:
        raise SmpsimError(
            f"{folder} was made from Python. Replay it there: "
            "study.replay(replication, scenario=0).run(method)."
        )
    else:
        file = file or (folder.resolve() / source["file"]).resolve()
        if not file.exists():
            raise SmpsimError(f"the study file {file} is gone. Give its new place with --study.")
        study = read_study(file)
    if why := differences(manifest, study._cases, study._methods, study._levels.tolist(), study._seed):
        raise SmpsimError(
            f"the study no longer matches {folder}: it differs in {why}. Give the original with --study."
        )
    order = [entry["labels"] for entry in results._scenarios]
    study._cases = sorted(
        (case for case in study._cases if case.labels in order), key=lambda case: order.index(case.labels)
    )
    return study


def rerun(replay: Replay, names: list[str] | None) -> tuple[pd.DataFrame, list[str]]:
    """The rows that the study records for these methods, and the traceback of each that raises."""
    known = [method.name for method in replay._job.methods]
    for name in set(names or []) - set(known):
        raise unknown("method", name, known)
    chosen = names or known
    task = Task(0, tuple(map(known.index, chosen)), replay._replication, replay._replication + 1)
    tables, tracebacks = [], []
    for name, content in zip(chosen, run_task(replay._job, task, 0).files, strict=True):
        table = pd.read_parquet(io.BytesIO(content)).drop(columns=["replication", "seconds"])
        table.insert(0, "method", name)
        tables.append(table)
        try:
            for level in table["level"][table["failed"]].unique():
                replay.run(name, level=level)
        except (Exception, SystemExit):
            tracebacks.append(f"{name} raises:\n{traceback.format_exc()}")
    return pd.concat(tables, ignore_index=True), tracebacks


def sample_table(sample: Any) -> pd.DataFrame:
    try:
        return sample.to_frame() if hasattr(sample, "to_frame") else pd.DataFrame(sample)
    except (TypeError, ValueError):
        raise SmpsimError(
            f"a {type(sample).__name__} cannot be written as a table. Give it to_frame()."
        ) from None
