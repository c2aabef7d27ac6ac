"""Paths, one lane each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smpsim import checks
from smpsim.errors import counted
from smpsim.model.states import CENSORED
from smpsim.paths.paths import Paths
from smpsim.plot.style import axes, colour, figure_of, legend_beside, plain, time_label

if TYPE_CHECKING:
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
    from matplotlib.lines import Line2D

    some = paths.select(np.arange(len(paths)) < checks.whole("individuals", individuals))
    ax = axes(
        ax, title=f"The first {counted(len(some), 'path')}", xlabel=time_label(unit), ylabel="individual"
    )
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
    legend_beside(ax, handles)
    return figure_of(ax)
