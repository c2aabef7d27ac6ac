"""The command that fits a model."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from experiments.cli import options as o
from experiments.cli.inputs import read, reads_paths
from experiments.cli.printing import for_reading, say, show
from experiments.cli.unused import refuse_unused

_FEW_EVENTS = 30


@reads_paths
def fit(
    paths: o.PathsFile,
    dist: o.Dist = None,
    prob: Annotated[
        bool, o.option("--prob", text="Fit destination probabilities and sojourns, not competing hazards.")
    ] = False,
    out: Annotated[Path | None, o.option(text="Write the fitted model here.", value="MODEL")] = None,
    form: o.Format = o.Form.table,
    effects: Annotated[
        list[str] | None,
        o.option(
            text='Covariates, or terms as in "a * b + log(c) + ns(d, 3)"; 1:2=a,b gives one transition its '
            "own.",
            value="a,b",
        ),
    ] = None,
    reference: Annotated[
        list[str] | None,
        o.option(text="A category's reference; repeatable.  [default: the commonest]", value="COLUMN=VALUE"),
    ] = None,
    clock: Annotated[
        list[str] | None,
        o.option(
            text="Time since entry to the state, or since the start; or 1:2=forward.  [default: reset]",
            value="reset|forward",
        ),
    ] = None,
    accelerated: Annotated[
        bool, o.option("--accelerated", text="Accelerated failure time, not proportional hazards.")
    ] = False,
    knots: Annotated[int, o.option(text="Number of a spline's inner knots.  [default: 2]", value="K")] = 2,
    robust: Annotated[bool, o.option("--robust", text="Use the sandwich variance, by individual.")] = False,
    plot: o.Plot = None,
    allow: o.Allow = None,
    strata: Annotated[
        list[str] | None, o.option(text="A baseline hazard for each value; repeatable.", value="COLUMN")
    ] = None,
    common_effect: Annotated[
        list[str] | None,
        o.option(text="One coefficient for these transitions; repeatable.", value="COLUMN=1:3,2:3"),
    ] = None,
    frailty: Annotated[
        str | None,
        o.option(
            text="A gamma frailty, shared by those with one value; id for each individual.", value="COLUMN"
        ),
    ] = None,
    level: o.Level = None,
    bound: o.Bound = "both",
    plot_kind: Annotated[
        str | None,
        o.option(
            text="What --plot draws: the fit over its data, a Weibull or lognormal probability plot, or the "
            "ratios.  [default: fit]",
            value="fit|probability|forest",
        ),
    ] = None,
    **reading: Any,
) -> None:
    """Fit a model, and the effects of covariates, to paths or visits."""
    import estimators
    from smpsim.errors import LeftOutWarning
    from smpsim.plot.style import only_saving, save

    o.check_outputs([paths], out, plot=plot)
    refuse_unused("--plot-kind", given=plot_kind, used=plot)
    refuse_unused("--accelerated", given=accelerated, used=effects or common_effect)
    warnings.simplefilter("ignore", LeftOutWarning)  # printed below, as notes
    if frailty and reading["read_as"] == "lifetimes" and not reading["cluster"]:
        reading["cluster"] = frailty  # so that a repeated id marks related lifetimes
    fitted = estimators.fit(
        read(paths, **reading),
        dist=o.by_transition(dist, "weibull"),
        prob=prob,
        effects=o.by_transition(effects, "", lists=True),
        reference=dict(o.pairs("--reference", reference, "COLUMN=VALUE")),
        clock=o.by_transition(clock, "reset"),
        accelerated=accelerated,
        knots=knots,
        robust=robust,
        allow=",".join(allow) if allow else None,
        progress=True,
        strata=strata,
        common_effect=common_effect,
        frailty=frailty,
    )
    confidence = o.one_level(level)
    parameters = fitted.to_frame(level=confidence, bound=bound)
    show(parameters, form)
    if (parameters["se"].notna() & parameters[["lower", "upper"]].isna().any(axis=1)).any():
        say("Note: where a limit is missing, the events are too few for the likelihood to set one.")
    if not (ratios := fitted.ratios(level=confidence, bound=bound)).empty:
        table = ratios.drop(columns="kind").rename(columns={"ratio": f"{ratios['kind'][0]} ratio"})
        text = for_reading(
            table, dict.fromkeys(table.columns[3:-1], "{:.4g}".format) | {"p_value": "{:.2g}".format}
        )
        limits = f"{100 * confidence:g}% " + ("intervals" if bound == "both" else f"{bound} limits")
        say(f"\n{ratios['kind'][0].capitalize()} ratios, with {limits}:\n{text}\n")
    for note in fitted.notes:
        say(f"Note: {note}.")
    for row in fitted.compare_clocks().itertuples():
        favoured = "neither clock" if row.favoured == "neither" else f"the {row.favoured} clock"
        say(
            f"For {row.transition} the data favour {favoured}: the {row.dist} AIC is {row.reset:.1f} on "
            f"reset and {row.forward:.1f} on forward."
        )
    covariance = fitted.model.covariance
    partial = ", with Cox's partial likelihood" if covariance and covariance.baselines else ""
    say(f"AIC of the whole model{partial}: {fitted.aic:.2f}.")
    if out:
        fitted.write(out)
        say(f"Wrote {out}.")
        if (fewest := parameters["events"].min()) < _FEW_EVENTS:
            say(
                f"Note: predict uses the delta method, whose limits cover too seldom with as few events as "
                f"{fewest}. For one lifetime, estimate --method parametric has likelihood-ratio limits."
            )
    if plot:
        with only_saving():
            save(fitted.plot(kind=plot_kind or "fit", level=confidence, bound=bound), plot)
