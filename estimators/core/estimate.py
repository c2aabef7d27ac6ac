"""What every estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.numerics.arrays import Floats
from smpsim.quantities import Intervals, Quantity


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """Estimates and intervals, with an entry in each array for each row of `to_frame`.

    The rows run by state, then time, then level. Where the method cannot be computed the numbers are NaN.

    Parameters
    ----------
    method : str
        The method's name.
    at : mapping of ndarray
        What tells the rows apart: any of state, t and p.
    level, estimate, lower, upper, se : ndarray
        The confidence level, the estimate, its limits and its standard error.
    note : sequence of str
        What to bear in mind in each row, or why it has no numbers.
    quantity : Quantity, optional
        What was asked.
    context : mapping, optional
        What a picture needs besides: the `target`, and whether the curve moves in `steps`.
    mc_se : ndarray, optional
        For a prediction: the part of `se` that is Monte Carlo error.

    Examples
    --------
    >>> from estimators import Binomial
    >>> from smpsim import Fixed, Model, Transition, simulate
    >>> paths = simulate(Model([Transition("up", "down", Fixed(value=3))]), 10)
    >>> Binomial().estimate(paths, [1]).lower.round(4)
    array([0.6915])
    """

    method: str
    at: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    level: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    se: Floats
    note: Sequence[str]
    quantity: Quantity | None = None
    context: Mapping[str, Any] = field(default_factory=dict)
    mc_se: Floats | None = None

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        DataFrame
            The columns method, those of `at`, level, estimate, lower, upper, se, note and any mc_se.
        """
        rest = {name: getattr(self, name) for name in ("level", "estimate", "lower", "upper", "se", "note")}
        last = {} if self.mc_se is None else {"mc_se": self.mc_se}
        return pd.DataFrame({"method": self.method, **self.at, **rest, **last})

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False))

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False))


def as_estimate(
    method: str, intervals: Intervals, levels: Floats, quantity: Quantity | None = None, **context: Any
) -> Estimate:
    at = quantity.rows() if quantity else {}
    count = len(levels)
    return Estimate(
        method=method,
        at={name: values.repeat(count) for name, values in at.items()},
        level=np.array(levels.tolist() * len(intervals.estimate)),
        estimate=intervals.estimate.repeat(count),
        lower=intervals.lower.ravel(),
        upper=intervals.upper.ravel(),
        se=intervals.se.repeat(count),
        note=[note for note in intervals.notes for _ in range(count)],
        quantity=quantity,
        context=context,
    )
