"""The numbers that answer a quantity."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smpsim.numerics.arrays import Bools, Floats, Ints


@dataclass
class Intervals:
    """Estimates with their limits, as a `Solver` gives them.

    Parameters
    ----------
    estimate, se : ndarray
        An entry for each point, such as a time. `se` is NaN if the method has none.
    lower, upper : ndarray
        A row for each point and a column for each level. An exact answer has no columns.
    notes : list of str, optional
        What to bear in mind at each point.

    Examples
    --------
    >>> Intervals(np.array([0.5]), np.array([[0.4]]), np.array([[0.6]]), np.array([0.05])).notes
    ['']
    """

    estimate: Floats
    lower: Floats
    upper: Floats
    se: Floats
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.notes = self.notes or [""] * len(self.estimate)


def exactly(values: Any, levels: int = 0) -> Intervals:
    """Values that are known without error."""
    estimate = np.array(values, dtype=float, ndmin=1)
    limits = estimate[:, None].repeat(levels, axis=1)
    return Intervals(estimate, limits, limits.copy(), np.zeros(len(estimate)))


def not_computed(points: int, levels: int, why: str) -> Intervals:
    intervals = exactly(np.full(points, np.nan), levels)
    withhold(intervals, np.ones(points, dtype=bool), why)
    return intervals


def add_note(intervals: Intervals, where: Any, text: str) -> None:
    """`where` is a mask of the points, or one truth value for all."""
    notes = intervals.notes
    is_mask = isinstance(where, np.ndarray) and where.ndim
    for index in where.nonzero()[0].tolist() if is_mask else range(len(notes) if where else 0):
        notes[index] = f"{notes[index]}; {text}" if notes[index] else text


def withhold(intervals: Intervals, where: Bools, why: str) -> None:
    """Replace the numbers at some points by the reason that there are none."""
    if np.count_nonzero(where):
        for numbers in (intervals.estimate, intervals.lower, intervals.upper, intervals.se):
            numbers[where] = np.nan
        intervals.notes = [why if gone else note for gone, note in zip(where, intervals.notes, strict=True)]


def linear(intervals: Intervals, shift: Any, scale: Any) -> Intervals:
    """shift + scale * the intervals. Each is a number, or has one for each point."""
    a, b = np.reshape(shift, (-1, 1)), np.reshape(scale, (-1, 1))
    ends = a + b * intervals.lower, a + b * intervals.upper
    lower, upper = np.where(b < 0, ends[::-1], ends)
    return Intervals(
        shift + scale * intervals.estimate, lower, upper, abs(scale) * intervals.se, intervals.notes
    )


def picked(intervals: Intervals, points: Ints) -> Intervals:
    """The intervals at some of the points, in this order."""
    estimate, lower, upper, se = (
        getattr(intervals, name)[points] for name in ("estimate", "lower", "upper", "se")
    )
    return Intervals(estimate, lower, upper, se, [intervals.notes[point] for point in points])


def joined(parts: Sequence[Intervals]) -> Intervals:
    estimate, lower, upper, se = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("estimate", "lower", "upper", "se")
    )
    return Intervals(estimate, lower, upper, se, [note for part in parts for note in part.notes])
