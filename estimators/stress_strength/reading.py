"""Two samples from a table."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from estimators.stress_strength.samples import TwoSamples, fault_in
from smpsim.errors import SmpsimError, argument, counted, listing, unknown, warn
from smpsim.files.layouts.audit import count_doubt, looks_like_count, whole_counts
from smpsim.files.tables.cells import fold
from smpsim.files.tables.margins import open_table
from smpsim.files.tables.sources import Source
from smpsim.files.tables.status import (
    OPEN_ENDED,
    as_codes,
    doubt_spellings,
    is_flag,
    looks_like_status,
    read_status,
    resembled_word,
    status_doubt,
)
from smpsim.files.tables.table import MISSING, Table
from smpsim.model.states import state_name
from smpsim.numerics.arrays import Bools, Floats

Codes: TypeAlias = str | float | Sequence[str | float] | None  # of a status column
_MOST_VALUES = 10_000_000


def read_samples(
    source: Source,
    *,
    stress: str | float,
    strength: str | float,
    group: str | None = None,
    value: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    status: str | None = None,
    stress_status: str | None = None,
    strength_status: str | None = None,
    event: Codes = None,
    censored: Codes = None,
    count: str | None = None,
    encoding: str | None = None,
    positive: bool = False,
    where: str | None = None,
) -> TwoSamples:
    """Read two samples from a table. A value written like 400+ is censored.

    Parameters
    ----------
    source : path, file or DataFrame
        The table.
    stress, strength : str
        Two columns, whose empty cells are skipped; or, with `group`, two of its values.
    group, value : str, optional
        The column that tells the samples apart, and the one with the measurements.
    sheet, decimal, encoding : str, optional
        As for `smpsim.read_paths`.
    status : str, optional
        With `group`, the column that marks censored values. "" says that no column does.
    stress_status, strength_status : str, optional
        The same for each of two columns.
    event, censored : str or list of str, optional
        The status codes for a failure and for a run-out, where they are not plain.
    count : str, optional
        The column with how many specimens each row stands for. "" says that no column does.
    positive : bool, default False
        Refuse, by its row, a value that is not above 0.
    where : str, optional
        Use only the rows for which this expression holds.

    Returns
    -------
    TwoSamples

    Examples
    --------
    >>> table = pd.DataFrame({"load": ["210", "260", None], "limit": ["350", "380", "400+"]})
    >>> read_samples(table, stress="load", strength="limit")
    TwoSamples: 2 stresses, 3 strengths (1 censored)
    """
    return samples_and_notes(
        source,
        stress=stress,
        strength=strength,
        group=group,
        value=value,
        sheet=sheet,
        decimal=decimal,
        status=status,
        stress_status=stress_status,
        strength_status=strength_status,
        event=event,
        censored=censored,
        count=count,
        encoding=encoding,
        positive=positive,
        where=where,
    )[0]


def samples_and_notes(
    source: Source,
    *,
    stress: str | float,
    strength: str | float,
    group: str | None,
    value: str | None,
    status: str | None,
    stress_status: str | None,
    strength_status: str | None,
    event: Codes,
    censored: Codes,
    count: str | None,
    positive: bool,
    where: str | None,
    **form: str | None,
) -> tuple[TwoSamples, list[str]]:
    """The result of `read_samples`, and an account of the rows that were left out."""
    if (group is None) != (value is None):
        raise SmpsimError("give both group= and value=, or neither.")
    wanted = [state_name(stress), state_name(strength)]
    if wanted[0] == wanted[1]:
        raise SmpsimError(f"stress and strength are both {wanted[0]!r}. Name two different samples.")
    if status and (stress_status or strength_status or group is None):
        raise SmpsimError("status= is for group=. With two columns, give stress_status= or strength_status=.")
    statuses = [status or stress_status, status or strength_status]
    codes = (as_codes(event), as_codes(censored))
    if any(codes) and not any(statuses):
        raise SmpsimError("event= and censored= are codes of a status. Name its column with status=.")
    named = [name for name in (*([group, value] if group else wanted), *statuses, count) if name]
    table, _ = open_table(source, named, where=where, **form)
    headers = [table.find(value or name) for name in wanted]
    members = [
        np.ones(len(table.rows), dtype=bool) if group is None else _members(table, table.find(group), name)
        for name in wanted
    ]
    rows = [own & ~table.missing(header) for own, header in zip(members, headers, strict=True)]
    if group and (blank := (members[0] & ~rows[0]) | (members[1] & ~rows[1])).any():
        warn(
            f"{table.name}: left out {counted(blank.sum(), 'row')} with no {value}. For a run-out, write the "
            "limit there, as in 400+."
        )
    if group:
        _count_other_groups(table, table.find(group), wanted, ~(members[0] | members[1]))
    open_ended = {header: table.without(header, OPEN_ENDED) for header in set(headers)}
    samples = []
    for name, header, own, column in zip(wanted, headers, rows, statuses, strict=True):
        # Where the samples share a status, its codes are read from both.
        marks = open_ended[header] | _run_outs(
            table, column, rows[0] | rows[1] if status else own, codes, open_ended[header]
        )
        label = f"column {header} where {group} is {name}" if group else f"column {header}"
        samples.append(_sample(table.only(own), header, label, marks[own], count, positive))
    unused = [name for name in table.columns if name not in map(table.find, named)]
    flag = "status" if group else "strength_status"
    _audit(
        table.only(rows[0] | rows[1]),
        unused,
        None if status is not None or all(statuses) else flag,
        count is None,
        any(marks.any() for _, marks in samples),
    )
    (stresses, stress_marks), (strengths, strength_marks) = samples
    both = TwoSamples(stresses, strengths, stress_censored=stress_marks, strength_censored=strength_marks)
    return both, table.notes


def _count_other_groups(table: Table, header: str, wanted: Sequence[str], others: Bools) -> None:
    """Count the rows in neither sample, and warn of those that may have been meant for one."""
    if not others.any():
        return
    codes, names = table.labels(header)
    groups = [names[code] for code in np.unique(codes[others])]
    table.notes.append(
        f"left out {counted(others.sum(), 'row')} whose {header} is {listing(map(repr, groups), 5)}"
    )
    for name in groups:
        rows = np.flatnonzero(codes == names.index(name))
        left_out = f"{table.name}: left out {counted(len(rows), 'row')}, from row {table.rows[rows[0]]},"
        alike = [sample for sample in wanted if name.casefold() == sample.casefold()]
        if not any(letter.isdigit() for letter in name):  # 30 kV and 32 kV are different groups
            alike += [sample for sample in wanted if sample in (resembled_word(name, wanted), fold(name))]
        if name.lower() in MISSING:
            warn(f"{left_out} with no {header}. Fill it in.")
        elif alike:
            warn(f"{left_out} whose {header} is {name!r} and not {alike[0]!r}. Correct it if it is a slip.")


def _run_outs(
    table: Table,
    column: str | None,
    rows: Bools,
    codes: tuple[Sequence[str], Sequence[str]],
    open_ended: Bools,
) -> Bools:
    """A mask of the rows that the status column marks as censored."""
    marks = np.zeros(len(rows), dtype=bool)
    if column and rows.any():
        part, header = table.only(rows), table.find(column)
        status = read_status(part, header, *codes)
        doubt_spellings(part, header, status, [*codes[0], *codes[1]])
        marks[rows] = ~status.happened
        if (conflict := rows & open_ended & ~marks).any():
            row = int(conflict.argmax())
            raise table.error(row, f"the value is open-ended, but {column} is a failure. Correct one.")
    return marks


def _sample(
    table: Table, header: str, label: str, censored: Bools, count: str | None, positive: bool
) -> tuple[Floats, Bools]:
    """One sample's values and its mask of censored values, with counts expanded."""
    rows = np.arange(len(censored))
    if count and rows.size:
        if (counts := whole_counts(table, table.find(count))).sum() > _MOST_VALUES:
            raise SmpsimError(
                f"{table.name}: the counts add up to more than the limit of {_MOST_VALUES:,}. Check {count}."
            )
        rows = rows.repeat(counts)
    values = table.try_numbers(header)[rows] if rows.size else np.empty(0)
    if fault := fault_in(values, censored[rows], positive=positive):
        row, cure = fault
        if row is not None:
            raise table.error(rows[row], f"{label} is {table.cell(header, rows[row])!r}. {cure}")
        where = f" (rows {table.rows[0]} to {table.rows[-1]})" if len(rows) else ""
        raise SmpsimError(f"{table.name}: {label}{where} {cure}")
    return values, censored[rows]


