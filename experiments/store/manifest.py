"""The manifest: a result folder's record of its study, which decides whether another run may add to it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.harness.cases import label_text
from experiments.harness.fingerprint import Fingerprint
from experiments.harness.study_design import Design
from experiments.harness.versions import versions
from experiments.store.folder import FORMAT
from smpsim.errors import SmpsimError, warn
from smpsim.simulation.engines import AUTO_RULES, FIRST, NEWEST

Entry = dict[str, Any]


def different(place: object, why: str) -> SmpsimError:
    """The error for a folder that holds another study."""
    return SmpsimError(
        f"{place} holds a different study (it differs in {why}). Nothing was changed: choose another folder."
    )


def on_its_engine(design: Design, manifest: Entry) -> Design:
    """The design, with "auto" standing for the engine that the folder began with."""
    if (engine := manifest.get("engine", FIRST)) not in AUTO_RULES:
        raise SmpsimError(
            f"the folder was made with the engine {engine!r}, which this version lacks. Upgrade smpsim."
        )
    return replace(design, engine=engine)


def _current(manifest: Entry) -> dict[str, int]:
    """Each method's current number. A recomputed method's old results stay under its old number."""
    return {
        entry["name"]: number
        for number, entry in enumerate(manifest["methods"])
        if not entry.get("superseded")
    }


def _pairs(manifest: Entry, design: Design) -> Iterator[tuple[str, Entry, object]]:
    """For each scenario and method that is both stored and in the design: its name, its entry and
    the object.
    """
    for entry in manifest["scenarios"]:
        for case in design.cases:
            if case.labels == entry["labels"]:
                yield f"the scenario {label_text(case.labels)}", entry, case.scenario
    numbers = _current(manifest)
    for method in design.methods:
        if method.name in numbers:
            yield f"the method {method.name}", manifest["methods"][numbers[method.name]], method.estimator


def differences(manifest: Entry, design: Design) -> str:
    """How the design differs from the stored study, as far as is known without running it.

    Empty if it is the same study, or only adds scenarios or methods.
    """
    for name, value in (("seed", design.seed), ("levels", design.levels.tolist())):
        if manifest[name] != value:
            return f"its {name}: {manifest[name]}, not {value}"
    for entry in manifest["scenarios"]:
        if all(case.labels != entry["labels"] for case in design.cases):
            return f"the scenario {label_text(entry['labels'])}, which this study lacks"
    for name, entry, thing in _pairs(manifest, design):
        now = Fingerprint(thing)
        # An entry with no inputs has the user's code inside its digest, which only rerunning it can check.
        if now.digest != entry["fingerprint"] and ("inputs" in entry or not now.modules):
            return f"{name}, whose options have changed"
        for place, digest in entry.get("inputs", {}).items():
            if now.inputs.get(place, digest) != digest:
                return f"{name}, whose code or file has changed: {place}"
    return ""


def extended(stored: Entry | None, design: Design, place: object) -> Entry:
    """The manifest with the design's new scenarios and methods added. Stored entries keep their numbers."""
    manifest = stored or {
        "format": FORMAT,
        "seed": design.seed,
        "engine": NEWEST,
        "levels": design.levels.tolist(),
        "scenarios": [],
        "methods": [],
        "versions": [],
    }
    if why := differences(manifest, design):
        raise different(place, why)
    scenarios = []
    for case in design.cases:
        labels, record = [entry["labels"] for entry in manifest["scenarios"]], case.record()
        if case.labels not in labels:
            manifest["scenarios"].append(record)
        scenarios.append([*labels, case.labels].index(case.labels))
        _check_truth(manifest["scenarios"][scenarios[-1]], record, place)
    known = _current(manifest)
    manifest["methods"] += [
        {"name": method.name, "fingerprint": method.fingerprint.digest}
        for method in design.methods
        if method.name not in known
    ]
    if versions() not in manifest["versions"]:
        manifest["versions"].append(versions())
    manifest["shown"] = {
        "scenarios": scenarios,
        "methods": [_current(manifest)[method.name] for method in design.methods],
    }
    return manifest


def _check_truth(entry: Entry, record: Entry, place: object) -> None:
    """Refuse a scenario whose points have changed, and update a true value that has moved beyond
    its error.
    """
    name = f"the scenario {label_text(entry['labels'])}"
    if any(entry.get(key) != record.get(key) for key in ("times", "estimand", "state", "p")):
        raise different(place, f"{name}, whose times or estimands have changed")
    old, new = np.array(entry["truth"]), np.array(record["truth"])
    if (np.abs(new - old) > 1e-5 * np.abs(old) + 5 * np.hypot(entry["truth_se"], record["truth_se"])).any():
        entry |= {"truth": record["truth"], "truth_se": record["truth_se"], "moved": True}


def supersede(manifest: Entry, place: int) -> None:
    """Give the shown method at index `place` a new number, so that all its replications are run again."""
    entry = manifest["methods"][manifest["shown"]["methods"][place]]
    manifest["methods"].append(dict(entry))
    entry["superseded"], manifest["shown"]["methods"][place] = True, len(manifest["methods"]) - 1


def record_inputs(manifest: Entry, design: Design) -> None:
    """Record the hashes of the user's code and values in the manifest.

    A value that the run itself has changed, such as a counter, is not an input, and is dropped.
    """
    for name, entry, thing in _pairs(manifest, design):
        now = Fingerprint(thing)
        if "inputs" not in entry:
            entry |= {"fingerprint": now.digest, "inputs": now.inputs}
        # A file that was edited during the run keeps its first hash, since that version is what ran.
        entry["inputs"] = {
            key: digest
            for key, digest in entry["inputs"].items()
            if now.inputs.get(key, digest) == digest or key.startswith("the file ")
        }
        if entry.pop("moved", False):
            warn(
                f"the truth of {name} has changed since the folder was written. Its results are scored "
                "against the new one."
            )
