"""The loops of `likelihood`, in its symbols. They are compiled once there is enough work for them.

`slopes` is ln |g'| and `logs` is ln g. Each has a row for every value x, sample after sample from the rows
`bounds`, and a column for every u = ln c.
"""

import math

import numpy as np

from smpsim.numerics.arrays import Floats, Ints
from smpsim.numerics.compiling import CompiledOnDemand, subroutine

STENCIL = np.arange(-3, 4)
TO_POLYNOMIAL = np.linalg.inv(np.vander(STENCIL, increasing=True))  # from the values at those seven points
_FLAT = 1e-6  # a profile that changes by less than this at the end of the range has reached its limit
_FAINT = 1e-280  # a smaller sum may have lost terms to underflow
_NEGLIGIBLE = -60.0  # the logarithm of a term that is lost beside 1, however many there are


@subroutine
def _top(logs: Floats, first: int, u: int, weights: Floats) -> float:
    """The largest ln g among the values from row `first` on that have weight, or NaN if it is not finite."""
    top = -math.inf
    for i in range(len(weights)):
        value = logs[np.uintp(first + i), u]
        if weights[i] > 0 and (value > top or math.isnan(value)):
            top = value
    return top if math.isfinite(top) else math.nan


@subroutine
def _log_sum(logs: Floats, first: int, u: int, weights: Floats) -> float:
    """ln Σ w g over the values from row `first` on, without overflow or underflow."""
    top, total = _top(logs, first, u, weights), 0.0
    for i in range(len(weights)):
        shortfall = logs[np.uintp(first + i), u] - top
        if weights[i] > 0 and shortfall > _NEGLIGIBLE:
            total += weights[i] * (math.exp(shortfall) if shortfall < -1e-8 else 1 + shortfall)
    return top + math.log(total) if total else math.nan


@subroutine
def _value(log_slopes: float, log_sums: float, size: float) -> float:
    """l(u) = Σ ln |g'| - Σ_i n_i ln Σ g from those two sums, or -inf where their difference has no digits."""
    return log_slopes - log_sums if abs(log_slopes) < 1e9 * size and math.isfinite(log_sums) else -math.inf


@CompiledOnDemand
def profile_of_data(
    slopes: Floats, logs: Floats, bounds: Ints, counts: Floats, sizes: Ints, out: Floats
) -> None:
    """Write Σ ln |g'|, l(u) and each sample's ln Σ g in the rows of `out`. A value stands for its count."""
    for u in range(logs.shape[1]):
        log_slopes, log_sums, size = 0.0, 0.0, 0.0
        for i in range(len(counts)):
            log_slopes += counts[i] * slopes[i, u]
        for sample in range(len(sizes)):
            out[2 + sample, u] = _log_sum(
                logs, bounds[sample], u, counts[bounds[sample] : bounds[sample + 1]]
            )
            log_sums += sizes[sample] * out[2 + sample, u]
            size += sizes[sample]
        out[0, u], out[1, u] = log_slopes, _value(log_slopes, log_sums, size)


@CompiledOnDemand
def scale_terms(
    slopes: Floats, logs: Floats, bounds: Ints, counts: Floats, terms: Floats, tops: Floats
) -> None:
    """Write ln |g'| and g / max g side by side in `terms`, and each sample's ln max g in `tops`."""
    columns = logs.shape[1]
    for sample in range(len(bounds) - 1):
        for u in range(columns):
            tops[sample, u] = top = _top(logs, bounds[sample], u, counts[bounds[sample] : bounds[sample + 1]])
            for i in range(bounds[sample], bounds[sample + 1]):
                shortfall = logs[i, u] - top  # exp is slow where it underflows
                terms[i, u], terms[i, columns + u] = (
                    slopes[i, u],
                    math.exp(shortfall) if shortfall > -700 else 0.0,
                )


@subroutine
def _polynomial(values: Floats, middle: int) -> tuple[float, float, float, float, float, float]:
    """The coefficients of x to x⁶ in the polynomial through the seven values round `middle`."""
    a, b, c, d, e, f, centre = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, values[np.uintp(middle)]
    for away in range(1, 4):  # the weights are opposite for an odd power, and alike for an even one
        after, before = values[np.uintp(middle + away)], values[np.uintp(middle - away)]
        odd, even, column = after - before, (after - centre) + (before - centre), 3 + away
        a, b = a + TO_POLYNOMIAL[1, column] * odd, b + TO_POLYNOMIAL[2, column] * even
        c, d = c + TO_POLYNOMIAL[3, column] * odd, d + TO_POLYNOMIAL[4, column] * even
        e, f = e + TO_POLYNOMIAL[5, column] * odd, f + TO_POLYNOMIAL[6, column] * even
    return a, b, c, d, e, f


