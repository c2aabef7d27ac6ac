"""A model's named reward in the form that estimators take, which know nothing of the model."""

from collections import defaultdict
from dataclasses import replace

from smpsim.expressions.texts import TextCodes
from smpsim.model.binding import declare_parameters, quoted_texts
from smpsim.model.formulas import Scope
from smpsim.model.model import Model
from smpsim.model.system import System
from smpsim.model.system_binding import system_texts
from smpsim.model.variables import Formula, parsed
from smpsim.quantities import Quantity, Reward, RewardRate
from smpsim.quantities.reward import discount_given


def constant_value(formula: Formula, model: Model | System) -> float | None:
    """The value of a number or of an expression of the parameters alone; None for any other expression."""
    if not isinstance(formula, str):
        return formula
    if not set(parsed(formula).names) <= set(model.parameters):
        return None
    texts = system_texts(model) if isinstance(model, System) else quoted_texts(model)
    scope = Scope(TextCodes([*texts, *parsed(formula).texts]))
    declare_parameters(scope, model.parameters)
    return scope.bind(formula, "the expression").constant


def in_numbers(quantity: Quantity, model: Model | System) -> Quantity:
    """The quantity with its named reward written out, if that is constant and the paths' states pay it."""
    if not isinstance(quantity, Reward | RewardRate) or quantity.reward not in list(model.rewards):
        return quantity
    if isinstance(model, System) and any(quantity.reward in part.model.rewards for part in model.parts):
        return quantity
    rule, paid = model.rewards[quantity.reward], defaultdict[str, float](float)
    for key, formula in (*rule.states.items(), *rule.transitions.items()):
        states = [key] if key in model.states else key.replace(":", "+").split("+")
        value = constant_value(formula, model)
        if value is None or not all(state.strip() in model.states for state in states):
            return quantity
        paid[key] += value
    if isinstance(quantity, RewardRate):
        return replace(quantity, reward=dict(paid))
    discount = quantity.discount if discount_given(quantity) else constant_value(rule.discount, model)
    return quantity if discount is None else replace(quantity, reward=dict(paid), discount=discount)
