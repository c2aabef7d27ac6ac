"""A model from the tables of a TOML file, and back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from smpsim import checks
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.discrete import Immediate
from smpsim.distributions.parameters import family_name
from smpsim.distributions.tables import as_table, from_table
from smpsim.errors import SmpsimError, located
from smpsim.files.settings.toml_file import tables
from smpsim.files.settings.user_code import is_reference, load_object
from smpsim.model.binding import bind
from smpsim.model.covariance import BaselineError, Covariance, CovarianceBlock
from smpsim.model.model import Model, has_memory
from smpsim.model.transition import Transition
from smpsim.model.uncertainty import ParameterSpace
from smpsim.model.variables import RewardRule, SharedDraw, Value

NEWEST = 3
_NEW_IN_2 = ("cox", "spline", "gengamma")
MODEL_KEYS = ("start", "capacity", "categories", "covariance", "parameters", "variables", "rewards", "terms")
TRANSITION_KEYS = (
    *("prob", "clock", "sojourn", "effects", "accelerated", "centre"),
    *("hazard_ratio", "when", "speed", "sets", "needs", "priority", "stratum"),
)


def _with_users_code(table: Any, folder: Path) -> Any:
    """A distribution's table, with a `dist` such as "file.py:Name" replaced by the object that it names."""
    if isinstance(table, Mapping) and is_reference(table.get("dist")):
        return {**table, "dist": load_object(table["dist"], folder)}
    return table


def distribution_from(table: object, folder: Path) -> Distribution:
    """The distribution of a table such as { dist = "weibull", shape = 2, scale = 10 }."""
    return as_distribution(from_table(_with_users_code(table, folder)))


def values_from(settings: Mapping[str, Any], key: str, folder: Path) -> dict[str, Any]:
    """The table of parameters or of variables, with users' code loaded."""
    table = checks.mapping(key, settings.get(key), "{age = 60}")
    return {name: _with_users_code(value, folder) for name, value in table.items()}


def transition_arguments(
    settings: Mapping[str, Any], folder: Path, *, needs_sojourn: bool = False
) -> list[dict[str, Any]]:
    """For each [[transition]], the arguments of `Transition`."""
    found = []
    for number, table in enumerate(tables(settings, "transition"), 1):
        with located(f"transition {number} ({table.get('from', '?')} -> {table.get('to', '?')})"):
            checks.keys(table, ["from", "to"], TRANSITION_KEYS)
            if needs_sojourn and "sojourn" not in table:
                raise SmpsimError(
                    "the key 'sojourn' is missing. Add it or, for an immediate transition, put the line "
                    "format = 3 at the top of the file."
                )
            arguments = {"source": table.pop("from"), "dest": table.pop("to"), **table}
            if "sojourn" in table:
                arguments["sojourn"] = distribution_from(table["sojourn"], folder)
        found.append(arguments)
    return found


def model_arguments(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of `Model` that a table gives, apart from the transitions."""
    arguments = {key: settings[key] for key in MODEL_KEYS if key in settings}
    arguments |= {
        key: values_from(settings, key, folder) for key in ("parameters", "variables") if key in settings
    }
    if "covariance" in settings:
        with located("covariance"):
            arguments["covariance"] = _covariance_from(settings["covariance"])
    return arguments


def model_from(
    settings: Mapping[str, Any], folder: Path, version: int | None, *, in_system: bool = False
) -> Model:
    """The model of a file's settings. `version` is the format that the file states, if any."""
    checks.keys(settings, ["transition"], MODEL_KEYS)
    arguments = transition_arguments(settings, folder, needs_sojourn=version != NEWEST)
    transitions = [Transition(**transition) for transition in arguments]
    model = Model(transitions, **model_arguments(settings, folder), _in_system=in_system)
    if version != NEWEST and format_of(model) == NEWEST:
        raise SmpsimError(
            "it has expressions, parameters, variables, rewards, terms or strata. Put the line format = 3 "
            "at its top, or "
            "write its numbers without quotes."
        )
    if model.covariance:
        ParameterSpace(model)  # refuses a covariance that an edit has left behind
    can_be_bound = not in_system and not model.covariates and (has_memory(model) or model.rewards)
    if can_be_bound:
        bind(model, {})  # reports a wrong type or an impossible value, with the file's name
    return model


def _named_tables(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    named = table.get(key, {})
    if not isinstance(named, dict) or not all(isinstance(entry, dict) for entry in named.values()):
        raise SmpsimError(f"{key} must hold a table for each transition, as fit writes it.")
    return named


def _covariance_from(table: Any) -> Covariance:
    checks.keys(table, [], ["block", "centre", "baseline", "follow_up"])
    blocks = tables(table, "block") if "block" in table else ()
    return Covariance(
        blocks=tuple(checks.construct(CovarianceBlock, block) for block in blocks),
        centres={
            name: {term: checks.finite(f"the centre of {term}", value) for term, value in centre.items()}
            for name, centre in _named_tables(table, "centre").items()
        },
        baselines={
            name: checks.construct(BaselineError, error)
            for name, error in _named_tables(table, "baseline").items()
        },
        follow_up=checks.positive("follow_up", table["follow_up"]) if "follow_up" in table else None,
    )


def _transition_table(transition: Transition) -> dict[str, Any]:
    table: dict[str, Any] = {"from": transition.source, "to": transition.dest}
    for key in TRANSITION_KEYS:
        value = getattr(transition, key)
        if key == "sojourn":
            if not isinstance(value, Immediate):
                table[key] = as_table(value)
        elif value != getattr(Transition, key):
            table[key] = dict(value) if isinstance(value, Mapping) else value
    return table


def format_of(model: Model) -> int:
    """The oldest format that holds the model, so that older versions read all that they can."""
    if has_memory(model) or model.rewards or model.terms:
        return 3
    is_new = any(
        transition.accelerated
        or transition.centre
        or family_name(transition.sojourn) in _NEW_IN_2
        or any("[" in term for term in transition.effects)
        for transition in model.transitions
    )
    return 2 if model.covariance or model.categories or is_new else 1


def value_setting(value: Value) -> object:
    """A parameter or a variable, as a file holds it."""
    if isinstance(value, SharedDraw):
        return as_table(value.distribution) | {"shared_by": value.column}
    return value if isinstance(value, float | str) else as_table(value)


def declarations_table(
    parameters: Mapping[str, Value], variables: Mapping[str, Value], rewards: Mapping[str, RewardRule]
) -> dict[str, Any]:
    return {
        "parameters": {name: value_setting(value) for name, value in parameters.items()},
        "variables": {name: value_setting(value) for name, value in variables.items()},
        "rewards": {
            name: without_empty(
                {
                    "discount": rule.discount,
                    "states": dict(rule.states),
                    "transitions": dict(rule.transitions),
                }
            )
            for name, rule in rewards.items()
        },
    }


def without_empty(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value}


def model_table(model: Model) -> dict[str, Any]:
    return without_empty(
        {
            "start": next(iter(model.start)) if len(model.start) == 1 else dict(model.start),
            "capacity": dict(model.capacity),
            "categories": dict(model.categories),
            **declarations_table(model.parameters, model.variables, model.rewards),
            "terms": dict(model.terms),
            "transition": [_transition_table(transition) for transition in model.transitions],
            "covariance": model.covariance and model.covariance._settings(),
        }
    )
