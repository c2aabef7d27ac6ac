"""The independent units of a sample, over which influences are summed for a variance.

With φ_i the derivative of an estimate in the case weight of the path i, and w_i its sampling weight, a unit c
has the influence Σ_{i in c} w_i φ_i. The variance is the sum of the units' squared influences.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.inputs import cluster_codes, owners
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats, Ints, sums
from smpsim.paths.groups import case_weights, relative_weights
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits

FEW_CLUSTERS = 30  # with fewer, a sandwich variance is noticeably too small


@dataclass(frozen=True)
class Clusters:
    """`cluster` numbers each path's unit, from 0, and `weights` multiply the paths' influences.

    `counts` is how many independent and identical copies of its unit each path stands for.
    """

    cluster: Ints
    counts: Floats
    weights: Floats | None = None

    @cached_property
    def copies(self) -> Floats:
        """How many copies of each unit there are."""
        copies = np.zeros(self.cluster.max() + 1)
        copies[self.cluster] = self.counts
        return copies

    @cached_property
    def factor(self) -> Floats:
        """w √count for each path. With it, a plain sum of squares over the units allows for their copies."""
        return np.asarray(np.sqrt(self.counts) * (1 if self.weights is None else self.weights))

    def number(self, paths: Ints | None = None) -> float:
        """How many independent units there are, among these paths or among all."""
        if paths is None:
            return float(self.copies.sum())
        return float(self.copies @ (np.bincount(self.cluster[paths], minlength=len(self.copies)) > 0))

    @cached_property
    def effective_number(self) -> float:
        """Kish's (Σ w)² / Σ w² over the units: how many of equal weight would be as informative."""
        totals = self.totals(np.ones(len(self.cluster)))
        return float((totals @ self.copies) ** 2 / (totals**2 @ self.copies))

    def totals(self, influence: Floats) -> Floats:
        """The influence of one copy of each unit, from the paths' influences."""
        return sums(self.cluster, influence if self.weights is None else influence * self.weights)

    def variance(self, influence: Floats) -> float:
        """Σ_c (Σ_{i in c} w_i φ_i)², with each unit counted as often as it has copies."""
        return float(np.square(self.totals(influence)) @ self.copies)

    def scaled_totals(self, paths: Ints, scores: Floats) -> Floats:
        """A matrix U, of units by columns, such that U'U is the variance of the column sums of `scores`.

        `scores` has a row for each of `paths`, in which a path may come several times.
        """
        cluster, factor = self.cluster[paths], self.factor[paths]
        totals = np.zeros((scores.shape[1], len(self.copies)))
        for total, column in zip(totals, scores.T, strict=True):
            total[:] = sums(cluster, column * factor, len(total))
        return totals.T

    def take(self, paths: Ints) -> "Clusters":
        """The units of some of the paths."""
        weights = None if self.weights is None else self.weights[paths]
        return Clusters(np.unique(self.cluster[paths], return_inverse=True)[1], self.counts[paths], weights)


def is_complex(data: Paths | Visits) -> bool:
    """Whether the sample has clusters or weights, so that only a sandwich variance is right."""
    return data.clusters is not None or data.weights is not None


def check_enough(clusters: Clusters, notes: list[str], paths: Ints | None = None) -> None:
    """Refuse a variance from one of the sample's clusters, and add a note if they are few."""
    if (number := int(clusters.number(paths))) < 2:
        raise NotComputable("there is only one cluster, and a standard error needs at least two")
    note = f"with only {number} clusters, the interval may be too short"
    if number < FEW_CLUSTERS and note not in notes:
        notes.append(note)


def clusters_of(data: Paths | Visits) -> Clusters:
    """The data's clusters or, without any, its individuals. A path's copies are all in its cluster."""
    if data.clusters is not None:
        return Clusters(cluster_codes(data), np.ones(len(data)), case_weights(data))
    counts = np.ones(len(data)) if data.counts is None else data.counts.astype(float)
    unit = owners(data) if isinstance(data, Paths) else np.arange(len(data))
    return Clusters(unit, counts, relative_weights(data))
