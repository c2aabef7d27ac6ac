"""The test of proportional hazards: the score test for effects that change over time as β + θ g(t).

It is the test of a trend in the scaled Schoenfeld residuals, with g = 1 - the Kaplan-Meier curve. With U and
I the score and the information, and U_g, I_g, I_gg the same with each time weighted by g or g², the score for
θ is U_g - I_g I^-1 U and its variance is I_gg - I_g I^-1 I_g.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from estimators.parametric.cox import RiskSums


def proportionality_p_values(at: RiskSums, sizes: Sequence[int]) -> list[float]:
    """The p-value of the chi-squared score test of θ = 0 for each covariate.

    `sizes` is the number of terms of each covariate, which is also its test's degrees of freedom.
    """
    partial = at.partial
    g = 1 - np.append(1, np.cumprod(1 - partial.events / partial.at_risk(partial.weight))[:-1])
    g -= g @ partial.events / partial.events.sum()
    cross = at.information(g)
    adjust = np.linalg.solve(at.information(), cross).T
    score, variance = at.score(g) - adjust @ at.score(), at.information(g * g) - adjust @ cross
    return [
        float(special.chdtrc(len(own), score[own] @ np.linalg.pinv(variance[np.ix_(own, own)]) @ score[own]))
        for own in np.split(np.arange(len(score)), np.cumsum(sizes)[:-1])
    ]
