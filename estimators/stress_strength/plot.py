"""The picture of a stress-strength fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimators.stress_strength.families import Family, as_family, log_g, log_slope, quantile
from estimators.stress_strength.likelihood import Likelihood
from estimators.stress_strength.samples import TwoSamples
from smpsim.plot.style import axes, canvas, colour, dashes, marker, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANCES = np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])


def plot_fit(samples: TwoSamples, *, family: Family | str = "weibull") -> Figure:
    """The probability plot, on which the family is a line, and the fitted densities with their overlap."""
    from matplotlib.ticker import LogFormatter

    chosen, both = as_family(family), {"stress": samples.stress, "strength": samples.strength}
    peak = Likelihood(chosen, list(both.values())).maximise()
    c, figure = float(np.exp(peak.u)), canvas(10, 4.2)
    left, right = figure.subplots(1, 2)

    def paper(p: np.typing.NDArray[np.float64]) -> np.typing.NDArray[np.float64]:
        return np.asarray(chosen.sign * np.log(-np.log(1 - p if chosen.sign > 0 else p)))

    with np.errstate(all="ignore"):
        values = np.concatenate(list(both.values()))
        ends = quantile(
            chosen, (chosen.sign * paper(np.array([0.01, 0.99]))[:, None] - peak.log_thetas).ravel(), c
        )
        low, high = (
            max(min(*ends, values.min()), values.min() / 10),
            min(max(*ends, values.max()), values.max() * 3),
        )
        x, wide = np.geomspace(low, high, 500), high / low > 100
        densities, heights = [], []
        for index, ((name, sample), log_theta) in enumerate(zip(both.items(), peak.log_thetas, strict=True)):
            log_hazard = log_theta + log_g(chosen, x, c)
            heights.append(paper((np.arange(1, len(sample) + 1) - 0.3) / (len(sample) + 0.4)))  # median ranks
            left.plot(np.sort(sample), heights[-1], marker(index), ms=4, color=colour(index), label=name)
            left.plot(x, chosen.sign * log_hazard, dashes(index), color=colour(index))
            densities.append(
                np.exp(log_theta + log_slope(chosen, x, c) - np.exp(log_hazard)) * (x if wide else 1)
            )
            right.plot(x, densities[-1], dashes(index), color=colour(index), label=name)
            right.plot(
                sample,
                np.full(len(sample), 0.02 + 0.03 * index),
                "|",
                color=colour(index),
                transform=right.get_xaxis_transform(),
            )
    right.fill_between(x, np.minimum(*densities), color="0.85", label="overlap")
    left.set_yticks(paper(_CHANCES), [f"{chance:.1%}".replace(".0", "") for chance in _CHANCES])
    span = np.concatenate(heights)
    axes(
        left,
        title=f"Probability plot: {plain(chosen.name)}",
        xscale="log",
        xlabel="value",
        ylabel="share below",
        ylim=(span.min() - 0.6, span.max() + 0.6),
    )
    left.xaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter(minor_thresholds=(1.5, 1)))
    axes(
        right,
        title="Fitted densities",
        xscale="log" if wide else "linear",
        xlabel="value",
        ylabel="density of ln(value)" if wide else "density",
        ylim=(0, None),
    )
    for ax in (left, right):
        ax.legend(frameon=False)
    return figure
