"""The hazard of D, the time to reach the target: h(t) = f(t) / S(t)."""

from collections.abc import Callable

import numpy as np

from smpsim.distributions.base import Distribution
from smpsim.distributions.phase_type import Exponential
from smpsim.errors import warn
from smpsim.model.model import Model
from smpsim.numerics.arrays import Bools, Floats

_WIDTH = 0.02  # of t


def hazard_of(distribution: Distribution, times: Floats) -> Floats:
    """The derivative of the cumulative hazard from the right, by a second-order difference."""
    with np.errstate(all="ignore"):
        typical = float(distribution.inverse_hazard(np.array([1e-3]))[0])
        step = np.where(times > 0, 1e-5 * times, 1e-12 * (typical if 0 < typical < np.inf else 1))
        at, near, far = (distribution.cumulative_hazard(times + k * step) for k in range(3))
        slope = (4 * near - 3 * at - far) / (2 * step)
        # At 0 a power of t has no such expansion: its hazard there is 0 or infinite.
        power = np.log2(far / near)
    return np.where(
        (times == 0) & (power > 1.001), 0, np.where((times == 0) & (power < 0.999), np.inf, slope)
    )


def has_time_as_clock(model: Model, target: Bools) -> bool:
    """Whether every transition into the target has a hazard that is a function of t alone."""
    entered = {transition.dest for transition in model.transitions}
    into_target = [
        t
        for t in model.transitions
        if target[model.states.index(t.dest)] and not target[model.states.index(t.source)]
    ]
    return all(
        t.prob is None
        and not len(t.sojourn.atoms())
        and (t.clock == "forward" or isinstance(t.sojourn, Exponential) or t.source not in entered)
        for t in into_target
    )


def density_from_flows(model: Model, target: Bools, chances: Floats, times: Floats) -> Floats:
    """f(t) = Σ_j p_j(t) Σ_k h_jk(t), over the states j outside the target and k in it."""
    density = np.zeros(len(times))
    for transition in model.transitions:
        source, dest = model.states.index(transition.source), model.states.index(transition.dest)
        if target[dest] and not target[source]:
            present = chances[:, source] > 0
            density[present] += chances[present, source] * hazard_of(transition.sojourn, times[present])
    return density


def hazard_by_differences(cumulative: Callable[[Floats], Floats], times: Floats, typical: float) -> Floats:
    """dH/dt by a central difference of fourth order, where H = -ln S. Warns where S is not smooth."""
    centres = np.where(times > 0, times, 1e-7 * typical)
    step = _WIDTH * centres
    values = cumulative((centres + np.outer([-2, -1, 1, 2], step)).ravel()).reshape(4, -1)
    with np.errstate(invalid="ignore"):
        inner, outer = (values[2] - values[1]) / (2 * step), (values[3] - values[0]) / (4 * step)
        rough = np.abs(inner - outer) > 0.01 * np.abs(inner) + 1e-9 / step
    if rough.any():
        warn(
            f"the hazard changes sharply near t = {times[rough][0]:g}, so its value there is an average over "
            f"±{2 * _WIDTH:.0%} of t."
        )
    return np.asarray(np.maximum(np.where(rough, outer, (4 * inner - outer) / 3), 0))
