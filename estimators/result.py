"""What every estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smpsim.arrays import Floats
from smpsim.errors import SmpsimError


class NotComputable(SmpsimError):
    """A method cannot be computed on this sample. The message becomes the result's note."""


@dataclass
class Intervals:
    """A method's numbers: an entry for each point, and in the limits a column for each level."""

    estimate: Floats
    lower: Floats
    upper: Floats
    se: Floats
    notes: list[str]

    @classmethod
    def none(cls, points: int, levels: int, why: str) -> "Intervals":
        row, table = np.full(points, np.nan), np.full((points, levels), np.nan)
        return cls(row, table, table.copy(), row.copy(), [why] * points)

    def note(self, where: Any, text: str) -> None:
        for index in np.flatnonzero(np.broadcast_to(where, len(self.notes))).tolist():
            self.notes[index] = f"{self.notes[index]}; {text}" if self.notes[index] else text

    def withhold(self, where: Floats, why: str) -> None:
        if where.any():
            for numbers in (self.estimate, self.lower, self.upper, self.se):
                numbers[where] = np.nan
            self.notes = [why if hidden else note for hidden, note in zip(where, self.notes, strict=True)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """Estimates and intervals. Each array has an entry for each row of `to_frame()`: by time, then level.

    Where the method cannot be computed the numbers are NaN, and `note` says why.
    """

    method: str
    at: Mapping[str, Floats] = field(default_factory=dict)  # "t", "p" or nothing
    level: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    se: Floats
    note: Sequence[str]

    def to_frame(self) -> pd.DataFrame:
        """The columns method, t (if it applies), level, estimate, lower, upper, se and note."""
        rest = {name: getattr(self, name) for name in ("level", "estimate", "lower", "upper", "se", "note")}
        return pd.DataFrame({"method": self.method, **self.at, **rest})

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False))

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False))


def as_estimate(method: str, found: Intervals, levels: Floats, **at: Floats) -> Estimate:
    count = len(levels)
    return Estimate(
        method=method,
        at={name: values.repeat(count) for name, values in at.items()},
        level=np.array(levels.tolist() * len(found.estimate)),
        estimate=found.estimate.repeat(count),
        lower=found.lower.ravel(),
        upper=found.upper.ravel(),
        se=found.se.repeat(count),
        note=[note for note in found.notes for _ in range(count)],
    )
