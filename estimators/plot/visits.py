"""The share in each state that the visits show, over the fitted one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimators.nonparametric.turnbull import TurnbullSolver, lifetimes_of
from estimators.parametric.prediction.directions import representatives
from estimators.parametric.visits.panel import Panel
from estimators.parametric.visits.visit_times import VisitTimes
from smpsim.distributions.parameters import family_name
from smpsim.exact.solver import ExactSolver
from smpsim.model.covariates import Profiles
from smpsim.model.model import Model, start_vector, terms_of
from smpsim.numerics.arrays import Floats, ratio
from smpsim.plot.layout import legend, legend_beside
from smpsim.plot.style import axes, colour, marker, plain, state_colours
from smpsim.plot.words import EVENT, state_words, time_words
from smpsim.quantities.occupancy import Occupancy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 12
_MOST_FOR_A_BAND = 20_000  # different intervals: each limit takes several fits


def _absorbed(panel: Panel, edges: Floats) -> Floats:
    """Turnbull's estimate of the probability of absorption in each state by each of the times `edges`.

    It is found by the EM algorithm, with a constant density between edges. A plain share would be too high,
    since absorbed individuals stay known for ever while the others are lost to follow-up.
    """
    last, absorbing = panel.offsets[1:] - 1, np.asarray(~panel.edges.any(axis=1))
    if not absorbing.any():
        return np.zeros((len(edges), len(absorbing)))
    exact, ended = panel.entered[last] >= 0, np.asarray(~(panel.possible[last] & ~absorbing).any(axis=1))
    low = np.where(ended, panel.time[last - 1], panel.time[last] * (1 - 1e-9 * exact))
    high = np.where(ended | exact, panel.time[last], np.inf)
    ends = np.append(edges, 2 * max(edges[-1], panel.time.max()))
    overlap = np.diff(np.clip(ends, low[:, None], high[:, None])) / np.diff(ends)
    ways = np.where(
        exact[:, None],
        panel.entered[last, None] == np.arange(len(absorbing)),
        (panel.possible[last] | ~ended[:, None]) & absorbing,
    )
    mass = np.ones((len(edges), 1)) * absorbing
    # Each late entrant also stands for those like it who were absorbed before they could enter.
    entry = panel.time[panel.offsets[:-1]]
    missed = np.diff(np.minimum(ends, entry[:, None])) / np.diff(ends)
    for _ in range(300):
        mass /= mass.sum()
        seen = (overlap.T * ratio(panel.weight, ((overlap @ mass) * ways).sum(axis=1))) @ ways
        unseen = missed.T @ ratio(panel.weight, 1 - missed @ mass.sum(axis=1))
        mass *= seen + unseen[:, None]
    mass /= mass.sum()
    return np.asarray(np.cumsum(mass, axis=0) - mass)


def observed_shares(panel: Panel) -> tuple[Floats, Floats]:
    """Up to 12 times, and the observed share in each state at each.

    Absorbing states get Turnbull's estimate. The rest is divided among the other states as at the nearest
    visits.
    """
    absorbing = np.asarray(~panel.edges.any(axis=1))
    alive = (
        (panel.possible.sum(axis=1) == 1) & (panel.entered < 0) & ~(panel.possible & absorbing).any(axis=1)
    )
    seen = np.flatnonzero((panel.place > 0) & (alive | ((~absorbing).sum() == 1)))
    seen = seen if seen.size else panel.gaps
    times = np.unique(panel.time[seen])
    if len(times) > _POINTS:
        times = np.unique(
            np.quantile(panel.time[seen], (np.arange(_POINTS) + 0.5) / _POINTS, method="nearest")
        )
    nearest = ((times[1:] + times[:-1]) / 2).searchsorted(panel.time[seen])
    counts = np.zeros((len(times), len(absorbing))) + 1e-9 * ~absorbing
    np.add.at(
        counts,
        nearest,
        (panel.possible[seen] & alive[seen, None]) * panel.weight[panel.individual[seen], None],
    )
    gone = _absorbed(panel, np.append(0, times))[1:]
    return times, gone + counts / counts.sum(axis=1, keepdims=True) * (1 - gone.sum(axis=1, keepdims=True))


def _fitted_shares(data: VisitTimes, model: Model, grid: Floats) -> Floats:
    """The fitted occupancy, as states by times, averaged over the individuals' covariates."""
    rows, places = np.unique(data.first_terms(terms_of(model)), axis=0, return_inverse=True)
    who = representatives(
        model, Profiles(rows, np.bincount(places.ravel(), data.panel.weight) / data.panel.weight.sum())
    )
    solver = ExactSolver(
        model, start_vector(model), np.zeros(len(model.states), dtype=bool), covariates=who, tol=1e-4
    )
    return Occupancy(grid, state=model.states).evaluate(solver, model.states).estimate.reshape(-1, len(grid))


