"""The likelihood of a sojourn that was already under way, at an unknown age, when observation began.

In equilibrium the time that is left has the density S(x) / μ, and exceeds x with the chance ∫_x^∞ S / μ,
where μ = ∫_0^∞ S is the mean. The integrals are trapezoid sums in v, with t = x + unit · exp(sinh v).
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from smpsim.numerics.arrays import Floats

_STEP = 0.025
_V = np.arange(-3.7, 4.2, _STEP)
_NODES = np.exp(np.sinh(_V))
_LOG_WEIGHTS = np.log(_STEP * np.cosh(_V) * _NODES)


def equilibrium_log_likelihood(
    hazard: Callable[[Floats], Floats],
    seen: Floats,
    ratio: Floats | float,
    unit: float,
    *,
    ends: bool,
    accelerated: bool,
) -> Floats:
    """The log likelihood of each sojourn of unknown age that was observed for the time x = `seen`.

    It is ln(S(x) / μ) if the sojourns all end (`ends`), and ln(∫_x^∞ S / μ) if all are censored. With H the
    baseline cumulative `hazard` and `ratio` = exp(x'β), S(t) is exp(-ratio · H(t)), or exp(-H(t / ratio)) if
    `accelerated`. `unit` is a typical length of a sojourn.
    """
    ratios = np.broadcast_to(ratio, seen.shape)

    def log_survival(times: Floats, ratios: Floats) -> Floats:
        """ln S(t), which is -H(t / ratio) if accelerated and otherwise -ratio · H(t)."""
        total = hazard(times / ratios) if accelerated else ratios * hazard(times)
        return np.where(times > 0, -np.nan_to_num(total, nan=np.inf, posinf=np.inf), 0)

    def log_area_after(starts: Floats) -> Floats:
        """ln ∫_x^∞ S(t) dt for each x in `starts`."""
        distinct, places = np.unique(starts + 1j * ratios, return_inverse=True)  # pairs, sorted quickly
        heights = log_survival(distinct.real[:, None] + unit * _NODES, distinct.imag[:, None])
        return np.asarray(special.logsumexp(heights + _LOG_WEIGHTS, axis=1)[places] + np.log(unit))

    return (log_survival(seen, ratios) if ends else log_area_after(seen)) - log_area_after(0 * seen)
