"""The log-rank test that groups have the same hazard.

At a time with d events among Y at risk, of whom the share e_g is in the group g, that group expects d e_g of
the events. The score U_g sums its events less those expected, and has the hypergeometric covariance

    V = Σ_times d (Y - d) / (Y - 1) (diag(e) - e e').

With strata, each has its own risk sets. With clusters or weights V is the sandwich one, from each row's
score ∫ (z - e) dM, where z marks the row's group and dM is its event less d / Y while it is at risk.
"""

import numpy as np

from estimators.core.clusters import Clusters
from estimators.core.risk_table import RiskTable
from estimators.core.sample import ARRIVED
from estimators.parametric.cox import PartialLikelihood
from smpsim.numerics.arrays import Floats, Ints, ratio


def log_rank(
    table: RiskTable, group: Ints, strata: Ints | None, clusters: Clusters | None
) -> tuple[Floats, Floats]:
    """The score U and its covariance V. `group` and `strata` number the table's rows."""
    sets = PartialLikelihood(table, ARRIVED, np.zeros((len(table), 0)), strata)
    members = group[sets.order] == np.arange(group.max() + 1)[:, None]
    at_risk, events = sets.at_risk(sets.weight), sets.events
    shares = np.array([sets.at_risk(sets.weight * inside) for inside in members]) / at_risk
    score = members[:, sets.ended] @ sets.weight[sets.ended] - shares @ events
    if clusters is None:
        spread = events * ratio(at_risk - events, at_risk - 1)
        return score, np.diag(shares @ spread) - (shares * spread) @ shares.T
    hazard = events / at_risk
    residuals = np.array([sets.while_at_risk(share * hazard) for share in shares])
    residuals -= members * sets.while_at_risk(hazard)
    residuals[:, sets.ended] += members[:, sets.ended] - shares[:, sets.time_of]
    totals = clusters.scaled_totals(sets.table.individual, residuals.T)
    return score, totals.T @ totals
