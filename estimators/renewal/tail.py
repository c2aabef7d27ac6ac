"""The tail C exp(-κt) of the sample's own semi-Markov process, for many reweighted samples at once.

With p_jk the share of exits from j that go to k and φ_j(s) the mean of exp(s x) over the sojourns in j, let
Φ(s)_jk = p_jk φ_j(s) among the states before the target. κ makes its spectral radius 1, and with l and r its
left and right eigenvectors there, C_i = r_i Σ_j l_j (φ_j(κ) - 1) / (κ l Φ'(κ) r).
"""

from collections.abc import Iterator

import numpy as np

from estimators.core import product_limit
from estimators.core.sample import Sample, exit_counts
from smpsim.errors import NotComputable
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats, Ints, ratio
from smpsim.numerics.graphs import reachable
from smpsim.numerics.perron import perron

NO_CYCLE = "no cycle among the states before the target, so no decay rate κ"


class TailFit:
    """The sojourns in the states that lead to the target, grouped by state and ordered by length.

    A weighted sample is a row of `weights`, with a column for each of these sojourns.
    """

    def __init__(self, sample: Sample, by_destination: bool) -> None:
        paths, target = sample.paths, sample.target
        counts = exit_counts(sample)
        edges = (counts[:, :-1] > 0) & ~target[:, None]
        live = reachable(edges, sample.initial > 0) & ~target
        if (lost := live & ~reachable(edges.T, target)).any():
            raise NotComputable(
                f"the target was never reached from {paths.states[lost.argmax()]!r}, "
                "so P(D > t) has no exponential tail"
            )
        self.size = size = int(live.sum())
        if not size or not np.linalg.matrix_power(edges[live][:, live], size).any():
            raise NotComputable(f"the sample has {NO_CYCLE}")

        # States are numbered as they first appear, so that their names do not steer a resample.
        states = sorted(np.flatnonzero(live).tolist(), key=lambda state: (paths.source == state).argmax())
        code = np.full(len(live) + 1, size)  # `size` stands for the target
        code[states], code[CENSORED] = np.arange(size), size + 1
        source = code[paths.source]
        rows = product_limit.event_order(paths.duration, np.where(paths.dest == CENSORED, CENSORED, 0))
        rows = rows[np.argsort(source[rows], kind="stable")][: np.count_nonzero(source < size)]
        self.individual, self.source, self.dest = paths.individual[rows], source[rows], code[paths.dest[rows]]
        self.x, self.by_destination = paths.duration[rows], by_destination
        self.bounds = np.searchsorted(self.source, np.arange(size + 1))
        self.censored = bool((self.dest > size).any())
        self.first = code[paths.initial] if sample.start is None else np.full(len(paths), code[sample.start])

    def _states(self) -> Iterator[tuple[int, slice]]:
        """Each state's number, and the slice of the sojourns that are in it."""
        return enumerate(map(slice, self.bounds[:-1], self.bounds[1:]))

    def exits(self, weights: Floats) -> Floats:
        """The weighted counts of exits, as samples by states by destinations (the states, the target,
        censored).
        """
        kinds = np.arange(self.size + 2)
        return np.stack(
            [weights[:, rows] @ (self.dest[rows, None] == kinds) for _, rows in self._states()], axis=1
        )

    def refill(self, exits: Floats, rng: np.random.Generator) -> Floats:
        """Bootstrap weights for the sojourns: each visit counted in `exits` draws a sojourn from its state.

        With `by_destination`, it draws from the sojourns that also have its destination.
        """
        samples, total = len(exits), len(self.x)
        drawn = []
        for state, rows in self._states():
            pools: list[tuple[Ints, Floats]] = [
                (np.arange(rows.start, rows.stop), exits[:, state].sum(axis=1))
            ]
            if self.by_destination:
                pools = [
                    (rows.start + np.flatnonzero(self.dest[rows] == k), exits[:, state, k])
                    for k in range(self.size + 2)
                ]
            for pool, visits in pools:
                sample = np.repeat(np.arange(0, samples * total, total), visits.astype(np.intp))
                drawn.append(sample + pool[(rng.random(len(sample)) * len(pool)).astype(np.intp)])
        return (
            np.bincount(np.concatenate(drawn), minlength=samples * total)
            .reshape(samples, total)
            .astype(float)
        )

    def solve(self, people: Floats, exits: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """ln C and κ for each weighted sample, or NaN where there is no simple root.

        κ solves ln ρ(Φ(κ)) = 0 by Newton's method, with ρ the spectral radius. C is the mean over the
        starting states i of the C_i at the top of this file. `people` weighs the individuals, for the initial
        distribution, and `weights` the sojourns.
        """
        with np.errstate(all="ignore"):
            transform = _Transform(self, exits, weights)
            kappa = np.zeros(len(weights))
            # ln of the spectral radius is convex, so after its first step Newton's method falls to the root.
            for _ in range(60):
                phi, slope, log_scale = transform.at(kappa)
                root, left, right = perron(np.ascontiguousarray(phi[:, :, :-1]))
                rise = np.einsum("bj,bjk,bk->b", left, slope[:, :, :-1], right)
                step = (np.log(root) + log_scale) * root * (left * right).sum(axis=1) / rise
                step[~np.isfinite(step)] = 0
                if not (np.abs(step) > 1e-12 * kappa).any():
                    break
                kappa -= step
            initial = people @ (self.first[:, None] == np.arange(self.size)) / people.sum(axis=1)[:, None]
            # Σ l_j (φ_j - 1) is, at the root, Σ l_j Φ_j,target, which does not cancel.
            constant = (initial * right).sum(axis=1) * (left * phi[:, :, -1]).sum(axis=1) / (kappa * rise)
            solved = (np.abs(np.log(root) + log_scale) < 1e-8) & (kappa > 0) & (constant > 0)
            solved &= (left * right).sum(axis=1) > 1e-7 * left.sum(axis=1) * right.sum(axis=1) * (
                self.size > 2
            )
            return np.where(solved, np.log(constant), np.nan), np.where(solved, kappa, np.nan)


class _Transform:
    """The matrix Φ(s)_jk = p_jk E exp(s x) and its derivative Φ'(s), with the target as a last column.

    The mean is over the product-limit distribution of the sojourns x in j.
    """

    def __init__(self, fit: TailFit, exits: Floats, weights: Floats) -> None:
        shares = ratio(exits[:, :, :-1], exits[:, :, :-1].sum(axis=2, keepdims=True))
        self.shares = 1.0 if fit.by_destination else shares
        self.parts, longest, self.left = [], [], np.zeros(shares.shape[:2])
        for state, rows in fit._states():
            x, dest, w = fit.x[rows], fit.dest[rows], weights[:, rows]
            top = x[::-1][(w[:, ::-1] > 0).argmax(axis=1)]
            if fit.censored:
                mass, after = product_limit.masses(dest <= fit.size, w)
                self.left[:, state] = after[:, -1]  # it is put at the longest time seen
            else:
                mass = ratio(w, w.sum(axis=1, keepdims=True))
            kinds = dest[:, None] == np.arange(fit.size + 1) if fit.by_destination else np.ones((len(x), 1))
            # exp(s x) overflows, so each state's longest sojourn is taken out of its exponents.
            self.parts.append((mass, np.minimum(x - top[:, None], 0), np.hstack([kinds, kinds * x[:, None]])))
            longest.append(top)
        self.longest = np.array(longest).T
        self.rest = self.left[:, :, None] * (shares if fit.by_destination else 1.0)

    def at(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        """Φ(s) / m, Φ'(s) / m and ln m for each sample's s, where the factor m prevents overflow."""
        sums = np.empty((*self.longest.shape, self.parts[0][2].shape[1]))
        for state, (mass, shortfall, columns) in enumerate(self.parts):
            terms = shortfall * s[:, None]
            np.exp(terms, out=terms)
            terms *= mass
            sums[:, state] = terms @ columns
        exponents = self.longest * s[:, None]
        log_scale = exponents.max(axis=1)
        factor = np.exp(exponents - log_scale[:, None])[:, :, None] * self.shares
        half = sums.shape[2] // 2
        return (
            factor * (sums[:, :, :half] + self.rest),
            factor * (sums[:, :, half:] + self.rest * self.longest[:, :, None]),
            log_scale,
        )
