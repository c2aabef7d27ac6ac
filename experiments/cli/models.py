"""The commands that take a model."""

import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from experiments.cli import options as o
from experiments.cli.printing import deliver, say, show, with_points
from experiments.cli.unused import note_idle_covariates, refuse_unused

_PLOTTED = 20_000  # individuals: enough for a smooth picture
_PLOTTED_EVENTS = 80  # of a system's timeline


def simulate(
    model: o.ModelFile,
    n: Annotated[
        int | None,
        o.option(
            "-n",
            text="Number of individuals, or runs of a system.  [default: the rows of --covariates]",
            value="N",
        ),
    ] = None,
    seed: o.Seed = None,
    until: Annotated[float | None, o.option(text="End all observation at this time.", value="T")] = None,
    censor: Annotated[
        str | None,
        o.option(
            text="Follow-up: a time, a distribution as in a model file, or a hook file.py:name.", value="TIME"
        ),
    ] = None,
    engine: Annotated[
        str, o.option(text="[default: auto]", value="auto|fast|simpy|vector|compiled")
    ] = "auto",
    covariates: o.Covariates = None,
    elapsed: Annotated[
        str | None,
        o.option(text="How long the first sojourn has lasted: a time or a distribution.", value="TIME"),
    ] = None,
    arrivals: Annotated[
        str | None, o.option(text="Distribution of the gaps between arrivals.", value="DIST")
    ] = None,
    threads: Annotated[int, o.option(text="Threads for large cohorts.", value="K")] = 1,
    max_sojourns: Annotated[
        int | None, o.option(text="Raise the limit on sojourns in memory.", value="K")
    ] = None,
    out: Annotated[
        Path | None,
        o.option(text="Write .csv, .tsv or .parquet here.  [default: standard output]", value="FILE"),
    ] = None,
    plot: o.Plot = None,
    entry: Annotated[
        str | None,
        o.option(
            text="When observation begins: a time or a distribution. -n counts those who enter.", value="DIST"
        ),
    ] = None,
    visits: Annotated[
        str | None, o.option(text="Write only the states seen at these times.", value="0,1,2")
    ] = None,
    exact: o.Exact = None,
    draws: Annotated[
        int | None,
        o.option(
            text="Simulate -n individuals under each of K draws of the uncertain parameters.", value="K"
        ),
    ] = None,
    settings: o.Set = None,
    record: Annotated[
        str | None,
        o.option(text="For a system: write this part's paths, with their runs and waits.", value="PART"),
    ] = None,
    unit: o.PlotUnit = None,
) -> None:
    """Simulate individuals through a model, or runs of a system, and write their paths."""
    import smpsim
    from smpsim.files.covariates import covariate_columns
    from smpsim.paths.paths import join
    from smpsim.simulation.systems.plan import SystemPlan

    refuse_unused("--unit", given=unit, used=plot)
    o.check_outputs([model, covariates], out, plot=plot)
    loaded, values = smpsim.read_model(model), o.settings(settings)
    table: Any = covariates
    if covariates and isinstance(loaded, smpsim.Model):
        table = covariate_columns(loaded, covariates, values or {})
    if n is None and not isinstance(table, dict):
        o.refuse("say how many individuals, or runs of a system, to simulate, with -n.")
    count = len(next(iter(table.values()))) if n is None else n
    chosen = {
        name: o.time_or_distribution(f"--{name}", text)
        for name, text in (("censor", censor), ("elapsed", elapsed), ("arrivals", arrivals), ("entry", entry))
    }
    chosen |= {} if max_sojourns is None else {"max_sojourns": max_sojourns}
    chosen |= {"visits": o.numbers("--visits", visits) if visits else None, "exact": exact, "draws": draws}
    if visits and plot:
        o.refuse("--plot draws whole paths. Leave out --visits for the picture.")
    if plot and seed is None:
        seed = secrets.randbits(63)  # a system's timeline makes the first run again
    blocks = smpsim.simulate_blocks(
        loaded,
        count,
        seed=seed,
        until=until,
        engine=engine,
        covariates=table or None,
        threads=threads,
        set=values,
        record=record,
        **chosen,
    )
    kept: list[smpsim.Paths] = []

    def frames() -> Iterator[Any]:
        for block in blocks:
            if plot and sum(map(len, kept)) < _PLOTTED:
                kept.append(block)
            yield block.to_frame()

    deliver(frames(), out)
    if plot and isinstance(loaded, smpsim.System):
        plan = SystemPlan(loaded, count, until=until, engine=engine, set=values, **chosen)
        _plot_system(plan, join(kept), seed or 0, unit, plot)
    elif plot and isinstance(loaded, smpsim.Model):
        paths = join(kept)
        figure, panels = _panels(2, 2)
        smpsim.plot.diagram(loaded, ax=panels[0])
        smpsim.plot.lanes(paths, ax=panels[1], unit=unit)
        smpsim.plot.occupancy(paths, ax=panels[2], unit=unit)
        if loaded.absorbing:
            from estimators import analyse

            analyse(paths, method="kaplan-meier").plot(at_risk=False, unit=unit, ax=panels[3])
        else:
            panels[3].remove()
        _save(figure, plot)
    if out:
        say(f"Wrote {out}.")
    if entry or visits:
        say(f"Read these with {'--delayed-entry' if entry else '--read-as visits'}.")


