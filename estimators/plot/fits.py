"""A fit beside its data: each transition's cumulative hazard."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimators.core.intervals import normal_quantile
from estimators.parametric.cox import PartialLikelihood
from estimators.parametric.exact_times import ExactTimes
from estimators.parametric.regression import Regression
from estimators.parametric.residuals import cumulative_hazards, fitted_ratios, strata_fitted
from smpsim.distributions.parameters import family_name
from smpsim.model.model import Model, Transition
from smpsim.numerics.arrays import Floats, ratio
from smpsim.paths.paths import Paths
from smpsim.plot.layout import legend
from smpsim.plot.style import axes, colour, plain
from smpsim.plot.words import EVENT, state_words, time_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 5_000  # enough for the mean hazard of those at risk


def transition_title(transition: Transition) -> str:
    """The transition's two states, or nothing where the data are lifetimes with no names for them."""
    return "" if transition.dest == EVENT else plain(f"{transition.source} → {transition.dest}")


def clock_label(paths: Paths, transition: Transition, unit: str | None) -> str:
    """The label of the axis of a transition's clock."""
    time = time_words(paths, unit)
    if len(paths.states) - len(paths.absorbing) == 1 and len(paths.dest) == len(paths):
        return time.label()
    if transition.clock == "forward":
        return time.label(" since the start")
    return time.label(
        " since the last event"
        if transition.source == transition.dest
        else f" in {state_words(transition.source)}"
    )


def draw_transition(
    ax: Axes,
    data: ExactTimes,
    model: Model,
    transition: Transition,
    unit: str | None,
    frailties: Floats | None,
    level: float,
) -> None:
    """Draw one transition's fitted cumulative hazard over the Nelson-Aalen estimate and its band.

    Nelson-Aalen estimates the mean hazard of the risk set, so the fitted hazard is averaged likewise.
    """
    regression = data.regression(
        data.paths.states.index(transition.source), data.paths.states.index(transition.dest)
    )
    table = regression.table.of_known_age()
    if not (table.dest == regression.dest).any():
        axes(ax, title=f"{transition_title(transition)}\nNo sojourn was seen whole".strip())
        return
    partial = PartialLikelihood(table, regression.dest, np.zeros((len(table), 0)))
    at_risk = partial.at_risk(partial.weight)
    seen, se = np.cumsum(partial.events / at_risk), np.sqrt(np.cumsum(partial.events / at_risk**2))
    first, last = table.entered.min(), table.exit.max()
    shown = np.unique(np.linspace(0, len(seen) - 1, 2000).astype(int))
    t, place = np.concatenate([[first], partial.times[shown], [last]]), np.append(shown, shown[-1])
    z = normal_quantile(np.array([level]))[0]
    low, middle, high = (np.append(0, (seen * np.exp(side * z * se / seen))[place]) for side in (-1, 0, 1))
    axes(
        ax,
        title=transition_title(transition) or "Cumulative hazard",
        xlabel=clock_label(data.paths, transition, unit),
        ylabel="cumulative hazard",
    )
    ax.fill_between(t, low, high, step="post", color="0.85", lw=0)
    ax.step(t, middle, where="post", color="0.25", lw=1, label=f"Nelson-Aalen, {100 * level:g}%")
    grid = np.union1d(np.linspace(first, last, 200), t[:: 1 + len(t) // 200])
    ax.plot(
        grid,
        _fitted(regression, model, transition, grid, frailties),
        color=colour(3),
        lw=1.8,
        label=plain(family_name(transition.sojourn)),
    )
    ax.set_ylim(bottom=0)
    legend(ax)


def _fitted(
    regression: Regression, model: Model, transition: Transition, grid: Floats, frailties: Floats | None
) -> Floats:
    """The fitted cumulative hazard on `grid`: the integral of the mean fitted hazard over the risk set."""
    if transition.prob is not None:  # the hazard of this destination is p f / Σ p S
        chances = {
            other.dest: float(other.prob or 0) * other.sojourn.survival(grid)
            for other in model.transitions
            if other.source == transition.source
        }
        lasting = np.sum(list(chances.values()), axis=0)
        return np.append(0, np.cumsum(-np.diff(chances[transition.dest]) / (lasting[1:] + lasting[:-1]) * 2))
    if not transition.effects and regression.strata is None and frailties is None:
        hazard = transition.sojourn.cumulative_hazard(grid)
        return np.asarray(hazard - hazard[0] * (grid[0] > 0))
    longest, fitted = np.argsort(regression.table.exit)[::-1], strata_fitted(model, regression)
    rows = longest[:: 1 + len(longest) // _ROWS]
    table, ratios = regression.table.take(rows), fitted_ratios(regression, transition)[rows, None]
    strata = 0 * rows if regression.strata is None else regression.strata[rows]
    hazards = np.zeros((len(rows), len(grid)))
    for stratum in np.unique(strata):
        hazards[strata == stratum] = cumulative_hazards(fitted[stratum], ratios[strata == stratum], grid)
    if frailties is not None:
        hazards *= frailties[table.individual, None]
    present = table.weight[:, None] * (
        (table.entered[:, None] < grid[1:]) & (table.exit[:, None] >= grid[1:])
    )
    return np.append(0, np.cumsum(ratio((present * np.diff(hazards)).sum(axis=0), present.sum(axis=0))))
