"""A model's individuals, or a whole system, inside a user's own SimPy environment."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import simpy

from smpsim import checks, limits
from smpsim.errors import SmpsimError, unknown
from smpsim.files.covariates import CovariateSource
from smpsim.model.channels import Channels
from smpsim.model.first_values import shared_columns
from smpsim.model.model import Model
from smpsim.model.overrides import Literal
from smpsim.model.states import CENSORED
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system
from smpsim.model.system_versions import system_with_values
from smpsim.numerics.arrays import Seed
from smpsim.paths.paths import Paths
from smpsim.simulation.clocks import Clocks
from smpsim.simulation.cohorts import processes as cohorts
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.forecast import sojourns_per_path
from smpsim.simulation.cohorts.hooks import Hook
from smpsim.simulation.cohorts.plan import Plan, Times
from smpsim.simulation.systems import processes as systems
from smpsim.simulation.systems.plan import refuse_for_system
from smpsim.simulation.systems.recording import paths_from, recorded_place
from smpsim.simulation.systems.watch import Watch


class Population:
    """Individuals of a model, or one run of a system, as processes in your own SimPy environment, starting
    now.

    `processes` has one SimPy process for each individual, which ends when it is absorbed or censored. For a
    model, `resources` maps each state with a capacity to its `simpy.Resource`, which your own processes may
    request too. For a system, your processes read its counts with `value`, and steer it with `change`.

    Parameters
    ----------
    env : simpy.Environment
        Your environment.
    model, n, seed, censor, covariates, elapsed, arrivals, max_sojourns, set, record
        As for `simulate`. A system needs no `n`.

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
        model: Model | System,
        n: int | None = None,
        *,
        seed: Seed = None,
        censor: Times | Hook | None = None,
        covariates: CovariateSource | None = None,
        elapsed: Times | None = None,
        arrivals: Times | None = None,
        max_sojourns: int = limits.SOJOURNS,
        set: Mapping[str, Literal] | None = None,
        record: str | None = None,
    ) -> None:
        self._env, rng = env, checks.generator(seed)
        self.resources: dict[str, simpy.Resource] = {}
        self._run: cohorts.Run | systems.Run
        if isinstance(model, System):
            refuse_for_system(covariates=covariates, elapsed=elapsed, arrivals=arrivals)
            if n not in (None, 1) or censor is not None:
                raise SmpsimError(
                    "a Population is one run of a system, for as long as your environment runs. Leave out n "
                    "and censor=."
                )
            self._system = system_with_values(model, set)
            place = recorded_place(model, record) if record or model.states else None
            watch = Watch(Channels(bind_system(self._system)), record=place)
            self._run = systems.Run(env, watch, Clocks(rng), 0, lambda time: True)
            self._run.keeps_processes, self.processes = True, self._run.processes
            self._run.begin()
            return
        if n is None or record is not None:
            raise SmpsimError(
                "a Population of a model needs n, the number of individuals, and takes no record=."
            )
        plan = Plan(
            model,
            n,
            censor=censor,
            covariates=covariates,
            elapsed=elapsed,
            arrivals=arrivals,
            max_sojourns=max_sojourns,
            set=set,
        )
        sojourns_per_path(model, None, quick=True)  # refuses a cycle that takes no time
        entry_times = env.now + plan.entry_times(rng)
        shared = shared_columns(plan.bound, plan.covariates, plan.n, rng) if plan.bound else {}
        cohort = plan.cohort(rng, slice(0, plan.n), entry_times, shared)
        self._run = run = cohorts.Run(plan, cohort, rng, Budget(plan.max_sojourns, plan.n))
        run.open_queues(env)
        self.resources = {model.states[state]: queue for state, queue in run.resources.items()}
        self.processes = [env.process(run.life(env, *person)) for person in run.people]

    def _system_run(self) -> systems.Run:
        if not isinstance(self._run, systems.Run):
            raise SmpsimError(
                "only a system has counts and variables in common. Make the model a part of one."
            )
        return self._run

    def value(self, name: str) -> float | str:
        """A system's count or variable, as of the last instant that has been settled.

        Parameters
        ----------
        name : str
            Such as "pump.up", "crew.waiting" or "stock".

        Returns
        -------
        float or str
        """
        instants = self._system_run().instants
        scope = instants.system.scope
        if name not in scope.meanings:
            raise unknown("count or variable", name, scope.meanings)
        value: float | str = scope.column(
            name, {key: np.array(x) for key, x in instants.values.items()}, 1
        ).item()
        return value

    def change(self, name: str, value: float) -> None:
        """Give a variable of the system a new value, now. The conditions that read it take effect at once.

        Parameters
        ----------
        name : str
            A variable of the system that holds a number.
        value : float
            Its new value.
        """
        run = self._system_run()
        scope = run.instants.system.scope
        numbers = [known for known in self._system.variables if known not in scope.text_names]
        if name not in numbers:
            raise unknown("variable", name, numbers)
        run.instants.meter.set(name, checks.finite(name, value))
        run.reach(float(self._env.now - run.origin), more_to_come=True)

    def paths(self) -> Paths:
        """The paths of those who have arrived, with the sojourns under way censored at `env.now`.

        SimPy's ``run(until=t)`` stops before the events at exactly t, so they are not here yet.

        Returns
        -------
        Paths
            For a system, the path of its own states, or those of the part `record`.
        """
        run, now = self._run, float(self._env.now)
        if isinstance(run, systems.Run):
            return self._system_paths(run, now)
        latest = dict(zip(run.log[::3], run.log[1::3], strict=True))
        unfinished: list[float] = []
        for who, initial, origin, _ in run.people:
            state = int(latest.get(who, initial))
            if state != CENSORED and run.has_exit[state]:
                unfinished += [who, CENSORED, max(now, origin)]
        paths = run.paths(unfinished)
        return paths.select(paths.origin <= now)

    def _system_paths(self, run: systems.Run, now: float) -> Paths:
        instants, watch = run.instants, run.instants.watch
        place = recorded_place(self._system, None) if watch.record is None else watch.record
        if not instants.instant:
            raise SmpsimError("the system has not started. Run the environment first.")
        log = systems.as_log(instants.log + instants.unfinished(now - run.origin), watch)
        paths = paths_from(self._system, place, log, np.array([now - run.origin]), 1)
        return replace(paths, origin=paths.origin + run.origin, stop=paths.stop + run.origin)
