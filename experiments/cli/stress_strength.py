"""The command that estimates stress-strength reliability."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from experiments.cli import options as o
from experiments.cli.inputs import choose_methods
from experiments.cli.printing import PROBABILITIES, say, show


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
) -> None:
    """Estimate R = P(stress < strength), from two samples.

    The default method is generalized. The others are asymptotic, percentile-bootstrap, t-bootstrap,
    bayes-gamma, bayes-mixed and nonparametric.
    """
    import pandas as pd

    from estimators.stress_strength import fit_family, plot_fit, read_samples
    from estimators.stress_strength.families import as_family
    from experiments.catalog import stress_strength_methods
    from smpsim.errors import NotComputable
    from smpsim.files.settings.user_code import is_reference, load_object
    from smpsim.plot.style import save

    o.check_outputs([data], plot=plot)
    chosen = as_family(load_object(family, Path()) if is_reference(family) else family.lower())
    given = {"stress_prior": stress_prior, "strength_prior": strength_prior, "c_prior": c_prior}
    priors = {key: o.numbers(f"--{key.replace('_', '-')}", text) for key, text in given.items() if text} | {
        "algorithm": algorithm
    }
    options = {
        "bayes-gamma": priors,
        "bayes-mixed": {key: one for key, one in priors.items() if key != "c_prior"},
    }
    methods = choose_methods(method or ["generalized"], stress_strength_methods(), options)
    samples = read_samples(
        data, stress=stress, strength=strength, group=group, value=value, sheet=sheet, decimal=decimal
    )
    levels = o.numbers("--level", level or "0.95")
    tables = [
        one.estimate(samples, level=levels, bound=bound, seed=seed, default_family=chosen).to_frame()
        for one in methods
    ]
    say(f"Read {repr(samples).removeprefix('TwoSamples: ')}.")
    try:
        fitted = fit_family(samples, family=chosen)
    except NotComputable as why:
        problems = [f"{why}. Try another family."]
    else:
        problems = list(fitted.warnings)
        (print if form == "table" else say)(fitted)
        if plot:
            save(plot_fit(samples, family=chosen), plot)
    show(pd.concat(tables, ignore_index=True), form, PROBABILITIES)
    for problem in problems:
        say(f"Warning: {problem}")
