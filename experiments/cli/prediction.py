"""The commands that ask a model or a system for answers."""

from typing import Annotated, Any

from experiments.cli import options as o
from experiments.cli.printing import PROBABILITIES, say, show, with_points
from experiments.cli.unused import note_idle_covariates, refuse_unused

_PLOTTED_ROWS = 10
_PLOTTED_STEPS = 1_000

Solver = Annotated[
    str,
    o.option(
        text="Solve exactly, or simulate.  [default: exactly if possible]", value="auto|exact|simulation"
    ),
]
Paid = Annotated[
    list[str],
    o.option(text="One of the model's rewards; or STATE=RATE and FROM:TO=AMOUNT, repeated.", value="NAME"),
]


def predict(
    model: o.ModelFile,
    covariates: o.Covariates = None,
    average: Annotated[bool, o.option("--average", text="Print the mean over the covariates' rows.")] = False,
    contrast: Annotated[
        str | None,
        o.option(
            text="Print the answer with a covariate, variable or parameter at A, less that at B.",
            value="NAME=A,B",
        ),
    ] = None,
    times: Annotated[
        str | None, o.option(text="Predict at these times.  [default: round times]", value="5,10")
    ] = None,
    quantity: o.Quantity = None,
    state: o.States = None,
    reward: o.Reward = None,
    discount: o.Discount = None,
    quantiles: Annotated[
        str | None, o.option(text="Predict these quantiles of the time to the target instead.", value="0.5")
    ] = None,
    level: o.Level = None,
    target: o.Target = None,
    start: o.Start = None,
    since: o.Since = None,
    seed: o.Seed = None,
    plot: o.Plot = None,
    complement: o.Complement = False,
    form: o.Format = o.Form.table,
    settings: o.Set = None,
    landmark: Annotated[
        str | None, o.option(text="Answer for an individual who is in this state at --since.", value="STATE")
    ] = None,
    elapsed: Annotated[
        float | None, o.option(text="With --landmark: how long it has been in that state.", value="E")
    ] = None,
    solver: Solver = "auto",
    runs: Annotated[
        int | None,
        o.option(text="Individuals, or runs of a system, to simulate; with --draws, in each.", value="N"),
    ] = None,
    draws: Annotated[
        int | None, o.option(text="Draw the uncertain parameters so many times.", value="K")
    ] = None,
    precision: Annotated[
        float | None, o.option(text="Simulate until the relative standard error is this small.", value="0.01")
    ] = None,
    until: Annotated[
        float | None, o.option(text="For a simulated long-run answer: the length of each run.", value="T")
    ] = None,
    warm_up: Annotated[
        float | None, o.option(text="The start of each such run that is left out.", value="T")
    ] = None,
    engine: Annotated[
        str, o.option(text="What simulates a system.  [default: auto]", value="auto|compiled|simpy")
    ] = "auto",
    threads: o.Threads = 1,
    summary: Annotated[
        bool,
        o.option(
            "--summary", text="For a system: utilisation, waits, and each part's share of the failures."
        ),
    ] = False,
    bound: o.Bound = "both",
    unit: o.PlotUnit = None,
) -> None:
    """Work out any --quantity of a model or a system, exactly or by simulation, with intervals."""
    from dataclasses import replace
    from functools import partial

    import numpy as np

    import estimators
    import smpsim
    from estimators.core.follow_up import round_between
    from smpsim.plot.style import only_saving, save
    from smpsim.plot.times import model_times
    from smpsim.quantities.named import quantity_named
    from smpsim.quantities.of_systems import states_of

    refuse_unused("--complement", given=complement, used=plot)
    refuse_unused("--unit", given=unit, used=plot)
    o.check_outputs([model, covariates], plot=plot)
    loaded = smpsim.read_model(model)
    known = states_of(loaded) if isinstance(loaded, smpsim.System) else loaded.states
    answer: Any = partial(
        estimators.predict,
        loaded,
        covariates=covariates,
        average=average,
        contrast=dict(o.pairs("--contrast", [contrast], "NAME=A,B")) if contrast else None,
        level=o.numbers("--level", level or "0.95"),
        bound=bound,
        target=o.states(target, known),
        start=start,
        since=since,
        seed=np.random.SeedSequence().entropy if seed is None else seed,  # a picture then shows the same runs
        set=o.settings(settings),
        landmark=landmark,
        elapsed=elapsed,
        solver=solver,
        runs=runs,
        draws=draws,
        precision=precision,
        until=until,
        warm_up=warm_up,
        engine=engine,
        threads=threads,
        progress=True,
    )
    if summary:
        if quantity or times or state or reward or quantiles or plot or discount is not None:
            o.refuse("--summary stands alone. Ask for a quantity or a picture in another command.")
        table = answer(summary=True)
        say(table.attrs["method"])
        show(_without_idle_error(table, form), form)
        return
    last = None
    if isinstance(loaded, smpsim.Model):
        note_idle_covariates(loaded, covariates)
        last = loaded.covariance and loaded.covariance.follow_up
        usual = "survival" if target or loaded.absorbing else "occupancy"
    else:
        usual = ("survival" if times else "mean") if target else ("occupancy" if times else "steady-state")
    asked: Any = quantity_named(
        quantity or ("quantile" if quantiles else usual),
        o.numbers("--times", times) if times else None,
        partial(round_between, since or 0, last) if last and last > (since or 0) else None,
        **o.quantity_options(known, state, reward, discount, quantiles),
    )
    if plot and np.inf in getattr(asked, "times", ()):
        o.refuse("--plot draws up to the last of --times, which cannot be inf. Give a finite time.")
    result = answer(asked)
    if plot and result.at.get("row", np.ones(1)).max() > _PLOTTED_ROWS:
        o.refuse(f"--plot draws at most {_PLOTTED_ROWS} rows. Give fewer, or --average.")
    table = result.to_frame().drop(columns="method")
    if average:
        table.insert(0, "row", None)
    if contrast:
        say(f"The answer at {result.context['contrast']}, less that at {result.context['less']}.")
    if result.context["solved_by"] != "Solved exactly." and result.context["solved_by"]:
        say(result.context["solved_by"])
    is_share = asked.is_share and not result.context["has_counts"]
    formats = dict.fromkeys([*PROBABILITIES, "mc_se"], PROBABILITIES["se"]) if is_share else None
    show(_without_idle_error(with_points(table, "row"), form), form, formats)
    if plot:
        if hasattr(asked, "times"):
            # The curve has the table's number of runs, since its earliest points would never be precise
            # enough.
            grid = model_times(loaded, since or 0, max(asked.times), most_steps=_PLOTTED_STEPS)
            if isinstance(asked, smpsim.Hazard):  # it may be infinite at 0
                grid = grid[grid > 0]
            result = answer(replace(asked, times=grid), runs=result.context["runs"] or runs, precision=None)
        with only_saving():
            save(estimators.plot_estimates(result, complement=complement, unit=unit), plot)


