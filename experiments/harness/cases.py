"""Converts a user's scenario to a `Case`, the uniform form that the harness runs."""

import hashlib
import inspect
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.harness.fingerprint import Fingerprint
from smpsim import checks
from smpsim.errors import SmpsimError, listing
from smpsim.quantities import Quantity

KEYS = ("estimand", "state", "t", "p")


def stream_key(*parts: object) -> int:
    """The key of a random stream: a hash of `parts`, times 2^64. A replication's seed adds its number."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:16]) << 64


def label_text(labels: Mapping[str, object]) -> str:
    return ", ".join(str(value) if key == "scenario" else f"{key} = {value}" for key, value in labels.items())


def required_parameters(parameters: Iterable[inspect.Parameter]) -> list[str]:
    """The names of the parameters that a caller must supply."""
    return [
        parameter.name
        for parameter in parameters
        if parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    ]


def _member(scenario: Any, name: str, default: Any, labels: Mapping[str, Any] | None = None) -> Any:
    """A scenario's attribute. A function is called, with the `labels` that its signature names."""
    value = getattr(scenario, name, None)
    if callable(value):
        takes = inspect.signature(value).parameters
        any_label = any(parameter.kind == parameter.VAR_KEYWORD for parameter in takes.values())
        given = {key: label for key, label in (labels or {}).items() if any_label or key in takes}
        if missing := [key for key in required_parameters(takes.values()) if key not in given]:
            raise SmpsimError(
                f"the scenario's {name} needs {missing[0]!r}, which is not among its labels: "
                f"{listing(labels or ())}."
            )
        value = value(**given)
    return default if value is None else value


@dataclass(frozen=True)
class Case:
    """A scenario with its labels. A *point* is one value that it asks for, such as survival at a time.

    `rows` describes the points, with a column for any of KEYS. `arguments` are the keywords for the methods.
    """

    scenario: Any
    labels: dict[str, Any]
    rows: dict[str, NDArray[Any]]
    arguments: dict[str, Any]
    fingerprint: Fingerprint

    @property
    def points(self) -> int:
        return max(map(len, self.rows.values()), default=1)

    def record(self) -> dict[str, Any]:
        """The scenario's entry in the manifest, with its true values, which may be slow to compute."""
        truth, errors = (
            _member(self.scenario, name, usual, self.labels)
            for name, usual in (("truth", "missing"), ("truth_se", 0.0))
        )
        name = f"the truth of {label_text(self.labels)}"
        if isinstance(truth, Mapping):
            parts = [checks.vector(name, value) for value in truth.values()]
            if isinstance(errors, Mapping):
                errors = np.concatenate(
                    [
                        np.broadcast_to(errors.get(key, 0), len(part))
                        for key, part in zip(truth, parts, strict=True)
                    ]
                )
            truth = np.concatenate(parts) if len({len(part) for part in parts}) == 1 else [np.nan]
        truth = checks.vector(name, truth)
        if len(truth) != self.points or not np.isfinite(truth).all():
            raise SmpsimError(
                f"{label_text(self.labels)}: truth must be one finite number, or one for each of its times."
            )
        return {
            "labels": self.labels,
            "fingerprint": self.fingerprint.digest,
            "times": self.rows["t"].tolist() if "t" in self.rows else None,
            **{key: values.tolist() for key, values in self.rows.items() if key != "t"},
            "truth": truth.tolist(),
            "truth_se": np.broadcast_to(errors, truth.shape).tolist(),
        }


def _rows(scenario: Any, labels: Mapping[str, Any]) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """The scenario's points, and the keywords for its methods."""
    arguments = dict(_member(scenario, "arguments", {}))
    if isinstance(quantity := getattr(scenario, "asked", None), Quantity):
        return quantity.rows(), arguments | {"times": quantity}
    if hasattr(scenario, "asked") and (estimands := getattr(scenario, "estimands", None)):
        return {"estimand": np.array(estimands, dtype=object)}, arguments
    times = _member(scenario, "times", None)
    rows = {} if times is None else {"t": checks.vector("times", times)}
    arguments |= {} if times is None else {"times": rows["t"]}
    # A scenario that has `asked` answers one question, and its truth may be slow to work out.
    if not hasattr(scenario, "asked") and isinstance(
        truth := _member(scenario, "truth", None, labels), Mapping
    ):
        names = np.array([str(name) for name in checks.sequence("truth", list(truth))], dtype=object)
        each = len(rows["t"]) if rows else 1
        rows = {"estimand": names.repeat(each)} | {
            key: np.tile(values, len(names)) for key, values in rows.items()
        }
    return rows, arguments


def _labels(scenario: Any) -> dict[str, Any]:
    drawn_by = getattr(scenario.sample, "__self__", scenario.sample)
    name = str(getattr(drawn_by, "__name__", type(drawn_by).__name__)).replace("<lambda>", "custom")
    labels = {}
    for key, value in (
        dict(_member(scenario, "labels", {})) or {"scenario": getattr(scenario, "name", name)}
    ).items():
        plain = value.item() if isinstance(value, np.generic) else value
        finite = isinstance(plain, str | int) or (isinstance(plain, float) and np.isfinite(plain))
        labels[str(key)] = plain if finite else str(plain)
    return labels


def as_cases(scenarios: object) -> list[Case]:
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
        # The labels seed the scenario, so duplicates get a number.
        for copy in range(2, len(given) + 2):
            if all(labels != case.labels for case in cases):
                break
            labels = own | {"scenario": f"{own.get('scenario', 'scenario')} ({copy})"}
        cases.append(Case(scenario, labels, *_rows(scenario, labels), Fingerprint(scenario)))
    return cases
