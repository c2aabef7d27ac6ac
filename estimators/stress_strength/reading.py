"""Two samples from a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.stress_strength.samples import TwoSamples, fault_in
from smpsim.errors import SmpsimError, unknown, warn
from smpsim.files.layouts.audit import count_doubt, looks_like_count, whole_counts
from smpsim.files.tables.status import (
    OPEN_ENDED,
    as_codes,
    is_flag,
    looks_like_status,
    read_status,
    status_doubt,
)
from smpsim.files.tables.table import MISSING, Table
from smpsim.model.states import state_name
from smpsim.numerics.arrays import Bools, Floats

_MOST_VALUES = 10_000_000


def read_samples(
    source: Any,
    *,
    stress: Any,
    strength: Any,
    group: str | None = None,
    value: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    status: str | None = None,
    stress_status: str | None = None,
    strength_status: str | None = None,
    event: Any = None,
    censored: Any = None,
    count: str | None = None,
    encoding: str | None = None,
    positive: bool = False,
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

    Returns
    -------
    TwoSamples

    Examples
    --------
    >>> table = pd.DataFrame({"load": ["210", "260", None], "limit": ["350", "380", "400+"]})
    >>> read_samples(table, stress="load", strength="limit")
    TwoSamples: 2 stresses, 3 strengths (1 censored)
    """
    if (group is None) != (value is None):
        raise SmpsimError("give both --group and --value, or neither.")
    wanted = [state_name(stress), state_name(strength)]
    if wanted[0] == wanted[1]:
        raise SmpsimError(f"stress and strength are both {wanted[0]!r}. Name two different samples.")
    if status and (stress_status or strength_status or group is None):
        raise SmpsimError(
            "--status is for --group. With two columns, give --stress-status or --strength-status."
        )
    statuses, codes = (
        [status or stress_status, status or strength_status],
        (as_codes(event), as_codes(censored)),
    )
    if any(codes) and not any(statuses):
        raise SmpsimError("--event and --censored are codes of a status. Name its column with --status.")
    named = [one for one in (*([group, value] if group else wanted), *statuses, count) if one]
    table = Table(source, named, sheet=sheet, decimal=decimal, encoding=encoding)
    headers = [table.find(value or name) for name in wanted]
    members = [
        np.ones(len(table.rows), dtype=bool) if group is None else _members(table, table.find(group), name)
        for name in wanted
    ]
    rows = [own & ~table.missing(header) for own, header in zip(members, headers, strict=True)]
    if group and (blank := (members[0] & ~rows[0]) | (members[1] & ~rows[1])).any():
        warn(
            f"{table.name}: left out {blank.sum():,} rows with no {value}. If they are run-outs, write the "
            "limit there, as in 400+."
        )
    open_ended = {header: table.without(header, OPEN_ENDED) for header in set(headers)}
    samples = []
    for name, header, own, column in zip(wanted, headers, rows, statuses, strict=True):
        # Where the samples share a status, its codes are read from both.
        marks = open_ended[header] | _run_outs(
            table, column, rows[0] | rows[1] if status else own, codes, open_ended[header]
        )
        label = f"column {header}" + f" where {group} is {name}" * bool(group)
        samples.append(_sample(table.only(own), header, label, marks[own], count, positive))
    unused = [one for one in table.columns if one not in map(table.find, named)]
    flag = "--status" if group else "--stress-status or --strength-status"
    _audit(
        table.only(rows[0] | rows[1]),
        unused,
        None if status is not None or all(statuses) else flag,
        count is None,
        any(marks.any() for _, marks in samples),
    )
    return TwoSamples(
        samples[0][0], samples[1][0], stress_censored=samples[0][1], strength_censored=samples[1][1]
    )


def _run_outs(
    table: Table,
    column: str | None,
    rows: Bools,
    codes: tuple[Sequence[str], Sequence[str]],
    open_ended: Bools,
) -> Bools:
    marks = np.zeros(len(rows), dtype=bool)
    if column and rows.any():
        marks[rows] = ~read_status(table.only(rows), table.find(column), *codes).happened
        for row in np.flatnonzero(rows & open_ended & ~marks)[:1]:
            raise table.error(row, f"the value is open-ended, but {column} is a failure. Correct one.")
    return marks


def _sample(
    table: Table, header: str, label: str, censored: Bools, count: str | None, positive: bool
) -> tuple[Floats, Bools]:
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
    for name in unused:
        if looks_like_count(table, name):
            if no_count:
                table.ask(count_doubt(name, f"--count {name}", "--count ''"))
        elif status_flag and looks_like_status(
            table, name, lacking=not any_censored and is_flag(table, name)
        ):
            table.ask(status_doubt(name, f"{status_flag} {name}", "--status ''"))


def _members(table: Table, header: str, name: str) -> Bools:
    codes, names = table.labels(header)
    measured = ~np.isin(codes, [code for code, label in enumerate(names) if label.lower() in MISSING])
    if name in names:
        return np.asarray(codes == names.index(name))
    number = pd.to_numeric(name, errors="coerce")
    if np.isfinite(number) and (rows := measured & (table.try_numbers(header) == number)).any():
        return np.asarray(rows)
    raise SmpsimError(f"{table.name}: {unknown(f'value of {header}', name, names)}")
