"""Prints results to standard output, and messages to standard error."""

from __future__ import annotations

import json
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.cli.wording import in_flags

if TYPE_CHECKING:
    import pandas as pd


def say(text: object) -> None:
    """Print to standard error, naming flags where the library names Python arguments."""
    print(in_flags(str(text)), file=sys.stderr)


def show(table: pd.DataFrame, form: str, number: Mapping[str, Callable[[float], str]] | None = None) -> None:
    """Print a table in the format `form`. `number` formats some columns; CSV and JSON keep every digit."""
    if "note" in table:
        notes = table["note"]
        table = table.assign(note=notes.replace({note: in_flags(note) for note in notes.dropna().unique()}))
    if form == "csv":
        deliver([table], None)
    elif form == "json":
        print(
            json.dumps(
                [{key: _plain(value) for key, value in row.items()} for row in table.to_dict("records")],
                indent=1,
            )
        )
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(for_reading(table, number or {}).encode(encoding, "replace").decode(encoding))


def with_points(table: pd.DataFrame, after: str | None) -> pd.DataFrame:
    """The table with the columns state and t after the column `after`. They are empty if they do
    not apply.
    """
    place = 0 if after is None else list(table.columns).index(after) + 1
    for offset, name in enumerate(("state", "t")):
        if name not in table:
            table.insert(place + offset, name, None)
    return table


def deliver(blocks: Iterable[pd.DataFrame], file: Path | None) -> None:
    """Write blocks of a table to a file, or as CSV to standard output."""
    from smpsim.files.writing import stream_csv, write_frames

    if file is None or str(file) == "-":
        sys.stdout.flush()
        stream_csv(blocks, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    else:
        write_frames(blocks, file)


def _plain(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"  # JSON has no such number
    return None if pd.isna(value) else value


def for_reading(table: pd.DataFrame, number: Mapping[str, Callable[[float], str]]) -> str:
    """A table as aligned text that is never truncated. Notes become footnotes."""
    import pandas as pd
    from rich.cells import cell_len

    notes = {
        note: f"[{index}]" for index, note in enumerate(filter(None, dict.fromkeys(table.get("note", []))), 1)
    }
    columns = []
    for name, values in table.items():
        if (name == "note" and not notes) or (name in ("row", "state", "t") and values.isna().all()):
            continue
        write = (
            notes.get
            if name == "note"
            else number.get(str(name), lambda v: f"{v:.6g}" if isinstance(v, float) else str(v))
        )
        cells = [str(name), *("-" if pd.isna(value) else write(value) or "" for value in values)]
        width, right = max(map(cell_len, cells)), pd.api.types.is_numeric_dtype(values)
        pads = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([pad + cell if right else cell + pad for cell, pad in zip(cells, pads, strict=True)])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join(
        lines
        + [textwrap.fill(f"{mark} {note}", 100, subsequent_indent="    ") for note, mark in notes.items()]
    )


def probability(value: float) -> str:
    """A probability with four decimals, or with enough to show three digits of its distance from 0 or 1."""
    value = 1.0 if abs(1 - value) < 1e-15 else value  # the rest is rounding
    distance = min(abs(value), abs(1 - value))
    if 0 < abs(value) < 1e-6:
        return f"{value:.2e}"
    return f"{value:.{min(max(4, 2 - math.floor(math.log10(distance))), 16) if 0 < distance < 1 else 4}f}"


PROBABILITIES = dict.fromkeys(["estimate", "lower", "upper", "se"], probability)
