"""Pictures of estimates with their confidence bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from estimators.core.estimate import Estimate
from estimators.plot.observed import draw_events_so_far, mark_censoring, write_numbers_at_risk
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.plot.layout import finished, fitted_names, legend, write_beside
from smpsim.plot.lettering import wrapped
from smpsim.plot.stacks import draw_stack
from smpsim.plot.style import axes, colour, dashes, marker, plain, state_colours
from smpsim.plot.words import TimeWords, title_of, value_label, with_limits
from smpsim.quantities import Entries, Hazard, Occupancy, Quantity, Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PREDICTION = "prediction"
_METHOD_NAMES = {
    "kaplan-meier": "Kaplan-Meier",
    "aalen-johansen": "Aalen-Johansen",
    "semi-markov": "semi-Markov",
    "turnbull": "Turnbull",
    _PREDICTION: "model",
}
_MOST_BANDS = 6  # more would hide the curves


class _Series(NamedTuple):
    """One line to draw: an estimate of one state or quantile at one level, in order of time."""

    label: str
    estimate: Estimate
    shade: str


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
        Draw 1 less a share: for P(D > t), the probability that the event has happened.
    stacked : bool, default False
        Stack the states of one estimate of occupancy, with no bands.
    at_risk : Paths or mapping of Paths, optional
        The data, whose numbers at risk are written under the time axis. A Kaplan-Meier curve also gets a
        mark at each censored time, and a mean number of entries gets the observed number under it.
    unit : str, optional
        The unit of time, for the labels; by default the one in which the data were read.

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
    if isinstance(estimates, Mapping):
        named = list(estimates.items())
    else:
        given = [estimates] if isinstance(estimates, Estimate) else estimates
        named = [(curve_name(estimate), estimate) for estimate in given]
    if not named:
        raise SmpsimError("there are no estimates to draw.")
    groups = at_risk if at_risk is None or isinstance(at_risk, Mapping) else {"": at_risk}
    if groups:
        named = [
            (label, replace(own, context={**own.context, "data": groups.get(label, groups.get(""))}))
            for label, own in named
        ]
    ax = axes(ax)
    draw_estimates(ax, named, complement=complement, stacked=stacked, at_risk=groups, unit=unit)
    return finished(ax)


def draw_estimates(
    ax: Axes,
    named: Sequence[tuple[str, Estimate]],
    *,
    complement: bool = False,
    stacked: bool = False,
    at_risk: Mapping[str, Paths] | None = None,
    unit: str | None = None,
    remark: str = "",
) -> None:
    """Draw labelled estimates in one panel, with `remark` as the last line of its title."""
    named = [part for label, estimate in named for part in _by_row(label, estimate, alone=len(named) == 1)]
    first = named[0][1]
    quantity, counts = first.quantity or Survival([0]), bool(first.context.get("has_counts"))
    if complement and (counts or not quantity.is_share):
        raise SmpsimError(
            f"only a share has a complement, and {'a count' if counts else quantity.name} is not one."
        )
    if stacked and (len(named) > 1 or not isinstance(quantity, Occupancy)):
        raise SmpsimError("only one estimate of occupancy can be stacked.")
    if complement:
        named = [(label, _complement(estimate)) for label, estimate in named]
    name, own_unit = first.context.get("time", ("", ""))
    series, time = _series(named), TimeWords(name, unit or own_unit)
    states = list(dict.fromkeys(first.at["state"].tolist())) if "state" in first.at else []
    target, is_difference = first.context.get("target", ()), "less" in first.context
    title = title_of(quantity, states, target, complement=complement, counts=counts)
    value = value_label(quantity, states, target, time, complement=complement, counts=counts)
    if is_difference:
        title += plain(f": {first.context.get('contrast', 'each group')} minus {first.context['less']}")
        value = f"difference in {value}"
    has_bands = not stacked and (len(series) <= _MOST_BANDS or "t" not in first.at)
    axes(ax, title="\n".join(filter(None, [title, _subtitle(named, has_bands=has_bands), remark])))
    if all(np.isnan(line.estimate.estimate).all() for line in series):
        why = wrapped(plain(f"There is no estimate: {first.note[-1]}."), 44, 8)
        ax.text(0.5, 0.5, why, transform=ax.transAxes, ha="center", va="center")
        ax.set(xticks=[], yticks=[])
        return
    if "t" not in first.at:
        _points(ax, series, value)
        return
    if stacked:
        heights = np.nan_to_num([line.estimate.estimate for line in series])
        colours = {state: line.shade for state, line in zip(states, series, strict=True)}
        draw_stack(ax, series[0].estimate.at["t"], heights, colours, in_steps=_in_steps(first))
    else:
        for index, line in enumerate(series):
            _curve(ax, line, dashes(index), has_band=has_bands)
        _observed(ax, series)
        _set_range(ax, series, quantity, counts=counts)
        if len(ax.get_legend_handles_labels()[1]) > 1:
            legend(ax)
    ax.set(xlabel=time.label(), ylabel=value)
    if at_risk is not None:
        shades = {line.label: line.shade for line in series}
        write_numbers_at_risk(ax, at_risk, first, shades)


def curve_name(estimate: Estimate) -> str:
    """The name of the estimate's method, as it is written in a report."""
    if estimate.method == "kaplan-meier" and isinstance(estimate.quantity, Hazard):
        return "smoothed"
    return _METHOD_NAMES.get(estimate.method, estimate.method)


