"""Rebuild a study from its source: a publication's name, or the study file that a result folder records."""

from dataclasses import replace
from pathlib import Path

from experiments.harness.study_design import Design
from experiments.published import publication
from experiments.results.results import Results
from experiments.store.manifest import differences, on_its_engine
from experiments.study import Study, with_source
from experiments.study_file import read_study
from smpsim.errors import SmpsimError


def published_study(name: str, seed: int) -> Study:
    return with_source(Study(**publication(name).design(), seed=seed), published=name)


def design_of(results: Results, file: Path | None) -> Design:
    """The design of a stored study. A folder holds no code, so it is read from `file` or the
    recorded source.
    """
    manifest, folder = results.stored.manifest, results.stored.folder.path
    source = manifest.get("source", {})
    if file is None and "published" in source:
        design = published_study(source["published"], manifest["seed"]).design
    elif file is None and "file" not in source:
        raise SmpsimError(
            f"{folder} was made from Python. Replay it there: study.replay(replication, "
            "scenario=0).run(method)."
        )
    else:
        file = file or (folder.resolve() / source["file"]).resolve()
        if not file.exists():
            raise SmpsimError(f"the study file {file} is gone. Give its new place with study=.")
        design = read_study(file).design
    if why := differences(manifest, design):
        raise SmpsimError(
            f"the study no longer matches {folder}: it differs in {why}. Give the original with study=."
        )
    # Scenarios are numbered as the folder shows them.
    order = [entry["labels"] for entry in results.stored.scenarios]
    return on_its_engine(
        replace(design, cases=[case for labels in order for case in design.cases if case.labels == labels]),
        manifest,
    )
