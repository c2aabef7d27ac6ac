"""The picture of an analysis: the times at which its curves are worked out, and the panel for each."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.core.estimate import Estimate
from estimators.core.follow_up import round_times
from estimators.plot.estimates import curve_name, draw_estimates, take_rows
from smpsim.errors import warn
from smpsim.numerics import lattice
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import head_count, own_clock
from smpsim.plot.layout import finished
from smpsim.plot.style import new_figure
from smpsim.quantities import Hazard, Occupancy, Quantity, Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Group = tuple[Hashable, ...]
_POINTS = 240
_MOST_STEPS = 3_000  # more are finer than a printed picture can show
_MOST_PANELS = 12


def _times(groups: Sequence[Any], first: float, last: float) -> tuple[Floats, Floats]:
    """The times for any method's curve, and those for a curve that steps only when a sojourn ends."""
    even = np.linspace(first, last, _POINTS + 1)
    if not all(isinstance(group, Paths) for group in groups):
        return even, even
    ends = np.unique(np.concatenate([own_clock(group) for group in groups]))
    ends = ends[(ends > first) & (ends < last)]
    steps = np.union1d(even, ends[:: 1 + len(ends) // _MOST_STEPS])
    if step := lattice.find_step(ends, last / _POINTS / 2):
        return np.union1d(even, step * np.arange(np.ceil(first / step), last / step)), steps
    return steps if len(ends) < _POINTS else even, steps


def _whole_curves(quantity: Quantity, groups: Sequence[Any], asked: Mapping[str, Any]) -> list[Quantity]:
    """The quantity at each of the two sets of `_times`, up to the last time that was asked for."""
    if "p" in quantity.rows():  # quantiles are read off the curve
        quantity = Survival(max(round_times(group, **asked)[-1] for group in groups))
    if "t" not in quantity.rows():
        return [quantity, quantity]
    is_delayed = isinstance(groups[0], Paths) and groups[0].delayed_entry
    entry = min(group.origin.min() for group in groups) if is_delayed else 0
    asked_times = quantity.rows()["t"]
    last = asked_times[np.isfinite(asked_times)].max(initial=0)
    if np.isinf(asked_times).any():  # a limit is drawn as the whole curve
        last = max(last, *(round_times(group, **asked)[-1] for group in groups))
    first = min(max(asked["since"] or 0, entry), last)
    if isinstance(quantity, Hazard):  # it has no steps, and may be infinite at 0
        return [Hazard(np.unique(np.linspace(first, last, _POINTS + 1)[1:]))] * 2
    return [replace(quantity, times=times) for times in _times(groups, first, last)]  # type: ignore[call-arg]


def _has_true_steps(estimate: Estimate, data: object) -> bool:
    """Whether the curve steps at the times at which it was worked out.

    A semi-Markov curve steps at every sum of sojourns. Unless those lie on a lattice, it is drawn as a line.
    """
    if estimate.method != "semi-markov" or not isinstance(data, Paths) or "t" not in estimate.at:
        return bool(estimate.context.get("steps"))
    finest = estimate.at["t"].max() / _POINTS / 2
    return len(data.dest) == len(data) or lattice.find_step(own_clock(data), finest) is not None


def _test_in_words(tests: pd.DataFrame | None, state: str | None) -> str:
    """The test of the groups in one state's panel, such as "log-rank test: p = 0.012"."""
    if tests is None:
        return ""
    rows = tests if state is None else tests[tests["state"] == state]
    if len(rows) != 1 or np.isnan(p_value := rows["p_value"].iloc[0]):
        return ""
    name = str(rows["test"].iloc[0]).replace("gray", "Gray's")
    if tests.attrs.get("stratified"):
        name = f"stratified {name}"
    return f"{name} test: " + ("p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}")


def plot_groups(
    estimate: Callable[[Quantity, Quantity], Mapping[Group, Sequence[Estimate]]],
    quantity: Quantity,
    columns: Sequence[str],
    groups: Mapping[Group, Any],
    asked: Mapping[str, Any],
    tests: pd.DataFrame | None,
    *,
    at_risk: bool,
    ax: Axes | None,
    complement: bool,
    unit: str | None,
) -> Figure:
    """Draw an analysis. Groups share a panel if there are any, and otherwise the methods do.

    `estimate` takes the two quantities of `_whole_curves`.
    """
    whole = next(iter(groups.values()))
    labels = {
        key: ", ".join(
            f"{name} = {value:.10g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in zip(columns, key, strict=True)
        )
        for key in groups
    }
    is_stacked = isinstance(quantity, Occupancy) and quantity.state == whole.states
    is_stacked &= not (columns or complement or ax)
    stack = None
    panels: dict[tuple[str, str | None], list[tuple[str, Estimate]]] = {}
    for key, estimates in estimate(*_whole_curves(quantity, list(groups.values()), asked)).items():
        for result in estimates:
            context = {"whole": True, "data": groups[key], "steps": _has_true_steps(result, groups[key])}
            result = replace(result, context={**result.context, **context})
            if is_stacked and (stack is None or result.method == "aalen-johansen"):
                stack = result
            has_panels = "state" in result.at and "t" in result.at and ax is None
            for state in dict.fromkeys(result.at["state"].tolist()) if has_panels else [None]:
                part = result if state is None else take_rows(result, result.at["state"] == state)
                if columns and (ax is None or len(estimates) == 1):
                    panels.setdefault((result.method, state), []).append((labels[key], part))
                else:
                    label = ", ".join(filter(None, [labels[key], curve_name(result)]))
                    panels.setdefault(("", state), []).append((label, part))
    if len(panels) > _MOST_PANELS:
        warn(
            f"the picture has the first {_MOST_PANELS} of {len(panels)} panels. "
            "Choose some with state= or method=."
        )
    count = min(len(panels), _MOST_PANELS) + (stack is not None)
    places = _new_panels(count) if ax is None else [ax]
    if count == 1 and len(ticks := _even_ticks(quantity)):
        places[0].set_xticks(ticks)
    if stack is not None:
        draw_estimates(places[0], [("", stack)], stacked=True, unit=unit)
    has_table = at_risk and isinstance(whole, Paths) and sum(map(head_count, groups.values())) > 1
    table = {labels[key]: group for key, group in groups.items()} if has_table else None
    for place, ((_, state), curves) in zip(places[stack is not None :], panels.items(), strict=False):
        draw_estimates(
            place,
            curves,
            complement=complement,
            at_risk=table,
            unit=unit,
            remark=_test_in_words(tests, state),
        )
    return finished(*places)


def _even_ticks(quantity: Quantity) -> Floats:
    """0 and the times that were asked for, if they are a few equal steps, such as 6, 12, 18 and 24."""
    times = np.union1d(0, quantity.rows().get("t", []))
    if 4 <= len(times) <= 11 and np.isfinite(times).all() and np.allclose(np.diff(times), times[1], atol=0):
        return times
    return np.zeros(0)


def _new_panels(count: int) -> list[Axes]:
    across = min(count, 2 if count <= 6 else 3)
    down = -(-count // across)
    figure = new_figure(7 if across == 1 else 5.8 * across, 4.2 if down == 1 else 3.8 * down)
    return [figure.add_subplot(down, across, index + 1) for index in range(count)]