def take_rows(estimate: Estimate, rows: Bools | Ints) -> Estimate:
    """The estimate with only some of its rows."""
    names = ("level", "estimate", "lower", "upper", "se", "note")
    columns: dict[str, Any] = {name: np.array(getattr(estimate, name))[rows] for name in names}
    return replace(estimate, at={name: values[rows] for name, values in estimate.at.items()}, **columns)


def _by_row(label: str, estimate: Estimate, *, alone: bool) -> list[tuple[str, Estimate]]:
    """Split a prediction for several rows of covariates into an estimate for each, named by its values."""
    if "row" not in estimate.at or estimate.at["row"].max() == 1:
        return [(label, estimate)]
    known = dict(enumerate(estimate.context.get("row_labels", ()), 1))
    names = {row: known.get(row) or f"row {row}" for row in np.unique(estimate.at["row"]).tolist()}
    return [
        (name if alone else f"{label}, {name}", take_rows(estimate, estimate.at["row"] == row))
        for row, name in names.items()
    ]


def _complement(estimate: Estimate) -> Estimate:
    whole = 0 if "less" in estimate.context else 1
    bound = {"lower": "upper", "upper": "lower"}.get(estimate.context.get("bound", ""), "both")
    return replace(
        estimate,
        estimate=whole - estimate.estimate,
        lower=whole - estimate.upper,
        upper=whole - estimate.lower,
        context={**estimate.context, "bound": bound},
    )


def _series(named: Sequence[tuple[str, Estimate]]) -> list[_Series]:
    """The lines to draw. Those of one estimate take their states' colours."""
    series: list[_Series] = []
    for label, estimate in named:
        parts = estimate.at.get("state", estimate.at.get("p", np.full(len(estimate.level), "")))
        kinds = list(dict.fromkeys(parts.tolist()))
        is_by_state = len(named) == 1 and len(kinds) > 1 and "state" in estimate.at
        colours = state_colours(estimate.context.get("states", ()), kinds) if is_by_state else {}
        for part in kinds:
            rows = np.flatnonzero((estimate.level == estimate.level.max()) & (parts == part))
            words = []
            if "p" in estimate.at:
                words.append(f"{part:g} quantile")
            elif len(kinds) > 1:
                words.append(str(part))
            if len(named) > 1 or not words:
                words.append(str(label))
            if "t" in estimate.at:
                rows = rows[np.argsort(estimate.at["t"][rows])]
            shade = colours.get(part, colour(len(series)))
            series.append(_Series(plain(", ".join(words)), take_rows(estimate, rows), shade))
    return series


def _subtitle(named: Sequence[tuple[str, Estimate]], *, has_bands: bool) -> str:
    """What the legend does not say: who is shown, by what method, and what the limits are."""
    label, first = named[0]
    words = []
    if len(named) == 1:
        words += [*first.context.get("row_labels", ())[:1]]
        if label != curve_name(first):
            words.append(str(label))
    if first.method != _PREDICTION and all(estimate.method == first.method for _, estimate in named):
        words.append(curve_name(first))
    if runs := first.context.get("runs"):
        words.append(f"simulated from {runs:,} runs")
    if has_bands and any((estimate.upper - estimate.lower > 1e-12).any() for _, estimate in named):
        bound, pointwise = first.context.get("bound", "both"), "pointwise " if "t" in first.at else ""
        limits = "intervals" if bound == "both" else f"{bound} limits"
        words.append(f"{first.level.max() * 100:g}% {pointwise}{limits}")
    return plain(", ".join(filter(None, words)))


