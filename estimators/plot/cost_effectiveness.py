"""The cost-effectiveness plane, and the acceptability curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from estimators.parametric.prediction.decisions import frontier, probability_best
from smpsim.numerics.arrays import Floats
from smpsim.plot.layout import finished, legend_below
from smpsim.plot.style import axes, colour, dashes, marker, panels, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 2_000  # of each strategy


def plot_strategies(
    names: Sequence[str],
    costs: Floats,
    effects: Floats,
    thresholds: Floats,
    labels: tuple[str, str],
    ax: Axes | Sequence[Axes] | None,
) -> Figure:
    """`costs` and `effects` have a row for each draw, and a column for each strategy."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    left, right = panels(ax, 2, size=(5, 4.2))
    _plane(left, names, costs, effects, thresholds, labels)
    _acceptability(right, names, costs, effects, thresholds, labels)
    for axis in (left.xaxis, left.yaxis, right.xaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 10):,.10g}"))
    return finished(left, right)


def _plane(
    ax: Axes,
    names: Sequence[str],
    costs: Floats,
    effects: Floats,
    thresholds: Floats,
    labels: tuple[str, str],
) -> None:
    """Each strategy less the cheapest, draw by draw."""
    base = int(costs.mean(axis=0).argmin())
    costs, effects = costs - costs[:, [base]], effects - effects[:, [base]]
    cost, effect = costs.mean(axis=0), effects.mean(axis=0)
    xlabel, ylabel = (plain(f"incremental {label}") for label in labels[::-1])
    axes(ax, title=plain(f"Cost-effectiveness plane\nagainst {names[base]}"), xlabel=xlabel, ylabel=ylabel)
    ax.axhline(0, color="0.7", lw=0.8, zorder=0)
    ax.axvline(0, color="0.7", lw=0.8, zorder=0)
    efficient = [k for k, note in enumerate(frontier(names, cost, effect)[1]) if not note]
    efficient.sort(key=lambda k: cost[k])
    alpha = 0.3 if len(costs) > 500 else 0.6
    for k, name in enumerate(names):
        ax.plot(
            effects[:_MOST_POINTS, k], costs[:_MOST_POINTS, k], ".", ms=4, alpha=alpha, color=colour(k), mew=0
        )
        ax.plot(
            effect[k], cost[k], marker(k), ms=8, color=colour(k), mec="black", label=plain(name), zorder=4
        )
    ax.plot(effect[efficient], cost[efficient], color="black", lw=1.2, label="efficient frontier", zorder=3)
    for k, threshold in enumerate(thresholds[:3].tolist(), 1):
        ax.axline(
            (0, 0), slope=threshold, color="0.45", lw=0.9, ls=dashes(k), label=f"threshold {threshold:,.10g}"
        )
    legend_below(ax)


def _acceptability(
    ax: Axes,
    names: Sequence[str],
    costs: Floats,
    effects: Floats,
    thresholds: Floats,
    labels: tuple[str, str],
) -> None:
    icers = frontier(names, costs.mean(axis=0), effects.mean(axis=0))[0]
    most = 2 * max(thresholds.max(), min(np.nanmax(np.append(icers, 0)), 5 * thresholds.max())) or 1.0
    grid = np.linspace(0, most, 301)
    shares = np.array([probability_best(threshold * effects - costs) for threshold in grid])
    xlabel = plain(f"threshold ({labels[0]} for a unit of {labels[1]})")
    axes(
        ax,
        title="Acceptability curves",
        xlabel=xlabel,
        ylabel="probability of being best",
        ylim=(-0.02, 1.02),
        xlim=(0, most),
    )
    for k, name in enumerate(names):
        ax.plot(grid, shares[:, k], color=colour(k), ls=dashes(k), label=plain(name))
    for threshold in thresholds:
        ax.axvline(threshold, color="0.8", lw=0.8, zorder=0)
    legend_below(ax)
