"""Models as TOML."""

import dataclasses
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from smpsim.distributions import BY_NAME
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.errors import SmpsimError, unknown
from smpsim.files.raw import source_name
from smpsim.files.settings.toml_file import FORMAT, check_keys, construct, located, read_settings, tables
from smpsim.files.settings.user_code import is_reference, load_object
from smpsim.files.writing import write_text
from smpsim.model import Model, Transition


def distribution_from(table: Any, folder: Path) -> Distribution:
    """The distribution of a table such as { dist = "weibull", shape = 2, scale = 10 }."""
    if not isinstance(table, Mapping) or not isinstance(table.get("dist"), str):
        near = f" It has the keys {', '.join(table)}." if isinstance(table, Mapping) else ""
        raise SmpsimError(
            f'a distribution needs the key dist, as in {{ dist = "exponential", rate = 2 }}.{near}'
        )
    options = dict(table)
    name = options.pop("dist")
    if is_reference(name):
        distribution = load_object(name, folder)
        if isinstance(distribution, type):
            return as_distribution(construct(distribution, options))
        return as_distribution(partial(distribution, **options) if options else distribution)
    if name.lower() not in BY_NAME:
        raise unknown("distribution", name, BY_NAME)
    with located(name):
        return as_distribution(construct(BY_NAME[name.lower()], options))


def read_model(file: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file. One that names a Python file runs that file.

    Parameters
    ----------
    file : path
        The model file.

    Returns
    -------
    Model

    Examples
    --------
    >>> import tempfile
    >>> from smpsim import Exponential
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_model(model, f"{folder}/model.toml")
    ...     read_model(f"{folder}/model.toml") == model
    True
    """
    settings = read_settings(file)
    folder = Path(source_name(file)).parent
    with located(source_name(file)):
        check_keys(settings, ["transition"], ["start", "capacity"])
        transitions = []
        for number, table in enumerate(tables(settings, "transition"), 1):
            with located(f"transition {number} ({table.get('from', '?')} -> {table.get('to', '?')})"):
                check_keys(table, ["from", "to", "sojourn"], ["prob", "effects", "clock"])
                distribution = distribution_from(table.pop("sojourn"), folder)
            transitions.append(Transition(table.pop("from"), table.pop("to"), distribution, **table))
        return Model(transitions, settings.get("start"), capacity=settings.get("capacity"))


def _transition_table(transition: Transition) -> dict[str, Any]:
    names = {kind: name for name, kind in BY_NAME.items()}
    sojourn: Any = transition.sojourn
    if type(sojourn) not in names:
        raise SmpsimError(
            f'{sojourn!r} has no name in a model file. Write the file by hand, with dist = "file.py:Name".'
        )
    table = {
        "from": transition.source,
        "to": transition.dest,
        "prob": transition.prob,
        "clock": None if transition.clock == "reset" else transition.clock,
        "sojourn": {"dist": names[type(sojourn)], **dataclasses.asdict(sojourn)},
        "effects": dict(transition.effects) or None,
    }
    return {key: value for key, value in table.items() if value is not None}


def model_text(model: Model) -> str:
    settings = {
        "format": FORMAT,
        "start": next(iter(model.start)) if len(model.start) == 1 else dict(model.start),
        "capacity": dict(model.capacity),
        "transition": [_transition_table(one) for one in model.transitions],
    }
    return tomli_w.dumps({key: value for key, value in settings.items() if value})


def write_model(model: Model, file: str | os.PathLike[str]) -> None:
    """Write a model as a TOML file that `read_model` reads.

    Parameters
    ----------
    model : Model
        Its distributions must be built-in ones.
    file : path
        Where.

    Examples
    --------
    >>> import tempfile
    >>> from smpsim import Exponential
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_model(model, f"{folder}/model.toml")
    ...     read_model(f"{folder}/model.toml") == model
    True
    """
    write_text(model_text(model), file)
