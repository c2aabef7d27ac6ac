"""Reads whatever a method returns into the study's cells. A cell is a point at a confidence level.

A table is matched by its columns, never by position. `rows` describes the scenario's points.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.core.estimate import Estimate
from smpsim import checks
from smpsim.errors import SmpsimError, counted, listing, unknown
from smpsim.model.states import state_name
from smpsim.numerics.arrays import Bools, Floats, Ints

FIELDS = ("estimate", "lower", "upper", "se", "p_value")
Rows = Mapping[str, NDArray[Any]]


def _fields(answer: Any, rows: Rows) -> Mapping[str, Any]:
    """An answer of any accepted form as a mapping with some of FIELDS, and any columns that label
    its rows.
    """
    if isinstance(answer, Estimate):
        return vars(answer) | dict(answer.at)
    if hasattr(answer, "pvalue"):  # one of SciPy's tests
        return {"p_value": answer.pvalue}
    if hasattr(answer, "_fields"):
        fields: dict[str, Any] = answer._asdict()
        return fields if fields.keys() & FIELDS else dict(zip(("lower", "upper"), answer, strict=True))
    if isinstance(answer, tuple):
        if not 2 <= len(answer) <= 4:
            raise SmpsimError("a tuple must be (lower, upper), (estimate, lower, upper) or those and se")
        return dict(zip(FIELDS[len(answer) == 2 :], answer, strict=False))
    if isinstance(answer, pd.Series) and not set(answer.index).isdisjoint(FIELDS):
        answer = answer.to_dict()
    if isinstance(answer, pd.DataFrame):
        answer = _with_index(answer, rows)
    if not isinstance(answer, Mapping):
        return {"estimate": np.nan if answer is None else answer}
    if not any(name in answer for name in (*FIELDS[:3], "p_value")):
        raise unknown("field", next(iter(answer), ""), FIELDS)
    return ({"t": answer["time"]} if "time" in answer else {}) | dict(answer)


def _with_index(table: pd.DataFrame, rows: Rows) -> dict[str, Any]:
    """The columns, and the index if it says which row is which."""
    columns = {str(name): values.to_numpy() for name, values in table.items()}
    index = {
        str(name): table.index.get_level_values(level).to_numpy()
        for level, name in enumerate(table.index.names)
        if name
    }
    for key, wanted in rows.items() if not index and not isinstance(table.index, pd.RangeIndex) else ():
        if key not in columns and table.index.dtype.kind in "fO" and set(table.index) == set(wanted.tolist()):
            index[key] = table.index.to_numpy()
    return index | columns


def _same(returned: NDArray[Any], expected: NDArray[Any]) -> Bools:
    """A matrix that says whether each expected label (rows) equals each returned label (columns)."""
    if expected.dtype == object:
        return np.asarray(
            expected[:, None] == np.array([state_name(name) for name in returned.tolist()], dtype=object)
        )
    return np.asarray(np.isclose(returned.astype(float), expected[:, None], rtol=1e-9, atol=0))


def _order(fields: Mapping[str, Any], rows: Rows, levels: Floats) -> Ints | None:
    """The answer's row for each cell, or for each point if it names no level. None if already in order."""
    keys = {key: np.ravel(fields[key]) for key in (*rows, "level") if key in fields}
    if "level" in keys and set(keys["level"].tolist()) != set(levels.tolist()):
        raise SmpsimError("it answered at other levels than the study's")
    points = max(map(len, rows.values()), default=1)
    size = max(np.size(fields[name]) for name in FIELDS if fields.get(name) is not None)
    by_level = "level" in keys and len(keys["level"]) == size
    keys = {key: values for key, values in keys.items() if len(values) == size}  # others label axes, not rows
    if not keys:
        return None
    count = len(levels) if by_level else 1
    expected = {key: values.repeat(count) for key, values in rows.items()} | {
        "level": np.tile(levels[:count], points)
    }
    if size == points * count and all((values == expected[key]).all() for key, values in keys.items()):
        return None
    matches = np.logical_and.reduce([_same(values, expected[key]) for key, values in keys.items()])
    if not matches.any(axis=1).all():
        cell = int(matches.any(axis=1).argmin())
        raise SmpsimError(
            f"its table has no row for {listing(f'{key} = {expected[key][cell]}' for key in keys)}"
        )
    # Rows that the named columns do not tell apart are taken in their order.
    twins = pd.DataFrame({key: expected[key] for key in keys}).groupby(list(keys)).cumcount().to_numpy()
    alike = np.logical_and.reduce([expected[key][:, None] == expected[key] for key in keys]).sum(axis=1)
    if (matches.sum(axis=1) != alike).any():
        if size == points * len(levels) and not by_level:
            raise SmpsimError("its table has a row for each level, but no column level")
        raise SmpsimError(f"its table has several rows for one {' and '.join(keys)}")
    return np.asarray((matches.cumsum(axis=1) > twins[:, None]).argmax(axis=1))


