"""Read and write systems as TOML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from smpsim import checks, limits
from smpsim.distributions.discrete import Immediate
from smpsim.distributions.tables import as_table
from smpsim.errors import SmpsimError, located
from smpsim.files.settings.model_tables import (
    MODEL_KEYS,
    NEWEST,
    declarations_table,
    distribution_from,
    model_arguments,
    model_from,
    model_table,
    transition_arguments,
    values_from,
    without_empty,
)
from smpsim.files.settings.toml_file import read_settings, tables
from smpsim.model.model import Model
from smpsim.model.part import Part, Pattern, Resource
from smpsim.model.states import state_name
from smpsim.model.system import System
from smpsim.model.transition import Transition
from smpsim.model.uncertainty import ParameterSpace

_ACTING_ON_A_SOJOURN = {"effects", "clock", "hazard_ratio", "speed"}


def system_from(settings: Mapping[str, Any], folder: Path, version: int | None) -> System:
    if version != NEWEST:
        raise SmpsimError("it has parts, and so is a system. Put the line format = 3 at its top.")
    if "transition" in settings:
        raise SmpsimError("in a system, each transition belongs to a part. Write [[part.transition]].")
    checks.keys(settings, ["part"], ["resources", "states", "parameters", "variables", "rewards"])
    return System(
        [_part_from(table, folder) for table in tables(settings, "part")],
        resources=settings.get("resources"),
        states=settings.get("states"),
        parameters=values_from(settings, "parameters", folder),
        variables=values_from(settings, "variables", folder),
        rewards=settings.get("rewards"),
    )


def _model_of_part(name: object, folder: Path) -> Model:
    if not isinstance(name, str):
        raise SmpsimError(f"model must be the name of a model file, not {name!r}.")
    file = folder / name.replace("\\", "/")
    settings = read_settings(file, newest=NEWEST, most_bytes=limits.MODEL_BYTES, keep_format=True)
    with located(file):
        if "part" in settings:
            raise SmpsimError(
                "it is a system, and a part needs a model of one individual. Copy its parts instead."
            )
        return model_from(settings, file.parent, settings.pop("format", None), in_system=True)


def _transition(arguments: dict[str, Any], base: Model | None) -> Transition:
    """A transition that adds, say, a speed to one of `base` takes its sojourn from there."""
    ends = state_name(arguments["source"]), state_name(arguments["dest"])
    same = [t.sojourn for t in (base.transitions if base else ()) if (t.source, t.dest) == ends]
    if same and not isinstance(same[0], Immediate) and _ACTING_ON_A_SOJOURN & arguments.keys():
        arguments = {"sojourn": same[0], **arguments}
    return Transition(**arguments)


def _part_from(table: dict[str, Any], folder: Path) -> Part:
    with located(f"part {table.get('name', '?')}"):
        if "capacity" in table:
            raise SmpsimError("a part has no capacity. Declare a resource, and give needs to a transition.")
        optional = ["model", "transition", "count", "arrivals", *MODEL_KEYS]
        checks.keys(table, ["name"] if "model" in table else ["name", "transition"], optional)
        base = _model_of_part(table["model"], folder) if "model" in table else None
        given = transition_arguments(table, folder) if "transition" in table else []
        transitions = [_transition(arguments, base) for arguments in given]
        arrivals = table.get("arrivals")
        if isinstance(arrivals, Mapping) and "dist" in arrivals:
            with located("arrivals"):
                arrivals = distribution_from(arrivals, folder)
        arguments = model_arguments(table, folder)
    part = Part(
        table["name"], transitions, model=base, count=table.get("count"), arrivals=arrivals, **arguments
    )
    if part.model.covariance:
        with located(f"part {part.name}"):
            ParameterSpace(part.model)  # refuses a covariance that does not match
    return part


def _whole_if_possible(value: float | str) -> int | float | str:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _pattern_table(pattern: Pattern, key: str) -> dict[str, Any]:
    values = [_whole_if_possible(value) for value in pattern.values]
    return {key: values, "lasting": list(pattern.lasting)} if pattern.lasting else {key: values[0]}


def _resource_setting(resource: Resource) -> object:
    table = _pattern_table(resource.size, "size") | ({"preempt": True} if resource.preempt else {})
    return table if len(table) > 1 else table["size"]


def _part_table(part: Part) -> dict[str, Any]:
    table: dict[str, Any] = {"name": part.name, "count": _whole_if_possible(part.count)}
    if part.arrivals is not None:
        arrivals = part.arrivals
        table["arrivals"] = (
            _pattern_table(arrivals, "rate") if isinstance(arrivals, Pattern) else as_table(arrivals)
        )
    return table | model_table(part.model)


def system_table(system: System) -> dict[str, Any]:
    """The system's settings. Its parts' models are written out in full."""
    return without_empty(
        {
            "format": NEWEST,
            **declarations_table(system.parameters, system.variables, system.rewards),
            "resources": {name: _resource_setting(resource) for name, resource in system.resources.items()},
            "states": dict(system.states),
            "part": [_part_table(part) for part in system.parts],
        }
    )
