"""The hazard of D from data, by local likelihood.

Near t the hazard is taken to be a Weibull's: ln h(u) = a + b x, with x = ln(u / t) / w. Then a and b maximise

    Σ_events K(x_i) (a + b x_i) - ∫ K(x) Y(u) exp(a + b x) du,

where Y is the number at risk and K(x) = 1 - x² for |x| < 1. The estimate is exp(a). The bandwidth w reaches
the nearest 2 d^(2/3) of the d events, which grows slowly enough for the bias to vanish beside the standard
error. The variance is the sandwich one, and the limits are on the log scale.
"""

import numpy as np
from scipy import special

from estimators.core.clusters import Clusters, check_enough, clusters_of, is_complex
from estimators.core.curves import PAST_FOLLOW_UP
from estimators.core.intervals import for_positive, normal_quantile
from estimators.core.risk_table import RiskTable
from estimators.core.sample import ARRIVED, ELSEWHERE, Sample, note_once, passages
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats, sums
from smpsim.quantities import Intervals
from smpsim.quantities.intervals import withhold

_FEWEST_TIMES = 5  # different times of events, in a window
_EDGES = np.linspace(-1, 1, 201)  # of the cells in x, for the integral
_X = (_EDGES[1:] + _EDGES[:-1]) / 2
_STEEPEST = 200.0


class _Exposure:
    """∫_0^u Y(s) ds, which is piecewise linear in u."""

    def __init__(self, table: RiskTable) -> None:
        self.knots, place = np.unique(np.append(table.entered, table.exit), return_inverse=True)
        at_risk = np.cumsum(np.bincount(place, np.append(table.weight, -table.weight)))
        self.totals = np.append(0, np.cumsum(np.maximum(at_risk[:-1], 0) * np.diff(self.knots)))

    def between(self, edges: Floats) -> Floats:
        return np.asarray(np.diff(np.interp(edges, self.knots, self.totals)))


def _bandwidth(distances: Floats, copies: Floats) -> float:
    """The half-width that holds 2 d^(2/3) of the events, at these distances, and several different times."""
    order = np.argsort(distances)
    reached = np.cumsum(copies[order]).searchsorted(2 * copies.sum() ** (2 / 3))
    return 1.05 * float(distances[order][min(max(reached, _FEWEST_TIMES - 1), len(order) - 1)])


def _local_fit(
    table: RiskTable, exposure: _Exposure, t: float, width: float, clusters: Clusters | None
) -> tuple[float, float]:
    """exp(a) and its standard error, or NaN if the local likelihood has no maximum."""
    from scipy.optimize import brentq

    x = np.log(np.maximum(table.exit, 1e-300) / t) / width
    events = np.maximum(1 - x**2, 0) * (table.dest == ARRIVED)
    total, edges = table.weight @ events, t * np.exp(width * _EDGES)
    exposed = (1 - _X**2) * exposure.between(edges)
    with np.errstate(divide="ignore"):
        log_exposed, mean_x = np.log(exposed), (table.weight * events) @ x / total

    def score(b: float) -> float:
        return float(mean_x - special.softmax(log_exposed + b * _X) @ _X)

    if not score(-_STEEPEST) > 0 > score(_STEEPEST):
        return np.nan, np.nan
    shape = np.exp(brentq(score, -_STEEPEST, _STEEPEST) * _X)
    hazard = total / (exposed @ shape)
    expected, basis = hazard * shape * exposed, np.array([np.ones(len(_X)), _X])
    first, second = np.linalg.inv(basis * expected @ basis.T)[0]
    effect = first + second * _X  # of an event on a, apart from its kernel weight
    if clusters is None:
        return hazard, hazard * np.sqrt(effect**2 * (1 - _X**2) @ expected)
    owed = np.append(0, np.cumsum(effect * (1 - _X**2) * hazard * shape * np.diff(edges)))
    influence = events * (first + second * x) - (
        np.interp(table.exit, edges, owed) - np.interp(table.entered, edges, owed)
    )
    return hazard, hazard * np.sqrt(clusters.variance(influence))


def smoothed_hazard(sample: Sample, times: Floats, levels: Floats) -> Intervals:
    """The hazard at each time, by the formula at the top of this file."""
    table, clusters = passages(sample), None
    if (table.dest == ELSEWHERE).any():
        raise NotComputable(
            "some individuals end in a state outside the target, and the smoothed hazard allows for no such "
            "competing risk: make every absorbing state the target, or use parametric"
        )
    timed = (table.dest == ARRIVED) & (table.exit > 0)
    moments, place = np.unique(table.exit[timed], return_inverse=True)
    if len(moments) < _FEWEST_TIMES:
        raise NotComputable(f"smoothing needs events at {_FEWEST_TIMES} different times: use parametric")
    if is_complex(sample.paths):
        clusters = clusters_of(sample.paths).take(table.individual)
        if sample.paths.clusters is not None:
            check_enough(clusters, sample.notes)
    note_once(sample, "smoothed over the nearest events, so a sharp peak is flattened")
    copies, exposure = sums(place, table.copies[timed]), _Exposure(table)
    inside = (times >= moments[0]) & (times <= moments[-1])
    fits = np.full((len(times), 2), np.nan)
    for row in np.flatnonzero(inside):
        width = _bandwidth(np.abs(np.log(moments / times[row])), copies)
        fits[row] = _local_fit(table, exposure, times[row], width, clusters)
    intervals = for_positive(fits[:, 0], fits[:, 1], normal_quantile(levels))
    past = times > table.exit.max()
    withhold(intervals, inside & np.isnan(fits[:, 0]), "too few are at risk near t")
    withhold(intervals, ~inside & ~past, "t is before the first event or after the last: use parametric")
    withhold(intervals, past, PAST_FOLLOW_UP)
    return intervals
