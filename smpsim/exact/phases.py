"""The Markov chain, with generator G, into which a model with phase-type sojourns expands.

The probabilities of the phases are p(t) = p(0) exp(G t). If the phases earn rewards at the rates r,
discounted at the rate δ, the expected total ∫_0^t exp(-δu) p(u) r du is p(0) times the last column of exp(t
[[G - δI, r], [0, 0]]).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smpsim import limits
from smpsim.model.model import Model, Transition, exits_by_state
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.matrix_exponential import propagate
from smpsim.quantities.payoff import Payoff


@dataclass(frozen=True)
class Chain:
    """A continuous-time Markov chain on phases, each of which belongs to a state of the model."""

    inner: Floats  # the rates within each state's sojourn, with the whole rate of leaving on the diagonal
    exits: Floats  # phases by states: the rates of the transitions
    entry: Floats  # states by phases: where an entry into each state lands
    state: Ints  # of each phase

    @property
    def generator(self) -> Floats:
        """G: the rates within sojourns, plus the rates of leaving for each state times its initial phases."""
        return np.asarray(self.inner + self.exits @ self.entry)

    def expected(self, start: Floats, payoffs: Sequence[Payoff], times: Floats) -> Floats:
        """The expected payoffs from the initial distribution `start` over states, as times by payoffs.

        The payoffs must share their `stop` and `discount`.
        """
        size, stop, discount = len(self.state), payoffs[0].stop[self.state], payoffs[0].discount
        held = np.array([payoff.held[self.state] for payoff in payoffs]).T
        earning = np.array(
            [
                payoff.rate[self.state] + (self.exits * payoff.amount[self.state]).sum(axis=1)
                for payoff in payoffs
            ]
        ).T
        if not earning.any() and not stop.any():
            return np.asarray(propagate(start @ self.entry, self.generator, times) @ held)
        # A further state takes what is stopped or discounted away, so that the rows still sum to 0.
        grown = np.zeros((size + 1 + len(payoffs),) * 2)
        grown[:size, :size] = self.inner + (self.exits * ~stop) @ self.entry - discount * np.eye(size)
        grown[:size, size] = (self.exits * stop).sum(axis=1) + discount
        grown[:size, size + 1 :] = earning
        initial = np.append(start @ self.entry, np.zeros(1 + len(payoffs)))
        reached = propagate(initial, grown, times, totals=len(payoffs))
        return np.asarray(reached[:, :size] @ held + reached[:, size + 1 :])


def _expand(exits: Sequence[Transition]) -> tuple[Floats, Floats, Floats] | None:
    """The phase-type form of the sojourn in a state with these exits, or None if it has none or is too big.

    Returns the initial distribution of the phases, the rates among them, and the exit rates with a column for
    each transition. Competing transitions give a Kronecker sum, and `prob` gives a mixture.
    """
    entry, inner, out = np.ones(1), np.zeros((1, 1)), np.zeros((1, 0))
    if exits and exits[0].prob is not None:
        entry, inner, out = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0))
    for transition in exits:
        phases = transition.sojourn.phases()
        if phases is None:
            return None
        initial, rates = phases
        old, new = len(entry), len(initial)
        leaving = np.maximum(-rates.sum(axis=1, keepdims=True), 0)
        if (old * new if transition.prob is None else old + new) > limits.PHASES:
            return None
        if transition.prob is None:  # racers run side by side: the phases multiply
            entry = np.outer(entry, initial).ravel()
            inner = np.kron(inner, np.eye(new)) + np.kron(np.eye(old), rates)
            out = np.hstack([np.repeat(out, new, axis=0), np.tile(leaving, (old, 1))])
        else:
            entry = np.append(entry, float(transition.prob) * initial)
            inner, out = _diagonal(inner, rates), _diagonal(out, leaving)
    return entry / entry.sum(), inner, out


def _diagonal(a: Floats, b: Floats) -> Floats:
    """The block-diagonal matrix with the blocks a and b."""
    return np.block([[a, np.zeros((len(a), b.shape[1]))], [np.zeros((len(b), a.shape[1])), b]])


def chain_of(model: Model, stopped: Bools) -> Chain | None:
    """The model's chain with the `stopped` states absorbing; None if it is not phase-type or too big."""
    exits = [
        () if stop else transitions for transitions, stop in zip(exits_by_state(model), stopped, strict=True)
    ]
    parts = [part for transitions in exits if (part := _expand(transitions)) is not None]
    if len(parts) < len(exits) or sum(len(part[0]) for part in parts) > limits.PHASES:
        return None
    state = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    entry = np.zeros((len(parts), len(state)))
    entry[state, np.arange(len(state))] = np.concatenate([part[0] for part in parts])
    within, leaving = np.zeros((len(state),) * 2), np.zeros((len(state), len(parts)))
    for j, (_, inner, out) in enumerate(parts):
        within[np.ix_(state == j, state == j)] = inner
        leaving[state == j] = out @ np.eye(len(parts))[[model.states.index(move.dest) for move in exits[j]]]
    return Chain(within, leaving, entry, state)
