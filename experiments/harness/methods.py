"""Converts a user's estimator or function to a `Method`, and calls it on a sample."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from experiments.harness.cases import Case, label_text, required_parameters
from experiments.harness.fingerprint import Fingerprint
from experiments.harness.returned import InOrder, read_answer
from smpsim import checks
from smpsim.errors import SmpsimError, listing
from smpsim.numerics.arrays import Bools, Floats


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


def as_methods(given: object, by_name: Callable[[str], object]) -> list[Method]:
    if isinstance(given, str) or callable(given) or hasattr(given, "estimate"):
        given = [given]
    pairs = (
        given.items()
        if isinstance(given, Mapping)
        else [(None, method) for method in checks.sequence("methods", given)]
    )
    methods: list[Method] = []
    for name, estimator in checks.sequence("methods", list(pairs)):
        estimator = by_name(estimator) if isinstance(estimator, str) else estimator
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
        self.levels, self.rows, self.in_order = levels, case.rows, InOrder(case.rows, levels)
        try:
            parameters = list(inspect.signature(self.function).parameters.values())[1:]
        except ValueError:  # some built-in functions have no signature
            parameters = []
        takes = {p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        if any(p.kind == p.VAR_KEYWORD for p in parameters):
            takes |= {*case.arguments, "level", "seed"}
        self.arguments = {key: value for key, value in case.arguments.items() if key in takes}
        self.level = next((key for key in ("levels", "level") if key in takes), None)
        self.random = next((key for key in ("rng", "seed") if key in takes), None)
        self.at_once = self.level == "levels" or (
            self.level and getattr(method.estimator, "several_levels", False)
        )
        supplied = (*self.arguments, self.level, self.random)
        if missing := [key for key in required_parameters(parameters) if key not in supplied]:
            raise SmpsimError(
                f"method {method.name!r} needs {missing[0]!r}, but {label_text(case.labels)} can give it "
                f"only {listing([*case.arguments, 'level', 'levels', 'rng', 'seed'])}. "
                "Rename it, or give it a default."
            )

    def raw(self, sample: object, seed: int, level: float | Floats) -> Any:
        """Call the method on a copy of the sample, and return its own answer."""
        keywords = {
            key: value.copy() if isinstance(value, np.ndarray) else value
            for key, value in self.arguments.items()
        }
        if self.level:
            keywords[self.level] = level
        if self.random:
            keywords[self.random] = seed if self.random == "seed" else np.random.default_rng(seed)
        return self.function(deepcopy(sample), **keywords)  # one method must not change another's sample

    def __call__(self, sample: object, seed: int, numbers: Floats, given: Bools) -> list[str] | None:
        """Fill `numbers` (fields by points by levels), mark what is `given`, and return any notes."""
        if self.at_once:
            answer = self.raw(sample, seed, self.levels.copy())
            if self.in_order.read(answer, numbers, given):
                return [str(note) for note in answer.note] if any(answer.note) else None
            return read_answer(answer, self.rows, self.levels, numbers, given)
        notes: list[str] = []
        for index, level in enumerate(self.levels.tolist()):
            if self.level or not index:
                answer = self.raw(sample, seed, level)
            own = read_answer(
                answer, self.rows, self.levels[index : index + 1], numbers[:, :, index : index + 1], given
            )
            if index and not self.level and given[1:3].any():
                raise SmpsimError("it gives limits but takes no level, and the study has several levels")
            if own:
                notes = notes or [""] * numbers[0].size
                notes[index :: len(self.levels)] = own
        return notes or None
