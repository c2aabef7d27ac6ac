"""Samples of paths from a model, and the true value of a quantity."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from estimators import AalenJohansen
from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.exact import solve
from smpsim.exact.obstacles import obstacle
from smpsim.files.covariates import as_covariates
from smpsim.model.covariates import distinct_rows
from smpsim.model.model import Model, edges_of
from smpsim.model.states import State, Target, state_name, target_mask
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths, join
from smpsim.paths.visits import Visits
from smpsim.quantities import Quantity
from smpsim.quantities.base import check_since
from smpsim.quantities.named import quantity_named
from smpsim.simulation.cohorts.blocks import run_plan
from smpsim.simulation.cohorts.plan import Plan
from smpsim.simulation.run import observed, simulate_blocks

_MOST_PROFILES = 200  # of the covariates; each costs an exact solve


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """Individuals of a model, and a quantity to estimate from their paths: by default P(D > t).

    The truth is exact where it can be, and otherwise simulated.

    Parameters
    ----------
    model : Model
        Its individuals start as it says, unless it starts nobody in `start`: then all start there.
    n : int
        How many individuals are in a sample.
    times : array_like or Quantity, optional
        The times, or the quantity itself. Methods are given a quantity in place of their `times`.
    name : str, default "first-passage"
        The label `scenario`.
    target, start, since : optional
        For the estimators.
    censor, until, engine, covariates, arrivals, entry, visits, exact : optional
        For `simulate`.
    truth_size : int, default 1_000_000
        About how many individuals a simulated truth rests on.
    labels : mapping, optional
        They replace the labels `scenario` and n.
    quantity : str or Quantity, optional
        What is asked, by default survival.
    state, reward, discount, probs : optional
        For a quantity given by its name.

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> FirstPassage(model, n=20, times=[1]).truth.round(4)
    array([0.3679])
    """

    model: Model
    n: int
    times: Any = None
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
    quantity: Any = None
    state: Any = None
    reward: Any = None
    discount: float | None = None
    probs: Any = None
    since: float | None = None
    entry: Any = None
    visits: Any = None
    exact: Any = None

    _draws_ahead: ClassVar[bool] = True  # a study may draw several samples before it analyses the first

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise SmpsimError(f"model must be a Model, not {self.model!r}. read_model(file) loads one.")
        n = checks.whole("n", self.n)
        checks.whole("truth_size", self.truth_size, 1000)
        target_mask(self.model.states, self.model.absorbing, self.target, needed=self._quantity.needs_target)
        check_since(self._quantity, self.since)
        vars(self).update(
            n=n,
            times=self.times
            if self.times is None or isinstance(self.times, Quantity)
            else checks.times(self.times),
            covariates=as_covariates(self.model, self.covariates, n) or None,
            labels=dict(self.labels or {"scenario": self.name, "n": n}),
        )
        self._plan  # noqa: B018 (making the plan checks the options)

    def __setstate__(self, state: dict[str, object]) -> None:
        # A pickle from a release holds that release's plan, which is made again when it is needed.
        checks.store(self, **{name: value for name, value in state.items() if name != "_plan"})

    @cached_property
    def _quantity(self) -> Quantity:
        given = next((one for one in (self.quantity, self.times) if isinstance(one, Quantity)), None)
        options = {name: getattr(self, name) for name in ("state", "reward", "discount", "probs")}
        quantity = given or quantity_named(self.quantity or "survival", self.times, **options)
        return quantity.for_states(self.model.states, edges_of(self.model))

    @property
    def asked(self) -> Quantity | None:
        """The quantity, unless it is P(D > t) at a list of times."""
        return self._quantity if self.quantity is not None or isinstance(self.times, Quantity) else None

    @cached_property
    def _plan(self) -> Plan:
        model = self.model
        if self.start is not None and not model.start.get(state_name(self.start)):
            model = Model(model.transitions, self.start, capacity=model.capacity, categories=model.categories)
        options = {
            name: getattr(self, name)
            for name in ("until", "censor", "engine", "covariates", "arrivals", "entry", "visits", "exact")
        }
        return Plan(model, self.n, **options).check_size()

    @property
    def arguments(self) -> dict[str, Any]:
        """What each estimator is asked, besides the times."""
        return {"target": self.target, "start": self.start} | (
            {} if self.since is None else {"since": self.since}
        )

    def sample(self, rng: np.random.Generator) -> Paths | Visits:
        """Draw one sample.

        Parameters
        ----------
        rng : Generator
            The source of randomness.

        Returns
        -------
        Paths or Visits
        """
        data = observed(self._plan, rng)
        if isinstance(data, Visits):  # a method that names no transitions is allowed the model's
            return replace(data, allow=tuple((one.source, one.dest) for one in self.model.transitions))
        return data

    @property
    def truth(self) -> Floats:
        """The true values, by state and then time."""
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
            return (
                self._simulated_truth(model)
                if self.asked is None and self.since is None
                else self._estimated_truth(model)
            )
        values = solve(
            model,
            self._quantity,
            target=self.target,
            start=self.start,
            since=self.since,
            covariates=self.covariates,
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
        covariates = self._repeated(groups)
        blocks = simulate_blocks(model, groups * self.n, seed=rng, until=times.max(), covariates=covariates)
        total = np.sum([tally(block) for block in blocks], axis=0)
        share = total[:-1] / total[-1]
        return 1 - share, np.sqrt(share * (1 - share) / total[-1])

    def _estimated_truth(self, model: Model) -> tuple[Floats, Floats]:
        """With nobody censored, Aalen-Johansen is a plain average.

        Its error comes from the spread of 40 batches.
        """
        if "t" not in (rows := self._quantity.rows()):
            raise SmpsimError(
                f"{self._quantity.name} has no simulated truth, and "
                f"{obstacle(model) or 'the covariates have too many values'}"
            )
        rng, horizon, batches = np.random.default_rng(0), rows["t"].max() * (1 + 1e-6), []
        groups = max(-(-int(self.truth_size) // self.n // 40), 1)
        covariates = self._repeated(groups)
        for _ in range(40):
            if model.capacity:
                paths = join([self._whole_group(model, horizon, rng) for _ in range(groups)])
            else:
                paths = run_plan(Plan(model, groups * self.n, until=horizon, covariates=covariates), rng)
            batches.append(AalenJohansen().estimate(paths, self._quantity, **self.arguments).estimate)
        return np.mean(batches, axis=0), np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))

    def _repeated(self, groups: int) -> dict[str, Any] | None:
        """The covariates of so many samples, end to end."""
        if not self.model.covariates:
            return None
        return {name: np.tile(values, groups) for name, values in self.covariates.items() if name != "id"}

    def _whole_group(self, model: Model, horizon: float, rng: np.random.Generator) -> Paths:
        """Nobody may leave the queues while another is still within `horizon` of its own start."""
        entries = self._plan.entry_times(rng)
        plan = Plan(
            model, self.n, until=entries.max() + horizon, covariates=self.covariates, arrivals=entries
        )
        return run_plan(plan, rng)
