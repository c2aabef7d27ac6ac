"""Refuses flags that would be ignored because the flag that they depend on is absent."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from experiments.cli.options import refuse
from experiments.cli.printing import say

if TYPE_CHECKING:
    from smpsim import Model

_BAYESIAN = "is for the Bayesian methods. Give --method bayes-gamma or --method bayes-mixed"
_NEEDS = {
    "--complement": "changes only the picture, not the table. Give --plot FILE",
    "--plot-kind": "chooses the picture. Give --plot FILE",
    "--unit": "only labels the picture here. Give --plot FILE",
    "--accelerated": "says how --effects act. Name some",
    "--target": "is for the time to reach a state, which this answer does not use. Ask for that time",
    "--stress-prior": _BAYESIAN,
    "--strength-prior": _BAYESIAN,
    "--algorithm": _BAYESIAN,
    "--c-prior": "is for one Bayesian method. Give --method bayes-gamma",
}


def refuse_unused(flag: str, *, given: object, used: object) -> None:
    if given and not used:
        refuse(f"{flag} {_NEEDS[flag]}, or leave it out.")


def note_idle_covariates(model: Model, covariates: Path | None) -> None:
    """Note that a model ignores the covariates. The answer is still right, so they are not refused."""
    if covariates and not model.covariates and not model.variables:
        say(f"Note: the model uses no covariates, so every row of {covariates} has the same answer.")
