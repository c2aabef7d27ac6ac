"""The command that estimates first-passage times."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from experiments.cli import options as o
from experiments.cli.inputs import choose_methods, read
from experiments.cli.printing import PROBABILITIES, say, show

if TYPE_CHECKING:
    from smpsim import Paths

_ALPHA = 0.05


def estimate(
    paths: o.PathsFile,
    times: Annotated[
        str | None, o.option(text="Estimate P(D > t) at these times.  [default: round times]", value="5,10")
    ] = None,
    method: o.Method = None,
    level: o.Level = None,
    target: o.Target = None,
    start: o.Start = None,
    by: Annotated[
        str | None, o.option(text="Estimate for each value of this column.", value="COLUMN")
    ] = None,
    quantiles: Annotated[
        str | None, o.option(text="Estimate these quantiles of D instead; 0.5 is the median.", value="0.5")
    ] = None,
    restricted_mean: Annotated[
        str | None, o.option(text="Estimate the mean of D up to these times instead.", value="T")
    ] = None,
    dist: Annotated[
        str, o.option(text="Distribution for the method parametric.  [default: weibull]", value="NAME")
    ] = "weibull",
    seed: o.Seed = None,
    plot: o.Plot = None,
    form: o.Format = o.Form.table,
    column: o.Column = None,
    censored: o.Censored = None,
    sheet: o.Sheet = None,
    unit: o.Unit = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
) -> None:
    """Estimate the time D to reach a state, from recorded paths.

    With no --method, semi-markov is shown beside kaplan-meier, with a warning if they differ by more than
    chance. The others are binomial, normal, markov-mle, renewal-jackknife, renewal-bootstrap and parametric.
    """
    import pandas as pd

    from estimators import round_times
    from experiments.catalog import first_passage_methods

    if sum(map(bool, (times, quantiles, restricted_mean))) > 1:
        o.refuse("give only one of --times, --quantiles and --restricted-mean.")
    o.check_outputs([paths], plot=plot)
    ask = "quantile" if quantiles else "restricted_mean" if restricted_mean else "estimate"
    known = {name: kind for name, kind in first_passage_methods().items() if hasattr(kind, ask)}
    methods = choose_methods(method or ["semi-markov", "kaplan-meier"], known, {"parametric": {"dist": dist}})
    data = read(
        paths, column, censored=censored, sheet=sheet, unit=unit, date_order=date_order, decimal=decimal
    )
    goal = o.states(target, data.states)
    question: dict[str, Any] = {"target": goal, "start": start}
    say(f"Target: {', '.join(goal or data.absorbing) or 'none'}. Start: {start or 'as in the sample'}.")
    given = times or quantiles or restricted_mean
    grid = round_times(data, **question).tolist()
    at = (
        o.numbers("--quantiles" if quantiles else "--times" if times else "--restricted-mean", given)
        if given
        else grid
    )
    levels = o.numbers("--level", level or "0.95")
    keywords = question | {"level": levels} | ({"seed": seed} if ask == "estimate" else {})

    groups, tables = data.by(by) if by else {None: data}, []
    for value, group in groups.items():
        for estimator in methods:
            tables.append(getattr(estimator, ask)(group, at, **keywords).to_frame())
            if by:
                tables[-1].insert(0, f"by_{by}" if by in tables[-1] else by, value)
    show(pd.concat(tables, ignore_index=True), form, PROBABILITIES if ask == "estimate" else None)
    span = grid if quantiles else at
    if {"semi-markov", "kaplan-meier"} <= {estimator.name for estimator in methods}:
        for value, group in groups.items():
            _warn_if_apart(group, span, question, f" where {by} is {value}" if by else "")
    if plot:
        _plot(groups, by, methods, max(span), question | {"level": levels, "seed": seed}, plot)


def _warn_if_apart(paths: Paths, times: list[float], question: dict[str, Any], where: str) -> None:
    from estimators import check_semi_markov

    found = check_semi_markov(paths, times, **question)
    if found.p_value < _ALPHA:
        say(
            f"Warning: semi-markov and kaplan-meier differ by more than chance{where} (p = "
            f"{found.p_value:.2g}, most at "
            f"t = {found.t:g}; a false alarm comes {_ALPHA:.0%} of the time). "
            "Sojourns may depend on the individual or "
            "its history, which only semi-markov assumes away: prefer kaplan-meier."
        )


def _plot(
    groups: dict[Any, Paths],
    by: str | None,
    methods: list[Any],
    last: float,
    keywords: dict[str, Any],
    file: Path,
) -> None:
    import numpy as np

    from estimators import plot_estimates
    from smpsim.figures import canvas, plain, save

    times = np.linspace(0, last, 201)[1:]
    panels = {"": {one.name: (one, paths) for one in methods for paths in groups.values()}}
    if by:  # the groups are what is compared, so they share a panel
        panels = {
            one.name: {f"{by} = {value}": (one, paths) for value, paths in groups.items()} for one in methods
        }
    across = min(len(panels), 2)
    down = -(-len(panels) // across)
    figure = canvas(7 if across == 1 else 12, 4.2 * down)
    for index, (title, curves) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(down, across, index)
        plot_estimates(
            {label: one.estimate(paths, times, **keywords) for label, (one, paths) in curves.items()}, ax=ax
        )
        if title:
            ax.set_title(ax.get_title().replace("Time to reach the target", plain(title)))
    save(figure, file)
