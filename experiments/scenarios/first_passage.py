"""Samples of paths from a model or a system, and the true value of what is estimated from them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from estimators import Estimator
from estimators.parametric.prediction.asking import listed_values, settable_name
from experiments.scenarios.coefficients import Coefficients, Truth, names_in, true_coefficients
from experiments.scenarios.rewards import in_numbers
from experiments.scenarios.truth import USUAL_SIZE, of_queues, predicted
from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.files.covariates import CovariateSource, as_covariates, covariate_columns
from smpsim.model.covariates import Covariates
from smpsim.model.model import Model, changed, edges_of
from smpsim.model.overrides import Literal
from smpsim.model.states import State, Target, state_name, target_mask
from smpsim.model.system import System
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits
from smpsim.quantities import Quantity
from smpsim.quantities.base import check_since
from smpsim.quantities.named import quantity_named
from smpsim.quantities.of_systems import check_named_reward
from smpsim.simulation.cohorts.hooks import Hook
from smpsim.simulation.cohorts.plan import Plan, Times
from smpsim.simulation.run import Samples
from smpsim.simulation.systems.plan import SystemPlan

_FOR_SIMULATE = ("until", "censor", "engine", "covariates", "arrivals", "entry", "visits", "exact", "set")
_FOR_QUANTITY = ("state", "reward", "discount", "probs")
_USUAL_REPLICATIONS = 1000


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """Individuals of a model or runs of a system, and what to estimate from them: by default P(D > t).

    The truth is that of `predict`: exact where it can be, and otherwise simulated. A model's `variables` are
    drawn afresh for each sample.

    Parameters
    ----------
    model : Model or System
        A model's individuals start as it says, unless it starts nobody in `start`: then all start there.
    n : int
        How many individuals, or runs of a system, are in a sample.
    times : array_like or Quantity, optional
        The times, or the quantity itself. Methods are given a quantity in place of their `times`.
    name : str, default "first-passage"
        The label `scenario`.
    target, start, since : optional
        For the estimators.
    censor, until, engine, covariates, arrivals, entry, visits, exact, set : optional
        For `simulate`.
    truth_size : int, default 1_000_000
        About how many individuals a simulated truth rests on. By default that of a system, or of a long-run
        quantity, is simulated to a relative standard error of 0.001, within the budget of `predict`.
    labels : mapping, optional
        They replace the labels `scenario` and n.
    quantity : str or Quantity, optional
        What is asked, by default survival.
    state, reward, discount, probs : optional
        For a quantity given by its name.
    coefficient : str, list of str or mapping, optional
        In place of a quantity: regression coefficients, such as "treated" or "ill -> dead: treated", or
        contrasts of them, such as "dose[high] - dose[low]". The truth is the model's log hazard ratio, given
        everything else. A mapping states it instead, as a number or an expression of the parameters.
    contrast : mapping, optional
        A covariate or variable and two values, as for `predict`: the estimand is the quantity with the
        first for everyone, less that with the second.
    cluster_size : mapping, optional
        Columns to add, each of which numbers consecutive groups of so many individuals, as in
        ``{"clinic": 10}``. A variable can be `shared_by` one.

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> FirstPassage(model, n=20, times=[1]).truth.round(4)
    array([0.3679])
    """

    model: Model | System
    n: int
    times: ArrayLike | Quantity | None = None
    _: KW_ONLY
    name: str = "first-passage"
    target: Target = None
    start: State | None = None
    censor: Times | Hook | None = None
    until: float | None = None
    engine: str = "auto"
    covariates: CovariateSource | None = None
    arrivals: Times | None = None
    truth_size: int = USUAL_SIZE
    labels: Mapping[str, object] | None = None
    quantity: str | Quantity | None = None
    state: State | Sequence[State] | None = None
    reward: str | Mapping[Any, float] | None = None
    discount: float | None = None
    probs: ArrayLike | None = None
    since: float | None = None
    entry: Times | None = None
    visits: ArrayLike | None = None
    exact: Target = None
    set: Mapping[str, Literal] | None = None
    coefficient: Coefficients | None = None
    contrast: Mapping[str, str | Sequence[Literal]] | None = None
    cluster_size: Mapping[str, int] | None = None

    _draws_ahead: ClassVar[bool] = True  # a study may draw several samples before it analyses the first

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model | System):
            raise SmpsimError(
                f"model must be a Model or a System, not {self.model!r}. read_model(file) loads one."
            )
        n = checks.whole("n", self.n)
        checks.whole("truth_size", self.truth_size, 1000)
        checks.store(self, n=n, labels=dict(self.labels or {"scenario": self.name, "n": n}))
        if self.times is not None and not isinstance(self.times, Quantity):
            checks.store(self, times=checks.times(self.times))
        if isinstance(self.model, System):
            self._refuse("a system", "start", "coefficient", "contrast", "cluster_size")
        else:
            checks.store(self, covariates=self._columns(self.model) or None)
        plan = self._samples.plan  # making it checks the options of the simulation
        if self.coefficient is not None:
            self._refuse("a coefficient", "times", "quantity", "contrast", "since", *_FOR_QUANTITY)
            self._coefficients  # noqa: B018 (working them out checks their names)
            return
        if self.times is None and self.quantity is None:
            raise SmpsimError("the scenario has nothing to estimate. Give times=, quantity= or coefficient=.")
        absorbing = getattr(self.model, "absorbing", ())
        target_mask(tuple(self.model.states), absorbing, self.target, needed=self._quantity.needs_target)
        check_since(self._quantity, self.since)
        if self.contrast is not None:
            self._check_contrast(plan)

    def _refuse(self, what: str, *keys: str) -> None:
        if given := [key for key in keys if getattr(self, key) is not None]:
            raise SmpsimError(f"a scenario with {what} takes no {given[0]}=. Leave one of them out.")

    def _columns(self, model: Model) -> Covariates:
        """The covariates, with a column for each of `cluster_size`."""
        if self.set is None and self.cluster_size is None:
            return as_covariates(model, self.covariates, self.n)
        sizes = checks.mapping("cluster_size", self.cluster_size, "{clinic = 10}")
        given = {**checks.mapping("set", self.set, "{beta = 0.5}"), **sizes}
        columns = {} if self.covariates is None else dict(covariate_columns(model, self.covariates, given))
        for name, size in sizes.items():
            numbers = np.arange(self.n) // checks.whole(f"the cluster_size of {name}", size) + 1
            if name in model.variables or not np.array_equal(columns.setdefault(name, numbers), numbers):
                raise SmpsimError(f"{name} is in cluster_size= and is a column already. Rename one of them.")
        return columns

    def _check_contrast(self, plan: Plan | SystemPlan) -> None:
        assert isinstance(plan, Plan)
        contrast = checks.mapping("contrast", self.contrast, '{arm = ["new", "old"]}')
        if len(contrast) != 1 or len(listed_values(*contrast.values())) != 2:
            raise SmpsimError('contrast must be one column and two values, as in {arm = ["new", "old"]}.')
        name = settable_name(plan.model, *contrast)
        if name in plan.model.parameters or name in (self.set or {}):
            raise SmpsimError(
                f"{name} is the same for everyone in a sample, so no sample shows its contrast."
            )
        if plan.model.capacity:
            raise SmpsimError(
                "a contrast has no truth in a model with a capacity, where each affects the rest."
            )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_samples"}

    def __setstate__(self, state: dict[str, object]) -> None:
        # A pickle from a release holds that release's plan, which is made again when it is needed.
        checks.store(self, **{name: value for name, value in state.items() if name != "_plan"})

    @cached_property
    def _samples(self) -> Samples:
        model, options = self.model, {name: getattr(self, name) for name in _FOR_SIMULATE}
        if isinstance(model, System):
            return Samples(SystemPlan(model, self.n, _repeats=_USUAL_REPLICATIONS, **options))
        if self.start is not None and not model.start.get(state_name(self.start)):
            model = changed(model, start=model._start_shares(self.start))
        return Samples(Plan(model, self.n, **options).check_size())

    @property
    def _subject(self) -> Model | System:
        """The model or the system that is simulated, after `start` and `set`."""
        plan = self._samples.plan
        return plan.system if isinstance(plan, SystemPlan) else plan.model

    @cached_property
    def _quantity(self) -> Quantity:
        if isinstance(self.quantity, Quantity):
            quantity = self.quantity
        elif isinstance(self.times, Quantity):
            quantity = self.times
        else:
            options = {name: getattr(self, name) for name in _FOR_QUANTITY}
            quantity = quantity_named(self.quantity or "survival", self.times, **options)
        check_named_reward(quantity, self.model)
        if isinstance(self.model, Model):
            return quantity.for_states(self.model.states, edges_of(self.model))
        states = tuple(self.model.states)  # its paths show these, and none of its counts
        return quantity.for_states(states, ~np.eye(len(states), dtype=bool))

    @cached_property
    def asked(self) -> Quantity | None:
        """The quantity, unless it is P(D > t) at a list of times. A constant named reward is written out."""
        if self.quantity is None and not isinstance(self.times, Quantity):
            return None
        return in_numbers(self._quantity, self._subject)

    @cached_property
    def _coefficients(self) -> Truth | None:
        plan = self._samples.plan
        if self.coefficient is None or not isinstance(plan, Plan):
            return None
        return true_coefficients(plan, self.coefficient)

    def _truths_from_model(self) -> dict[str, float]:
        """The true coefficients, if the model gave them and not the user."""
        if self._coefficients is None or isinstance(self.coefficient, Mapping):
            return {}
        return dict(zip(self.estimands or (), self._coefficients.values.tolist(), strict=True))

    @property
    def estimands(self) -> list[str] | None:
        """The names of the coefficients, if they are what is estimated."""
        return None if self.coefficient is None else names_in(self.coefficient)

    @property
    def arguments(self) -> dict[str, object]:
        """What each estimator is asked, besides the times."""
        optional: dict[str, object] = {
            "since": self.since,
            "coefficients": self.estimands,
            "contrast": self.contrast,
        }
        if self._coefficients is not None:
            optional["references"] = self._coefficients.references
        given = {key: value for key, value in optional.items() if value is not None}
        return {"target": self.target, "start": self.start, **given}

    @property
    def usual_methods(self) -> list[str]:
        """The methods of a study that names none. A system's paths are not semi-Markov."""
        if self.coefficient is not None:
            return []
        if self.contrast is not None:
            return ["difference"] if self._quantity.needs_target else []
        if self.visits is not None:
            return ["parametric"]
        if not self._quantity.rows().keys() & {"t", "p"}:
            return ["semi-markov"]  # no other nonparametric method has a mean or a long run
        direct = "kaplan-meier" if self._quantity.needs_target else "aalen-johansen"
        return [direct] if isinstance(self.model, System) else ["semi-markov", direct]

    def check_method(self, name: str, method: object) -> None:
        """Refuse a built-in kind of method that would answer another question than this one.

        Parameters
        ----------
        name : str
            The method's name in the study.
        method : object
            The method.
        """
        if hasattr(method, "_check_scenario"):
            method._check_scenario(name, self)
        if not isinstance(method, Estimator):
            return
        if self.coefficient is not None:
            raise SmpsimError(f"{name} estimates no coefficient. Use the method fit, or log-rank for a test.")
        if self.contrast is not None:
            raise SmpsimError(
                f"{name} would ignore the contrast. Use fit, or "
                f'{{ method = "difference", of = "{method.name}" }}.'
            )
        if isinstance(reward := getattr(self.asked, "reward", None), str):
            raise SmpsimError(
                f"the reward {reward!r} depends on more than the paths' states, so {name} cannot estimate "
                "it. Use a method of your own, or a reward with constant rates and amounts."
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
        data = self._samples.draw(rng)
        if isinstance(data, Visits) and isinstance(self.model, Model):
            # A method that names no transitions is allowed the model's.
            pairs = ((transition.source, transition.dest) for transition in self.model.transitions)
            return replace(data, allow=tuple(pairs))
        return data

    @property
    def truth(self) -> Floats:
        """The true values, by state and then time, or by coefficient."""
        return self._truth[0]

    @property
    def truth_se(self) -> Floats:
        """The truth's standard error: 0 where it is exact."""
        return self._truth[1]

    @cached_property
    def _truth(self) -> tuple[Floats, Floats]:
        plan, size = self._samples.plan, int(self.truth_size)
        if self._coefficients is not None:
            return self._coefficients.values, np.zeros(len(self._coefficients.values))
        if isinstance(plan, Plan) and plan.model.capacity:
            quantity = self.asked or self._quantity
            return of_queues(
                plan, quantity, target=self.target, start=self.start, since=self.since, size=size
            )
        return predicted(
            self._subject,
            self._quantity,
            covariates=(plan.covariates or None) if isinstance(plan, Plan) else None,
            contrast=self.contrast,
            target=self.target,
            start=self.start,
            since=self.since,
            size=size,
        )
