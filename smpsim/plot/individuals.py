"""Paths, one lane each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from smpsim import checks
from smpsim.errors import counted
from smpsim.model.states import CENSORED
from smpsim.paths.paths import Paths
from smpsim.plot.layout import finished, legend_beside
from smpsim.plot.lettering import wrapped
from smpsim.plot.style import axes, new_figure, plain, state_colours
from smpsim.plot.words import path_noun, time_words

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def lanes(paths: Paths, *, individuals: int = 20, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """The first individuals' paths, one lane each, coloured by state.

    Parameters
    ----------
    paths : Paths
        What to draw.
    individuals : int, default 20
        The number of individuals to draw.
    ax : Axes, optional
        Where to draw; by default on a new figure.
    unit : str, optional
        The unit of time, for the labels.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, plot, simulate
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> plot.lanes(simulate(model, 50), individuals=5).axes[0].get_title()
    'The first 5 paths'
    """
    some = paths.select(np.arange(len(paths)) < checks.whole("individuals", individuals))
    title = (
        f"The first {counted(len(some), 'path')}" if len(some) < len(paths) else counted(len(some), "path")
    )
    if ax is None:
        ax = new_figure(7, min(1.6 + 0.2 * len(some), 4.2)).subplots()
    axes(ax, title=title, xlabel=time_words(paths, unit).label(), ylabel=path_noun(paths))
    handles = draw_lanes(ax, some, 0, state_colours(some.states))
    if (rows := some.dest == CENSORED).any():
        [handles[""]] = ax.plot(
            some.stop[rows], some.individual[rows], "k>", ms=5, mfc="white", label="censored"
        )
    ticks = np.arange(0, len(some), 1 + len(some) // 15)
    ax.set_yticks(ticks, [plain(wrapped(str(name), 24, 1)) for name in some.ids[ticks]])
    ax.set_ylim(len(some) - 0.3, -0.7)
    legend_beside(ax, list(handles.values()))
    return finished(ax)


def draw_lanes(ax: Axes, paths: Paths, first_lane: float, colours: Mapping[str, str]) -> dict[str, Artist]:
    """Draw a lane for each path, and return a legend's entry for each state that appears."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    handles: dict[str, Artist] = {}
    lanes, spent = first_lane + paths.individual, np.bincount(paths.source, paths.duration, len(paths.states))
    for code, state in enumerate(paths.states):
        shade = colours[state]
        if state in paths.absorbing and (rows := paths.dest == code).any():
            [handles[state]] = ax.plot(
                paths.stop[rows], lanes[rows], "s", ms=5, color=shade, label=plain(state)
            )
        elif (rows := paths.source == code).any():
            x = np.column_stack([paths.start[rows], paths.stop[rows]]).repeat(2, axis=1)
            corners = np.dstack([x, lanes[rows, None] + [-0.3, 0.3, 0.3, -0.3]])
            # Every bar has an edge, and the states with the least time lie on top, so that none vanishes.
            order = 1 + np.mean(spent > spent[code])
            ax.add_collection(PolyCollection(list(corners), color=shade, lw=0.7, zorder=order))
            handles[state] = Patch(color=shade, label=plain(state))
    ax.autoscale_view()
    return handles
