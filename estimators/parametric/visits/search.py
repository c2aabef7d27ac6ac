"""Maximisation of a likelihood of visits, whose Hessian is costly and whose parameters may not be identified.

BFGS approaches the maximum with gradients alone. The information is computed only at the end, and the
coordinates that it leaves undetermined are held fixed and reported.
"""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np

from estimators.likelihood.maximum import Maximum
from estimators.likelihood.protocol import HasRowScores, RowScores
from smpsim.errors import NotComputable, SmpsimError
from smpsim.numerics.arrays import Bools, Floats, Ints, sums

_ROUNDS = 300
_UNIDENTIFIED = 10.0  # a standard error, on a scale where 1 is a large change
_FAILS = (SmpsimError, FloatingPointError, np.linalg.LinAlgError)


class VisitLikelihood(HasRowScores, Protocol):
    """A log likelihood that is a sum over individuals, and has an analytic gradient but no Hessian."""

    @abstractmethod
    def each(self, z: Floats) -> Floats:
        """Each individual's log likelihood."""

    @abstractmethod
    def with_gradient(self, z: Floats) -> tuple[float, Floats]:
        """The weighted total, and its gradient."""

    def row_scores(self, z: Floats) -> RowScores:
        """Each individual's score, by forward differences of its log likelihood."""
        here = self.each(z)
        slopes = [(self.each(z + step) - here) / 1e-6 for step in 1e-6 * np.eye(len(z))]
        return RowScores(np.arange(len(here)), np.transpose(slopes))


class Search:
    """A BFGS search that keeps its point and its inverse information, so it can go on with a finer
    likelihood.

    It starts from the outer product of the individuals' scores. `report` is called with each value reached.
    The likelihood's coordinates z are `free[places]`, so those with one place move as one.
    """

    def __init__(
        self,
        likelihood: VisitLikelihood,
        z: Floats,
        weight: Floats,
        report: Callable[[float], None],
        places: Ints,
    ) -> None:
        self.places, self.report = places, report
        self.free = sums(places, z) / np.bincount(places)
        own = np.full((len(weight), len(self.free)), np.nan)
        with suppress(*_FAILS):
            own = likelihood.row_scores(self.z).scores @ np.eye(len(self.free))[places]
        if not np.isfinite(own).all():
            raise NotComputable(
                "at the starting values some visits have no chance; check the times, and their unit"
            )
        self.inverse = np.linalg.inv((own.T * weight) @ own + np.eye(len(self.free)))

    @property
    def z(self) -> Floats:
        return self.free[self.places]

    def _at(self, likelihood: VisitLikelihood, z: Floats) -> tuple[float, Floats]:
        """The log likelihood and its gradient at the free coordinates z, or -inf if there is none."""
        with suppress(*_FAILS):
            value, gradient = likelihood.with_gradient(z[self.places])
            if np.isfinite(value + gradient.sum()):
                self.report(value)
                return value, sums(self.places, gradient)
        return -np.inf, np.full(len(z), np.nan)

    def ascend(self, likelihood: VisitLikelihood, tolerance: float) -> tuple[float, Floats]:
        """Take BFGS steps until the Newton decrement is below `tolerance`. Return the value and the gradient
        there.
        """
        value, gradient = self._at(likelihood, self.free)
        for _ in range(_ROUNDS):
            step = self.inverse @ gradient
            if not step @ gradient > tolerance:
                break
            step /= max(np.abs(step).max(), 1)
            for _ in range(15):
                higher, slope = self._at(likelihood, self.free + step)
                if higher >= value + 1e-4 * step @ gradient:
                    break
                step /= 3
            else:
                break
            if (curvature := step @ (change := gradient - slope)) > 1e-12:
                turn = np.eye(len(step)) - np.outer(step, change) / curvature
                self.inverse = turn @ self.inverse @ turn.T + np.outer(step, step) / curvature
            self.free, value, gradient = self.free + step, higher, slope
        return value, gradient

    def finish(self, likelihood: VisitLikelihood) -> tuple[Maximum, Bools]:
        """The maximum, and a mask of the coordinates that the data do not identify.

        The information comes from differences of the gradient. The covariance treats the unidentified
        coordinates as fixed.
        """
        for _ in range(5):
            value, gradient = self.ascend(likelihood, 1e-5)
            steps = np.minimum(2e-3 / np.sqrt(np.linalg.inv(self.inverse).diagonal()), 1e-3)
            rows = [gradient - self._at(likelihood, self.free + step)[1] for step in np.diag(steps)]
            information = np.array(rows) / steps[:, None]
            if not np.isfinite(information).all():
                break
            root, identified = _identified((information + information.T) / 2)
            if (gain := float(np.sum((gradient @ root) ** 2))) < 1e-3:
                z, repeats = self.free + root @ (gradient @ root), len(self.places) - len(self.free)
                maximum = Maximum(z[self.places], root[self.places], value + gain / 2, repeats)
                return maximum, ~identified[self.places]
            self.inverse = root @ root.T + np.diag(~identified)
        raise NotComputable(
            "the search did not converge. Fit fewer transitions or effects, or give some "
            'dist={"FROM:TO": "exponential"}'
        )


def _identified(information: Floats) -> tuple[Floats, Bools]:
    """A root R of the inverse information R R', and a mask of the identified coordinates.

    A coordinate is unidentified if its standard error is 10 or more. Such coordinates are held fixed, the
    worst first, until the rest are identified.
    """
    free, vague = np.ones(len(information), dtype=bool), np.zeros(len(information), dtype=bool)
    while free.any():
        values, vectors = np.linalg.eigh(information[np.ix_(free, free)])
        own = vectors / np.sqrt(np.maximum(values, 1e-6))
        errors = np.linalg.norm(own, axis=1)
        if errors.max() < _UNIDENTIFIED:
            root = np.zeros((len(free), free.sum()))
            root[free] = own
            return root, ~vague
        vague[free] |= errors >= _UNIDENTIFIED
        free[np.flatnonzero(free)[errors.argmax()]] = False
    return np.zeros((len(free), 0)), free
