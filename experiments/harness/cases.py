"""Any scenario, as the harness sees it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.harness.fingerprint import Fingerprint
from experiments.harness.measures import COLUMNS
from smpsim import checks
from smpsim.arrays import Floats
from smpsim.errors import SmpsimError


def stream_key(*parts: Any) -> int:
    """The high bits of a replication's seed; its number is the low 64."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:16]) << 64


def label_text(labels: Mapping[str, Any]) -> str:
    return ", ".join(str(value) if key == "scenario" else f"{key} = {value}" for key, value in labels.items())


def _member(scenario: Any, name: str, default: Any) -> Any:
    value = getattr(scenario, name, None)
    value = value() if callable(value) else value
    return default if value is None else value


@dataclass(frozen=True)
class Case:
    scenario: Any
    labels: dict[str, Any]
    times: Floats | None
    arguments: dict[str, Any]
    fingerprint: Fingerprint

    @property
    def points(self) -> int:
        return 1 if self.times is None else len(self.times)

    def record(self) -> dict[str, Any]:
        """Its entry in a manifest. Working out the truth may be slow, so it is done once, here."""
        truth = checks.vector(
            f"the truth of {label_text(self.labels)}", _member(self.scenario, "truth", "missing")
        )
        if len(truth) != self.points or not np.isfinite(truth).all():
            raise SmpsimError(
                f"{label_text(self.labels)}: truth must be one finite number, or one for each of its times."
            )
        return {
            "labels": self.labels,
            "fingerprint": self.fingerprint.digest,
            "times": None if self.times is None else self.times.tolist(),
            "truth": truth.tolist(),
            "truth_se": np.broadcast_to(_member(self.scenario, "truth_se", 0.0), truth.shape).tolist(),
        }


def _labels(scenario: Any) -> dict[str, Any]:
    drawn_by = getattr(scenario.sample, "__self__", scenario.sample)
    name = str(getattr(drawn_by, "__name__", type(drawn_by).__name__)).replace("<lambda>", "custom")
    labels = {}
    for key, value in (
        dict(_member(scenario, "labels", {})) or {"scenario": getattr(scenario, "name", name)}
    ).items():
        if key in COLUMNS:
            raise SmpsimError(
                f"a scenario's label cannot be called {key!r}, which is a column of the summary."
            )
        plain = value.item() if isinstance(value, np.generic) else value
        finite = isinstance(plain, str | int) or (isinstance(plain, float) and np.isfinite(plain))
        labels[str(key)] = plain if finite else str(plain)
    return labels


def as_cases(scenarios: Any) -> list[Case]:
    cases: list[Case] = []
    given: Sequence[Any] = (
        [scenarios] if hasattr(scenarios, "sample") else checks.sequence("scenarios", scenarios)
    )
    for scenario in given:
        if isinstance(scenario, type) or not callable(getattr(scenario, "sample", None)):
            raise SmpsimError(
                f"{scenario!r} is not a scenario: an object with sample(rng) and truth. "
                "Make an instance of a class; "
                "wrap a function as Scenario(function, truth=...)."
            )
        labels = own = _labels(scenario)
        # The labels seed the scenario, so twins are told apart.
        for copy in range(2, len(given) + 2):
            if all(labels != case.labels for case in cases):
                break
            labels = own | {"scenario": f"{own.get('scenario', 'scenario')} ({copy})"}
        times = _member(scenario, "times", None)
        times = None if times is None else checks.vector("times", times)
        arguments = dict(_member(scenario, "arguments", {})) | ({} if times is None else {"times": times})
        cases.append(Case(scenario, labels, times, arguments, Fingerprint(scenario)))
    return cases
