"""Warn or refuse where an unused column, or the paths themselves, suggest that a table was misread."""

import re

import numpy as np

from smpsim.errors import SmpsimError, agreeing, argument, counted
from smpsim.files.layouts.reading import Reading, per_group
from smpsim.files.layouts.roles import SYNONYMS, column_option
from smpsim.files.tables import dates
from smpsim.files.tables.cells import fold, words
from smpsim.files.tables.status import (
    CENSORING,
    is_flag,
    is_status_word,
    looks_like_status,
    resembled_word,
    status_doubt,
)
from smpsim.files.tables.table import Table
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.paths.sojourns import Sojourns

_COUNT_WORDS = {
    *SYNONYMS["count"].split(),
    *("n num number units weight weights wt cases multiplicity").split(),
}
_ENTRY_WORDS = set(("entry enter entered start begin tstart t0 time0 truncation trunc").split())
_TIME_WORDS = set(
    (
        "time times duration exit stop end tstop date days hours weeks months years cycles elapsed followup"
    ).split()
)
_CAUSE_WORDS = {"cause", "mode", "failure", "event", "result"}
_FINISHED_WORDS = {"finished", "closed", "completed", "resolved"}


def whole_counts(table: Table, name: str) -> Ints:
    counts = table.numbers(name)
    invalid = np.flatnonzero((counts < 0) | (counts % 1 != 0) | (counts > 1e12))
    if invalid.size:
        row = invalid[0]
        raise table.error(
            row,
            f"{name} is {counts[row]:g}. A count is a whole number, 0 or more; sampling weights are not "
            "counts.",
        )
    return counts.astype(np.int64)


def counts(reading: Reading) -> Ints | None:
    if "count" not in reading.roles:
        return None
    name = reading.roles["count"]
    if (own := per_group(reading.individual, whole_counts(reading.table, name))) is None:
        raise SmpsimError(
            f"{reading.table.name}: {name} varies within an individual. Give each path one count, or each "
            "row its own id."
        )
    return own


def looks_like_count(table: Table, name: str) -> bool:
    identifiers = {"serial", "part", "id", "cell", "blood"}
    if not (words(name) | {fold(name)}) & _COUNT_WORDS or words(name) & identifiers:
        return False
    values = table.try_numbers(name)
    if not ((values >= 0) & (values % 1 == 0)).all() or (values == 1).all():
        return False
    if fold(name) in SYNONYMS["count"].split():
        return True
    numbers_rows = len(values) > 3 and (np.diff(np.sort(values)) == 1).all()
    is_body_weight = words(name) & {"weight", "wt"} and values.min() > 5
    return not numbers_rows and not is_body_weight


def count_doubt(name: str, if_so: str, if_not: str) -> str:
    return f"{name} may be how many individuals each row stands for. Give {if_so} if so, or {if_not} if not."


def _agrees(reading: Reading, name: str, censored_rows: Bools, censored_paths: Bools) -> bool:
    """Whether a column only says again which rows, or which paths, are censored."""
    codes = reading.table.labels(name, faults=True)[0]
    return any(
        0 < censored.sum() < len(censored) and not np.isin(codes[censored], codes[~censored]).any()
        for censored in (censored_rows, censored_paths[reading.individual])
    )


def _doubt_a_time(reading: Reading, name: str, lengths: tuple[Ints, Floats] | None) -> None:
    """Report an unused column that looks like a time, unless it only repeats the rows' durations."""
    named, table = words(name) | {fold(name)}, reading.table
    entry = bool(named & _ENTRY_WORDS)
    if not entry and ("age" in named or not (named & _TIME_WORDS or fold(name).endswith("time"))):
        return
    dated, values = dates.holds_dates(table, name), table.try_numbers(name)
    if not dated and not (np.isfinite(values) & (values != 0)).any():
        return
    if lengths is not None and np.allclose(values[lengths[0]], lengths[1], rtol=1e-4):
        reading.meaning[name] = "agrees with the other times"
        return
    cure = (
        f"{column_option('entry', name)} if individuals are at risk only from then"
        if entry and not dated
        else f"it a role, as in {column_option('time', name)}, if it is one"
    )
    doubt = f"{name} looks like a time, but is not used. Give {cure}, or {column_option('covariate', name)}."
    (table.ask if entry and not dated else reading.warn)(doubt)


