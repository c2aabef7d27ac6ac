"""The default estimator: every quantity, from the kernel that the data themselves give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.clusters import check_enough, clusters_of
from estimators.core.curves import CurveEstimator, CurveSolver
from estimators.core.inputs import features_of
from estimators.core.landmarks import checked_landmark
from estimators.core.sample import Sample, refuse_since
from estimators.semi_markov.arrival import KernelCurve
from estimators.semi_markov.expectation import Expectations
from estimators.semi_markov.landmark import FromLandmark, from_landmark
from estimators.semi_markov.long_run import JumpChain
from estimators.semi_markov.totals import from_known_ages, rate_from_totals
from smpsim.model.states import State
from smpsim.numerics.arrays import Floats, Seed
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import joined, linear


@dataclass(frozen=True, kw_only=True)
class SemiMarkov(CurveEstimator):
    """The default estimator: it estimates each state's sojourns nonparametrically, and solves that process.

    It assumes only that sojourns are independent given their state. Its variance is a sum over sojourns,
    so one long history is enough. The page on methods gives its formulas. With clusters or weights, the sum
    is over the independent units.

    Parameters
    ----------
    landmark : str, optional
        With ``since=T``, answer for an individual who is in this state at T. Totals then count from T.
    elapsed : float, optional
        How long it has been there. It is needed unless the state is one that nothing enters.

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
    honours = frozenset({"in_service", "clusters", "weights"})
    landmark: State | None = None
    elapsed: float | None = None

    def solver(self, sample: Sample, levels: Floats, seed: Seed) -> Solver:
        paths, has_start = sample.paths, sample.start is not None
        if paths.clusters is not None:
            check_enough(clusters_of(paths), sample.notes)
        if landmark := checked_landmark(
            paths.states,
            paths.absorbing,
            sample.target,
            self.landmark,
            sample.since,
            self.elapsed,
            has_start=has_start,
        ):
            return FromLandmark(_KernelSolver(KernelCurve, from_landmark(sample, landmark), levels), landmark)
        if "in_service" in features_of(sample.paths):
            return _InServiceSolver(sample, levels)
        return _KernelSolver(KernelCurve, sample, levels)


def _is_arrival(payoff: Payoff) -> bool:
    """Whether the payoff is the probability that one of its stopping transitions has happened."""
    return (
        bool(payoff.stop.any())
        and bool((payoff.amount == payoff.stop).all())
        and not (payoff.held.any() or payoff.rate.any() or payoff.discount)
    )


class _KernelSolver(CurveSolver):
    """Answers every quantity from the sample's kernel."""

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


class _InServiceSolver(Solver):
    """The solver for assets that were already running when observation began.

    Long-run rates come from totals, and all else from the sojourns whose beginnings were seen.
    """

    def __init__(self, sample: Sample, levels: Floats) -> None:
        self.sample, self.levels = sample, levels

    @cached_property
    def _kernel(self) -> Solver:
        return _KernelSolver(KernelCurve, from_known_ages(self.sample), self.levels)

    def survival(self, times: Floats) -> Intervals:
        return self._kernel.survival(times)

    def restricted_mean(self, times: Floats) -> Intervals:
        return self._kernel.restricted_mean(times)

    def quantile(self, probs: Floats) -> Intervals:
        return self._kernel.quantile(probs)

    def mean(self) -> Intervals:
        return self._kernel.mean()

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return self._kernel.expected(payoffs, times)

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        refuse_since(self.sample)
        return joined([rate_from_totals(self.sample.paths, payoff, self.levels) for payoff in payoffs])
