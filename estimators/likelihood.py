"""Maximum likelihood for the transitions out of one state."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from estimators.result import NotComputable
from smpsim.arrays import Floats
from smpsim.errors import SmpsimError


def parameter_names(family: Any) -> list[str]:
    return list(inspect.signature(family).parameters)


@dataclass(frozen=True)
class Block:
    """Transitions whose parameters are fitted together: one of a race, or all of a `prob` state.

    The coordinates z are each family's own in turn, then the log odds of each destination but the first.
    """

    families: Sequence[Any]
    events: Sequence[Floats]  # for each transition, the lengths that it ended
    censored: Floats  # the lengths that none of these ended
    resolution: float  # a length recorded as 0 is taken to be below this

    def _unit(self, events: Floats) -> float:
        time = sum(map(np.sum, self.events)) + self.censored.sum()
        return float(events.mean() if len(self.events) > 1 and events.any() else time / len(events))

    def unpack(self, z: Floats) -> tuple[list[Any], Floats]:
        *own, odds = np.split(z, np.cumsum([len(parameter_names(family)) for family in self.families]))
        laws = [
            f.from_coordinates(part, self._unit(x))
            for f, part, x in zip(self.families, own, self.events, strict=True)
        ]
        return laws, special.softmax(np.append(0, odds))

    def log_likelihood(self, z: Floats) -> float:
        try:
            laws, probs = self.unpack(z)
        except SmpsimError:  # the search has left the parameters' range
            return -np.inf
        total, lasting = 0.0, []
        for law, log_prob, x in zip(laws, np.log(probs), self.events, strict=True):
            timed = x[x > 0]
            total += len(x) * log_prob + law.log_density(timed).sum()
            if instant := len(x) - len(timed):
                total += instant * np.log(-np.expm1(-law.cumulative_hazard(np.array([self.resolution]))[0]))
            lasting.append(log_prob - law.cumulative_hazard(self.censored))
        total += np.logaddexp.reduce(lasting, axis=0).sum()
        return float(total) if np.isfinite(total) else -np.inf

    def maximise(self) -> "Maximum":
        from scipy.optimize import minimize

        counts = np.array([len(x) for x in self.events])
        z = np.append(
            np.zeros(sum(len(parameter_names(f)) for f in self.families)), np.log(counts[1:] / counts[0])
        )
        with np.errstate(all="ignore"):
            # Measured from the start, the objective does not depend on the unit of time.
            offset = self.log_likelihood(z)
            for method in ("BFGS", "Nelder-Mead"):
                end = minimize(
                    lambda z: min((offset - self.log_likelihood(z)) / counts.sum(), 1e100), z, method=method
                ).x
                if found := self._polish(end):
                    return found
        raise NotComputable("its likelihood has no maximum")

    def _polish(self, z: Floats) -> "Maximum | None":
        """Newton's method, in axes that are rescaled each round to the standard errors."""
        axes = np.eye(len(z)) * 1e-4
        for attempt in range(8):
            gradient, hessian = _derivatives(self.log_likelihood, z, axes)
            if not np.isfinite(hessian).all() or np.linalg.eigvalsh(-hessian).min() <= 0:
                return None
            inverse = np.linalg.inv(-hessian)
            z, root = z + axes @ inverse @ gradient, axes @ np.linalg.cholesky(inverse)
            if attempt and gradient @ inverse @ gradient < 1e-9:
                return Maximum(self, z, root, self.log_likelihood(z)) if np.abs(root).max() < 1e3 else None
            axes = root * 2e-3
        return None


def _derivatives(function: Callable[[Floats], float], z: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The gradient and Hessian along the columns of `axes`, by central differences."""
    centre = function(z)
    up, down = (np.array([function(z + sign * axis) for axis in axes.T]) for sign in (1, -1))
    hessian = np.diag(up + down - 2 * centre)
    for i, j in combinations(range(len(z)), 2):
        both = axes[:, i] + axes[:, j]
        together = function(z + both) + function(z - both) - 2 * centre
        hessian[i, j] = hessian[j, i] = (together - hessian[i, i] - hessian[j, j]) / 2
    return (up - down) / 2, hessian


@dataclass(frozen=True)
class Maximum:
    block: Block
    z: Floats
    root: Floats  # of the covariance of z: its columns are independent directions, one standard error long
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * len(self.z) - 2 * self.log_likelihood

    def standard_error(self, function: Callable[[Floats], Floats], step: float) -> Floats:
        """Of a function of z, by the delta method. `step` is in standard errors."""
        slopes = [
            (function(self.z + step * axis) - function(self.z - step * axis)) / (2 * step)
            for axis in self.root.T
        ]
        return np.asarray(np.sqrt(np.sum(np.square(slopes), axis=0)))
