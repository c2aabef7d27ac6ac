"""Expected payoffs from the Aalen-Johansen product, with standard errors by individual.

A payoff's estimate is its value if nobody left their initial state, plus Σ p_j(u-) dA_jk(u) w_jk(u) over the
transition times u <= t. Here p_j is the estimated occupancy of the state j, dA_jk is the Nelson-Aalen
increment from j to k, and w_jk is the change in the payoff that the transition causes. The variance is the
sum of the squared influences of the individuals, or of the clusters, including those on the initial
distribution.
`smpsim.numerics.product_integral` computes the influences.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.core.clusters import check_enough, clusters_of, is_complex
from estimators.core.curves import PAST_FOLLOW_UP, note_small_risk_set
from estimators.core.estimator import Estimator
from estimators.core.intervals import for_payoff
from estimators.core.product_limit import thin
from estimators.core.sample import Sample, note_once, starters, weights
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.states import CENSORED, State, state_members, state_name
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints, Seed, annuity
from smpsim.paths.observed_occupancy import Followed, follow, starting_states
from smpsim.paths.paths import Paths
from smpsim.paths.summaries import first_passage
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import joined, linear, withhold
from smpsim.quantities.payoff import at_rest, before_arrival, jumps, slopes


@dataclass(frozen=True, kw_only=True)
class AalenJohansen(Estimator):
    """The Aalen-Johansen estimate of any quantity that has a time.

    It follows individuals on the time since their start, and assumes nothing about their sojourns. For
    recurrent events, `Entries` is Nelson's mean cumulative function, with the variance of Lawless and Nadeau.

    Parameters
    ----------
    landmark : str, optional
        With ``since=T``, answer for those who are in this state at T.

    References
    ----------
    Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> from smpsim import TimeInState
    >>> AalenJohansen().estimate(paths, TimeInState(5, state="alive")).estimate.round(6)
    array([4.4])
    """

    landmark: State | None = None

    name = "aalen-johansen"
    in_steps = True
    takes_any_sample = True
    honours = frozenset({"in_service", "clusters", "weights"})

    def solver(self, sample: Sample, levels: Floats, seed: Seed) -> Solver:
        if self.landmark is not None and sample.since is None:
            raise SmpsimError("a landmark needs its time. Give since=.")
        return StepSolver(sample, levels, self.landmark)


class _Cohort(NamedTuple):
    """The individuals from whom an estimate is made, and their Aalen-Johansen product."""

    places: Ints  # of its paths among the sample's
    paths: Paths
    followed: Followed
    since: float  # when the estimate begins


class StepSolver(Solver):
    """Answers quantities from the Aalen-Johansen product."""

    def __init__(self, sample: Sample, levels: Floats, landmark: State | None = None) -> None:
        self.sample, self.levels, self.landmark = sample, levels, landmark
        self._latest: dict[bytes, _Cohort] = {}

    def _cohort(self, payoff: Payoff, to_target: bool) -> _Cohort:
        """Select the individuals who bear on the payoff, given `since` and the landmark, and form their
        product.
        """
        if (key := payoff.stop.tobytes()) in self._latest:
            return self._latest[key]
        sample, stop = self.sample, payoff.stop if payoff.stop.any() else None
        keep = starters(sample, stop if to_target or sample.since is None else None)
        if to_target and sample.since is not None:
            own = first_passage(sample.paths, sample.target)
            keep = keep & ~(own.arrived & (own.followed <= ties.just_after(sample.since)))
        if not keep.any():
            raise NotComputable(f"nobody lasts until {sample.since:g}")
        paths = sample.paths if keep.all() else sample.paths.select(keep)
        first, since = starting_states(paths, sample.since)
        if self.landmark is not None:
            wanted = state_members(paths.states, state_name(self.landmark))
        else:
            wanted = ~np.isin(paths.states, paths.absorbing) | (since is None)
            if since is not None:
                origin = "" if to_target else ", and counts from then"
                note_once(sample, f"this is for those still under way at {since:g}{origin}")
        first = np.where(np.append(wanted, False)[first], first, CENSORED)
        followed = follow(paths, first, since, others=self.landmark is None, stop=stop)
        self._latest = {key: _Cohort(np.flatnonzero(keep), paths, followed, since or 0.0)}
        return self._latest[key]

    def linearised(
        self, payoff: Payoff, times: Floats, *, to_target: bool = False
    ) -> Iterator[tuple[float, Floats]]:
        """Yield, for each time t, the estimate and its derivative in the weight of one individual of each
        path.

        The estimate is the formula at the top of this file. A transition at u has the worth w = exp(-δ(u -
        since)) (jump + slope · ∫_0^{t-u} exp(-δs) ds), where δ is the discount rate, `jump` is the immediate
        change in the payoff, and `slope` is the change in its rate.
        """
        places, paths, followed, since = self._cohort(payoff, to_target)
        product, moves = followed.product, (paths.source[followed.rows], paths.dest[followed.rows])
        jump, slope = (
            np.bincount(followed.jump, of(payoff)[moves], len(product.jumps)) for of in (jumps, slopes)
        )
        when = followed.moments[product.spells.exit[product.jumps]]
        present, sloped = np.exp(-payoff.discount * (when - since)), slope.any()
        who, starting = places[followed.individual], weights(paths)[followed.starters].sum()
        for t, rest in zip(times, at_rest(payoff, np.maximum(times - since, 0)), strict=True):
            worth = jump + slope * annuity(np.maximum(t - when, 0), payoff.discount) if sloped else jump
            by_start, by_spell = product.influence(worth * present * (when <= ties.just_after(t)))
            by_start = by_start[:-1] + rest
            value = float(by_start @ product.initial[:-1])
            influence = np.bincount(who, by_spell, len(self.sample.paths)).astype(float)
            influence[places[followed.starters]] += (by_start[followed.first_state] - value) / starting
            yield value, influence

    def _intervals(self, payoff: Payoff, times: Floats, *, to_target: bool = False) -> Intervals:
        """The estimates, with se = √(Σ influence²) over the n independent units and Student's t on n - 1
        degrees of freedom.
        """
        places, paths, followed, since = self._cohort(payoff, to_target)
        product, used = followed.product, np.zeros(len(paths), dtype=bool)
        used[followed.individual] = used[followed.starters] = True
        clusters, each_time = (
            clusters_of(self.sample.paths),
            self.linearised(payoff, times, to_target=to_target),
        )
        if paths.clusters is not None:
            check_enough(clusters, self.sample.notes, places[used])
        size = clusters.number(places[used])
        if size < 2:
            raise NotComputable(
                "its standard error is by individual, and needs at least two: use semi-markov"
            )
        # The influences are for weights relative to those of the cohort, which may be a part of the sample.
        scale = weights(paths)[0] / weights(self.sample.paths)[places[0]]
        value, se = np.array(
            [(value, np.sqrt(clusters.variance(influence) * scale**2)) for value, influence in each_time]
        ).T
        lost = product.spells.dest == CENSORED
        ends, gone = followed.moments[product.spells.exit[lost]], product.spells.count[lost]
        informative = weights(paths)[followed.starters].sum() - np.array([gone @ (ends < t) for t in times])
        if is_complex(paths):
            informative = np.minimum(informative, clusters.take(places[used]).effective_number)
        quantiles = np.asarray(special.stdtrit(size - 1, (1 + self.levels) / 2), dtype=float)
        intervals = for_payoff(
            payoff,
            np.maximum(times - since, 0),
            value,
            se,
            quantiles,
            self.levels,
            np.maximum(informative, 1),
        )
        if paths.delayed_entry:
            nodes = np.flatnonzero(product.state == product.initial.argmax())
            few = nodes[thin(product.at_risk[nodes])]
            note_small_risk_set(intervals, followed.moments[product.step[few]].min(initial=np.inf), times)
        withhold(intervals, ties.just_before(times) > followed.horizon, PAST_FOLLOW_UP)
        withhold(intervals, times < since, f"nobody is under observation before {since:g}")
        return intervals

    def survival(self, times: Floats) -> Intervals:
        """P(D > t), as the probability of being in a state outside the target without having entered it."""
        return self._intervals(before_arrival(self.sample.target, timed=False), times, to_target=True)

    def restricted_mean(self, times: Floats) -> Intervals:
        """E min(D, t): the expected time before arrival since the estimate begins, plus that beginning."""
        payoff = before_arrival(self.sample.target, timed=True)
        return linear(self._intervals(payoff, times, to_target=True), self._cohort(payoff, True).since, 1)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return joined([self._intervals(payoff, times) for payoff in payoffs])
