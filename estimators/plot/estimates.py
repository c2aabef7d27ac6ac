"""Pictures of estimates with their confidence bands."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.core.estimate import Estimate
from estimators.core.follow_up import round_times
from estimators.core.sample import passages, sample_of, weights
from smpsim.errors import NotComputable, SmpsimError, listing
from smpsim.model.states import state_code
from smpsim.numerics import lattice, ties
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up, own_clock
from smpsim.plot.style import (
    axes,
    colour,
    dashes,
    figure_of,
    legend_beside,
    marker,
    new_figure,
    plain,
    time_label,
)
from smpsim.quantities import Entries, Occupancy, Quantity, Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 240
_MOST_PANELS = 12


def plot_estimates(
    estimates: Estimate | Sequence[Estimate] | Mapping[str, Estimate],
    *,
    ax: Axes | None = None,
    complement: bool = False,
    stacked: bool = False,
    at_risk: Paths | Mapping[str, Paths] | None = None,
    unit: str | None = None,
) -> Figure:
    """Draw estimates of one quantity with their pointwise intervals, at each one's widest level.

    Parameters
    ----------
    estimates : Estimate, list of Estimate or mapping
        A mapping's keys are the labels; a list is labelled by method.
    ax : Axes, optional
        Where to draw; by default on a new figure.
    complement : bool, default False
        Draw 1 less a share: for P(D > t), the chance of having arrived.
    stacked : bool, default False
        Stack the states of one estimate of occupancy, with no bands.
    at_risk : Paths or mapping of Paths, optional
        The data, whose numbers at risk are written under the time axis.
    unit : str, optional
        The unit of time, for the labels.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> from estimators import KaplanMeier
    >>> curve = KaplanMeier().estimate(paths, range(10))
    >>> plot_estimates([curve], at_risk=paths, unit="days").axes[0].get_xlabel()
    'time (days)'
    """
    given = [estimates] if isinstance(estimates, Estimate) else estimates
    named = (
        list(given.items())
        if isinstance(given, Mapping)
        else [(estimate.method, estimate) for estimate in given]
    )
    named = [part for label, estimate in named for part in _by_row(label, estimate, alone=len(named) == 1)]
    if not named:
        raise SmpsimError("there are no estimates to draw.")
    first = named[0][1]
    quantity = first.quantity or Survival([0])
    if complement and not quantity.is_share:
        raise SmpsimError(f"only a share has a complement, and {quantity.name} is not one.")
    if stacked and (len(named) > 1 or not isinstance(quantity, Occupancy)):
        raise SmpsimError("only one estimate of occupancy can be stacked.")
    ax, series = axes(ax), _series(named, complement)
    value = _value_label(first, quantity, complement, unit)
    if "t" not in first.at:
        _points(ax, series, value)
    elif stacked:
        t = first.at["t"][series[0][2]]
        heights = [np.nan_to_num(estimate.estimate[rows]) for _, estimate, rows in series]
        colours = list(map(colour, range(len(series))))
        ax.stackplot(
            t,
            heights,
            labels=[label for label, *_ in series],
            colors=colours,
            step="post" if _in_steps(first) else None,
            lw=0,
        )
        legend_beside(ax)
    else:
        for index, (label, estimate, rows) in enumerate(series):
            _curve(ax, index, label, estimate, rows)
        ax.legend(frameon=False, fontsize="small")
    if "t" in first.at:
        ax.set(xlabel=time_label(unit), ylabel=textwrap.fill(value, 42))
        ax.margins(x=0 if stacked else 0.01)
        if "less" in first.context:
            ax.axhline(0, color="0.4", lw=0.8, zorder=0)
        elif quantity.is_share and (quantity.needs_target or stacked):
            ax.set_ylim(0, 1 if stacked else 1.02)
    ax.set_title(_title(first, quantity, stacked), fontsize="medium")
    if at_risk is not None and "t" in first.at:
        _numbers_at_risk(ax, at_risk if isinstance(at_risk, Mapping) else {"": at_risk}, first)
    return figure_of(ax)


def _take(estimate: Estimate, rows: Bools) -> Estimate:
    """The estimate with only some of its rows."""
    names = ("level", "estimate", "lower", "upper", "se", "note")
    columns: dict[str, Any] = {name: np.array(getattr(estimate, name))[rows] for name in names}
    return replace(estimate, at={name: values[rows] for name, values in estimate.at.items()}, **columns)


def _by_row(label: str, estimate: Estimate, *, alone: bool) -> list[tuple[str, Estimate]]:
    """Split a prediction for several rows of covariates into a labelled estimate for each row."""
    if "row" not in estimate.at or estimate.at["row"].max() == 1:
        return [(label, estimate)]
    return [
        (f"row {row}" if alone else f"{label}, row {row}", _take(estimate, estimate.at["row"] == row))
        for row in np.unique(estimate.at["row"])
    ]


def _series(named: Sequence[tuple[str, Estimate]], complement: bool) -> list[tuple[str, Estimate, Ints]]:
    """The lines to draw: for each a label, an estimate, and its rows in order of time."""
    series = []
    for label, estimate in named:
        if complement:
            whole = 0 if "less" in estimate.context else 1
            estimate = replace(
                estimate,
                estimate=whole - estimate.estimate,
                lower=whole - estimate.upper,
                upper=whole - estimate.lower,
            )
        parts = estimate.at.get("state", estimate.at.get("p", np.full(len(estimate.level), "")))
        for part in (kinds := dict.fromkeys(parts.tolist())):
            rows = np.flatnonzero((estimate.level == estimate.level.max()) & (parts == part))
            words = []
            if len(kinds) > 1:
                words.append(f"p = {part:g}" if "p" in estimate.at else str(part))
            if len(named) > 1 or len(kinds) == 1:
                words.append(str(label))
            if "t" in estimate.at:
                rows = rows[np.argsort(estimate.at["t"][rows])]
            series.append((plain(", ".join(words)), estimate, rows))
    return series


def _in_steps(estimate: Estimate) -> bool:
    """Whether the estimate is a step function of time."""
    quantity = estimate.quantity
    return bool(estimate.context.get("steps")) and (
        quantity is None or quantity.is_share or isinstance(quantity, Entries)
    )


def _curve(ax: Axes, index: int, label: str, estimate: Estimate, rows: Ints) -> None:
    """Draw one estimate against time, with its band."""
    t, shade, steps = estimate.at["t"][rows], colour(index), _in_steps(estimate)
    ax.fill_between(
        t,
        estimate.lower[rows],
        estimate.upper[rows],
        step="post" if steps else None,
        alpha=0.18,
        lw=0,
        color=shade,
    )
    few = len(t) < 20 and not estimate.context.get("whole")
    ax.plot(
        t,
        estimate.estimate[rows],
        dashes(index),
        drawstyle="steps-post" if steps else "default",
        marker="o" if few else "",
        label=label,
        color=shade,
    )


def _points(ax: Axes, series: Sequence[tuple[str, Estimate, Ints]], value: str) -> None:
    """Draw estimates that have no time axis, each as a point with its interval."""
    for index, (_, estimate, rows) in enumerate(series):
        ax.hlines(
            index,
            estimate.lower[rows],
            np.where(np.isinf(estimate.upper[rows]), np.nan, estimate.upper[rows]),
            color=colour(0),
        )
        ax.plot(estimate.estimate[rows], [index], marker(0), color=colour(0))
    ax.set_yticks(range(len(series)), [label for label, *_ in series])
    ax.set(xlabel=value, ylim=(len(series) - 0.5, -0.5))


def _value_label(estimate: Estimate, quantity: Quantity, complement: bool, unit: str | None) -> str:
    label = quantity.label
    if "state" in estimate.at:
        states = set(estimate.at["state"].tolist())
        label += f" {states.pop()}" if len(states) == 1 else " the state"
    if len(set(estimate.at.get("p", ()))) == 1:
        label = f"{estimate.at['p'][0]:g} {label}"
    if complement:
        label = "P(D ≤ t)" if isinstance(quantity, Survival) else f"1 - {label}"
    return time_label(
        unit if quantity.in_time else None,
        plain(("difference in " if "less" in estimate.context else "") + label),
    )


def _title(estimate: Estimate, quantity: Quantity, stacked: bool) -> str:
    target = listing(estimate.context.get("target", ()), 3) or "the target"
    subject = (
        f"Time D to reach {target}" if quantity.needs_target else quantity.name.replace("-", " ").capitalize()
    )
    subject += f", less that where {estimate.context['less']}" if "less" in estimate.context else ""
    kind = "pointwise intervals" if "t" in estimate.at else "intervals"
    bands = f"{estimate.level.max() * 100:g}% {kind}"
    return textwrap.fill(
        plain(f"{subject}, by {estimate.method}" if stacked else f"{subject}, with {bands}"), 62
    )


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


def _numbers_at_risk(ax: Axes, groups: Mapping[str, Paths], estimate: Estimate) -> None:
    """Write each group's numbers at risk under the ticks of the time axis."""
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    style: dict[str, Any] = {
        "xycoords": ("data", "axes fraction"),
        "textcoords": "offset points",
        "fontsize": 8,
        "va": "top",
        "annotation_clip": False,
    }
    for row, (label, paths) in enumerate(list(groups.items())[:8]):
        down, shade = -38 - 11 * row, colour(row) if len(groups) > 1 else "0.2"
        name = plain(f"{label[:22]} at risk".strip())
        ax.annotate(name, (low, 0), (-16, down), ha="right", color=shade, **style)
        for tick, count in zip(ticks, _at_risk(paths, estimate, ticks), strict=True):
            ax.annotate(f"{count:,.0f}", (tick, 0), (0, down), ha="center", color=shade, **style)


