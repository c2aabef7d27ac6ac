"""The probability plot, whose axes make a Weibull, lognormal or loglogistic distribution a straight line."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from estimators.core.bounds import two_sided_levels
from estimators.core.intervals import normal_quantile, on_log_log_scale
from estimators.core.risk_table import RiskTable
from estimators.parametric.exact_times import ExactTimes
from estimators.parametric.small_sample import SmallSample, use_likelihood_ratio_limits
from estimators.plot.fits import clock_label, transition_title
from smpsim.distributions.parameters import family_name, parameters_of, with_parameters
from smpsim.errors import SmpsimError, counted
from smpsim.model.model import Transition
from smpsim.model.transition import label
from smpsim.numerics.arrays import Floats, sums, weight_below
from smpsim.plot.layout import legend_below
from smpsim.plot.style import axes, colour, plain
from smpsim.plot.ticks import log_axis
from smpsim.plot.words import EVENT
from smpsim.quantities import Intervals, Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPERS: dict[str, Callable[[Floats], Floats]] = {
    "weibull": lambda p: np.log(-np.log1p(-p)),
    "lognormal": special.ndtri,
    "loglogistic": special.logit,
}
_PERCENTS = np.array(
    [10, 50, 90, 1, 99, 0.1, 99.9, 0.01, 1e-3, 1e-4, 1e-5, 5, 20, 2, 30, 70, 0.5, 0.2]
)  # by priority
_MOST_POINTS = 1_000


def plotting_positions(table: RiskTable, dest: int) -> tuple[Floats, Floats]:
    """The times of the failures, and the middle of the Kaplan-Meier step at each.

    With no suspensions or ties, that is (i - 0.5) / n for the i-th of n.
    """
    failed = table.dest == dest
    times, place = np.unique(table.exit[failed], return_inverse=True)
    entered = np.where(table.entered > 0, table.entered, -1)
    at_risk = weight_below(entered, table.weight, times) - weight_below(table.exit, table.weight, times)
    survival = np.append(1, np.cumprod(1 - sums(place, table.weight[failed]) / at_risk))
    return times, 1 - (survival[1:] + survival[:-1]) / 2


def _band(
    transition: Transition, covariance: pd.DataFrame, sample: SmallSample | None, grid: Floats, levels: Floats
) -> Intervals:
    """S(t) and its limits: by likelihood ratio with few events, or else by the delta method."""
    sojourn, parameters = transition.sojourn, parameters_of(transition.sojourn)
    names = [f"{transition.source} -> {transition.dest}: {name}" for name in parameters]
    matrix, survival = covariance.loc[names, names].to_numpy(), sojourn.survival(grid)
    slopes = np.array(
        [
            (with_parameters(sojourn, {name: value + step}).survival(grid) - survival) / step
            for (name, value), step in zip(parameters.items(), 1e-5 * np.sqrt(matrix.diagonal()), strict=True)
        ]
    )
    se = np.sqrt(np.maximum(np.einsum("it,ij,jt->t", slopes, matrix, slopes), 0))
    band = Intervals(survival, *on_log_log_scale(survival, se, normal_quantile(levels)), se)
    if sample is not None:
        use_likelihood_ratio_limits(band, sample, Survival(grid), None, levels)
    return band


def draw_probability_plot(
    ax: Axes,
    data: ExactTimes,
    transition: Transition,
    covariance: pd.DataFrame,
    sample: SmallSample | None,
    *,
    level: float,
    bound: str,
    unit: str | None,
) -> None:
    """Draw one transition's failures and suspensions, with the fitted line and its pointwise bounds."""
    states, family = data.paths.states, family_name(transition.sojourn)
    regression = data.regression(states.index(transition.source), states.index(transition.dest))
    is_mixed = transition.prob not in (None, 1) or regression.strata is not None or data.groups is not None
    if transition.effects or is_mixed or family == "cox":
        raise SmpsimError(
            f"a probability plot shows one parametric distribution, and {label(transition)} has effects, "
            "strata, a frailty, a prob or a Cox baseline. Fit one group at a time, with where=."
        )
    table = regression.table.of_known_age()
    times, positions = plotting_positions(table, regression.dest)
    times, positions = times[times > 0], positions[times > 0]
    if not len(times):
        axes(ax, title=f"{transition_title(transition)}\nNo sojourn was seen whole".strip())
        return
    paper = family if family in _PAPERS else "weibull"
    height, exits = _PAPERS[paper], table.exit[table.exit > 0]
    suspended = np.unique(table.exit[(table.dest != regression.dest) & (table.exit > 0)])
    first = min(exits.min(), times[0] / 1.5) / 1.2
    if sample is not None:  # with few events, the bound reaches 10% well before the first of them
        first = max(min(first, float(transition.sojourn.quantile(0.002))), first / 30)
    grid = np.geomspace(first, 1.4 * exits.max(), 120)
    events = float(table.copies @ (table.dest == regression.dest))
    is_failure = transition.dest in (EVENT, "down", "failed")
    title = transition_title(transition)
    axes(
        ax,
        title=f"{paper.capitalize()} probability plot" + (f"\n{title}" if title else ""),
        xlabel=clock_label(data.paths, transition, unit),
        ylabel="cumulative probability of failure (%)" if is_failure else "cumulative probability (%)",
    )
    shown = np.arange(len(times))
    if len(times) > _MOST_POINTS:
        shown = np.unique(np.geomspace(1, len(times), _MOST_POINTS).round().astype(int)) - 1
    ax.plot(
        times[shown],
        height(positions[shown]),
        "o",
        ms=4,
        color=colour(0),
        zorder=3,
        label=counted(round(events), "failure" if is_failure else "event"),
    )
    if len(suspended):
        marks = suspended[:: 1 + len(suspended) // _MOST_POINTS]
        ax.plot(
            marks,
            0 * marks + 0.025,
            ">",
            ms=5,
            mfc="none",
            color="0.3",
            transform=ax.get_xaxis_transform(),
            label=counted(round(table.copies.sum() - events), "suspension"),
        )
    band = _band(transition, covariance, sample, grid, two_sided_levels(level, bound))
    values = ", ".join(
        f"{name} {value:,.0f}" if 1e4 <= value < 1e9 else f"{name} {value:.4g}"
        for name, value in parameters_of(transition.sojourn).items()
    )
    # A lower limit on life is the upper limit on the probability of failure.
    limits = {"lower": [band.lower], "upper": [band.upper], "both": [band.lower, band.upper]}[bound]
    words = f"{100 * level:g}% " + ("pointwise bounds" if bound == "both" else f"{bound} bound on life")
    with np.errstate(divide="ignore"):
        ax.plot(grid, height(1 - band.estimate), color=colour(3), label=plain(f"{family}: {values}"))
        lines = ax.plot(grid, height(1 - np.hstack(limits)), "--", lw=1, color=colour(3))
    lines[0].set_label(words)
    low, high = height(np.array([min(positions[0] / 3, 0.04), min(max(3 * positions[-1], 0.2), 0.995)]))
    high = max(high, height(positions[-1:])[0] + 0.2)
    ticks: dict[float, str] = {}
    for percent, place in zip(_PERCENTS, height(_PERCENTS / 100), strict=True):
        if low <= place <= high and all(abs(place - other) > (high - low) / 14 for other in ticks):
            ticks[place] = f"{percent:g}"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(low, high)
    log_axis(ax, grid[0], grid[-1], most=6)
    ax.grid(color="0.9", lw=0.6)
    legend_below(ax)
