"""The last step of every picture: legends are placed, text is wrapped, and the figure grows to hold it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from smpsim.numerics.arrays import Floats
from smpsim.plot.lettering import choose_fonts, width_of, wrapped
from smpsim.plot.style import figure_of, is_own

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS_OF_A_LETTER = 0.58  # the mean width, for each point of the font's size
_USUAL_MARGINS = (0.9, 1.0)  # inches across and down, which a figure's first size allows for each panel
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
_room_added: WeakKeyDictionary[Figure, Floats] = WeakKeyDictionary()


def inches_of(ax: Axes) -> Floats:
    """The panel's width and height."""
    return np.array([ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi])


def letters_in(inches: float, size: float) -> int:
    """How many letters of a font of `size` points fit in a length."""
    return max(int(72 * inches / (POINTS_OF_A_LETTER * size)), 12)


def fitted_names(ax: Axes, names: Sequence[str], width: int = 30) -> list[str]:
    """Names that stand one above another beside a panel, each in as many lines as there is room for."""
    lines = int(np.clip(5.5 * inches_of(ax)[1] // max(len(names), 1), 1, 3))
    return [wrapped(name, width if lines > 1 else width + 12, lines) for name in names]


def _entries(ax: Axes, handles: Sequence[Artist] | None) -> tuple[Sequence[Artist], list[str]]:
    if handles is None:
        return ax.get_legend_handles_labels()
    return handles, [str(handle.get_label()) for handle in handles]


def legend_beside(ax: Axes, handles: Sequence[Artist] | None = None) -> None:
    handles, names = _entries(ax, handles)
    columns = 1 + int(len(names) // (6 * inches_of(ax)[1] + 1))
    ax.legend(
        handles,
        fitted_names(ax, names),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        labelspacing=0.3,
        **_LEGEND,
    )


def legend_below(ax: Axes) -> None:
    """A legend under the label of the horizontal axis, in as many columns as fit."""
    from matplotlib.transforms import offset_copy

    handles, names = _entries(ax, None)
    room = letters_in(inches_of(ax)[0], 8.3)
    names = [wrapped(name, room - 6, 3) for name in names]
    widest = max(width_of(line) for name in names for line in name.split("\n"))
    label_lines = wrapped(ax.get_xlabel(), letters_in(inches_of(ax)[0], 10)).count("\n") + 1
    ax.legend(
        handles,
        names,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, figure_of(ax), y=-20 - 12 * label_lines, units="points"),
        ncols=max(room // (widest + 6), 1),
        **_LEGEND,
    )


def legend(ax: Axes) -> None:
    """A legend in the emptiest part of the panel if it is small, and otherwise beside the panel."""
    names = _entries(ax, None)[1]
    if len(names) > 4 or max(map(width_of, names), default=0) > letters_in(inches_of(ax)[0] / 2, 8.3):
        legend_beside(ax)
    elif names:
        ax.legend(loc="best", **_LEGEND)


def write_beside(ax: Axes, row: float, text: str) -> None:
    """Write a row's figures to the right of the panel."""
    ax.annotate(
        text, (1, row), (8, 0), ("axes fraction", "data"), "offset points", va="center", fontsize="small"
    )


def finished(*panels: Axes) -> Figure:
    """Fit the text of these panels, and return their figure. A figure that the user made keeps its size."""
    from matplotlib.text import Text

    figure = figure_of(panels[0])
    for ax in panels:
        width, height = inches_of(ax)
        for text, room in ((ax.title, width), (ax.xaxis.label, width), (ax.yaxis.label, 1.12 * height)):
            text.set_text(wrapped(text.get_text(), letters_in(room, float(text.get_fontsize())), 6))
    choose_fonts([text for ax in panels for text in ax.findobj(Text)], figure)
    if is_own(figure):
        _make_room(figure)
    return figure


def _make_room(figure: Figure) -> None:
    """Enlarge the figure by what its legends, names and tables need, so that the panels keep their size."""
    beyond: list[dict[float, float]] = [{}, {}]  # for each column of panels, and for each row
    for ax in figure.axes:
        if (whole := ax.get_tightbbox(for_layout_only=True)) is not None:
            margins = np.array(whole.size) / figure.dpi - inches_of(ax) - _USUAL_MARGINS
            for most, place, margin in zip(beyond, ax.get_position().p0.round(2), margins, strict=True):
                most[place] = max(most.get(place, 0), margin)
    added = _room_added.get(figure, np.zeros(2))
    _room_added[figure] = np.maximum([sum(most.values()) for most in beyond], added)
    figure.set_size_inches(*(figure.get_size_inches() + _room_added[figure] - added))
