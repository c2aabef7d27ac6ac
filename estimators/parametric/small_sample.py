"""Likelihood-ratio limits for one transition with few events, where Wald's limits cover too seldom."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.core.intervals import normal_quantile
from estimators.core.risk_table import RiskTable
from estimators.likelihood.maximum import Maximum
from estimators.likelihood.profile import Covariances, Profile
from estimators.parametric.race import RaceLikelihood
from smpsim.distributions.base import Distribution
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Hazard, Intervals, Mean, Quantile, Quantity, Survival
from smpsim.quantities.intervals import add_note

MOST_EVENTS = 100
MOST_ROWS = 20_000  # each limit takes hundreds of passes over them
_MOST_POINTS = 16  # of a curve; the limits of more are interpolated
_STEP = 1e-3
_CELLS = special.expit(np.linspace(-14, 14, 281))  # of the fitted F, for the expectation over samples
_LOG_HAZARDS = np.linspace(-25, 4, 300)  # ln H, for the mean


@dataclass(frozen=True)
class SmallSample:
    """A transition's likelihood, kept for its limits. `sojourn` gives the distribution at any coordinates."""

    likelihood: RaceLikelihood
    table: RiskTable
    maximum: Maximum
    sojourn: Callable[[Floats], Distribution]

    @property
    def is_modified(self) -> bool:
        """Whether r* applies. It needs sojourns that are alike and are seen from their beginnings."""
        likelihood, table = self.likelihood, self.table
        is_partial = table.under_way is not None and table.under_way.any()
        return likelihood.size == likelihood.own and not (table.entered.any() or is_partial)

    def profile(self) -> Profile:
        if not self.is_modified:
            return Profile(self.likelihood, self.maximum, None)
        failed = self.table.dest == self.likelihood.dest
        stops_at_failure = (
            not failed.all() and np.isin(self.table.exit[~failed], self.table.exit[failed]).all()
        )
        phi = self._sample_derivatives() if stops_at_failure else self._covariances()
        return Profile(self.likelihood, self.maximum, phi)

    def _sample_derivatives(self) -> Covariances:
        """φ(z) = d l(z; y(w)) / dw at w = ẑ, where y(w) = H_w⁻¹(H_ẑ(y)) moves the data with the parameters.

        This is for a test that stopped at a failure (Type II censoring). Its suspensions are not at fixed
        times: in another sample they would move with that failure.
        """
        table, z = self.table, self.maximum.z
        hazards, no_terms = self.sojourn(z).cumulative_hazard(table.exit), np.zeros((len(table), 0))

        def moved(w: Floats) -> RaceLikelihood:
            exits = self.sojourn(w).inverse_hazard(hazards)
            return self.likelihood.on(
                RiskTable(exits, table.dest, np.arange(len(table)), count=table.weight), no_terms
            )

        pairs = [(moved(z + step), moved(z - step)) for step in _STEP * np.eye(len(z))]
        return lambda at: np.array([up.value(at) - down.value(at) for up, down in pairs]) / (2 * _STEP)

    def _covariances(self) -> Covariances:
        """φ(z) = Cov(l(z), score at ẑ) for one sojourn from the fitted distribution.

        Its censoring time has the reverse Kaplan-Meier estimate G. So it ends in dt with the probability
        G(t) dF(t), and is censored at c with the probability -S(c) dG(c).
        """
        table, dest, fitted = self.table, self.likelihood.dest, self.sojourn(self.maximum.z)
        times, place = np.unique(table.exit, return_inverse=True)
        lost = np.bincount(place, table.weight * (table.dest != dest))
        later = table.weight.sum() - np.cumsum(np.bincount(place, table.weight))
        times, later, lost = times[lost > 0], later[lost > 0], lost[lost > 0]
        watched = np.append(1, np.cumprod(later / (later + lost)))
        failed_by = -np.expm1(-fitted.cumulative_hazard(times))
        edges = np.union1d(_CELLS, failed_by.clip(_CELLS[0], _CELLS[-1]))
        middles = (edges[1:] + edges[:-1]) / 2
        exits = np.append(fitted.quantile(middles), times)
        chances = np.append(
            np.diff(edges) * watched[failed_by.searchsorted(middles)], -np.diff(watched) * (1 - failed_by)
        )
        dests = np.repeat([dest, CENSORED], [len(middles), len(times)])
        outcomes = RiskTable(exits, dests, np.arange(len(exits)), count=chances).take(chances > 0)
        likelihood = self.likelihood.on(outcomes, np.zeros((len(outcomes), 0)))
        rows, scores = likelihood.row_gradients(self.maximum.z)
        weighted = (scores - chances[rows] @ scores) * chances[rows, None]
        return lambda z: np.asarray(likelihood.row_values(z)[1] @ weighted)


