"""The tests for trend and serial dependence."""

import numpy as np
import pytest

import smpsim as s
from estimators import (
    analyse,
    check_history,
)
from smpsim import Transition as T


def test_the_history_tests_have_their_exact_variances_and_find_wear():
    from itertools import permutations

    from estimators.semi_markov.history import _serial_variance

    a = np.array([-2.5, -1, -1, 0.5, 1.5, 2.5])
    sums = [np.dot(order[1:], order[:-1]) for order in permutations(a)]
    assert _serial_variance(np.array([6.0]), a @ a, (a**4).sum()) == pytest.approx([np.var(sums)])
    wearing = s.Model(
        [
            T("up", "down", s.Weibull(shape=2, scale=10), clock="forward"),
            T("down", "up", s.Exponential(rate=9)),
        ]
    )
    history = s.simulate(wearing, 1, seed=1, until=100)
    lengths = history.duration[(history.source == 0) & (history.dest >= 0)]
    # Laplace's U from the times of the failures, over the coefficient of variation.
    times, n = np.cumsum(lengths), len(lengths)
    laplace = (times[:-1].mean() - times[-1] / 2) / (times[-1] / np.sqrt(12 * (n - 1)))
    variation = np.sqrt(np.mean(np.diff(lengths) ** 2) / 2) / lengths.mean()
    assert check_history(history)["z"][0] == pytest.approx(-laplace / variation * np.sqrt(n / (n + 1)))
    with pytest.warns(s.SmpsimWarning, match="'up' show a trend: they grow shorter"):
        analyse(history, "steady-state")
