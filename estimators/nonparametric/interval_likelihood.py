"""The nonparametric maximum likelihood estimate from lifetimes that are known only to lie in intervals.

The cumulative hazard Λ can rise only on the innermost intervals: those from a left end to the next right end
or entry. A lifetime in (left, right], seen from `entry`, has the log likelihood

    -(Λ(left) - Λ(entry)) + ln(1 - exp(-Δ)),   with Δ = Λ(right) - Λ(left),

which is concave in the rises λ_j >= 0. Its slope in λ_j is gain_j - cost_j, where cost_j is the weight known
to have outlasted the interval j, and gain_j sums weight / (exp Δ - 1) over the lifetimes that may end in it.
Steps of EM alternate with Newton steps in Λ that are kept monotone by isotonic regression.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats, Ints, sums

_MOST_ROUNDS = 5_000


class Lifetimes(NamedTuple):
    """Lifetimes in (left, right], seen from `entry`. `right` is infinite if no end was seen."""

    entry: Floats
    left: Floats
    right: Floats
    weight: Floats

    def plus(self, entry: float, left: float, right: float, weight: float) -> "Lifetimes":
        """These lifetimes and one more."""
        return Lifetimes(*map(np.append, self, (entry, left, right, weight)))


@dataclass(frozen=True)
class Rises:
    """The estimate: Λ rises by `rises` on the intervals (`starts`, `ends`], and nowhere else."""

    starts: Floats
    ends: Floats
    rises: Floats
    log_likelihood: float

    def between(self, low: float, high: float) -> float:
        """The rise of Λ on the intervals that end in (low, high]."""
        return float(self.rises[(self.ends > low) & (self.ends <= high)].sum())


def _innermost(lifetimes: Lifetimes) -> tuple[Floats, Floats]:
    """The starts and ends of the innermost intervals."""
    lefts = np.unique(lifetimes.left)
    rights = np.unique(np.append(lifetimes.right, [*lifetimes.entry, np.inf]))
    ends = rights[rights.searchsorted(lefts, "right")]
    kept = (ends <= np.append(lefts[1:], np.inf)) & np.isfinite(ends)
    return lefts[kept], ends[kept]


def _covering(first: Ints, past: Ints, values: Floats, size: int) -> Floats:
    """For each interval j, the sum of the values of the rows with first <= j < past."""
    return np.cumsum(sums(first, values, size + 1) - sums(past, values, size + 1))[:size]


class _Concave:
    """The log likelihood in the finite rises. The lifetime i may end in those from first_i up to past_i."""

    def __init__(self, cost: Floats, first: Ints, past: Ints, weight: Floats) -> None:
        self.cost, self.size = cost, len(cost)
        keys, place = np.unique(first * (self.size + 1) + past, return_inverse=True)
        (self.first, self.past), self.weight = np.divmod(keys, self.size + 1), sums(place, weight)
        self.cover = _covering(self.first, self.past, self.weight, self.size)

    def _spans(self, rises: Floats) -> Floats:
        totals = np.concatenate([[0], rises.cumsum()])
        return np.asarray(totals[self.past] - totals[self.first])

    def value(self, rises: Floats) -> float:
        return float(self.weight @ np.log(-np.expm1(-self._spans(rises))) - self.cost @ rises)

    def gain(self, rises: Floats) -> Floats:
        return _covering(self.first, self.past, self.weight / np.expm1(self._spans(rises)), self.size)

    def newton_step(self, rises: Floats) -> Floats:
        """A step in Λ with the diagonal of the Hessian, made monotone, and halved until it gains."""
        from scipy.optimize import isotonic_regression

        odds, slope = 1 / np.expm1(self._spans(rises)), self.gain(rises) - self.cost
        bend = self.weight * odds * (1 + odds)
        curvature = (sums(self.first, bend, self.size + 1) + sums(self.past, bend, self.size + 1))[1:] + 1e-9
        slope[:-1] -= slope[1:].copy()
        totals = np.maximum(isotonic_regression(rises.cumsum() + slope / curvature, weights=curvature).x, 0)
        step, height = np.diff(totals, prepend=0) - rises, self.value(rises)
        for halvings in range(20):
            if self.value(trial := np.maximum(rises + step / 2**halvings, 0)) >= height:
                return np.asarray(trial)
        return rises

    def maximum(self, tolerance: float) -> Floats:
        """The rises at which no slope is above 0, and the slope of each rise that is not 0 is 0."""
        rises: Floats = np.asarray(self.cover > 0, dtype=float) / max(self.size, 1)
        for _ in range(_MOST_ROUNDS):
            gain = self.gain(rises)
            slope = (gain - self.cost) / np.sqrt(self.cost)
            if slope.max(initial=0) < tolerance and np.abs(slope) @ rises < tolerance:
                return rises
            rises = self.newton_step(rises * (gain + self.cover) / (self.cost + self.cover))
        raise NotComputable("the search for Turnbull's estimate did not converge")


def maximum_likelihood(lifetimes: Lifetimes, tolerance: float = 1e-6) -> Rises:
    """Turnbull's estimate. A rise that nobody is known to outlast is infinite."""
    starts, ends = _innermost(lifetimes)
    entered, first, past = (ends.searchsorted(times, "right") for times in lifetimes[:3])
    ended, weight, size = np.isfinite(lifetimes.right), lifetimes.weight, len(ends)
    is_finite = _covering(entered, first, np.ones(len(weight)), size) > 0
    may_end = _covering(first[ended], past[ended], np.ones(ended.sum()), size) > 0
    # A lifetime that may end in an infinite rise is sure to have ended, and so adds nothing more.
    place = np.append(0, np.cumsum(is_finite))
    ended &= place[past] - place[first] == past - first
    cost = _covering(entered, first, weight, size)[is_finite]
    likelihood = _Concave(cost, place[first[ended]], place[past[ended]], weight[ended])
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        finite = likelihood.maximum(tolerance)
    rises = np.where(may_end, np.inf, 0)
    rises[is_finite] = finite
    return Rises(starts, ends, rises, likelihood.value(finite))
