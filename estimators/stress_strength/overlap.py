"""R from the parameters of two distributions of one family, with z_i = ln θ_i + ln g(x, c_i).

With a common c, logit R = ±(ln θ1 - ln θ2). A normal form has R = Φ((μ2 - μ1) / √(σ1² + σ2²)). Otherwise R is
the mean, over the narrower distribution, of the other's tail: a smooth integrand, for the trapezoid rule.
"""

import numpy as np
from scipy import special

from estimators.stress_strength.families import NORMAL, Family, log_density_of_z, log_g, quantile
from smpsim.numerics.arrays import Floats


def _probit(fails: Floats, holds: Floats) -> Floats:
    """Φ^-1(R), from whichever of `fails` = 1 - R and `holds` = R is smaller, and so more precise."""
    return np.asarray(np.where(fails < 0.5, -special.ndtri(fails), special.ndtri(holds)))


def probit_r(family: Family, log_thetas: Floats, shapes: Floats) -> Floats:
    """Φ^-1(R) for R = P(stress < strength), which keeps its digits near 0 and 1.

    `log_thetas` and `shapes` each have a row for the stress and a row for the strength.
    """
    (a1, a2), (c1, c2) = log_thetas, shapes
    if family.form == "normal" and (family.power or family is NORMAL or np.array_equal(c1, c2)):
        return np.asarray((a1 / c1 - a2 / c2) / np.hypot(1 / c1, 1 / c2))
    if np.array_equal(c1, c2):
        logit = family.sign * (a1 - a2)
        return np.asarray(-np.sign(logit) * special.ndtri_exp(special.log_expit(-np.abs(logit))))
    with np.errstate(all="ignore"):
        return _integrated(family, log_thetas[..., None], shapes[..., None])


def _integrated(family: Family, a: Floats, c: Floats) -> Floats:
    """Φ^-1(R) for separate shapes c and a = ln θ, by the trapezoid rule in the narrower distribution's z."""

    def other(z: Floats, a: Floats, c: Floats) -> Floats:
        """The second distribution's z, at the x where the first distribution's is `z`."""
        if family.power:
            return np.asarray(a[1] + c[1] / c[0] * (z - a[0]))
        return np.asarray(a[1] + log_g(family, quantile(family, z - a[0], c[0]), c[1]))

    probe = np.array([-6.0, -2, 0, 1, 2.5])
    slopes = [
        np.nan_to_num(np.diff(other(probe, a[::way], c[::way])) / np.diff(probe), nan=np.inf).max(axis=1)
        for way in (1, -1)
    ]
    swap = slopes[1] < slopes[0]
    a, c = (np.where(swap[:, None], pair[::-1], pair) for pair in (a, c))
    step = 0.45 / np.clip(np.minimum(*slopes).max(), 1, 30)
    # Where the distributions are far apart, what overlap there is lies far down the narrower one's long tail.
    crossing = np.nan_to_num(other(np.zeros(1), a[::-1], c[::-1])).min()
    z = step * np.arange(
        np.floor((np.clip(crossing, -600, 0) - 25) / step),
        9 / step if family.form == "normal" else 4.5 / step,
    )
    weights, at = step * np.exp(log_density_of_z(family, z)), other(z, a, c)
    if family.form == "normal":
        below, above = special.ndtr(at) @ weights, special.ndtr(-at) @ weights
    else:
        hazard = np.exp(at, out=at)
        below, above = (-np.expm1(-hazard) @ weights, np.exp(-hazard) @ weights)[:: family.sign]
    return np.where(swap, -1, 1) * _probit(below, above)
