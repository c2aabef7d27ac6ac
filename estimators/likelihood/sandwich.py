"""The sandwich (robust) variance of a maximum likelihood estimate.

With I the information and U_c the sum of the scores in the cluster c, it is I^-1 (Σ_c U_c U_c') I^-1.
"""

import numpy as np

from estimators.core.clusters import Clusters
from estimators.likelihood.maximum import Maximum
from estimators.likelihood.protocol import HasRowScores
from smpsim.numerics.arrays import Floats


def sandwich_root(likelihood: HasRowScores, maximum: Maximum, clusters: Clusters) -> Floats:
    """The matrix M with the row U_c' R for each cluster c, where R R' = I^-1 is `maximum.root`.

    The sandwich variance is R M' M R'. For a function of the estimate with the slopes s along the columns
    of R, M s holds each cluster's influence, and the sum of their squares is the function's variance.
    """
    return np.asarray(clusters.scaled_totals(*likelihood.row_scores(maximum.z)) @ maximum.root)
