"""Our individuals inside a user's own SimPy environment."""

from typing import Any

import simpy

from smpsim import checks, limits
from smpsim.model.first_values import shared_columns
from smpsim.model.model import Model
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Seed
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.forecast import sojourns_per_path
from smpsim.simulation.cohorts.plan import Plan
from smpsim.simulation.cohorts.processes import Run


class Population:
    """Individuals of a model, as processes in your own SimPy environment, starting now.

    `processes` has one SimPy process for each, which ends when it is absorbed or censored. `resources` maps
    each state with a capacity to its `simpy.Resource`, which your own processes may request too.

    Parameters
    ----------
    env : simpy.Environment
        Yours.
    model, n, seed, censor, covariates, elapsed, arrivals, max_sojourns
        As for `simulate`.

    Examples
    --------
    >>> from smpsim import Fixed, Model, Transition
    >>> env = simpy.Environment()
    >>> pumps = Population(env, Model([Transition("up", "down", Fixed(value=3))]), 2)
    >>> env.run(until=2)
    >>> pumps.paths()
    Paths: 2 individuals, 2 sojourns, 2 censored; states up, down; absorbing: down
    """

    def __init__(
        self,
        env: simpy.Environment,
        model: Model,
        n: int,
        *,
        seed: Seed = None,
        censor: Any = None,
        covariates: Any = None,
        elapsed: Any = None,
        arrivals: Any = None,
        max_sojourns: int = limits.SOJOURNS,
    ) -> None:
        plan = Plan(
            model,
            n,
            censor=censor,
            covariates=covariates,
            elapsed=elapsed,
            arrivals=arrivals,
            max_sojourns=max_sojourns,
        )
        sojourns_per_path(model, None, quick=True)  # refuses a cycle that takes no time
        rng = checks.generator(seed)
        entry_times = env.now + plan.entry_times(rng)
        shared = shared_columns(plan.bound, plan.covariates, plan.n, rng) if plan.bound else {}
        cohort = plan.cohort(rng, slice(0, plan.n), entry_times, shared)
        self._env, self._run = env, Run(plan, cohort, rng, Budget(plan.max_sojourns, plan.n))
        self._run.open_queues(env)
        self.resources = {model.states[state]: queue for state, queue in self._run.resources.items()}
        self.processes = [env.process(self._run.life(env, *person)) for person in self._run.people]

    def paths(self) -> Paths:
        """The paths of those who have arrived, with the sojourns under way censored at `env.now`.

        SimPy's ``run(until=t)`` stops before the events at exactly t, so they are not here yet.

        Returns
        -------
        Paths
        """
        run, now = self._run, float(self._env.now)
        latest = dict(zip(run.log[::3], run.log[1::3], strict=True))
        unfinished: list[float] = []
        for who, initial, origin, _ in run.people:
            state = int(latest.get(who, initial))
            if state != CENSORED and run.has_exit[state]:
                unfinished += [who, CENSORED, max(now, origin)]
        paths = run.paths(unfinished)
        return paths.select(paths.origin <= now)
