"""The published studies that `smpsim reproduce` reruns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

import pandas as pd

from experiments.results import Results
from experiments.study import Study
from smpsim.errors import unknown

NAMES = ("kim1987", "stress-strength")


class Finding(NamedTuple):
    claim: str
    holds: bool
    evidence: str


@dataclass(frozen=True)
class Review:
    """Our results beside a publication's."""

    title: str
    lines: list[str]
    findings: list[Finding]
    comparison: pd.DataFrame | None = None
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)

    def __str__(self) -> str:
        found = [
            f"{number}. {'Borne out' if holds else 'NOT borne out'}: {claim}\n   {evidence}"
            for number, (claim, holds, evidence) in enumerate(self.findings, 1)
        ]
        return "\n".join([self.title, *self.lines, *found])


@dataclass(frozen=True)
class Publication:
    name: str
    design: Callable[[int], Study]
    review: Callable[[Results], Review]

    def study(self, *, seed: int) -> Study:
        study = self.design(seed)
        study._source = {"published": self.name}
        return study


def publication(name: str) -> Publication:
    if name not in NAMES:
        raise unknown("published study", name, NAMES)
    module = import_module(f"{__name__}.{name.replace('-', '_')}")
    return Publication(name, module.design, module.review)