@subroutine
def _peak_offset(values: Floats, middle: int) -> float:
    """How many grid steps from `middle` that polynomial's peak is, by three Newton steps."""
    a, b, c, d, e, f = _polynomial(values, middle)
    x = min(max(-a / min(2 * b, -1e-300), -1.0), 1.0)
    for _ in range(2):
        rise = a + x * (2 * b + x * (3 * c + x * (4 * d + x * (5 * e + x * 6 * f))))
        bend = 2 * b + x * (6 * c + x * (12 * d + x * (20 * e + x * 30 * f)))
        x = min(max(x - rise / min(bend, -1e-300), -1.0), 1.0)
    return x


@subroutine
def _shape_at(values: Floats, best: int) -> tuple[bool, float]:
    """Whether the profile is flat round its best point, and else its peak's offset, or NaN if it has none."""
    known, lowest = 0, values[best]
    for u in range(best - 3, best + 4):
        near = values[np.uintp(min(max(u, 0), len(values) - 1))]
        if near > -math.inf:
            known, lowest = known + 1, min(lowest, near)
    if known > 2 and values[best] - lowest < _FLAT:
        return True, math.nan
    return False, _peak_offset(values, best) if known == 7 and 3 <= best < len(values) - 3 else math.nan


@CompiledOnDemand
def locate(values: Floats) -> tuple[int, bool, float]:
    """The profile's best point, whether it is flat there, and its peak's offset in grid steps, or NaN."""
    best = 0
    for u in range(1, len(values)):
        best = u if values[u] > values[best] else best
    flat, offset = _shape_at(values, best)
    return best, flat, offset


@CompiledOnDemand
def refit_rows(
    sums: Floats,
    tops: Floats,
    logs: Floats,
    weights: tuple[Floats, Floats],
    sizes: Ints,
    start: int,
    take_flat: bool,
    out: Floats,
) -> None:
    """Write ln Σ g1 - ln Σ g2 at the peak of each resample's profile, or NaN if it has none on this grid.

    `sums` has each sample's weighted sums of the `terms` of `scale_terms`. Most of the time goes on their
    logarithms. So if the profile is known to have one peak, it is worked out only on the way up from the
    column `start`; otherwise `start` is -1. With `take_flat`, a flat end counts as a peak.
    """
    columns, (first, second) = tops.shape[1], weights
    values, differences = np.empty(columns), np.empty(columns)
    for row in range(len(out)):
        best = max(start, 0)
        low, high = best, best  # the columns from `low` up to `high` are known
        while True:
            down, up = low > max(best - 3, 0), high < (columns if start < 0 else min(best + 4, columns))
            if not (down or up):
                break
            u = (
                high if up and (not down or high - best <= best - low + 1) else low - 1
            )  # the nearer to `best`
            low, high = min(low, u), max(high, u + 1)
            sum1, sum2 = sums[0, row, np.uintp(columns + u)], sums[1, row, np.uintp(columns + u)]
            if sum1 > _FAINT and sum2 > _FAINT:
                log1, log2 = tops[0, u] + math.log(sum1), tops[1, u] + math.log(sum2)
            elif len(logs) and abs(tops[0, u]) < 1e9 and abs(tops[1, u]) < 1e9:
                # A resample without the largest values is summed on its own scale.
                log1, log2 = _log_sum(logs, 0, u, first[row]), _log_sum(logs, first.shape[1], u, second[row])
            else:
                log1, log2 = math.nan, math.nan
            log_slopes = sums[0, row, np.uintp(u)] + sums[1, row, np.uintp(u)]
            values[u] = _value(log_slopes, sizes[0] * log1 + sizes[1] * log2, sizes[0] + sizes[1])
            differences[u] = log1 - log2
            best = u if values[u] > values[best] else best
        flat, offset = _shape_at(values, best)
        if columns == 1 or (flat and take_flat):
            out[row] = differences[best]
        elif math.isnan(offset):
            out[row] = math.nan
        else:
            a, b, c, d, e, f = _polynomial(differences, best)
            change = offset * (a + offset * (b + offset * (c + offset * (d + offset * (e + offset * f)))))
            out[row] = differences[best] + change
