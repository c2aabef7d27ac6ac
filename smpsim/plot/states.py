"""The diagram of a model's states."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from smpsim.distributions.discrete import Immediate
from smpsim.distributions.varying import Varying
from smpsim.model.model import Model, edges_of
from smpsim.model.system import System
from smpsim.model.transition import Transition, label
from smpsim.plot.placement import placed
from smpsim.plot.style import axes, colour, figure_of, new_figure, panels, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 10  # arrows with text on them
_MOST_PARTS = 12
_WIDTH = 78  # characters of a line under the diagram


def diagram(model: Model | System, *, ax: Axes | None = None) -> Figure:
    """Draw the states and transitions. An absorbing state is a square, and a starting one has a heavy edge.

    A transition's conditions, updates and other expressions are listed under the diagram. A system has a
    diagram for each of its first twelve parts.

    Parameters
    ----------
    model : Model or System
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
    if isinstance(model, Model):
        lines = len(_details(model)[1])
        return _diagram(model, ax or new_figure(7, 4.2 + 0.15 * lines).subplots(), "States", _WIDTH)
    parts = model.parts[:_MOST_PARTS]
    for part, panel in zip(parts, panels(ax, len(parts)), strict=True):
        count = "" if part.arrivals or part.count == 1 else f" ({_shown(part.count)})"
        figure = _diagram(part.model, panel, plain(part.name + count), 52)
    return figure


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _name(transition: Transition) -> str:
    if isinstance(transition.sojourn, Immediate):
        name = "immediate"
    else:
        name = repr(transition.sojourn).partition("(")[0]
    return f"{name}, p = {transition.prob:.3g}" if isinstance(transition.prob, float) else name


def _clauses(transition: Transition) -> list[str]:
    """The transition's conditions, expressions and updates, in words."""
    clauses = [] if transition.when is None else [f"when {_shown(transition.when)}"]
    if transition.needs is not None:
        clauses.append(f"needs {transition.needs}")
    values = transition.sojourn.texts() if isinstance(transition.sojourn, Varying) else []
    values += [("prob", transition.prob)] if isinstance(transition.prob, str) else []
    values += [] if transition.clock == "reset" else [("clock", _shown(transition.clock))]
    for key in ("hazard_ratio", "speed", "priority"):
        if getattr(transition, key) is not None:
            values.append((key.replace("_", " "), _shown(getattr(transition, key))))
    clauses += [f"{key} = {value}" for key, value in values]
    return clauses + [f"sets {name} = {_shown(value)}" for name, value in transition.sets.items()]


def _details(model: Model, width: int = _WIDTH) -> tuple[dict[tuple[str, str], list[str]], list[str]]:
    """The names on each arrow, and the numbered lines under the diagram to which they point."""
    names: dict[tuple[str, str], list[str]] = {}
    lines, number = [], 0
    for transition in model.transitions:
        name = _name(transition)
        if clauses := _clauses(transition):
            number += 1
            name += f" [{number}]"
            text = f"[{number}] {label(transition).replace(' -> ', ' → ')}: {'; '.join(clauses)}"
            lines += textwrap.wrap(text, width, subsequent_indent="      ")
        names.setdefault((transition.source, transition.dest), []).append(name)
    return names, lines


def _diagram(model: Model, ax: Axes, title: str, width: int) -> Figure:
    first, last = (np.isin(model.states, list(names)) for names in (model.start, model.absorbing))
    points = placed(edges_of(model), first, last)
    (left, bottom), (right, top) = points.min(axis=0) - 0.45, points.max(axis=0) + 0.45
    axes(ax, title=title, xlim=(left, right), ylim=(bottom, top))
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
        text = plain(state) + (f"\n{model.capacity[state]} at once" if state in model.capacity else "")
        x, y = place[state]
        boxes[state] = ax.text(x, y, text, ha="center", va="center", bbox=box, zorder=3).get_bbox_patch()
    labels, lines = _details(model, width)
    for (source, dest), names in labels.items():
        tail, head, bend = place[source], place[dest], 0.16 if (dest, source) in labels else 0.0
        # Of two arrows between one pair, each has its label nearer its own tail, so that they stay apart.
        across = np.array([head[1] - tail[1], tail[0] - head[0]])
        middle = tail + (head - tail) * (0.42 if bend else 0.5) + 0.6 * bend * across
        if source == dest:
            side = np.array([0.07, 0])
            tail, head, middle, bend = tail + side, head - side, tail + 4.4 * side[::-1], 3.0
        arrow = {"arrowstyle": "-|>", "color": "0.3", "connectionstyle": f"arc3,rad={bend}"}
        ends = {"patchA": boxes[source], "patchB": boxes[dest]}
        ax.annotate("", (head[0], head[1]), (tail[0], tail[1]), zorder=4, arrowprops=arrow | ends)
        if len(labels) <= _MOST_LABELS:
            backing = {"fc": "white", "ec": "none", "pad": 1}
            ax.text(
                middle[0],
                middle[1],
                plain("\n".join(names)),
                ha="center",
                va="center",
                size=7.5,
                bbox=backing,
                zorder=5,
            )
    if lines:
        ax.text(0, 0, plain("\n".join(lines)), transform=ax.transAxes, va="top", size=8)
    return figure_of(ax)
