"""What a folder records of its study, and whether another study may add to it."""

import platform
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any

from experiments.harness.cases import Case, label_text
from experiments.harness.folder import FORMAT
from experiments.harness.methods import Method
from smpsim.errors import SmpsimError


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("smpsim", "numpy", "scipy", "pandas", "simpy"):
        with suppress(metadata.PackageNotFoundError):  # run from a checkout that is not installed
            found[name] = metadata.version(name)
    return found


def differences(
    stored: dict[str, Any], cases: Sequence[Case], methods: Sequence[Method], levels: list[float], seed: Any
) -> str:
    """Why these are not the stored study; empty if they are, or only add to it."""
    for name, value in (("seed", seed), ("levels", levels)):
        if stored[name] != value:
            return f"its {name}: {stored[name]}, not {value}"
    known = [(entry["labels"], entry["fingerprint"]) for entry in stored["scenarios"]]
    for labels, fingerprint in known:
        match = [case for case in cases if case.labels == labels]
        if not match or match[0].fingerprint.digest != fingerprint:
            return f"the scenario {label_text(labels)}, which " + (
                "has changed" if match else "this study lacks"
            )
    digests = {method.name: method.fingerprint.digest for method in methods}
    for entry in stored["methods"]:
        if digests.get(entry["name"], entry["fingerprint"]) != entry["fingerprint"]:
            return f"the method {entry['name']}, whose options, code or file have changed"
    return ""


def extended(
    stored: dict[str, Any] | None,
    cases: Sequence[Case],
    methods: Sequence[Method],
    levels: list[float],
    seed: Any,
    place: object,
) -> dict[str, Any]:
    """The manifest once these scenarios and methods have joined it. Stored ones keep their numbers."""
    manifest = stored or {
        "format": FORMAT,
        "seed": seed,
        "levels": levels,
        "scenarios": [],
        "methods": [],
        "versions": [],
    }
    if why := differences(manifest, cases, methods, levels, seed):
        raise SmpsimError(
            f"{place} holds a different study (it differs in {why}). Nothing was changed: "
            "choose another folder."
        )
    labels, names = (
        [entry["labels"] for entry in manifest["scenarios"]],
        [entry["name"] for entry in manifest["methods"]],
    )
    manifest["scenarios"] += [case.record() for case in cases if case.labels not in labels]
    manifest["methods"] += [
        {"name": m.name, "fingerprint": m.fingerprint.digest} for m in methods if m.name not in names
    ]
    manifest["versions"] += [now] if (now := _versions()) not in manifest["versions"] else []
    labels, names = (
        [entry["labels"] for entry in manifest["scenarios"]],
        [entry["name"] for entry in manifest["methods"]],
    )
    manifest["shown"] = {
        "scenarios": [labels.index(case.labels) for case in cases],
        "methods": [names.index(method.name) for method in methods],
    }
    return manifest
