"""What a folder records of its study, and whether another study may add to it."""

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
    """Each method's number. One that was recomputed keeps its old results under its old number."""
    return {
        entry["name"]: number
        for number, entry in enumerate(manifest["methods"])
        if not entry.get("superseded")
    }


def _pairs(manifest: Entry, design: Design) -> Iterator[tuple[str, Entry, Any]]:
    """Each scenario and method that is both stored and in the design: its name, its entry, and itself."""
    for entry in manifest["scenarios"]:
        for case in design.cases:
            if case.labels == entry["labels"]:
                yield f"the scenario {label_text(case.labels)}", entry, case.scenario
    numbers = _current(manifest)
    for method in design.methods:
        if method.name in numbers:
            yield f"the method {method.name}", manifest["methods"][numbers[method.name]], method.estimator


def differences(manifest: Entry, design: Design) -> str:
    """Why this is not the stored study, as far as can be told without running it.

    Empty if it is, or adds to it.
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
    """The manifest once these scenarios and methods have joined it. Stored ones keep their numbers."""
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
        {"name": one.name, "fingerprint": one.fingerprint.digest}
        for one in design.methods
        if one.name not in known
    ]
    manifest["versions"] += [now] if (now := versions()) not in manifest["versions"] else []
    manifest["shown"] = {
        "scenarios": scenarios,
        "methods": [_current(manifest)[one.name] for one in design.methods],
    }
    return manifest


def _check_truth(entry: Entry, record: Entry, place: object) -> None:
    name = f"the scenario {label_text(entry['labels'])}"
    if any(entry.get(key) != record.get(key) for key in ("times", "estimand", "state", "p")):
        raise different(place, f"{name}, whose times or estimands have changed")
    old, new = np.array(entry["truth"]), np.array(record["truth"])
    if (np.abs(new - old) > 1e-5 * np.abs(old) + 5 * np.hypot(entry["truth_se"], record["truth_se"])).any():
        entry |= {"truth": record["truth"], "truth_se": record["truth_se"], "moved": True}


def supersede(manifest: Entry, place: int) -> None:
    """Give the method at this place among those shown a new number, under which it has no results."""
    entry = manifest["methods"][manifest["shown"]["methods"][place]]
    manifest["methods"].append(dict(entry))
    entry["superseded"], manifest["shown"]["methods"][place] = True, len(manifest["methods"]) - 1


def record_inputs(manifest: Entry, design: Design) -> None:
    """Note what is read now.

    An input that running has changed since it was noted is state, and is left out.
    """
    for name, entry, thing in _pairs(manifest, design):
        now = Fingerprint(thing)
        if "inputs" not in entry:
            entry |= {"fingerprint": now.digest, "inputs": now.inputs}
        # A file that was edited during the run is no state: what ran is what was noted.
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
