"""The transitions out of a state whose destination is chosen first, fitted to exact times.

With p_k the chance of the destination k, f_k and S_k its density and survival, and S = Σ p_k S_k, a sojourn
that ends in k at x gives p_k f_k(x), a censored one gives S(x), and a late entry at e divides by S(e).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from estimators.core.risk_table import RiskTable
from estimators.likelihood.maximum import Maximum, NoMaximum, maximise
from estimators.likelihood.protocol import STEP, Derivatives, by_differences, suitable_steps
from estimators.parametric.options import FamilyName, class_of, name_of
from estimators.parametric.submodel import Submodel, submodel_at
from smpsim.distributions.parameters import parameter_names
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.model import Transition
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True)
class _Likelihood:
    """The log likelihood of one state's sojourns, by the formula at the top of this file.

    The coordinates are each family's in turn, and then the log odds of each destination against the first.
    """

    families: Sequence[Any]
    dests: Sequence[int]
    table: RiskTable
    resolution: float  # a length recorded as 0 is taken to be below this

    @cached_property
    def events(self) -> list[RiskTable]:
        """The sojourns that end in each destination."""
        return [self.table.take(self.table.dest == dest) for dest in self.dests]

    @cached_property
    def _lasted(self) -> tuple[Floats, Floats]:
        """The times at which ln S enters the likelihood, and its weight: + for censoring and - for late
        entry.
        """
        table = self.table
        others = table.take(~np.isin(table.dest, self.dests) & (table.exit > 0))
        late = table.take(table.entered > 0)
        return np.append(others.exit, late.entered), np.append(others.weight, -late.weight)

    @cached_property
    def units(self) -> list[float]:
        """A typical length of the sojourns to each destination, which sets the scale of its coordinates."""
        at_risk = self.table.weight @ (self.table.exit - self.table.entered)
        return [
            float((events.weight @ events.exit if events.exit.any() else at_risk) / events.weight.sum())
            for events in self.events
        ]

    def unpack(self, z: Floats) -> tuple[list[Any], Floats]:
        """The distributions, and the probabilities p_k of the destinations, at the coordinates z."""
        *own, odds = np.split(z, np.cumsum([len(parameter_names(family)) for family in self.families]))
        distributions = [
            family.from_coordinates(submodel, unit)
            for family, submodel, unit in zip(self.families, own, self.units, strict=True)
        ]
        return distributions, special.softmax(np.append(0, odds))

    def value(self, z: Floats) -> float:
        """Σ_events ln p_k f_k(x) + Σ_censored ln S(x) - Σ_entries ln S(e).

        An event at time 0 gives p_k (1 - S_k(resolution)) in place of p_k f_k(0).
        """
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

    def derivatives(self, z: Floats) -> Derivatives:
        """Central differences, with steps chosen from the curvature along each coordinate."""
        here, axes = self.value(z), STEP * np.eye(len(z))
        curvature = np.array([self.value(z + axis) + self.value(z - axis) - 2 * here for axis in axes])
        steps = suitable_steps(curvature / STEP**2, sum(events.weight.sum() for events in self.events))
        return by_differences(lambda points: np.array(list(map(self.value, points))), z, tuple(steps))

    def maximum(self) -> Maximum | None:
        """The maximum, searched for from the observed shares of the destinations; None if there is none."""
        counts = np.array([events.weight.sum() for events in self.events])
        own = np.zeros(sum(len(parameter_names(family)) for family in self.families))
        try:
            return maximise(self, np.append(own, np.log(counts[1:] / counts[0])))
        except NoMaximum:
            return None


def fit_destination_first(
    source: str,
    dests: Mapping[int, str],
    choices: Sequence[Sequence[FamilyName]],
    table: RiskTable,
    resolution: float,
) -> Submodel:
    """Fit the transitions out of `source`, choosing each one's family in turn by the least AIC."""
    best: tuple[_Likelihood, Maximum] | None = None
    kinds, notes = [[class_of(family) for family in families] for families in choices], []
    for index, dest in enumerate(dests.values()):
        current, tried = list(best[0].families if best else (own[0] for own in kinds)), []
        for choice, kind in zip(choices[index], kinds[index], strict=True):
            likelihood = _Likelihood(
                [*current[:index], kind, *current[index + 1 :]], list(dests), table, resolution
            )
            maximum = best[1] if best and best[0].families == likelihood.families else likelihood.maximum()
            tried.append(
                f"{name_of(choice)} {maximum.aic:.2f}"
                if maximum
                else f"{name_of(choice)} none, as no maximum was found"
            )
            if maximum and (best is None or maximum.aic < best[1].aic):
                best = likelihood, maximum
        if len(tried) > 1:
            notes.append(f"AIC for {source} -> {dest}: {'; '.join(tried)}")
    if best is None:
        raise NotComputable("its likelihood has no maximum; try the distribution 'auto' or 'exponential'")
    likelihood, peak = best

    def build(z: Floats) -> list[Transition]:
        return [
            Transition(source, dest, sojourn, prob=prob)
            for dest, sojourn, prob in zip(dests.values(), *likelihood.unpack(z), strict=True)
        ]

    return replace(
        submodel_at(peak, build, [events.weight.sum() for events in likelihood.events]), notes=notes
    )
