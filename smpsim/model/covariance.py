"""The covariance of a model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.model.parameter import Parameter
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class CovarianceBlock:
    """The covariance `matrix` of some parameters, which are independent of all the others.

    `parameters` holds the text of each `Parameter`, as a model file does.
    """

    parameters: Sequence[str]
    matrix: Any

    def __post_init__(self) -> None:
        names = tuple(map(str, checks.sequence("parameters", self.parameters)))
        rows = [checks.vector("each row of matrix", row) for row in checks.sequence("matrix", self.matrix)]
        if {len(rows), *map(len, rows), len(set(names))} != {len(names)}:
            raise SmpsimError(
                "matrix needs a row and a column for each of parameters, which must all differ."
            )
        checks.store(self, parameters=names, matrix=np.array(rows))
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
    """The sampling error of the steps dA of a Cox baseline hazard.

    Given the effects β, the steps are independent, with Var(dA) = variance dA². They move with the effects
    by d ln dA = -means' dβ, where `means` has each term's mean over the risk set at each step.
    """

    variance: Any
    means: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        variance = checks.vector("variance", self.variance)
        means = {name: checks.vector(f"the means of {name}", values) for name, values in self.means.items()}
        if not (variance > 0).all() or any(len(values) != len(variance) for values in means.values()):
            raise SmpsimError("a baseline needs a positive variance, and each of its means, at every step.")
        checks.store(self, variance=variance, means=means)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covariance:
    """The uncertainty of a model's parameters.

    `estimators.fit` makes it, and a model file holds it. `from_matrix` builds one by hand.

    Parameters
    ----------
    blocks : list
        Independent sets of parameters, each with the labels of its `parameters` and their covariance
        `matrix`. A label is the text of a `Parameter`, such as "1 -> 2: ln shape".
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

    @classmethod
    def from_matrix(cls, parameters: Sequence[Parameter], matrix: ArrayLike) -> "Covariance":
        """Build a covariance by hand, for example from published standard errors.

        Parameters
        ----------
        parameters : list of Parameter
            The uncertain parameters. The model's other parameters are taken as known.
        matrix : array_like
            Their covariance matrix, in the same order and on the scales that their kinds name.

        Returns
        -------
        Covariance

        Examples
        --------
        >>> from estimators import predict
        >>> from smpsim import Exponential, Model, Transition
        >>> covariance = Covariance.from_matrix([Parameter("up", "down", "rate")], [[0.1**2]])
        >>> model = Model([Transition("up", "down", Exponential(rate=1))], covariance=covariance)
        >>> predict(model, [1]).se.round(4)  # 0.1 t rate exp(-rate t)
        array([0.0368])
        """
        given = checks.sequence("parameters", parameters)
        if strangers := [parameter for parameter in given if not isinstance(parameter, Parameter)]:
            raise SmpsimError(
                f"each of parameters must be like Parameter('up', 'down', 'shape'), not {strangers[0]!r}."
            )
        rows = matrix.to_numpy() if isinstance(matrix, pd.DataFrame) else matrix
        return cls(blocks=(CovarianceBlock(list(map(str, given)), rows),))

    def variance(self, parameter: Parameter) -> float:
        """The variance of one parameter, on its own scale.

        Parameters
        ----------
        parameter : Parameter
            The parameter.

        Returns
        -------
        float
            NaN if the covariance does not hold the parameter.
        """
        for block in self.blocks:
            if str(parameter) in block.parameters:
                return float(block.matrix.diagonal()[block.parameters.index(str(parameter))])
        return np.nan

    def _settings(self) -> dict[str, Any]:
        """The covariance as the tables of a model file."""
        settings = {
            "follow_up": self.follow_up,
            "centre": {name: dict(centre) for name, centre in self.centres.items()},
            "block": [
                {"parameters": list(block.parameters), "matrix": block.matrix.tolist()}
                for block in self.blocks
            ],
            "baseline": {
                name: {
                    "variance": error.variance.tolist(),
                    "means": {term: x.tolist() for term, x in error.means.items()},
                }
                for name, error in self.baselines.items()
            },
        }
        return {key: value for key, value in settings.items() if value}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Covariance) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(tuple(block.parameters for block in self.blocks))

    def __repr__(self) -> str:
        count = sum(len(block.parameters) for block in self.blocks)
        baselines = f" and {len(self.baselines)} Cox baselines" if self.baselines else ""
        return f"Covariance of {count} parameters{baselines}"

    def to_frame(self) -> pd.DataFrame:
        """The whole matrix.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        from scipy.linalg import block_diag

        names = [name for block in self.blocks for name in block.parameters]
        return pd.DataFrame(
            block_diag(*(block.matrix for block in self.blocks)) if names else None, names, names
        )
