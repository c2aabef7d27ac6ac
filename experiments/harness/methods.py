"""Any estimator, as the harness calls it."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.result import Estimate
from experiments.catalog import make_method
from experiments.harness.cases import Case, label_text
from experiments.harness.fingerprint import Fingerprint
from smpsim import checks
from smpsim.arrays import Floats
from smpsim.errors import SmpsimError, listing, unknown

FIELDS = ("estimate", "lower", "upper", "se")


@dataclass(frozen=True)
class Method:
    name: str
    estimator: Any
    fingerprint: Fingerprint


def _name(estimator: Any) -> str:
    inner = estimator.func if isinstance(estimator, partial) else estimator
    # A user's subclass of a built-in method does not inherit its name.
    name = getattr(inner, "__dict__", {}).get("name") or vars(type(inner)).get("name")
    name = name.__get__(inner) if isinstance(name, property) else name
    return name if isinstance(name, str) else str(getattr(inner, "__name__", type(inner).__name__))


def as_methods(given: Any) -> list[Method]:
    if isinstance(given, str) or callable(given) or hasattr(given, "estimate"):
        given = [given]
    pairs = (
        given.items()
        if isinstance(given, Mapping)
        else [(None, one) for one in checks.sequence("methods", given)]
    )
    methods: list[Method] = []
    for name, estimator in checks.sequence("methods", list(pairs)):
        estimator = make_method(estimator, {}, Path()) if isinstance(estimator, str) else estimator
        estimator = estimator() if isinstance(estimator, type) else estimator
        if not callable(getattr(estimator, "estimate", estimator)):
            raise SmpsimError(
                f"{estimator!r} is not a method: a function, or an object with estimate(sample, ...)."
            )
        name = _name(estimator) if name is None else str(name)
        if any(name == method.name for method in methods):
            raise SmpsimError(
                f"two methods are called {name!r}. Give each its own name: "
                "a mapping of names to methods does."
            )
        methods.append(Method(name, estimator, Fingerprint(estimator)))
    return methods


class Call:
    """A method bound to a scenario. It is passed only the keywords that its signature names."""

    def __init__(self, method: Method, case: Case, levels: Floats) -> None:
        self.function: Callable[..., Any] = getattr(method.estimator, "estimate", method.estimator)
        self.levels, self.points = levels, case.points
        try:
            parameters = list(inspect.signature(self.function).parameters.values())[1:]
        except ValueError:  # some built-in functions have no signature
            parameters = []
        named = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        takes = set(named)
        if any(p.kind == p.VAR_KEYWORD for p in parameters):
            takes |= {*case.arguments, "level", "seed"}
        self.arguments = {key: value for key, value in case.arguments.items() if key in takes}
        self.level = next((key for key in ("levels", "level") if key in takes), None)
        self.random = next((key for key in ("rng", "seed") if key in takes), None)
        self.at_once = self.level == "levels" or (
            self.level and getattr(method.estimator, "several_levels", False)
        )
        for key, parameter in named.items():
            if parameter.default is parameter.empty and key not in (*self.arguments, self.level, self.random):
                raise SmpsimError(
                    f"method {method.name!r} needs {key!r}, but {label_text(case.labels)} can give it only "
                    f"{listing([*case.arguments, 'level', 'levels', 'rng', 'seed'])}. "
                    "Rename it, or give it a default."
                )

    def raw(self, sample: Any, seed: int, level: Any) -> Any:
        keywords = {
            key: value.copy() if isinstance(value, np.ndarray) else value
            for key, value in self.arguments.items()
        }
        if self.level:
            keywords[self.level] = level
        if self.random:
            keywords[self.random] = seed if self.random == "seed" else np.random.default_rng(seed)
        return self.function(deepcopy(sample), **keywords)  # one method must not change another's sample

    def __call__(self, sample: Any, seed: int, numbers: Floats, given: Floats) -> list[str] | None:
        """Fill `numbers` (fields by times by levels), mark the fields `given`, and return any notes."""
        if self.at_once:
            return _read(self.raw(sample, seed, self.levels.copy()), self.levels, numbers, given)
        notes: list[str] = []
        for index, level in enumerate(self.levels.tolist()):
            if self.level or not index:
                answer = self.raw(sample, seed, level)
            found = _read(answer, self.levels[index : index + 1], numbers[:, :, index : index + 1], given)
            if index and not self.level and given[1:3].any():
                raise SmpsimError("it gives limits but takes no level, and the study has several levels")
            if found:
                notes = notes or [""] * numbers[0].size
                notes[index :: len(self.levels)] = found
        return notes or None


def _read(answer: Any, levels: Floats, numbers: Floats, given: Floats) -> list[str] | None:
    fields: Any
    if isinstance(answer, Estimate) or hasattr(answer, "_fields"):
        fields = vars(answer) if isinstance(answer, Estimate) else answer._asdict()
        fields = fields if fields.keys() & FIELDS else dict(zip(("lower", "upper"), answer, strict=True))
    elif isinstance(answer, tuple):
        if not 2 <= len(answer) <= 4:
            raise SmpsimError("a tuple must be (lower, upper), (estimate, lower, upper) or those and se")
        fields = dict(zip(FIELDS[len(answer) == 2 :], answer, strict=False))
    elif isinstance(answer, Mapping | pd.DataFrame):
        fields = answer
        if not any(name in fields for name in FIELDS[:3]):
            raise unknown("field", next(iter(fields), ""), FIELDS)
    else:
        fields = {"estimate": np.nan if answer is None else answer}
    if "level" in fields and set(np.ravel(fields["level"]).tolist()) != set(levels.tolist()):
        raise SmpsimError("it answered at other levels than the study's")
    shape = numbers.shape[1:]
    for index, name in enumerate(FIELDS):
        if (value := fields.get(name)) is not None:
            if not isinstance(value, float):
                value = np.asarray(value, dtype=float)
                # Limits must be there for every level; an estimate or a standard error serves all of them.
                if value.size != numbers[0].size and (value.size != shape[0] or name in ("lower", "upper")):
                    raise SmpsimError(
                        f"{name} has {value.size} values for {shape[0]} times and {shape[1]} levels"
                    )
                value = value.reshape(shape[0], -1)
            elif shape[0] > 1:
                raise SmpsimError(f"{name} has 1 value for {shape[0]} times")
            numbers[index], given[index] = value, True
    for index, endless in ((1, -np.inf), (2, np.inf)):
        if given[3 - index] and not given[index]:  # a one-sided limit
            numbers[index] = endless
    notes = fields.get("note")
    if notes is None or not any(notes := [notes] if isinstance(notes, str) else list(notes)):
        return None
    return [str(note) for note in notes for _ in range(numbers[0].size // len(notes))]
