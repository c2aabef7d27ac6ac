"""The likelihood of interval-censored lifetimes: visits to a model with one transition.

A lifetime in (left, right] gives S(left) - S(right), and an exact one the density f. Each is divided by
S(entry), since a late entrant is seen only because it survived until then.
"""

import numpy as np

from estimators.parametric.visits.hazards import Hazard
from estimators.parametric.visits.panel import Panel
from estimators.parametric.visits.search import VisitLikelihood
from smpsim.numerics.arrays import Floats, Ints

_STEP = 1e-5


class IntervalLikelihood(VisitLikelihood):
    """The log likelihood of interval-censored lifetimes. `profile` is each individual's row of covariates."""

    def __init__(self, panel: Panel, hazard: Hazard, profile: Ints) -> None:
        [(source, dest)], firsts = panel.moves, panel.offsets[:-1]
        self.hazard, self.profile, self.weight = hazard, profile, panel.weight
        sound, at_risk = ~panel.possible[:, dest], panel.possible[firsts, source]
        left = np.maximum.reduceat(np.where(sound, panel.time, 0), firsts) * at_risk
        right = np.minimum.reduceat(np.where(panel.possible[:, source], np.inf, panel.time), firsts)
        self.exact, self.ended = panel.entered[panel.offsets[1:] - 1] >= 0, at_risk & np.isfinite(right)
        self.ends = np.column_stack([left, np.where(self.ended, right, left)])
        entry = panel.time[firsts] * at_risk
        self.entry = entry[:, None] if entry.any() else None

    def each(self, z: Floats) -> Floats:
        """Each individual's ln[(S(left) - S(right)) / S(entry)], or ln[f(t) / S(entry)] for
        an exact time t."""
        hazard = self.hazard
        left, right = hazard.cumulative(z, self.profile, self.ends).T
        logs = np.log(np.where(self.ended, -np.expm1(left - right), 1)) - left
        if self.entry is not None:
            logs += hazard.cumulative(z, self.profile, self.entry)[:, 0]
        if self.exact.any():
            eta, trial = hazard.effect(z, self.profile[self.exact]), hazard.family.trial(z[: hazard.own])
            t = self.ends[self.exact, 0] / (np.exp(eta) if hazard.accelerated else 1)
            logs[self.exact] += (
                trial.log_density(t) + trial.cumulative_hazard(t) + (-eta if hazard.accelerated else eta)
            )
        return np.asarray(logs)

    def with_gradient(self, z: Floats) -> tuple[float, Floats]:
        """The weighted total of the log likelihoods, and its gradient by central differences."""
        changes = [
            (self.each(z + step) - self.each(z - step)) @ self.weight for step in _STEP * np.eye(len(z))
        ]
        return float(self.each(z) @ self.weight), np.array(changes) / (2 * _STEP)
