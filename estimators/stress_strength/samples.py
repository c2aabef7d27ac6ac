"""Measured stresses and strengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim.errors import SmpsimError, unknown
from smpsim.files.tables.table import MISSING, Table
from smpsim.numerics.arrays import Bools, Floats, read_only
from smpsim.states import state_name


def _fault(values: Floats) -> tuple[int | None, str] | None:
    """What is wrong with a sample, and at which value if it is one value's fault."""
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        return int(bad.argmax()), "Every value must be a number above 0: correct or remove it."
    if len(values) < 2:
        return None, f"has {len(values)} of the two or more values that a sample needs. Add measurements."
    if values.max() <= values.min() * (1 + 1e-12):
        return None, f"has no spread: every value is {values[0]:g}. Measure more finely."
    return None


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TwoSamples:
    """Two independent samples of positive numbers, which may differ in length.

    >>> TwoSamples([1.2, 0.7, 1.0], [2.1, 2.9])
    TwoSamples: 3 stresses, 2 strengths
    """

    stress: Floats
    strength: Floats

    def __init__(self, stress: ArrayLike, strength: ArrayLike) -> None:
        for name, given in (("stress", stress), ("strength", strength)):
            try:
                values = np.array(given, dtype=float)
            except (TypeError, ValueError):
                values = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(float)
            if values.ndim != 1:
                raise SmpsimError(f"{name} must be a flat list of numbers.")
            if fault := _fault(values):
                row, cure = fault
                cell = (
                    "" if row is None else f"is {np.asarray(given, dtype=object)[row]!r} in row {row + 1}. "
                )
                raise SmpsimError(f"{name} {cell}{cure}")
            vars(self)[name] = read_only(values)

    def to_frame(self) -> pd.DataFrame:
        """The columns stress and strength; the shorter ends in NaN."""
        return pd.DataFrame({"stress": pd.Series(self.stress), "strength": pd.Series(self.strength)})

    def __deepcopy__(self, memo: object) -> "TwoSamples":
        return self  # nothing in it can change

    def __repr__(self) -> str:
        return f"TwoSamples: {len(self.stress):,} stresses, {len(self.strength):,} strengths"


def read_samples(
    source: Any,
    *,
    stress: Any,
    strength: Any,
    group: str | None = None,
    value: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> TwoSamples:
    """Read two samples from a file or a DataFrame.

    `stress` and `strength` name two columns, whose empty cells are skipped. With `group` and `value`,
    they name two values of the column `group`, and the measurements are in the column `value`.
    """
    if (group is None) != (value is None):
        raise SmpsimError("give both --group and --value, or neither.")
    wanted = [state_name(stress), state_name(strength)]
    if wanted[0] == wanted[1]:
        raise SmpsimError(f"stress and strength are both {wanted[0]!r}. Name two different samples.")
    table = Table(source, [group, value] if group and value else wanted, sheet=sheet, decimal=decimal)
    samples = []
    for name in wanted:
        header = table.find(value or name)
        rows, label = ~table.missing(header), f"column {header}"
        if group is not None:
            rows &= _members(table, table.find(group), name)
            label += f" where {group} is {name}"
        index, values = np.flatnonzero(rows), table.try_numbers(header)[rows]
        if fault := _fault(values):
            row, cure = fault
            if row is not None:
                raise table.error(index[row], f"{label} is {table.cell(header, index[row])!r}. {cure}")
            where = f" (rows {table.rows[index[0]]} to {table.rows[index[-1]]})" if len(index) else ""
            raise SmpsimError(f"{table.name}: {label}{where} {cure}")
        samples.append(values)
    return TwoSamples(*samples)


def _members(table: Table, header: str, name: str) -> Bools:
    codes, names = table.labels(header)
    measured = ~np.isin(codes, [code for code, label in enumerate(names) if label.lower() in MISSING])
    if name in names:
        return np.asarray(codes == names.index(name))
    number = pd.to_numeric(name, errors="coerce")
    if np.isfinite(number) and (rows := measured & (table.try_numbers(header) == number)).any():
        return np.asarray(rows)
    raise SmpsimError(f"{table.name}: {unknown(f'value of {header}', name, names)}")
