"""The compiled loops of `tail`, in its symbols. The first axis of an array runs over the weighted samples."""

import math
from typing import NamedTuple

import numpy as np

from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.compiling import compiled


class Support(NamedTuple):
    """The sojourns that have mass, by sample and state. Each group starts at `firsts[sample, state]`."""

    firsts: Ints  # with one more column, for the end of the last state's
    x: Floats
    dest: Ints
    mass: Floats
    longest: Floats  # of the sojourns in each sample and state
    left: Floats  # the mass that outlasts that sojourn, which is put at its length
    shares: Floats  # p_jk, with the target as the last k


@compiled
def count_exits(people: Floats, individual: Ints, source: Ints, dest: Ints, size: int) -> Floats:
    """The exits, by state and destination, of individuals with the weights `people`."""
    exits = np.zeros((len(people), size, size + 2))
    for sample in range(len(people)):
        for i in range(len(source)):
            exits[sample, source[i], dest[i]] += people[sample, individual[i]]
    return exits


@compiled
def count_draws(uniforms: Floats, visits: Floats, members: Ints, firsts: Ints) -> Floats:
    """How often each sojourn is drawn, when each pool gives visits[sample, pool] draws to each sample.

    A pool is members[firsts[pool] : firsts[pool + 1]], and each draw uses the next of `uniforms`.
    """
    weights, used = np.zeros((len(visits), len(members))), 0
    for pool in range(len(firsts) - 1):
        first, size = firsts[pool], firsts[pool + 1] - firsts[pool]
        for sample in range(len(visits)):
            for _ in range(int(visits[sample, pool])):
                weights[sample, members[first + int(uniforms[used] * size)]] += 1
                used += 1
    return weights


@compiled
def support(
    x: Floats, dest: Ints, bounds: Ints, weights: Floats, masses: Floats, left: Floats, exits: Floats
) -> Support:
    """Gather the sojourns that have mass. A state's `masses` and `left` are scaled to add up to 1."""
    samples, size = left.shape
    firsts, count = np.empty((samples, size + 1), np.intp), 0
    lengths, dests, kept = (
        np.empty(masses.size + 1),
        np.empty(masses.size + 1, np.intp),
        np.empty(masses.size + 1),
    )
    longest, shares = np.empty((samples, size)), np.zeros((samples, size, size + 1))
    for sample in range(samples):
        for j in range(size):
            firsts[sample, j], total = count, left[sample, j]
            for i in range(bounds[j], bounds[j + 1]):
                # The next sojourn overwrites one without mass: a branch here would often be mispredicted.
                lengths[count], dests[count], kept[count] = x[i], dest[i], masses[sample, i]
                count += masses[sample, i] > 0
                total += masses[sample, i]
            for i in range(firsts[sample, j], count):
                kept[i] /= total
            last = bounds[j + 1] - 1
            while last > bounds[j] and weights[sample, last] == 0:
                last -= 1
            longest[sample, j], ended = x[last], 0.0
            for k in range(size + 1):
                ended += exits[sample, j, k]
            for k in range(size + 1 if ended else 0):
                shares[sample, j, k] = exits[sample, j, k] / ended
        firsts[sample, size] = count
    return Support(firsts, lengths, dests, kept, longest, left, shares)


@compiled
def transform(
    own: Support,
    by_destination: bool,
    s: Floats,
    active: Bools,
    phi: Floats,
    slope: Floats,
    log_scale: Floats,
) -> None:
    """Write Φ(s) / m, Φ'(s) / m and ln m for each active sample's s, where the factor m prevents overflow.

    Φ(s)_jk is p_jk E exp(s x) or, with `by_destination`, E[exp(s x); the sojourn ends in k]. The target is
    the last k.
    """
    firsts, x, dest, mass, longest, left, shares = own
    samples, size = longest.shape
    for sample in range(samples):
        if not active[sample]:
            continue
        rate, scale = s[sample], -np.inf
        for j in range(size):
            scale = max(scale, rate * longest[sample, j])
        log_scale[sample] = scale
        for j in range(size):
            for k in range(size + 1):
                phi[sample, j, k], slope[sample, j, k] = 0.0, 0.0
            shared = left[sample, j] * math.exp(rate * longest[sample, j] - scale)
            shared_slope = shared * longest[sample, j]
            for i in range(firsts[sample, j], firsts[sample, j + 1]):
                term = mass[i] * math.exp(rate * x[i] - scale) if rate else mass[i]
                if by_destination:
                    phi[sample, j, dest[i]] += term
                    slope[sample, j, dest[i]] += term * x[i]
                else:
                    shared += term
                    shared_slope += term * x[i]
            for k in range(size + 1):
                phi[sample, j, k] += shared * shares[sample, j, k]
                slope[sample, j, k] += shared_slope * shares[sample, j, k]


@compiled
def perron_of_two(phi: Floats) -> tuple[Floats, Floats, Floats]:
    """The Perron root ρ = (a + d) / 2 + √((a - d)² / 4 + b c) of each [[a, b], [c, d]], and its l and r.

    This closed form is many times faster than LAPACK.
    """
    root, left, right = np.empty(len(phi)), np.empty((len(phi), 2)), np.empty((len(phi), 2))
    for sample in range(len(phi)):
        a, b, c, d = phi[sample, 0, 0], phi[sample, 0, 1], phi[sample, 1, 0], phi[sample, 1, 1]
        half = (a - d) / 2
        spread = math.sqrt(half * half + b * c)
        # Both columns of the adjugate of (root - matrix) are right vectors, and both rows left ones.
        over_a, over_d = spread - half, spread + half
        root[sample] = d + over_d
        left[sample, 0], left[sample, 1] = over_d + c, over_a + b
        right[sample, 0], right[sample, 1] = over_d + b, over_a + c
    return root, left, right


@compiled
def newton_step(
    phi: Floats,
    slope: Floats,
    log_scale: Floats,
    perron: tuple[Floats, Floats, Floats],
    initial: Floats,
    active: Bools,
    kappa: Floats,
    log_constant: Floats,
) -> bool:
    """Move each active sample's κ by Newton's step for ln ρ(Φ(κ)) = 0, and say whether any is still active.

    A sample that has stopped moving becomes inactive. If it is at a simple root, its ln C is written.
    """
    (roots, left, right), size, moving = perron, phi.shape[1], False
    for sample in range(len(kappa)):
        if not active[sample]:
            continue
        rise, overlap, left_sum, right_sum, starting, leaving = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for j in range(size):
            for k in range(size):
                rise += left[sample, j] * slope[sample, j, k] * right[sample, k]
            overlap += left[sample, j] * right[sample, j]
            left_sum += left[sample, j]
            right_sum += right[sample, j]
            starting += initial[sample, j] * right[sample, j]
            # Σ l_j (φ_j - 1) is, at the root, Σ l_j Φ_j,target, which does not cancel.
            leaving += left[sample, j] * phi[sample, j, size]
        log_root = np.log(roots[sample]) + log_scale[sample]
        step = log_root * roots[sample] * overlap / rise
        if np.isfinite(step) and abs(step) > 1e-11 * kappa[sample]:
            kappa[sample] -= step
            moving = True
            continue
        active[sample] = False
        constant = starting * leaving / (kappa[sample] * rise)
        simple = overlap > (1e-7 * left_sum * right_sum if size > 2 else 0.0)
        if simple and abs(log_root) < 1e-8 and kappa[sample] > 0 and constant > 0:
            log_constant[sample] = np.log(constant)
    return moving
