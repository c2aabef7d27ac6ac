"""A cohort under each of many draws of a fitted model's parameters."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smpsim.model.binding import bind
from smpsim.model.draws import check_uncertain, drawn_models
from smpsim.model.model import Transition, changed, start_vector
from smpsim.model.transition import label
from smpsim.model.uncertainty import ParameterSpace
from smpsim.numerics.arrays import Ints
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts import vector
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.plan import Plan


def under_draws(
    plan: Plan, rng: np.random.Generator, run: Callable[[Plan], Iterator[Paths]]
) -> Iterator[Paths]:
    """The paths under each draw in turn. `run` simulates one plan."""
    check_uncertain(plan.model)  # before anything is written
    together = (
        plan.engine == "fast"
        and not (plan.bound or plan.hook)
        and plan.entry is plan.arrivals is None
        and plan.n == plan.block
        and len(plan.model.start) == 1
        and all(t.sojourn._broadcasts and t.prob is None for t in plan.model.transitions)
    )
    return _side_by_side(plan, ParameterSpace(plan.model), rng) if together else _in_turn(plan, rng, run)


def _labelled(plan: Plan, block: Paths, done: int, draw: Ints) -> Paths:
    own = {"draw": draw} | ({"individual": block.ids} if "id" in plan.covariates else {})
    return replace(
        block, ids=np.arange(done + 1, done + 1 + len(block)), covariates={**block.covariates, **own}
    )


def _in_turn(plan: Plan, rng: np.random.Generator, run: Callable[[Plan], Iterator[Paths]]) -> Iterator[Paths]:
    done, per_path = 0, plan.per_path
    for number, model in enumerate(drawn_models(plan.model, rng, plan.draws or 1), 1):
        bound = bind(model, plan.covariates) if plan.bound else None
        drawn = changed(plan, model=model, bound=bound, start=start_vector(model), draws=None, reused=False)
        for block in run(drawn.with_forecast(per_path)):
            yield _labelled(plan, block, done, np.full(len(block), number))
            done += len(block)


def _side_by_side(plan: Plan, space: ParameterSpace, rng: np.random.Generator) -> Iterator[Paths]:
    """Many draws' cohorts take each step together, each individual with its own parameters."""
    draws = plan.draws or 1
    drawn, budget = space.transitions(space.shifts(rng, draws)), Budget(plan.max_sojourns, plan.n)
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
    """The transition with the parameters of each of some individuals' own draws."""
    varied, rows = drawn.get(label(transition), transition), number.take(who)

    def of_each(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value.take(rows) if np.ndim(value) else value for name, value in values.items()}

    sojourn = changed(varied.sojourn, **of_each(vars(varied.sojourn)))
    return changed(varied, sojourn=sojourn, effects=of_each(varied.effects))
