"""Ids that repeat where each row should be an individual."""

import re

import numpy as np
import pandas as pd

from smpsim.errors import argument
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.roles import SYNONYMS, column_option
from smpsim.files.tables.cells import fold
from smpsim.files.tables.table import MISSING
from smpsim.files.tables.where import equality

# Folded headers that name an individual, but are not taken as the id unless the user says so.
_NAMES_AN_INDIVIDUAL = re.compile(
    r"(u|unique)?(subj|subject|patient|pat|participant|person|individual|animal|mouse|rat|specimen|serial"
    r"|asset|machine|device|equipment)(id|identifier|no|nr|num|number|code|key)?"
    r"|(pt|case|record|unit|item|tag|member|screening|id)(id|no|nr|num|number)|mrn|eid|sn|vin|uid|ptnum|pid"
)


def release_clustered_id(reading: Reading) -> None:
    """Where the id is the cluster, each row is an individual, unless the rows are pieces of one follow-up."""
    roles = reading.roles
    if reading.cluster is None or roles.candidates("id") != [reading.cluster]:
        return
    if len(reading.table.labels(reading.cluster)[1]) == len(reading.table.rows) or _are_pieces(reading):
        return
    roles.pop("id", None)
    roles.given["id"] = None


def _are_pieces(reading: Reading) -> bool:
    """Whether each row of a cluster starts where another stops, or is its first."""
    roles, table = reading.roles, reading.table
    starts = roles.candidates("start") or roles.candidates("entry")
    stops = roles.candidates("stop") or roles.candidates("time")
    if not (starts and stops and reading.cluster):
        return False
    rows = pd.DataFrame(
        {
            "cluster": table.labels(reading.cluster)[0],
            "start": table.values(starts[0]),
            "stop": table.values(stops[0]),
        }
    )
    joins = rows.merge(rows, left_on=["cluster", "stop"], right_on=["cluster", "start"])
    return bool(len(joins) >= len(rows) - rows["cluster"].nunique())


def cures(reading: Reading, header: str | None = None) -> str:
    """What to give if the rows that share an id are separate lifetimes."""
    header = header or reading.roles.get("id")
    if header is None:
        return ""
    layout = 'read_as="lifetimes" with ' if "id" in reading.roles and "left" not in reading.roles else ""
    return (
        f"If the rows of one {header} are different endpoints, choose one with {_where(reading, header)}. "
        f"If they are related lifetimes, such as two eyes, give {layout}{argument('cluster', header)}. If "
        'each row is an independent individual, give columns={"id": ""}.'
    )


def _where(reading: Reading, header: str) -> str:
    """The option that keeps one row for each id, if a column tells those rows apart."""
    table = reading.table
    ids = table.labels(header, faults=True)[0].astype(np.int64)
    for name in reading.roles.free():
        codes, labels = table.labels(name, faults=True)
        if name != header and 1 < len(labels) <= 12 and pd.Index(ids * len(labels) + codes).is_unique:
            value = table.values(name)[:1].tolist()[0]
            if not pd.isna(value):
                return argument("where", equality(name, value))
    return "where="


def doubt_unused_ids(reading: Reading) -> None:
    """With no id column, warn about a column such as USUBJID that shows who the rows belong to."""
    roles, table = reading.roles, reading.table
    if "id" in roles or "id" in roles.given or reading.cluster:
        return
    for name in roles.free():
        if not (_NAMES_AN_INDIVIDUAL.fullmatch(fold(name)) or fold(name) in SYNONYMS["id"].split()):
            continue
        codes, labels = table.labels(name, faults=True)
        known = [label.lower() not in MISSING for label in labels]
        sizes = np.bincount(codes)[known]
        if len(reading.ids) == 1 and len(sizes) > 1:
            reading.warn(
                f"all the rows are taken as one individual's, but {name} has {len(sizes):,} values. Give "
                f'{column_option("id", name)}, or columns={{"id": ""}} if they are one individual\'s.'
            )
        elif len(reading.ids) > 1 and (sizes > 1).any():
            reading.warn(
                f"each row is taken as an individual, but {name} has only {len(sizes):,} different "
                f"{'value' if len(sizes) == 1 else 'values'} in {sizes.sum():,} rows. {cures(reading, name)}"
            )
            return
