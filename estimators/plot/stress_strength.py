"""The picture of a stress-strength fit: a probability plot, and the two densities with their overlap."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smpsim.numerics.arrays import Floats
from smpsim.plot.layout import finished, legend_below
from smpsim.plot.style import axes, colour, dashes, marker, panels, plain
from smpsim.plot.ticks import log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SampleCurves(NamedTuple):
    """What is drawn for one sample. Heights are on the scale on which the family is a straight line."""

    name: str
    failures: Floats
    failure_heights: Floats
    run_outs: Floats  # the censored values that are shown, which in a large sample are not all
    run_out_count: int
    fitted_heights: Floats  # on the grid
    density: Floats  # on the grid


def draw_fit(
    ax: Axes | Sequence[Axes] | None,
    family: str,
    grid: Floats,
    samples: Sequence[SampleCurves],
    ticks: Mapping[float, float],
    *,
    is_log: bool,
    label: str,
) -> Figure:
    """Draw both panels. `ticks` maps probabilities to their heights on the probability plot."""
    left, right = panels(ax, 2, size=(4.8, 4))
    wide = is_log and grid[-1] / grid[0] > 100
    densities = [sample.density * grid if wide else sample.density for sample in samples]
    for index, (sample, density) in enumerate(zip(samples, densities, strict=True)):
        name, shade = plain(sample.name), colour(index)
        left.plot(sample.failures, sample.failure_heights, marker(index), ms=4, color=shade, label=name)
        left.plot(grid, sample.fitted_heights, dashes(index), color=shade)
        right.plot(grid, density, dashes(index), color=shade, label=name)
        marks: list[tuple[Axes, Floats, str, str | None]] = [(right, sample.failures, "|", None)]
        if sample.run_outs.size:
            censored = f"{name}: {sample.run_out_count:,} censored"
            marks += [(panel, sample.run_outs, ">", censored) for panel in (left, right)]
        for panel, values, mark, entry in marks:
            heights, along_axis = np.full(len(values), 0.02 + 0.03 * index), panel.get_xaxis_transform()
            panel.plot(values, heights, mark, color=shade, mfc="none", label=entry, transform=along_axis)
    right.fill_between(grid, np.minimum(*densities), color="0.85", label="overlap")
    left.set_yticks(list(ticks.values()), [f"{probability:.1%}".replace(".0", "") for probability in ticks])
    span = np.concatenate([sample.failure_heights for sample in samples])
    axes(
        left,
        title=plain(f"{family[:1].upper()}{family[1:]} probability plot"),
        xscale="log" if is_log else "linear",
        xlabel=plain(label),
        ylabel="cumulative probability",
        ylim=(span.min() - 0.6, span.max() + 0.6),
    )
    axes(
        right,
        title="Fitted densities",
        xscale="log" if wide else "linear",
        xlabel=plain(label),
        ylabel=plain(f"density of ln({label})") if wide else "density",
        ylim=(0, None),
    )
    for panel in (left, right):
        if panel.get_xscale() == "log":
            low, high = panel.get_xlim()
            log_axis(panel, low, high, most=6)
        legend_below(panel)
    return finished(left, right)
