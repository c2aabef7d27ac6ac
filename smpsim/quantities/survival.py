"""S(t) = P(D > t)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.quantities.base import Quantity, with_limit
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class Survival(Quantity):
    """P(D > t), where D is the time to reach the target. A list of times is short for it.

    Parameters
    ----------
    times : float or list of float
        The values of t. At inf it is the chance of never reaching the target.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> exact.solve(model, Survival([1, 2])).round(4)
    array([0.3679, 0.1353])
    """

    times: Any

    name = "survival"
    label = "P(D > t)"
    is_share = True

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return with_limit(self.times, solver.survival, solver.never)


_FEW = 64
_survival_at = lru_cache(maxsize=16)(Survival)  # a study asks for the same few times again and again


def as_quantity(asked: Any) -> Quantity:
    if isinstance(asked, type):
        raise SmpsimError(f"{asked.__name__} is a class. Make one of it: {asked.__name__}(...).")
    if type(asked) is np.ndarray and asked.ndim == 1 and asked.size <= _FEW and asked.dtype == float:
        return _survival_at(tuple(asked.tolist()))
    return asked if isinstance(asked, Quantity) else Survival(asked)
