"""Models as TOML."""

import dataclasses
import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from smpsim.distributions import BY_NAME
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.errors import SmpsimError, unknown
from smpsim.files.raw import source_name
from smpsim.files.settings import FORMAT, check_keys, construct, located, read_settings, tables
from smpsim.files.user_code import is_reference, load_object
from smpsim.files.writing import write_text
from smpsim.model import Model, Transition


def distribution_from(table: Any, folder: Path) -> Distribution:
    """The law of a table such as { dist = "weibull", shape = 2, scale = 10 }."""
    if not isinstance(table, Mapping) or not isinstance(table.get("dist"), str):
        near = f" It has the keys {', '.join(table)}." if isinstance(table, Mapping) else ""
        raise SmpsimError(
            f'a distribution needs the key dist, as in {{ dist = "exponential", rate = 2 }}.{near}'
        )
    options = dict(table)
    name = options.pop("dist")
    if is_reference(name):
        law = load_object(name, folder)
        if isinstance(law, type):
            return as_distribution(construct(law, options))
        return as_distribution(partial(law, **options) if options else law)
    if name.lower() not in BY_NAME:
        raise unknown("distribution", name, BY_NAME)
    with located(name):
        return as_distribution(construct(BY_NAME[name.lower()], options))


def read_model(file: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file. One that names a Python file runs that file."""
    settings = read_settings(file)
    folder = Path(source_name(file)).parent
    with located(source_name(file)):
        check_keys(settings, ["transition"], ["start", "capacity"])
        transitions = []
        for number, table in enumerate(tables(settings, "transition"), 1):
            with located(f"transition {number} ({table.get('from', '?')} -> {table.get('to', '?')})"):
                check_keys(table, ["from", "to", "sojourn"], ["prob", "effects", "clock"])
                law = distribution_from(table.pop("sojourn"), folder)
            transitions.append(Transition(table.pop("from"), table.pop("to"), law, **table))
        return Model(transitions, settings.get("start"), capacity=settings.get("capacity"))


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = [key if key.isascii() and key.isidentifier() else _toml(key) for key in value]
        return (
            "{ "
            + ", ".join(f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
            + " }"
        )
    return json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and lists are TOML's too


def model_text(model: Model) -> str:
    names = {kind: name for name, kind in BY_NAME.items()}
    lines = [
        f"format = {FORMAT}",
        f"start = {_toml(next(iter(model.start)) if len(model.start) == 1 else model.start)}",
    ]
    lines += [f"capacity = {_toml(model.capacity)}"] if model.capacity else []
    for way in model.transitions:
        law: Any = way.sojourn
        if type(law) not in names:
            raise SmpsimError(
                f'{law!r} has no name in a model file. Write the file by hand, with dist = "file.py:Name".'
            )
        table = {
            "from": way.source,
            "to": way.dest,
            "prob": way.prob,
            "sojourn": {"dist": names[type(law)], **dataclasses.asdict(law)},
            "effects": way.effects or None,
            "clock": None if way.clock == "reset" else way.clock,
        }
        lines += [
            "",
            "[[transition]]",
            *(f"{key} = {_toml(value)}" for key, value in table.items() if value is not None),
        ]
    return "\n".join(lines) + "\n"


def write_model(model: Model, file: str | os.PathLike[str]) -> None:
    """Write a model of built-in distributions as a TOML file that `read_model` reads."""
    write_text(model_text(model), file)
