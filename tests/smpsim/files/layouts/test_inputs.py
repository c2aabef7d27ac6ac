"""Every layout, with every role and reading option: it changes the result, is refused, or is harmless."""

import inspect
import io
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from smpsim import SmpsimError, read_paths
from smpsim.files.layouts import BY_NAME
from smpsim.files.layouts.base import COMMON_OPTIONS, COMMON_ROLES
from smpsim.files.layouts.options import Options
from smpsim.files.layouts.roles import SYNONYMS

pytestmark = pytest.mark.filterwarnings("ignore::smpsim.errors.SmpsimWarning")

# Paths start after time 0 where they can, so that late entry matters.
TABLES = {
    "smpsim": "id,from,to,start,stop 1,a,b,1,3 1,b,c,3,6 2,a,b,2,4 2,b,,4,9",
    "etm": "id,from,to,entry,exit 1,a,b,1,3 1,b,c,3,6 2,a,b,2,4 2,b,cens,4,9",
    "durations": "id,from,to,duration 1,a,b,2 1,b,c,3 2,a,b,4 2,b,,9",
    "hesim": "id,from,to,time_start,time_stop 1,a,b,1,3 1,b,c,3,6 2,a,b,2,4 2,b,,4,9",
    "mstate": "id,from,to,Tstart,Tstop,status 1,a,b,1,3,1 1,b,c,3,6,1 2,a,b,2,4,1 2,b,c,4,9,0",
    "survival": "id,tstart,tstop,event 1,1,3,b 1,3,6,x 2,2,4,b 2,4,9,censor",
    "msm": "id,time,state 1,1,a 1,3,c 2,2,a 2,9,b",
    "visits": "id,time,state 1,1,a 1,3,c 2,2,a 2,9,b",
    "stays": "id,state,start,stop 1,a,1,3 1,c,3,6 2,a,2,4 2,b,4,9",
    "lifetimes": "id,start,stop,status 1,1,3,b 2,1,6,x 3,2,4,b 4,2,9,censored",
    "recurrent": "id,start,stop,status 1,1,3,b 1,3,6,failed 2,2,4,b 2,4,9,censored",
    "outages": "id,start,stop 1,2,3 1,5,6 2,2,4 2,7,9",
    "wide": "id,start,ill,dead,dead_s 1,1,3,3,x 2,1,,6,b 3,2,4,8,x 4,2,5,9,censored",
    "intervals": "id,left,right 1,2,3 2,5,6 3,2,4 4,7,7",
}
NEEDED = {
    "outages": {"window": (1, 20)},
    "wide": {"first": "well", "reach": {"ill": "ill", "dead": "dead,dead_s"}},
}
OTHER_COLUMN = {
    "id": [7, 7, 8, 9],
    "from": list("zbzb"),
    "to": list("bzbz"),
    "state": list("azab"),
    "status": [1, 0, 1, 0],
    "count": [2, 2, 3, 3],
    "mode": ["seal", "bearing", "seal", "seal"],
    **{role: [1.5, 1.5, 1.75, 1.75] for role in ("start", "entry", "left")},
    **{role: [10, 11, 12, 13] for role in ("stop", "duration", "time", "right")},
}
VALUES = {
    "censored": "b",
    "event": "b",
    "sheet": "data",
    "unit": "days",
    "date_order": "dmy",
    "decimal": ",",
    "encoding": "utf-16-le",
    "window": (0, 30),
    "reach": {"gone": "other"},
    "first": "z",
    "exact": "c",
    "either": {"c": "a,b"},
    "where": "id > 1",
    "cluster": "other",
    "weights": "other",
    "ties": "last",
    **dict.fromkeys(["delayed_entry", "own_clock", "in_service", "new", "merge_overlaps"], True),
}
HARMLESS = {
    "unit": "these tables have no dates",
    "date_order": "these tables have no dates",
    "decimal": "these tables have whole numbers",
    "own_clock": "the plain reading has it too",
    ("outages", "merge_overlaps"): "no outages overlap here; test_faults.py has some that do",
}
OPTIONS = [
    name for name in inspect.signature(read_paths).parameters if name not in ("source", "columns", "read_as")
]


def outcome(layout, other, **options):
    """Everything that an estimator could use, other than the covariates; or None for a refusal."""
    table = pd.read_csv(io.StringIO(TABLES[layout].replace(" ", "\n")), dtype=str).assign(other=other)
    given = {"own_clock": "delayed_entry" not in options} | NEEDED.get(layout, {}) | options
    try:
        data = read_paths(io.StringIO(table.to_csv(index=False)), read_as=layout, **given)
    except SmpsimError:
        return None
    used = [
        field.name
        for field in fields(data)
        if field.name not in ("notes", "covariates", "_changes", "_source", "_headers", "_time_words")
    ]
    values = [getattr(data, name) for name in used]
    return repr([value.tolist() if isinstance(value, np.ndarray) else value for value in values])


@pytest.mark.parametrize("layout", BY_NAME)
@pytest.mark.parametrize("role", SYNONYMS)
def test_a_role_changes_the_result_or_is_refused(layout, role):
    plain = outcome(layout, OTHER_COLUMN[role], columns={"covariate": "other"})
    given = outcome(layout, OTHER_COLUMN[role], columns={role: "other"})
    assert plain is not None
    assert given != plain
    assert given is None or role in (*BY_NAME[layout].roles, *COMMON_ROLES)


@pytest.mark.parametrize("layout", BY_NAME)
@pytest.mark.parametrize("option", OPTIONS)
def test_an_option_changes_the_result_or_is_refused_or_is_harmless(layout, option):
    common = {"other": [20, 20, 30, 30], "columns": {"covariate": "other"}}
    plain, given = outcome(layout, **common), outcome(layout, **common, **{option: VALUES[option]})
    assert plain is not None
    assert given != plain or option in HARMLESS or (layout, option) in HARMLESS
    if option in (field.name for field in fields(Options)):
        assert given is None or option in (*BY_NAME[layout].options, *COMMON_OPTIONS)
