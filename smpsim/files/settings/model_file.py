"""Read and write model files, which hold a model or a system."""

import os
from pathlib import Path
from typing import TypeVar, overload

import tomli_w

from smpsim import limits
from smpsim.errors import SmpsimError, located
from smpsim.files.raw import source_name
from smpsim.files.settings.model_tables import NEWEST, distribution_from, format_of, model_from, model_table
from smpsim.files.settings.system_file import system_from, system_table
from smpsim.files.settings.toml_file import read_settings
from smpsim.files.writing import write_text
from smpsim.model.model import Model
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system

__all__ = ["distribution_from", "model_text", "read_model", "write_model"]

_Kind = TypeVar("_Kind", bound=Model | System)


@overload
def read_model(file: str | os.PathLike[str], *, kind: None = None) -> Model | System: ...
@overload
def read_model(file: str | os.PathLike[str], *, kind: type[_Kind]) -> _Kind: ...
def read_model(file: str | os.PathLike[str], *, kind: type[_Kind] | None = None) -> Model | System:
    """Read a model or a system from a TOML file. A file that names a Python file runs that file.

    Parameters
    ----------
    file : path
        The model file.
    kind : type, optional
        `Model` or `System`, to refuse the other. A type checker then knows which is returned.

    Returns
    -------
    Model or System
        A `System` if the file has parts.

    Examples
    --------
    >>> import tempfile
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_model(model, f"{folder}/model.toml")
    ...     read_model(f"{folder}/model.toml") == model
    True
    """
    settings = read_settings(file, newest=NEWEST, most_bytes=limits.MODEL_BYTES, keep_format=True)
    folder, version = Path(source_name(file)).parent, settings.pop("format", None)
    with located(source_name(file)):
        found = System if "part" in settings else Model
        if kind is not None and kind is not found:
            raise SmpsimError(
                f"it holds a {found.__name__.lower()}, and a {kind.__name__.lower()} is needed here."
            )
        if found is Model:
            return model_from(settings, folder, version)
        system = system_from(settings, folder, version)
        bind_system(system)  # reports a wrong type or an impossible value, with the file's name
        return system


def model_text(model: Model | System) -> str:
    if isinstance(model, System):
        return tomli_w.dumps(system_table(model))
    return tomli_w.dumps({"format": format_of(model), **model_table(model)})


def write_model(model: Model | System, file: str | os.PathLike[str]) -> None:
    """Write a model or a system as a TOML file that `read_model` reads, in the oldest format that can hold
    it.

    Parameters
    ----------
    model : Model or System
        Its distributions must be built-in ones.
    file : path
        Where to write it.

    Examples
    --------
    >>> import tempfile
    >>> from smpsim import Exponential, Transition
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_model(model, f"{folder}/model.toml")
    ...     read_model(f"{folder}/model.toml") == model
    True
    """
    write_text(model_text(model), file)
