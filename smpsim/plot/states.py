"""The diagram of a model's states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from smpsim.distributions.discrete import Immediate
from smpsim.distributions.varying import Varying
from smpsim.model.model import Model, edges_of
from smpsim.model.system import System
from smpsim.model.transition import Transition, label
from smpsim.numerics.arrays import Floats
from smpsim.plot.layout import POINTS_OF_A_LETTER, finished, inches_of, letters_in
from smpsim.plot.lettering import width_of, wrapped
from smpsim.plot.placement import placed
from smpsim.plot.style import axes, new_figure, panels, plain, state_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 10  # arrows with text on them
_MOST_PARTS = 12
_NOTE_SIZE = 8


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
        points = _points(model)
        if ax is None:
            width, height = np.ptp(points, axis=0) + 0.9
            ax = new_figure(max(7, 2.3 * width), max(1.6 * height, 2.6) + 0.5).subplots()
        _diagram(ax, model, points, "States", state_colours(model.states))
        return finished(ax)
    parts = model.parts[:_MOST_PARTS]
    colours = state_colours(list(model.states), *(part.model.states for part in parts))
    places = panels(ax, len(parts), size=(5.2, 3.4))
    for part, panel in zip(parts, places, strict=True):
        count = "" if part.arrivals or part.count == 1 else f" ({_shown(part.count)})"
        _diagram(panel, part.model, _points(part.model), plain(part.name + count), colours)
    return finished(*places)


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


def _details(model: Model, width: int) -> tuple[dict[tuple[str, str], list[str]], list[str]]:
    """The names on each arrow, and the numbered lines under the diagram to which they point."""
    names: dict[tuple[str, str], list[str]] = {}
    lines, number = [], 0
    for transition in model.transitions:
        name = _name(transition)
        if clauses := _clauses(transition):
            number += 1
            name += f" [{number}]"
            text = f"[{number}] {label(transition).replace(' -> ', ' → ')}: {'; '.join(clauses)}"
            lines.append(wrapped(text, width - 4, 8).replace("\n", "\n      "))
        names.setdefault((transition.source, transition.dest), []).append(name)
    return names, lines


def _points(model: Model) -> Floats:
    first, last = (np.isin(model.states, list(names)) for names in (model.start, model.absorbing))
    return placed(edges_of(model), first, last)


def _lettering(names: list[str], step: Floats) -> tuple[list[str], float]:
    """The names in lines, and the largest size of font at which their boxes leave room for the arrows.

    `step` is the distance between neighbouring states, across and down, in inches.
    """
    for size in (10, 9, 8, 7, 6):
        width = max(int(0.45 * step[0] * 72 / (POINTS_OF_A_LETTER * size)), 8)
        most_lines = int(np.clip(0.6 * step[1] * 72 / (1.2 * size) - 1, 1, 5))
        texts = [wrapped(name, width, most_lines) for name in names]
        longest_word = max(width_of(word) for name in names for word in name.split() or [""])
        if longest_word <= width and not any("…" in text for text in texts):
            break
    return texts, size


def _diagram(ax: Axes, model: Model, points: Floats, title: str, colours: Mapping[str, str]) -> None:
    has_loops = any(transition.source == transition.dest for transition in model.transitions)
    margin = np.array([0.35, 0.45 if has_loops else 0.3])
    (left, bottom), (right, top) = points.min(axis=0) - margin, points.max(axis=0) + margin
    axes(ax, title=title, xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    place = dict(zip(model.states, points, strict=True))
    step = inches_of(ax) / [right - left, top - bottom] * [1, 0.87]
    texts, size = _lettering(list(map(plain, model.states)), step)
    boxes = {}
    for state, text in zip(model.states, texts, strict=True):
        shape = "square" if state in model.absorbing else "round"
        box = {
            "boxstyle": f"{shape},pad=0.6",
            "fc": "white",
            "ec": colours[state],
            "lw": 4 if model.start.get(state) else 1.8,
        }
        if state in model.capacity:
            text += f"\n{model.capacity[state]} at once"
        x, y = place[state]
        drawn = ax.text(x, y, text, ha="center", va="center", size=size, bbox=box, zorder=3)
        boxes[state] = drawn.get_bbox_patch()
    labels, lines = _details(model, letters_in(inches_of(ax)[0], _NOTE_SIZE))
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
        notes = plain("\n".join(lines))
        ax.annotate(
            notes,
            (0, 0),
            (0, -6),
            "axes fraction",
            "offset points",
            va="top",
            size=_NOTE_SIZE,
            color="0.25",
            linespacing=1.4,
        )
