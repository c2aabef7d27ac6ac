"""The estimate of R = P(stress < strength) from the ranks alone."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.stress_strength.base import Answer, Method, Problem
from estimators.stress_strength.families import NORMAL, Family
from estimators.stress_strength.samples import TwoSamples
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats, Seed


def _placements(values: Floats, others: Floats) -> Floats:
    """The share of `others` below each value; a tie counts a half."""
    ordered = np.sort(others)
    return np.asarray(
        (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / (2 * len(others))
    )


@dataclass(frozen=True, kw_only=True)
class Nonparametric(Method):
    """The Mann-Whitney estimate, with a Brunner-Munzel interval on the logit scale.

    It assumes no family, and so checks the one chosen. It has no interval where the samples do not overlap.

    Parameters
    ----------
    family, shapes : optional
        They are ignored.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> Nonparametric().estimate(samples).estimate
    array([0.96])
    """

    name = "nonparametric"

    def _answer_for(
        self, samples: TwoSamples, asked: Family | str, shapes: str, probs: Floats, seed: Seed
    ) -> Answer:
        return self._answer(Problem(samples, NORMAL, separate=True), probs, seed)

    def _answer(self, problem: Problem, probs: Floats, seed: Seed) -> Answer:
        """R is the mean placement of the strengths among the stresses, with se² = s1² / n1 + s2² / n2.

        s_i² is the variance of a sample's placements. The limits are Student's on the logit scale, with
        Satterthwaite's degrees of freedom.
        """
        if (samples := problem.samples).censored:
            raise NotComputable("nonparametric cannot rank censored values: use likelihood")
        places = [
            _placements(samples.strength, samples.stress),
            _placements(samples.stress, samples.strength),
        ]
        estimate, sizes = float(places[0].mean()), np.array([len(place) for place in places])
        if estimate in (0, 1):
            raise NotComputable("the samples do not overlap, so their ranks give no standard error")
        parts = np.array([place.var(ddof=1) for place in places]) / sizes
        se, freedom = float(np.sqrt(parts.sum())), parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum()
        logits = special.logit(estimate) + special.stdtrit(freedom, probs) * se / (estimate * (1 - estimate))
        return Answer(estimate, special.expit(logits), se, [])
