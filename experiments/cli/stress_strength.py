"""The command that estimates stress-strength reliability."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from experiments.cli import options as o
from experiments.cli.inputs import choose_methods
from experiments.cli.printing import PROBABILITIES, say, show
from experiments.cli.unused import refuse_unused


def stress_strength(
    data: Annotated[str, Argument(metavar="DATA", help="Table of measurements, or - for standard input.")],
    stress: Annotated[
        str, o.option(text="Column of stresses or, with --group, their value of that column.", value="A")
    ],
    strength: Annotated[
        str, o.option(text="Column of strengths or, with --group, their value of that column.", value="B")
    ],
    group: Annotated[
        str | None, o.option(text="Column that tells the samples apart.", value="COLUMN")
    ] = None,
    value: Annotated[
        str | None, o.option(text="Column of measurements, with --group.", value="COLUMN")
    ] = None,
    family: Annotated[
        str,
        o.option(
            text="A family's name, auto to choose by AIC, or your own file.py:name.  [default: weibull]",
            value="NAME",
        ),
    ] = "weibull",
    method: o.Method = None,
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
    shapes: Annotated[
        str, o.option(text="Whether the samples share a shape.  [default: common]", value="common|separate")
    ] = "common",
    status: Annotated[
        str | None, o.option(text="Column that marks censored values, with --group.", value="COLUMN")
    ] = None,
    stress_status: Annotated[
        str | None, o.option(text="Column that marks censored stresses.", value="COLUMN")
    ] = None,
    strength_status: Annotated[
        str | None, o.option(text="Column that marks censored strengths.", value="COLUMN")
    ] = None,
    event: o.Event = None,
    censored: Annotated[
        list[str] | None, o.option(text="A status that means censored; repeatable.", value="CODE")
    ] = None,
    count: Annotated[
        str | None, o.option(text="Column of how many specimens each row stands for.", value="COLUMN")
    ] = None,
    encoding: o.Encoding = None,
    where: o.Where = None,
) -> None:
    """Estimate R = P(stress < strength), from two samples.

    The default method is generalized, or likelihood for censored data. The others are asymptotic,
    percentile-bootstrap, t-bootstrap, bayes-gamma, bayes-mixed and nonparametric.
    """
    import pandas as pd

    from estimators.stress_strength import fit_family, plot_fit
    from estimators.stress_strength.diagnostics import as_problem
    from estimators.stress_strength.families import NORMAL, as_family
    from estimators.stress_strength.frequentist import has_pivot
    from estimators.stress_strength.reading import samples_and_notes
    from experiments.catalog import stress_strength_methods
    from smpsim.errors import NotComputable
    from smpsim.files.settings.user_code import is_reference, load_object
    from smpsim.plot.style import only_saving, save

    o.check_outputs([data], plot=plot)
    named = load_object(family, Path()) if is_reference(family) else family.lower()
    chosen = "auto" if named == "auto" else as_family(named)
    given = {"stress_prior": stress_prior, "strength_prior": strength_prior, "c_prior": c_prior}
    priors = {key: o.numbers(f"--{key.replace('_', '-')}", text) for key, text in given.items() if text} | {
        "algorithm": algorithm
    }
    options = {
        "bayes-gamma": priors,
        "bayes-mixed": {key: value for key, value in priors.items() if key != "c_prior"},
    }
    samples, notes = samples_and_notes(
        data,
        stress=stress,
        strength=strength,
        group=group,
        value=value,
        sheet=sheet,
        decimal=decimal,
        status=status,
        stress_status=stress_status,
        strength_status=strength_status,
        event=event,
        censored=censored,
        count=count,
        encoding=encoding,
        where=where,
        positive=chosen not in ("auto", NORMAL),
    )
    usual = "generalized" if has_pivot(as_problem(samples, chosen, shapes)) else "likelihood"
    methods = choose_methods(method or [usual], stress_strength_methods(), options)
    used = {key for estimator in methods for key in options.get(estimator.name, ())}
    for key, text in (*given.items(), ("algorithm", algorithm != "quadrature")):
        refuse_unused(f"--{key.replace('_', '-')}", given=text, used=key in used)
    levels = o.numbers("--level", level or "0.95")
    asked: dict[str, Any] = {
        "level": levels,
        "bound": bound,
        "seed": seed,
        "default_family": chosen,
        "default_shapes": shapes,
    }
    table = pd.concat(
        [estimator.estimate(samples, **asked).to_frame() for estimator in methods], ignore_index=True
    )
    say(f"Read {'; '.join([repr(samples).removeprefix('TwoSamples: '), *notes])}.")
    tell = print if form == "table" else say
    try:
        fitted = fit_family(samples, family=chosen, shapes=shapes)
    except NotComputable as why:
        advice = " Try another family." if "converge" in str(why) else ""
        problems = [f"{why}.{advice}{' There is no picture.' if plot else ''}"]
    else:
        problems = list(fitted.warnings)
        tell(fitted)
        if plot:
            with only_saving():
                names = (_named("stress", stress, group), _named("strength", strength, group))
                save(
                    plot_fit(samples, family=chosen, shapes=shapes, names=names, label=value or "value"), plot
                )
    show(table, form, PROBABILITIES)
    for row in table.dropna(subset="estimate").itertuples():
        limits = {"both": "{1} to {2}", "lower": "at most {2}", "upper": "at least {1}"}[bound]
        tell(
            f"Chance of failure, 1 - R ({row.method}, {100 * row.level:g}%): "
            + f"{{0}}, {limits}".format(*map(_failure, (row.estimate, row.upper, row.lower)))
        )
    for problem in problems:
        say(f"Warning: {problem}")


def _failure(r: float) -> str:
    """The probability of failure 1 - R as text. Below 1e-13, R as a float has too few digits to give it."""
    return f"{1 - r:.3g}" if 1 - r > 1e-13 else "under 1e-13"


def _named(role: str, given: str | None, group: str | None) -> str:
    """A sample's name in the picture, such as "stress (load)" or "strength (temp = 190)"."""
    if not given or given == role:
        return role
    return f"{role} ({group} = {given})" if group else f"{role} ({given})"
