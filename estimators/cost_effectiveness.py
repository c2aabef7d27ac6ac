"""Compare strategies by their costs and effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.parametric.prediction.arms import arms_for
from estimators.parametric.prediction.asking import checked_subject
from estimators.parametric.prediction.decisions import evpi_bias, frontier, probability_best, regrets
from estimators.parametric.prediction.effort import Effort, Progress
from estimators.parametric.prediction.strategies import CostAndEffect, outcomes_of, strategy_settings
from estimators.parametric.prediction.task import Task, states_in
from estimators.parametric.prediction.versions import has_priors, is_fitted
from estimators.plot.cost_effectiveness import plot_strategies
from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.files.covariates import CovariateSource
from smpsim.model.model import Model
from smpsim.model.overrides import Literal
from smpsim.model.part import HasModel
from smpsim.model.system import System
from smpsim.numerics.arrays import Floats, Seed
from smpsim.quantities import Reward
from smpsim.quantities.of_systems import check_named_reward
from smpsim.simulation.sampling import Question

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DRAWS = 1_000
_BIASED = 0.05  # of the EVPI


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CostEffectiveness:
    """The result of `cea`.

    Parameters
    ----------
    strategies : tuple of str
        Their names.
    thresholds : ndarray
        What a unit of effect is worth.
    costs, effects : ndarray
        A row for each draw, and a column for each strategy.
    notes : tuple of str
        How the answer was worked out, and its Monte Carlo error.
    labels : tuple of str
        The names of the cost and of the effect.

    Examples
    --------
    >>> result = CostEffectiveness(
    ...     strategies=("old", "new"),
    ...     thresholds=np.array([30.0]),
    ...     costs=np.array([[0.0, 10.0]]),
    ...     effects=np.array([[1.0, 1.5]]),
    ... )
    >>> result.to_frame()["icer"].tolist()
    [nan, 20.0]
    """

    strategies: tuple[str, ...]
    thresholds: Floats
    costs: Floats
    effects: Floats
    notes: tuple[str, ...] = ()
    labels: tuple[str, str] = ("cost", "effect")
    _cautions: tuple[str, ...] = ()  # for each threshold

    def to_frame(self) -> pd.DataFrame:
        """The comparison as a table, with a row for each threshold and strategy.

        Returns
        -------
        DataFrame
            The columns strategy, threshold, cost, effect, icer, net_benefit, probability_best, evpi and note.
            The ICER is against the previous strategy on the efficient frontier.
        """
        cost, effect = self.costs.mean(axis=0), self.effects.mean(axis=0)
        icers, reasons = frontier(self.strategies, cost, effect)
        tables = []
        for threshold, caution in zip(
            self.thresholds, self._cautions or [""] * len(self.thresholds), strict=True
        ):
            benefit = threshold * self.effects - self.costs
            columns = {
                "strategy": self.strategies,
                "threshold": threshold,
                "cost": cost,
                "effect": effect,
                "icer": icers,
                "net_benefit": benefit.mean(axis=0),
                "probability_best": probability_best(benefit),
                "evpi": regrets(benefit).mean(),
                "note": ["; ".join(filter(None, [reason, caution])) for reason in reasons],
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def plot(self, *, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw the cost-effectiveness plane and the acceptability curves.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            A single Axes to divide, or two; by default a new figure.

        Returns
        -------
        Figure
        """
        return plot_strategies(self.strategies, self.costs, self.effects, self.thresholds, self.labels, ax)

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.notes])


