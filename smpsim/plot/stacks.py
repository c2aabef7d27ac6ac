"""The shares of the states over time, stacked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from smpsim.numerics.arrays import Floats
from smpsim.plot.layout import legend_beside
from smpsim.plot.style import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NARROW = 1 / 400  # of the time axis: a narrower step may fall between two pixels


def draw_stack(ax: Axes, t: Floats, shares: Floats, colours: Mapping[str, str], *, in_steps: bool) -> None:
    """`shares` has a row for each state of `colours`. A peak too short to see is drawn as a line."""
    shades = list(colours.values())
    labels = [plain(state) for state in colours]
    ax.stackplot(t, shares, labels=labels, colors=shades, step="post" if in_steps else None, lw=0)
    if in_steps:
        tops, widths = np.cumsum(shares, axis=0), np.diff(t)
        for row in np.argsort(-np.nan_to_num(shares[:, :-1]) @ widths):  # the rarest state lies on top
            changes = np.flatnonzero(np.abs(np.diff(shares[row], prepend=0)) > 1e-9)
            rises = np.diff(shares[row], prepend=0)[changes]
            is_peak = (rises[:-1] > _NARROW) & (rises[1:] < 0)
            peaks = changes[:-1][is_peak & (np.diff(t[changes]) < _NARROW * np.ptp(t))]
            if len(peaks):
                top = tops[row, peaks]
                ax.vlines(t[peaks], top - shares[row, peaks], top, color=shades[row], lw=0.8, gid="short")
    ax.set(xlim=(t[0], t[-1]) if t[-1] > t[0] else None, ylim=(0, 1))
    legend_beside(ax)
