"""A sum of log likelihoods that share some of their coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from estimators.likelihood.protocol import Derivatives, HasRowScores, Likelihood, RowScores
from smpsim.numerics.arrays import Floats, Ints, sums


class Scored(Likelihood, HasRowScores, Protocol):
    """A likelihood that can have a sandwich variance."""


@dataclass(frozen=True)
class Total:
    """l(z) = Σ_b l_b(z[places_b]), over the `parts` b."""

    parts: Sequence[Scored]
    places: Sequence[Ints]

    def value(self, z: Floats) -> float:
        return sum(part.value(z[own]) for part, own in zip(self.parts, self.places, strict=True))

    def derivatives(self, z: Floats) -> Derivatives:
        total, score, hessian = 0.0, np.zeros(len(z)), np.zeros((len(z), len(z)))
        for part, own in zip(self.parts, self.places, strict=True):
            value, own_score, own_hessian = part.derivatives(z[own])
            total += value
            score[own] += own_score
            hessian[np.ix_(own, own)] += own_hessian
        return Derivatives(total, score, hessian)

    def row_scores(self, z: Floats) -> RowScores:
        """The scores of the parts' rows, summed for each individual."""
        each = [part.row_scores(z[own]) for part, own in zip(self.parts, self.places, strict=True)]
        if len(each) == 1 and np.array_equal(self.places[0], np.arange(len(z))):
            return each[0]
        totals = np.zeros((len(z), max(rows.individual.max() for rows in each) + 1))
        for (individual, scores), own in zip(each, self.places, strict=True):
            for place, column in zip(own, scores.T, strict=True):
                totals[place] += sums(individual, column, totals.shape[1])
        return RowScores(np.arange(totals.shape[1]), totals.T)
