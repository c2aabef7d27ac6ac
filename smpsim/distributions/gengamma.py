"""Prentice's generalised gamma distribution of a time X.

With w = (ln X - μ) / σ and a = 1 / Q², u = a exp(Qw) has the gamma distribution with shape a. So P(X > t) is
the regularised upper incomplete gamma function at u if Q > 0, and the lower one if Q < 0. Near Q = 0 a normal
approximation is more accurate. The cumulative hazard is H(t) = -ln P(X > t), and the density is

    f(t) = |Q| a^a exp(a (Qw - exp(Qw))) / (σ t Γ(a)).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from smpsim import checks
from smpsim.distributions.base import Fittable, Inverted
from smpsim.distributions.varying import TakesExpressions
from smpsim.numerics.arrays import Floats
from smpsim.numerics.incomplete_gamma import gamma_hazard, inverse_gamma_hazard
from smpsim.numerics.roots import first_reaching

_NEARLY_NORMAL = 3e-3  # for |Q| below this, the normal approximation is the more accurate
_TINY = -40.0  # for ln u below this, the lower function is u^a / Γ(a + 1), even if u underflows


@dataclass(frozen=True, kw_only=True)
class GenGamma(TakesExpressions, Inverted, Fittable):
    """The generalised gamma distribution: lognormal at Q = 0, Weibull at Q = 1 and gamma at Q = sigma.

    Parameters
    ----------
    mu, sigma : float
        The location and the scale of ln X; sigma is above 0.
    Q : float
        The shape, of either sign.

    Examples
    --------
    >>> GenGamma(mu=0, sigma=0.5, Q=1).survival([1, 2]).round(4)
    array([0.3679, 0.0183])
    """

    mu: float
    sigma: float
    Q: float

    signed = ("mu", "Q")

    def __post_init__(self) -> None:
        checks.store(
            self,
            mu=checks.finite("mu", self.mu),
            sigma=checks.positive("sigma", self.sigma),
            Q=checks.finite("Q", self.Q),
        )

    def _standard(self, t: Floats) -> Floats:
        """The standardised log time w = (ln t - μ) / σ."""
        return np.asarray((special.xlogy(1, t) - self.mu) / self.sigma)

    def cumulative_hazard(self, t: Floats) -> Floats:
        # H = -ln of the incomplete gamma ratio at u, from its series where u or the ratio would underflow.
        w, q = self._standard(t), self.Q
        with np.errstate(all="ignore"):
            if abs(q) < _NEARLY_NORMAL:
                # Barndorff-Nielsen's r + ln(v / r) / r, with r the signed root of the deviance.
                root = w * np.sqrt(2 * _curvature(q * w))
                normal = root + q / 3 - q * q * np.clip(root, -300, 300) / 36
                return np.asarray(-special.log_ndtr(-np.where(np.isfinite(normal), normal, w * np.inf)))
            a, log_u = q**-2, q * w - 2 * np.log(abs(q))
            small = a * log_u - special.gammaln(a + 1)
            if q > 0:
                return np.where(log_u < _TINY, -np.log1p(-np.exp(small)), gamma_hazard(a, np.exp(log_u)))
            u = np.exp(log_u)
            lower = special.gammainc(a, u)
            series = small - u + np.log(special.hyp1f1(1, a + 1, np.where(lower < 1e-290, u, 0)))
            hazard = np.where(lower < 0.5, -np.log(lower), -np.log1p(-special.gammaincc(a, u)))
            return np.asarray(np.where(log_u < _TINY, -small, np.where(lower < 1e-290, -series, hazard)))

    def inverse_hazard(self, h: Floats) -> Floats:
        # Invert the gamma ratio for u, or the normal approximation, to get w. Then t = exp(μ + σ w).
        h, q = np.asarray(h, dtype=float), self.Q
        with np.errstate(all="ignore"):
            if abs(q) < _NEARLY_NORMAL:
                root = (-special.ndtri_exp(-h) - q / 3) / (1 - q * q / 36)
                w = np.where(np.isfinite(root), root * (1 + q * root * (q * root / 36 - 1 / 6)), root)
                far = np.abs(q * root) > 2e-3
            else:
                a, log_lower = q**-2, np.log(-np.expm1(-h)) if q > 0 else -h
                if q > 0:
                    u = inverse_gamma_hazard(a, h)
                else:
                    u = np.where(
                        h > 1, special.gammaincinv(a, np.exp(-h)), special.gammainccinv(a, -np.expm1(-h))
                    )
                small = (log_lower + special.gammaln(a + 1)) / a
                w, far = (np.where(small < _TINY, small, np.log(u)) - np.log(a)) / q, (h > 600) & (q < 0)
            times = np.asarray(np.exp(self.mu + self.sigma * w))
        if (far := far & (h > 0) & np.isfinite(h)).any():
            times[far] = first_reaching(self.cumulative_hazard, h[far])
        return times

    def log_density(self, t: Floats) -> Floats:
        w, q = self._standard(t), self.Q
        if abs(q) < 0.1:  # ln Γ(a) less Stirling's formula, which would cancel
            excess = q**2 / 12 - q**6 / 360 + q**10 / 1260
        else:
            excess = special.gammaln(a := q**-2) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2
        return np.asarray(-w * w * _curvature(q * w) - excess - np.log(t * self.sigma * np.sqrt(2 * np.pi)))

    @classmethod
    def from_coordinates(cls, z: Floats, unit: float) -> Self:
        return cls(mu=np.log(unit) + z[0], sigma=np.exp(z[1]), Q=0.5 + z[2])

    def _stretched(self, factor: float) -> Self:
        return replace(self, mu=self.mu + np.log(factor))


def _curvature(x: Floats) -> Floats:
    """(exp(x) - 1 - x) / x², by its series where that would cancel."""
    near = np.abs(x) < 0.02
    y = np.where(near, 1, x)
    return np.where(
        near, np.polyval(1 / special.factorial(np.arange(8, 1, -1)), x * near), (np.expm1(y) - y) / y**2
    )
