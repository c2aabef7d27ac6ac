"""Cox's partial likelihood, with Efron's rule for ties.

At a time with d events, let S and E be the sums of r = exp(x'β) over those at risk and over the events, and
S', E' those of r x. The time gives Σ_events x'β - Σ_{k<d} ln D_k, with D_k = S - (k / d) E. The baseline
steps there by Σ_k 1 / D_k, with the variance Σ_k 1 / D_k² when β is known.
"""

from functools import cached_property

import numpy as np

from estimators.core.risk_table import RiskTable
from estimators.likelihood.protocol import Derivatives, RowScores
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints, runs, sums

_MOST_TERMS = 5_000_000  # with more events than this, which only counts can give, neighbouring k are pooled


class PartialLikelihood:
    def __init__(self, table: RiskTable, dest: int, x: Floats) -> None:
        order = np.argsort(table.exit)  # the sums below then read memory in order
        self.table, self.x = table.take(order), x.T[:, order]
        table, self.weight = self.table, self.table.weight
        self.ended = np.flatnonzero(table.dest == dest)
        self.times, self.time_of = ties.distinct(table.exit[self.ended])
        self.events = sums(self.time_of, self.weight[self.ended])
        # A row is at risk at the times from `first` up to, but not at, `past`.
        self.past = self.times.searchsorted(ties.just_after(table.exit), "right")
        self.first = None
        if table.entry is not None:
            self.first = np.where(
                table.entry > 0, self.times.searchsorted(ties.just_after(table.entry), "right"), 0
            )
            self.first[self.ended] = np.minimum(self.first[self.ended], self.time_of)
        self.x_ended = self.x[:, self.ended]
        self.term_time, self.fraction, self.repeats = _efron_terms(self.events)

    def at_risk(self, values: Floats) -> Floats:
        size = len(self.times) + 1
        change = sums(self.past, values, size)
        if self.first is not None:
            change -= sums(self.first, values, size)
        return np.cumsum(change[:0:-1])[::-1]

    def while_at_risk(self, values: Floats) -> Floats:
        """For each row, the sum of `values` over the times at which it is at risk."""
        totals = np.append(0, np.cumsum(values))
        return np.asarray(totals[self.past] - (0 if self.first is None else totals[self.first]))

    def value(self, z: Floats) -> float:
        return RiskSums(self, z).value

    def derivatives(self, z: Floats) -> Derivatives:
        at = RiskSums(self, z)
        return Derivatives(at.value, at.score(), -at.information())

    def row_scores(self, z: Floats) -> RowScores:
        return RowScores(self.table.individual, RiskSums(self, z).score_residuals())


def _efron_terms(events: Floats) -> tuple[Ints, Floats, Floats]:
    """For each D_k its time and k / d, and how many it stands for."""
    counts = np.rint(events).astype(np.int64)
    if counts.sum() <= _MOST_TERMS:
        time = np.arange(len(counts)).repeat(counts)
        return time, runs(0 * counts, counts) / events[time], np.ones(len(time))
    edges = np.unique(np.geomspace(1, counts.max() + 1, 20_000).round())
    lengths = edges.searchsorted(counts, "right")
    time, place = np.arange(len(counts)).repeat(lengths), runs(0 * lengths, lengths)
    low, high = edges[place], np.minimum(edges[place + 1], events[time] + 1)  # of d - k
    return time, 1 - (low + high - 1) / 2 / events[time], high - low


class RiskSums:
    """The sums over the risk sets at one β. `by_time` weighs each time of an event."""

    def __init__(self, partial: PartialLikelihood, z: Floats) -> None:
        self.partial, eta = partial, z @ partial.x
        self.risk = np.exp(eta)
        self.weighted, ended, time = self.risk * partial.weight, partial.ended, partial.term_time
        self.below = (
            partial.at_risk(self.weighted)[time]
            - partial.fraction * sums(partial.time_of, self.weighted[ended])[time]
        )
        value = float(eta[ended] @ partial.weight[ended] - np.log(self.below) @ partial.repeats)
        self.value = value if np.isfinite(value) else -np.inf

    def _over_k(self, power: int, fractions: int) -> Floats:
        """Σ_k (k / d)^fractions / D_k^power, at each time."""
        partial = self.partial
        return sums(partial.term_time, partial.repeats * partial.fraction**fractions / self.below**power)

    @cached_property
    def steps(self) -> Floats:
        return self._over_k(1, 0)

    @cached_property
    def _unmet(self) -> Floats:
        """What one who ends at a time is spared of its step."""
        return self._over_k(1, 1)

    @cached_property
    def squares(self) -> list[Floats]:
        return [self._over_k(2, fractions) for fractions in range(3)]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """S' and E', terms by times."""
        partial, shape = self.partial, (len(self.partial.x), len(self.partial.times))
        ended = self.weighted[partial.ended]
        return (
            np.array([partial.at_risk(self.weighted * x) for x in partial.x]).reshape(shape),
            np.array([sums(partial.time_of, ended * x) for x in partial.x_ended]).reshape(shape),
        )

    def _exposure(self, step: Floats, unmet: Floats) -> Floats:
        met = self.partial.while_at_risk(step)
        met[self.partial.ended] -= unmet[self.partial.time_of]
        return met

    def score(self, by_time: Floats | float = 1.0) -> Floats:
        partial, (whole, ended) = self.partial, self._moments
        weight = partial.weight[partial.ended] * np.broadcast_to(by_time, len(partial.times))[partial.time_of]
        return np.asarray(
            partial.x_ended @ weight - whole @ (self.steps * by_time) + ended @ (self._unmet * by_time)
        )

    def information(self, by_time: Floats | float = 1.0) -> Floats:
        x, (whole, ended) = self.partial.x, self._moments
        plain, mixed, double = (one * by_time for one in self.squares)
        cross = (whole * mixed) @ ended.T
        means = (whole * plain) @ whole.T - cross - cross.T + (ended * double) @ ended.T
        return np.asarray(
            (x * (self.weighted * self._exposure(self.steps * by_time, self._unmet * by_time))) @ x.T - means
        )

    def means(self) -> Floats:
        """-d ln(step) / dβ, terms by times."""
        whole, ended = self._moments
        return np.asarray((whole * self.squares[0] - ended * self.squares[1]) / self.steps)

    def score_residuals(self) -> Floats:
        """Each individual's score residual."""
        partial, exposure = self.partial, self._exposure(self.steps, self._unmet)
        scores, (plain, mixed, double) = np.zeros(partial.x.shape).T, self.squares
        for column, x, whole, ended in zip(scores.T, partial.x, *self._moments, strict=True):
            own = self.risk * (
                self._exposure(whole * plain - ended * mixed, whole * mixed - ended * double) - x * exposure
            )
            own[partial.ended] += (
                x[partial.ended]
                - ((whole * self.steps - ended * self._unmet) / partial.events)[partial.time_of]
            )
            column[:] = own
        return scores
