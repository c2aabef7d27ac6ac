"""What simulated individuals earn by each of some times, summed over groups of individuals.

With A(t) = ∫_T^t exp(-δ(u - T)) du, a sojourn from s to e that pays the rate r and then the amount b adds
r (A(min(t, e)) - A(s)) + b exp(-δ(e - T)) [e <= t] to the total by t, once t >= s. That is a level plus a
slope times A(t), and both change only at s and e. So the work does not grow with the number of times.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smpsim.model.binding import BoundReward
from smpsim.model.formulas import Individuals
from smpsim.model.states import CENSORED
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints, annuity, sums
from smpsim.quantities.payoff import Payoff

_POINTS = 8  # at which a rate that depends on time is sampled in each sojourn


@dataclass(frozen=True)
class Stays:
    """Sojourns, in order within each individual. The last lasts for ever, in an absorbing state too."""

    who: Ints
    state: Ints
    dest: Ints
    start: Floats
    stop: Floats
    values: Individuals  # the variables during each sojourn


class Ledger:
    """Adds up payoffs from the time `since` on. Individual i belongs to `group[i]`."""

    def __init__(self, stays: Stays, since: float, times: Floats, group: Ints, groups: int) -> None:
        self.stays, self.since, self.times, self.groups = stays, since, times, groups
        self.begins = np.maximum(stays.start, since)
        self._first_cell = group[stays.who] * (len(times) + 1)

    def _cells(self, times: Floats, rows: Ints | slice = slice(None)) -> Ints:
        """For each of some times, its group's cell of the first requested time that is not before it."""
        return np.asarray(self._first_cell[rows] + ties.just_after(self.times).searchsorted(times))

    @cached_property
    def _begin_cells(self) -> Ints:
        return self._cells(self.begins)

    @cached_property
    def _end_cells(self) -> Ints:
        return self._cells(self.stays.stop)

    def _running(self, *changes: tuple[Ints, Floats]) -> Floats:
        """Groups by times: the total of the changes up to each time."""
        total = sum(sums(cells, amounts, self.groups * (len(self.times) + 1)) for cells, amounts in changes)
        return np.asarray(np.reshape(total, (self.groups, -1)).cumsum(axis=1)[:, :-1])

    def _totals(
        self, held: Floats | None, rate: Floats | None, amount: Floats | None, discount: float
    ) -> Floats:
        """Groups by times, from what each sojourn pays."""
        totals = np.zeros((self.groups, len(self.times)))
        ends = np.minimum(self.stays.stop, self.times[-1]) - self.since
        if held is not None:
            totals += self._running((self._begin_cells, held), (self._end_cells, -held))
        if rate is not None:
            at_begin, at_end = (
                rate * annuity(self.begins - self.since, discount),
                rate * annuity(ends, discount),
            )
            slopes = self._running((self._begin_cells, rate), (self._end_cells, -rate))
            slopes[np.abs(slopes) < 1e-9 * np.abs(rate).max(initial=0)] = 0  # rounding must not earn for ever
            totals += self._running((self._begin_cells, -at_begin), (self._end_cells, at_end))
            totals += slopes * annuity(self.times - self.since, discount)
        if amount is not None:
            totals += self._running(
                (self._end_cells, amount * np.exp(-discount * ends) if discount else amount)
            )
        return totals

    def of_payoff(self, payoff: Payoff) -> Floats:
        stays = self.stays
        moved, counts = stays.dest != CENSORED, np.ones(len(stays.who))
        if payoff.stop.any():  # nothing counts after an individual's first transition that stops the payoff
            stops = payoff.stop[stays.state, stays.dest] & moved
            before = np.cumsum(stops) - stops
            firsts = np.flatnonzero(np.diff(stays.who, prepend=-1))
            counts = 1.0 * (before == before[firsts].repeat(np.diff(firsts, append=len(before))))
        return self._totals(
            payoff.held[stays.state] * counts if payoff.held.any() else None,
            payoff.rate[stays.state] * counts if payoff.rate.any() else None,
            payoff.amount[stays.state, stays.dest] * (counts * moved) if payoff.amount.any() else None,
            payoff.discount,
        )

    def of_reward(self, reward: BoundReward, discount: float, rng: np.random.Generator) -> Floats:
        stays, size = self.stays, len(self.stays.who)
        rate, amount, totals = np.zeros(size), np.zeros(size), np.zeros((self.groups, len(self.times)))
        for source, dest, formula in reward.amounts:
            rows = np.flatnonzero((stays.state == source) & (stays.dest == dest))
            lengths = stays.stop[rows] - stays.start[rows]
            amount[rows] += formula.of(stays.values.subset(rows, time=stays.stop[rows], sojourn=lengths))
        for state, formula in reward.rates:
            rows = np.flatnonzero(stays.state == state)
            if "time" not in formula.names:
                rate[rows] += formula.of(stays.values.subset(rows))
                continue
            # One random point in each of some equal pieces of the sojourn gives its integral without bias.
            piece = np.maximum(np.minimum(stays.stop[rows], self.times[-1]) - self.begins[rows], 0) / _POINTS
            shift = rng.random(stays.who.max(initial=0) + 1)[stays.who[rows]]
            for number in range(_POINTS):
                at = self.begins[rows] + (number + shift) * piece
                paid = (
                    formula.of(stays.values.subset(rows, time=at))
                    * piece
                    * np.exp(-discount * (at - self.since))
                )
                totals += self._running((self._cells(at, rows), paid))
        return totals + self._totals(None, rate, amount if reward.amounts else None, discount)
