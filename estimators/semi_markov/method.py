"""The default estimator: every quantity, from the kernel that the data themselves give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.core.curves import CurveEstimator, CurveSolver
from estimators.core.sample import Sample, refuse_since
from estimators.semi_markov.arrival import KernelCurve
from estimators.semi_markov.expectation import Expectations
from estimators.semi_markov.long_run import JumpChain
from smpsim.numerics.arrays import Floats, Seed
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import joined, linear


@dataclass(frozen=True, kw_only=True)
class SemiMarkov(CurveEstimator):
    """The default. It estimates every state's sojourns without assuming a distribution, and solves.

    It assumes only that sojourns are independent given their state. Its variance is a sum over sojourns,
    so one long history is enough. The page on methods gives its formulas.

    References
    ----------
    Lagakos, Sommer and Zelen (1978), Biometrika 65, 311-317, for the estimate of the kernel.

    Examples
    --------
    >>> from smpsim import read_paths
    >>> import pandas as pd
    >>> paths = read_paths(pd.DataFrame(
    ...     {"id": [1, 1, 2, 2], "from": list("abab"), "to": list("bcbc"), "duration": [1, 1, 2, 3]}
    ... ))
    >>> SemiMarkov().estimate(paths, [2, 4]).estimate.round(6)  # D is 2, 3, 4 or 5
    array([0.75, 0.25])
    """

    name = "semi-markov"
    in_steps = True

    def solver(self, sample: Sample, levels: Floats, seed: Seed) -> Solver:
        return _KernelSolver(KernelCurve, sample, levels)


def _is_arrival(payoff: Payoff) -> bool:
    return (
        bool(payoff.stop.any())
        and bool((payoff.amount == payoff.stop).all())
        and not (payoff.held.any() or payoff.rate.any() or payoff.discount)
    )


class _KernelSolver(CurveSolver):
    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        refuse_since(self.sample)
        general = Expectations(self.sample)
        return joined(
            [
                linear(KernelCurve(self.sample, payoff).band(times, self.levels).shown(), 1, -1)
                if _is_arrival(payoff)
                else general.intervals(payoff, times, self.levels)
                for payoff in payoffs
            ]
        )

    def mean(self) -> Intervals:
        refuse_since(self.sample)
        return JumpChain(self.sample, self.sample.target).mean(self.levels)

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        refuse_since(self.sample)
        chain = JumpChain(self.sample, np.zeros_like(self.sample.target))
        return joined([chain.rate(payoff, self.levels) for payoff in payoffs])
