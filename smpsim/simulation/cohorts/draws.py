"""A cohort under each of many draws of a fitted model's parameters."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smpsim.model.model import Transition, changed, start_vector
from smpsim.model.uncertainty import Nearby, label
from smpsim.numerics.arrays import Ints
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts import vector
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.plan import Plan


def under_draws(
    plan: Plan, rng: np.random.Generator, run: Callable[[Plan], Iterator[Paths]]
) -> Iterator[Paths]:
    nearby = Nearby(plan.model)  # refuses a model with no covariance, before anything is written

    together = (
        plan.engine == "fast"
        and plan.entry is None
        and plan.n == plan.block
        and len(plan.model.start) == 1
        and all(one.sojourn._broadcasts and one.prob is None for one in plan.model.transitions)
    )
    return _side_by_side(plan, nearby, rng) if together else _in_turn(plan, nearby, rng, run)


def _labelled(plan: Plan, block: Paths, done: int, draw: Ints) -> Paths:
    own = {"draw": draw} | ({"individual": block.ids} if "id" in plan.covariates else {})
    return replace(
        block, ids=np.arange(done + 1, done + 1 + len(block)), covariates={**block.covariates, **own}
    )


def _in_turn(
    plan: Plan, nearby: Nearby, rng: np.random.Generator, run: Callable[[Plan], Iterator[Paths]]
) -> Iterator[Paths]:
    done = 0
    for number, model in enumerate(nearby.draws(rng, plan.draws or 1), 1):
        for block in run(changed(plan, model=model, start=start_vector(model), draws=None, reused=False)):
            yield _labelled(plan, block, done, np.full(len(block), number))
            done += len(block)


def _side_by_side(plan: Plan, nearby: Nearby, rng: np.random.Generator) -> Iterator[Paths]:
    """Many draws' cohorts take each step together, each individual with its own parameters."""
    draws = plan.draws or 1
    drawn, budget = nearby.transitions(nearby.shifts(rng, draws)), Budget(plan.max_sojourns, plan.n)
    each = max(changed(plan, n=plan.n * draws).block // plan.n, 1)
    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63, size=2)))
    for first in range(0, draws, each):
        count = min(each, draws - first)
        tiled = {
            name: np.tile(times, count)
            for name in ("censor", "elapsed")
            if isinstance(times := getattr(plan, name), np.ndarray)
        }
        many = changed(
            plan,
            n=plan.n * count,
            covariates={name: np.tile(values, count) for name, values in plan.covariates.items()},
            **tiled,
        )
        cohort, number = (
            many.cohort(rng, slice(0, many.n), many.entry_times(rng)),
            np.arange(first, first + count).repeat(plan.n),
        )
        block = vector.run(replace(cohort, drawn=partial(_own, drawn, number)), rng, budget)
        yield _labelled(plan, block, first * plan.n, number + 1)


def _own(drawn: Mapping[str, Transition], number: Ints, transition: Transition, who: Ints) -> Transition:
    one, rows = drawn.get(label(transition), transition), number.take(who)

    def of_each(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value.take(rows) if np.ndim(value) else value for name, value in values.items()}

    return changed(
        one, sojourn=changed(one.sojourn, **of_each(vars(one.sojourn))), effects=of_each(one.effects)
    )
