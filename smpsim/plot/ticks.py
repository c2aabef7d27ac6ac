"""Round, plainly written ticks for a logarithmic axis of any range."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from smpsim.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST = 7


def number(value: float) -> str:
    """A tick's value as people write it: 0.05, 20,000 or 1e+09."""
    return f"{value:,.10g}" if 1e-4 <= abs(value) < 1e7 else f"{value:.6g}"


def _candidates(low: float, high: float) -> Iterator[Floats]:
    """Sets of round numbers that cover the range, from the finest to the coarsest."""
    if high / low < 4:
        unit = 10 ** np.floor(np.log10(high - low) - 1)
        for step in unit * np.array([1, 2, 5, 10, 20]):
            yield step * np.arange(np.floor(low / step), high / step + 1)
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for leading in ([1, 2, 3, 5], [1, 2, 5], [1, 3]):
        yield np.outer(10**powers, leading).ravel()
    for stride in (1, 2, 3, 5, 10, 20, 50, 100):
        yield 10 ** powers[powers % stride == 0]


def log_axis(ax: Axes, low: float, high: float, most: int = _MOST) -> None:
    """Make the horizontal axis logarithmic from `low` to `high`, with at most `most` ticks."""
    inside = (ticks[(ticks >= low) & (ticks <= high)] for ticks in _candidates(low, high))
    ticks = next(ticks for ticks in inside if len(ticks) <= most)
    ax.set(xscale="log", xlim=(low, high))
    ax.set_xticks(ticks, map(number, ticks))
    ax.set_xticks([], minor=True)
