"""The report's figures. `cells` is the summary from `verdicts.judged`."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from experiments.harness.cases import KEYS
from smpsim.plot.style import axes, canvas, colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Every status has its own shape as well as its own colour.
_STYLES = {
    "holds": ("o", "#009E73", "shown to hold"),
    "undecided": ("s", "#999999", "undecided"),
    "under": ("v", "#D55E00", "shown to miss"),
    "over": ("^", "#0072B2", "covers too often"),
    "fails": ("X", "#000000", "often fails"),
}
_WIDTH = 7.5


def _short(text: object, most: int = 54) -> str:
    return plain(text if len(str(text)) <= most else f"{str(text)[: most // 2]}…{str(text)[1 - most // 2 :]}")


def _points(cells: pd.DataFrame) -> list[str]:
    return [key for key in KEYS if key in cells.columns[cells.columns.get_loc("method") :]]


def _strips(cells: pd.DataFrame, panels: int = 1) -> tuple[Figure, list[Axes], pd.Series]:
    """A figure with a strip for each method, and each cell's height in its strip."""
    codes, methods = pd.factorize(cells["method"])
    levels = cells.groupby("method", sort=False)["level"]  # in order, so that the band has few steps
    heights = codes + 0.7 * ((levels.rank(method="first") - 0.5) / levels.transform("size") - 0.5)
    figure = canvas(_WIDTH, 1.3 + 0.55 * len(methods))
    made = figure.subplots(1, panels, sharey=True, squeeze=False)[0]
    for ax in made:
        axes(ax, ylim=(len(methods) - 0.5, -0.5)).set_yticks(
            range(len(methods)), [_short(name, 24) for name in methods]
        )
        for line in range(1, len(methods)):
            ax.axhline(line - 0.5, color="0.9", lw=0.8)
    return figure, list(made), heights


def _marks(ax: Axes, cells: pd.DataFrame, x: pd.Series, y: pd.Series, size: float = 16) -> None:
    for status, (shape, shade, label) in _STYLES.items():
        if (rows := cells["_status"] == status).any():
            ax.scatter(x[rows], y[rows], size, shade, marker=shape, lw=0, alpha=0.85, label=label, zorder=3)


def _legend(figure: Figure, ax: Axes) -> None:
    figure.legend(
        *ax.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=6,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handletextpad=0.3,
    )


def coverage(cells: pd.DataFrame) -> Figure:
    """Each cell's coverage minus its level, with the band that Monte Carlo error allows."""
    figure, [ax], heights = _strips(cells)
    band = 100 * cells["_noise"].where(cells["_status"] != "fails")
    if band.notna().any():
        heights_in_order = heights.sort_values()
        ax.fill_betweenx(
            heights_in_order,
            -band[heights_in_order.index],
            band[heights_in_order.index],
            color="0.88",
            lw=0,
            label="Monte Carlo band",
        )
    _marks(ax, cells, 100 * cells["_off"], heights)
    ax.axvline(0, color="0.3", lw=0.8)
    if cells["_off"].abs().max() > 0.2:
        ax.set_xscale("symlog", linthresh=10, linscale=2)
        ticks = [
            t
            for t in (-80, -40, -20, -10, -5, 0, 5, 10, 20, 40)
            if -5 + 100 * cells["_off"].min() < t < 5 + 100 * cells["_off"].max()
        ]
        ax.set_xticks(ticks, map(str, ticks))
        ax.set_xlim(
            min(110 * cells["_off"].min(), -1.2 * band.max()),
            max(110 * cells["_off"].max(), 1.2 * band.max()),
        )
    ax.set_xlabel("coverage minus the level, in percentage points")
    _legend(figure, ax)
    return figure


def miss_map(cells: pd.DataFrame) -> Figure:
    """A map of the verdicts, with a row for each scenario and a column for each method."""
    codes, methods = pd.factorize(cells["method"])
    groups, names = cells.groupby(["_number", "method"], sort=False), cells["_name"].unique()
    x = codes + 0.86 * ((groups.cumcount() + 0.5) / groups["level"].transform("size") - 0.5)
    figure = canvas(max(_WIDTH, 3 + 0.6 * len(methods)), 1.7 + 0.2 * len(names))
    ax = axes(figure.subplots(), xlim=(-0.5, len(methods) - 0.5), ylim=(len(names) - 0.5, -0.5))
    missed = ~cells["_status"].isin(["holds", "undecided"])
    _marks(ax, cells[~missed], x[~missed], cells["_number"][~missed], 14 if groups.size().max() < 8 else 5)
    _marks(ax, cells[missed], x[missed], cells["_number"][missed], 26 if groups.size().max() < 8 else 17)
    ax.set_yticks(range(len(names)), map(_short, names), fontsize=7.5)
    ax.set_xticks(range(len(methods)), [_short(name, 24).replace("-", "-\n") for name in methods], fontsize=8)
    ax.tick_params(length=0, labeltop=True, labelbottom=len(names) > 25)
    ax.vlines(np.arange(len(methods) + 1) - 0.5, -0.5, len(names) - 0.5, color="0.75", lw=0.8)
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    _legend(figure, ax)
    return figure


