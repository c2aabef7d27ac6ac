"""Samples of stress and strength, and the true R."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.stress_strength import Family, TwoSamples, reliability
from estimators.stress_strength.families import as_family, quantile
from smpsim import checks
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import draw
from smpsim.errors import SmpsimError


@dataclass(frozen=True, kw_only=True)
class StressStrength:
    """`n1` stresses and `n2` strengths (by default as many), drawn from `family` with reliability `r`,
    shape `c` and θ1 + θ2 = `theta_sum`.

    To see what a wrong family costs, give the distributions `stress` and `strength` in place of `r`.
    `family` is then only what the methods assume. The labels are family, n1, n2 and r, after `name` if
    there is one, unless `labels` replaces them.

    >>> StressStrength(family="weibull", n1=10, r=0.99).labels
    {'family': 'weibull', 'n1': 10, 'n2': 10, 'r': 0.99}
    """

    n1: int
    n2: int | None = None
    r: float | None = None
    family: Family | str = "weibull"
    c: float = 2.0
    theta_sum: float = 4.0
    stress: Any = None
    strength: Any = None
    name: str | None = None
    labels: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        n1 = checks.whole("n1", self.n1, 2)
        n2 = n1 if self.n2 is None else checks.whole("n2", self.n2, 2)
        checks.positive("c", self.c), checks.positive("theta_sum", self.theta_sum)
        if not (self.stress is None) == (self.strength is None) == (self.r is not None):
            raise SmpsimError("give either r, or both stress and strength.")
        if self.r is not None:
            checks.fractions("r", checks.finite("r", self.r))
        named = {} if self.name is None else {"scenario": self.name}
        own = named | {
            "family": as_family(self.family).name,
            "n1": n1,
            "n2": n2,
            "r": float(f"{self.truth:.12g}"),
        }
        vars(self).update(n1=n1, n2=n2, labels=dict(self.labels or own))

    @property
    def truth(self) -> float:
        """R = P(stress < strength)."""
        return reliability(self.stress, self.strength) if self.r is None else self.r

    @property
    def arguments(self) -> dict[str, Any]:
        """The family for each method that names none."""
        return {"default_family": self.family}

    def sample(self, rng: np.random.Generator) -> TwoSamples:
        """One pair of samples."""
        sizes = self.n1, self.n2 or self.n1
        if self.r is None:
            distributions = map(as_distribution, (self.stress, self.strength))
            return TwoSamples(
                *(draw(distribution, rng, n) for distribution, n in zip(distributions, sizes, strict=True))
            )
        family = as_family(self.family)
        thetas = self.theta_sum * np.array([self.r, 1 - self.r])[:: family.sign]
        with np.errstate(all="ignore"):
            logs = [
                np.log(rng.standard_exponential(n) / theta) for n, theta in zip(sizes, thetas, strict=True)
            ]
            return TwoSamples(*(quantile(family, values, self.c) for values in logs))
