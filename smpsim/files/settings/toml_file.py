"""TOML files, and objects built from their tables."""

import tomllib
from collections.abc import Mapping
from typing import Any

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.files.encodings import as_utf8
from smpsim.files.raw import read_bytes, source_name

FORMAT = 1


def read_settings(
    file: object, *, newest: int = FORMAT, most_bytes: int = limits.SETTINGS_BYTES, keep_format: bool = False
) -> dict[str, Any]:
    name = source_name(file)
    text = as_utf8(read_bytes(file, most_bytes), name)[0].decode()
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SmpsimError(
            f"{name} is not valid TOML: {error}. Text needs straight quotes; decimals, a point."
        ) from None
    if (version := settings.get("format", FORMAT)) not in range(FORMAT, newest + 1):
        raise SmpsimError(
            f"{name} has format {version!r}, but this version reads format "
            f"{newest}{' or less' if newest > 1 else ''}. Upgrade smpsim."
        )
    if not keep_format:
        settings.pop("format", None)
    return settings


def tables(settings: Mapping[str, Any], key: str) -> list[Any]:
    entries = settings[key]
    if not isinstance(entries, list) or not entries or not all(isinstance(table, dict) for table in entries):
        raise SmpsimError(f"write each {key} under a line [[{key}]], with double brackets.")
    return entries
