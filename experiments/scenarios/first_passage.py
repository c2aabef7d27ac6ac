"""Samples of paths from a model, and the true P(D > t)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks, exact, ties
from smpsim.arrays import Floats
from smpsim.covariates import as_covariates, distinct_rows
from smpsim.errors import SmpsimError
from smpsim.exact.answers import obstacle
from smpsim.model import Model
from smpsim.paths import Paths
from smpsim.simulation.plan import Plan
from smpsim.simulation.run import run_plan, simulate_blocks
from smpsim.states import State, Target, state_name, target_mask

_MOST_PROFILES = 200  # of the covariates; each costs an exact solve


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """`n` individuals of `model`, and P(D > t) at `times`.

    `target` and `start` go to the estimators. The individuals start as the model says, unless it starts
    nobody in `start`: then all start there. `censor`, `until`, `engine`, `covariates` and `arrivals` go
    to `simulate`.

    The truth is exact where it can be. Otherwise it comes from about `truth_size` simulated individuals,
    and `truth_se` is its standard error. The labels are `name` and n, unless `labels` replaces them.

    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> FirstPassage(model, n=20, times=[1]).truth.round(4)
    array([0.3679])
    """

    model: Model
    n: int
    times: ArrayLike
    _: KW_ONLY
    name: str = "first-passage"
    target: Target = None
    start: State | None = None
    censor: Any = None
    until: float | None = None
    engine: str = "auto"
    covariates: Any = None
    arrivals: Any = None
    truth_size: int = 1_000_000
    labels: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise SmpsimError(f"model must be a Model, not {self.model!r}. read_model(file) loads one.")
        n = checks.whole("n", self.n)
        checks.whole("truth_size", self.truth_size, 1000)
        target_mask(self.model.states, self.model.absorbing, self.target)
        vars(self).update(
            n=n,
            times=checks.times(self.times),
            covariates=as_covariates(self.model, self.covariates, n) or None,
            labels=dict(self.labels or {"scenario": self.name, "n": n}),
        )
        self._plan.check_size()

    @cached_property
    def _plan(self) -> Plan:
        model = self.model
        if self.start is not None and not model.start.get(state_name(self.start)):
            model = Model(model.transitions, self.start, capacity=model.capacity)
        options = {
            name: getattr(self, name) for name in ("until", "censor", "engine", "covariates", "arrivals")
        }
        return Plan(model, self.n, **options)

    @property
    def arguments(self) -> dict[str, Any]:
        """What each estimator is asked, besides the times."""
        return {"target": self.target, "start": self.start}

    def sample(self, rng: np.random.Generator) -> Paths:
        """One sample of paths."""
        return run_plan(self._plan, rng)

    @property
    def truth(self) -> Floats:
        """P(D > t) at each of the times."""
        return self._truth[0]

    @property
    def truth_se(self) -> Floats:
        """The truth's standard error: 0 where it is exact."""
        return self._truth[1]

    @cached_property
    def _truth(self) -> tuple[Floats, Floats]:
        model = self._plan.model
        if obstacle(model) or (
            model.covariates and len(distinct_rows(model, self.covariates)[0]) > _MOST_PROFILES
        ):
            return self._simulated_truth(model)
        values = exact.survival(
            model, self.times, target=self.target, start=self.start, covariates=self.covariates
        )
        return values, np.zeros(len(values))

    def _simulated_truth(self, model: Model) -> tuple[Floats, Floats]:
        times, rng = checks.times(self.times), np.random.default_rng(0)
        groups = max(-(-int(self.truth_size) // self.n), 20)

        def tally(paths: Paths) -> Floats:
            passages, mine = paths.first_passage(self.target), np.ones(len(paths), dtype=bool)
            if self.start is not None:
                mine = paths.initial == paths.states.index(state_name(self.start))
            arrivals = np.sort(passages.followed[passages.arrived & mine])
            return np.append(arrivals.searchsorted(ties.just_after(times), "right"), mine.sum())

        if model.capacity:
            # A queue's answer depends on who else is in it, so the study's own groups of n are simulated
            # whole, and the error comes from the spread between them.
            tallies = np.array([tally(self._whole_group(model, times.max(), rng)) for _ in range(groups)])
            share = tallies[:, :-1].sum(axis=0) / tallies[:, -1].sum()
            residuals = tallies[:, :-1] - share * tallies[:, -1:]
            return 1 - share, residuals.std(axis=0, ddof=1) / tallies[:, -1].mean() / np.sqrt(groups)
        covariates = {name: np.tile(self.covariates[name], groups) for name in model.covariates} or None
        blocks = simulate_blocks(model, groups * self.n, seed=rng, until=times.max(), covariates=covariates)
        total = np.sum([tally(block) for block in blocks], axis=0)
        share = total[:-1] / total[-1]
        return 1 - share, np.sqrt(share * (1 - share) / total[-1])

    def _whole_group(self, model: Model, horizon: float, rng: np.random.Generator) -> Paths:
        """Nobody may leave the queues while another is still within `horizon` of its own start."""
        entries = self._plan.entry_times(rng)
        plan = Plan(
            model, self.n, until=entries.max() + horizon, covariates=self.covariates, arrivals=entries
        )
        return run_plan(plan, rng)
