"""The likelihood of visits when every sojourn is exponential.

With the generator Q, a gap of length t between visits has the transition matrix P = exp(Q t), and an exact
entry into d gives Σ_m P_jm q_md. Gaps are joined into a run only across a visit that leaves several states
possible. Let α and β be the forward and backward vectors at a gap's ends. With Q = V Λ V^-1, the derivative
of α' P β in Q is

    V^-T [(V' α)(V^-1 β)' ∘ Φ] V',   Φ_ab = (exp(λ_a t) - exp(λ_b t)) / (λ_a - λ_b).

Where eigenvalues meet and V is nearly singular, it is a corner of exp([[Q', α β'], [0, Q']] t).
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from estimators.parametric.visits.hazards import Hazard, with_coordinates
from estimators.parametric.visits.panel import Panel
from estimators.parametric.visits.search import VisitLikelihood
from smpsim.numerics.arrays import Floats, Ints, sums
from smpsim.numerics.matrix_exponential import exponentials

_ILL = 1e5  # the condition of V past which too few digits are left
_TOO_SMALL = 1e-9  # a chance that the eigenvectors' rounding would spoil
Pullback = Callable[[Floats, Floats], Floats]


class MarkovLikelihood(VisitLikelihood):
    """The log likelihood of a Markov chain seen at visits. `profile` is each gap's row of covariates."""

    def __init__(self, panel: Panel, hazards: Sequence[Hazard], profile: Ints) -> None:
        self.panel, self.hazards, self.profile, gaps = panel, hazards, profile, panel.gaps
        self.length, self.who = panel.time[gaps] - panel.time[gaps - 1], panel.individual[gaps]
        self.sources, self.dests = np.transpose(panel.moves)
        self.exact = np.flatnonzero(panel.entered[gaps] >= 0)
        joined = panel.possible[gaps - 1].sum(axis=1) > 1
        order = np.arange(len(gaps))
        depth = order - np.maximum.accumulate(np.where(joined, 0, order))
        self.joined = [np.flatnonzero(depth == level) for level in range(1, depth.max() + 1)]
        self.first = ~joined
        shape = (len(hazards[0].terms.scaled), len(gaps))
        self.by_profile = sparse.csr_array((np.ones(len(gaps)), (profile, order)), shape)

    def _generators(self, z: Floats) -> Floats:
        """The generator Q for each profile, with q_jk = exp(z_0 ± x'β) / unit; the sign is
        - if accelerated."""
        size = len(self.panel.edges)
        generators = np.zeros((self.by_profile.shape[0], size, size))
        for (hazard, own), (j, k) in zip(with_coordinates(self.hazards, z), self.panel.moves, strict=True):
            eta = hazard.effect(own, slice(None))
            generators[:, j, k] = np.exp(own[0] + (-eta if hazard.accelerated else eta)) / hazard.family.unit
        generators[:, range(size), range(size)] = -generators.sum(axis=2)
        return generators

    def _by_eigenvectors(self, generators: Floats) -> tuple[Floats, Pullback] | None:
        """P = V exp(Λ t) V^-1 for each gap, and a function of (α, β) for the derivative of Σ α' P β in Q.

        The result is None if V is too nearly singular.
        """
        values, vectors = np.linalg.eig(generators)
        if not np.linalg.cond(vectors).max() < _ILL:
            return None
        inverse, t, profile = np.linalg.inv(vectors), self.length[:, None], self.profile
        exponents = values[profile] * t
        growth, right, left = np.exp(exponents), vectors[profile], inverse[profile]

        def pullback(alpha: Floats, beta: Floats) -> Floats:
            """The derivative of Σ α' P β in each profile's Q, by the formula at the top of this file."""
            apart = exponents[:, :, None] - exponents[:, None]
            near = np.abs(apart) < 1e-5
            phi = np.where(
                near,
                (growth[:, :, None] + growth[:, None]) / 2,
                (growth[:, :, None] - growth[:, None]) / (apart + near),
            )
            inner = (
                phi
                * np.einsum("gj,gja->ga", alpha * t, right)[:, :, None]
                * np.einsum("gbk,gk->gb", left, beta)[:, None]
            )
            total = (self.by_profile @ inner.reshape(len(t), -1)).reshape(generators.shape)
            return np.asarray((inverse.swapaxes(1, 2) @ total @ vectors.swapaxes(1, 2)).real)

        return ((right * growth[:, None]) @ left).real, pullback

    def _by_series(self, generators: Floats) -> tuple[Floats, Pullback]:
        """P = exp(Q t) for each gap without eigenvectors, and a function for the derivative
        of Σ α' P β in Q."""
        scaled, size = generators[self.profile] * self.length[:, None, None], generators.shape[1]

        def pullback(alpha: Floats, beta: Floats) -> Floats:
            """The derivative of Σ α' P β in each profile's Q, from exp([[Q', α β'], [0, Q']] t)."""
            corner, turned = alpha[:, :, None] * beta[:, None], scaled.swapaxes(1, 2)
            most = np.maximum(corner.max(axis=(1, 2), keepdims=True), 1e-300)
            whole = exponentials(np.block([[turned, corner / most], [0 * turned, turned]]))
            own = whole[:, :size, size:] * most * self.length[:, None, None]
            return np.asarray((self.by_profile @ own.reshape(len(own), -1)).reshape(generators.shape))

        return exponentials(scaled), pullback

    def _chances(self, generators: Floats, steps: Floats) -> tuple[Floats, Floats, Floats]:
        """For each gap: the forward vector α at its start, the backward vector β at its end, and α' P β.

        `steps` holds each gap's P. The product α' P β is the likelihood of the gap's whole run. At an exact
        entry into d, β is the column d of Q; d is always absorbing, so Q_dd is 0.
        """
        panel, gaps, exact = self.panel, self.panel.gaps, self.exact
        alpha, beta = panel.possible[gaps - 1].astype(float), panel.possible[gaps].astype(float)
        beta[exact] = generators[self.profile[exact], :, panel.entered[gaps[exact]]]
        for rows in self.joined:
            alpha[rows] *= np.einsum("gj,gjk->gk", alpha[rows - 1], steps[rows - 1])
        for rows in self.joined[::-1]:
            beta[rows - 1] *= np.einsum("gjk,gk->gj", steps[rows], beta[rows])
        return alpha, beta, (np.einsum("gj,gjk->gk", alpha, steps) * beta).sum(axis=1)

    def each(self, z: Floats) -> Floats:
        return self._evaluate(z)[0]

    def _evaluate(self, z: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """Each individual's log likelihood, and a function that gives the gradient of their
        weighted total."""
        generators = self._generators(z)
        for method in (self._by_eigenvectors, self._by_series):
            if solved := method(generators):
                steps, pullback = solved
                alpha, beta, chances = self._chances(generators, steps)
                if (chances > _TOO_SMALL * beta.max(axis=1)).all():
                    break

        def gradient() -> Floats:
            """The gradient in z, from dl / d ln q_jk = q_jk (dl / dQ_jk - dl / dQ_jj) and ln q_jk = z_0 ±
            x'β.
            """
            weighted, exact = alpha * (self.panel.weight[self.who] / chances)[:, None], self.exact
            dl_dq = pullback(weighted, beta)
            # At an exact entry β is a column of Q, so the product rule adds α' P to that column.
            entered = self.panel.entered[self.panel.gaps[exact]]
            np.add.at(
                dl_dq,
                (self.profile[exact, None], np.arange(alpha.shape[1]), entered[:, None]),
                np.einsum("gj,gjk->gk", weighted[exact], steps[exact]),
            )
            j, k = self.sources, self.dests
            by_log_rate = (generators[:, j, k] * (dl_dq[:, j, k] - dl_dq[:, j, j])).T
            return np.concatenate(
                [
                    np.append(own.sum(), own @ hazard.terms.scaled * (-1 if hazard.accelerated else 1))
                    for hazard, own in zip(self.hazards, by_log_rate, strict=True)
                ]
            )

        return sums(self.who[self.first], np.log(chances[self.first]), len(self.panel.weight)), gradient

    def with_gradient(self, z: Floats) -> tuple[float, Floats]:
        each, gradient = self._evaluate(z)
        return float(each @ self.panel.weight), gradient()
