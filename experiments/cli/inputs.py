"""Reads the paths and chooses the methods that a command's arguments name."""

import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from experiments.cli import options as o
from experiments.cli.printing import say

if TYPE_CHECKING:
    from smpsim import Paths, Visits

_READING = {
    "column": o.Column,
    "censored": o.Censored,
    "sheet": o.Sheet,
    "unit": o.Unit,
    "date_order": o.DateOrder,
    "decimal": o.Decimal,
    "encoding": o.Encoding,
    "read_as": Annotated[
        str | None, o.option(text="The file's layout.  [default: detected from the columns]", value="LAYOUT")
    ],
    "event": o.Event,
    "delayed_entry": Annotated[
        bool,
        o.option(
            "--delayed-entry",
            text="Times share one clock, such as age; individuals are at risk from their first row.",
        ),
    ],
    "own_clock": Annotated[
        bool, o.option("--own-clock", text="Measure time from each individual's first row.")
    ],
    "window": Annotated[
        str | None, o.option(text="For outages: the period of observation.", value="FROM,TO")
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
    "weights": Annotated[
        str | None, o.option(text="Sampling or inverse-probability weights; not counts.", value="COLUMN")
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

    Typer finds options in the function's signature, so they are added to it.
    """
    own = [
        parameter
        for parameter in inspect.signature(command, eval_str=True).parameters.values()
        if parameter.kind != parameter.VAR_KEYWORD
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
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return command


def read(file: str, column: list[str] | None, **reading: Any) -> "Paths | Visits":
    """Read paths or visits, and say what was read."""
    from smpsim import Visits, read_paths
    from smpsim.errors import LeftOutWarning

    named = [
        (role.lower(), name) for role, name in o.pairs("--column", column, "ROLE=NAME, such as id=patient")
    ]
    last = dict(named)
    if twice := [(role, name) for role, name in named if role != "covariate" and name != last[role]]:
        role, name = twice[0]
        o.refuse(f"--column gives {role} twice, as {name!r} and {last[role]!r}. Choose one.")
    columns: dict[str, Any] = dict(named) | {
        "covariate": [name for role, name in named if role == "covariate"]
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LeftOutWarning)  # the next line counts those rows
        data: Paths | Visits = read_paths(file, columns=columns, **reading)
    say(f"Read {'standard input' if file == '-' else file}: {'; '.join(data.notes)}.")
    say(f"{repr(data).partition(': ')[2]}.")
    if isinstance(data, Visits):
        say(f"Pairs of consecutive states:\n{data.pairs()}")
    else:
        counts = data.transition_counts()
        moves = [
            f"{source} -> {dest}: {count:,}"
            for source, row in counts.iterrows()
            for dest, count in row.items()
            if count
        ]
        say(f"Transitions: {', '.join(moves[:30]) or 'none'}{', ...' if len(moves) > 30 else ''}.")
    return data


def choose_methods(names: list[str], known: dict[str, Any], options: dict[str, dict[str, Any]]) -> list[Any]:
    from experiments.catalog import make_method
    from smpsim.errors import unknown

    chosen = [
        method
        for text in names
        for name in text.lower().split(",")
        for method in (known if name == "all" else [name])
    ]
    if strangers := [name for name in chosen if name not in known]:
        raise unknown("method", strangers[0], [*known, "all"])
    return [make_method(name, options.get(name, {}), Path(), known) for name in dict.fromkeys(chosen)]