def _in_steps(estimate: Estimate) -> bool:
    """Whether the estimate is a step function of time."""
    quantity = estimate.quantity
    return bool(estimate.context.get("steps")) and (
        quantity is None or quantity.is_share or isinstance(quantity, Entries)
    )


def _limits(estimate: Estimate) -> tuple[Floats, Floats]:
    """The ends of what is shaded. With a one-sided limit, the other end is the estimate."""
    bound = estimate.context.get("bound")
    return (
        estimate.estimate if bound == "upper" else estimate.lower,
        estimate.estimate if bound == "lower" else estimate.upper,
    )


def _curve(ax: Axes, line: _Series, style: str, *, has_band: bool) -> None:
    """Draw one estimate against time, with its band."""
    estimate, t, steps = line.estimate, line.estimate.at["t"], _in_steps(line.estimate)
    if has_band:
        ax.fill_between(
            t, *_limits(estimate), step="post" if steps else None, alpha=0.18, lw=0, color=line.shade
        )
    few = len(t) < 20 and not estimate.context.get("whole")
    ax.plot(
        t,
        estimate.estimate,
        style,
        drawstyle="steps-post" if steps else "default",
        marker="o" if few else "",
        label=line.label,
        color=line.shade,
    )


def _observed(ax: Axes, series: Sequence[_Series]) -> None:
    """Add what the data show: the censored times on Kaplan-Meier curves, and the entries so far."""
    drawn: set[tuple[int, str]] = set()
    for label, estimate, shade in series:
        paths, t = estimate.context.get("data"), estimate.at["t"]
        if not isinstance(paths, Paths) or "less" in estimate.context:
            continue
        if estimate.method == "kaplan-meier" and isinstance(estimate.quantity, Survival):
            mark_censoring(ax, paths, estimate, shade)
        # The count is of everyone from time 0, and Aalen-Johansen's estimate would lie on it.
        elif isinstance(estimate.quantity, Entries) and t[0] == 0 and estimate.context.get("start") is None:
            key = (id(paths), estimate.at["state"][0])
            if key not in drawn and estimate.method != "aalen-johansen":
                drawn.add(key)
                is_alone = all(line.estimate.context.get("data") is paths for line in series)
                style = ("0.15", "observed") if is_alone else (shade, f"{label}, observed")
                draw_events_so_far(ax, paths, key[1], t[-1], *style)


def _set_range(ax: Axes, series: Sequence[_Series], quantity: Quantity, *, counts: bool) -> None:
    ax.margins(x=0.01)
    ax.ticklabel_format(useOffset=False)
    if "less" in series[0].estimate.context:
        ax.axhline(0, color="0.4", lw=0.8, zorder=0)
    elif quantity.is_share and quantity.needs_target:
        ax.set_ylim(0, 1.02)
    elif isinstance(quantity, Hazard):  # its band is very wide where few are at risk
        heights = np.concatenate([line.estimate.estimate for line in series])
        most = 2 * heights[np.isfinite(heights)].max(initial=0)
        ax.set_ylim(0, min(ax.get_ylim()[1], most) if most else None)
    elif counts or isinstance(quantity, Entries):
        ax.set_ylim(bottom=0)


def _points(ax: Axes, series: Sequence[_Series], value: str) -> None:
    """Draw estimates that have no time axis, each as a point with its interval."""
    for index, (_, estimate, _) in enumerate(series):
        lower, upper = _limits(estimate)
        ax.hlines(index, lower, np.where(np.isinf(upper), np.nan, upper), color=colour(0))
        ax.plot(estimate.estimate, [index], marker(0), color=colour(0))
        bound = estimate.context.get("bound", "both")
        write_beside(
            ax, index, with_limits(estimate.estimate[0], estimate.lower[0], estimate.upper[0], bound)
        )
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    names = fitted_names(ax, [line.label for line in series])
    ax.set_yticks(range(len(series)), names, fontsize="small" if len(series) > 8 else "medium")
    ax.set(xlabel=value, ylim=(len(series) - 0.5, -0.5))