def _plot_system(plan: Any, paths: Any, seed: int, unit: str | None, file: Path) -> None:
    """The first stretch of a run, over the share of the written paths in each state."""
    import numpy as np

    import smpsim
    from smpsim.plot.style import canvas
    from smpsim.plot.systems import draw_run
    from smpsim.simulation.systems.one_run import one_run, time_for_events

    root = np.random.default_rng(seed).integers(2**63, size=2).tolist()
    until = time_for_events(plan.system, paths.stop.max() or 1, root, _PLOTTED_EVENTS, plan.engine)
    figure = canvas(9, 9)
    top, bottom = figure.subplots(2, height_ratios=[2, 1])
    smpsim.plot.occupancy(paths, ax=bottom, unit=unit)
    draw_run(one_run(plan.system, until, root, plan.engine), until, top, unit, paths.states)
    _save(figure, file)


def _panels(rows: int, columns: int) -> tuple[Any, list[Any]]:
    from smpsim.plot.style import canvas

    figure = canvas(5.6 * columns, 4 * rows)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _save(figure: Any, file: Path) -> None:
    from smpsim.plot.style import save

    save(figure, file)


def exact(
    model: o.ModelFile,
    times: Annotated[str | None, o.option(text="Print P(D > t) at these times.", value="0.5,1,2")] = None,
    target: o.Target = None,
    start: o.Start = None,
    quantiles: Annotated[
        str | None, o.option(text="Print these quantiles of D instead.", value="0.5,0.9")
    ] = None,
    moments: Annotated[bool, o.option("--moments", text="Print the mean and variance of D instead.")] = False,
    tail: Annotated[
        bool, o.option("--tail", text="Print kappa and C of the exponential tail instead.")
    ] = False,
    occupancy: Annotated[
        bool, o.option("--occupancy", text="Print the chance of each state at --times instead.")
    ] = False,
    steady_state: Annotated[
        bool, o.option("--steady-state", text="Print the long-run share of each state instead.")
    ] = False,
    covariates: o.Covariates = None,
    tol: Annotated[
        float, o.option(text="Largest error of a probability.  [default: 1e-6]", value="E")
    ] = 1e-6,
    plot: o.Plot = None,
    form: o.Format = o.Form.table,
    quantity: o.Quantity = None,
    state: o.States = None,
    reward: o.Reward = None,
    discount: o.Discount = None,
    since: o.Since = None,
    complement: o.Complement = False,
    settings: o.Set = None,
    unit: o.PlotUnit = None,
) -> None:
    """Solve a model exactly, for P(D > t) or any --quantity."""
    import pandas as pd

    import smpsim
    from smpsim import exact as solve
    from smpsim.files.covariates import with_settings
    from smpsim.model.model import edges_of
    from smpsim.model.system_versions import system_with_values
    from smpsim.quantities.named import quantity_named
    from smpsim.quantities.of_systems import states_of, with_default_states

    if quantity:
        if moments or tail or steady_state or occupancy:
            o.refuse("give --quantity without --moments, --tail, --occupancy and --steady-state.")
    elif (
        state
        or reward
        or discount is not None
        or (since is not None and (moments or tail or steady_state or occupancy))
    ):
        o.refuse("--state, --reward, --discount and this use of --since need a --quantity.")
    elif sum(map(bool, (times, quantiles, moments, tail, steady_state))) != 1 or (
        (occupancy or plot) and not times
    ):
        o.refuse(
            "give --quantity, or one of --times, --quantiles, --moments, --tail and --steady-state. "
            "--occupancy and --plot need --times."
        )
    refuse_unused("--unit", given=unit, used=plot)
    refuse_unused("--complement", given=complement, used=plot)
    refuse_unused("--target", given=target, used=plot or not (steady_state or occupancy))
    o.check_outputs([model, covariates], plot=plot)
    loaded: Any = smpsim.read_model(model)
    table: Any = covariates
    if is_system := isinstance(loaded, smpsim.System):
        if plot:
            o.refuse("exact draws no system. Use predict with --plot.")
        loaded, known = system_with_values(loaded, o.settings(settings)), states_of(loaded)
    else:
        note_idle_covariates(loaded, covariates)
        known = loaded.states
        if settings:
            loaded, table = with_settings(loaded, covariates, o.settings(settings))
    who: dict[str, Any] = {"start": start, "covariates": table or None}
    asked: dict[str, Any] = who | {"target": o.states(target, known)}
    at = o.numbers("--times", times) if times else []
    if quantity:
        wanted = quantity_named(
            quantity, at or None, **o.quantity_options(known, state, reward, discount, quantiles)
        )
        refuse_unused("--target", given=target, used=wanted.needs_target)
        wanted = (
            with_default_states(wanted, loaded) if is_system else wanted.for_states(known, edges_of(loaded))
        )
        values = solve.solve(loaded, wanted, since=since, tol=tol, **asked)
        show(with_points(pd.DataFrame({**wanted.rows(), "value": values}), None), form)
        if plot:
            figure, [ax] = _panels(1, 1)
            _save(
                smpsim.plot.quantity(
                    loaded, wanted, since=since, complement=complement, unit=unit, ax=ax, **asked
                ),
                plot,
            )
        return
    if quantiles:
        probs = o.numbers("--quantiles", quantiles)
        table = pd.DataFrame(
            {
                "p": probs,
                "quantile": solve.solve(loaded, smpsim.Quantile(probs), since=since, tol=tol, **asked),
            }
        )
    elif moments:
        if is_system:
            say("The variance is left empty: for a system, only the mean is solved.")
        table = pd.DataFrame(
            {
                "mean": [solve.mean(loaded, **asked)],
                "variance": [None if is_system else solve.variance(loaded, **asked)],
            }
        )
    elif tail:
        table = pd.DataFrame([solve.tail(loaded, **asked)])
    elif steady_state:
        table = solve.steady_state(loaded, **who).reset_index()
    elif occupancy:
        table = solve.occupancy(loaded, at, tol=tol, **who).reset_index(allow_duplicates=True)
    else:
        table = pd.DataFrame({"t": at, "survival": solve.solve(loaded, at, since=since, tol=tol, **asked)})
    show(table, form)
    if plot:
        figure, panels = _panels(1, 3 if target or loaded.absorbing else 2)
        smpsim.plot.diagram(loaded, ax=panels[0])
        smpsim.plot.occupancy(loaded, max(at) or 1, ax=panels[1], unit=unit, **who)
        for ax in panels[2:]:
            smpsim.plot.quantity(
                loaded, smpsim.Survival(at), since=since, complement=complement, unit=unit, ax=ax, **asked
            )
        _save(figure, plot)