def cea(
    model: Model | System | HasModel,
    *,
    strategies: Mapping[str, str | Sequence[Literal]],
    cost: str | Mapping[str, float],
    effect: str | Mapping[str, float],
    times: float | Sequence[float],
    threshold: ArrayLike,
    discount: float | None = None,
    draws: int | None = None,
    runs: int | None = None,
    covariates: CovariateSource | None = None,
    set: Mapping[str, Literal] | None = None,
    solver: str = "auto",
    seed: Seed = None,
    progress: bool | None = None,
) -> CostEffectiveness:
    """Compare strategies by cost and effect, under draws of the uncertain parameters.

    Every strategy gets the same draws and, where it is simulated, the same individuals.

    Parameters
    ----------
    model : Model, System or Fit
        Its uncertainty comes from a fit's covariance, and from `parameters` that are given as distributions.
    strategies : mapping
        A variable, parameter or covariate, with a value for each strategy, as in ``{"arm": ["old", "new"]}``.
    cost, effect : str or mapping
        The name of one of the model's rewards, or else what states and transitions pay, as for `Reward`.
    times : float
        The time horizon.
    threshold : float or list of float
        What a unit of effect is worth.
    discount : float, optional
        A rate for both, in place of the rewards' own.
    draws : int, default 1000
        Of the uncertain parameters.
    runs : int, default 1000
        The individuals, or runs of a system, in each draw. They are not needed where the answer is exact.
    covariates : mapping, DataFrame or path, optional
        The population to average over.
    set, solver, seed, progress
        As for `predict`.

    Returns
    -------
    CostEffectiveness

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> model = Model(
    ...     [Transition("alive", "dead", Exponential(rate="1 / (2 + drug)"))],
    ...     parameters={"drug": 0},
    ...     rewards={"cost": {"states": {"alive": "100 * drug"}}, "years": {"states": {"alive": 1}}},
    ... )
    >>> result = cea(model, strategies={"drug": [0, 1]}, cost="cost", effect="years", times=99, threshold=500)
    >>> result.to_frame()["icer"].round().tolist()
    [nan, 300.0]
    """
    subject, thresholds = checked_subject(model), checks.times(threshold, "threshold")
    if len(horizon := checks.times(times)) != 1:
        raise SmpsimError("cea compares strategies up to one time. Give times= one value.")
    both = [
        Reward(horizon, paid) if discount is None else Reward(horizon, paid, discount=discount)
        for paid in (cost, effect)
    ]
    for reward in both:
        check_named_reward(reward, subject)
    settings = strategy_settings(subject, strategies, checks.mapping("set", set, '{"age": 60}'))
    arms = arms_for(subject, covariates, list(settings.values()))
    is_uncertain = any(is_fitted(arm.model) or has_priors(arm.model) for arm in arms)
    task = Task(
        CostAndEffect(*both),
        Question(np.zeros(len(states_in(subject)), dtype=bool)),
        np.array([0.95]),
        checks.generator(seed).integers(2**63, size=2).tolist(),
        Effort(solver=solver, runs=runs, draws=_DRAWS if draws is None else draws),
        Progress(progress),
        [paid for paid in (cost, effect) if isinstance(paid, str)],
    )
    (values, deviations), method = outcomes_of(arms, task, is_uncertain=is_uncertain)
    notes = [method, *_errors(list(settings), values)]
    follow_up = isinstance(subject, Model) and subject.covariance and subject.covariance.follow_up
    if follow_up and horizon[0] > follow_up:
        notes.append(
            f"The horizon is past all follow-up, {follow_up:g}, so the answer rests on the fitted tails."
        )
    if is_uncertain:
        cautions = [_caution(values @ [-1, worth], deviations @ [-1, worth]) for worth in thresholds]
    else:
        values = values.mean(axis=0, keepdims=True)
        cautions = ["no parameter is uncertain, so the best strategy is certain"] * len(thresholds)
    return CostEffectiveness(
        strategies=tuple(settings),
        thresholds=thresholds,
        costs=values[..., 0],
        effects=values[..., 1],
        notes=tuple(notes),
        labels=(cost if isinstance(cost, str) else "cost", effect if isinstance(effect, str) else "effect"),
        _cautions=tuple(cautions),
    )


def _errors(names: Sequence[str], values: Floats) -> list[str]:
    """The Monte Carlo errors of the means over the draws, and of their differences from the first
    strategy's.
    """
    if len(values) < 2:
        return []
    own, added = (
        part.std(axis=0, ddof=1) / np.sqrt(len(values)) for part in (values, values - values[:, :1])
    )
    parts = [f"{name} {cost:.3g} and {effect:.2g}" for name, (cost, effect) in zip(names, own, strict=True)]
    parts += [
        f"{name} less {names[0]} {cost:.3g} and {effect:.2g}"
        for name, (cost, effect) in zip(names[1:], added[1:], strict=True)
    ]
    return [f"Monte Carlo standard errors of the cost and the effect, at most: {'; '.join(parts)}."]


def _caution(benefit: Floats, deviations: Floats) -> str:
    """A note, if the error of simulating each draw matters beside the spread between draws."""
    if deviations.shape[1] > 1 and not np.isnan(deviations).any():
        bias, evpi = evpi_bias(benefit, deviations), regrets(benefit).mean()
        if bias <= max(_BIASED * evpi, 1e-9 * np.abs(benefit).max()):
            return ""
        return (
            "the Monte Carlo error within each draw biases the EVPI upwards, by about "
            f"{min(bias, evpi):.2g} or more: give more runs="
        )
    if np.isnan(deviations).any():
        return "with one run in each draw, the EVPI is biased upwards by Monte Carlo error: give more runs="
    return ""
