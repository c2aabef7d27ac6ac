"""What users call to simulate."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from smpsim import checks, limits
from smpsim.model.model import Model
from smpsim.model.overrides import Literal
from smpsim.model.uncertainty import last_at_risk
from smpsim.numerics.arrays import Seed
from smpsim.paths.paths import Paths, join
from smpsim.paths.visits import Visits
from smpsim.simulation.cohorts.blocks import blocks_of, run_plan
from smpsim.simulation.cohorts.draws import under_draws
from smpsim.simulation.cohorts.observation import at_visits, late_blocks
from smpsim.simulation.cohorts.plan import Plan

_PLAIN = {int, float, type(None)}


def simulate(
    model: Model,
    n: int,
    *,
    seed: Seed = None,
    until: float | None = None,
    censor: Any = None,
    engine: str = "auto",
    covariates: Any = None,
    elapsed: Any = None,
    arrivals: Any = None,
    threads: int = 1,
    max_sojourns: int = limits.SOJOURNS,
    entry: Any = None,
    visits: Any = None,
    exact: Any = None,
    draws: int | None = None,
    set: Mapping[str, Literal] | None = None,
) -> Any:
    """Simulate individuals through a model.

    Parameters
    ----------
    model : Model
        The model.
    n : int
        How many individuals.
    seed : int or Generator, optional
        Whatever `numpy.random.default_rng` takes.
    until : float, optional
        The time, on the common clock, at which all observation ends.
    censor : float, array_like, distribution or callable, optional
        How long each individual is observed. A hook gets an `Individual` on entry to each state, and returns
        a time since its start, or None to leave things as they are.
    engine : {"auto", "fast", "simpy", "vector"}
        The engines draw different paths from one seed, so name one to keep a seed's paths.
    covariates : mapping, DataFrame or path, optional
        A value for each individual.
    elapsed : float, array_like or distribution, optional
        How long the first sojourn has already lasted.
    arrivals : distribution or array_like, optional
        The gaps between arrivals, or each individual's arrival time.
    threads : int, default 1
        For the fast and vector engines. The paths do not depend on it.
    max_sojourns : int, default 200_000_000
        The most sojourns to hold in memory; one path may have a hundredth of them.
    entry : float, array_like or distribution, optional
        When each comes under observation. Those who end sooner are never seen, and `n` counts those who
        enter. `censor` then counts from the entry.
    visits : array_like, optional
        Record only the states at these times since each individual's start.
    exact : str or list of str, optional
        With `visits`: the absorbing states whose time of entry is recorded.
    draws : int, optional
        Simulate `n` individuals under each of so many draws of a fitted model's parameters. The covariate
        `draw` counts them from 1, and the ids run on from draw to draw.
    set : mapping, optional
        Other values for parameters, variables or covariates.

    Returns
    -------
    Paths or Visits
        `Visits` if `visits` is given.

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> len(simulate(model, 50, seed=1, censor=2))
    50
    """
    # Many small samples are often drawn in turn, and checking their options would take most of the time.
    key = None
    if (
        covariates is elapsed is arrivals is entry is visits is exact is draws is None
        and set is None
        and type(n) is int
        and isinstance(model, Model)
        and isinstance(engine, str)
    ):
        key = (
            (n, until, censor, engine, max_sojourns)
            if {type(until), type(censor), type(max_sojourns)} <= _PLAIN
            else None
        )
        if key and (kept := model._derived.get("plan")) and kept[0] == key:
            return observed(kept[1], seed, threads=threads)
    plan = Plan(
        model,
        n,
        until=until,
        censor=censor,
        engine=engine,
        covariates=covariates,
        elapsed=elapsed,
        arrivals=arrivals,
        max_sojourns=max_sojourns,
        entry=entry,
        visits=visits,
        exact=exact,
        draws=draws,
        set=set,
    )
    plan.check_size()
    if key and not model.capacity and last_at_risk(model) == np.inf:  # a warning must come every time
        model._derived["plan"] = key, plan
    return observed(plan, seed, threads=threads)


def observed(plan: Plan, seed: Seed, *, threads: int = 1) -> Paths | Visits:
    if plan.entry is None and plan.draws is None:
        paths = run_plan(plan, seed, threads=threads)
    else:
        paths = join(list(_blocks(plan, checks.generator(seed), checks.whole("threads", threads))))
    return paths if plan.visits is None else at_visits(paths, plan.visits, plan.exact)


def _blocks(plan: Plan, rng: np.random.Generator, threads: int) -> Iterator[Paths]:
    if plan.draws:
        return under_draws(plan, rng, lambda drawn: _blocks(drawn, rng, threads))
    return blocks_of(plan, rng, threads, plan.block) if plan.entry is None else late_blocks(plan, rng)


def simulate_blocks(
    model: Model, n: int, *, seed: Seed = None, threads: int = 1, **options: Any
) -> Iterator[Any]:
    """The paths of `simulate`, a block at a time, so that memory stays flat.

    Parameters
    ----------
    model, n, seed, threads, **options
        As for `simulate`.

    Returns
    -------
    iterator of Paths or Visits

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> sum(len(block) for block in simulate_blocks(model, 200_000, seed=1))
    200000
    """
    plan, rng = Plan(model, n, **options).check_size(streaming=True), checks.generator(seed)
    blocks = _blocks(plan, rng, checks.whole("threads", threads))
    return (
        blocks
        if (times := plan.visits) is None
        else (at_visits(block, times, plan.exact) for block in blocks)
    )
