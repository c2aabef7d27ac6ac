"""The binomial and normal intervals for a share."""

import numpy as np
import pytest
from scipy import stats

from estimators import Binomial, Normal


def test_binomial_and_normal(paths_of):
    paths = paths_of("1,a,b,0,1 2,a,b,0,2 3,a,b,0,3 4,a,,0,3 5,a,c,0,0.5")
    result = Binomial().estimate(paths, [2, 3, 3.5], level=0.9, target="b")
    assert (result.lower[0], result.upper[0]) == pytest.approx(stats.binomtest(3, 5).proportion_ci(0.9))
    assert result.estimate[1] == 0.4
    assert np.isnan(result.estimate[2])
    assert "kaplan-meier" in result.note[2]
    assert Normal().estimate(paths, 2, level=0.9).lower == pytest.approx(
        [0.4 - 1.6448536 * np.sqrt(0.24 / 5)]
    )
    assert [Normal(floor=floor).estimate(paths, 3).lower[0] for floor in (0, 1e-4)] == [0, 1e-4]
