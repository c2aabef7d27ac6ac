"""The variance between draws of a fit, with the noise of simulating them taken out."""

import numpy as np
import pytest

from estimators.parametric.prediction.delta import Spread


@pytest.mark.parametrize("noise", [0.1, 1, 10, 100])
def test_the_interval_covers_however_noisy_the_draws_are(noise):
    """The parameters give a variance of 1, and 400 draws are each seen with a further variance `noise`."""
    rng, draws, replications = np.random.default_rng(1), 400, 4000
    values = rng.normal(scale=np.sqrt(1 + noise), size=(draws, replications))
    slopes = (values - values.mean(axis=0)) / np.sqrt(draws - 1)
    errors = rng.normal(size=replications)
    se = Spread(errors, slopes, within=np.full((1, replications), np.sqrt(noise))).se
    coverage, margin = np.mean(np.abs(errors) < 1.96 * se), 4 * np.sqrt(0.05 * 0.95 / replications)
    assert coverage > 0.95 - margin
    assert noise > 1 or coverage < 0.95 + margin
