"""Limits from an estimate and its standard error, with a column for each level.

On a scale g the interval is g^-1(g(estimate) ± quantile · se · g'(estimate)). A share takes the logit, a
count the logarithm, and a total that can have either sign the plain scale.
"""

import numpy as np
from scipy import special

from smpsim.numerics.arrays import Bools, Floats, ratio
from smpsim.quantities.intervals import Intervals, add_note, linear
from smpsim.quantities.payoff import Payoff, can_be_negative, ceiling

_ROUNDING = 1e-9  # the solvers cannot tell a probability below this from 0


def normal_quantile(levels: Floats) -> Floats:
    """The two-sided critical value z = Φ^-1((1 + level) / 2), for each level."""
    return np.asarray(special.ndtri((1 + levels) / 2))


def clopper_pearson(count: Floats, size: Floats | float, levels: Floats) -> tuple[Floats, Floats]:
    """The exact limits for a binomial probability, from k = `count` successes in n = `size` trials.

    With α = 1 - level, they are the α/2 quantile of Beta(k, n - k + 1) and the 1 - α/2 quantile of Beta(k +
    1, n - k).
    """
    k, rest, tail = count[:, None], (size - count)[:, None], (1 - levels) / 2
    lower = np.where(k > 0, special.betaincinv(np.maximum(k, 1e-300), rest + 1, tail), 0.0)
    return lower, np.where(rest > 0, special.betaincinv(k + 1, np.maximum(rest, 1e-300), 1 - tail), 1.0)


def on_logit_scale(p: Floats, se: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """The limits expit(logit p ± q · se / (p (1 - p))) for a probability p, with q each of `quantiles`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, half = special.logit(p)[:, None], (se / (p * (1 - p)))[:, None] * quantiles
        return special.expit(centre - half), special.expit(centre + half)


def on_log_log_scale(p: Floats, se: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """The limits p^exp(± q · se / (-p ln p)) for a probability p, which are symmetric in ln(-ln p)."""
    with np.errstate(all="ignore"):
        power = np.exp((se / (p * -np.log(p)))[:, None] * quantiles)
        return p[:, None] ** power, p[:, None] ** (1 / power)


def on_log_scale(log_p: Floats, log_se: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """The limits exp(ln p ± q · log_se), capped at 1, for a probability p. `log_se` is the error of ln p."""
    half = log_se[:, None] * quantiles
    return np.exp(np.minimum(log_p[:, None] - half, 0)), np.exp(np.minimum(log_p[:, None] + half, 0))


def for_positive(value: Floats, se: Floats, quantiles: Floats) -> Intervals:
    """The interval value · exp(± q · se / value) for a count or a time, with q each of `quantiles`."""
    factor = np.exp(np.minimum(ratio(se, value)[:, None] * quantiles, 700))
    return Intervals(value, value[:, None] / factor, value[:, None] * factor, se)


def for_share(share: Floats, se: Floats, quantiles: Floats) -> Intervals:
    """The interval on the logit scale for a probability, which is first rounded if within 1e-9 of 0 or 1."""
    share = np.where(share < _ROUNDING, 0, np.where(share > 1 - _ROUNDING, 1, share))
    return Intervals(share, *on_logit_scale(share, se, quantiles), se)


def use_binomial_if_no_variance(intervals: Intervals, size: Floats, levels: Floats) -> None:
    """Where a share shows no variation, use the exact binomial interval for `size` individuals."""
    flat = ~(intervals.se > 1e-10) | (intervals.estimate <= 0) | (intervals.estimate >= 1)
    if np.count_nonzero(flat):
        intervals.se[flat] = 0
        intervals.lower[flat], intervals.upper[flat] = clopper_pearson(
            (intervals.estimate * size)[flat], size[flat], levels
        )
        add_note(intervals, flat, "no variation is seen here, so the interval is the exact binomial one")


def for_payoff(
    payoff: Payoff,
    times: Floats,
    value: Floats,
    se: Floats,
    quantiles: Floats,
    levels: Floats,
    size: Floats | None,
) -> Intervals:
    """The interval for an expected payoff, on the scale that suits its range.

    A payoff with an upper bound takes the logit of its share of that bound, a payoff that can be negative the
    plain scale, and any other the logarithm. Where the standard error is 0, a share gets the exact binomial
    interval and a count the exact Poisson one, both for `size` individuals. For a fitted model `size` is
    None, and there is then no interval.
    """
    most = ceiling(payoff, times)
    if most is not None:
        share = for_share(ratio(value, most), ratio(se, most), quantiles)
        if size is not None:
            use_binomial_if_no_variance(share, size, levels)
        intervals = linear(share, 0, most)
    elif can_be_negative(payoff):
        half = se[:, None] * quantiles
        intervals = Intervals(value, value[:, None] - half, value[:, None] + half, se)
    else:
        intervals = for_positive(np.where(value > 1e-10 * payoff.amount.max(), value, 0), se, quantiles)
    flat = ~(intervals.upper[:, 0] - intervals.lower[:, 0] > _ROUNDING * np.abs(value))
    intervals.lower[flat] = intervals.upper[flat] = intervals.estimate[flat, None]
    if (flat := flat & (times > 0)).any():
        if size is not None and not payoff.rate.any() and np.isin(payoff.amount, (0, 1)).all():
            events, tail = (intervals.estimate * size)[flat, None], (1 - levels) / 2
            intervals.lower[flat] = special.gammaincinv(np.maximum(events, 1e-300), tail) / size[flat, None]
            intervals.upper[flat] = special.gammaincinv(events + 1, 1 - tail) / size[flat, None]
            add_note(intervals, flat, "no variation is seen here, so the interval is the exact Poisson one")
        else:
            without_limits(intervals, flat)
    return intervals


def without_limits(intervals: Intervals, flat: Bools) -> None:
    """Replace the limits and the standard error by NaN, with a note, in the rows where `flat` is true."""
    intervals.lower[flat] = intervals.upper[flat] = intervals.se[flat] = np.nan
    add_note(intervals, flat, "no variation is seen here, so there is no interval")


def for_mean(value: Floats, se: Floats, quantiles: Floats) -> Intervals:
    """The interval on the log scale for a mean time, with no limits where the standard error is 0."""
    intervals = for_positive(value, se, quantiles)
    without_limits(intervals, ~(se > _ROUNDING * value))
    return intervals


def for_rate(payoff: Payoff, value: Floats, se: Floats, quantiles: Floats) -> Intervals:
    """The interval for a long-run rate, which has the same range as the payoff over one unit of time."""
    return for_payoff(payoff, np.ones(len(value)), value, se, quantiles, np.empty(0), None)
