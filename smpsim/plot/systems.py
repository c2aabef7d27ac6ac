"""The timeline of one run of a system."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError, unknown
from smpsim.model.system import System
from smpsim.numerics.arrays import Seed
from smpsim.plot.individuals import draw_lanes
from smpsim.plot.layout import finished, inches_of, legend_beside
from smpsim.plot.lettering import wrapped
from smpsim.plot.style import axes, dashes, figure_of, new_figure, plain, state_colours
from smpsim.plot.words import time_words
from smpsim.simulation.systems.one_run import OneRun, one_run

if TYPE_CHECKING:
    from matplotlib.artist import Artist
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
    return draw_run(run, until, ax, unit)


def draw_run(
    run: OneRun, until: float, ax: Axes | None, unit: str | None, shared: Sequence[str] = ()
) -> Figure:
    """Draw a timeline. The states in `shared` get the colours that another panel gives them."""
    each = max(_MOST_LANES // len(run.parts), 1)
    lanes = sum(min(len(paths), each) for paths in run.parts.values()) + 2
    heights = [max(0.25 * lanes, 2), *([1.2] if run.queues else [])]
    if ax is None:
        figure = new_figure(9, sum(heights) + 1.2)
        grid = figure.add_gridspec(len(heights), height_ratios=heights)
    else:
        figure, place = figure_of(ax), ax.get_subplotspec()
        assert place is not None
        grid = place.subgridspec(len(heights), 1, height_ratios=heights)  # type: ignore[assignment]
        ax.remove()
    places = [figure.add_subplot(grid[0])]
    _lanes(places[0], run, each, shared)
    if run.queues:
        places.append(figure.add_subplot(grid[1], sharex=places[0]))
        _queues(places[1], run)
        places[0].tick_params(labelbottom=False)
    places[-1].set(xlabel=time_words(run, unit).label(), xlim=(0, until))
    return finished(*places)


def _lanes(ax: Axes, run: OneRun, each: int, shared: Sequence[str]) -> None:
    own = () if run.system is None else run.system.states
    colours = state_colours(shared, own, *(paths.states for paths in run.parts.values()))
    handles: dict[str, Artist] = {}
    labels: dict[float, str] = {}
    lane, is_cut = 0, False
    for name, paths in run.parts.items():
        is_cut |= len(paths) > each
        shown = paths.select(np.arange(len(paths)) < each)
        if len(shown):
            handles = draw_lanes(ax, shown, lane, colours) | handles
            labels |= {lane + k: name if len(paths) == 1 else f"{name} {k + 1}" for k in range(len(shown))}
            lane += len(shown)
    if run.system is not None:
        handles |= draw_lanes(ax, run.system, lane + 0.6, colours)
        labels[lane + 0.6] = "system"
    axes(ax, title=f"One run, with the first {each} of each part" if is_cut else "One run")
    names = [plain(wrapped(label, 30, 1)) for label in labels.values()]
    ax.set_yticks(list(labels), names, fontsize=min(8.3, 60 * inches_of(ax)[1] / (len(labels) + 1)))
    ax.set_ylim(max(labels, default=0) + 0.7, -0.7)
    legend_beside(ax, [handles[state] for state in colours if state in handles])


def _queues(ax: Axes, run: OneRun) -> None:
    from matplotlib.ticker import MaxNLocator

    for index, (name, lengths) in enumerate(run.queues.items()):
        # Greys, since the colours stand for states.
        ax.step(
            run.times,
            lengths,
            where="post",
            color=str(0.15 * (index % 5)),
            ls=dashes(index),
            lw=1,
            label=plain(name),
        )
    axes(
        ax,
        ylabel="queue length",
        ylim=(-0.1, 1.1 * max(1, *(lengths.max() for lengths in run.queues.values()))),
    )
    ax.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    legend_beside(ax)
