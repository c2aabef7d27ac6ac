"""The exact answers of a closed Markov system, as a `Solver`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smpsim.errors import NotComputable
from smpsim.exact.systems.chain import SystemChain, build_chain
from smpsim.model.channels import OUTSIDE, Channels, blamed
from smpsim.model.system import System
from smpsim.model.system_binding import SystemReward, bind_system
from smpsim.numerics import sparse_chain
from smpsim.numerics.arrays import Bools, Floats, Ints, sums
from smpsim.numerics.matrix_exponential import propagate
from smpsim.numerics.roots import first_reaching
from smpsim.quantities.intervals import Intervals, exactly
from smpsim.quantities.of_systems import ChannelPayoff, ChannelWeights
from smpsim.quantities.payoff import Payoff
from smpsim.quantities.solver import Solver

_DENSE = 400  # states


@dataclass(frozen=True, eq=False)
class _Stopped:
    """The chain, with the edges that halt it taken out, and what some summaries earn in each state."""

    rates: sparse.csr_array
    leaving: Floats  # the rate of halting
    start: Floats
    at_start: Floats  # earned by the moves at time 0
    held: Floats  # states by summaries
    earned: Floats  # for a unit of time

    def expected(self, times: Floats, discount: float = 0.0) -> Floats:
        """Times by summaries."""
        size, columns, leaving = len(self.start), self.held.shape[1], self.leaving + discount
        if size > _DENSE:
            return self.at_start + sparse_chain.transient(
                self.rates, leaving, self.start, times, self.held, self.earned
            )
        # A further state takes what leaves, and further columns of the generator add up what is earned.
        rates, grown = self.rates.toarray(), np.zeros((size + 1 + columns,) * 2)
        grown[:size] = np.column_stack([rates - np.diag(rates.sum(axis=1) + leaving), leaving, self.earned])
        initial = np.concatenate([self.start, [max(1 - self.start.sum(), 0)], np.zeros(columns)])
        reached = propagate(initial, grown, times, totals=columns)
        return np.asarray(self.at_start + reached[:, :size] @ self.held + reached[:, size + 1 :])


class SystemSolver(Solver):
    """With `since`, the answers about D are conditional on D > since.

    Raises `NoChain` if there is no chain.
    """

    knows_rewards = True

    def __init__(self, system: System, target: Bools, *, since: float | None = None) -> None:
        self.system, self.target, self.since = system, target, since
        self.channels = Channels(bind_system(system))
        self.weights = ChannelWeights(self.channels)

    def chain(self, reward: SystemReward | None = None, *, quick: bool = False) -> SystemChain:
        key = "chain", repr(reward)
        if key not in self.system._derived:
            self.system._derived[key] = build_chain(self.channels, reward, quick=quick)
        chain: SystemChain = self.system._derived[key]
        return chain

    def _stopped(self, weights: Floats, halts: Bools, reward: SystemReward | None = None) -> _Stopped:
        chain, gauges, states = self.chain(reward), len(self.channels.gauges), len(self.system.states)
        by_counter, size = weights[:, 2 * gauges :].T, len(chain.state)
        # What each list of moves pays, up to and with its first move that halts.
        paid, has_halted = np.zeros((len(chain.moves), len(weights))), np.zeros(len(chain.moves), dtype=bool)
        for place, moves in enumerate(chain.moves):
            for counter, amount in moves:
                if not has_halted[place]:
                    paid[place] += amount * by_counter[counter]
                    has_halted[place] = halts[counter]
        halting, is_start = has_halted[chain.moves_of_edge], chain.source < 0
        rows = np.where(is_start, size, chain.source)
        earned = np.asarray(
            sparse.csr_array((chain.rate, (rows, chain.moves_of_edge)), (size + 1, len(paid))) @ paid
        )
        if states:  # a change of the system's own state is the last move of an instant
            old, new = np.where(is_start, states, chain.state[chain.source]), chain.state[chain.dest]
            changes, counter = (old != new) & ~halting, old * states + new
            flows = sparse.csr_array(
                (chain.rate[changes], (rows[changes], counter[changes])), (size + 1, len(by_counter))
            )
            earned, halting = earned + np.asarray(flows @ by_counter), halting | (changes & halts[counter])
        going = ~halting & ~is_start & (chain.source != chain.dest)
        return _Stopped(
            sparse.csr_array((chain.rate[going], (chain.source[going], chain.dest[going])), (size, size)),
            sums(rows[halting], chain.rate[halting], size + 1)[:size],
            sums(chain.dest[is_start & ~halting], chain.rate[is_start & ~halting], size),
            earned[size],
            chain.gauges @ weights[:, :gauges].T,
            chain.gauges @ weights[:, gauges : 2 * gauges].T + earned[:size],
        )

    @cached_property
    def _until_arrival(self) -> _Stopped:
        """The chain before the target. Its summaries are P(D > t), E min(D, t), P(D <= t) and D's density."""
        whole = self._stopped(np.zeros((1, len(self.channels))), self.weights.arrivals(self.target))
        live = _reached(whole.rates, whole.start > 0)
        chain = self.chain()
        at_once = chain.rate[chain.source < 0].sum() - whole.start.sum()
        leaving, ones, zeros = whole.leaving[live], np.ones(len(live)), np.zeros(len(live))
        held, earned = (
            np.column_stack([ones, zeros, zeros, leaving]),
            np.column_stack([zeros, ones, leaving, zeros]),
        )
        first = np.array([0, 0, at_once if at_once > 1e-14 else 0, 0])
        return _Stopped(whole.rates[live][:, live], leaving, whole.start[live], first, held, earned)

    @cached_property
    def _at_since(self) -> Floats:
        if self.since is None:
            return np.array([1.0, 0, 0, 0])
        values: Floats = self._until_arrival.expected(np.array([self.since]))[0]
        if not values[0] > 1e-12:
            raise NotComputable(f"in this system no run lasts until since = {self.since:g}")
        return values

    def _given_lasting(self, area: Floats | float) -> Intervals:
        """From E min(D, t) to E[min(D, t) | D > T] = T + ∫_T^t S / S(T)."""
        return exactly((self.since or 0) + (area - self._at_since[1]) / self._at_since[0])

    def survival(self, times: Floats) -> Intervals:
        return exactly(np.minimum(self._until_arrival.expected(times)[:, 0] / self._at_since[0], 1))

    def restricted_mean(self, times: Floats) -> Intervals:
        return self._given_lasting(self._until_arrival.expected(times)[:, 1])

    def hazard(self, times: Floats) -> Intervals:
        lasting, _, _, density = self._until_arrival.expected(times).T
        return exactly(density / np.where(lasting > 0, lasting, np.nan))

    def _mean(self) -> float:
        chain = self._until_arrival
        if len(_reached(sparse.csr_array(chain.rates.T), chain.leaving > 0)) < len(chain.start):
            return np.inf
        return float(sparse_chain.time_before_leaving(chain.rates, chain.leaving, chain.start).sum())

    def mean(self) -> Intervals:
        return self._given_lasting(self._mean())

    def never(self) -> Intervals:
        return exactly(0) if np.isfinite(self._mean()) else super().never()

    def quantile(self, probs: Floats) -> Intervals:
        chain, (lasting, _, arrived, _) = self._until_arrival, self._at_since
        may_arrive = _reached(sparse.csr_array(chain.rates.T), chain.leaving > 0)
        inner = chain.rates[may_arrive][:, may_arrive]
        others = np.ones(len(chain.start))
        others[may_arrive] = 0
        leaving = chain.leaving[may_arrive]
        spent = sparse_chain.time_before_leaving(
            inner, leaving + chain.rates[may_arrive] @ others, chain.start[may_arrive]
        )
        levels = arrived + probs * lasting
        times = np.where(levels < chain.at_start[2] + spent @ leaving - 1e-12, 0.0, np.inf)
        if (solve := np.isfinite(times) & (levels > chain.at_start[2])).any():
            # By Markov's inequality, no quantile is later than this.
            latest = spent.sum() / (chain.at_start[2] + spent @ leaving - levels[solve].max())
            times[solve] = first_reaching(
                lambda at: chain.expected(at)[:, 2],
                levels[solve],
                low=1e-40 * latest,
                high=latest,
                rtol=1e-10,
                points=32,
            )
        return exactly(times)

    def _check_whole(self) -> None:
        if self.since is not None:
            raise NotComputable(
                "since applies to the time to reach a target; for states, give a landmark too"
            )

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        self._check_whole()
        values = np.empty((len(payoffs), len(times)))
        for places, weights, first, reward in self.weights.groups(payoffs):
            values[places] = (
                self._stopped(weights, self.weights.halts(first), reward).expected(times, first.discount).T
            )
        return exactly(values.ravel())

    def _limit(self, stopped: _Stopped, reward: SystemReward | None) -> Floats:
        key = "limit", repr(reward)
        if key not in self.system._derived:
            self.system._derived[key] = sparse_chain.limiting(stopped.rates, stopped.start)
        shares: Floats = self.system._derived[key]
        return shares

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        self._check_whole()
        if direct := [payoff for payoff in payoffs if isinstance(payoff, ChannelPayoff)]:
            return exactly(
                np.array([payoff.weights for payoff in direct]) @ self._channel_rates(direct[0].down)
            )
        values, never = np.empty(len(payoffs)), np.zeros(len(self.channels.counters), dtype=bool)
        for places, weights, _, reward in self.weights.groups(payoffs):
            stopped = self._stopped(weights, never, reward)
            values[places] = self._limit(stopped, reward) @ stopped.earned
        return exactly(values)

    def _channel_rates(self, down: Bools | None) -> Floats:
        """The long-run rate of every integral and counter, with the failures and downtime of each part."""
        channels, chain = self.channels, self.chain()
        stopped = self._stopped(np.eye(len(channels)), np.zeros(len(channels.counters), dtype=bool))
        shares = self._limit(stopped, None)
        rates = np.asarray(shares @ stopped.earned)
        if down is not None:
            is_down = down[chain.state]
            inside, fails = (
                np.flatnonzero(is_down & (shares > 0)),
                (chain.source >= 0) & ~is_down[chain.source] & is_down[chain.dest],
            )
            recovery = stopped.rates[inside] @ (1.0 * ~is_down)
            for place, part in enumerate(self.system.parts if recovery.any() else ()):
                own = fails & (chain.cause == place)
                inflow = sums(chain.dest[own], shares[chain.source[own]] * chain.rate[own], len(shares))
                spent = sparse_chain.time_before_leaving(
                    stopped.rates[inside][:, inside], recovery, inflow[inside]
                )
                rates[channels.count(OUTSIDE, blamed(part.name))] = inflow.sum()
                rates[channels.integral(blamed(part.name))] = spent.sum()
        return rates


def _reached(rates: sparse.csr_array, sources: Bools) -> Ints:
    """The states that can be reached from any of `sources`, in order."""
    if not sources.any():
        return np.empty(0, dtype=np.intp)
    # SciPy 1.13 needs 32-bit indices here.
    indices, pointers = rates.indices.astype(np.int32), rates.indptr.astype(np.int32)
    graph = sparse.csr_matrix((rates.data, indices, pointers), shape=rates.shape)
    distances = csgraph.dijkstra(graph, indices=np.flatnonzero(sources), unweighted=True, min_only=True)
    return np.flatnonzero(np.isfinite(distances))
