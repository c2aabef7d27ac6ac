"""The study in S. W. Kim's 1987 master's thesis at the Naval Postgraduate School.

kim1987_intervals.csv holds the figures of its tables; `note` marks those that are illegible or do not add up.
"""

from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from estimators import Binomial, MarkovMLE, Normal, RenewalBootstrap, RenewalJackknife, SemiMarkov
from experiments.published import Finding, Review
from experiments.scenarios.first_passage import FirstPassage
from smpsim import Exponential, Hypoexponential, Model, Transition

_CELL = ["model", "theta", "n", "t", "level"]
_PUBLISHED = 300  # replications
_AGREE = 3.5  # standard errors
_NEAR = 3.0  # points of coverage


def model(kind: str, theta: float, return_rate: float = 10) -> Model:
    """The thesis's model: state 1 leads to absorption with the probability θ, and otherwise to 2 and back."""
    in_one = Exponential(rate=1) if kind == "exponential" else Hypoexponential(rates=[2, 2])
    transitions = [Transition(1, 0, in_one, prob=theta), Transition(1, 2, in_one, prob=1 - theta)]
    return Model([*transitions, Transition(2, 1, Exponential(rate=return_rate))], start=1)


def scenarios() -> list[FirstPassage]:
    return [
        FirstPassage(
            model(kind, theta),
            n,
            [0.5, 1, 1.5, 2, 3, 4],
            engine="simpy",
            labels={"model": kind, "theta": round(theta, 4), "n": n},
        )
        for kind in ("exponential", "hypoexponential")
        for theta in (1 / 2, 2 / 3)
        for n in (20, 50)
    ]


def thesis_methods() -> list[object]:
    return [
        Binomial(floor=1e-4),
        Normal(floor=1e-4),
        MarkovMLE(),
        RenewalJackknife(),
        RenewalBootstrap(resamples=100),
    ]


def design() -> dict[str, Any]:
    return {"scenarios": scenarios(), "methods": [*thesis_methods(), SemiMarkov()], "levels": [0.8, 0.9]}


def compare(summary: pd.DataFrame) -> pd.DataFrame:
    """Each published figure beside ours, with the z statistic of their difference.

    Our counts leave out failed replications, and are scaled to the published 300. Counts use the pooled
    two-sample test of proportions, and mean lengths use our standard deviation for both samples.
    """
    with (resources.files(__package__) / "kim1987_intervals.csv").open(encoding="utf-8") as file:
        published = pd.read_csv(file)
    both = published.merge(summary, on=[*_CELL, "method"], suffixes=("_published", ""))
    table, our_size = both[["table", *_CELL, "method"]].copy(), both["replications"] - both["failed"]
    for name in ("too_high", "covered", "too_low"):
        theirs = both[f"{name}_published"]
        pooled = (theirs + both[name]) / (_PUBLISHED + our_size)
        se = np.sqrt(pooled * (1 - pooled) * (1 / _PUBLISHED + 1 / our_size))
        table[f"published_{name}"], table[f"our_{name}"] = (
            theirs.astype("Int64"),
            both[name] / our_size * _PUBLISHED,
        )
        table[f"{name}_z"] = (both[name] / our_size - theirs / _PUBLISHED) / se.where(se != 0, 1)
    for name in ("log_length", "length"):
        theirs = both[f"{name}_published"]
        table[f"published_{name}"], table[f"our_{name}"] = theirs, both[name]
        table[f"{name}_z"] = (both[name] - theirs) / (
            both[f"{name}_sd"] * np.sqrt(1 / _PUBLISHED + 1 / our_size)
        )
    return table.assign(note=both["note"])


