"""A model whose sojourns are all phase-type, expanded into a Markov chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smpsim import limits
from smpsim.arrays import Bools, Floats, Ints
from smpsim.markov import propagate
from smpsim.model import Model, Transition, exits_by_state


@dataclass(frozen=True)
class Chain:
    generator: Floats
    entry: Floats  # states by phases: where an entry into each state lands
    state: Ints  # of each phase

    def occupancy(self, start: Floats, times: Floats) -> Floats:
        members = self.state[:, None] == np.arange(len(start))
        return np.asarray(propagate(start @ self.entry, self.generator, times) @ members)


def _expand(exits: Sequence[Transition]) -> tuple[Floats, Floats, Floats] | None:
    """One state's entry vector, inner rates and exit rates (a column for each transition)."""
    entry, inner, out = np.ones(1), np.zeros((1, 1)), np.zeros((1, 0))
    if exits and exits[0].prob is not None:
        entry, inner, out = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0))
    for way in exits:
        phases = way.sojourn.phases()
        if phases is None:
            return None
        initial, rates = phases
        old, new = len(entry), len(initial)
        leaving = np.maximum(-rates.sum(axis=1, keepdims=True), 0)
        if (old * new if way.prob is None else old + new) > limits.PHASES:
            return None
        if way.prob is None:  # racers run side by side: the phases multiply
            entry = np.outer(entry, initial).ravel()
            inner = np.kron(inner, np.eye(new)) + np.kron(np.eye(old), rates)
            out = np.hstack([np.repeat(out, new, axis=0), np.tile(leaving, (old, 1))])
        else:
            entry = np.append(entry, way.prob * initial)
            inner, out = _diagonal(inner, rates), _diagonal(out, leaving)
    return entry / entry.sum(), inner, out


def _diagonal(a: Floats, b: Floats) -> Floats:
    return np.block([[a, np.zeros((len(a), b.shape[1]))], [np.zeros((len(b), a.shape[1])), b]])


def chain_of(model: Model, stopped: Bools) -> Chain | None:
    """The chain with the `stopped` states absorbing; None if a law is not phase-type, or it is too big."""
    exits = [() if stop else ways for ways, stop in zip(exits_by_state(model), stopped, strict=True)]
    parts = [part for ways in exits if (part := _expand(ways)) is not None]
    if len(parts) < len(exits) or sum(len(part[0]) for part in parts) > limits.PHASES:
        return None
    state = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    entry = np.zeros((len(parts), len(state)))
    entry[state, np.arange(len(state))] = np.concatenate([part[0] for part in parts])
    generator = np.zeros((len(state),) * 2)
    for j, (_, inner, out) in enumerate(parts):
        generator[np.ix_(state == j, state == j)] = inner
        generator[state == j] += out @ entry[[model.states.index(way.dest) for way in exits[j]]]
    return Chain(generator, entry, state)