def _without_idle_error(table: Any, form: str) -> Any:
    """A table for reading leaves out the Monte Carlo error of an exact answer."""
    return table.drop(columns="mc_se") if form == "table" and not (table["mc_se"] > 0).any() else table


def cea(
    model: o.ModelFile,
    strategies: Annotated[
        list[str],
        o.option(
            text="A variable, parameter or covariate, with a value for each strategy.", value="NAME=A,B"
        ),
    ],
    cost: Paid,
    effect: Paid,
    times: Annotated[str, o.option(text="The time horizon.", value="T")],
    threshold: Annotated[
        list[str], o.option(text="What a unit of effect is worth; one or more.", value="20000,30000")
    ],
    discount: Annotated[
        float | None, o.option(text="A discount rate for both, in place of the rewards' own.", value="RATE")
    ] = None,
    draws: Annotated[
        int | None, o.option(text="Draws of the uncertain parameters.  [default: 1000]", value="K")
    ] = None,
    runs: Annotated[
        int | None, o.option(text="Individuals in each draw.  [default: 1000]", value="N")
    ] = None,
    covariates: o.Covariates = None,
    settings: o.Set = None,
    solver: Solver = "auto",
    seed: o.Seed = None,
    plot: o.Plot = None,
    form: o.Format = o.Form.table,
) -> None:
    """Compare strategies by cost and effect: ICERs, net benefit, the probability of being best, and EVPI."""
    import estimators
    import smpsim
    from smpsim.plot.style import only_saving, save

    o.check_outputs([model, covariates], plot=plot)
    named = o.pairs("--strategies", strategies, "NAME=A,B")
    if len(dict(named)) < len(named):
        o.refuse("--strategies names something twice. Give all its values at once, with commas between.")
    result = estimators.cea(
        smpsim.read_model(model),
        strategies=dict(named),
        cost=o.reward("--cost", cost),
        effect=o.reward("--effect", effect),
        times=o.numbers("--times", times),
        threshold=o.numbers("--threshold", threshold),
        discount=discount,
        draws=draws,
        runs=runs,
        covariates=covariates,
        set=o.settings(settings),
        solver=solver,
        seed=seed,
        progress=True,
    )
    for note in result.notes:
        say(note)
    show(result.to_frame(), form)
    if plot:
        with only_saving():
            save(result.plot(), plot)
