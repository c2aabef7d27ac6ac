"""The commands that turn paths into another file: a model, or another layout."""

from pathlib import Path
from typing import Annotated

from experiments.cli import options as o
from experiments.cli.inputs import read
from experiments.cli.printing import deliver, say, show


def fit(
    paths: o.PathsFile,
    dist: Annotated[
        str,
        o.option(
            text="exponential, weibull, gamma, lognormal, loglogistic, gompertz, or auto to choose by AIC. "
            " [default: weibull]",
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
    data = read(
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
    data = read(
        paths, column, censored=censored, sheet=sheet, unit=unit, date_order=date_order, decimal=decimal
    )
    deliver([data.to_frame(layout=layout)], out)
