"""A semi-Markov kernel: Q_jk(x) = P(the next state is k, and the sojourn is at most x | just entered j).

Each transition that can happen has its Q_jk here, as a sub-distribution: its total mass is P(k is next).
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
    """A semi-Markov kernel. Transition i goes from `sources[i]` to `dests[i]`, with `subdistributions[i]`."""

    sources: Ints
    dests: Ints
    subdistributions: Sequence[SubDistribution]
    never: Floats  # for each state, the probability that a sojourn there never ends: 1 if absorbing

    def matrix(self, value: Callable[[SubDistribution], float]) -> Floats:
        """The matrix whose entry (j, k) is value(Q_jk), summed if there are several transitions j -> k."""
        result = np.zeros((len(self.never),) * 2)
        np.add.at(result, (self.sources, self.dests), list(map(value, self.subdistributions)))
        return result

    def edges(self) -> Bools:
        """The adjacency matrix: entry (j, k) says whether the transition j -> k can happen."""
        return self.matrix(lambda subdistribution: 1) > 0

    def stopped_at(self, target: Bools) -> "Kernel":
        """The kernel with the states of `target` made absorbing."""
        keep = ~target[self.sources]
        subdistributions = list(compress(self.subdistributions, keep))
        return Kernel(
            self.sources[keep], self.dests[keep], subdistributions, np.where(target, 1.0, self.never)
        )

    def with_sink(self, stop: Bools) -> "Kernel":
        """The kernel with an extra absorbing state, to which the transitions marked in `stop[j, k]` lead."""
        dests = np.where(stop[self.sources, self.dests], len(self.never), self.dests)
        return Kernel(self.sources, dests, self.subdistributions, np.append(self.never, 1.0))

    def seen_from(self, start: Floats) -> "Kernel":
        """The kernel without the transitions that cannot be reached from the initial distribution `start`."""
        return self.stopped_at(~reachable(self.edges(), start > 0))

    def timeless(self) -> Bools:
        """A mask of the states from which the process makes infinitely many transitions in zero time."""
        positive = self.matrix(lambda subdistribution: bool(subdistribution.points[0].any()))
        takes_time = positive.any(axis=1) | (self.never > 0)
        return ~reachable(self.edges().T, takes_time)
