"""Gray's (1988) test that groups have the same cumulative incidence of one cause, where others compete.

Group k has Y_k at risk, d_k events of the cause and c_k competing ones at each time. S_k is its chance of no
event and F_k its cumulative incidence, and a minus sign marks the value just before. With h_k = Y_k / S_k-,
its risk set for the subdistribution hazard is R_k = h_k (1 - F_k-), and its score is

    U_k = Σ_times (d_k - d R_k / R),

where a letter without a subscript is the sum over the groups. The pooled incidence F steps by d / h. With
a_ik = h_i (1{i = k} - h_k / h), and b_ik the sum of a_ik dF / (1 - F-) over the later times, an event of
group k moves U_i by (a_ik + (1 - q_k) b_ik) / h_k, where q_k = (1 - F) / S_k. A competing one moves it by
-q_k b_ik / h_k. The covariance sums the products of these moves, with the variances of the numbers of events.
"""

import numpy as np

from estimators.core.risk_table import RiskTable
from estimators.core.sample import ARRIVED, ELSEWHERE
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints, ratio, sums


def _just_before(values: Floats, first: float) -> Floats:
    """The values of the time before, along the last axis."""
    return np.insert(values[..., :-1], 0, first, axis=-1)


def gray(table: RiskTable, group: Ints, groups: int) -> tuple[Floats, Floats]:
    """The score U and its covariance, in one stratum. `group` numbers the table's rows."""
    order = np.argsort(table.exit)
    times, place = ties.distinct(table.exit[order])
    cells, dest, weight = group[order] * len(times) + place, table.dest[order], table.weight[order]
    leaving, own, competing = (
        sums(cells, weight * kind, groups * len(times)).reshape(groups, -1)
        for kind in (True, dest == ARRIVED, dest == ELSEWHERE)
    )
    at_risk = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1]
    survival = np.cumprod(1 - ratio(own + competing, at_risk), axis=1, dtype=np.float64)
    lasted = _just_before(survival, 1)
    incidence = np.cumsum(lasted * ratio(own, at_risk), axis=1)
    h, events = ratio(at_risk, lasted), own.sum(axis=0)
    risk, total = h * (1 - _just_before(incidence, 0)), h.sum(axis=0)
    score = (own - events * ratio(risk, risk.sum(axis=0))).sum(axis=1)

    pooled = np.cumsum(events / total)
    hazard = ratio(events / total, 1 - _just_before(pooled, 0))
    variance = np.zeros((groups, groups))
    for k in range(groups):
        a = h * ((np.arange(groups) == k)[:, None] - h[k] / total)
        b = (a @ hazard)[:, None] - np.cumsum(a * hazard, axis=1)
        q = ratio(1 - pooled, survival[k])
        # The numbers of events are binomial, which matters where times are tied.
        of_own = events / total * (1 - ratio(events - 1, total * lasted[k] - 1))
        of_competing = competing[k] * (1 - ratio(competing[k] - 1, at_risk[k] - 1))
        by_own, by_competing = a + (1 - q) * b, q * b
        variance += (by_own * ratio(of_own, h[k])) @ by_own.T
        variance += (by_competing * ratio(of_competing, h[k] ** 2)) @ by_competing.T
    return score, variance
