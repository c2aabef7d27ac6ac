"""A model's semi-Markov kernel: the measure of every transition, by state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from smpsim.arrays import Bools, Floats, Ints
from smpsim.measure import Measure, race
from smpsim.model import Model, Transition, exits_by_state
from smpsim.states import reachable


@dataclass(frozen=True)
class Kernel:
    sources: Ints
    dests: Ints
    measures: Sequence[Measure]
    never: Floats  # for each state, the chance that a sojourn there never ends: 1 if it is absorbing

    def matrix(self, value: Callable[[Measure], float]) -> Floats:
        """`value` of the measures, summed into a matrix from state to state."""
        result = np.zeros((len(self.never),) * 2)
        np.add.at(result, (self.sources, self.dests), [value(measure) for measure in self.measures])
        return result

    def edges(self) -> Bools:
        return self.matrix(lambda measure: 1) > 0

    def stopped_at(self, target: Bools) -> "Kernel":
        """The same, with the states of `target` made absorbing."""
        keep = ~target[self.sources]
        measures = list(compress(self.measures, keep))
        return Kernel(self.sources[keep], self.dests[keep], measures, np.where(target, 1.0, self.never))

    def seen_from(self, start: Floats) -> "Kernel":
        """The same, without the transitions that nobody from `start` can make."""
        return self.stopped_at(~reachable(self.edges(), start > 0))

    def timeless(self) -> Bools:
        """The states from which the process jumps for ever while no time passes."""
        takes_time = self.matrix(lambda measure: bool(measure.points[0].any())).any(axis=1) | (self.never > 0)
        return ~reachable(self.edges().T, takes_time)


def _measures(exits: Sequence[Transition]) -> tuple[list[Measure], float]:
    if exits[0].prob is None:
        return race([way.sojourn for way in exits])
    shares = np.array([way.prob for way in exits], dtype=float)
    shares /= shares.sum()
    alone = [race([way.sojourn]) for way in exits]
    measures = [measure.scaled(share) for ([measure], _), share in zip(alone, shares, strict=True)]
    return measures, float(shares @ [never for _, never in alone])


def kernel_of(model: Model) -> Kernel:
    """The kernel with every clock reset and every covariate at 0."""
    if "kernel" not in model._derived:
        sources, dests, measures = [], [], []
        never = np.ones(len(model.states))
        for state, exits in enumerate(exits_by_state(model)):
            if exits:
                found, never[state] = _measures(exits)
                for way, measure in zip(exits, found, strict=True):
                    if measure.total > 0:
                        sources.append(state)
                        dests.append(model.states.index(way.dest))
                        measures.append(measure)
        model._derived["kernel"] = Kernel(np.array(sources, int), np.array(dests, int), measures, never)
    kernel: Kernel = model._derived["kernel"]
    return kernel