def _audit(
    table: Table, unused: Sequence[str], status_flag: str | None, no_count: bool, any_censored: bool
) -> None:
    """Ask about unused columns that look like a count or a status."""
    for name in unused:
        if looks_like_count(table, name):
            if no_count:
                table.ask(count_doubt(name, argument("count", name), 'count=""'))
        elif status_flag and looks_like_status(
            table, name, lacking=not any_censored and is_flag(table, name)
        ):
            given = argument(status_flag, name)
            if status_flag != "status":
                given = f"stress_status= or {given}"
            table.ask(status_doubt(name, given, 'status=""'))


def _members(table: Table, header: str, name: str) -> Bools:
    """A mask of the rows whose group, in the column `header`, is `name`."""
    codes, names = table.labels(header)
    measured = ~np.isin(codes, [code for code, label in enumerate(names) if label.lower() in MISSING])
    if not measured.any():
        raise SmpsimError(f"{table.name}: the column {header} is empty. Fill it in, or name another group=.")
    if name in names:
        return np.asarray(codes == names.index(name))
    number = pd.to_numeric(name, errors="coerce")
    if np.isfinite(number) and (rows := measured & (table.try_numbers(header) == number)).any():
        return np.asarray(rows)
    raise SmpsimError(f"{table.name}: {unknown(f'value of {header}', name, names)}")
