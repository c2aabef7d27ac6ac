"""H(x) = -ln Q(a, x), with Q the upper incomplete gamma ratio, and its inverse, however far into the tail.

Where Q underflows, Q = x^a exp(-x) / (Γ(a) K), with Legendre's continued fraction

    K = x + 1 - a - 1 (1 - a) / (x + 3 - a - 2 (2 - a) / (x + 5 - a - ...)).
"""

import numpy as np
from scipy import special

from smpsim.numerics.arrays import Floats

_FAR = 600.0  # exp(-600) is near the least that a float can hold


def _fraction(a: float, x: Floats) -> Floats:
    value = x + 81 - a
    for n in range(40, 0, -1):  # so far out, it has long since settled
        value = x + 2 * n - 1 - a - n * (n - a) / value
    return value


def _far_hazard(a: float, x: Floats) -> Floats:
    return np.asarray(x - a * np.log(x) + special.gammaln(a) + np.log(_fraction(a, x)))


def gamma_hazard(a: float, x: Floats) -> Floats:
    x = np.asarray(x, dtype=float)
    hazard = np.empty(x.shape)
    early = x < a  # there the lower ratio is the smaller, and so keeps its digits
    hazard[early] = -special.log1p(-special.gammainc(a, x[early]))
    hazard[~early] = -special.xlogy(1, special.gammaincc(a, x[~early]))
    if (far := (hazard > _FAR) & np.isfinite(x)).any():
        hazard[far] = _far_hazard(a, x[far])
    return hazard


def inverse_gamma_hazard(a: float, h: Floats) -> Floats:
    h = np.asarray(h, dtype=float)
    x, early, far = np.empty(h.shape), h < 1, (h > _FAR) & np.isfinite(h)
    x[early] = special.gammaincinv(a, -np.expm1(-h[early]))
    x[~early] = special.gammainccinv(a, np.exp(-np.where(far, _FAR, h)[~early]))
    for _ in range(12 if far.any() else 0):  # Newton's method: H is nearly straight, with the slope K / x
        x[far] += (h[far] - _far_hazard(a, x[far])) * x[far] / _fraction(a, x[far])
    return x
