"""Plots of a measure against the factors of a study. `cells` is the summary from `verdicts.judged`."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.harness.cases import KEYS
from smpsim.errors import SmpsimError, listing, unknown
from smpsim.plot.style import axes, colour, dashes, figure_of, marker, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    Panels: TypeAlias = Axes | Sequence[Axes] | NDArray[np.object_]

MOST_PANELS = 36


def factors(cells: pd.DataFrame) -> list[str]:
    """The names of the labels and points that vary, without any that only repeats another."""
    columns = list(cells.columns)
    names = [*columns[: columns.index("method")], *(key for key in KEYS if key in cells), "level"]
    kept: dict[bytes, str] = {}
    for name in dict.fromkeys(names):
        if (codes := pd.factorize(cells[name])[0]).max() > 0:
            kept.setdefault(codes.tobytes(), name)
    return list(kept.values())


def _text(value: object) -> str:
    return plain(
        textwrap.shorten(f"{value:g}" if isinstance(value, float) else str(value), 40, placeholder="…")
        or str(value)[:40]
    )


def _measured(cells: pd.DataFrame, measure: str) -> pd.DataFrame:
    """The cells that have a value of the measure, at one level if the measure does not depend on it."""
    known = [name for name in cells.loc[:, "truth":].columns[1:] if not name.startswith("_")]
    if measure not in known:
        raise unknown("measure", measure, known)
    cells = cells.assign(_colour=pd.factorize(cells["method"])[0])  # the same colour in every figure
    if not len(cells := cells[np.isfinite(cells[measure].to_numpy(float, na_value=np.nan))]):
        raise SmpsimError(f"no method gives what {measure} needs, so there is nothing to draw.")
    by_level = not measure.startswith(("bias", "rmse", "empirical_se", "model_se"))
    first_level: pd.DataFrame = cells[cells["level"].eq(cells["level"].iloc[0])]
    return cells if by_level else first_level


def _nominal(measure: str, level: Any) -> Any:
    """The value that the measure has for a perfect method, or None if there is no such value."""
    return {"coverage": level, "rejection_rate": 1 - level, "bias": 0 * level}.get(measure)


def _legend(figure: "Figure", panels: "Sequence[Axes]", own: bool) -> None:
    lines = {
        label: line for ax in panels for line, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if own:
        figure.legend(
            list(lines.values()),
            list(lines),
            loc="outside upper center",
            ncols=min(len(lines), 4),
            frameon=False,
            fontsize="small",
        )
    else:
        panels[0].legend(list(lines.values()), list(lines), frameon=False, fontsize="small")


def usual_factor(cells: pd.DataFrame) -> str | None:
    """The default factor for the horizontal axis: the sample size, or the factor with the most values."""
    varying = factors(cells)
    numeric = [name for name in varying if pd.api.types.is_numeric_dtype(cells[name]) and name != "level"]
    sizes = [name for name in numeric if name in ("n", "n1") and cells[name].nunique() > 2]
    return max(sizes or numeric or varying, key=lambda name: cells[name].nunique(), default=None)


def by_factor(cells: pd.DataFrame, measure: str, against: str | None, ax: Any = None) -> "Figure":
    """Plot the measure against one factor, with a panel for each combination of the other factors."""
    cells = _measured(cells, measure)
    against = against or usual_factor(cells) or "level"
    if against not in cells or against.startswith("_"):
        raise unknown("factor", against, factors(cells))
    codes = pd.factorize(cells[against])[0]
    others = [name for name in factors(cells) if not np.array_equal(pd.factorize(cells[name])[0], codes)]
    others.sort(key=lambda name: cells[name].nunique())  # the one with the most values runs across
    groups = list(cells.groupby(others, dropna=False) if others else [((), cells)])
    shown = groups[:MOST_PANELS]
    across = min(cells[others[-1]].nunique(dropna=False), 6) if others else 1
    across = min(len(shown), across * 2 if across <= 2 and len(shown) > 4 else across)
    down = -(-len(shown) // across)
    if ax is None:
        figure = new_figure(max(2.3 * across + 0.7, 6), (2 if len(shown) > 1 else 3.2) * down + 0.9)
        panels = figure.subplots(
            down,
            across,
            sharey="estimand" not in others or measure in ("coverage", "rejection_rate"),
            squeeze=False,
        ).ravel()
        for spare in panels[len(shown) :]:
            spare.remove()
    elif len(panels := np.ravel(ax)) < len(groups):
        raise SmpsimError(
            f"{listing(others)} make {len(groups)} panels. Give that many axes to ax=, or leave it out."
        )
    numeric = pd.api.types.is_numeric_dtype(cells[against])
    values = np.sort(cells[against].dropna().unique()) if numeric else cells[against].dropna().unique()
    for index, (panel, (key, own)) in enumerate(zip(panels, shown, strict=False)):
        title = ", ".join(
            _text(value) if name == "scenario" else f"{plain(name)} = {_text(value)}"
            for name, value in zip(others, key, strict=True)
            if pd.notna(value)
        )
        axes(
            panel,
            xlabel=plain(against) if index >= len(shown) - across else "",
            ylabel=measure.replace("_", " ") if index % across == 0 else "",
        )
        panel.set_title(textwrap.fill(title, 34 if across > 1 else 70), fontsize=8)
        own = own.assign(
            _x=own[against] if numeric else pd.Index(values).get_indexer(own[against])
        ).sort_values("_x", kind="stable")
        for _, rows in own.groupby("_colour"):
            number, method = rows["_colour"].iloc[0], rows["method"].iloc[0]
            style = {
                "fmt": marker(number) + (dashes(number) if numeric else ""),
                "color": colour(number),
                "ms": 3.5,
                "lw": 1.2,
                "elinewidth": 0.7,
            }
            heights = rows[measure].to_numpy(float)
            below = above = np.full(len(rows), 1.96) * np.asarray(rows.get(f"{measure}_mcse", 0), dtype=float)
            if measure in ("coverage", "rejection_rate"):  # a share lies between 0 and 1
                below, above = np.minimum(below, heights), np.minimum(above, 1 - heights)
            panel.errorbar(rows["_x"], heights, [below, above], label=_text(method), **style)
        if against != "level" and (nominal := _nominal(measure, own["level"].iloc[0])) is not None:
            panel.axhline(nominal, color="0.4", lw=0.8, zorder=0)
        if numeric and len(values) > 2 and values[0] > 0 and values[-1] / values[0] >= 16:
            panel.set_xscale("log")
            panel.minorticks_off()
        if not numeric or len(values) <= 6:
            panel.set_xticks(
                values if numeric else range(len(values)),
                map(_text, values.tolist()),
                rotation=0 if numeric else 30,
                ha="center" if numeric else "right",
            )
        panel.tick_params(labelsize=7.5)
    figure = figure_of(panels[0])
    _legend(figure, list(panels[: len(shown)]), ax is None)
    if len(groups) > len(shown) and ax is None:
        figure.supxlabel(
            f"The first {len(shown)} of {len(groups)} panels. The nested-loop plot has them all.",
            fontsize="small",
        )
    return figure


def nested_loop(cells: pd.DataFrame, measure: str, ax: Any = None) -> "Figure":
    """The nested-loop plot: the measure for every cell in one panel, above step lines of the factors."""
    cells = _measured(cells, measure)
    names = sorted(factors(cells), key=lambda name: (name != "level", cells[name].nunique())) or ["level"]
    place = cells.groupby(names, dropna=False).ngroup()
    design, own = cells.assign(_place=place).drop_duplicates("_place").sort_values("_place"), ax is None
    edges = np.arange(len(design) + 1)
    ax = axes(
        new_figure(9.5, 4 + 0.35 * len(names)).subplots() if own else ax, xlim=(0, len(design)), xticks=[]
    )
    for _, rows in cells.groupby("_colour"):
        number, method = rows["_colour"].iloc[0], rows["method"].iloc[0]
        heights = rows[measure].astype(float).groupby(place).first().reindex(edges[:-1])
        ax.stairs(
            heights,
            edges,
            baseline=None,
            color=colour(number),
            ls=dashes(number),
            lw=1.3,
            label=_text(method),
        )
    if (nominal := _nominal(measure, design["level"].to_numpy())) is not None:
        ax.stairs(nominal, edges, baseline=None, color="0.4", lw=0.8, zorder=0)
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    band = 0.13 * (high - low)
    for row, name in enumerate(names, 1):
        codes, values = pd.factorize(design[name], sort=True, use_na_sentinel=False)
        ax.stairs(
            low - band * (row + 0.1 - 0.45 * codes / max(codes.max(), 1)),
            edges,
            baseline=None,
            color="0.45",
            lw=0.9,
        )
        ax.text(
            0.2,
            low - band * (row - 0.45),
            f" {plain(name)}: {listing(map(_text, values), 8)}",
            fontsize=8,
            va="bottom",
            color="0.25",
        )
    ax.set(
        ylim=(low - band * (len(names) + 0.3), high),
        ylabel=measure.replace("_", " "),
        xlabel=f"{len(design)} cells, in nested order",
    )
    _legend(ax.figure, [ax], own)
    return figure_of(ax)
