"""The picture of a stress-strength fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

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
from smpsim.plot.style import axes, colour, dashes, figure_of, marker, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANCES = np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])


def plot_fit(
    samples: TwoSamples, *, family: Family | str = "weibull", shapes: str = "common", ax: Any = None
) -> Figure:
    """Draw the probability plot, on which the family is a line, and the fitted densities with their overlap.

    Parameters
    ----------
    samples, family, shapes
        As for `fit_family`. Failures stand at their Kaplan-Meier shares, and run-outs are arrows.
    ax : Axes or list of Axes, optional
        One to divide, or two; by default a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> len(plot_fit(TwoSamples([1.1, 0.7, 1.6], [2.4, 1.5, 2.9])).axes)
    2
    """
    from matplotlib.ticker import LogFormatter, LogLocator

    problem = as_problem(samples, family, shapes)
    chosen, (log_thetas, cs, _), (left, right) = problem.family, fitted_parameters(problem), panels(ax, 2)
    with np.errstate(all="ignore"):
        values = np.ravel([[x.min(), x.max()] for x, _ in samples._both])
        ends = np.append(
            [
                quantile(chosen, z_below(chosen, np.array([0.01, 0.99])) - a, c)
                for a, c in zip(log_thetas, cs, strict=True)
            ],
            values,
        )
        if chosen is NORMAL:
            x, wide = np.linspace(ends.min(), ends.max(), 500), False
        else:
            low, high = max(ends.min(), values.min() / 10), min(ends.max(), values.max() * 3)
            x, wide = np.geomspace(low, high, 500), high / low > 100
        densities, heights = [], []
        for index, (name, (sample, censored), a, c) in enumerate(
            zip(("stress", "strength"), samples._both, log_thetas, cs, strict=True)
        ):
            run_outs = censored.sum()
            sample, censored = thinned(sample, censored)
            logs, (failures, shares, _) = log_g(chosen, x, c), failure_curve(sample, censored)
            heights.append(
                chosen.sign * z_below(chosen, (shares * len(sample) + 0.2) / (len(sample) + 0.4))
            )  # median ranks
            left.plot(failures, heights[-1], marker(index), ms=4, color=colour(index), label=name)
            left.plot(x, chosen.sign * (a + logs), dashes(index), color=colour(index))
            densities.append(
                np.exp(log_density_of_z(chosen, a + logs) + log_slope(chosen, x, c) - logs)
                * (x if wide else 1)
            )
            right.plot(x, densities[-1], dashes(index), color=colour(index), label=name)
            marks = [(right, failures, "|", None)] + [
                (one, sample[censored], ">", f"{name}: {run_outs:,} censored")
                for one in (left, right)
                if censored.any()
            ]
            for panel, at, mark, label in marks:
                panel.plot(
                    at,
                    np.full(len(at), 0.02 + 0.03 * index),
                    mark,
                    color=colour(index),
                    mfc="none",
                    label=label,
                    transform=panel.get_xaxis_transform(),
                )
    right.fill_between(x, np.minimum(*densities), color="0.85", label="overlap")
    left.set_yticks(
        chosen.sign * z_below(chosen, _CHANCES), [f"{chance:.1%}".replace(".0", "") for chance in _CHANCES]
    )
    span = np.concatenate(heights)
    axes(
        left,
        title=f"Probability plot: {plain(chosen.name)}",
        xscale="linear" if chosen is NORMAL else "log",
        xlabel="value",
        ylabel="share below",
        ylim=(span.min() - 0.6, span.max() + 0.6),
    )
    if chosen is not NORMAL:
        decades = np.ptp(np.log10(left.get_xlim()))
        if decades > 1:  # more labels than 1, 2 and 5 would run into each other
            left.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        left.xaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter(minor_thresholds=(2, 2)))
    axes(
        right,
        title="Fitted densities",
        xscale="log" if wide else "linear",
        xlabel="value",
        ylabel="density of ln(value)" if wide else "density",
        ylim=(0, None),
    )
    for panel in (left, right):
        panel.legend(frameon=False, fontsize="small")
    return figure_of(left)
