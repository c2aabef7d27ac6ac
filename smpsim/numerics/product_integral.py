"""The Aalen-Johansen estimator p(t) = p(0) Π_{u <= t} (I + dA(u)) of the state probabilities.

dA_jk(u) = d_jk(u) / Y_j(u) is the Nelson-Aalen increment, with d_jk(u) the transitions j -> k at time u and
Y_j(u) the number at risk in j. A factor changes only the states that someone leaves, so the matrix product is
never formed. A *node* is a pair of a state j and a time u at which someone leaves j. If a transition earns
the reward w, the expected future reward G at a node satisfies

    G_(j,u) = (1 - Σ_k dA_jk) G_(j,next) + Σ_k dA_jk (w_jk + G_(k,next)),

where "next" is that state's first node after u. This is G = B G + c, with B sparse and triangular. The
transposed system gives the probabilities p_j(u-), and the two together give each individual's influence.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from smpsim.numerics.arrays import Floats, Ints, ratio, sums


@dataclass(frozen=True)
class Spells:
    """Observed stays in a state. Times are ranks: a spell is at risk at the steps in (entry, exit]."""

    state: Ints
    entry: Ints
    exit: Ints
    dest: Ints  # below 0 where the spell was censored
    count: Floats


class ProductIntegral:
    """The Aalen-Johansen estimator for the `spells`, from the initial distribution `initial`.

    `jumps` indexes the spells that end in a transition. For each of these, `node` is its node and `hazard`
    its part of dA. `state`, `step` and `at_risk` describe the nodes.
    """

    def __init__(self, spells: Spells, initial: Floats) -> None:
        self.spells, self.initial = spells, initial
        self.jumps = np.flatnonzero(spells.dest >= 0)
        self._span = int(spells.exit.max(initial=0)) + 2
        source, step = spells.state[self.jumps], spells.exit[self.jumps]
        self._keys, self.node = np.unique(self._key(source, step), return_inverse=True)
        self.state, self.step = np.divmod(self._keys, self._span)
        self.size = len(self._keys)  # also the index of a dummy node, which means "no later node"
        # Nodes are numbered by state and then time, so each spell is at risk at a run of them.
        self._runs = [self._after(spells.state, ends) for ends in (spells.entry, spells.exit)]
        joins, leaves = (sums(run, spells.count, self.size + 1) for run in self._runs)
        self.at_risk = np.cumsum(joins - leaves)[:-1]
        self.hazard = spells.count[self.jumps] / self.at_risk[self.node]
        self._stay, self._land = self._next(self.state, self.step), self._next(spells.dest[self.jumps], step)
        self._first = self._next(np.arange(len(initial)), np.full(len(initial), -1))

    def _key(self, state: Ints, step: Ints) -> Ints:
        """An integer for each pair of a state and a step, which sorts by state and then by step."""
        return np.asarray(state.astype(np.int64) * self._span + step)

    def _after(self, state: Ints, step: Ints) -> Ints:
        """The index of the first node that sorts after (state, step). It may belong to a later state."""
        return np.asarray(self._keys.searchsorted(self._key(state, step), "right"))

    def _next(self, state: Ints, step: Ints) -> Ints:
        """The index of the state's first node after `step`, or the dummy node if there is none."""
        node = self._after(state, step)
        return np.where(np.append(self.state, -1)[node] == state, node, self.size)

    @cached_property
    def _system(self) -> tuple[Any, Ints]:
        """The sparse LU factorisation of I - B, and the ordering of the nodes by time that makes it
        triangular.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        order = np.append(np.argsort(self.step, kind="stable"), self.size)
        rank, nodes = np.empty_like(order), np.arange(self.size + 1)
        rank[order] = nodes
        staying = 1 - sums(self.node, self.hazard, self.size)
        rows = np.concatenate([nodes, nodes[:-1], self.node])
        columns = np.concatenate([nodes, self._stay, self._land])
        values = np.concatenate([np.ones(len(nodes)), -staying, -self.hazard])
        matrix = sparse.csc_array((values, (rank[rows].astype(np.int32), rank[columns].astype(np.int32))))
        # In its own order a triangular matrix is its own factor, with no fill.
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1), order

    def _solve(self, given: Floats, trans: Literal["N", "T"]) -> Floats:
        """Solve (I - B) x = given if `trans` is "N", or the transposed system if it is "T"."""
        factor, order = self._system
        solution = np.empty(self.size + 1)
        solution[order] = factor.solve(given[order], trans)
        return solution

    @cached_property
    def share(self) -> Floats:
        """p_j(u-) at each node: the estimated probability of being in state j just before time u."""
        return self._solve(sums(self._first, self.initial, self.size + 1), "T")[:-1]

    @cached_property
    def flow(self) -> Floats:
        """p_j(u-) dA_jk(u) for each of the `jumps`: the estimated probability of making that
        transition then.
        """
        return np.asarray(self.share[self.node] * self.hazard)

    def influence(self, reward: Floats) -> tuple[Floats, Floats]:
        """The expected reward θ = Σ flow · reward from each initial state, and each spell's influence on θ.

        `reward` has a value for each of the `jumps`. The gain of a transition j -> k at u is g = w_jk +
        G_(k,next) - G_(j,next). The influence of a spell in j is Σ_u p_j(u-) / Y_j(u) Σ_k g (dN_k(u) -
        dA_jk(u)), over the times u at which it is at risk, where dN_k marks its own transition. This is the
        derivative of θ with respect to the spell's weight.
        """
        value = self._solve(sums(self.node, self.hazard * reward, self.size + 1), "N")
        gain = (reward + value[self._land] - value[self._stay][self.node]) * self._leverage
        expected = np.append(0, np.cumsum(sums(self.node, self.hazard * gain, self.size)))
        influence = expected[self._runs[0]] - expected[self._runs[1]]
        influence[self.jumps] += gain
        return value[self._first], influence

    @cached_property
    def _leverage(self) -> Floats:
        """p_j(u-) / Y_j(u) for each of the `jumps`."""
        return ratio(self.share, self.at_risk)[self.node]
