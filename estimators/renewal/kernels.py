"""The compiled loops of `tail`, in its symbols. The first axis of an array runs over the weighted samples.

Indices in the innermost loops are unsigned. Numba then leaves out its test for negative ones.
"""

import math
from typing import TypeAlias

import numpy as np

from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.compiling import compiled, compiled_sums

# The sojourns that have mass, by sample and state: where each group starts, with one more column for the
# end of the last; each sojourn's length, destination and mass; and for each group its longest sojourn, the
# mass that outlasts it, and the shares p_jk, with the target as the last k.
Support: TypeAlias = tuple[Ints, Floats, Ints, Floats, Floats, Floats, Floats]
Eigen: TypeAlias = tuple[Floats, Floats, Floats]  # the Perron root, and its left and right vectors

_SMALL = 1 / 16  # up to here, nine terms of its series give exp(y) to the last bit
_SERIES = tuple(1 / math.factorial(power) for power in range(8, -1, -1))


@compiled
def count_exits(people: Floats, individual: Ints, source: Ints, dest: Ints, size: int) -> Floats:
    """The exits, by state and destination, of individuals with the weights `people`."""
    exits = np.zeros((len(people), size, size + 2))
    for i in range(len(source)):
        j, k, who = np.uintp(source[i]), np.uintp(dest[i]), np.uintp(individual[i])
        for sample in range(len(people)):
            exits[sample, j, k] += people[sample, who]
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
                place = first + int(uniforms[np.uintp(used)] * size)
                weights[sample, np.uintp(members[np.uintp(place)])] += 1
                used += 1
    return weights


@compiled_sums
def support(
    x: Floats, dest: Ints, bounds: Ints, weights: Floats, masses: Floats, left: Floats, exits: Floats
) -> Support:
    """Gather the sojourns that have mass. A state's `masses` are scaled so that with `left` they sum to 1."""
    (samples, size), most = left.shape, masses.size + 1
    firsts, count = np.empty((samples, size + 1), np.intp), 0
    lengths, dests, kept = np.empty(most), np.empty(most, np.intp), np.empty(most)
    longest, shares = np.empty((samples, size)), np.zeros((samples, size, size + 1))
    for sample in range(samples):
        for j in range(size):
            firsts[sample, j], total = count, left[sample, j]
            for i in range(np.uintp(bounds[j]), np.uintp(bounds[j + 1])):
                # The next sojourn overwrites one without mass: a branch here would often be mispredicted.
                place, mass = np.uintp(count), masses[sample, i]
                lengths[place], dests[place], kept[place] = x[i], dest[i], mass
                count += mass > 0
                total += mass
            factor = 1 / total
            for i in range(np.uintp(firsts[sample, j]), np.uintp(count)):
                kept[i] *= factor
            last = bounds[j + 1] - 1
            while last > bounds[j] and weights[sample, last] == 0:
                last -= 1
            longest[sample, j], ended = x[last], 0.0
            for k in range(size + 1):
                ended += exits[sample, j, k]
            for k in range(size + 1 if ended else 0):
                shares[sample, j, k] = exits[sample, j, k] / ended
        firsts[sample, size] = count
    return firsts, lengths, dests, kept, longest, left, shares


