"""The points and curves that show a stress-strength fit. `estimators.plot.stress_strength` draws them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from estimators.plot.stress_strength import SampleCurves, draw_fit
from estimators.stress_strength.diagnostics import as_problem, fitted_parameters
from estimators.stress_strength.families import (
    NORMAL,
    Family,
    log_density_of_z,
    log_g,
    log_slope,
    quantile,
    z_below,
)
from estimators.stress_strength.goodness import failure_curve, thinned
from estimators.stress_strength.samples import TwoSamples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHANCES = np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])


def plot_fit(
    samples: TwoSamples,
    *,
    family: Family | str = "weibull",
    shapes: str = "common",
    ax: Axes | Sequence[Axes] | None = None,
    names: tuple[str, str] = ("stress", "strength"),
    label: str = "value",
) -> Figure:
    """Draw the probability plot, on which the family is a line, and the fitted densities with their overlap.

    Parameters
    ----------
    samples, family, shapes
        As for `fit_family`. Failures stand at their Kaplan-Meier shares, and run-outs are arrows.
    ax : Axes or list of Axes, optional
        One to divide, or two; by default a new figure.
    names : pair of str, default ("stress", "strength")
        What the legends call the two samples.
    label : str, default "value"
        What was measured, for the horizontal axes.

    Returns
    -------
    Figure

    Examples
    --------
    >>> len(plot_fit(TwoSamples([1.1, 0.7, 1.6], [2.4, 1.5, 2.9])).axes)
    2
    """
    problem = as_problem(samples, family, shapes)
    chosen, fit, curves = problem.family, fitted_parameters(problem), []
    parameters = list(zip(fit.log_thetas, fit.shapes, strict=True))
    with np.errstate(all="ignore"):
        seen = np.ravel([[x.min(), x.max()] for x, _ in samples._both])
        tails = z_below(chosen, np.array([0.01, 0.99]))
        ends = np.append([quantile(chosen, tails - log_theta, c) for log_theta, c in parameters], seen)
        if chosen is NORMAL:
            grid = np.linspace(ends.min(), ends.max(), 500)
        else:
            grid = np.geomspace(max(ends.min(), seen.min() / 10), min(ends.max(), seen.max() * 3), 500)
        for name, sample, (log_theta, c) in zip(names, samples._both, parameters, strict=True):
            values, censored = thinned(*sample)
            failures, shares, _ = failure_curve(values, censored)
            median_ranks = (shares * len(values) + 0.2) / (len(values) + 0.4)
            heights, logs = chosen.sign * z_below(chosen, median_ranks), log_g(chosen, grid, c)
            density = np.exp(log_density_of_z(chosen, log_theta + logs) + log_slope(chosen, grid, c) - logs)
            line, run_outs = chosen.sign * (log_theta + logs), int(sample[1].sum())
            curves.append(SampleCurves(name, failures, heights, values[censored], run_outs, line, density))
        ticks = dict(zip(_CHANCES, chosen.sign * z_below(chosen, _CHANCES), strict=True))
        return draw_fit(ax, chosen.name, grid, curves, ticks, is_log=chosen is not NORMAL, label=label)