def _on_log_scale(quantity: Quantity, since: float) -> Callable[[Distribution, float], float] | None:
    """The logarithm of the quantity at one point, as a function of the distribution of D.

    For survival it is that of -ln S. It is None for a quantity that has no such limits.
    """

    def hazard_by(sojourn: Distribution, t: float) -> float:
        return float(sojourn.cumulative_hazard(np.array([t]))[0]) if t else 0.0

    def survival(sojourn: Distribution, t: float) -> float:
        return float(np.log(hazard_by(sojourn, t) - hazard_by(sojourn, since)))

    def quantile(sojourn: Distribution, p: float) -> float:
        return float(np.log(sojourn.inverse_hazard(np.array([hazard_by(sojourn, since) - np.log1p(-p)]))[0]))

    def hazard(sojourn: Distribution, t: float) -> float:
        return float(np.log((hazard_by(sojourn, 1.001 * t) - hazard_by(sojourn, 0.999 * t)) / (0.002 * t)))

    def mean(sojourn: Distribution, _: float) -> float:
        """E D = ∫ H⁻¹(H(since) + h) exp(-h) dh, by the trapezoidal rule in ln h."""
        h = np.exp(_LOG_HAZARDS)
        density = h * np.exp(-h)
        terms = sojourn.inverse_hazard(hazard_by(sojourn, since) + h) * density / density.sum()
        return float(np.log(terms.sum())) if terms[-1] < 1e-4 * terms.sum() else np.inf  # too heavy a tail

    return {Survival: survival, Quantile: quantile, Hazard: hazard, Mean: mean}.get(type(quantity))


def use_likelihood_ratio_limits(
    intervals: Intervals, sample: SmallSample, quantity: Quantity, since: float | None, levels: Floats
) -> None:
    """Replace the delta method's limits, where D is the one sojourn that `sample` fits."""
    from scipy.interpolate import CubicSpline

    function = _on_log_scale(quantity, since or 0.0)
    points = next(iter(quantity.rows().values()), np.ones(1))
    usable = (intervals.se > 0) & (points > 0) & np.isfinite(points + intervals.estimate)
    if function is None or not usable.any():
        return
    profile, quantiles, fitted = sample.profile(), normal_quantile(levels), sample.sojourn(sample.maximum.z)

    def offsets_at(point: float) -> Floats:
        limits = profile.limits(lambda z: function(sample.sojourn(z), point), quantiles)
        return np.array(limits) - function(fitted, point)

    distinct, place = np.unique(points[usable], return_inverse=True)
    offsets = None
    if len(distinct) > 2 * _MOST_POINTS:
        # The limits bend most among the events, and are nearly straight in the logarithm far from them.
        chosen = np.union1d(np.geomspace(1, len(distinct), 6), np.linspace(1, len(distinct), _MOST_POINTS))
        knots = distinct[np.unique(chosen.round().astype(int)) - 1]
        if np.isfinite(at_knots := np.array(list(map(offsets_at, knots)))).all():
            offsets = CubicSpline(np.log(knots), at_knots)(np.log(distinct))
    if offsets is None:
        offsets = np.array(list(map(offsets_at, distinct)))
    centres = np.array([function(fitted, point) for point in distinct])
    with np.errstate(over="ignore"):
        lower, upper = np.exp(centres[:, None, None] + offsets)[place].transpose(1, 0, 2)
    if isinstance(quantity, Survival):
        lower, upper = np.exp(-upper), np.exp(-lower)
    intervals.lower[usable], intervals.upper[usable] = lower, upper
    add_note(intervals, usable, "likelihood-ratio limits")
    add_note(
        intervals,
        usable & np.isnan(intervals.lower + intervals.upper).any(axis=1),
        "the events are too few for the likelihood to set a limit",
    )
