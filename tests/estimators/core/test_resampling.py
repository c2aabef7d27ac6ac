"""Percentiles, against NumPy's."""

import numpy as np
import pytest

from estimators.core.resampling import percentiles


@pytest.mark.parametrize("shape", [7, 6000, (50, 3)])
@pytest.mark.parametrize("probs", [[0.025, 0.975], [0.5, 0.5001], [0.9], [1e-9, 1 - 1e-9], [0.1, 0.2, 0.9]])
def test_percentiles_are_numpys(shape, probs):
    draws = np.random.default_rng(1).normal(size=shape)
    assert percentiles(draws, np.array(probs)) == pytest.approx(
        np.quantile(draws, probs, 0, method="weibull").T
    )
    draws[2] = np.nan
    assert np.isnan(percentiles(draws, np.array(probs))).all()
