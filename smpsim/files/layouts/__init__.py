"""From a table to paths and back.

Each layout is one file, with its recognition, its reading and its writing.
"""

from dataclasses import replace
from pkgutil import resolve_name

import pandas as pd

from smpsim.errors import SmpsimError, unknown
from smpsim.files.layouts.base import Layout
from smpsim.paths.sojourns import Sojourns

# A table goes to the first that recognises it.
_BUILT_IN = [
    "wide:Wide",
    "visits:VisitLog",
    "outages:Outages",
    "intervals:Intervals",
    "hesim:Hesim",
    "mstate:Mstate",
    "survival:Survival",
    "durations:Durations",
    "etm:Etm",
    "ours:Ours",
    "stays:Stays",
    "lifetimes:Lifetimes",
    "recurrent:Recurrent",
    "msm:EventLog",
]
BY_NAME: dict[str, Layout] = {
    kind.name: kind() for kind in (resolve_name(f"{__name__}.{place}") for place in _BUILT_IN)
}


def layout_named(name: str) -> Layout:
    if (key := {"event-log": "msm", "tmerge": "survival"}.get(name, name)) not in BY_NAME:
        raise unknown("layout", name, BY_NAME)
    return BY_NAME[key]


def state_numbers(paths: Sojourns) -> dict[str, str]:
    """The states as 1 to n, with the absorbing ones last, unless they are so numbered already."""
    numbers = [str(number) for number in range(1, len(paths.states) + 1)]
    if set(numbers) == set(paths.states):
        return dict(zip(numbers, numbers, strict=True))
    return dict(zip(sorted(paths.states, key=lambda state: state in paths.absorbing), numbers, strict=True))


def write_layout(paths: Sojourns, layout: str, *, number_states: bool = False) -> pd.DataFrame:
    if number_states:
        key = state_numbers(paths)
        paths = replace(
            paths,
            states=tuple(key[one] for one in paths.states),
            absorbing=tuple(key[one] for one in paths.absorbing),
        )
    who, columns = layout_named(layout).write(paths)
    if paths.counts is not None:
        columns["count"] = paths.counts[who]
    for name in columns.keys() & paths.covariates.keys():
        raise SmpsimError(
            f"the covariate {name!r} has the name of a column of the {layout} layout. Rename it."
        )
    return pd.DataFrame(
        {"id": paths.ids[who]} | columns | {name: x[who] for name, x in paths.covariates.items()}
    )
