"""Cox's partial likelihood, with Efron's method for ties.

At a time with d events, let S be the sum of r = exp(x'β) over the risk set and E its sum over the events, and
let S1 and E1 be the same sums of r x. The time contributes Σ_events x'β - Σ_{k<d} ln D_k to the log
likelihood, with D_k = S - (k / d) E. The baseline cumulative hazard steps there by Σ_k 1 / D_k, with the
variance Σ_k 1 / D_k² when β is known.

With sampling weights the sums are weighted, d still counts the events, and each term of a sum over k is
multiplied by their mean weight. With strata, each stratum has its own event times and risk sets.
"""

from functools import cached_property

import numpy as np

from estimators.core.risk_table import RiskTable
from estimators.likelihood.protocol import Derivatives, RowScores
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints, runs, sums

_MOST_TERMS = 5_000_000  # with more events than this, which only counts can give, neighbouring k are pooled


class PartialLikelihood:
    """The log partial likelihood of the transition to `dest`, in the effects z = β of the columns of `x`."""

    def __init__(self, table: RiskTable, dest: int, x: Floats, strata: Ints | None = None) -> None:
        order = np.argsort(table.exit)  # the sums then read memory in order
        if strata is not None:
            order = order[np.argsort(strata[order].astype(np.min_scalar_type(strata.max())), kind="stable")]
        self.order, self.table, self.x = order, table.take(order), x.T[:, order]
        table, self.weight = self.table, self.table.weight
        self.ended = np.flatnonzero(table.dest == dest)
        exits = table.exit[self.ended]
        # The distinct event times of all strata together.
        self.moments, self.time_of = ties.distinct(exits if strata is None else np.sort(exits))
        # A row is at risk at the times from `first` up to, but not at, `past`.
        self.past = self.moments.searchsorted(ties.just_after(table.exit), "right")
        self.first = None
        if table.entry is not None:
            self.first = np.where(
                table.entry > 0, self.moments.searchsorted(ties.just_after(table.entry), "right"), 0
            )
        self.strata = np.zeros(len(table), dtype=np.intp) if strata is None else strata[order]
        self.moment_of = np.arange(len(self.moments))
        self.stratum_of = np.zeros(len(self.moments), dtype=np.intp)
        if strata is not None:
            self._lay_strata_end_to_end()
        if self.first is not None:
            self.first[self.ended] = np.minimum(self.first[self.ended], self.time_of)
        self.times, self.events = self.moments[self.moment_of], sums(self.time_of, self.weight[self.ended])
        self.x_ended = self.x[:, self.ended]
        tied = self.events if table.sampling is None else sums(self.time_of, table.copies[self.ended])
        self.term_time, self.fraction, self.repeats = _efron_terms(tied)
        self.repeats *= (self.events / tied)[self.term_time]

    def _lay_strata_end_to_end(self) -> None:
        """Number the event times by stratum and then by time, so that a row is at risk only in its own."""
        width = len(self.moments) + 1
        base = self.strata * width
        keys, self.time_of = np.unique((base + self.past - 1)[self.ended], return_inverse=True)
        self.stratum_of, self.moment_of = np.divmod(keys, width)
        self.past = keys.searchsorted(base + self.past)
        self.first = keys.searchsorted(base if self.first is None else base + self.first)

    def at_risk(self, values: Floats) -> Floats:
        """At each event time, the sum of the rows' `values` over the risk set."""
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
        """The log partial likelihood Σ_times (Σ_events x'β - Σ_k ln D_k)."""
        return RiskSums(self, z).value

    def derivatives(self, z: Floats) -> Derivatives:
        at = RiskSums(self, z)
        return Derivatives(at.value, at.score(), -at.information())

    def row_scores(self, z: Floats) -> RowScores:
        return RowScores(self.table.individual, RiskSums(self, z).score_residuals())


