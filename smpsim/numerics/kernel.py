"""A semi-Markov kernel: Q_jk(x) = P(the next state is k, and the sojourn is at most x | just entered j).

Each transition that can happen has its Q_jk here, as a sub-distribution: its total mass is the chance of k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.graphs import reachable
from smpsim.numerics.race import SubDistribution


@dataclass(frozen=True)
class Kernel:
    sources: Ints
    dests: Ints
    subdistributions: Sequence[SubDistribution]
    never: Floats  # for each state, the chance that a sojourn there never ends: 1 if it is absorbing

    def matrix(self, value: Callable[[SubDistribution], float]) -> Floats:
        """`value` of the measures, summed into a matrix from state to state."""
        result = np.zeros((len(self.never),) * 2)
        np.add.at(
            result,
            (self.sources, self.dests),
            [value(subdistribution) for subdistribution in self.subdistributions],
        )
        return result

    def edges(self) -> Bools:
        return self.matrix(lambda subdistribution: 1) > 0

    def stopped_at(self, target: Bools) -> "Kernel":
        """The same, with the states of `target` made absorbing."""
        keep = ~target[self.sources]
        subdistributions = list(compress(self.subdistributions, keep))
        return Kernel(
            self.sources[keep], self.dests[keep], subdistributions, np.where(target, 1.0, self.never)
        )

    def with_sink(self, stop: Bools) -> "Kernel":
        """The same, with one more state, to which the transitions j -> k marked in `stop` lead instead."""
        dests = np.where(stop[self.sources, self.dests], len(self.never), self.dests)
        return Kernel(self.sources, dests, self.subdistributions, np.append(self.never, 1.0))

    def seen_from(self, start: Floats) -> "Kernel":
        """The same, without the transitions that nobody from `start` can make."""
        return self.stopped_at(~reachable(self.edges(), start > 0))

    def timeless(self) -> Bools:
        """The states from which the process jumps for ever while no time passes."""
        takes_time = self.matrix(lambda subdistribution: bool(subdistribution.points[0].any())).any(
            axis=1
        ) | (self.never > 0)
        return ~reachable(self.edges().T, takes_time)
