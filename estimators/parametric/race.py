"""The likelihood of one transition among competing risks, from exact times, with the linear predictor η =
x'β.

A row gives h(exit)^event exp(H(entry) - H(exit)), where H(t) = exp(η) H_0(t) under proportional hazards and
H_0(t exp(-η)) under accelerated time. An event at time 0 gives the chance of one within the `resolution`.
A row of unknown age gives the likelihood in `equilibrium`.

A row depends on β through η alone. So its derivatives in the family's few coordinates and in η, taken by
central differences, give all the others by the chain rule, and a family needs no derivatives of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.core.risk_table import RiskTable
from estimators.likelihood.protocol import STEP, Derivatives, RowScores, suitable_steps
from estimators.parametric.equilibrium import equilibrium_log_likelihood
from estimators.parametric.families import Family
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats, Ints
from smpsim.numerics.stencil import stencil

_BATCH = 2**14  # rows, which then stay in the processor's cache


@dataclass(frozen=True)
class _Batch:
    """Rows that all end in the same way: censored, in an event, or in an event at time 0."""

    rows: RiskTable
    x: Floats
    ends: bool
    at_once: bool
    under_way: bool


class RaceLikelihood:
    """The log likelihood of the transition to `dest`, by the formula at the top of this file.

    The coordinates are the family's `own` ones, and then the effects of the columns of `x`.
    """

    def __init__(
        self, family: Family, table: RiskTable, dest: int, x: Floats, *, accelerated: bool, resolution: float
    ) -> None:
        self.family, self.accelerated, self.resolution = family, accelerated, resolution
        self.dest = dest
        ended, timed = table.dest == dest, table.exit > 0
        self.events = table.weight @ ended
        self.own = len(family.names)
        self.size = len(family.names) + x.shape[1]
        partial = np.zeros(len(table), dtype=bool) if table.under_way is None else table.under_way
        kinds = [
            (~ended & timed & ~partial, False, False, False),
            (ended & timed & ~partial, True, False, False),
            (ended & ~timed & ~partial, True, True, False),
            (~ended & timed & partial, False, False, True),
            (ended & partial, True, False, True),
        ]
        self.batches = [
            _Batch(table.take(part), x.T[:, part], ends, at_once, under_way)
            for mask, ends, at_once, under_way in kinds
            if (rows := np.flatnonzero(mask)).size
            for part in np.array_split(rows, -(-len(rows) // _BATCH))
        ]
        self.steps = np.full(self.own + bool(x.shape[1]), STEP)

    def on(self, table: RiskTable, x: Floats) -> "RaceLikelihood":
        """The likelihood of the same model on other rows."""
        return RaceLikelihood(
            self.family, table, self.dest, x, accelerated=self.accelerated, resolution=self.resolution
        )

    def _given_effect(
        self, distribution: Any, batch: _Batch
    ) -> Callable[[Floats | float, Floats | float], Floats]:
        """A function of η and exp(η) that gives each row's log likelihood under this
        baseline distribution."""
        exit_, entry = batch.rows.exit, batch.rows.entry
        hazard = distribution.cumulative_hazard
        at = np.full(len(exit_), self.resolution) if batch.at_once else exit_

        if batch.under_way:
            return lambda eta, ratio: equilibrium_log_likelihood(
                hazard, exit_, ratio, self.family.unit, ends=batch.ends, accelerated=self.accelerated
            )

        def accelerated(eta: Floats | float, ratio: Floats | float) -> Floats:
            """ln f_0(t / ratio) - η for an event or -H_0(t / ratio) if censored, plus H_0(entry / ratio)."""
            if batch.at_once:
                return np.asarray(np.log(-np.expm1(-hazard(at / ratio))))
            own = distribution.log_density(exit_ / ratio) - eta if batch.ends else -hazard(exit_ / ratio)
            return np.asarray(own if entry is None else own + np.where(entry > 0, hazard(entry / ratio), 0))

        if self.accelerated or self.size == self.own:
            return accelerated
        total = hazard(at)
        if batch.at_once:
            return lambda eta, ratio: np.log(-np.expm1(-ratio * total))
        spent = total if entry is None else total - np.where(entry > 0, hazard(entry), 0)
        if not batch.ends:
            return lambda eta, ratio: -ratio * spent
        log_hazard = distribution.log_density(exit_) + total
        return lambda eta, ratio: log_hazard + eta - ratio * spent

    def _at(self, z: Floats, offsets: Floats) -> Iterator[tuple[_Batch, Floats]]:
        """Yield each batch with its rows' log likelihoods, at each offset from z in the family's coordinates
        and η.
        """
        keys = [tuple(offset[: self.own]) for offset in offsets]
        trials = {key: self.family.trial(z[: self.own] + key) for key in keys}
        shifts = offsets[:, self.own :].sum(axis=1).tolist()
        for batch in self.batches:
            eta = z[self.own :] @ batch.x if len(batch.x) else 0.0
            effects = {shift: (eta + shift, np.exp(eta + shift)) for shift in set(shifts)}
            functions = {key: self._given_effect(trial, batch) for key, trial in trials.items()}
            yield (
                batch,
                np.array([functions[key](*effects[shift]) for key, shift in zip(keys, shifts, strict=True)]),
            )

    def value(self, z: Floats) -> float:
        """The weighted sum of the rows' log likelihoods at z, or -inf outside the parameters' range."""
        try:
            return float(
                sum(
                    rows[0] @ batch.rows.weight for batch, rows in self._at(z, np.zeros((1, len(self.steps))))
                )
            )
        except SmpsimError:  # the search has left the parameters' range
            return -np.inf

    def derivatives(self, z: Floats) -> Derivatives:
        """The derivatives by central differences, repeated with finer steps if the
        curvature calls for them."""
        for _ in range(3):
            try:
                value, gradient, hessian, curvature = self._differences(z)
            except SmpsimError:
                return Derivatives(-np.inf, 0 * z, np.outer(z, z))
            fitting = suitable_steps(curvature, self.events)
            coarse, self.steps = (self.steps > 30 * fitting).any(), fitting
            if not coarse:
                break
        return Derivatives(value, gradient, hessian)

    def reweighted(self, z: Floats, factor: Floats) -> Derivatives:
        """The derivatives, at the current `steps`, with each individual's rows multiplied by its `factor`."""
        return Derivatives(*self._differences(z, factor)[:3])

    def _differences(self, z: Floats, factor: Floats | None = None) -> tuple[float, Floats, Floats, Floats]:
        """The log likelihood, its gradient, its Hessian, and its curvature along each differenced direction.

        With l a row's log likelihood, the chain rule gives Σ x dl/dη for the gradient in β, and Σ x x'
        d²l/dη² for the Hessian.
        """
        (offsets, first, second), k = stencil(self.steps), self.own
        totals, gradient, hessian = np.zeros(len(offsets)), np.zeros(self.size), np.zeros((self.size,) * 2)
        for batch, rows in self._at(z, offsets):
            rows[1:] -= rows[0]
            weight = (
                batch.rows.weight if factor is None else batch.rows.weight * factor[batch.rows.individual]
            )
            totals += rows @ weight
            if len(batch.x):
                by_eta = np.vstack([first[k], second[k]]) @ rows * weight
                gradient[k:] += batch.x @ by_eta[0]
                hessian[k:, :k] += batch.x @ by_eta[1:-1].T
                hessian[k:, k:] += (batch.x * by_eta[-1]) @ batch.x.T
        inner = second @ totals
        gradient[:k], hessian[:k, :k], hessian[:k, k:] = first[:k] @ totals, inner[:k, :k], hessian[k:, :k].T
        return float(totals[0]), gradient, hessian, inner.diagonal()

    def row_values(self, z: Floats) -> tuple[Ints, Floats]:
        """Each row's individual, and its log likelihood."""
        each = [
            (batch.rows.individual, rows[0]) for batch, rows in self._at(z, np.zeros((1, len(self.steps))))
        ]
        individuals, values = zip(*each, strict=True)
        return np.concatenate(individuals), np.concatenate(values)

    def row_scores(self, z: Floats) -> RowScores:
        self.derivatives(z)  # sets the steps to suit the curvature at z
        return self.row_gradients(z)

    def row_gradients(self, z: Floats) -> RowScores:
        """Each row's gradient: in the family's coordinates, and then x times its derivative in η."""
        offsets, first, _ = stencil(self.steps)
        individuals, scores = [], []
        for batch, rows in self._at(z, offsets):
            slopes = first @ (rows - rows[0])
            individuals.append(batch.rows.individual)
            scores.append(np.vstack([slopes[: self.own], batch.x * slopes[-1]]))
        return RowScores(np.concatenate(individuals), np.hstack(scores).T)
