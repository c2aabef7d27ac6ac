"""Limits for a probability. Each takes a row of estimates and gives a column for each level."""

import numpy as np
from scipy import special

from smpsim.arrays import Floats


def normal_quantile(levels: Floats) -> Floats:
    return np.asarray(special.ndtri((1 + levels) / 2))


def clopper_pearson(count: Floats, size: Floats | float, levels: Floats) -> tuple[Floats, Floats]:
    k, rest, tail = count[:, None], (size - count)[:, None], (1 - levels) / 2
    lower = np.where(k > 0, special.betaincinv(np.maximum(k, 1e-300), rest + 1, tail), 0.0)
    return lower, np.where(rest > 0, special.betaincinv(k + 1, np.maximum(rest, 1e-300), 1 - tail), 1.0)


def on_logit_scale(p: Floats, se: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, half = special.logit(p)[:, None], (se / (p * (1 - p)))[:, None] * quantiles
        return special.expit(centre - half), special.expit(centre + half)


def on_log_log_scale(p: Floats, se: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        power = np.exp((se / (p * -np.log(p)))[:, None] * quantiles)
        return p[:, None] ** power, p[:, None] ** (1 / power)


def on_log_scale(log_p: Floats, log_se: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    half = log_se[:, None] * quantiles
    return np.exp(np.minimum(log_p[:, None] - half, 0)), np.exp(np.minimum(log_p[:, None] + half, 0))
