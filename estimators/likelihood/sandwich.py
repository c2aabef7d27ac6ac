"""The sandwich (robust) variance of a maximum likelihood estimate.

With I the information and U_c the sum of the scores in the cluster c, it is I^-1 (Σ_c U_c U_c') I^-1.
"""

from dataclasses import dataclass

import numpy as np

from estimators.likelihood.maximum import Maximum
from estimators.likelihood.protocol import HasRowScores
from smpsim.numerics.arrays import Floats, Ints, sums


@dataclass(frozen=True)
class Clusters:
    """The independent units of a sample.

    `cluster` numbers each individual's unit, from 0. `counts` is how many independent and identical copies
    each individual stands for, so its score enters U_c with the factor √count.
    """

    cluster: Ints
    counts: Floats


def sandwich_root(likelihood: HasRowScores, maximum: Maximum, clusters: Clusters) -> Floats:
    """The matrix M with the row U_c' R for each cluster c, where R R' = I^-1 is `maximum.root`.

    The sandwich variance is R M' M R'. For a function of the estimate with the slopes s along the columns
    of R, M s holds each cluster's influence, and the sum of their squares is the function's variance.
    """
    individual, scores = likelihood.row_scores(maximum.z)
    cluster, factor = clusters.cluster[individual], np.sqrt(clusters.counts)[individual]
    totals = np.zeros((clusters.cluster.max() + 1, len(maximum.z)))
    for total, column in zip(totals.T, scores.T, strict=True):
        total[:] = sums(cluster, column * factor, len(totals))
    return np.asarray(totals @ maximum.root)
