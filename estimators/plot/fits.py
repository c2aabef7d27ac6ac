"""A fit beside its data: each transition's cumulative hazard, and the effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.parametric.cox import PartialLikelihood
from estimators.parametric.exact_times import ExactTimes
from estimators.parametric.regression import Regression
from estimators.parametric.residuals import cumulative_hazards, fitted_ratios, strata_fitted
from smpsim.distributions.parameters import family_name
from smpsim.model.model import Model, Transition
from smpsim.model.transition import label
from smpsim.numerics.arrays import Floats, ratio
from smpsim.plot.style import axes, colour, plain, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 5_000  # enough for the mean hazard of those at risk


def draw_transition(
    ax: Axes,
    data: ExactTimes,
    model: Model,
    transition: Transition,
    unit: str | None,
    frailties: Floats | None,
) -> None:
    """Draw one transition's fitted cumulative hazard over the Nelson-Aalen estimate and its 95% band.

    Nelson-Aalen estimates the mean hazard of the risk set, so the fitted hazard is averaged likewise.
    """
    regression = data.regression(
        data.paths.states.index(transition.source), data.paths.states.index(transition.dest)
    )
    table = regression.table.of_known_age()
    if not (table.dest == regression.dest).any():
        axes(ax, title=plain(f"{label(transition)}: no sojourn was seen whole".replace("->", "→")))
        return
    partial = PartialLikelihood(table, regression.dest, np.zeros((len(table), 0)))
    at_risk = partial.at_risk(partial.weight)
    seen, se = np.cumsum(partial.events / at_risk), np.sqrt(np.cumsum(partial.events / at_risk**2))
    first, last = table.entered.min(), table.exit.max()
    shown = np.unique(np.linspace(0, len(seen) - 1, 2000).astype(int))
    t, place = np.concatenate([[first], partial.times[shown], [last]]), np.append(shown, shown[-1])
    low, middle, high = (np.append(0, (seen * np.exp(z * se / seen))[place]) for z in (-1.96, 0, 1.96))
    since = "since the start" if transition.clock == "forward" else f"in {plain(transition.source)}"
    axes(
        ax,
        title=plain(label(transition).replace("->", "→")),
        xlabel=time_label(unit, f"time {since}"),
        ylabel="cumulative hazard",
    )
    ax.fill_between(t, low, high, step="post", color="0.85", lw=0)
    ax.step(t, middle, where="post", color="0.25", lw=1, label="Nelson-Aalen, 95%")
    grid = np.union1d(np.linspace(first, last, 200), t[:: 1 + len(t) // 200])
    ax.plot(
        grid,
        _fitted(regression, model, transition, grid, frailties),
        color=colour(3),
        lw=1.8,
        label=plain(family_name(transition.sojourn)),
    )
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize="small")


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


def draw_forest(ax: Axes, ratios: pd.DataFrame) -> None:
    """Draw a forest plot of the table from `Fit.ratios`."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes(ax, xscale="log", xlabel=f"{' or '.join(ratios['kind'].unique())} ratio, with its 95% interval")
    names: list[str] = []
    for index, ((source, dest), own) in enumerate(ratios.groupby(["from", "to"], sort=False)):
        y = np.arange(len(own)) + len(names) + 1
        ax.errorbar(
            own["ratio"],
            y,
            xerr=[own["ratio"] - own["lower"], own["upper"] - own["ratio"]],
            fmt="s",
            ms=4,
            color=colour(index),
        )
        names += [f"{source} → {dest}", *own["effect"]]
        ax.axhline(y[0] - 1, color=colour(index), lw=0.5, alpha=0.4)
    ax.set_yticks(range(len(names)), list(map(plain, names)), fontsize="small")
    for tick in ax.get_yticklabels():
        tick.set_fontweight("bold" if " → " in tick.get_text() else "normal")
    ax.axvline(1, color="0.4", lw=0.8, zorder=0)
    ax.invert_yaxis()
    span = ratios["upper"].max() / ratios["lower"].min()
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1,) if span > 300 else (1, 2, 5) if span > 8 else (1, 1.5, 2, 3, 5, 7))
    )
    ax.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter())