def audit_chosen_rows(reading: Reading, whole: Table) -> None:
    """Warn if `where` took some of an individual's rows from a log, where each row bears on the next."""
    if "id" not in reading.roles:
        return
    codes = whole.labels(reading.roles["id"], faults=True)[0]
    sizes = np.bincount(codes)
    kept = np.bincount(codes, np.isin(whole.rows, reading.table.rows))
    if cut := np.count_nonzero((kept > 0) & (kept < sizes)):
        lost = np.count_nonzero(kept == 0)
        reading.warn(
            agreeing(cut, "where= keeps only some of the rows of {} [individual|individuals]")
            + (f", and none of {lost:,} more, whose time at risk is then lost" if lost else "")
            + ". What happened in the other rows is taken not to have happened. To choose whole individuals, "
            "use a column with one value for each."
            + (
                f" For kinds of outage, give {column_option('mode', 'NAME')}."
                if reading.options.window
                else ""
            )
        )


def audit_columns(
    reading: Reading, censored: tuple[Bools, Bools] | None, lengths: tuple[Ints, Floats] | None
) -> None:
    """Ask about each unused column that looks like a status, a count or a time.

    `censored` marks the table's rows and its individuals. `lengths` has rows of the table, and their lengths.
    """
    table, roles = reading.table, reading.roles
    lacking = censored is not None and not censored[1].any() and "status" not in roles
    for name in roles.free():
        if name in reading.meaning or name == reading.cluster:
            continue
        if looks_like_count(table, name):
            if "count" not in roles.given:
                table.ask(count_doubt(name, column_option("count", name), column_option("covariate", name)))
        elif reading.options.window and words(name) & _CAUSE_WORDS and not is_flag(table, name):
            continue  # why an asset went down says nothing about censoring
        elif reading.options.window and words(name) & _FINISHED_WORDS and is_flag(table, name):
            if "status" not in roles.given and len(table.labels(name)[1]) > 1:
                reading.warn(
                    status_doubt(name, column_option("status", name), column_option("covariate", name))
                )
        elif censored is not None and looks_like_status(table, name, lacking=lacking):
            if _agrees(reading, name, *censored):
                reading.meaning[name] = "covariate, which agrees with the censoring"
            elif "status" not in roles.given and "none" not in reading.options.censored:
                surely = is_flag(table, name) or looks_like_status(table, name, lacking=False)
                if surely or not table.has_usual_reading:
                    (table.ask if surely else reading.warn)(
                        status_doubt(name, column_option("status", name), column_option("covariate", name))
                    )
        else:
            _doubt_a_time(reading, name, lengths)


def audit_paths(reading: Reading, paths: Sojourns) -> None:
    """Report states that may be codes for censoring, and late starts whose meaning was not given."""
    options = reading.options
    for state in () if options.censored or "status" in reading.roles else paths.absorbing:
        others = [int(other) for other in paths.states if other.isdigit() and other != state]
        apart = re.fullmatch(r"9{2,}8?|-\d+|8{2,}", state) or (state == "9" and max(others, default=9) < 7)
        if apart or fold(state) in CENSORING - {"c", "s"} | {"unknown", "missing"}:
            reading.warn(
                f"{state!r} ends paths, and is taken as an absorbing state. If it means lost to follow-up, "
                f'give {argument("censored", state)}; if it is a state, censored="none".'
            )
        elif word := resembled_word(state, [*reading.marks, *filter(is_status_word, paths.states)]):
            reading.warn(
                f"{state!r} resembles {word!r}, but is taken as a state of its own. Correct it, or give "
                'censored="none" if it is one.'
            )
    late = np.count_nonzero(paths.origin > 0)
    settled = reading.delayed_entry or options.own_clock or reading.dated or paths.resumes is not None
    if late and not settled and ("id" in reading.roles or len(paths) > 1):
        assumed = ", as is assumed" if reading.table.has_usual_reading else ""
        reading.table.ask(
            f"{late:,} of {counted(len(paths), 'path')} {'starts' if late == 1 else 'start'} after time 0. "
            f"Give own_clock=True if each one's clock starts at its own first row{assumed}. Give "
            "delayed_entry=True if the times are on a common clock, such as age, and each is at risk only "
            "from its start."
        )


def audit_entry(reading: Reading, origins: Floats) -> None:
    """Refuse delayed entry unless the times have a 0 that is at or before every path's start."""
    if not reading.delayed_entry:
        return
    if reading.dated:
        raise SmpsimError(
            f"{reading.table.name} holds dates, which have no time 0. For delayed_entry=True, give ages in "
            "their place."
        )
    if origins.min() < 0:
        raise SmpsimError(
            f"{reading.table.name}: a path starts at {origins.min():g}. With delayed_entry=True, times must "
            "be 0 or more."
        )
    late = np.count_nonzero(origins > 0)
    reading.notes.append(
        agreeing(late, "delayed entry: {} [path is|paths are] at risk only from [its|their] first start")
    )
