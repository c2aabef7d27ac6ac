"""The timeline of one run of a system."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError, unknown
from smpsim.model.system import System
from smpsim.numerics.arrays import Seed
from smpsim.paths.paths import Paths
from smpsim.plot.style import axes, colour, dashes, figure_of, legend_beside, new_figure, plain, time_label
from smpsim.simulation.systems.one_run import OneRun, one_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LANES = 30


def timeline(
    system: System,
    until: float,
    *,
    seed: Seed = None,
    engine: str = "simpy",
    ax: Axes | None = None,
    unit: str | None = None,
) -> Figure:
    """One run of a system: a lane for each individual, the system's own state under them, and the queues.

    Parameters
    ----------
    system : System
        What to simulate.
    until : float
        The length of the run.
    seed : int or Generator, optional
        It fixes the run, which is the first of `simulate` with the same seed and engine.
    engine : {"simpy", "compiled"}
        What simulates it.
    ax : Axes, optional
        Where to draw; by default on a new figure.
    unit : str, optional
        The unit of time, for the labels.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from smpsim import Exponential, Part, Transition
    >>> pumps = Part("pump", [Transition("up", "down", Exponential(rate=1))], count=2)
    >>> timeline(System([pumps]), 5, seed=1).axes[0].get_title()
    'One run'
    """
    if not isinstance(system, System):
        raise SmpsimError("timeline draws a system. For the paths of a model, use lanes.")
    until = checks.positive("until", until)
    if engine not in ("simpy", "compiled"):
        raise unknown("engine", engine, ["simpy", "compiled"])
    run = one_run(system, until, checks.generator(seed).integers(2**63, size=2).tolist(), engine)
    each = max(_MOST_LANES // len(run.parts), 1)
    lanes = sum(min(len(paths), each) for paths in run.parts.values()) + 2
    heights = [max(0.22 * lanes, 1.6), *([1.2] if run.queues else [])]
    if ax is None:
        figure = new_figure(9, sum(heights) + 1.2)
        grid = figure.add_gridspec(len(heights), height_ratios=heights)
    else:
        figure, place = figure_of(ax), ax.get_subplotspec()
        assert place is not None
        grid = place.subgridspec(len(heights), 1, height_ratios=heights)  # type: ignore[assignment]
        ax.remove()
    top = figure.add_subplot(grid[0])
    _lanes(top, run, each)
    if run.queues:
        _queues(figure.add_subplot(grid[1], sharex=top), run)
        top.tick_params(labelbottom=False)
    figure.axes[-1].set(xlabel=time_label(unit), xlim=(0, until))
    return figure


def _lanes(ax: Axes, run: OneRun, each: int) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    colours: dict[str, str] = {}
    handles: dict[str, Patch | Line2D] = {}
    labels: dict[float, str] = {}

    def draw(paths: Paths, first_lane: float) -> None:
        # The states with least time are drawn last, and every bar has an edge, so that none vanishes.
        for code in np.argsort(-np.bincount(paths.source, paths.duration, len(paths.states))).tolist():
            state = paths.states[code]
            shade = colours.setdefault(state, colour(len(colours)))
            if state in paths.absorbing and (rows := paths.dest == code).any():
                [handles[state]] = ax.plot(
                    paths.stop[rows],
                    first_lane + paths.individual[rows],
                    "s",
                    ms=4,
                    color=shade,
                    label=plain(state),
                )
            elif (rows := paths.source == code).any():
                lane = first_lane + paths.individual[rows]
                ax.barh(lane, paths.duration[rows], 0.7, paths.start[rows], color=shade, ec=shade, lw=0.7)
                handles.setdefault(state, Patch(color=shade, label=plain(state)))

    lane, is_cut = 0, False
    for name, paths in run.parts.items():
        is_cut |= len(paths) > each
        shown = paths.select(np.arange(len(paths)) < each)
        if len(shown):
            draw(shown, lane)
            labels |= {lane + k: name if len(paths) == 1 else f"{name} {k + 1}" for k in range(len(shown))}
            lane += len(shown)
    if run.system is not None:
        draw(run.system, lane + 0.6)
        labels[lane + 0.6] = "system"
    axes(ax, title=f"One run, with the first {each} of each part" if is_cut else "One run")
    ax.set_yticks(list(labels), [plain(label) for label in labels.values()], fontsize="small")
    ax.set_ylim(max(labels, default=0) + 0.7, -0.7)
    legend_beside(ax, list(handles.values()))


def _queues(ax: Axes, run: OneRun) -> None:
    from matplotlib.ticker import MaxNLocator

    for index, (name, lengths) in enumerate(run.queues.items()):
        ax.step(
            run.times, lengths, where="post", color=colour(index), ls=dashes(index), lw=1, label=plain(name)
        )
    axes(
        ax,
        ylabel="queue length",
        ylim=(-0.1, 1.1 * max(1, *(lengths.max() for lengths in run.queues.values()))),
    )
    ax.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    legend_beside(ax)
