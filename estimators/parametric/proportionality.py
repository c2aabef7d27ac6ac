"""The test of proportional hazards: the score test for effects that change over time as β + θ g(t).

It is the test of a trend in the scaled Schoenfeld residuals, with g = 1 - the Kaplan-Meier curve. With U and
I the score and the information, and U_g, I_g, I_gg the same with each time weighted by g or g², the score for
θ is U_g - I_g I^-1 U and its variance is I_gg - I_g I^-1 I_g. With clusters or weights, that variance is
the sandwich one of the rows' scores.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from estimators.core.clusters import Clusters
from estimators.parametric.cox import PartialLikelihood, RiskSums
from smpsim.numerics.arrays import Floats, sums


def _time_scale(partial: PartialLikelihood) -> Floats:
    """g at each event time, less its mean over the events. As in R, one curve serves all the strata."""
    table, events = partial.table, sums(partial.moment_of, partial.events)
    if partial.stratum_of.any():
        at_risk = PartialLikelihood(table, int(table.dest[partial.ended[0]]), np.zeros((len(table), 0)))
    else:
        at_risk = partial
    g = 1 - np.append(1, np.cumprod(1 - events / at_risk.at_risk(at_risk.weight))[:-1])
    return np.asarray((g - g @ events / events.sum())[partial.moment_of])


def proportionality_p_values(
    at: RiskSums, sizes: Sequence[int], clusters: Clusters | None = None
) -> list[float]:
    """The p-value of the chi-squared score test of θ = 0 for each term.

    `sizes` is the number of effects of each term, which is also its test's degrees of freedom.
    """
    g = _time_scale(at.partial)
    cross = at.information(g)
    adjust = np.linalg.solve(at.information(), cross).T
    score = at.score(g) - adjust @ at.score()
    if clusters is None:
        variance = at.information(g * g) - adjust @ cross
    else:
        residuals = (at.score_residuals(g).T - adjust @ at.score_residuals().T).T
        totals = clusters.scaled_totals(at.partial.table.individual, residuals)
        variance = totals.T @ totals
    return [
        float(special.chdtrc(len(own), score[own] @ np.linalg.pinv(variance[np.ix_(own, own)]) @ score[own]))
        for own in np.split(np.arange(len(score)), np.cumsum(sizes)[:-1])
    ]
