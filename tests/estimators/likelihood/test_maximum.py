"""The maximiser and the sandwich, on the likelihood of a Poisson mean, whose answers have closed forms."""

import numpy as np
import pytest

from estimators.core.clusters import Clusters
from estimators.likelihood.maximum import NoMaximum, maximise
from estimators.likelihood.protocol import RowScores, by_differences
from estimators.likelihood.sandwich import sandwich_root


class Poisson:
    """l(z) = Σ w (y z - exp z), with z the logarithm of the mean and w each row's count."""

    def __init__(self, y, counts=1.0):
        self.y, self.counts = np.array(y, dtype=float), counts * np.ones(len(y))

    def values(self, points):
        return (points * self.y - np.exp(points)) @ self.counts

    def value(self, z):
        return self.values(z[None])[0]

    def derivatives(self, z):
        return by_differences(self.values, z, (1e-4,))

    def row_scores(self, z):
        return RowScores(np.arange(len(self.y)), (self.y - np.exp(z))[:, None])


@pytest.mark.parametrize("start", [-8.0, 0.0, 12.0])
def test_the_maximum_is_the_mean_and_its_variance_is_one_over_the_total(start):
    maximum = maximise(Poisson([0, 1, 4, 7]), np.array([start]))
    assert np.exp(maximum.z) == pytest.approx([3])
    assert maximum.root[0, 0] ** 2 == pytest.approx(1 / 12, rel=1e-4)
    assert maximum.aic == pytest.approx(2 - 2 * (12 * np.log(3) - 12))


def test_a_likelihood_that_rises_for_ever_names_its_coordinate():
    with pytest.raises(NoMaximum) as failure:
        maximise(Poisson([0, 0, 0]), np.zeros(1))
    assert failure.value.diverging(["mean"]) == ["mean"]


@pytest.mark.parametrize(
    ("cluster", "count", "variance"),
    [
        ([0, 1, 2, 3], 1, 30 / 12**2),  # the residuals are -3, -2, 1 and 4
        ([0, 0, 1, 1], 1, 50 / 12**2),  # which add up to -5 and 5
        ([0, 1, 2, 3], 3, 90 / 36**2),
    ],
)
def test_the_sandwich_sums_scores_within_clusters_and_repeats_counts(cluster, count, variance):
    likelihood = Poisson([0, 1, 4, 7], count)
    maximum = maximise(likelihood, np.zeros(1))
    root = sandwich_root(likelihood, maximum, Clusters(np.array(cluster), likelihood.counts))
    assert np.sum((root @ maximum.root.T) ** 2) == pytest.approx(variance, rel=1e-4)
