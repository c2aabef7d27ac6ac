"""From a command's words to the paths and the methods that they name."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.cli import options as o
from experiments.cli.printing import say

if TYPE_CHECKING:
    from smpsim import Paths


def read(file: str, column: list[str] | None, **reading: Any) -> Paths:
    """Read paths, and say what was read."""
    from smpsim import read_paths

    for pair in column or []:
        if "=" not in pair:
            o.refuse(f"--column takes ROLE=NAME, such as id=patient, not {pair!r}.")
    columns = {
        role.strip().lower(): name.strip() for role, _, name in (pair.partition("=") for pair in column or [])
    }
    paths = read_paths(file, columns=columns, **reading)
    counts = paths.transition_counts().stack()
    moves = [f"{source} -> {dest}: {count:,}" for (source, dest), count in counts.items() if count]
    say(f"Read {'standard input' if file == '-' else file}: {'; '.join(paths.notes)}.")
    say(f"{repr(paths).removeprefix('Paths: ')}.")
    say(f"Transitions: {', '.join(moves[:30]) or 'none'}{', ...' * (len(moves) > 30)}.")
    return paths


def choose_methods(names: list[str], known: dict[str, Any], options: dict[str, dict[str, Any]]) -> list[Any]:
    from experiments.catalog import make_method
    from smpsim.errors import unknown

    chosen = [
        one
        for text in names
        for name in text.lower().split(",")
        for one in (known if name == "all" else [name])
    ]
    for name in chosen:
        if name not in known:
            raise unknown("method", name, [*known, "all"])
    return [make_method(name, options.get(name, {}), Path(), known) for name in dict.fromkeys(chosen)]
