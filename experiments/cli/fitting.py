"""The commands that fit a model, and predict from it."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from experiments.cli import options as o
from experiments.cli.inputs import read, reads_paths
from experiments.cli.printing import PROBABILITIES, for_reading, say, show, with_points
from experiments.cli.unused import note_idle_covariates, refuse_unused

_PLOTTED_ROWS = 10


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
        o.option(text="Covariates with effects; 1:2=a,b gives one transition its own.", value="a,b"),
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
    **reading: Any,
) -> None:
    """Fit a model, and the effects of covariates, to paths or visits."""
    import estimators
    from smpsim.errors import LeftOutWarning
    from smpsim.plot.style import only_saving, save

    o.check_outputs([paths], out, plot=plot)
    refuse_unused("--accelerated", given=accelerated, used=effects)
    warnings.simplefilter("ignore", LeftOutWarning)  # printed below, as notes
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
    )
    show(fitted.to_frame(), form)
    if knots != 2 and not fitted.to_frame()["dist"].isin(["spline", "cox"]).any():
        say("Note: --knots changed nothing, as no transition has --dist spline.")
    if not (ratios := fitted.ratios()).empty:
        table = ratios.drop(columns="kind").rename(columns={"ratio": f"{ratios['kind'][0]} ratio"})
        text = for_reading(
            table, dict.fromkeys(table.columns[3:-1], "{:.4g}".format) | {"p_value": "{:.2g}".format}
        )
        say(f"\n{ratios['kind'][0].capitalize()} ratios, with 95% intervals:\n{text}\n")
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
    if plot:
        with only_saving():
            save(fitted.plot(unit=reading["unit"]), plot)


def predict(
    model: o.ModelFile,
    covariates: o.Covariates = None,
    average: Annotated[bool, o.option("--average", text="Print the mean over the covariates' rows.")] = False,
    contrast: Annotated[
        str | None,
        o.option(text="Print the answer with the column at A, less that at B.", value="COLUMN=A,B"),
    ] = None,
    times: Annotated[
        str | None, o.option(text="Predict at these times.  [default: round times]", value="5,10")
    ] = None,
    quantity: o.Quantity = None,
    state: o.States = None,
    reward: o.Reward = None,
    discount: o.Discount = None,
    quantiles: Annotated[
        str | None, o.option(text="Predict these quantiles of D instead.", value="0.5")
    ] = None,
    level: o.Level = None,
    target: o.Target = None,
    start: o.Start = None,
    since: o.Since = None,
    seed: o.Seed = None,
    plot: o.Plot = None,
    complement: o.Complement = False,
    form: o.Format = o.Form.table,
) -> None:
    """Predict any --quantity from a fitted model, for given covariates, with intervals."""
    from dataclasses import replace
    from functools import partial

    import numpy as np

    import estimators
    import smpsim
    from estimators.core.follow_up import round_between
    from smpsim.plot.style import only_saving, save
    from smpsim.quantities.named import quantity_named

    refuse_unused("--complement", given=complement, used=plot)
    o.check_outputs([model, covariates], plot=plot)
    loaded = smpsim.read_model(model, kind=smpsim.Model)
    note_idle_covariates(loaded, covariates)
    last = loaded.covariance and loaded.covariance.follow_up
    asked: Any = quantity_named(
        quantity or ("quantile" if quantiles else "survival" if target or loaded.absorbing else "occupancy"),
        o.numbers("--times", times) if times else None,
        partial(round_between, since or 0, last) if last and last > (since or 0) else None,
        **o.quantity_options(loaded.states, state, reward, discount, quantiles),
    )
    answer = partial(
        estimators.predict,
        loaded,
        covariates=covariates,
        average=average,
        contrast=dict(o.pairs("--contrast", [contrast], "COLUMN=A,B")) if contrast else None,
        level=o.numbers("--level", level or "0.95"),
        target=o.states(target, loaded.states),
        start=start,
        since=since,
        seed=seed,
    )
    result = answer(asked)
    if plot and result.at.get("row", np.ones(1)).max() > _PLOTTED_ROWS:
        o.refuse(f"--plot draws at most {_PLOTTED_ROWS} rows. Give fewer, or --average.")
    table = result.to_frame().drop(columns="method")
    if average:
        table.insert(0, "row", None)
    if contrast:
        say(f"The answer at {result.context['contrast']}, less that at {result.context['less']}.")
    show(with_points(table, "row"), form, PROBABILITIES if asked.is_share else None)
    if plot:
        if hasattr(asked, "times"):
            result = answer(replace(asked, times=np.linspace(since or 0, max(asked.times), 81)))
        with only_saving():
            save(estimators.plot_estimates(result, complement=complement), plot)
