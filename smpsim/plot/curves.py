"""Curves over time, of a model or of paths."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smpsim import checks, exact
from smpsim.errors import SmpsimError
from smpsim.files.covariates import CovariateSource
from smpsim.model.model import Model, edges_of
from smpsim.model.states import State, Target, target_names
from smpsim.numerics.arrays import ratio
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up, head_count, own_clock
from smpsim.plot.layout import finished, fitted_names, legend
from smpsim.plot.stacks import draw_stack
from smpsim.plot.style import axes, colour, dashes, plain, state_colours
from smpsim.plot.times import has_only_steps, model_times, path_times
from smpsim.plot.words import path_noun, time_words, title_of, value_label
from smpsim.quantities import Quantity, Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_FEW = 10  # individuals: with fewer, the share at each moment only flickers between 0 and 1
_WINDOWS = 24
_MOST_SOJOURNS = 400  # of a few individuals, that can be told apart


def _shares_of_time(paths: Paths, until: float) -> pd.DataFrame:
    """The share of the observed time that was spent in each state, in equal windows up to `until`."""
    edges, stop = np.linspace(0, until, _WINDOWS + 1), own_clock(paths)
    spent = np.clip(edges[:, None] - (stop - paths.duration), 0, paths.duration) * (
        1 if paths.counts is None else paths.counts[paths.individual]
    )
    times = np.diff([np.bincount(paths.source, row, len(paths.states)) for row in spent], axis=0)
    shares = ratio(times, times.sum(axis=1, keepdims=True))
    return pd.DataFrame(np.vstack([shares, shares[-1:]]), edges, list(paths.states)).drop(
        columns=list(paths.absorbing)
    )


def occupancy(
    source: Model | Paths,
    until: float | None = None,
    *,
    start: State | None = None,
    covariates: CovariateSource | None = None,
    ax: Axes | None = None,
    unit: str | None = None,
) -> Figure:
    """The share in each state over time, stacked: exact for a model, observed for paths.

    For a few histories with hundreds of sojourns, it is the share of time in each of some windows.

    Parameters
    ----------
    source : Model or Paths
        What to draw.
    until : float, optional
        Where the time axis ends. A model needs it.
    start, covariates : optional
        For a model, as for `exact.solve`.
    ax : Axes, optional
        Where to draw; by default on a new figure.
    unit : str, optional
        The unit of time, for the labels.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, plot, simulate
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> plot.occupancy(model, 3).axes[0].get_title()
    'Occupancy'
    """
    if isinstance(source, Paths):
        label = f"share of {path_noun(source)}s"
        last = (
            float(np.quantile(follow_up(source), 0.98)) if until is None else checks.positive("until", until)
        )
        if head_count(source) < _FEW and len(source.dest) > _MOST_SOJOURNS:
            shares, label = _shares_of_time(source, last), "share of the time in each window"
        else:
            shares = source.occupancy(path_times(source, last or 1))
    else:
        times, label = (
            model_times(source, 0, checks.positive("until", until)),
            "probability of being in the state",
        )
        shares = exact.occupancy(source, times, start=start, covariates=covariates, tol=1e-3)
    ax = axes(ax, title="Occupancy", xlabel=time_words(source, unit).label(" since the start"), ylabel=label)
    colours = state_colours(source.states)
    draw_stack(
        ax,
        shares.index.to_numpy(),
        shares.to_numpy().T,
        {state: colours[state] for state in shares.columns},
        in_steps=isinstance(source, Paths) or has_only_steps(source),
    )
    return finished(ax)


def quantity(
    model: Model,
    quantity: Quantity,
    *,
    target: Target = None,
    start: State | None = None,
    since: float | None = None,
    covariates: CovariateSource | None = None,
    complement: bool = False,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot a model's exact answer for any quantity: curves up to its last time, or bars if it has none.

    Parameters
    ----------
    model, quantity, target, start, since, covariates
        As for `exact.solve`.
    complement : bool, default False
        Draw 1 minus the probability.
    unit : str, optional
        The unit of time, for the labels.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, plot, simulate
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> from smpsim import TimeInState
    >>> plot.quantity(model, TimeInState(3, state="up"), unit="days").axes[0].get_ylabel()
    'expected time in “up” (days)'
    """
    asked = quantity.for_states(model.states, edges_of(model))
    if complement and not asked.is_share:
        raise SmpsimError(f"only a share has a complement, and {asked.name} is not one.")
    if "t" in asked.rows():
        last = checks.times(asked.rows()["t"]).max() or 1
        asked = replace(asked, times=model_times(model, since or 0, last))  # type: ignore[call-arg]
    rows, time = asked.rows(), time_words(model, unit)
    values = exact.solve(
        model, asked, target=target, start=start, since=since, covariates=covariates, tol=1e-3
    )
    values = np.where(np.isfinite(values), 1 - values if complement else values, np.nan)
    states = list(dict.fromkeys(rows["state"].tolist())) if "state" in rows else []
    names = states or [f"{p:g} quantile" for p in rows.get("p", ())] or [""]
    goal = target_names(model.absorbing, target)
    label = value_label(asked, states, goal, time, complement=complement)
    ax = axes(ax, title=title_of(asked, states, goal, complement=complement))
    if "t" not in rows:
        ax.barh(range(len(names)), values, 0.6, color=colour(0))
        ax.set_yticks(range(len(names)), fitted_names(ax, list(map(plain, names))))
        ax.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
        return finished(ax)
    steps, colours = has_only_steps(model) and not asked.in_time, state_colours(model.states, names)
    for index, (name, heights) in enumerate(zip(names, values.reshape(len(names), -1), strict=True)):
        ax.plot(
            rows["t"][: len(heights)],
            heights,
            dashes(index),
            color=colours[name] if len(names) > 1 else colour(0),
            label=plain(name),
            drawstyle="steps-post" if steps else "default",
        )
    ax.set(
        xlabel=time.label(),
        ylabel=label,
        xlim=rows["t"][[0, -1]],
        ylim=(0, 1.02) if asked.is_share else None,
    )
    if len(names) > 1:
        legend(ax)
    return finished(ax)


def survival(
    model: Model,
    until: float,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: CovariateSource | None = None,
    ax: Axes | None = None,
    complement: bool = False,
    unit: str | None = None,
) -> Figure:
    """Plot the exact survival function P(D > t) of the time D to reach the target.

    Parameters
    ----------
    model, target, start, covariates
        As for `exact.solve`.
    until : float
        Where the time axis ends.
    ax : Axes, optional
        Where to draw; by default on a new figure.
    complement : bool, default False
        Draw 1 minus the probability.
    unit : str, optional
        The unit of time, for the labels.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, plot, simulate
    >>> model = Model([Transition("up", "down", Exponential(rate=1))])
    >>> plot.survival(model, 3).axes[0].get_title()
    'Time to reach “down”'
    """
    return quantity(
        model,
        Survival(until),
        target=target,
        start=start,
        covariates=covariates,
        complement=complement,
        unit=unit,
        ax=ax,
    )
