"""Checks that every role and option that the user gave is used."""

import numpy as np

from smpsim.errors import SmpsimError, listing
from smpsim.files.layouts.assembly import Rows
from smpsim.files.layouts.base import COMMON_OPTIONS, COMMON_ROLES, Layout
from smpsim.files.layouts.reading import Reading
from smpsim.files.layouts.roles import column_option
from smpsim.files.layouts.visit_rows import VisitRows


def check_declared(layout: Layout, reading: Reading) -> None:
    """Refuse a role or an option that the layout does not declare."""
    read_as = f"{reading.table.name} is read in the {layout.name} layout, which has no use for"
    if unused := [name for name in reading.options.given() if name not in (*COMMON_OPTIONS, *layout.options)]:
        raise SmpsimError(f"{read_as} {unused[0]}=. Leave it out, or see read_as=.")
    roles, columns = (*layout.roles, *COMMON_ROLES), reading.options.columns
    if unused := [role for role, header in columns.items() if header and role not in roles]:
        role = unused[0]
        cure = " For late entry, give delayed_entry=True." if role == "entry" else ""
        raise SmpsimError(
            f"{read_as} {column_option(role, columns[role])}. Its roles are {listing(roles)}. Leave it out, "
            f"or see read_as=.{cure}"
        )


def check_used(layout: Layout, reading: Reading, rows: Rows | VisitRows) -> None:
    """Refuse a declared input that this table left unused, such as a second column for the end of a row."""
    table, options = reading.table, reading.options
    for role, given in options.columns.items():
        if not given or role in COMMON_ROLES:
            continue
        header = table.find(given)
        if header in reading.used:
            continue
        if not (role in ("duration", "time") and _agrees_with_times(reading, header, rows)):
            raise SmpsimError(
                f"{table.name}: {column_option(role, header)} would not be used, since the {layout.name} "
                f"layout is settled by {listing(name for name in table.columns if name in reading.used)}. "
                "Leave out one of them."
            )
        reading.meaning[header] = "agrees with the other times"
    if any(role.startswith("status") for role in reading.roles):
        return
    if options.event or (not layout.has_states and set(options.censored) - {"none"}):
        raise SmpsimError(
            f"{table.name}: {'event' if options.event else 'censored'}= needs a status column, and this "
            f'{layout.name} layout has none. Give columns={{"status": "NAME"}}.'
        )


def _agrees_with_times(reading: Reading, header: str, rows: Rows | VisitRows) -> bool:
    """Whether a column only repeats the rows' lengths or their ends."""
    if not isinstance(rows, Rows) or rows.start is None:
        return False
    values = reading.table.try_numbers(header)[rows.index]
    return any(np.allclose(values, times, rtol=1e-4) for times in (rows.stop - rows.start, rows.stop))
