"""A cohort under each of many draws of a fitted model's parameters."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from smpsim.model import changed, start_vector
from smpsim.paths import Paths
from smpsim.simulation.plan import Plan
from smpsim.uncertainty import Nearby


def under_draws(
    plan: Plan, rng: np.random.Generator, run: Callable[[Plan], Iterator[Paths]]
) -> Iterator[Paths]:
    nearby = Nearby(plan.model)  # refuses a model with no covariance, before anything is written

    def blocks() -> Iterator[Paths]:
        done = 0
        for number, model in enumerate(nearby.draws(rng, plan.draws or 1), 1):
            for block in run(changed(plan, model=model, start=start_vector(model), draws=None)):
                own = {"draw": np.full(len(block), number)} | (
                    {"individual": block.ids} if "id" in plan.covariates else {}
                )
                yield replace(
                    block,
                    ids=np.arange(done + 1, done + 1 + len(block)),
                    covariates={**block.covariates, **own},
                )
                done += len(block)

    return blocks()
