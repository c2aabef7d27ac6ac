"""A model, made ready for solving: one case for each value of the covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smpsim.distributions.base import sampling_only
from smpsim.errors import SmpsimError, listing
from smpsim.exact.model_kernel import kernel_of
from smpsim.exact.phases import Chain, chain_of
from smpsim.files.covariates import as_covariates
from smpsim.model.covariates import Profiles, profiles
from smpsim.model.model import Model, has_memory
from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.graphs import reachable
from smpsim.numerics.kernel import Kernel


def obstacle(model: Model) -> str | None:
    """Why a model has no exact answer, if it has none."""
    if model.capacity:
        return "queueing makes individuals dependent, so there is no exact answer. Simulate the model."
    if has_memory(model):
        return "the model has expressions. Simulate it."
    for one in model.transitions:
        if one.clock == "forward" and any(other.clock == "reset" for other in model.transitions):
            return (
                f"{one.source} -> {one.dest} has a forward clock and others reset, so there is no exact "
                "answer. Simulate the model."
            )
        if not one.sojourn.solvable:
            return str(sampling_only(one.sojourn))
    return None


def check_solvable(model: Model) -> None:
    if not isinstance(model, Model):
        raise SmpsimError(f"model must be a Model, not {model!r}. read_model(file) loads one.")
    if why := obstacle(model):
        raise SmpsimError(why)


@dataclass(frozen=True)
class Case:
    """The individuals who share one value of the covariates. Those in `stopped` stay there."""

    share: float
    model: Model
    start: Floats
    stopped: Bools

    @property
    def forward(self) -> bool:
        return self.model.transitions[0].clock == "forward"

    @cached_property
    def chain(self) -> Chain | None:
        return None if self.forward else chain_of(self.model, self.stopped)

    @cached_property
    def kernel(self) -> Kernel:
        if self.forward:
            raise SmpsimError("this answer needs reset clocks, and the model's are forward. Simulate it.")
        kernel = kernel_of(self.model).stopped_at(self.stopped).seen_from(self.start)
        stuck = kernel.timeless() & reachable(kernel.edges(), self.start > 0)
        if stuck.any():
            names = listing(np.array(self.model.states)[stuck])
            raise SmpsimError(f"states {names} are a cycle of zero-length sojourns. Give one a length.")
        return kernel


def cases_of(model: Model, start: Floats, covariates: Any, stopped: Bools) -> list[Case]:
    if model.covariates and not isinstance(covariates, Profiles):
        covariates = as_covariates(model, covariates)
    return [Case(share, given, start, stopped) for share, given in profiles(model, covariates)]