def _efron_terms(events: Floats) -> tuple[Ints, Floats, Floats]:
    """For each denominator D_k: the index of its event time, k / d, and how many terms it stands for.

    That number is 1 unless there are millions of events, when neighbouring k are pooled.
    """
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
    """The sums over the risk sets at one β, which give the score, the information and the baseline hazard."""

    def __init__(self, partial: PartialLikelihood, z: Floats) -> None:
        self.partial, eta = partial, z @ partial.x
        self.risk = np.exp(eta)
        self.weighted, ended, time = self.risk * partial.weight, partial.ended, partial.term_time
        self.denominators = (
            partial.at_risk(self.weighted)[time]
            - partial.fraction * sums(partial.time_of, self.weighted[ended])[time]
        )
        value = float(eta[ended] @ partial.weight[ended] - np.log(self.denominators) @ partial.repeats)
        self.value = value if np.isfinite(value) else -np.inf

    def _over_k(self, power: int, fractions: int) -> Floats:
        """Σ_k (k / d)^fractions / D_k^power, at each event time."""
        partial = self.partial
        return sums(
            partial.term_time, partial.repeats * partial.fraction**fractions / self.denominators**power
        )

    @cached_property
    def steps(self) -> Floats:
        """The increments Σ_k 1 / D_k of the baseline cumulative hazard, at each event time."""
        return self._over_k(1, 0)

    @cached_property
    def efron_adjustment(self) -> Floats:
        """Σ_k (k / d) / D_k: the part of each baseline hazard step that Efron's method does not charge to the
        tied events.
        """
        return self._over_k(1, 1)

    @cached_property
    def squares(self) -> list[Floats]:
        """Σ_k (k / d)^m / D_k² at each event time, for m = 0, 1 and 2."""
        return [self._over_k(2, fractions) for fractions in range(3)]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The sums S1 and E1 of r x over the risk set and over the events, each as terms by event times."""
        partial, shape = self.partial, (len(self.partial.x), len(self.partial.times))
        ended = self.weighted[partial.ended]
        return (
            np.array([partial.at_risk(self.weighted * x) for x in partial.x]).reshape(shape),
            np.array([sums(partial.time_of, ended * x) for x in partial.x_ended]).reshape(shape),
        )

    def _exposure(self, step: Floats, adjustment: Floats) -> Floats:
        """For each row, the sum of `step` over its times at risk, less `adjustment` at its own event time."""
        exposure = self.partial.while_at_risk(step)
        exposure[self.partial.ended] -= adjustment[self.partial.time_of]
        return exposure

    def score(self, by_time: Floats | float = 1.0) -> Floats:
        """The score U = Σ_times g (Σ_events x - Σ_k m_k), with m_k = (S1 - (k / d) E1) / D_k and g =
        `by_time`.
        """
        partial, (risk_sum, ended) = self.partial, self._moments
        weight = partial.weight[partial.ended] * np.broadcast_to(by_time, len(partial.times))[partial.time_of]
        return np.asarray(
            partial.x_ended @ weight
            - risk_sum @ (self.steps * by_time)
            + ended @ (self.efron_adjustment * by_time)
        )

    def information(self, by_time: Floats | float = 1.0) -> Floats:
        """The information Σ_times g Σ_k (M_k - m_k m_k'), with g = `by_time`.

        m_k = (S1 - (k / d) E1) / D_k is the mean of x over the risk set, and M_k is the same mean of x x'. A
        row's weight in them is r, times 1 - k / d if it is one of the tied events.

        Summed by rows instead of by times, Σ g M_k = Σ_rows r x x' × the row's sum of g / D_k. And m_k m_k'
        expands to (S1 S1' - (k / d) (S1 E1' + E1 S1') + (k / d)² E1 E1') / D_k².
        """
        x, (s1, e1) = self.partial.x, self._moments
        exposure = self._exposure(self.steps * by_time, self.efron_adjustment * by_time)
        second_moments = (x * (self.weighted * exposure)) @ x.T
        of_s1_s1, of_s1_e1, of_e1_e1 = (square * by_time for square in self.squares)
        cross = (s1 * of_s1_e1) @ e1.T
        products_of_means = (s1 * of_s1_s1) @ s1.T - cross - cross.T + (e1 * of_e1_e1) @ e1.T
        return np.asarray(second_moments - products_of_means)

    def means(self) -> Floats:
        """The mean of x over each risk set, as terms by times. It is -d ln(step) / dβ for the baseline's
        steps.
        """
        risk_sum, ended = self._moments
        return np.asarray((risk_sum * self.squares[0] - ended * self.squares[1]) / self.steps)

    def martingale_residuals(self) -> Floats:
        """Each row's event, less r times the baseline cumulative hazard over its time at risk."""
        residuals = -self.risk * self._exposure(self.steps, self.efron_adjustment)
        residuals[self.partial.ended] += 1
        return residuals

    def schoenfeld_residuals(self) -> Floats:
        """x less the mean of m_k over k, as terms by the rows that end in an event."""
        partial, (risk_sum, ended) = self.partial, self._moments
        means = (risk_sum * self.steps - ended * self.efron_adjustment) / partial.events
        return np.asarray(partial.x_ended - means[:, partial.time_of])

    def baseline_influence(self, by_time: Floats) -> Floats:
        """The derivative of Σ_times g dA in each row's weight, at this β: ∫ g dM / S, with g = `by_time`."""
        partial = self.partial
        influence = -self.risk * self._exposure(self.squares[0] * by_time, self.squares[1] * by_time)
        influence[partial.ended] += (self.steps * by_time / partial.events)[partial.time_of]
        return influence

    def score_residuals(self, by_time: Floats | float = 1.0) -> Floats:
        """Each row's score residual ∫ g (x - m(t)) dM(t), as rows by terms, with Efron's method for ties.

        m(t) is the risk set's weighted mean of x, g is `by_time`, and M is the row's events less r times the
        baseline cumulative hazard over its time at risk.
        """
        partial = self.partial
        exposure = self._exposure(self.steps * by_time, self.efron_adjustment * by_time)
        scores, (plain, mixed, double) = np.zeros(partial.x.shape), (s * by_time for s in self.squares)
        for own, x, risk_sum, ended in zip(scores, partial.x, *self._moments, strict=True):
            own[:] = self.risk * (
                self._exposure(risk_sum * plain - ended * mixed, risk_sum * mixed - ended * double)
                - x * exposure
            )
        at_events = np.broadcast_to(by_time, len(partial.times))[partial.time_of]
        scores[:, partial.ended] += self.schoenfeld_residuals() * at_events
        return scores.T
