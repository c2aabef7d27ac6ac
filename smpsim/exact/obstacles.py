"""A model, made ready for solving: one case for each value of the covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from smpsim.distributions.base import sampling_only
from smpsim.distributions.phase_type import Exponential
from smpsim.errors import SmpsimError, listing
from smpsim.exact.model_kernel import kernel_of
from smpsim.exact.phases import Chain, chain_of
from smpsim.files.covariates import CovariateSource, as_covariates
from smpsim.model.binding import read_names
from smpsim.model.covariates import Covariates, Profiles, profiles, term_values
from smpsim.model.model import Model, changed, has_expressions
from smpsim.model.plain import NotPlain, plain_model
from smpsim.model.transition import label
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.graphs import reachable
from smpsim.numerics.kernel import Kernel
from smpsim.quantities.payoff import NamedPayoff, Payoff
from smpsim.quantities.reward import payoff_for


def obstacle(model: Model) -> str | None:
    """Why a model with no expressions has no exact answer, if it has none."""
    if model.capacity:
        return "queueing makes individuals dependent, so there is no exact answer. Simulate the model."
    for transition in model.transitions:
        if transition.clock == "forward" and any(other.clock == "reset" for other in model.transitions):
            return (
                f"{label(transition)} has a forward clock and others reset, so there is no exact answer. "
                "Simulate the model."
            )
        if not transition.sojourn.solvable:
            return str(sampling_only(transition.sojourn))
    return None


def check_solvable(model: Model) -> None:
    """Refuse a model that has no exact answer. One with expressions is checked for each row of covariates."""
    if not isinstance(model, Model):
        raise SmpsimError(f"model must be a Model, not {model!r}. read_model(file) loads one.")
    if (model.capacity or not has_expressions(model)) and (why := obstacle(model)):
        raise NotPlain(why)


def on_one_clock(model: Model) -> Model:
    """The same model with one kind of clock, if possible.

    The clock makes no difference to an exponential, nor in a state that nothing enters.
    """
    transitions = model.transitions
    entered = {transition.dest for transition in transitions}
    clocks = {t.clock for t in transitions if t.source in entered and not isinstance(t.sojourn, Exponential)}
    clock = clocks.pop() if clocks else "reset"
    has_probs = any(transition.prob is not None for transition in transitions)
    if (
        clocks
        or len({transition.clock for transition in transitions}) == 1
        or (has_probs and clock == "forward")
    ):
        return model
    return changed(
        model, transitions=tuple(changed(t, clock=clock) for t in transitions), states=model.states
    )


def has_formulas(model: Model) -> bool:
    """Whether expressions must be worked out before the model is solved."""
    return has_expressions(model) or bool(model._read_covariates)


def constant_payoff(model: Model, payoff: Payoff) -> Payoff:
    """The payoff itself or, for a named one, the reward of that name in a model with no covariates."""
    if not isinstance(payoff, NamedPayoff):
        return payoff
    rule = model.rewards.get(payoff.name)
    if rule is not None and any(
        isinstance(x, str) for x in (*rule.states.values(), *rule.transitions.values(), rule.discount)
    ):
        rule = plain_model(model, {}).rewards.get(payoff.name)
    if rule is None:
        raise NotPlain(
            f"the reward {payoff.name} changes with time or with a variable, so there is no exact answer. "
            f"Simulate the model."
        )
    paid = {key: float(value) for key, value in (*rule.states.items(), *rule.transitions.items())}
    return payoff_for(
        paid, model.states, float(rule.discount) if payoff.own_discount is None else payoff.own_discount
    )


def distinct_covariates(model: Model, covariates: Covariates) -> tuple[list[Covariates], Ints]:
    """One row for each different value of the columns that the model reads, and each row's place among
    them.
    """
    size = max(map(len, covariates.values()), default=1)
    read = [pd.factorize(covariates[name])[0] for name in read_names(model) if name in covariates]
    table = np.column_stack([np.zeros(size), *read, *term_values(model, covariates).values()])
    _, firsts, places = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return [
        {name: values[row : row + 1] for name, values in covariates.items()} for row in firsts
    ], places.ravel()


def plain_models(model: Model, covariates: CovariateSource | Profiles | None) -> list[tuple[float, Model]]:
    """For each different row of covariates, its share and its model with no effects or expressions."""
    if isinstance(covariates, Profiles):
        return profiles(model, covariates)
    if not has_formulas(model):
        return profiles(model, as_covariates(model, covariates) if model.covariates else {})
    rows, places = distinct_covariates(
        model, as_covariates(model, covariates or None if isinstance(covariates, dict) else covariates)
    )
    models = [on_one_clock(plain_model(model, row)) for row in rows]
    for plain in models:
        check_solvable(plain)
    return list(zip((np.bincount(places) / len(places)).tolist(), models, strict=True))


@dataclass(frozen=True)
class Case:
    """The individuals who share one value of the covariates. Those in `stopped` stay there."""

    share: float
    model: Model
    start: Floats
    stopped: Bools

    @property
    def forward(self) -> bool:
        return self.model.transitions[0].clock == "forward"

    @cached_property
    def chain(self) -> Chain | None:
        return None if self.forward else chain_of(self.model, self.stopped)

    @cached_property
    def kernel(self) -> Kernel:
        if self.forward:
            raise NotPlain("this answer needs reset clocks, and the model's are forward. Simulate it.")
        kernel = kernel_of(self.model).stopped_at(self.stopped).seen_from(self.start)
        stuck = kernel.timeless() & reachable(kernel.edges(), self.start > 0)
        if stuck.any():
            names = listing(np.array(self.model.states)[stuck])
            raise SmpsimError(f"states {names} are a cycle of zero-length sojourns. Give one a length.")
        return kernel