def draw_turnbull(ax: Axes, data: VisitTimes, model: Model, unit: str | None, level: float) -> None:
    """Draw the fitted survival of one transition over Turnbull's estimate and its band."""
    source, dest = data.labels[0]
    visits = data.visits.select(np.isin(np.arange(len(data.visits)), data.kept))
    lifetimes = lifetimes_of(visits, dest, source)
    solver = TurnbullSolver(lifetimes, None, np.array([level]))
    first, last = max(solver.since, 0), solver.ends[-1]
    steps = np.concatenate([solver.fit.starts, solver.fit.ends])[np.tile(solver.fit.rises > 0, 2)]
    times = np.union1d(np.linspace(first, last, 200), steps[steps >= first])
    since = "" if first or visits.delayed_entry or dest == EVENT else " since the first visit"
    axes(
        ax,
        title="Observed and fitted survival",
        xlabel=time_words(visits, unit).label(since),
        ylabel="survival probability" if dest == EVENT else plain(f"share still in {state_words(source)}"),
        ylim=(0, 1.02),
    )
    has_band = not data.is_complex and len(lifetimes.left) <= _MOST_FOR_A_BAND
    if has_band:
        ends = solver.ends[solver.ends >= first]
        band = solver.survival(at := np.unique(np.quantile(ends, np.linspace(0, 1, 24), method="nearest")))
        ax.fill_between(at, band.lower[:, 0], band.upper[:, 0], color="0.85", lw=0)
    ax.plot(
        times,
        solver.curve(times),
        color="0.25",
        lw=1,
        label=f"Turnbull, {100 * level:g}%" if has_band else "Turnbull",
    )
    fitted = _fitted_shares(data, model, times)[model.states.index(source)]
    name = family_name(model.transitions[0].sojourn)
    ax.plot(times, fitted / fitted[0], color=colour(3), lw=1.8, label=plain(name))
    legend(ax)


def draw_shares(ax: Axes, data: VisitTimes, model: Model, unit: str | None) -> None:
    """Draw the observed share in each state as marks, over the fitted occupancy as lines."""
    times, shares = observed_shares(data.panel)
    grid = np.linspace(0, 1.05 * times[-1], 120)
    fitted = _fitted_shares(data, model, grid)
    since = "" if data.panel.time[data.panel.offsets[:-1]].any() else " since the first visit"
    axes(
        ax,
        title="Observed (marks) and fitted (lines)",
        xlabel=time_words(data.visits, unit).label(since),
        ylabel="share in the state",
        ylim=(0, 1.02),
    )
    colours = state_colours(model.states)
    for index, (state, curve) in enumerate(zip(model.states, fitted, strict=True)):
        ax.plot(grid, curve, color=colours[state])
        ax.plot(
            times,
            shares[:, data.states.index(state)],
            marker(index),
            ms=5,
            color=colours[state],
            label=plain(state),
        )
    legend_beside(ax)
