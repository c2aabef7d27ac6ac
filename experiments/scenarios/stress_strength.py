"""Samples of stress and strength, and the true R."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from estimators.stress_strength import Family, TwoSamples, reliability
from estimators.stress_strength.families import NORMAL, as_family, draw_z, quantile, z_below
from estimators.stress_strength.overlap import probit_r
from smpsim import checks
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import draw
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class StressStrength:
    """Samples of stress and strength, with R as their truth.

    Parameters
    ----------
    n1, n2 : int
        How many stresses and strengths; by default as many of each.
    r : float, optional
        The reliability.
    family : str or Family, default "weibull"
        What the samples are drawn from, and what the methods assume.
    c : float, default 2
        The stress's shape, or its σ.
    theta_sum : float, default 4
        θ1 + θ2, if the shapes are common. A normal stress has mean 10 σ, and a lognormal one median 1.
    stress, strength : Distribution, optional
        The true distributions, in place of `r`, to study the effect of assuming a wrong family.
    name : str, optional
        The label `scenario`.
    labels : mapping, optional
        They replace the labels: family, n1, n2 and r, and the next two if they are given.
    shape_ratio : float, optional
        The strength's shape or σ over the stress's. Unless it is 1, methods take the shapes as separate.
    censored_share : float, optional
        The test stops at the strength that this share of specimens exceed.

    Examples
    --------
    >>> StressStrength(family="weibull", n1=10, r=0.99).labels
    {'family': 'weibull', 'n1': 10, 'n2': 10, 'r': 0.99}
    """

    n1: int
    n2: int | None = None
    r: float | None = None
    family: Family | str = "weibull"
    c: float = 2.0
    theta_sum: float = 4.0
    stress: Any = None  # any distribution that `as_distribution` accepts
    strength: Any = None
    name: str | None = None
    labels: Mapping[str, object] | None = None
    shape_ratio: float | None = None
    censored_share: float | None = None

    _draws_ahead: ClassVar[bool] = True  # a study may draw several samples before it analyses the first

    def __post_init__(self) -> None:
        n1 = checks.whole("n1", self.n1, 2)
        n2 = n1 if self.n2 is None else checks.whole("n2", self.n2, 2)
        checks.positive("c", self.c)
        checks.positive("theta_sum", self.theta_sum)
        if not (self.stress is None) == (self.strength is None) == (self.r is not None):
            raise SmpsimError("give either r, or both stress and strength.")
        if self.r is not None:
            checks.fractions("r", checks.finite("r", self.r))
        if (
            self.shape_ratio is not None
            and checks.positive("shape_ratio", self.shape_ratio) != 1
            and self.r is not None
            and not as_family(self.family).has_c
        ):
            raise SmpsimError(
                f"the {as_family(self.family).name} family has no shape. Leave out shape_ratio."
            )
        if (
            self.censored_share is not None
            and not checks.non_negative("censored_share", self.censored_share) < 1
        ):
            raise SmpsimError(f"censored_share must be below 1, such as 0.4, not {self.censored_share:g}.")
        named = {} if self.name is None else {"scenario": self.name}
        own = named | {
            "family": as_family(self.family).name,
            "n1": n1,
            "n2": n2,
            "r": float(f"{self.truth:.12g}"),
        }
        own |= {
            key: value
            for key in ("shape_ratio", "censored_share")
            if (value := getattr(self, key)) is not None
        }
        checks.store(self, n1=n1, n2=n2, labels=dict(self.labels or own))

    @property
    def truth(self) -> float:
        """R = P(stress < strength)."""
        return reliability(self.stress, self.strength) if self.r is None else self.r

    @property
    def arguments(self) -> dict[str, object]:
        """The family and the shapes, for each method that names none."""
        if self.shape_ratio in (None, 1):
            return {"default_family": self.family}
        return {"default_family": self.family, "default_shapes": "separate"}

    @cached_property
    def _parameters(self) -> tuple[Floats, Floats]:
        """The family's parameters θ and c for the stress and the strength, chosen so that R equals `r`.

        With a common shape, the two θ divide `theta_sum` in the ratio r to 1 - r. Otherwise the strength's θ
        is found as a root.
        """
        from scipy.optimize import brentq

        family, r, shapes = as_family(self.family), self.truth, self.c * np.array([1, self.shape_ratio or 1])
        thetas = self.theta_sum * np.array([r, 1 - r])[:: family.sign]
        if family.form == "normal":
            shapes, thetas[0] = 1 / shapes, np.exp(-10.0 if family is NORMAL else 0)
        elif shapes[0] == shapes[1]:
            return thetas, shapes

        def excess(log_theta: float) -> float:
            probit = probit_r(family, np.array([[np.log(thetas[0])], [log_theta]]), shapes[:, None])[0]
            return float(np.clip(probit, -40, 40) - special.ndtri(r))

        if not excess(-700) * excess(700) < 0:
            raise SmpsimError(
                f"no {family.name} strength with this shape_ratio has r = {r:g}. Bring the ratio nearer 1."
            )
        return np.array([thetas[0], np.exp(brentq(excess, -700, 700))]), shapes

    def sample(self, rng: np.random.Generator) -> TwoSamples:
        """Draw one pair of samples.

        Parameters
        ----------
        rng : Generator
            The source of randomness.

        Returns
        -------
        TwoSamples
        """
        sizes, share, limit = (self.n1, self.n2 or self.n1), self.censored_share, np.inf
        if self.r is None:
            stress, strength = (
                _draw(distribution, rng, n)
                for distribution, n in zip((self.stress, self.strength), sizes, strict=True)
            )
            if share:
                limit = (
                    self.strength.isf(share)
                    if hasattr(self.strength, "isf")
                    else float(as_distribution(self.strength).quantile(1 - share))
                )
        else:
            family, (thetas, shapes) = as_family(self.family), self._parameters
            with np.errstate(all="ignore"):
                stress, strength = (
                    quantile(family, draw_z(family, rng, n) - np.log(theta), c)
                    for n, theta, c in zip(sizes, thetas, shapes, strict=True)
                )
                if share:
                    limit = quantile(
                        family, z_below(family, np.array([1 - share])) - np.log(thetas[1]), shapes[1]
                    )[0]
        if not share:
            return TwoSamples(stress, strength)
        return TwoSamples(stress, np.minimum(strength, limit), strength_censored=strength > limit)


def _draw(distribution: Any, rng: np.random.Generator, size: int) -> Floats:
    """Draw a sample of stresses or strengths. Unlike sojourns, values from SciPy may be negative."""
    if hasattr(distribution, "rvs") and distribution.support()[0] < 0:
        return np.asarray(distribution.rvs(size=size, random_state=rng), dtype=float)
    return draw(as_distribution(distribution), rng, size)
