"""Estimated curves with their bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.result import Estimate
from smpsim.errors import SmpsimError
from smpsim.figures import axes, colour, dashes, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_estimates(estimates: Sequence[Estimate] | Mapping[str, Estimate], *, ax: Any = None) -> Figure:
    """Draw estimates of P(D > t) with their pointwise bands, at each one's widest level.

    A mapping's keys are the labels; a list is labelled by method.
    """
    named = estimates.items() if isinstance(estimates, Mapping) else [(one.method, one) for one in estimates]
    ax = axes(ax, xlabel="t", ylabel="P(D > t)", ylim=(0, 1.02))
    for index, (label, estimate) in enumerate(named):
        if "t" not in estimate.at:
            raise SmpsimError(f"{label} is not an estimate over time, so it has no curve.")
        rows = np.flatnonzero(estimate.level == estimate.level.max())
        rows = rows[np.argsort(estimate.at["t"][rows])]
        t, style = estimate.at["t"][rows], {"color": colour(index)}
        ax.fill_between(t, estimate.lower[rows], estimate.upper[rows], alpha=0.18, lw=0, **style)
        ax.plot(
            t, estimate.estimate[rows], dashes(index), marker="o" * (len(t) < 20), label=plain(label), **style
        )
        ax.set_title(f"Time to reach the target, with {estimate.level.max() * 100:g}% pointwise intervals")
    ax.margins(x=0.01)
    ax.legend(frameon=False)
    figure: Figure = ax.figure
    return figure
