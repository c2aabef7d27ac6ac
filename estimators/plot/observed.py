"""What the data show beside an estimate: the numbers at risk, the censored times and the events so far."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.core.estimate import Estimate
from estimators.core.sample import passages, sample_of, weights
from smpsim.errors import NotComputable
from smpsim.model.states import CENSORED, state_code, state_members
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, ratio, weight_below
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up, own_clock
from smpsim.plot.lettering import shortened
from smpsim.plot.style import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 12  # rows of numbers at risk
_MOST_MARKS = 2_000  # more could not be told apart


def _at_risk(paths: Paths, estimate: Estimate, times: Floats) -> Floats:
    """The number under observation just before each time who have not yet arrived or been absorbed."""
    start = estimate.context.get("start")
    entry = paths.origin * paths.delayed_entry
    exit_ = follow_up(paths)
    weight = weights(paths)
    if estimate.quantity is None or estimate.quantity.needs_target:
        try:
            table = passages(sample_of(paths, estimate.context.get("target") or None, start))
        except NotComputable:
            return np.zeros(len(times))
        entry, exit_, weight = table.entered, table.exit, table.weight
    elif start is not None:
        weight = weight * (paths.initial == state_code(paths.states, start))
    return np.array([weight @ (((entry < t) | (entry == 0)) & (exit_ >= ties.just_before(t))) for t in times])


def write_numbers_at_risk(
    ax: Axes, groups: Mapping[str, Paths], estimate: Estimate, shades: Mapping[str, str]
) -> None:
    """Write each group's numbers at risk under the ticks of the time axis, in the colour of its curve."""
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    ax.set_xticks(ticks)  # they must not move when the panel is resized
    style: dict[str, Any] = {
        "xycoords": ("data", "axes fraction"),
        "textcoords": "offset points",
        "fontsize": 8,
        "va": "top",
        "annotation_clip": False,
    }
    ax.annotate("Number at risk", (low, 0), (-20, -38), color="0.2", weight="bold", **style)
    for row, (label, paths) in enumerate(list(groups.items())[:_MOST_GROUPS]):
        down, shade = -51 - 12 * row, shades.get(plain(label), "0.2")
        ax.annotate(
            plain(shortened(label, groups, 36)), (low, 0), (-22, down), ha="right", color=shade, **style
        )
        for tick, count in zip(ticks, _at_risk(paths, estimate, ticks), strict=True):
            ax.annotate(f"{count:,.0f}", (tick, 0), (0, down), ha="center", color=shade, **style)


def mark_censoring(ax: Axes, paths: Paths, estimate: Estimate, shade: str) -> None:
    """Put a tick on a step curve at each time when an individual was censored."""
    try:
        table = passages(
            sample_of(paths, estimate.context.get("target") or None, estimate.context.get("start"))
        )
    except NotComputable:
        return
    t, heights = estimate.at["t"], estimate.estimate
    times = np.unique(table.exit[table.dest == CENSORED])
    times = times[(times >= t[0]) & (times <= t[-1])]
    if len(times):
        times = times[:: 1 + len(times) // _MOST_MARKS]
        steps = t.searchsorted(ties.just_after(times), "right") - 1
        ax.plot(times, heights[steps], "|", ms=7, color=shade, gid="censored")


def draw_events_so_far(ax: Axes, paths: Paths, state: str, until: float, shade: str, label: str) -> None:
    """Draw Nelson's mean cumulative number of entries into a state. For one history, that is their count."""
    inside, weight = state_members(paths.states, state), weights(paths)
    entering = (
        (paths.dest != CENSORED) & inside[paths.dest] & (~inside[paths.source] | (paths.source == paths.dest))
    )
    times, amounts = own_clock(paths)[entering], weight[paths.individual[entering]]
    order = np.argsort(times)[: np.count_nonzero(times <= until)]
    times, amounts = times[order], amounts[order]
    # An individual that is absorbed still counts, as one with no more events.
    ends = np.where(paths.dest[paths.offsets[1:] - 1] == CENSORED, follow_up(paths), np.inf)
    begun = weight_below(paths.origin * paths.delayed_entry, weight, np.maximum(times, 1e-300))
    ended = weight_below(ends, weight, ties.just_before(times))
    counts = np.append(0, np.cumsum(ratio(amounts, begun - ended)))
    t = np.concatenate([[0], times, [min(until, ends.max())]])
    ax.step(t, np.append(counts, counts[-1]), where="post", color=shade, lw=0.9, zorder=1.5, label=label)
