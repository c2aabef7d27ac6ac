"""Limits as t grows, for an estimate from a sample: its value long after all follow-up, if it has settled."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import joined, picked, withhold

_MULTIPLES = np.array([64.0, 256.0])  # of the longest follow-up


class FarSolver(Solver):
    """An estimator's `solver`, with limits. `follow_up` is the longest time for which anyone was observed."""

    def __init__(self, solver: Solver, follow_up: float) -> None:
        self.solver, self.times = solver, _MULTIPLES * (follow_up or 1.0)

    def _settled(self, answer: Callable[[Floats], Intervals]) -> Intervals:
        both = answer(self.times)
        early, late = both.estimate
        result = picked(both, np.array([1]))
        if np.isnan(late):
            withhold(
                result,
                np.array([True]),
                "some are still under way when follow-up ends, so the data show no limit",
            )
        elif not abs(late - early) <= 1e-4 * abs(late) + 1e-9:
            withhold(
                result,
                np.array([True]),
                "the estimate is still changing long after all follow-up, so it has no limit",
            )
        return result

    def survival(self, times: Floats) -> Intervals:
        return self.solver.survival(times)

    def restricted_mean(self, times: Floats) -> Intervals:
        return self.solver.restricted_mean(times)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return self.solver.expected(payoffs, times)

    def hazard(self, times: Floats) -> Intervals:
        return self.solver.hazard(times)

    def mean(self) -> Intervals:
        try:
            return self.solver.mean()
        except NotComputable:
            return self._settled(self.solver.restricted_mean)

    def never(self) -> Intervals:
        return self._settled(self.solver.survival)

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        return joined([self._settled(partial(self.solver.expected, [payoff])) for payoff in payoffs])
