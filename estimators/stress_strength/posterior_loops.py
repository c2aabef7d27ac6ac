"""The loops of `posterior`, in its symbols. They are compiled once there is enough work for them."""

import math
from typing import TypeAlias

from smpsim.numerics.arrays import Floats
from smpsim.numerics.compiling import CompiledOnDemand, subroutine

# The logit of a Beta(a, b) variable: a, b, ln B(a, b), its mean and its standard deviation.
LogitBeta: TypeAlias = tuple[float, float, float, float, float]

_NEGLIGIBLE = 18.0  # in log density


@subroutine
def _log_add(x: float, y: float) -> float:
    """ln(exp x + exp y), without overflow."""
    gap = abs(x - y)
    return max(x, y) + (math.log1p(math.exp(-gap)) if gap < 40 else 0.0)


@subroutine
def _density(beta: LogitBeta, z: float) -> float:
    """The density exp(a z) / (1 + exp z)^(a + b) / B(a, b) of the logit of a Beta(a, b) variable."""
    a, b, log_beta, _, _ = beta
    return math.exp(a * z - (a + b) * _log_add(0.0, z) - log_beta)


@CompiledOnDemand
def log_density(
    u: Floats,
    log_slopes: Floats,
    profile: Floats,
    log_sums: Floats,
    shapes: Floats,
    log_rates: Floats,
    c_shape: float,
    c_rate: float,
    sign: int,
    density: Floats,
    shift: Floats,
) -> None:
    """Write the log posterior density of each u = ln c, up to a constant, and the shift of logit R there.

    The density is Σ ln |g'| - Σ_i (n_i + a_i) ln(b_i + Σ g) + shape · u - rate · c, with c's own prior.
    The shift is ∓ ln[(b_1 + Σ g1) / (b_2 + Σ g2)].
    """
    for i in range(len(u)):
        density[i], shift[i] = -math.inf, math.nan
        if profile[i] > -math.inf:
            first, second = _log_add(log_sums[0, i], log_rates[0]), _log_add(log_sums[1, i], log_rates[1])
            prior = c_shape * u[i] - c_rate * math.exp(min(u[i], 700.0))
            density[i] = log_slopes[i] - shapes[0] * first - shapes[1] * second + prior
            shift[i] = sign * (second - first)


@CompiledOnDemand
def weigh(
    u: Floats, density: Floats, shift: Floats, nodes: Floats
) -> tuple[int, int, int, bool, float, float]:
    """Write the u at which the density is not negligible, their weights and their shifts, as rows of `nodes`.

    Returns their number, the first and the last, whether the density can be computed at no later u, the
    largest weight, and the largest change of the shift into a node that matters.
    """
    top, total, size, first, last, unbounded, jump = -math.inf, 0.0, 0, 0, 0, True, 0.0
    for i in range(len(u)):
        top = max(top, density[i])
    for i in range(len(u)):
        if density[i] > top - _NEGLIGIBLE:
            nodes[0, size], nodes[1, size], nodes[2, size] = u[i], math.exp(density[i] - top), shift[i]
            total += nodes[1, size]
            size, first, last, unbounded = size + 1, first if size else i, i, True
        elif density[i] > -math.inf:
            unbounded = False
    for i in range(size):
        nodes[1, i] /= total
        if i and nodes[1, i] > 1e-6:
            jump = max(jump, abs(nodes[2, i] - nodes[2, i - 1]))
    return size, first, last, unbounded, 1 / total if size else 0.0, jump


@CompiledOnDemand
def moments(beta: LogitBeta, weights: Floats, shifts: Floats) -> tuple[float, float, float, float]:
    """The posterior mean and standard deviation of R, by the trapezoidal rule, and then those of logit R."""
    centre, spread = beta[3], beta[4]
    mean_shift, variance = 0.0, spread * spread
    for i in range(len(weights)):
        mean_shift += weights[i] * shifts[i]
    for i in range(len(weights)):
        variance += weights[i] * (shifts[i] - mean_shift) * (shifts[i] - mean_shift)
    # The sums are of 1 - R, which keeps its digits near R = 1, less its value in the middle.
    middle = 1 / (1 + math.exp(min(centre + mean_shift, 700.0)))
    odds = [math.exp(min(max(shifts[i] + centre, -350.0), 350.0)) for i in range(len(shifts))]
    total, first, second = 0.0, 0.0, 0.0
    for node in range(-20, 21):
        mass, factor = _density(beta, centre + spread * node / 2), math.exp(min(spread * node / 2, 350.0))
        total += mass
        for i in range(len(weights)):
            excess = 1 / (1 + odds[i] * factor) - middle
            first += mass * weights[i] * excess
            second += mass * weights[i] * excess * excess
    first, second = first / total, second / total
    return (
        1 - middle - first,
        math.sqrt(max(second - first * first, 0.0)),
        centre + mean_shift,
        math.sqrt(variance),
    )


@CompiledOnDemand
def newton_step(
    beta: LogitBeta,
    weights: Floats,
    shifts: Floats,
    below: Floats,
    probs: Floats,
    most: float,
    logits: Floats,
) -> float:
    """Move `logits` by at most `most` towards the mixture's quantiles, and return the longest step.

    `below` is each node's distribution function at them, with a row for each of `probs`.
    """
    longest = 0.0
    for row in range(len(logits)):
        excess, slope = -probs[row], 0.0
        for i in range(len(weights)):
            excess += weights[i] * below[row, i]
            slope += weights[i] * _density(beta, logits[row] - shifts[i])
        step = min(max(excess / max(slope, 1e-300), -most), most)
        logits[row] -= step
        longest = math.inf if math.isnan(excess) else max(longest, abs(step))
    return longest