def _findings(summary: pd.DataFrame, seconds: pd.Series) -> list[Finding]:
    """Check each of the thesis's conclusions against the summary and the methods' running times."""
    summary = summary.assign(off=100 * (summary["coverage"] - summary["level"]))
    off, length = (summary.pivot(index=_CELL, columns="method", values=name) for name in ("off", "length"))
    noise = 100 * summary["coverage_mcse"].max()
    shrink = length.xs(50, level="n") / length.xs(20, level="n")
    longest = (length.idxmax(axis=1) == "binomial").sum()
    right, wrong = off["markov-mle"]["exponential"], off["markov-mle"]["hypoexponential"]
    jackknife = summary[summary["method"] == "renewal-jackknife"]
    high = jackknife["too_high"].sum() / max(jackknife[["too_high", "too_low"]].to_numpy().sum(), 1)
    t, renewal = off.index.get_level_values("t"), off[["renewal-jackknife", "renewal-bootstrap"]]
    late, early = renewal[t >= 2].mean(), renewal[t == 0.5].mean()
    cost, apart = (
        seconds["renewal-bootstrap"] / seconds["renewal-jackknife"],
        abs(late.iloc[0] - late.iloc[1]),
    )
    return [
        Finding(
            "more individuals give shorter intervals.",
            [(shrink < 1).to_numpy().mean() > 0.95],
            f"n = 50 is shorter than n = 20 in {(shrink < 1).to_numpy().sum()} of {shrink.size}; "
            f"median ratio {np.nanmedian(shrink):.2f}.",
        ),
        Finding(
            "binomial covers too often, and is long.",
            [off["binomial"].mean() > 1, longest > len(off) / 2],
            f"{off['binomial'].mean():+.1f} points on average; the longest in {longest} of {len(off)} cells.",
        ),
        Finding(
            "markov-mle covers only if its model is right.",
            [abs(right.mean()) < _NEAR, wrong.abs().max() > _NEAR + 3 * noise],
            f"exponential: {right.min():+.1f} to {right.max():+.1f} points; hypoexponential: "
            f"{wrong.min():+.1f} to {wrong.max():+.1f}.",
        ),
        Finding(
            "a jackknife interval that misses is mostly too high.",
            [high > 0.5],
            f"{high:.0%} of its misses are too high.",
        ),
        Finding(
            "the renewal intervals cover for larger t.",
            list(late.abs() < _NEAR),
            f"t >= 2: jackknife {late.iloc[0]:+.1f}, bootstrap {late.iloc[1]:+.1f} points; t = 0.5: "
            f"{early.iloc[0]:+.0f}, {early.iloc[1]:+.0f}.",
        ),
        Finding(
            "the bootstrap costs more, for like results.",
            [cost > 1, apart < _NEAR],
            f"it takes {cost:.1f} times as long; for t >= 2 their coverages are {apart:.1f} points apart.",
        ),
    ]


def review(summary: pd.DataFrame, timings: pd.DataFrame) -> Review:
    table = compare(summary)
    apart = table[~(table["covered_z"].abs() <= _AGREE)].sort_values("covered_z", key=abs, ascending=False)
    ratios = (table["our_log_length"] / table["published_log_length"]).groupby(table["method"]).median()
    lines = [
        f"{len(table) - len(apart)} of {len(table)} published coverage counts are within {_AGREE} "
        "standard errors of ours."
    ]
    for row in apart.head(6).itertuples():
        cell = f"{row.model} theta={row.theta:.2f} n={row.n} t={row.t:g} {row.level:.0%} {row.method}"
        lines.append(f"   {cell}: {row.published_covered}, ours {row.our_covered:.0f}")
    if len(apart) > 6:
        lines.append(f"   and {len(apart) - 6} more in comparison.csv")
    lines.append(
        "Mean log lengths, ours over theirs: "
        f"each method's median is {ratios.min():.3f} to {ratios.max():.3f}."
    )
    new, binomial = (summary[summary["method"] == name].reset_index() for name in ("semi-markov", "binomial"))
    off = 100 * (new["coverage"] - new["level"])
    lines.append(
        f"semi-markov: {(off.abs() <= _NEAR).sum()} of {len(off)} cells within {_NEAR:g} points "
        f"({off.min():+.1f} to {off.max():+.1f}, "
        f"error {100 * new['coverage_mcse'].max():.1f}),\n   at "
        f"{(new['length'] / binomial['length']).mean():.2f} of binomial's length."
    )
    seconds = timings.groupby("method")["seconds"].mean()
    return Review(
        f"Kim (1987), at {summary['replications'].min():,} replications",
        lines,
        _findings(summary, seconds),
        table,
    )
