"""What users call to simulate."""

from collections.abc import Iterator, Mapping
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks, limits
from smpsim.errors import SmpsimError
from smpsim.files.covariates import CovariateSource
from smpsim.model.model import Model
from smpsim.model.overrides import Literal
from smpsim.model.states import Target
from smpsim.model.system import System
from smpsim.model.uncertainty import last_at_risk
from smpsim.numerics.arrays import Seed
from smpsim.paths.paths import Paths, join
from smpsim.paths.visits import Visits
from smpsim.simulation.cohorts.blocks import blocks_of, run_plan
from smpsim.simulation.cohorts.draws import under_draws
from smpsim.simulation.cohorts.fast import repeatable
from smpsim.simulation.cohorts.few import ShortPaths
from smpsim.simulation.cohorts.hooks import Hook
from smpsim.simulation.cohorts.observation import at_visits, late_blocks
from smpsim.simulation.cohorts.plan import Plan, Times
from smpsim.simulation.engines import usual_engine
from smpsim.simulation.systems.plan import SystemPlan

_PLAIN = {int, float, type(None)}


class Options(TypedDict, total=False):
    """The options of `simulate` that do not change the type of its result."""

    seed: Seed
    until: float | None
    censor: Times | Hook | None
    engine: str
    covariates: CovariateSource | None
    elapsed: Times | None
    arrivals: Times | None
    threads: int
    max_sojourns: int
    entry: Times | None
    exact: Target
    draws: int | None
    set: Mapping[str, Literal] | None
    record: str | None


@overload
def simulate(model: Model | System, n: int, *, visits: None = None, **options: Unpack[Options]) -> Paths: ...
@overload
def simulate(model: Model | System, n: int, *, visits: ArrayLike, **options: Unpack[Options]) -> Visits: ...
def simulate(
    model: Model | System,
    n: int,
    *,
    seed: Seed = None,
    until: float | None = None,
    censor: Times | Hook | None = None,
    engine: str = "auto",
    covariates: CovariateSource | None = None,
    elapsed: Times | None = None,
    arrivals: Times | None = None,
    threads: int = 1,
    max_sojourns: int = limits.SOJOURNS,
    entry: Times | None = None,
    visits: ArrayLike | None = None,
    exact: Target = None,
    draws: int | None = None,
    set: Mapping[str, Literal] | None = None,
    record: str | None = None,
) -> Paths | Visits:
    """Simulate individuals through a model, or independent runs of a system.

    Parameters
    ----------
    model : Model or System
        For a system, each run gives one path of the system's states.
    n : int
        How many individuals, or runs of a system.
    seed : int or Generator, optional
        Whatever `numpy.random.default_rng` takes.
    until : float, optional
        The time, on the common clock, at which all observation ends.
    censor : float, array_like, distribution or callable, optional
        How long each individual is observed. A hook gets an `Individual` on entry to each state, and returns
        a time since its start, or None to leave things as they are.
    engine : {"auto", "fast", "simpy", "vector", "compiled"}
        The engines draw different paths from one seed, so name one to keep a seed's paths.
    covariates : mapping, DataFrame or path, optional
        A value for each individual.
    elapsed : float, array_like or distribution, optional
        How long the first sojourn has already lasted.
    arrivals : distribution or array_like, optional
        The gaps between arrivals, or each individual's arrival time.
    threads : int, default 1
        For every engine but SimPy's. The paths do not depend on it.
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
        Simulate `n` individuals under each of so many draws of the uncertain parameters. The covariate
        `draw` counts them from 1, and the ids run on from draw to draw.
    set : mapping, optional
        Other values for parameters, variables or covariates.
    record : str, optional
        For a system: return the paths of this part instead, with the columns `run` and `wait`.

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
        covariates is None
        and elapsed is None
        and arrivals is None
        and entry is None
        and visits is None
        and exact is None
        and draws is None
        and set is None
        and record is None
        and type(n) is int
        and type(engine) is str
        and isinstance(model, Model)
        and {type(until), type(censor), type(max_sojourns)} <= _PLAIN
    ):
        key = n, until, censor, engine, max_sojourns
        if (kept := model._derived.get("plan")) and kept[0] == key:
            samples: Samples = kept[1]
            return samples.draw(seed, threads)
    plan = make_plan(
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
        record=record,
    )
    # A plan that warns is not kept, since the warning must come every time.
    if key and isinstance(model, Model) and not model.capacity and last_at_risk(model) == np.inf:
        model._derived["plan"] = key, Samples(plan)
    return observed(plan, seed, threads=threads)


def make_plan(model: Model | System, n: int, *, streaming: bool = False, **options: Any) -> Plan | SystemPlan:
    """The checked options of `simulate`, apart from the seed and the threads."""
    if isinstance(model, System):
        return SystemPlan(model, n, **options)
    if options.pop("record", None) is not None:
        raise SmpsimError(
            "record= names a part of a system, and this is a model of one individual. Leave it out."
        )
    return Plan(model, n, **options).check_size(streaming=streaming)


class Samples:
    """Draws samples from one plan, as `observed` does. For small ones it keeps what they have in common."""

    def __init__(self, plan: Plan | SystemPlan) -> None:
        self.plan = plan
        self._short: dict[str, ShortPaths | None] = {}  # by what "auto" stands for

    def draw(self, seed: Seed, threads: int = 1) -> Paths | Visits:
        plan, usual = self.plan, usual_engine.get()
        if usual not in self._short:
            self._short[usual] = repeatable(plan) if isinstance(plan, Plan) else None
        if (short := self._short[usual]) is None or type(threads) is not int or threads != 1:
            return observed(plan, seed, threads=threads)
        return short.draw(checks.generator(seed))


def observed(plan: Plan | SystemPlan, seed: Seed, *, threads: int = 1) -> Paths | Visits:
    """One sample from a plan."""
    if isinstance(plan, SystemPlan):
        return join(list(plan.blocks(checks.generator(seed), checks.whole("threads", threads))))
    if plan.entry is None and plan.draws is None:
        paths = run_plan(plan, seed, threads=threads)
    else:
        paths = join(list(_blocks(plan, checks.generator(seed), checks.whole("threads", threads))))
    return paths if plan.visits is None else at_visits(paths, plan.visits, plan.exact)


def _blocks(plan: Plan, rng: np.random.Generator, threads: int) -> Iterator[Paths]:
    if plan.draws:
        return under_draws(plan, rng, lambda drawn: _blocks(drawn, rng, threads))
    return blocks_of(plan, rng, threads, plan.block) if plan.entry is None else late_blocks(plan, rng)


@overload
def simulate_blocks(
    model: Model | System, n: int, *, visits: None = None, **options: Unpack[Options]
) -> Iterator[Paths]: ...
@overload
def simulate_blocks(
    model: Model | System, n: int, *, visits: ArrayLike, **options: Unpack[Options]
) -> Iterator[Visits]: ...
def simulate_blocks(
    model: Model | System, n: int, *, seed: Seed = None, threads: int = 1, **options: Any
) -> Iterator[Paths] | Iterator[Visits]:
    """Give the paths of `simulate` a block at a time, so that memory stays flat.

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
    plan = make_plan(model, n, streaming=True, **options)
    rng, threads = checks.generator(seed), checks.whole("threads", threads)
    if isinstance(plan, SystemPlan):
        return plan.blocks(rng, threads, streaming=True)
    blocks, times = _blocks(plan, rng, threads), plan.visits
    return blocks if times is None else (at_visits(block, times, plan.exact) for block in blocks)
