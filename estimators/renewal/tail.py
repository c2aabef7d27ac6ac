"""The tail C exp(-κt) of the sample's own semi-Markov process, for many reweighted samples at once.

With p_jk the share of exits from j that go to k and φ_j(s) the mean of exp(s x) over the sojourns in j, let
Φ(s)_jk = p_jk φ_j(s) among the states before the target. κ makes its spectral radius 1, and with l and r its
left and right eigenvectors there, C_i = r_i Σ_j l_j (φ_j(κ) - 1) / (κ l Φ'(κ) r).
"""

from typing import cast

import numpy as np

from estimators.core import product_limit
from estimators.core.sample import Sample, exit_counts
from smpsim.errors import NotComputable
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats
from smpsim.numerics.graphs import has_cycle, reachable
from smpsim.numerics.perron import perron

NO_CYCLE = "no cycle among the states before the target, so no decay rate κ"


class TailFit:
    """The sojourns in the states that lead to the target, grouped by state and ordered by length.

    A weighted sample is a row of `weights`, with a column for each of these sojourns.
    """

    @classmethod
    def of(cls, sample: Sample, by_destination: bool) -> "TailFit":
        """The fit, which the jackknife and the bootstrap of one sample share."""
        key = sample.target.tobytes(), sample.start, by_destination
        kept = sample.paths._derived.get(cls)
        if kept is None or kept[0] != key:
            kept = sample.paths._derived[cls] = key, cls(sample, by_destination)
        return cast(TailFit, kept[1])

    def __init__(self, sample: Sample, by_destination: bool) -> None:
        paths, target = sample.paths, sample.target
        counts = exit_counts(sample)
        edges = (counts[:, :-1] > 0) & ~target[:, None]
        live = reachable(edges, sample.initial > 0) & ~target
        if np.count_nonzero(lost := live & ~reachable(edges.T, target)):
            raise NotComputable(
                f"the target was never reached from {paths.states[lost.argmax()]!r}, "
                "so P(D > t) has no exponential tail"
            )
        self.size = size = int(np.count_nonzero(live))
        if not has_cycle(edges & live & live[:, None]):
            raise NotComputable(f"the sample has {NO_CYCLE}")

        # States are numbered as they first appear, so that their names do not steer a resample.
        states = sorted(live.nonzero()[0].tolist(), key=lambda state: (paths.source == state).argmax())
        code = np.full(len(live) + 1, size)  # `size` stands for the target
        code[states], code[CENSORED] = np.arange(size), size + 1
        source = code[paths.source]
        rows = product_limit.event_order(paths.duration, np.where(paths.dest == CENSORED, CENSORED, 0))
        rows = rows[source[rows].argsort(kind="stable")][: np.count_nonzero(source < size)]
        self.individual, self.source, self.dest = paths.individual[rows], source[rows], code[paths.dest[rows]]
        self.x, self.by_destination = paths.duration[rows], by_destination
        self.bounds = self.source.searchsorted(np.arange(size + 1))
        self.censored = bool(np.count_nonzero(self.dest > size))
        self.first = code[paths.initial] if sample.start is None else np.full(len(paths), code[sample.start])

    def exits(self, people: Floats) -> Floats:
        """The exits of weighted individuals: samples by states by ends (the states, the target, censored)."""
        from estimators.renewal.kernels import count_exits

        return count_exits(people, self.individual, self.source, self.dest, self.size)

    def refill(self, exits: Floats, rng: np.random.Generator) -> Floats:
        """Bootstrap weights for the sojourns: each visit counted in `exits` draws a sojourn from its state.

        With `by_destination`, it draws from the sojourns that also have its destination.
        """
        from estimators.renewal.kernels import count_draws

        if self.by_destination:
            pools, visits = self.source * (self.size + 2) + self.dest, exits.reshape(len(exits), -1)
        else:
            pools, visits = self.source, exits.sum(axis=2)
        members = pools.argsort(kind="stable")
        firsts = pools[members].searchsorted(np.arange(visits.shape[1] + 1))
        return count_draws(rng.random(int(visits.sum())), visits, members, firsts)

    def _masses(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each state's product-limit masses, up to a factor, and what is left beyond its longest sojourn."""
        left = np.zeros((len(weights), self.size))
        if not self.censored:
            return weights, left
        masses = np.empty(weights.shape)
        for state, rows in enumerate(map(slice, self.bounds[:-1], self.bounds[1:])):
            masses[:, rows], after = product_limit.masses(self.dest[rows] <= self.size, weights[:, rows])
            left[:, state] = after[:, -1]
        return masses, left

    def solve(self, people: Floats, exits: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """ln C and κ for each weighted sample, or NaN where there is no simple root.

        κ solves ln ρ(Φ(κ)) = 0 by Newton's method, with ρ the spectral radius. C is the mean over the
        starting states i of the C_i at the top of this file. `people` weighs the individuals, for the initial
        distribution, and `weights` the sojourns.
        """
        from estimators.renewal import kernels

        samples, size, by_destination = len(weights), self.size, bool(self.by_destination)
        support = kernels.support(self.x, self.dest, self.bounds, weights, *self._masses(weights), exits)
        terms = support[3].copy()  # the masses, which are the terms of Φ(0)
        phi, slope = np.empty((2, samples, size, size + 1))
        kappa, moved, log_scale, log_constant = np.zeros((4, samples))
        log_constant[:], active = np.nan, np.ones(samples, dtype=bool)
        eigen = np.empty(samples), np.empty((samples, size)), np.empty((samples, size))
        # ln of the spectral radius is convex, so after its first step Newton's method falls to the root.
        for _ in range(60):
            kernels.transform(support, terms, by_destination, kappa, moved, active, phi, slope, log_scale)
            if size == 2:
                kernels.perron_of_two(phi, eigen)
            else:
                for array, values in zip(eigen, perron(phi[active, :, :-1]), strict=True):
                    array[active] = values
            if not kernels.newton_step(
                phi, slope, log_scale, eigen, people, self.first, active, kappa, moved, log_constant
            ):
                break
        kappa[np.isnan(log_constant)] = np.nan
        return log_constant, kappa
