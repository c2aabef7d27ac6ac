"""From a table to paths and back.

Each layout is one file, with its recognition, its reading and its writing.
"""

from dataclasses import replace
from pkgutil import resolve_name

import pandas as pd

from smpsim.errors import SmpsimError, listing, unknown
from smpsim.files.layouts.base import Layout
from smpsim.files.layouts.losses import SHOW_GAPS, further_columns
from smpsim.paths.sojourns import Sojourns, own_ids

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
_ROW_FOR_EACH_SOJOURN = ("smpsim", "durations", "hesim")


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
            states=tuple(key[state] for state in paths.states),
            absorbing=tuple(key[state] for state in paths.absorbing),
        )
    who, columns = layout_named(layout).write(paths)
    if paths.counts is not None:
        columns["count"] = paths.counts[who]
    further = further_columns(paths, who)
    if paths.variables:
        if layout not in _ROW_FOR_EACH_SOJOURN:
            raise SmpsimError(
                f"the {layout} layout cannot show {listing(paths.variables)}, which change from sojourn to "
                f"sojourn. Use one of {listing(_ROW_FOR_EACH_SOJOURN)}."
            )
        further |= paths.variables
    if clashes := sorted(columns.keys() & further.keys()):
        raise SmpsimError(
            f"the covariate {clashes[0]!r} has the name of a column of the {layout} layout. Rename it."
        )
    ids = paths.ids
    if paths.resumes is not None and layout in SHOW_GAPS:  # each period takes the id of its individual
        ids = own_ids(paths)
    return pd.DataFrame({"id": ids[who]} | columns | further)
