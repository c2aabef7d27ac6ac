"""Models as TOML."""

import dataclasses
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from smpsim import checks, limits
from smpsim.distributions import BY_NAME
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.parameters import family_name
from smpsim.errors import SmpsimError, unknown
from smpsim.files.raw import source_name
from smpsim.files.settings.toml_file import FORMAT, check_keys, construct, located, read_settings, tables
from smpsim.files.settings.user_code import is_reference, load_object
from smpsim.files.writing import write_text
from smpsim.model.covariance import BaselineError, Covariance, CovarianceBlock
from smpsim.model.model import Model, Transition
from smpsim.model.uncertainty import Nearby

_NEWEST = 2
_NEW_IN_2 = ("cox", "spline", "gengamma")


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
    settings = read_settings(file, newest=_NEWEST, most_bytes=limits.MODEL_BYTES)
    folder = Path(source_name(file)).parent
    with located(source_name(file)):
        check_keys(settings, ["transition"], ["start", "capacity", "categories", "covariance"])
        transitions = []
        for number, table in enumerate(tables(settings, "transition"), 1):
            with located(f"transition {number} ({table.get('from', '?')} -> {table.get('to', '?')})"):
                check_keys(
                    table, ["from", "to", "sojourn"], ["prob", "effects", "clock", "accelerated", "centre"]
                )
                distribution = distribution_from(table.pop("sojourn"), folder)
            transitions.append(Transition(table.pop("from"), table.pop("to"), distribution, **table))
        with located("covariance"):
            covariance = _covariance_from(settings["covariance"]) if "covariance" in settings else None
        model = Model(
            transitions,
            settings.get("start"),
            capacity=settings.get("capacity"),
            categories=settings.get("categories"),
            covariance=covariance,
        )
        if covariance:
            Nearby(model)  # refuses a covariance that an edit has left behind
        return model


def _named_tables(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    named = table.get(key, {})
    if not isinstance(named, dict) or not all(isinstance(one, dict) for one in named.values()):
        raise SmpsimError(f"{key} must hold a table for each transition, as fit writes it.")
    return named


def _covariance_from(table: Any) -> Covariance:
    check_keys(table, [], ["block", "centre", "baseline", "follow_up"])
    return Covariance(
        blocks=tuple(
            construct(CovarianceBlock, one) for one in (tables(table, "block") if "block" in table else ())
        ),
        centres={
            name: {term: checks.finite(f"the centre of {term}", value) for term, value in centre.items()}
            for name, centre in _named_tables(table, "centre").items()
        },
        baselines={
            name: construct(BaselineError, one) for name, one in _named_tables(table, "baseline").items()
        },
        follow_up=checks.positive("follow_up", table["follow_up"]) if "follow_up" in table else None,
    )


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
        "sojourn": {
            "dist": names[type(sojourn)],
            **{name: np.asarray(value).tolist() for name, value in dataclasses.asdict(sojourn).items()},
        },
        "effects": dict(transition.effects) or None,
        "accelerated": transition.accelerated or None,
        "centre": dict(transition.centre) or None,
    }
    return {key: value for key, value in table.items() if value is not None}


def _format_of(model: Model) -> int:
    """The oldest format that holds the model, so that older versions read all that they can."""
    new = (
        model.covariance
        or model.categories
        or any(
            one.accelerated
            or one.centre
            or family_name(one.sojourn) in _NEW_IN_2
            or any("[" in term for term in one.effects)
            for one in model.transitions
        )
    )
    return _NEWEST if new else FORMAT


def model_text(model: Model) -> str:
    settings = {
        "format": _format_of(model),
        "start": next(iter(model.start)) if len(model.start) == 1 else dict(model.start),
        "capacity": dict(model.capacity),
        "categories": dict(model.categories),
        "transition": [_transition_table(one) for one in model.transitions],
        "covariance": model.covariance and model.covariance._settings(),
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
