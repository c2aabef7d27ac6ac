"""Tests for a trend and for serial dependence in sojourns. They work on a single history too.

Take the n finished sojourns x of one individual in one state. If they are independent and alike, every order
is as likely, whatever their distribution.

The test for a trend is Lewis and Robinson's: Laplace's statistic Σ (i - (n + 1) / 2) x_i, with the variance
s² n (n² - 1) / 12. A trend would inflate the usual s², so it is Σ (x_{i+1} - x_i)² / (2 (n - 1)). In a small
sample the p-value comes from random orders.

For serial dependence, let a be the ranks less their mean. Then Σ a_i a_{i+1} has the mean -Σ a² / n and the
variance given in `_serial_variance`.

Each statistic is summed over the individuals, and divided by the root of its summed variances.
"""

import numpy as np
import pandas as pd
from scipy import special

from estimators.core.risk_table import sojourn_tables
from estimators.core.sample import sample_of
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats, Ints, ratio, sums
from smpsim.paths.paths import Paths

_ENOUGH = 8  # sojourns that follow another of their individual, for z to be near normal
_MOST_PERMUTED = 500  # sojourns: with more, the normal approximation holds
_ORDERS = 1999


def _trend(lengths: Floats, who: Ints, place: Ints, n: Floats) -> tuple[float, float]:
    """The Lewis-Robinson z and its p-value. Each sojourn has its individual `who`, its `place` among that
    individual's sojourns, and their number n.
    """
    centred, factors = place - (n - 1) / 2, ((who[1:] == who[:-1]) * (n * (n + 1))[1:] / 24)

    def statistic(x: Floats) -> Floats:
        return np.asarray(x @ centred / np.sqrt(np.diff(x) ** 2 @ factors))

    z = float(statistic(lengths))
    if len(lengths) > _MOST_PERMUTED:
        return z, float(2 * special.ndtr(-abs(z)))
    orders = np.argsort(who + np.random.default_rng(0).random((_ORDERS, len(who))))
    as_large = np.count_nonzero(np.abs(statistic(lengths[orders])) >= abs(z) - 1e-9)
    return z, (1 + as_large) / (1 + _ORDERS)


def _serial_variance(n: Floats, s2: Floats, s4: Floats) -> Floats:
    """The variance of Σ a_i a_{i+1} over all orders of n centred ranks a, with s2 = Σ a² and s4 = Σ a⁴.

    The three terms of its mean square come from pairs of products that share two, one or none of their a. The
    squared mean (s2 / n)² is subtracted.
    """
    square = (s2**2 - s4) / n + ratio(2 * (2 * s4 - s2**2), n * (n - 1)) * (n > 2)
    return np.asarray(square + ratio(3 * s2**2 - 6 * s4, n * (n - 1)) * (n > 3) - (s2 / n) ** 2)


def check_history(paths: Paths) -> pd.DataFrame:
    """Test each state's sojourns for a trend, and for serial dependence, within individuals.

    A machine that wears out has a trend, and is not semi-Markov. The test for a trend is Lewis and
    Robinson's, which is Laplace's without its assumption of exponential times. That for serial dependence
    uses ranks. Neither assumes a distribution for the sojourns.

    Parameters
    ----------
    paths : Paths
        The data: one long history, or several.

    Returns
    -------
    DataFrame
        The columns state, test ("trend" or "serial"), sojourns, z and p_value, for each state with enough
        repeated sojourns. A z above 0 means that sojourns lengthen, or that like follows like.

    Examples
    --------
    >>> from smpsim import read_paths
    >>> wearing = pd.DataFrame({"id": 1, "from": "up", "to": "up", "duration": range(30, 10, -1)})
    >>> check_history(read_paths(wearing, censored="none"))["z"].round(2).tolist()
    [-36.47, 4.23]
    """
    paths, rows = sample_of(paths, None, None, needs_target=False).paths, []
    for name, table in zip(paths.states, sojourn_tables(paths, np.arange(len(paths.states))), strict=True):
        table = table.take(table.dest != CENSORED)
        _, first, who, counts = np.unique(
            table.individual, return_index=True, return_inverse=True, return_counts=True
        )
        if len(table) - len(counts) < _ENOUGH:
            continue
        n = counts.astype(float)
        # Lengths that differ by rounding alone must tie, or the clock's growing errors would pass for a
        # trend.
        lengths = np.round(ratio(table.exit, table.exit.max()), 9)
        a = pd.Series(lengths).groupby(who).rank().to_numpy() - (n[who] + 1) / 2
        s2, s4 = sums(who, a**2), sums(who, a**4)
        if s2.any():
            place = np.arange(len(a)) - first[who]
            rows.append((name, "trend", len(table), *_trend(lengths, who, place, n[who])))
        if (variance := _serial_variance(n, s2, s4).sum()) > 1e-9:
            z = (a[1:] @ (a[:-1] * (who[1:] == who[:-1])) + (s2 / n).sum()) / np.sqrt(variance)
            rows.append((name, "serial", len(table), z, 2 * special.ndtr(-abs(z))))
    return pd.DataFrame(rows, columns=["state", "test", "sojourns", "z", "p_value"])