@compiled_sums
def transform(
    own: Support,
    terms: Floats,
    by_destination: bool,
    s: Floats,
    moved: Floats,
    active: Bools,
    phi: Floats,
    slope: Floats,
    log_scale: Floats,
) -> None:
    """Write Φ(s) / m, Φ'(s) / m and ln m for each active sample's s, where the factor m prevents overflow.

    Φ(s)_jk is p_jk E exp(s x) or, with `by_destination`, E[exp(s x); the sojourn ends in k]. `terms` holds
    each sojourn's mass times exp(s x) / m from the last call, since when s has `moved`. Newton's last steps
    are small, and to correct the terms for them is much quicker than to work them out again.
    """
    firsts, x, dest, mass, longest, left, shares = own
    samples, size = longest.shape
    for sample in range(samples):
        if not active[sample]:
            continue
        rate, change, top = s[sample], moved[sample], 0.0
        for j in range(size):
            top = max(top, longest[sample, j])
        everyone = range(np.uintp(firsts[sample, 0]), np.uintp(firsts[sample, size]))
        if abs(change) * top < _SMALL:
            for i in everyone:
                factor = 0.0
                for coefficient in _SERIES:
                    factor = factor * (change * x[i]) + coefficient
                terms[i] *= factor
        else:
            log_scale[sample] = scale = rate * top
            for i in everyone:
                terms[i] = mass[i] * math.exp(rate * x[i] - scale)
        for j in range(size):
            for k in range(size + 1):
                phi[sample, j, k], slope[sample, j, k] = 0.0, 0.0
            shared = left[sample, j]
            if shared:
                shared *= math.exp(rate * longest[sample, j] - log_scale[sample])
            shared_slope = shared * longest[sample, j]
            sojourns = range(np.uintp(firsts[sample, j]), np.uintp(firsts[sample, j + 1]))
            if by_destination:
                for i in sojourns:
                    phi[sample, j, dest[i]] += terms[i]
                    slope[sample, j, dest[i]] += terms[i] * x[i]
            else:
                for i in sojourns:
                    shared += terms[i]
                    shared_slope += terms[i] * x[i]
            for k in range(size + 1):
                phi[sample, j, k] += shared * shares[sample, j, k]
                slope[sample, j, k] += shared_slope * shares[sample, j, k]


@compiled
def perron_of_two(phi: Floats, eigen: Eigen) -> None:
    """Write the Perron root ρ = (a + d) / 2 + √((a - d)² / 4 + b c) of each [[a, b], [c, d]], with l and r.

    This closed form is many times faster than LAPACK.
    """
    root, left, right = eigen
    for sample in range(len(phi)):
        a, b, c, d = phi[sample, 0, 0], phi[sample, 0, 1], phi[sample, 1, 0], phi[sample, 1, 1]
        half = (a - d) / 2
        spread = math.sqrt(half * half + b * c)
        # Both columns of the adjugate of (root - matrix) are right vectors, and both rows left ones.
        over_a, over_d = spread - half, spread + half
        root[sample] = d + over_d
        left[sample, 0], left[sample, 1] = over_d + c, over_a + b
        right[sample, 0], right[sample, 1] = over_d + b, over_a + c


@compiled
def newton_step(
    phi: Floats,
    slope: Floats,
    log_scale: Floats,
    eigen: Eigen,
    people: Floats,
    first: Ints,
    active: Bools,
    kappa: Floats,
    moved: Floats,
    log_constant: Floats,
) -> bool:
    """Move each active sample's κ by Newton's step for ln ρ(Φ(κ)) = 0, and say whether any is still active.

    A sample that has stopped moving becomes inactive. If it is at a simple root, its ln C is written, for
    individuals with the weights `people` who start in the states `first`.
    """
    (roots, left, right), size, moving = eigen, phi.shape[1], False
    for sample in range(len(kappa)):
        if not active[sample]:
            continue
        rise, overlap, left_sum, right_sum, leaving = 0.0, 0.0, 0.0, 0.0, 0.0
        for j in range(size):
            for k in range(size):
                rise += left[sample, j] * slope[sample, j, k] * right[sample, k]
            overlap += left[sample, j] * right[sample, j]
            left_sum += left[sample, j]
            right_sum += right[sample, j]
            # Σ l_j (φ_j - 1) is, at the root, Σ l_j Φ_j,target, which does not cancel.
            leaving += left[sample, j] * phi[sample, j, size]
        log_root = np.log(roots[sample]) + log_scale[sample]
        moved[sample] = -log_root * roots[sample] * overlap / rise
        if np.isfinite(moved[sample]) and abs(moved[sample]) > 1e-12 * kappa[sample]:
            kappa[sample] += moved[sample]
            moving = True
            continue
        active[sample] = False
        starting, everyone = 0.0, 0.0
        for who in range(len(first)):
            everyone += people[sample, who]
            if first[who] < size:
                starting += people[sample, who] * right[sample, np.uintp(first[who])]
        constant = starting / everyone * leaving / (kappa[sample] * rise)
        simple = overlap > (1e-7 * left_sum * right_sum if size > 2 else 0.0)
        if simple and abs(log_root) < 1e-8 and kappa[sample] > 0 and constant > 0:
            log_constant[sample] = np.log(constant)
    return moving
