"""Curves over time, of a model or of paths."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim import checks, exact
from smpsim.errors import SmpsimError, listing
from smpsim.files.covariates import CovariateSource
from smpsim.model.model import Model, edges_of
from smpsim.model.states import State, Target, target_names
from smpsim.numerics.arrays import Floats, ratio
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up, head_count, own_clock
from smpsim.plot.style import axes, colour, dashes, figure_of, legend_beside, plain, time_label
from smpsim.quantities import Quantity, Survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_FEW = 10  # individuals: with fewer, the share at each moment only flickers between 0 and 1
_WINDOWS = 24


def _grid(times: ArrayLike, first: float = 0) -> Floats:
    return np.linspace(first, checks.times(times).max() or 1, 201)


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

    For a few long histories, it is the share of time in each of some windows.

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
    label = "share of individuals"
    if isinstance(source, Paths):
        last = (
            float(np.quantile(follow_up(source), 0.98)) if until is None else checks.positive("until", until)
        )
        if head_count(source) < _FEW and len(source.dest) > 2 * _WINDOWS:
            shares, label = _shares_of_time(source, last), "share of the time in each window"
        else:
            shares = source.occupancy(_grid(last, source.origin.min() if source.delayed_entry else 0))
    else:
        shares = exact.occupancy(
            source, _grid(checks.positive("until", until)), start=start, covariates=covariates, tol=1e-3
        )
    ax = axes(
        ax,
        title="Occupancy",
        xlabel=time_label(unit, "time since the start"),
        ylabel=label,
        xlim=shares.index[[0, -1]],
        ylim=(0, 1),
    )
    colours = [colour(source.states.index(state)) for state in shares.columns]
    step: Literal["post"] | None = "post" if isinstance(source, Paths) else None
    ax.stackplot(
        shares.index, shares.to_numpy().T, labels=list(map(plain, shares)), colors=colours, step=step, lw=0
    )
    legend_beside(ax)
    return figure_of(ax)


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
    'expected time in up (days)'
    """
    asked = quantity.for_states(model.states, edges_of(model))
    if complement and not asked.is_share:
        raise SmpsimError(f"only a share has a complement, and {asked.name} is not one.")
    if "t" in asked.rows():
        asked = replace(asked, times=_grid(asked.rows()["t"], since or 0))  # type: ignore[call-arg]
    rows, values = (
        asked.rows(),
        exact.solve(model, asked, target=target, start=start, since=since, covariates=covariates, tol=1e-3),
    )
    names = list(dict.fromkeys(rows.get("state", rows.get("p", [""]))))
    label = asked.label
    if "state" in rows:
        label += f" {names[0]}" if len(names) == 1 else " the state"
    if complement:
        values, label = 1 - values, "P(D ≤ t)" if isinstance(asked, Survival) else f"1 - {label}"
    label = time_label(unit if asked.in_time else None, plain(label))
    title = (
        f"Time D to reach {listing(target_names(model.absorbing, target), 3)}"
        if asked.needs_target
        else asked.name.replace("-", " ").capitalize()
    )
    ax = axes(ax, title=plain(title))
    if "t" not in rows:
        ax.barh(
            [plain(name) for name in names],
            np.where(np.isfinite(values), values, np.nan),
            0.6,
            color=colour(0),
        )
        ax.set_xlabel(label)
        ax.invert_yaxis()
        return figure_of(ax)
    steps = all(len(transition.sojourn.atoms()) for transition in model.transitions) and not asked.in_time
    for index, (name, heights) in enumerate(zip(names, values.reshape(len(names), -1), strict=True)):
        ax.plot(
            rows["t"][: len(heights)],
            heights,
            dashes(index),
            color=colour(index),
            label=plain(name),
            drawstyle="steps-post" if steps else "default",
        )
    ax.set(
        xlabel=time_label(unit),
        ylabel=label,
        xlim=rows["t"][[0, -1]],
        ylim=(0, 1.02) if asked.is_share else None,
    )
    if len(names) > 1:
        ax.legend(frameon=False)
    return figure_of(ax)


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
    'Time D to reach down'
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
