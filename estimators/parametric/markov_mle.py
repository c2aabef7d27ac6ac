"""Maximum likelihood under exponential sojourns.

The rate from j to k is q_jk = N_jk / T_j, transitions over time at risk, with the variance q_jk / T_j. A
payoff's expectation is V = a' exp(G t) u, where a is the initial distribution, u is the value of ending in
each state, and G is the generator with one more state that collects what is earned. The exponential of [[G, u
a'], [0, G]] holds W_kj = ∫ V_k(t - s) p_j(s) ds, with V_k the payoff from k and p_j the occupancy of j. With
b_jk the amount paid at a transition, that gives every derivative at once:

    dV / dq_jk = W_kj - W_jj + b_jk ∫ p_j(s) ds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.core.estimator import Estimator
from estimators.core.intervals import on_log_scale
from estimators.core.sample import Sample, exit_counts, initial_distribution_variance, refuse_since
from estimators.parametric.prediction.delta import Ask, SmoothSolver
from smpsim.errors import NotComputable
from smpsim.numerics import embedded_chain
from smpsim.numerics.arrays import Floats, Seed, ratio
from smpsim.numerics.embedded_chain import Sensitivity
from smpsim.numerics.graphs import reachable
from smpsim.numerics.matrix_exponential import propagate
from smpsim.numerics.roots import first_reaching
from smpsim.paths.sojourns import row_counts
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import exactly, joined
from smpsim.quantities.payoff import before_arrival


@dataclass(frozen=True, kw_only=True)
class MarkovMLE(Estimator):
    """Maximum likelihood for a Markov chain. Its interval is short, but wrong unless sojourns are
    exponential.

    References
    ----------
    S. W. Kim (1987), master's thesis, Naval Postgraduate School.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> MarkovMLE().estimate(paths, [12]).estimate.round(4)  # 2 events in 24 units
    array([0.3679])
    """

    name = "markov-mle"
    takes_any_sample = True
    honours = frozenset({"in_service"})

    def solver(self, sample: Sample, levels: Floats, seed: Seed) -> Solver:
        return _WithLimits(_Chain(sample), levels)


class _Chain(Solver):
    """The fitted chain's answers, with standard errors and no limits."""

    def __init__(self, sample: Sample) -> None:
        paths, target, weights = sample.paths, sample.target, row_counts(sample.paths)
        self.sample, self.initial = sample, sample.initial
        # With no memory, a sojourn's unknown beginning does not matter.
        all_counts = exit_counts(sample, whole=False)
        counts = all_counts[:, :-1] * ~target[:, None]
        time = paths.duration if weights is None else paths.duration * weights
        self.exposure = np.bincount(paths.source, time, len(target))[:, None]
        visited = reachable(counts > 0, self.initial > 0)
        if np.count_nonzero(target) and not np.count_nonzero(visited & target):
            raise NotComputable("no route to the target was seen, so its rate has no standard error")
        left = counts.any(axis=1)
        if np.count_nonzero(instant := visited & left & (self.exposure[:, 0] == 0)):
            raise NotComputable(
                f"no time was spent in {paths.states[instant.argmax()]!r}, so its rates are infinite"
            )
        self.rates = ratio(counts, self.exposure)
        self.stuck = visited & ~target & all_counts.any(axis=1) & ~left

    def _linearised(self, payoff: Payoff, times: Floats) -> Floats:
        """A row for each time: the payoff V_k from each state k, and then dV / dq_jk for each rate."""
        size, rates = len(self.rates), self.rates
        earning = payoff.rate + (rates * payoff.amount).sum(axis=1)
        width = size + bool(np.count_nonzero(earning))
        block = np.zeros((2 * width, 2 * width))
        ends = np.concatenate([payoff.held, [1.0]])[:width]
        scale = rates.max() or 1.0
        block[:size, :size] = rates * ~payoff.stop - np.diag(rates.sum(axis=1) + payoff.discount)
        block[:size, size:width] = earning[:, None]
        block[width:, width:] = block[:width, :width]
        block[:width, width : width + size] = scale * ends[:, None] * self.initial
        top = propagate(np.eye(width, 2 * width), block, times, stochastic=False)
        w = top[:, :, width : width + size].swapaxes(1, 2) / scale
        slopes = w[:, :, :size] * ~payoff.stop - w.diagonal(axis1=1, axis2=2)[:, :, None]
        if width > size:
            slopes += payoff.amount * w[:, :, size:]
        return np.concatenate([top[:, :size, :width] @ ends, slopes.reshape(len(times), -1)], axis=1)

    def _value(self, rows: Floats) -> Floats:
        """The payoff Σ a_k V_k under the initial distribution a, from the rows of `_linearised`."""
        return np.asarray(rows[:, : len(self.rates)] @ self.initial)

    def _answer(self, rows: Floats) -> Intervals:
        """The payoff, with the delta-method variance Σ (dV / dq_jk)² q_jk / T_j plus that
        from estimating a."""
        by_start, slopes = rows[:, : len(self.rates)], rows[:, len(self.rates) :]
        answer = exactly(by_start @ self.initial)
        answer.se = np.sqrt(
            slopes**2 @ ratio(self.rates, self.exposure).ravel()
            + initial_distribution_variance(self.sample, by_start)
        )
        return answer

    def _conditional_on_survival(self, rows: Floats, *, area: bool) -> Intervals:
        """The answer conditional on D > since: V / S(since), with its standard error by the quotient rule.

        An `area` under S is counted from `since`, and `since` is then added to it.
        """
        if self.sample.since is None:
            return self._answer(rows)
        since = np.array([self.sample.since])
        then = self._linearised(before_arrival(self.sample.target, timed=False), since)
        if not (lasting := self._value(then)[0]) > 0:
            raise NotComputable(f"in the fitted model nobody lasts until {since[0]:g}")
        rows = (
            rows - self._linearised(before_arrival(self.sample.target, timed=True), since) if area else rows
        )
        value = self._value(rows) / lasting
        answer = self._answer((rows - value[:, None] * then) / lasting)
        answer.estimate = value + since * area
        return answer

    def survival(self, times: Floats) -> Intervals:
        """P(D > t), conditional on D > since if that is given."""
        return self._conditional_on_survival(
            self._linearised(before_arrival(self.sample.target, timed=False), times), area=False
        )

    def restricted_mean(self, times: Floats) -> Intervals:
        """E min(D, t), conditional on D > since if that is given."""
        return self._conditional_on_survival(
            self._linearised(before_arrival(self.sample.target, timed=True), times), area=True
        )

    def hazard(self, times: Floats) -> Intervals:
        """f(t) / S(t), where f(t) = Σ_j p_j(t) r_j and r_j is the rate from j into the target."""
        target, size = self.sample.target, len(self.rates)
        lasting = self._linearised(before_arrival(target, timed=False), times)
        density = self._linearised(
            Payoff(size, held=self.rates @ target, stop=target[:, None] | target), times
        )
        # A rate into the target is also a term of r_j, which adds p_j(t) to its derivative.
        occupancy = propagate(self.initial, self.rates - np.diag(self.rates.sum(axis=1)), times)
        density[:, size:] += ((occupancy * ~target)[:, :, None] * target).reshape(len(times), -1)
        survival = np.where(self._value(lasting) > 0, self._value(lasting), np.nan)[:, None]
        hazard = self._value(density)[:, None] / survival
        answer = self._answer((density - hazard * lasting) / survival)
        answer.estimate = hazard[:, 0]
        return answer

    def quantile(self, probs: Floats) -> Intervals:
        """The first t at which 1 - S(t) reaches each probability."""
        unit, since = 1 / self.rates.max(initial=1e-300), self.sample.since or 0.0
        after = first_reaching(
            lambda t: 1 - self.survival(since + t).estimate,
            probs,
            low=1e-12 * unit,
            high=1e9 * unit,
            rtol=1e-10,
            points=16,
        )
        return exactly(since + after)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        refuse_since(self.sample)
        return joined([self._answer(self._linearised(payoff, times)) for payoff in payoffs])

    def _jump_chain(self) -> tuple[Floats, Floats]:
        """The transition probabilities P_jk = q_jk m_j and the mean sojourns m_j = 1 / Σ_k q_jk."""
        if self.stuck.any():
            name = self.sample.paths.states[self.stuck.argmax()]
            raise NotComputable(f"nobody was seen to leave {name!r}, so its mean sojourn is unknown")
        means = ratio(1, self.rates.sum(axis=1))
        return self.rates * means[:, None], means

    def _row(self, sensitivity: Sensitivity) -> Floats:
        """A row like those of `_linearised`, from a function's derivatives α_j in m_j and β_jk in P_jk.

        By the chain rule, its derivative in q_jk is m_j (β_jk - Σ_l P_jl β_jl - α_j m_j).
        """
        (by_start, alpha, beta), (jumps, means) = sensitivity, self._jump_chain()
        slopes = (beta - ((jumps * beta).sum(axis=1) + alpha * means)[:, None]) * means[:, None]
        return np.append(by_start, slopes)[None]

    def mean(self) -> Intervals:
        """E D, from the jump chain's expected visits and mean sojourns. It is infinite if arrival is
        uncertain.
        """
        (jumps, means), target = self._jump_chain(), self.sample.target
        if not embedded_chain.ends_in(jumps, self.initial, target):
            return exactly(np.inf)
        return self._conditional_on_survival(
            self._row(embedded_chain.total(jumps, means, self.initial, (~target).astype(float))), area=True
        )

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        """Each payoff's long-run rate, from the jump chain's stationary distribution and mean sojourns."""
        refuse_since(self.sample)
        rates = (
            embedded_chain.long_run_rate(*self._jump_chain(), self.initial, payoff.rate, payoff.amount)
            for payoff in payoffs
        )
        return joined([self._answer(self._row(rate)) for rate in rates])


class _WithLimits(SmoothSolver):
    """Adds confidence limits to the fitted chain's answers."""

    def __init__(self, chain: _Chain, levels: Floats) -> None:
        super().__init__(chain.sample.target, chain.sample.since, np.inf, levels)
        self.chain = chain

    def point(self, ask: Ask) -> Floats:
        return ask(self.chain).estimate

    def with_error(self, ask: Ask) -> tuple[Floats, Floats]:
        answer = ask(self.chain)
        return answer.estimate, answer.se

    def survival(self, times: Floats) -> Intervals:
        """S(t), with limits that are symmetric in ln S, as in Kim's thesis."""
        answer = self.chain.survival(times)
        survival, se = np.minimum(answer.estimate, 1), answer.se
        with np.errstate(divide="ignore"):
            return Intervals(survival, *on_log_scale(np.log(survival), ratio(se, survival), self.z), se)
