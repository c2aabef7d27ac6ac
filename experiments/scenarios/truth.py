"""The true value of a quantity in a study, with its standard error."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from estimators import AalenJohansen, predict
from smpsim.errors import SmpsimError, SmpsimWarning
from smpsim.model.covariates import Covariates
from smpsim.model.model import Model, changed
from smpsim.model.overrides import Literal
from smpsim.model.states import State, Target
from smpsim.model.system import System
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths, join
from smpsim.quantities import Quantity
from smpsim.simulation.cohorts.blocks import run_plan
from smpsim.simulation.cohorts.plan import Plan

USUAL_SIZE = 1_000_000
_PRECISION = 0.001  # relative; `predict` stops sooner if that takes too many events
_BATCHES = 40


def predicted(
    model: Model | System,
    quantity: Quantity,
    *,
    covariates: Covariates | None,
    contrast: Mapping[str, str | Sequence[Literal]] | None,
    target: Target,
    start: State | None,
    since: float | None,
    size: int,
) -> tuple[Floats, Floats]:
    """What `predict` gives for the average of the individuals: exact if it can be, else from `size` runs.

    A run of a system, or one for a long-run quantity, may hold any number of events. So at the usual `size`
    they go by precision instead.
    """
    is_long = isinstance(model, System) or not (quantity.needs_target or "t" in quantity.rows())
    by_precision = is_long and size == USUAL_SIZE
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "start= is the state at time 0", SmpsimWarning)
        answer = predict(
            changed(model, covariance=None) if isinstance(model, Model) else model,
            quantity,
            covariates=covariates,
            average=True,
            contrast=contrast,
            target=target if quantity.needs_target else None,
            start=start,
            since=since,
            seed=0,
            runs=None if by_precision else size,
            precision=_PRECISION if by_precision else None,
            progress=False,
        )
    if (unknown := np.isnan(answer.estimate)).any():
        raise SmpsimError(
            f"the truth of {quantity.name} cannot be worked out: {answer.note[int(unknown.argmax())]}."
        )
    return answer.estimate, np.zeros(len(answer.estimate)) if answer.mc_se is None else answer.mc_se


def of_queues(
    plan: Plan, quantity: Quantity, *, target: Target, start: State | None, since: float | None, size: int
) -> tuple[Floats, Floats]:
    """The truth for a model with a capacity, where the answer depends on who else is in the queue.

    The study's own groups of n are simulated whole. With nobody censored, Aalen-Johansen is a plain average,
    and its error comes from the spread of 40 batches of groups.
    """
    if "t" not in (rows := quantity.rows()):
        raise SmpsimError(
            f"{quantity.name} has no simulated truth in a model with a capacity. Ask for a quantity that has "
            "times, or write the model as a system."
        )
    rng, horizon = np.random.default_rng(0), rows["t"].max() * (1 + 1e-6)
    groups, batches = max(-(-size // plan.n // _BATCHES), 1), []
    for _ in range(_BATCHES):
        paths = join([_whole_group(plan, horizon, rng) for _ in range(groups)])
        answer = AalenJohansen().estimate(paths, quantity, target=target, start=start, since=since)
        batches.append(answer.estimate)
    return np.mean(batches, axis=0), np.std(batches, axis=0, ddof=1) / np.sqrt(_BATCHES)


def _whole_group(plan: Plan, horizon: float, rng: np.random.Generator) -> Paths:
    """One group, in which nobody leaves the queues while another is within `horizon` of its own start."""
    entries = plan.entry_times(rng)
    whole = Plan(
        plan.model,
        plan.n,
        until=entries.max() + horizon,
        covariates=plan.covariates or None,
        arrivals=entries,
    )
    return run_plan(whole, rng)
