"""The published studies that `smpsim reproduce` reruns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

import pandas as pd

from smpsim.errors import unknown

NAMES = ("kim1987", "stress-strength")


class Finding(NamedTuple):
    claim: str
    parts: Sequence[bool]  # whether each part of the claim holds
    evidence: str

    @property
    def verdict(self) -> str:
        return "Borne out" if all(self.parts) else "Partly borne out" if any(self.parts) else "Not borne out"


@dataclass(frozen=True)
class Review:
    """Our results beside a publication's."""

    title: str
    lines: list[str]
    findings: list[Finding]
    comparison: pd.DataFrame | None = None
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)

    def __str__(self) -> str:
        findings = [
            f"{number}. {finding.verdict}: {finding.claim}\n   {finding.evidence}"
            for number, finding in enumerate(self.findings, 1)
        ]
        return "\n".join([self.title, *self.lines, *findings])


@dataclass(frozen=True)
class Publication:
    design: Callable[[], dict[str, Any]]  # the arguments of its Study
    review: Callable[[pd.DataFrame, pd.DataFrame], Review]  # of a summary and its timings


def publication(name: str) -> Publication:
    if name not in NAMES:
        raise unknown("published study", name, NAMES)
    module = import_module(f"{__name__}.{name.replace('-', '_')}")
    return Publication(module.design, module.review)
