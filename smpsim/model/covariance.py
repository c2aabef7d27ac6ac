"""How uncertain a model's parameters are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class CovarianceBlock:
    """Parameters that are independent of all others, on their unbounded scales, and their covariance."""

    parameters: Sequence[str]
    matrix: Any

    def __post_init__(self) -> None:
        names = tuple(map(str, checks.sequence("parameters", self.parameters)))
        rows = [checks.vector("each row of matrix", row) for row in checks.sequence("matrix", self.matrix)]
        if {len(rows), *map(len, rows), len(set(names))} != {len(names)}:
            raise SmpsimError(
                "matrix needs a row and a column for each of parameters, which must all differ."
            )
        vars(self).update(parameters=names, matrix=np.array(rows))
        if not np.isfinite(self.matrix).all() or (self.matrix.diagonal() < 0).any():
            raise SmpsimError("matrix must be finite, with variances of 0 or more.")
        size = np.sqrt(self.matrix.diagonal())
        if (np.abs(self.root @ self.root.T - self.matrix) > 1e-3 * np.outer(size, size)).any():
            raise SmpsimError("matrix is no covariance: it must be symmetric and positive semi-definite.")

    @cached_property
    def root(self) -> Floats:
        """R with R R' the covariance. It is found from the correlations, so that units do not matter."""
        size = np.sqrt(self.matrix.diagonal())
        unit = np.where(size > 0, size, 1)
        values, vectors = np.linalg.eigh(self.matrix / np.outer(unit, unit))
        return np.asarray(size[:, None] * vectors[:, values > 1e-13] * np.sqrt(values[values > 1e-13]))


@dataclass(frozen=True, eq=False)
class BaselineError:
    """Of a Cox baseline's steps dA. Given the effects they are independent, with Var(dA) = variance dA².

    They move with the effects β, by d ln dA = -means' dβ: `means` has each term's mean among those at risk.
    """

    variance: Any
    means: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        variance = checks.vector("variance", self.variance)
        means = {name: checks.vector(f"the means of {name}", one) for name, one in self.means.items()}
        if not (variance > 0).all() or any(len(one) != len(variance) for one in means.values()):
            raise SmpsimError("a baseline needs a positive variance, and each of its means, at every step.")
        vars(self).update(variance=variance, means=means)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covariance:
    """The uncertainty of a fitted model. `estimators.fit` makes it, and a model file holds it.

    Parameters
    ----------
    blocks : list
        Independent sets of parameters, each with its `parameters` and their covariance `matrix`. A parameter
        is named like "1 -> 2: ln shape" or "1 -> 2: effect of age".
    centres : mapping, optional
        For a transition, the covariates at which its distribution's parameters are meant. Near the data they
        are more nearly normal than at 0.
    baselines : mapping, optional
        For a Cox transition, the error of its steps.
    follow_up : float, optional
        The longest time for which anyone was followed.

    Examples
    --------
    >>> from estimators import fit
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> fit(paths, dist="exponential").model.covariance.to_frame().round(4)
                             alive -> event: ln rate
    alive -> event: ln rate                      0.5
    """

    blocks: Sequence[CovarianceBlock] = ()
    centres: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    baselines: Mapping[str, BaselineError] = field(default_factory=dict)
    follow_up: float | None = None

    def _settings(self) -> dict[str, Any]:
        """As a model file holds it."""
        settings = {
            "follow_up": self.follow_up,
            "centre": {name: dict(centre) for name, centre in self.centres.items()},
            "block": [
                {"parameters": list(one.parameters), "matrix": one.matrix.tolist()} for one in self.blocks
            ],
            "baseline": {
                name: {
                    "variance": one.variance.tolist(),
                    "means": {term: x.tolist() for term, x in one.means.items()},
                }
                for name, one in self.baselines.items()
            },
        }
        return {key: value for key, value in settings.items() if value}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Covariance) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(tuple(block.parameters for block in self.blocks))

    def __repr__(self) -> str:
        count = sum(len(block.parameters) for block in self.blocks)
        return f"Covariance of {count} parameters" + f" and {len(self.baselines)} Cox baselines" * bool(
            self.baselines
        )

    def to_frame(self) -> pd.DataFrame:
        """The whole matrix.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        from scipy.linalg import block_diag

        names = [name for block in self.blocks for name in block.parameters]
        return pd.DataFrame(block_diag(*(one.matrix for one in self.blocks)) if names else None, names, names)
