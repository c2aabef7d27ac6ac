"""Measured stresses and strengths."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Bools, Floats, read_only

# In a sample of more values than this, equal values are worked on once, with their count. So the time follows
# the rows of a table that has counts.
LARGE = 20_000
_Result = TypeVar("_Result")


def tallied(values: Floats) -> tuple[Floats, Floats]:
    """The values in order, and how many each stands for: 1, unless the sample is large."""
    if len(values) <= LARGE:
        return np.sort(values), np.ones(len(values))
    distinct, counts = np.unique(values, return_counts=True)
    return distinct, counts.astype(float)


def fault_in(values: Floats, censored: Bools, *, positive: bool) -> tuple[int | None, str] | None:
    """The first fault of a sample, as the index of the value at fault (or None) and a
    message; None if sound."""
    if (bad := ~np.isfinite(values)).any():
        wanted = "a number above 0" if positive else "a number"
        return int(bad.argmax()), f"Every value must be {wanted}: correct or remove it."
    if positive and (bad := values <= 0).any():
        cure = 'correct or remove it, or give family="normal"'
        return int(bad.argmax()), f"Every value must be a number above 0: {cure}."
    if len(values) < 2:
        return None, f"has {len(values)} of the two or more values that a sample needs. Add measurements."
    if values.max() - values.min() <= 1e-12 * abs(values[0]) and not censored.any():
        return None, f"has no spread: every value is {values[0]:g}. Measure more finely."
    return None


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TwoSamples:
    """Two independent samples, which may differ in length.

    Parameters
    ----------
    stress, strength : array_like
        The values. Every family but the normal needs them above 0.
    stress_censored, strength_censored : array_like of bool, optional
        True for a run-out, whose real value is known only to be greater.

    Examples
    --------
    >>> TwoSamples([1.2, 0.7, 1.0], [2.1, 2.9, 3.0], strength_censored=[False, False, True])
    TwoSamples: 3 stresses, 3 strengths (1 censored)
    """

    stress: Floats
    strength: Floats

    def __init__(
        self,
        stress: ArrayLike,
        strength: ArrayLike,
        *,
        stress_censored: ArrayLike | None = None,
        strength_censored: ArrayLike | None = None,
    ) -> None:
        for name, given, marks in (
            ("stress", stress, stress_censored),
            ("strength", strength, strength_censored),
        ):
            try:
                values = np.array(given, dtype=float)
            except (TypeError, ValueError):
                values = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(float)
            if values.ndim != 1:
                raise SmpsimError(f"{name} must be a flat list of numbers.")
            censored = np.zeros(len(values), dtype=bool) if marks is None else np.asarray(marks)
            if marks is not None and (censored.shape != values.shape or not set(censored.tolist()) <= {0, 1}):
                raise SmpsimError(
                    f"{name}_censored must be true or false for each of the {len(values)} values."
                )
            if fault := fault_in(values, censored, positive=False):
                row, cure = fault
                cell = (
                    "" if row is None else f"is {np.asarray(given, dtype=object)[row]!r} in row {row + 1}. "
                )
                raise SmpsimError(f"{name} {cell}{cure}")
            object.__setattr__(self, name, read_only(values))
            object.__setattr__(self, f"{name}_censored", read_only(censored.astype(bool)))

    @cached_property
    def stress_censored(self) -> Bools:
        """Which stresses are censored."""
        return np.zeros(len(self.stress), dtype=bool)

    @cached_property
    def strength_censored(self) -> Bools:
        """Which strengths are censored."""
        return np.zeros(len(self.strength), dtype=bool)

    @cached_property
    def censored(self) -> bool:
        """Whether any value is censored."""
        return bool(self.stress_censored.any() or self.strength_censored.any())

    @property
    def _both(self) -> list[tuple[Floats, Bools]]:
        return [(self.stress, self.stress_censored), (self.strength, self.strength_censored)]

    def to_frame(self) -> pd.DataFrame:
        """The samples as a table.

        Returns
        -------
        DataFrame
            The columns stress and strength, of which the shorter ends in NaN; and, if any value is
            censored, stress_censored and strength_censored.
        """
        names = ["stress", "strength"]
        if self.censored:
            names += ["stress_censored", "strength_censored"]
        return pd.DataFrame({name: pd.Series(getattr(self, name)) for name in names})

    @cached_property
    def _shared(self) -> dict[Hashable, Any]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_shared"}

    def __deepcopy__(self, memo: object) -> "TwoSamples":
        return self  # nothing in it can change

    def __repr__(self) -> str:
        return "TwoSamples: " + ", ".join(
            f"{len(values):,} {name}" + (f" ({censored.sum():,} censored)" if censored.any() else "")
            for name, (values, censored) in zip(("stresses", "strengths"), self._both, strict=True)
        )


def shared(samples: TwoSamples, key: Hashable, work_out: Callable[[], _Result]) -> _Result:
    """A result that several methods need for the same samples. It is worked out once."""
    if key not in samples._shared:
        samples._shared[key] = work_out()
    return cast(_Result, samples._shared[key])
