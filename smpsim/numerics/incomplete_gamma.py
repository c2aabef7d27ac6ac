"""The cumulative hazard of the gamma distribution with shape a and rate 1, accurate far into the tail.

It is H(x) = -ln Q(a, x), where Q is the regularised upper incomplete gamma function.

Where Q underflows, Q = x^a exp(-x) / (Γ(a) K), with Legendre's continued fraction

    K = x + 1 - a - 1 (1 - a) / (x + 3 - a - 2 (2 - a) / (x + 5 - a - ...)).
"""

import numpy as np
from scipy import special

from smpsim.numerics.arrays import Bools, Floats

_FAR = 600.0  # exp(-600) is near the least that a float can hold


def _fraction(a: Floats | float, x: Floats) -> Floats:
    """Legendre's continued fraction K(a, x), evaluated backwards from its 40th term."""
    value = x + 81 - a
    for n in range(40, 0, -1):  # ample for the large x at which it is used
        value = x + 2 * n - 1 - a - n * (n - a) / value
    return value


def _far_hazard(a: Floats | float, x: Floats) -> Floats:
    """H(x) = x - a ln x + ln Γ(a) + ln K(a, x), for x so large that Q(a, x) underflows."""
    return np.asarray(x - a * np.log(x) + special.gammaln(a) + np.log(_fraction(a, x)))


def _at(a: Floats | float, rows: Bools) -> Floats | float:
    """The shapes of some rows, where there is a shape for each."""
    return a[rows] if isinstance(a, np.ndarray) and a.ndim else a


def gamma_hazard(a: Floats | float, x: Floats) -> Floats:
    """The cumulative hazard H(x) = -ln Q(a, x) of the gamma distribution with shape a and rate 1."""
    x = np.asarray(x, dtype=float)
    hazard = np.empty(x.shape)
    early = x < a  # there the lower ratio is the smaller, and so keeps its digits
    hazard[early] = -special.log1p(-special.gammainc(_at(a, early), x[early]))
    hazard[~early] = -special.xlogy(1, special.gammaincc(_at(a, ~early), x[~early]))
    if (far := (hazard > _FAR) & np.isfinite(x)).any():
        hazard[far] = _far_hazard(_at(a, far), x[far])
    return hazard


def inverse_gamma_hazard(a: Floats | float, h: Floats) -> Floats:
    """The x at which the cumulative hazard -ln Q(a, x) equals h."""
    h = np.asarray(h, dtype=float)
    x, early, far = np.empty(h.shape), h < 1, (h > _FAR) & np.isfinite(h)
    x[early] = special.gammaincinv(_at(a, early), -np.expm1(-h[early]))
    x[~early] = special.gammainccinv(_at(a, ~early), np.exp(-np.where(far, _FAR, h)[~early]))
    shape = _at(a, far)
    for _ in range(12 if far.any() else 0):  # Newton's method: H is nearly straight, with the slope K / x
        x[far] += (h[far] - _far_hazard(shape, x[far])) * x[far] / _fraction(shape, x[far])
    return x
