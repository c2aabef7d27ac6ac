"""The average answer of many rows of covariates, without solving each exactly."""

from collections.abc import Callable, Sequence

import numpy as np

from estimators.parametric.prediction.coarse import CoarseSolver, is_close
from estimators.parametric.prediction.delta import Ask
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import exactly


class AverageSolver(Solver):
    """exact(few) + coarse(all) - coarse(few), where a few representative rows stand for all.

    The coarse grid's error is nearly the same for both, and cancels. Where that error is not small to begin
    with, or the grid has no answer, `whole` gives the solver of every row.
    """

    knows_rewards = True

    def __init__(
        self, few: Solver, coarse_few: CoarseSolver, coarse_all: CoarseSolver, whole: Callable[[], Solver]
    ) -> None:
        self.few, self.coarse_few, self.coarse_all, self.whole = few, coarse_few, coarse_all, whole

    def _answer(self, ask: Ask) -> Intervals:
        exact = ask(self.few).estimate
        try:
            rough = ask(self.coarse_few).estimate
        except NotComputable:
            return ask(self.whole())
        if not is_close(rough, exact):
            return ask(self.whole())
        gap = ask(self.coarse_all).estimate - rough
        return exactly(exact + np.where(np.abs(gap) > 1e-10, gap, 0))

    def survival(self, times: Floats) -> Intervals:
        return self._answer(lambda solver: solver.survival(times))

    def restricted_mean(self, times: Floats) -> Intervals:
        return self._answer(lambda solver: solver.restricted_mean(times))

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return self._answer(lambda solver: solver.expected(payoffs, times))

    def quantile(self, probs: Floats) -> Intervals:
        """The few's quantile at p + S_all(t) - S_few(t), repeated until t settles."""
        times = self.few.quantile(probs).estimate
        for _ in range(8):
            if not np.isfinite(times).all():
                break
            rough = self.coarse_few.survival(times).estimate
            moved = probs + self.coarse_all.survival(times).estimate - rough
            if (
                not is_close(rough, self.few.survival(times).estimate)
                or not ((moved > 0) & (moved < 1)).all()
            ):
                break
            before, times = times, self.few.quantile(moved).estimate
            if np.allclose(before, times, rtol=1e-5, atol=0):
                return exactly(times)
        return self.whole().quantile(probs)

    def hazard(self, times: Floats) -> Intervals:
        return self.whole().hazard(times)

    def mean(self) -> Intervals:
        return self.whole().mean()

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        return self.whole().long_run(payoffs)

    def never(self) -> Intervals:
        return self.whole().never()

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        return self.whole().in_the_end(payoffs)
