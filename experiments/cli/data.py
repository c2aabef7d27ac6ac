"""The commands that take data."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from experiments.cli import options as o
from experiments.cli.printing import PROBABILITIES, deliver, say, show

if TYPE_CHECKING:
    from smpsim import Paths

_ALPHA = 0.05
Method = Annotated[list[str] | None, o.option(text="A method's name, or all; repeatable.", value="NAME")]


def _read(file: str, column: list[str] | None, **reading: Any) -> Paths:
    """Read paths, and say what was read."""
    from smpsim import read_paths

    for pair in column or []:
        if "=" not in pair:
            o.refuse(f"--column takes ROLE=NAME, such as id=patient, not {pair!r}.")
    columns = {
        role.strip().lower(): name.strip() for role, _, name in (pair.partition("=") for pair in column or [])
    }
    paths = read_paths(file, columns=columns, **reading)
    counts = paths.transition_counts().stack()
    moves = [f"{source} -> {dest}: {count:,}" for (source, dest), count in counts.items() if count]
    say(f"Read {'standard input' if file == '-' else file}: {'; '.join(paths.notes)}.")
    say(f"{repr(paths).removeprefix('Paths: ')}.")
    say(f"Transitions: {', '.join(moves[:30]) or 'none'}{', ...' * (len(moves) > 30)}.")
    return paths


def _methods(names: list[str], known: dict[str, Any], options: dict[str, dict[str, Any]]) -> list[Any]:
    from experiments.catalog import make_method
    from smpsim.errors import unknown

    chosen = [
        one
        for text in names
        for name in text.lower().split(",")
        for one in (known if name == "all" else [name])
    ]
    for name in chosen:
        if name not in known:
            raise unknown("method", name, [*known, "all"])
    return [make_method(name, options.get(name, {}), Path(), known) for name in dict.fromkeys(chosen)]


def estimate(
    paths: o.PathsFile,
    times: Annotated[
        str | None, o.option(text="Estimate P(D > t) at these times.  [default: round times]", value="5,10")
    ] = None,
    method: Method = None,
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
    methods = _methods(method or ["semi-markov", "kaplan-meier"], known, {"parametric": {"dist": dist}})
    data = _read(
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
            f"Warning: semi-markov and kaplan-meier differ by more than chance{where} (p = {found.p_value:.2g}, most at "
            f"t = {found.t:g}; a false alarm comes {_ALPHA:.0%} of the time). Sojourns may depend on the individual or "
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


def fit(
    paths: o.PathsFile,
    dist: Annotated[
        str,
        o.option(
            text="exponential, weibull, gamma, lognormal, loglogistic, gompertz, or auto to choose by AIC.  [default: weibull]",
            value="NAME",
        ),
    ] = "weibull",
    prob: Annotated[
        bool, o.option("--prob", text="Choose the destination first, instead of a race.")
    ] = False,
    out: Annotated[Path | None, o.option(text="Write the fitted model here.", value="MODEL")] = None,
    form: o.Format = o.Form.table,
    column: o.Column = None,
    censored: o.Censored = None,
    sheet: o.Sheet = None,
    unit: o.Unit = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
) -> None:
    """Fit a model to recorded paths, by maximum likelihood."""
    import estimators

    o.check_outputs([paths], out)
    data = _read(
        paths, column, censored=censored, sheet=sheet, unit=unit, date_order=date_order, decimal=decimal
    )
    fitted = estimators.fit(data, dist=dist.lower(), prob=prob)
    show(fitted.to_frame(), form)
    say(
        "\n".join(
            [*(f"Note: {note}." for note in fitted.notes), f"AIC of the whole model: {fitted.aic:.2f}."]
        )
    )
    if out:
        fitted.write(out)
        say(f"Wrote {out}.")


def convert(
    paths: o.PathsFile,
    layout: Annotated[
        str,
        o.option(
            "--layout", "--to", text="smpsim, mstate, etm, survival or msm.  [default: smpsim]", value="NAME"
        ),
    ] = "smpsim",
    out: Annotated[
        Path | None,
        o.option(text="Write .csv, .tsv or .parquet here.  [default: standard output]", value="FILE"),
    ] = None,
    column: o.Column = None,
    censored: o.Censored = None,
    sheet: o.Sheet = None,
    unit: o.Unit = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
) -> None:
    """Write paths in our layout, or in that of an R package."""
    o.check_outputs([paths], out)
    data = _read(
        paths, column, censored=censored, sheet=sheet, unit=unit, date_order=date_order, decimal=decimal
    )
    deliver([data.to_frame(layout=layout)], out)


def stress_strength(
    data: Annotated[str, Argument(metavar="DATA", help="Table of measurements, or - for standard input.")],
    stress: Annotated[
        str, o.option(text="Column of stresses or, with --group, their value of that column.", value="A")
    ],
    strength: Annotated[str, o.option(text="The same for the strengths.", value="B")],
    group: Annotated[
        str | None, o.option(text="Column that tells the samples apart.", value="COLUMN")
    ] = None,
    value: Annotated[
        str | None, o.option(text="Column of measurements, with --group.", value="COLUMN")
    ] = None,
    family: Annotated[
        str, o.option(text="A family's name, or your own file.py:name.  [default: weibull]", value="NAME")
    ] = "weibull",
    method: Method = None,
    level: o.Level = None,
    bound: Annotated[
        str, o.option(text="lower gives a one-sided limit.  [default: both]", value="both|lower|upper")
    ] = "both",
    stress_prior: Annotated[
        str | None, o.option(text="Gamma prior of the stresses' theta.", value="SHAPE,RATE")
    ] = None,
    strength_prior: Annotated[
        str | None, o.option(text="Gamma prior of the strengths' theta.", value="SHAPE,RATE")
    ] = None,
    c_prior: Annotated[
        str | None, o.option(text="Gamma prior of c, for bayes-gamma.", value="SHAPE,RATE")
    ] = None,
    algorithm: Annotated[
        str, o.option(text="For the Bayesian methods.  [default: quadrature]", value="quadrature|sampler")
    ] = "quadrature",
    seed: o.Seed = None,
    plot: o.Plot = None,
    form: o.Format = o.Form.table,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
) -> None:
    """Estimate R = P(stress < strength), from two samples.

    The default method is generalized. The others are asymptotic, percentile-bootstrap, t-bootstrap,
    bayes-gamma, bayes-mixed and nonparametric.
    """
    import pandas as pd

    from estimators.result import NotComputable
    from estimators.stress_strength import fit_family, plot_fit, read_samples
    from estimators.stress_strength.families import as_family
    from experiments.catalog import stress_strength_methods
    from smpsim.figures import save
    from smpsim.files.user_code import is_reference, load_object

    o.check_outputs([data], plot=plot)
    law = as_family(load_object(family, Path()) if is_reference(family) else family.lower())
    given = {"stress_prior": stress_prior, "strength_prior": strength_prior, "c_prior": c_prior}
    priors = {key: o.numbers(f"--{key.replace('_', '-')}", text) for key, text in given.items() if text} | {
        "algorithm": algorithm
    }
    options = {
        "bayes-gamma": priors,
        "bayes-mixed": {key: one for key, one in priors.items() if key != "c_prior"},
    }
    methods = _methods(method or ["generalized"], stress_strength_methods(), options)
    samples = read_samples(
        data, stress=stress, strength=strength, group=group, value=value, sheet=sheet, decimal=decimal
    )
    levels = o.numbers("--level", level or "0.95")
    tables = [
        one.estimate(samples, level=levels, bound=bound, seed=seed, default_family=law).to_frame()
        for one in methods
    ]
    say(f"Read {repr(samples).removeprefix('TwoSamples: ')}.")
    try:
        fitted = fit_family(samples, family=law)
    except NotComputable as why:
        problems = [f"{why}. Try another family."]
    else:
        problems = list(fitted.warnings)
        (print if form == "table" else say)(fitted)
        if plot:
            save(plot_fit(samples, family=law), plot)
    show(pd.concat(tables, ignore_index=True), form, PROBABILITIES)
    for problem in problems:
        say(f"Warning: {problem}")
