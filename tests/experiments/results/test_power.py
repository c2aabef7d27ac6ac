"""The sample size for a power, against a z test's closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.results.power import sample_sizes
from smpsim import SmpsimError


def summary(sizes, rates, replications=1000):
    columns = {"n": sizes, "method": "z", "level": 0.95, "replications": replications, "failed": 0}
    return pd.DataFrame(columns | {"rejection_rate": rates})


def z_power(sizes):
    return stats.norm.cdf(0.25 * np.sqrt(sizes) - 1.96)


def test_a_z_test_is_interpolated_exactly():
    sizes = np.array([400, 50, 100, 200])
    assert sample_sizes(summary(sizes, z_power(sizes)), 0.9)["n"].item() == np.ceil((3.24155 / 0.25) ** 2)


def test_the_error_is_the_spread_over_studies():
    sizes, rng = np.array([80, 200]), np.random.default_rng(1)
    found = [
        sample_sizes(summary(sizes, rng.binomial(1000, z_power(sizes)) / 1000), 0.8)["n"].item()
        for _ in range(200)
    ]
    claimed = sample_sizes(summary(sizes, z_power(sizes)), 0.8)["n_mcse"].item()
    assert np.std(found) == pytest.approx(claimed, rel=4 / np.sqrt(2 * 200))


@pytest.mark.parametrize(
    ("rates", "note"), [([0.9, 1.0], "already 90% at n = 10"), ([0.1, 0.5], "only 50% at n = 20")]
)
def test_nothing_is_extrapolated(rates, note):
    [row] = sample_sizes(summary([10, 20], rates), 0.8).itertuples()
    assert pd.isna(row.n)
    assert note in row.note


def test_it_needs_a_test():
    with pytest.raises(SmpsimError, match="no method gave a p-value"):
        sample_sizes(summary([10, 20], 0.5).drop(columns="rejection_rate"), 0.8)
