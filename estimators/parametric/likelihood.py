"""The likelihood of the transitions out of one state, from exact times.

With p_k the chance of the destination k, f_k and S_k its density and survival, and S = Σ p_k S_k, a sojourn
that ends in k at x gives p_k f_k(x), any other gives S(x), and a late entry at e divides by S(e). In a race
each transition has a likelihood of its own, with p = 1, in which the other destinations count as censoring.
"""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from estimators.parametric.maximum import Maximum, maximise
from estimators.risk_table import RiskTable
from smpsim.errors import NotComputable, SmpsimError
from smpsim.numerics.arrays import Floats


def parameter_names(family: Any) -> list[str]:
    return list(inspect.signature(family).parameters)


@dataclass(frozen=True)
class TransitionLikelihood:
    """Transitions whose parameters are fitted together: one of a race, or all of a `prob` state.

    The coordinates z are each family's own in turn, then the log odds of each destination but the first.
    """

    families: Sequence[Any]
    dests: Sequence[int]
    table: RiskTable
    resolution: float  # a length recorded as 0 is taken to be below this
    by_events: bool = False  # whether the coordinates' unit is the mean time of an event

    @cached_property
    def events(self) -> list[RiskTable]:
        return [self.table.take(self.table.dest == dest) for dest in self.dests]

    @cached_property
    def _lasted(self) -> tuple[Floats, Floats]:
        """The times at which ln S counts, and how often: for who lasted so long, and against entries."""
        table = self.table
        others, late = (
            table.take(~np.isin(table.dest, self.dests) & (table.exit > 0)),
            table.take(table.entered > 0),
        )
        return np.append(others.exit, late.entered), np.append(others.weight, -late.weight)

    @cached_property
    def units(self) -> list[float]:
        at_risk = self.table.weight @ (self.table.exit - self.table.entered)
        own = self.by_events or len(self.dests) > 1
        return [
            float((one.weight @ one.exit if own and one.exit.any() else at_risk) / one.weight.sum())
            for one in self.events
        ]

    def unpack(self, z: Floats) -> tuple[list[Any], Floats]:
        *own, odds = np.split(z, np.cumsum([len(parameter_names(family)) for family in self.families]))
        distributions = [
            family.from_coordinates(part, unit)
            for family, part, unit in zip(self.families, own, self.units, strict=True)
        ]
        return distributions, special.softmax(np.append(0, odds))

    def log_likelihood(self, z: Floats) -> float:
        try:
            distributions, probs = self.unpack(z)
        except SmpsimError:  # the search has left the parameters' range
            return -np.inf
        total, lasting, (times, weights) = 0.0, [], self._lasted
        for distribution, log_prob, events in zip(distributions, np.log(probs), self.events, strict=True):
            timed = events.exit > 0
            total += (
                events.weight.sum() * log_prob
                + distribution.log_density(events.exit[timed]) @ events.weight[timed]
            )
            if instant := events.weight @ ~timed:
                total += instant * np.log(
                    -np.expm1(-distribution.cumulative_hazard(np.array([self.resolution]))[0])
                )
            lasting.append(log_prob - distribution.cumulative_hazard(times))
        total += np.logaddexp.reduce(lasting, axis=0) @ weights
        return float(total) if np.isfinite(total) else -np.inf

    def maximised(self) -> tuple["TransitionLikelihood", Maximum]:
        """The highest peak from several starts, and the coordinates in which it was found.

        Where most never end, or all enter late, the time at risk for each event is far from the times of
        the events, and either may be the scale on which the hazard changes.
        """
        counts = np.array([one.weight.sum() for one in self.events])
        z = np.append(
            np.zeros(sum(len(parameter_names(f)) for f in self.families)), np.log(counts[1:] / counts[0])
        )
        other = replace(self, by_events=True)
        peaks: list[tuple[TransitionLikelihood, Maximum]] = []
        for likelihood in (self, other):
            if peaks and abs(np.log(other.units[0] / self.units[0])) < np.log(10):
                break
            if maximum := maximise(likelihood.log_likelihood, z, counts.sum()):
                peaks.append((likelihood, maximum))
        if not peaks:
            raise NotComputable("its likelihood has no maximum")
        return max(peaks, key=lambda peak: peak[1].log_likelihood)