def length(cells: pd.DataFrame) -> Figure:
    """Each cell's mean length of interval, relative to the median of the methods in that cell."""
    figure, [ax], heights = _strips(cells)
    typical = cells.groupby(["_number", *_points(cells), "level"], dropna=False)["length"].transform("median")
    alone = cells["method"].nunique() == 1
    _marks(
        ax, cells, (cells["length"] if alone else cells["length"] / typical).replace(np.inf, np.nan), heights
    )
    ax.set(
        xlabel="mean length" if alone else "mean length, over the median method's in the same cell",
        xlim=(0, None),
    )
    _legend(figure, ax)
    return figure


def tail_errors(cells: pd.DataFrame) -> Figure:
    """How often the interval is too low and too high, relative to the nominal (1 - level) / 2."""
    figure, panels, heights = _strips(cells, 2)
    for ax, side in zip(panels, ("low", "high"), strict=True):
        _marks(ax, cells, cells[f"too_{side}_rate"] / (1 - cells["level"]) * 2, heights)
        ax.axvline(1, color="0.3", lw=0.8)
        ax.set(xlabel=f"too {side}, relative to the nominal rate", xlim=(-0.1, max(ax.get_xlim()[1], 2)))
    _legend(figure, panels[0])
    return figure


def zips(cells: pd.DataFrame, intervals: Callable[..., pd.DataFrame]) -> Figure:
    """The zip plot of each method's worst cell: its intervals, ranked by their middle's distance from the
    truth.
    """
    worst = (
        cells.dropna(subset="_off").sort_values("_off", kind="stable").drop_duplicates("method").sort_index()
    )
    across = min(len(worst), 3)
    down = -(-len(worst) // across)
    figure = canvas(_WIDTH, 0.4 + 2.6 * down)
    for index, cell in enumerate(worst.to_dict("records")):
        rows = intervals(cell["method"], scenario=cell["_number"], replications=1000)
        point = {key: cell[key] for key in _points(cells) if pd.notna(cell[key])}
        rows = rows[
            ~rows["failed"] & (rows[["level", *point]] == [cell["level"], *point.values()]).all(axis=1)
        ]
        ends = rows[["lower", "upper"]].to_numpy()
        finite = np.append(ends[np.isfinite(ends)], cell["truth"])
        lower, upper = np.clip(ends, finite.min(), finite.max()).T
        missed = (lower > cell["truth"]) | (upper < cell["truth"])
        order = np.lexsort(
            (np.abs(lower + upper - 2 * cell["truth"]) / np.maximum(upper - lower, 1e-100), missed)
        )
        ax = axes(
            figure.add_subplot(down, across, index + 1),
            ylabel="rank, %" if index % across == 0 else "",
            ylim=(0, 100),
        )
        shades = np.where(missed[order], _STYLES["under"][1], colour(5))
        ranks = 100 * (np.arange(len(order)) + 0.5) / max(len(order), 1)
        width = max(0.5, 100 / max(len(order), 50))
        ax.hlines(ranks, lower[order], upper[order], shades.tolist(), lw=width)
        short = (upper - lower)[order] < np.ptp(finite) / 200  # too short to show as a line
        ax.scatter(lower[order][short], ranks[short], 3, shades[short], lw=0)
        ax.axvline(cell["truth"], color="black", lw=0.8)
        ax.axhline(100 * cell["level"], color="black", lw=0.8, ls="--")
        when = "".join(
            f"{key} = {value:g}, " if key in ("t", "p") else f"{_short(value, 16)}, "
            for key, value in point.items()
        )
        where = textwrap.fill(_short(cell["_name"]), 96 // across)
        ax.set_title(
            f"{_short(cell['method'], 30)}\n{where}\n{when}covers {cell['coverage']:.1%}",
            fontsize=7.5,
        )
        ax.tick_params(labelsize=8)
    return figure


def errors(cells: pd.DataFrame) -> Figure:
    """Each cell's bias and root mean squared error."""
    figure, panels, heights = _strips(cells, 2)
    for ax, name in zip(panels, ("bias", "rmse"), strict=True):
        ax.scatter(cells[name], heights, 14, colour(0), lw=0)
        ax.axvline(0, color="0.3", lw=0.8)
        ax.locator_params(axis="x", nbins=4)
        ax.set_xlabel(name.replace("rmse", "root mean squared error"))
    return figure