def _fine_times(groups: Sequence[Any], first: float, last: float) -> Floats:
    """Every time at which a curve can step, if they are few; otherwise an even grid."""
    even = np.linspace(first, last, _POINTS + 1)
    if not all(isinstance(group, Paths) for group in groups):
        return even
    ends = np.unique(np.concatenate([own_clock(group) for group in groups]))
    ends = ends[(ends > first) & (ends < last)]
    if step := lattice.find_step(ends, last / _POINTS / 2):
        return np.union1d([first, last], step * np.arange(np.ceil(first / step), last / step))
    return np.union1d(even, ends) if len(ends) < _POINTS else even


def plot_groups(
    estimate: Callable[[Quantity], Mapping[tuple[Hashable, ...], Sequence[Estimate]]],
    quantity: Quantity,
    columns: Sequence[str],
    groups: Mapping[tuple[Hashable, ...], Any],
    asked: Mapping[str, Any],
    *,
    at_risk: bool,
    ax: Axes | None,
    **style: Any,
) -> Figure:
    """Draw an analysis. Groups share a panel if there are any, and otherwise the methods do."""
    whole = next(iter(groups.values()))
    if "p" in quantity.rows():  # quantiles are read off the curve
        quantity = Survival(max(round_times(group, **asked)[-1] for group in groups.values()))
    if "t" in quantity.rows():
        entry = (
            min(group.origin.min() for group in groups.values())
            if getattr(whole, "delayed_entry", False)
            else 0
        )
        asked_times = quantity.rows()["t"]
        last = asked_times[np.isfinite(asked_times)].max(initial=0)
        if np.isinf(asked_times).any():  # a limit is drawn as the whole curve
            last = max(last, *(round_times(group, **asked)[-1] for group in groups.values()))
        quantity = replace(
            quantity,
            times=_fine_times(list(groups.values()), min(max(asked["since"] or 0, entry), last), last),
        )  # type: ignore[call-arg]
    labels = {
        key: ", ".join(f"{name} = {value}" for name, value in zip(columns, key, strict=True))
        for key in groups
    }
    panels: dict[str, dict[str, Estimate]] = {}
    stacks = {}
    for key, estimates in estimate(quantity).items():
        for index, result in enumerate(estimates):
            result = replace(result, context={**result.context, "whole": True})
            if (
                isinstance(quantity, Occupancy)
                and quantity.state == whole.states
                and not (index or columns or style["complement"] or ax)
            ):
                stacks[""] = result
            for state in (
                dict.fromkeys(result.at["state"].tolist())
                if "state" in result.at and "t" in result.at and ax is None
                else [None]
            ):
                part = result if state is None else _take(result, result.at["state"] == state)
                apart = bool(columns) and ax is None
                label = labels[key] if apart else ", ".join(filter(None, [labels[key], result.method]))
                heading = result.method if apart else ""
                panels.setdefault(f"{heading}\n{state}", {})[label] = part
    shown = list(panels.items())[: _MOST_PANELS - len(stacks)]
    count = len(shown) + len(stacks)
    across, table = min(count, 2), at_risk and isinstance(whole, Paths)
    down = -(-count // across)
    figure = (
        new_figure(7 if across == 1 else 12.5, (4.2 + 0.16 * table * min(len(groups), 8)) * down)
        if ax is None
        else figure_of(ax)
    )
    places = iter(
        [ax] if ax is not None else [figure.add_subplot(down, across, index + 1) for index in range(count)]
    )
    for result in stacks.values():
        plot_estimates(result, ax=next(places), stacked=True, **style)
    for name, curves in shown:
        numbers = {label: groups[key] for key, label in labels.items()} if table else None
        plot_estimates(curves, ax=(place := next(places)), at_risk=numbers, **style)
        if method := name.partition("\n")[0]:
            place.set_title(f"{plain(method)}\n{place.get_title()}", fontsize="medium")
    return figure
