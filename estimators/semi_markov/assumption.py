"""A test of the semi-Markov assumption, against an estimate that does not make it.

At each point, z is the difference of the two estimates divided by √(Σ (φ_i - ψ_i)²), with φ and ψ the
individuals' influences on each. The p-value is the probability that the largest |z| of such correlated normal
variables exceeds the largest one observed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators.core.estimator import seen_edges
from estimators.core.inputs import as_data, features_of
from estimators.core.sample import ARRIVED, ELSEWHERE, Sample, sample_of, weights
from estimators.nonparametric.aalen_johansen import StepSolver
from estimators.nonparametric.kaplan_meier import PassageCurve
from estimators.semi_markov.arrival import KernelCurve
from estimators.semi_markov.expectation import Expectations
from smpsim.errors import NotComputable
from smpsim.model.states import State, Target
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, ratio
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up
from smpsim.quantities import Intervals, Payoff, Quantity, Solver
from smpsim.quantities.intervals import exactly
from smpsim.quantities.survival import as_quantity

_ENOUGH = 10  # individuals on each side of a time, for its z to be near normal
_MOST_POINTS = 20


class Disagreement(NamedTuple):
    """The result of `check_semi_markov`: the largest standardised difference `z`, its time `t` and a p-value.

    The p-value allows for all the times tried. All three are NaN if no time had enough data, or if the two
    methods cannot differ.
    """

    p_value: float
    t: float
    z: float


class _Gaps(Solver):
    """A solver that records the difference between the two estimates, and its influences, in `points`.

    Evaluating a quantity with it fills `points`. The answers that it returns are placeholders.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        # Each point is t, the difference, its influences, and the influences of the other estimate.
        self.points: list[tuple[float, float, Floats, Floats]] = []

    def survival(self, times: Floats) -> Intervals:
        """Record the semi-Markov less the Kaplan-Meier estimate, at the times with enough individuals on each
        side.
        """
        kernel, passage = KernelCurve(self.sample), PassageCurve(self.sample)
        table, at = passage.table, np.unique(times)
        limits = ties.just_after(at)
        arrived = np.array([table.weight @ ((table.dest == ARRIVED) & (table.exit <= t)) for t in limits])
        remaining = np.array([table.weight @ ((table.dest == ELSEWHERE) | (table.exit > t)) for t in limits])
        at = at[np.minimum(arrived, remaining) >= _ENOUGH]
        if (at := at[:: len(at) // _MOST_POINTS + 1]).size:
            ours, theirs = (curve.band(at, np.array([0.95])).shown().estimate for curve in (kernel, passage))
            other = passage.influence(at)
            self.points += zip(at, ours - theirs, kernel.influence(at) - other, other, strict=True)
        return exactly(times)

    restricted_mean = survival  # the curve is tested at the same times

    def never(self) -> Intervals:
        return exactly(0)  # a limit is not tested

    mean = never

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        return exactly(np.zeros(len(payoffs)))

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        """Record the semi-Markov less the Aalen-Johansen estimate, at the times with enough individuals
        followed.
        """
        kernel = Expectations(self.sample)
        steps = StepSolver(self.sample, np.empty(0))
        paths = self.sample.paths
        last, ended = follow_up(paths), paths.dest[paths.offsets[1:] - 1] >= 0
        at = np.unique(
            [t for t in times if weights(paths) @ (ended | (last >= t)) >= _ENOUGH and t <= last.max()]
        )
        at = at[:: len(at) * len(payoffs[:_MOST_POINTS]) // (2 * _MOST_POINTS) + 1]
        for payoff in payoffs[:_MOST_POINTS] if at.size else ():
            both = zip(at, *kernel.linearised(payoff, at), steps.linearised(payoff, at), strict=True)
            self.points += [(t, ours - theirs, own - other, other) for t, ours, own, (theirs, other) in both]
        return exactly(np.tile(times, len(payoffs)))


def check_semi_markov(
    paths: Paths,
    times: Quantity | ArrayLike,
    *,
    target: Target = None,
    start: State | None = None,
    since: float | None = None,
) -> Disagreement:
    """Test whether `semi-markov` differs by more than chance from an estimate that assumes less.

    That is `kaplan-meier` for the time to the target, and `aalen-johansen` for the quantities of states.
    A small p-value speaks against sojourns being independent given their state.

    Parameters
    ----------
    paths : Paths
        The data.
    times : Quantity or array_like
        The times of P(D > t), or a quantity that has times.
    target, start, since : optional
        As for `Estimator.estimate`.

    Returns
    -------
    p_value, t, z : float
        As a named tuple: the p-value, which allows for all the points tried, and the time and size of the
        largest standardised difference. They are NaN if the data are too few, or the two cannot differ.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, simulate
    >>> moves = [Transition(j, k, Exponential(rate=1), effects={"frail": 2}) for j, k in ("ab", "ad", "ba")]
    >>> paths = simulate(Model(moves), 1000, seed=1, covariates={"frail": [0, 1] * 500})
    >>> check_semi_markov(paths, [0.2, 1, 3]).p_value < 0.001
    True
    """
    quantity, untested = as_quantity(times), Disagreement(np.nan, np.nan, np.nan)
    data = as_data(paths)
    if {"clusters", "weights", "in_service"} & set(
        features_of(data)
    ):  # it needs new, independent individuals
        return untested
    try:
        gaps = _Gaps(sample_of(data, target, start, since, needs_target=quantity.needs_target))
        paths = gaps.sample.paths
        quantity.for_states(paths.states, seen_edges(paths)).evaluate(gaps, paths.states)
    except NotComputable:
        return untested
    if not gaps.points:
        return untested
    at, gap, influence, other = map(np.array, zip(*gaps.points, strict=True))
    weight, scale = weights(paths), np.abs(other).max(axis=1, keepdims=True)
    gap, influence, other = ratio(gap, scale[:, 0]), ratio(influence, scale), ratio(other, scale)
    se = np.sqrt(influence**2 @ weight)
    # A difference that a few individuals carry is far from normal.
    carriers = ratio(se**4, influence**4 @ weight)
    usable = (se > 1e-3 * np.sqrt(other**2 @ weight)) & (carriers >= _ENOUGH / 2) & np.isfinite(gap)
    if not usable.any():
        return untested
    student = gap[usable] / se[usable]
    # Those few also give the standard error, so it has Satterthwaite's degrees of freedom.
    z = -np.sign(student) * special.ndtri(special.stdtr(2 * carriers[usable], -np.abs(student)))
    scaled, worst = influence[usable] / se[usable, None], np.abs(z).argmax()
    p_value = _chance_of_maximum(abs(z[worst]), scaled * weight @ scaled.T)
    return Disagreement(p_value, float(at[usable][worst]), float(z[worst]))


def _chance_of_maximum(size: float, correlation: Floats) -> float:
    """P(max_i |Z_i| >= size), for standard normal Z with this correlation matrix.

    Write Z = L u R, with R the matrix's square root, u a uniform direction and L² chi-squared. The result is
    the mean of P(L >= size / max |u R|) over 4,000 fixed directions.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    directions = np.random.default_rng(0).standard_normal((4000, len(root)))
    reach = np.abs(directions @ root).max(axis=1) / np.linalg.norm(directions, axis=1)
    return float(special.chdtrc(len(root), (size / reach) ** 2).mean())
