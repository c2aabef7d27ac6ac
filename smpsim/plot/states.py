"""The diagram of a model's states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smpsim.model.model import Model, edges_of
from smpsim.plot.placement import placed
from smpsim.plot.style import axes, colour, figure_of, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def diagram(model: Model, *, ax: Any = None) -> Figure:
    """The states and transitions. An absorbing state is a square; a starting one has a heavy edge.

    Parameters
    ----------
    model : Model
        What to draw.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, plot, simulate
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> plot.diagram(model).axes[0].get_title()
    'States'
    """
    first, last = (np.isin(model.states, list(names)) for names in (model.start, model.absorbing))
    points = placed(edges_of(model), first, last)
    (left, bottom), (right, top) = points.min(axis=0) - 0.45, points.max(axis=0) + 0.45
    ax = axes(ax, title="States", xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    place = dict(zip(model.states, points, strict=True))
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
    for transition in model.transitions:
        name = repr(transition.sojourn).partition("(")[0]
        labels.setdefault((transition.source, transition.dest), []).append(
            name + ("" if transition.prob is None else f", p = {transition.prob:.3g}")
        )
    for (source, dest), names in labels.items():
        tail, head, bend = place[source], place[dest], 0.16 if (dest, source) in labels else 0.0
        # Of two arrows between one pair, each has its label nearer its own tail, so that they stay apart.
        middle = (
            tail
            + (head - tail) * (0.42 if bend else 0.5)
            + 0.6 * bend * np.array([head[1] - tail[1], tail[0] - head[0]])
        )
        if source == dest:
            side = np.array([0.07, 0])
            tail, head, middle, bend = tail + side, head - side, tail + 4.4 * side[::-1], 3.0
        arrow = {"arrowstyle": "-|>", "color": "0.3", "connectionstyle": f"arc3,rad={bend}"}
        ax.annotate(
            "", head, tail, zorder=4, arrowprops=arrow | {"patchA": boxes[source], "patchB": boxes[dest]}
        )
        if len(labels) <= 10:
            backing = {"fc": "white", "ec": "none", "pad": 1}
            ax.text(
                *middle, plain("\n".join(names)), ha="center", va="center", size=7.5, bbox=backing, zorder=5
            )
    return figure_of(ax)
