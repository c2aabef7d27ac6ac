"""Pictures of models and paths. Each draws on `ax` or on a new figure, and returns the figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks, exact
from smpsim.arrays import Floats
from smpsim.figures import axes, colour, plain
from smpsim.model import Model
from smpsim.paths import Paths
from smpsim.states import CENSORED, State, Target
from smpsim.summaries import own_clock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["diagram", "lanes", "occupancy", "survival"]


def _figure(ax: Any) -> Figure:
    figure: Figure = ax.figure
    return figure


def _legend(ax: Any, handles: list[Any] | None = None) -> None:
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def diagram(model: Model, *, ax: Any = None) -> Figure:
    """The states and transitions. An absorbing state is a square; a starting one has a heavy edge."""
    ax = axes(ax, title="States", xlim=(-1.7, 1.7), ylim=(-1.5, 1.6))
    ax.set_axis_off()
    angles = np.pi * (1 - 2 * np.arange(len(model.states)) / len(model.states)) - 0.5 * (
        len(model.states) > 2
    )
    place = dict(zip(model.states, np.column_stack([np.cos(angles) * 1.2, np.sin(angles)]), strict=True))
    boxes = {}
    for index, state in enumerate(model.states):
        shape = "square" if state in model.absorbing else "round"
        box = {
            "boxstyle": f"{shape},pad=0.6",
            "fc": "white",
            "ec": colour(index),
            "lw": 4 if model.start.get(state) else 1.8,
        }
        label = plain(state) + (f"\n{model.capacity[state]} at once" if state in model.capacity else "")
        boxes[state] = ax.text(
            *place[state], label, ha="center", va="center", bbox=box, zorder=3
        ).get_bbox_patch()
    labels: dict[tuple[str, str], list[str]] = {}
    for way in model.transitions:
        name = repr(way.sojourn).partition("(")[0]
        labels.setdefault((way.source, way.dest), []).append(
            name + ("" if way.prob is None else f", p = {way.prob:.3g}")
        )
    for (source, dest), names in labels.items():
        tail, head, bend = place[source], place[dest], 0.2 if (dest, source) in labels else 0.0
        middle = (tail + head) / 2 + 0.75 * bend * np.array([head[1] - tail[1], tail[0] - head[0]])
        if not bend and len(place) > 3:  # diagonals cross at their middles
            middle = tail + 0.68 * (head - tail)
        if source == dest:
            side = np.array([0.13, 0]) * (1 if tail[1] >= 0 else -1)
            tail, head, middle, bend = tail + side, head - side, tail + 4.2 * side[::-1], 2.4
        arrow = {"arrowstyle": "-|>", "color": "0.3", "connectionstyle": f"arc3,rad={bend}"}
        ax.annotate(
            "", head, tail, zorder=4, arrowprops=arrow | {"patchA": boxes[source], "patchB": boxes[dest]}
        )
        if len(labels) <= 14:
            backing = {"fc": "white", "ec": "none", "pad": 1}
            ax.text(
                *middle, plain("\n".join(names)), ha="center", va="center", size=8, bbox=backing, zorder=5
            )
    return _figure(ax)


def lanes(paths: Paths, *, individuals: int = 20, ax: Any = None) -> Figure:
    """The first individuals' paths, one lane each, coloured by state."""
    from matplotlib.lines import Line2D

    some = paths.select(np.arange(len(paths)) < checks.whole("individuals", individuals))
    ax = axes(ax, title=f"The first {len(some)} paths", xlabel="time", ylabel="individual")
    handles = []
    for code, state in enumerate(some.states):
        style: dict[str, Any] = {"color": colour(code), "label": plain(state)}
        if state in some.absorbing:
            rows = some.dest == code
            handles += ax.plot(some.stop[rows], some.individual[rows], "s", ms=5, **style)
        else:
            rows = some.source == code
            ax.hlines(
                some.individual[rows], some.start[rows], some.stop[rows], lw=min(6, 110 / len(some)), **style
            )
            handles.append(Line2D([], [], lw=5, **style))
    if (rows := some.dest == CENSORED).any():
        handles += ax.plot(some.stop[rows], some.individual[rows], "k>", ms=5, mfc="white", label="censored")
    ticks = np.arange(0, len(some), 1 + len(some) // 15)
    ax.set_yticks(ticks, [plain(name) for name in some.ids[ticks]])
    ax.invert_yaxis()
    _legend(ax, handles)
    return _figure(ax)


def _grid(times: ArrayLike) -> Floats:
    return np.linspace(0, checks.times(times).max() or 1, 201)


def occupancy(
    source: Model | Paths,
    until: float | None = None,
    *,
    start: State | None = None,
    covariates: Any = None,
    ax: Any = None,
) -> Figure:
    """The share in each state over time, stacked: exact for a model, observed for paths.

    `until` ends the time axis, and a model needs it. `start` and `covariates` apply to a model.
    """
    if isinstance(source, Paths):
        last = own_clock(source)[source.offsets[1:] - 1]
        shares = source.occupancy(_grid(np.quantile(last, 0.98) if until is None else until))
    else:
        times = _grid(checks.positive("until", until))
        shares = exact.occupancy(source, times, start=start, covariates=covariates, tol=1e-3)
    ax = axes(
        ax,
        title="Occupancy",
        xlabel="time since the start",
        ylabel="share",
        xlim=(0, shares.index[-1]),
        ylim=(0, 1),
    )
    colours = [colour(code) for code in range(shares.shape[1])]
    ax.stackplot(
        shares.index, shares.to_numpy().T, labels=map(plain, shares), colors=colours, ec="white", lw=0.4
    )
    _legend(ax)
    return _figure(ax)


def survival(
    model: Model,
    until: float,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: Any = None,
    ax: Any = None,
) -> Figure:
    """The exact P(D > t) from 0 to `until`."""
    times = _grid(until)
    values = exact.survival(model, times, target=target, start=start, covariates=covariates, tol=1e-3)
    ax = axes(
        ax,
        title="Time to reach the target",
        xlabel="t",
        ylabel="P(D > t)",
        xlim=(0, times[-1]),
        ylim=(0, 1.02),
    )
    ax.plot(times, values, color=colour(0))
    return _figure(ax)
