"""The ordinary semi-Markov model that a model with expressions comes to, if its expressions are constant."""

import math

from smpsim import checks
from smpsim.distributions.base import Distribution, sampling_only
from smpsim.distributions.derived import Remaining, under_effect
from smpsim.distributions.discrete import Fixed
from smpsim.distributions.phase_type import Exponential
from smpsim.errors import SmpsimError
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.binding import BoundModel, BoundTransition, bind
from smpsim.model.covariates import Covariates
from smpsim.model.formulas import BoundFormula
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, changed
from smpsim.model.transition import Transition
from smpsim.model.variables import RewardRule

NEVER = Remaining(Exponential(rate=1), math.inf)


class NotPlain(SmpsimError):
    """The model has memory that no semi-Markov model can hold. The message says where."""


def _value(formula: BoundFormula | None, default: float) -> float:
    if formula is None:
        return default
    if formula.constant is None:
        names = ", ".join(name.removeprefix("effect:") for name in formula.names)
        raise NotPlain(
            f"{formula.place} depends on {names}, so there is no exact answer. Simulate the model."
        )
    return formula.constant


def _age_at_start(tree: Node) -> float | None:
    """a, if the tree is a + time."""
    if tree == Name("time"):
        return 0.0
    if isinstance(tree, Operation) and tree.operator == "+":
        for constant, rest in (tree.operands, tree.operands[::-1]):
            if isinstance(constant, Constant) and (age := _age_at_start(rest)) is not None:
                return float(constant.value) + age
    return None


def _sojourn_and_clock(transition: BoundTransition) -> tuple[Distribution, str]:
    speed, ratio = _value(transition.speed, 1), _value(transition.hazard_ratio, 1)
    if not _value(transition.when, 1) or not speed or not ratio:
        return NEVER, "reset"
    if transition.sojourn is None:
        return Fixed(value=0), "reset"
    for formula in getattr(transition.sojourn, "formulas", ()):
        _value(formula, 0)
    sojourn = transition.sojourn
    if not sojourn.solvable:
        raise NotPlain(str(sampling_only(sojourn)))
    if transition.hazard_ratio is not None:
        sojourn = under_effect(sojourn, math.log(ratio), accelerated=False)
    if transition.time_ratio is not None:
        sojourn = under_effect(sojourn, math.log(_value(transition.time_ratio, 1)), accelerated=True)
    age = None if transition.clock is None or speed != 1 else _age_at_start(transition.clock.tree)
    clock = "forward" if age is not None and age >= 0 else "reset"
    if not isinstance(sojourn, Exponential):
        reading = age if clock == "forward" else _value(transition.clock, 0)
        sojourn = Remaining(sojourn, reading) if reading else sojourn
    return sojourn if speed == 1 else under_effect(sojourn, -math.log(speed), accelerated=True), clock


def _constant_rewards(bound: BoundModel) -> dict[str, RewardRule]:
    """The rewards whose rates and amounts are constant, with one entry for each state or transition."""
    states, rules = bound.model.states, {}
    for name, reward in bound.rewards.items():
        rates = [(states[state], paid.constant) for state, paid in reward.rates]
        amounts = [(f"{states[j]}:{states[k]}", paid.constant) for j, k, paid in reward.amounts]
        if all(paid is not None for _, paid in rates + amounts):
            totals = [
                FrozenMap(
                    {key: sum(paid or 0.0 for same, paid in entries if same == key) for key, _ in entries}
                )
                for entries in (rates, amounts)
            ]
            rules[name] = RewardRule(totals[0], totals[1], _value(reward.discount, 0))
    return rules


def plain_model(model: Model, row: Covariates) -> Model:
    """The model for individuals with the covariates in one row. Raises `NotPlain` if there is none.

    It keeps those rewards that are constant.
    """
    bound, transitions = bind(model, row, one_row=True), []
    for state, exits in zip(model.states, bound.exits, strict=True):
        probs = [_value(transition.prob, 0) for transition in exits if transition.prob is not None]
        if probs:
            checks.probabilities(f"the probabilities out of state {state!r}", probs)
        own = []
        for place, transition in enumerate(exits):
            sojourn, clock = _sojourn_and_clock(transition)
            prob = probs[place] if probs else None
            own.append(Transition(state, model.states[transition.dest], sojourn, prob=prob, clock=clock))
        possible = [transition for transition in own if transition.sojourn is not NEVER]
        transitions += own if probs else possible
    if not transitions:
        raise SmpsimError("no transition can ever happen with these values. Check each when and speed.")
    return changed(
        model,
        transitions=tuple(transitions),
        states=model.states,
        covariance=None,
        categories=FrozenMap({}),
        terms=FrozenMap({}),
        parameters=FrozenMap({}),
        variables=FrozenMap({}),
        rewards=FrozenMap(_constant_rewards(bound)),
    )
