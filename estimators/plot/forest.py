"""The forest plot of a fit's hazard ratios or time ratios."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.plot.layout import fitted_names, inches_of, write_beside
from smpsim.plot.lettering import shortened, wrapped
from smpsim.plot.style import axes, colour, plain
from smpsim.plot.ticks import log_axis
from smpsim.plot.words import with_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CATEGORY = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")
_WIDEST = 100  # a limit that is further than this factor from its ratio does not stretch the axis
_EXTREME = 1e12


def height_for(ratios: pd.DataFrame) -> float:
    """The inches that the plot needs, with a line for each ratio and each transition."""
    return 1.5 + 0.3 * (len(ratios) + len(ratios.groupby(["from", "to"])))


def _effect_names(effects: list[str], covariates: Mapping[str, NDArray[Any]]) -> list[str]:
    """Each effect in words: "arm[new]" is "arm: new vs old", where old is the one value with no effect."""
    names = []
    for effect in effects:
        if category := _CATEGORY.fullmatch(effect):
            column, value = category.groups()
            values = pd.Series(covariates.get(column, [])).dropna().unique()
            texts = [f"{other:g}" if isinstance(other, float) else str(other) for other in values]
            references = [text for text in texts if f"{column}[{text}]" not in effects]
            compared = [value, *references] if len(references) == 1 else [value]
            names.append(
                f"{wrapped(column, 30, 1)}: " + " vs ".join(shortened(text, texts, 28) for text in compared)
            )
        else:
            names.append(effect)
    return names


def _range(ratios: pd.DataFrame) -> tuple[float, float]:
    """The ends of the axis. It holds 1, and every interval that is not so wide as to hide the rest."""
    with np.errstate(all="ignore"):
        logs = np.log(ratios[["ratio", "lower", "upper"]].to_numpy(float))
        is_near = (np.abs(logs - logs[:, :1]) < np.log(_WIDEST)) & (np.abs(logs) < np.log(_EXTREME))
    shown = logs[is_near & is_near[:, 1:].any(axis=1, keepdims=True)]
    ends = np.append(shown, 0) if shown.size else np.log([1 / _WIDEST, _WIDEST])
    margin = max(0.08 * np.ptp(ends), 1e-6)
    return float(np.exp(ends.min() - margin)), float(np.exp(ends.max() + margin))


def draw_forest(
    ax: Axes, ratios: pd.DataFrame, covariates: Mapping[str, NDArray[Any]], level: float, bound: str
) -> None:
    """Draw the table from `Fit.ratios`. An interval that runs off the axis ends in an arrow."""
    limits = "interval" if bound == "both" else f"{bound} limit"
    kinds = " or ".join(ratios["kind"].unique())
    axes(
        ax, title=f"{kinds.capitalize()} ratios", xlabel=f"{kinds} ratio, with its {100 * level:g}% {limits}"
    )
    low, high = _range(ratios)
    log_axis(ax, low, high, most=int(np.clip(1.5 * inches_of(ax)[0], 5, 7)))
    names: list[str] = []
    headings, transitions = [], ratios.groupby(["from", "to"], sort=False)
    for index, ((source, dest), own) in enumerate(transitions):
        if len(transitions) > 1:
            headings.append(len(names))
            names.append(f"{source} → {dest}")
        rows, shade = np.arange(len(own)) + len(names), colour(index)
        names += _effect_names(own["effect"].tolist(), covariates)
        ratio, lower, upper = own[["ratio", "lower", "upper"]].to_numpy(float).T
        ax.hlines(rows, lower.clip(low, high), upper.clip(low, high), color=shade)
        ax.plot(np.where((ratio >= low) & (ratio <= high), ratio, np.nan), rows, "s", ms=5, color=shade)
        for end, arrow, is_cut in ((low, "<", lower < low), (high, ">", upper > high)):
            if is_cut.any():
                ax.plot(np.full(is_cut.sum(), end), rows[is_cut], arrow, ms=5, color=shade, clip_on=False)
        for row, *values in zip(rows.tolist(), ratio, lower, upper, strict=True):
            write_beside(ax, row, with_limits(values[0], values[1], values[2], bound))
    ax.set_yticks(range(len(names)), fitted_names(ax, list(map(plain, names)), 34), fontsize="small")
    for row in headings:
        ax.get_yticklabels()[row].set_fontweight("bold")
    ax.axvline(1, color="0.4", lw=0.8, zorder=0)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
