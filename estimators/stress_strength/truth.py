"""The true R of two distributions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.scipy_stats import as_frozen, is_scipy, mass_table
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats

_LOGITS = np.linspace(-70, 70, 561)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class _Tails(NamedTuple):
    """A distribution as its two tails, its quantile function on the logit scale, and its point masses."""

    below: Callable[[Floats], Floats]  # P(X <= x)
    above: Callable[[Floats], Floats]
    at_logit: Callable[[Floats], Floats]  # the quantile, precise in both tails
    atoms: Floats


def _tails(given: Any) -> _Tails:
    """The tails of one of our distributions or of SciPy's."""
    if is_scipy(given):  # unlike a sojourn, it may be negative
        given = as_frozen(given)
        if np.isnan(given.support()[0]):
            raise SmpsimError("a SciPy distribution has invalid parameters. Check them.")
        if table := mass_table(given):
            return _from_hazard(table.cumulative_hazard, table.inverse_hazard, table.values)
        return _Tails(
            given.cdf,
            given.sf,
            lambda z: np.where(z < 0, given.ppf(special.expit(z)), given.isf(special.expit(-z))),
            np.empty(0),
        )
    distribution = as_distribution(given)
    return _from_hazard(
        lambda x: np.where(x < 0, 0, distribution.cumulative_hazard(np.maximum(x, 0))),
        distribution.inverse_hazard,
        distribution.atoms(),
    )


def _from_hazard(
    hazard: Callable[[Floats], Floats], inverse: Callable[[Floats], Floats], atoms: Floats
) -> _Tails:
    """The tails 1 - exp(-H) and exp(-H), from a cumulative hazard H and its inverse."""
    return _Tails(
        lambda x: -np.expm1(-hazard(x)),
        lambda x: np.exp(-hazard(x)),
        lambda z: inverse(np.logaddexp(0, z)),
        atoms,
    )


def _mean(function: Callable[[Floats], Floats], distribution: _Tails, other: _Tails) -> float:
    """E function(X) for X from `distribution`, by a sum over its atoms or by Gauss-Legendre quadrature.

    `function` is a tail of `other`, whose quantiles help to place the nodes.
    """
    masses = np.where(
        distribution.below(distribution.atoms) < 0.5,
        distribution.below(distribution.atoms)
        - distribution.below(np.nextafter(distribution.atoms, -np.inf)),
        distribution.above(np.nextafter(distribution.atoms, -np.inf))
        - distribution.above(distribution.atoms),
    )
    if masses.sum() > 1 - 1e-12:
        return float(masses @ function(distribution.atoms))
    # The integral runs over the logit of X's own probability, where no tail is heavy. Its pieces end at
    # the quantiles of both distributions, so neither can change unseen between two nodes.
    marks = np.concatenate(
        [
            other.atoms if len(other.atoms) else other.at_logit(_LOGITS),
            distribution.atoms,
            np.nextafter(distribution.atoms, -np.inf),
        ]
    )
    images = np.log(distribution.below(marks)) - np.log(distribution.above(marks))
    edges = np.union1d(_LOGITS, images[np.abs(images) < _LOGITS[-1]])
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (_NODES + 1)).ravel()
    return float(
        (half * _WEIGHTS).ravel()
        @ (special.expit(z) * special.expit(-z) * function(distribution.at_logit(z)))
    )


def reliability(stress: object, strength: object, *, complement: bool = False) -> float:
    """R = P(stress < strength) for two independent distributions, ours or SciPy's.

    Parameters
    ----------
    stress, strength : Distribution
        The distributions of the stress and of the strength.
    complement : bool, default False
        Give 1 - R, which keeps the digits that a float near 1 cannot hold.

    Returns
    -------
    float

    Examples
    --------
    >>> from smpsim import Exponential
    >>> round(reliability(Exponential(rate=9), Exponential(rate=1)), 12)
    0.9
    """
    load, capacity = _tails(stress), _tails(strength)
    with np.errstate(all="ignore"):
        fails, holds = _mean(capacity.below, load, capacity), _mean(capacity.above, load, capacity)
    if not abs(fails + holds - 1) < 1e-8:
        raise SmpsimError(
            "R could not be computed: a distribution's cdf, sf or quantiles are not consistent."
        )
    small = min(fails, holds)
    return small if (fails < holds) == complement else 1 - small
