"""The rows of a table that an expression chooses."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.errors import SmpsimError, agreeing, listing, warn
from smpsim.expressions import Expression
from smpsim.files.tables import dates
from smpsim.files.tables.table import Table
from smpsim.numerics.arrays import Bools

_TRUTH = {"true": 1.0, "false": 0.0}


def chosen_rows(table: Table, where: str, date_order: str | None = None) -> Bools:
    """For each row, whether the expression holds. The table's notes count the others."""
    expression = Expression(where)
    columns = {name: _column(table, name, expression, date_order) for name in expression.names}
    holds = expression.evaluate(columns)
    if holds.dtype == object or not columns or not np.isin(holds[~pd.isna(holds)], (0, 1)).all():
        raise SmpsimError(f'where= takes a condition on the columns, such as "age > 40", not {where!r}.')
    seen = sorted(
        {text for column in columns.values() for text in pd.unique(column) if isinstance(text, str)}
    )
    keep = np.asarray(holds == 1)
    if not keep.any():
        values = f" The values are {listing(map(repr, seen))}." if seen else ""
        raise SmpsimError(f"{table.name}: no row has {where}. Check where=.{values}")
    for text in expression.texts:
        if text not in seen and not dates.is_iso(text):
            warn(f"{table.name}: where= names {text!r}, but the values are {listing(map(repr, seen))}.")
        twins = [other for other in seen if other.casefold() == text.casefold()]
        if text in seen and (unnamed := sorted(set(twins) - set(expression.texts))):
            warn(f"{table.name}: where= tells {text!r} from {unnamed[0]!r}. Name both if they are the same.")
    table.notes.append(agreeing(np.count_nonzero(holds == 0), "where= left out {} [row|rows]"))
    if undecided := np.count_nonzero(pd.isna(holds)):
        table.drop_note(undecided, "left out {} [row|rows] for which a missing value leaves where= undecided")
    return keep


def equality(name: str, value: object, operator: str = "==") -> str:
    """The expression that compares a column with a value."""
    return f"{name if name.isidentifier() else f'`{name}`'} {operator} {value!r}"


def _column(table: Table, name: str, expression: Expression, date_order: str | None) -> NDArray[Any]:
    try:
        header = table.find(name)
    except SmpsimError as error:
        raise SmpsimError(f"{error} If it is text, put it in quotes inside where=.") from None
    if expression.texts and dates.holds_dates(table, header):
        written = [text for text in expression.texts if re.match(r"\d+[-/.]\d+[-/.]\d+", text)]
        if ambiguous := [text for text in written if not dates.is_iso(text)]:
            raise SmpsimError(f"in where=, write the date {ambiguous[0]!r} in the form '2024-01-31'.")
        return dates.as_iso(table, header, date_order)
    values = table.values(header)
    if pd.isna(values).all():
        raise SmpsimError(f"{table.name}: {header} is empty, so where= cannot choose by it.")
    if values.dtype == object and not _TRUTH.keys() & {text.lower() for text in expression.texts}:
        texts = pd.Series(values).dropna().astype(str).str.lower()
        if texts.isin(_TRUTH).all():
            return np.asarray(texts.map(_TRUTH).reindex(range(len(values))), dtype=float)
    return values
