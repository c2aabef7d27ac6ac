"""From a command's words to the paths and the methods that they name."""

import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

from experiments.cli import options as o
from experiments.cli.printing import say

_READING = {
    "column": o.Column,
    "censored": o.Censored,
    "sheet": o.Sheet,
    "unit": o.Unit,
    "date_order": o.DateOrder,
    "decimal": o.Decimal,
    "encoding": o.Encoding,
    "read_as": Annotated[
        str | None, o.option(text="The file's layout.  [default: recognised]", value="LAYOUT")
    ],
    "event": o.Event,
    "delayed_entry": Annotated[
        bool,
        o.option(
            "--delayed-entry", text="Times are on a common clock, and each is at risk from its first start."
        ),
    ],
    "own_clock": Annotated[
        bool, o.option("--own-clock", text="Each individual's clock starts at its first start.")
    ],
    "window": Annotated[
        str | None, o.option(text="For outages: when the assets were watched.", value="FROM,TO")
    ],
    "reach": Annotated[
        list[str] | None,
        o.option(text="For the wide layout: a state's columns; repeatable.", value="STATE=TIME[,STATUS]"),
    ],
    "first": Annotated[
        str | None, o.option(text="For the wide layout: the state in which paths begin.", value="STATE")
    ],
    "exact": o.Exact,
    "either": Annotated[
        list[str] | None,
        o.option(text="For visits: a code that means one of these states.", value="CODE=1,2"),
    ],
    "where": o.Where,
    "cluster": Annotated[
        str | None, o.option(text="Individuals that share a value are not independent.", value="COLUMN")
    ],
    "in_service": Annotated[
        bool, o.option("--in-service", text="The assets were already running when observation began.")
    ],
    "new": Annotated[bool, o.option("--new", text="The assets were new when observation began.")],
    "merge_overlaps": Annotated[
        bool, o.option("--merge-overlaps", text="Outages of one asset that overlap are one outage.")
    ],
    "ties": Annotated[
        str | None,
        o.option(
            text="Where a wide row reaches two states at once: pass through both, or go to the last.",
            value="order|last",
        ),
    ],
}


def reads_paths(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading paths, which it receives as `**reading`.

    Typer reads signatures.
    """
    own = [
        one
        for one in inspect.signature(command, eval_str=True).parameters.values()
        if one.kind != one.VAR_KEYWORD
    ]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if get_args(kind)[0] is bool else None,
            annotation=kind,
        )
        for name, kind in _READING.items()
    ]
    vars(command)["__signature__"] = inspect.Signature(own + added)
    command.__annotations__ = {one.name: one.annotation for one in own + added}
    return command


def read(file: str, column: list[str] | None, **reading: Any) -> Any:
    """Read paths or visits, and say what was read."""
    from smpsim import Visits, read_paths
    from smpsim.errors import LeftOutWarning

    named = [
        (role.lower(), name) for role, name in o.pairs("--column", column, "ROLE=NAME, such as id=patient")
    ]
    for role, name in named:
        if role != "covariate" and name != dict(named)[role]:
            o.refuse(f"--column gives {role} twice, as {name!r} and {dict(named)[role]!r}. Choose one.")
    columns: dict[str, Any] = dict(named) | {
        "covariate": [name for role, name in named if role == "covariate"]
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LeftOutWarning)  # the next line counts those rows
        data = read_paths(file, columns=columns, **reading)
    say(f"Read {'standard input' if file == '-' else file}: {'; '.join(data.notes)}.")
    say(f"{repr(data).partition(': ')[2]}.")
    if isinstance(data, Visits):
        say(f"Pairs of consecutive states:\n{data.pairs()}")
    else:
        moves = [
            f"{source} -> {dest}: {count:,}"
            for (source, dest), count in data.transition_counts().stack().items()
            if count
        ]
        say(f"Transitions: {', '.join(moves[:30]) or 'none'}{', ...' if len(moves) > 30 else ''}.")
    return data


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