def _by_label(value: Any, rows: Rows) -> Any:
    """A mapping or Series of one field's values, in the order of the points if it is labelled by them."""
    for key, wanted in rows.items() if len(rows) == 1 else ():
        labels = np.array(list(value.keys()), dtype=object)
        plain = isinstance(value, pd.Series) and value.index.name != key and value.index.dtype.kind in "iu"
        if (
            not plain
            and (key != "t" or all(map(checks.is_number, labels)))
            and (matches := _same(labels, wanted)).any(axis=1).all()
        ):
            return np.array([value[label] for label in labels[matches.argmax(axis=1)]])
    return value


class InOrder:
    """Recognises an `Estimate` whose rows are exactly the study's cells, and so need no matching."""

    def __init__(self, rows: Rows, levels: Floats) -> None:
        self.at = {key: values.repeat(len(levels)).tolist() for key, values in rows.items()}
        self.level = levels.tolist() * max(map(len, rows.values()), default=1)

    def read(self, answer: object, numbers: Floats, given: Bools) -> bool:
        """Fill `numbers` and `given` as `read_answer` does, if the answer is such an estimate."""
        if type(answer) is not Estimate:
            return False
        try:
            at = {key: values.tolist() for key, values in answer.at.items()}
            if at != self.at or answer.level.tolist() != self.level or len(answer.note) != len(self.level):
                return False
            values = np.array([answer.estimate, answer.lower, answer.upper, answer.se])
            if values.dtype != float or isinstance(answer.note, str):
                return False
            numbers[:4], given[:4] = values.reshape(4, *numbers.shape[1:]), True
        except (AttributeError, TypeError, ValueError):  # a user's estimate need not hold arrays
            return False
        return True


def read_answer(answer: Any, rows: Rows, levels: Floats, numbers: Floats, given: Bools) -> list[str] | None:
    """Fill `numbers` (fields by points by levels), mark what is `given`, and return a note for each cell."""
    if (
        "estimand" in rows
        and isinstance(answer, Mapping)
        and not answer.keys() & {*FIELDS} - {*rows["estimand"]}
    ):
        return _read_each(answer, rows, levels, numbers, given)
    fields, shape = _fields(answer, rows), numbers.shape[1:]
    order = _order(fields, rows, levels) if "level" in fields or not rows.keys().isdisjoint(fields) else None
    for index, name in enumerate(FIELDS):
        if (value := fields.get(name)) is not None:
            if not isinstance(value, float):
                value = np.asarray(
                    _by_label(value, rows) if isinstance(value, Mapping | pd.Series) else value, dtype=float
                )
                value = value if order is None else value.ravel()[order]
                # Limits must be there for every level; an estimate or a standard error serves all of them.
                if value.size != numbers[0].size and (value.size != shape[0] or name in ("lower", "upper")):
                    raise SmpsimError(
                        f"{name} has {counted(value.size, 'value')} for {shape[0]} "
                        f"{'estimands' if 'estimand' in rows else 'times'} and {shape[1]} levels"
                    )
                value = value.reshape(shape[0], -1)
            elif shape[0] > 1:
                raise SmpsimError(
                    f"{name} has 1 value for {shape[0]} {'estimands' if 'estimand' in rows else 'times'}"
                )
            numbers[index], given[index] = value, True
    for index, endless in ((1, -np.inf), (2, np.inf)):
        if given[3 - index, 0] and not given[index, 0]:  # a one-sided limit
            numbers[index] = endless
    notes = fields.get("note")
    if notes is None or not any(notes := [notes] if isinstance(notes, str) else list(notes)):
        return None
    notes = notes if order is None or len(notes) == 1 else [notes[row] for row in order]
    return [str(note) for note in notes for _ in range(numbers[0].size // len(notes))]


def _read_each(
    answers: Mapping[Any, Any], rows: Rows, levels: Floats, numbers: Floats, given: Bools
) -> list[str] | None:
    """Read a mapping from each estimand's name to its own answer, as `read_answer` does."""
    names, notes = list(dict.fromkeys(rows["estimand"].tolist())), []
    by_name, each = {str(name): answer for name, answer in answers.items()}, numbers.shape[1] // len(names)
    if strangers := by_name.keys() - set(names):
        raise unknown("estimand", min(strangers), names)
    for index, name in enumerate(names):
        own = slice(index * each, (index + 1) * each)
        rest = {key: values[own] for key, values in rows.items() if key != "estimand"}
        answer = by_name.get(
            name, {"estimate": np.full(each, np.nan), "note": f"it gave no answer for {name}"}
        )
        notes += read_answer(answer, rest, levels, numbers[:, own], given[:, own]) or [""] * (
            each * len(levels)
        )
    return notes if any(notes) else None
