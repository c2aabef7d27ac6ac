"""TOML files, and objects built from their tables."""

import inspect
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from smpsim import limits
from smpsim.errors import SmpsimError, unknown
from smpsim.files.encodings import as_utf8
from smpsim.files.raw import read_bytes, source_name

FORMAT = 1


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except SmpsimError as error:
        raise SmpsimError(f"{place}: {error}") from None


def read_settings(
    file: Any, *, newest: int = FORMAT, most_bytes: int = limits.SETTINGS_BYTES
) -> dict[str, Any]:
    name = source_name(file)
    text = as_utf8(read_bytes(file, most_bytes), name)[0].decode()
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SmpsimError(
            f"{name} is not valid TOML: {error}. Text needs straight quotes; decimals, a point."
        ) from None
    if (version := settings.pop("format", FORMAT)) not in range(FORMAT, newest + 1):
        raise SmpsimError(
            f"{name} has format {version!r}, but this version reads format "
            f"{newest}{' or less' * (newest > 1)}. Upgrade smpsim."
        )
    return settings


def check_keys(table: Any, required: Collection[str], optional: Collection[str] = ()) -> None:
    if not isinstance(table, Mapping):
        raise SmpsimError(f"expected a table of keys and values, not {table!r}.")
    for key in table:
        if key not in required and key not in optional:
            raise unknown("key", key, [*required, *optional])
    for key in required:
        if key not in table:
            raise SmpsimError(f"the key {key!r} is missing. Add it.")


def tables(settings: Mapping[str, Any], key: str) -> list[Any]:
    entries = settings[key]
    if not isinstance(entries, list) or not entries or not all(isinstance(table, dict) for table in entries):
        raise SmpsimError(f"write each {key} under a line [[{key}]], with double brackets.")
    return entries


def construct(maker: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """maker(**options), with our own errors for a key that it does not take or lacks."""
    parameters = inspect.signature(maker).parameters.values()
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        named = [parameter for parameter in parameters if parameter.kind != parameter.VAR_POSITIONAL]
        required = [parameter.name for parameter in named if parameter.default is parameter.empty]
        check_keys(options, required, [parameter.name for parameter in named])
    try:
        return maker(**options)
    except SmpsimError:
        raise
    except Exception as error:  # it may be a user's class
        name = getattr(maker, "__name__", maker)
        raise SmpsimError(f"{name} raised {type(error).__name__}: {error}. Check its options.") from error
