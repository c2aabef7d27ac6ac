"""A model under draws of what is uncertain in it: its fitted parameters, and its `parameters`."""

from collections.abc import Iterator, Mapping

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.expressions.texts import TextCodes
from smpsim.model.binding import declare_parameters, quoted_texts
from smpsim.model.first_values import parameter_draws
from smpsim.model.formulas import Scope
from smpsim.model.model import Model, changed
from smpsim.model.overrides import replaced
from smpsim.model.uncertainty import ParameterSpace
from smpsim.model.variables import Value, is_drawn
from smpsim.numerics.arrays import Floats


def has_uncertain_parameters(parameters: Mapping[str, Value]) -> bool:
    return any(map(is_drawn, parameters.values()))


def check_uncertain(model: Model) -> None:
    if model.covariance is not None:
        ParameterSpace(model)  # refuses a covariance that does not match the model
    elif not has_uncertain_parameters(model.parameters):
        raise SmpsimError(
            "the model has no covariance and no parameter given as a distribution, so there is nothing to "
            "draw. Leave out draws=, or use a model from fit."
        )


def drawn_parameters(model: Model, rng: np.random.Generator, count: int) -> dict[str, Floats]:
    """`count` draws of each of the model's uncertain `parameters`, and of those worked out from them."""
    if not model.parameters:
        return {}
    scope = Scope(TextCodes(quoted_texts(model)))
    declare_parameters(scope, model.parameters)
    return parameter_draws(model.parameters, scope, rng.integers(2**63, size=2).tolist(), count)


def at_draw(parameters: Mapping[str, Value], draws: Mapping[str, Floats], number: int) -> Mapping[str, Value]:
    """The parameters with their values in one draw."""
    return replaced(parameters, {name: float(values[number]) for name, values in draws.items()})


def drawn_models(model: Model, rng: np.random.Generator, count: int) -> Iterator[Model]:
    """`count` versions of the model, each with nothing uncertain left in it."""
    draws = drawn_parameters(model, rng, count)
    fitted = ParameterSpace(model).draws(rng, count) if model.covariance else [model] * count
    for number, version in enumerate(fitted):
        if draws:
            version = changed(
                version, parameters=at_draw(model.parameters, draws, number), states=model.states
            )
        yield version
