"""The least t with P(D <= t) >= p."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smpsim import checks
from smpsim.quantities.base import Quantity
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class Quantile(Quantity):
    """Quantiles of D, the time to reach the target.

    Parameters
    ----------
    probs : float or list of float, default 0.5
        For each p, the answer is the least t with P(D <= t) >= p.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> exact.solve(model, Quantile(0.5)).round(4)
    array([0.6931])
    """

    probs: Any = 0.5

    name = "quantile"
    label = "quantile of D"
    in_time = True

    def __post_init__(self) -> None:
        checks.store(self, probs=tuple(checks.fractions("probs", self.probs).tolist()))

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return solver.quantile(np.array(self.probs))
