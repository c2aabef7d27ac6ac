"""The study of intervals for P(X1 < X2) in the Journal of Statistics Applications & Probability 6(2),
391-400 (2017). It gives no parameter values, so c = 2 and θ1 + θ2 = 4, which are its priors' means."""

from functools import partial
from typing import Any

import pandas as pd

from experiments.published import Finding, Review
from experiments.scenarios.stress_strength import StressStrength
from smpsim.plot.style import axes, canvas, colour, dashes, marker

METHODS = ["asymptotic", "generalized", "percentile-bootstrap", "t-bootstrap", "bayes-gamma", "bayes-mixed"]
_CELL = ["family", "n1", "r"]
_FIGURES = {
    "length": ("length", "Mean length"),
    "coverage": ("coverage", "Coverage"),
    "left-tail-error": ("too_low_rate", "Left tail error (too low)"),
    "right-tail-error": ("too_high_rate", "Right tail error (too high)"),
}


def scenarios() -> list[StressStrength]:
    return [
        StressStrength(family=family, n1=n, n2=n, r=r)
        for family in ("weibull", "inverse-weibull")
        for n in (10, 30)
        for r in (0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
    ]


def design() -> dict[str, Any]:
    return {"scenarios": scenarios(), "methods": METHODS}


def _figure(summary: pd.DataFrame, column: str, title: str) -> Any:
    figure = canvas(9, 6.5)
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for ax, ((family, n), rows) in zip(panels, summary.groupby(["family", "n1"], sort=False), strict=True):
        axes(ax, title=f"{family}, n = {n}", xlabel="R", ylabel=title).label_outer()
        for index, (method, own) in enumerate(rows.groupby("method", sort=False)):
            ax.plot(
                own["r"],
                own[column],
                dashes(index),
                marker=marker(index),
                ms=4,
                color=colour(index),
                label=method,
            )
        if column != "length":
            ax.axhline(0.95 if column == "coverage" else 0.025, color="0.5", lw=0.8, zorder=0)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _findings(summary: pd.DataFrame) -> list[Finding]:
    """Check each of the paper's conclusions against the summary."""
    columns = ("coverage", "length", "too_low_rate", "too_high_rate")
    cover, length, left, right = (
        summary.pivot(index=_CELL, columns="method", values=name) for name in columns
    )
    noise = (0.95 * 0.05 / summary["replications"].min()) ** 0.5
    high = cover.index.get_level_values("r") >= 0.8
    better = (cover["percentile-bootstrap"] > cover["t-bootstrap"]).sum()
    plain = cover[["asymptotic", "t-bootstrap"]]
    by_n, by_r = plain.groupby("n1").mean(), plain.groupby("r").mean()
    boot = length[~high].idxmax(axis=1).isin(["percentile-bootstrap", "t-bootstrap"]).sum()
    longest, shortest = (
        (length[high].idxmax(axis=1) == "bayes-gamma").sum(),
        (length[high].idxmin(axis=1) == "asymptotic").sum(),
    )
    lefts, rights = left[high].mean(), right[high].mean()
    gap, ratio = (
        (cover["bayes-gamma"] - cover["bayes-mixed"]).abs().mean(),
        (length["bayes-gamma"] / length["bayes-mixed"]).mean(),
    )
    return [
        Finding(
            "generalized covers at about 0.95.",
            [(cover["generalized"] - 0.95).abs().max() < 0.005 + 3.5 * noise],
            f"{cover['generalized'].min():.3f} to {cover['generalized'].max():.3f}, "
            f"with a standard error of {noise:.3f}.",
        ),
        Finding(
            "percentile-bootstrap covers better than t-bootstrap.",
            [better > len(cover) * 0.75],
            f"in {better} of {len(cover)} scenarios.",
        ),
        Finding(
            "the coverage of asymptotic and t-bootstrap depends on n and R.",
            [*(by_n.loc[30] > by_n.loc[10] + noise), *(by_r.loc[0.6] > by_r.loc[0.99] + noise)],
            "\n   ".join(
                f"{name}: {by_n[name][10]:.2f} to {by_n[name][30]:.2f} as n grows, "
                f"{by_r[name][0.6]:.2f} to {by_r[name][0.99]:.2f} as R does."
                for name in plain
            ),
        ),
        Finding(
            "the bootstraps are longest up to R = 0.7; "
            "from 0.8,\n   bayes-gamma is longest and asymptotic shortest.",
            [boot > (~high).sum() / 2, longest > high.sum() / 2, shortest > high.sum() / 2],
            f"in {boot} of {(~high).sum()}, {longest} of {high.sum()} and {shortest} of "
            f"{high.sum()} scenarios; "
            f"from 0.8, {length[high].mean().idxmin()} is shortest.",
        ),
        Finding(
            "from R = 0.8, bayes-gamma errs most on the left and least on\n   the right; "
            "t-bootstrap most on the right.",
            [
                lefts.idxmax() == "bayes-gamma",
                rights.idxmax() == "t-bootstrap",
                rights.idxmin() == "bayes-gamma",
            ],
            f"left, most: {lefts.idxmax()} {lefts.max():.3f}.\n   right, most: "
            f"{rights.idxmax()} {rights.max():.3f}; least: {rights.idxmin()} {rights.min():.3f}.",
        ),
        Finding(
            "the two Bayesian intervals are very close.",
            [gap < 0.02, abs(ratio - 1) < 0.05],
            f"coverages {100 * gap:.1f} points apart on average; lengths in the ratio {ratio:.3f}.",
        ),
    ]


def review(summary: pd.DataFrame, timings: pd.DataFrame) -> Review:
    figures: dict[str, Any] = {
        f"published-{name}": partial(_figure, summary, *shown) for name, shown in _FIGURES.items()
    }
    title = f"Intervals for P(X1 < X2) (2017), at {summary['replications'].min():,} replications"
    return Review(title, [], _findings(summary), figures=figures)
