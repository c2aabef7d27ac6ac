"""The commands that run studies and read their results."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli import options as o
from experiments.cli.printing import deliver, say, show

if TYPE_CHECKING:
    from experiments import Results, Study


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        o.refuse('--scheduler needs Dask. In the checkout of smpsim, run: pip install ".[cluster]"')
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError):
        o.refuse(
            f"no Dask scheduler answers at {address}. Start one with `dask scheduler`, and check the address."
        )
    with client:
        yield client


def _run(design: Study, out: Path, workers: int | None, scheduler: str | None, **options: Any) -> Results:
    from experiments.harness.workers import available_cores

    try:
        with _cluster(scheduler) as client:
            results = design.run(
                out=out,
                workers=available_cores() if workers is None else workers,
                executor=client,
                progress=True,
                **options,
            )
    except KeyboardInterrupt:
        say(f"Stopped. Finished work is saved in {out}: run the same command again to resume.")
        raise typer.Exit(130) from None
    say(f"Wrote summary.csv and report.html in {out}.")
    return results


def study(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="Study file (TOML). Python files that it names are run.")
    ],
    out: Annotated[Path, o.option(text="Result folder. A second run resumes from it.", value="DIR")],
    replications: o.Replications = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    precision: o.Precision = None,
    form: o.Format = o.Form.table,
) -> None:
    """Run a Monte Carlo study of intervals.

    Prints each method's verdict or, as CSV or JSON, the whole summary.
    """
    from experiments import read_study

    _show_results(
        _run(read_study(study), out, workers, scheduler, replications=replications, precision=precision), form
    )


def _show_results(results: Results, form: str) -> None:
    from experiments.results.verdicts import advice, judged

    show(results.verdicts() if form == "table" else results.summary(), form)
    if form == "table" and results._power:
        print()
        show(results.sample_size(), form)
    if form == "table" and (caveat := advice(judged(results.summary()))):
        say(caveat)
    failures = results.failures()
    for method, rows in failures.groupby("method", sort=False):
        say(
            f"{method} failed on {rows['count'].sum():,} of the samples; most often: "
            f"{rows['message'].iloc[int(rows['count'].argmax())]}"
        )


def reproduce(
    name: Annotated[str, typer.Argument(metavar="kim1987|stress-strength")],
    out: Annotated[Path | None, o.option(text="Result folder.  [default: results/NAME]", value="DIR")] = None,
    replications: o.Replications = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    precision: o.Precision = None,
    form: o.Format = o.Form.table,
) -> None:
    """Rerun a published study, and check its findings."""
    from experiments.published import publication
    from experiments.sources import published_study

    source = publication(name)
    out = out or Path("results", name if seed is None else f"{name}-seed-{seed}")
    results = _run(
        published_study(name, 1 if seed is None else seed),
        out,
        workers,
        scheduler,
        replications=replications,
        precision=precision,
    )
    if form == "table":
        print(source.review(results.summary(), results.timings()))
    else:
        show(results.summary(), form)


def report(
    folder: o.ResultFolder,
    form: o.Format = o.Form.table,
    against: Annotated[
        str | None, o.option(text="Draw the measures against this label.  [default: n]", value="LABEL")
    ] = None,
) -> None:
    """Rebuild a study's report, figures and tables from its folder."""
    from experiments import read_results
    from experiments.results.results import write_outputs

    results = read_results(folder)
    with results.stored.folder.locked():
        write_outputs(results, report=True, against=against)
    _show_results(results, form)
    say(f"Wrote {folder / 'report.html'}.")


def compare(folder: o.ResultFolder, method: str, reference: str, form: o.Format = o.Form.table) -> None:
    """Compare two methods by their paired differences, METHOD minus REFERENCE."""
    from experiments import read_results

    table = read_results(folder).compare(method, reference)
    if form == "table":
        table = table.drop(columns=["method", "reference"]).dropna(axis=1, how="all")
        table.columns = [
            "mcse" if name.endswith("_mcse") else name.removesuffix("_difference") for name in table.columns
        ]
    show(table, form)


def replay(
    folder: o.ResultFolder,
    scenario: Annotated[int | None, o.option(text="Scenario's number, from 0.", value="K")] = None,
    replication: Annotated[
        int | None,
        o.option(text="Replication's number, from 0.  [default: the first that failed]", value="K"),
    ] = None,
    method: Annotated[
        list[str] | None, o.option(text="Method to rerun; repeatable.  [default: all]", value="NAME")
    ] = None,
    study: Annotated[Path | None, o.option(text="The study file, if it has moved.", value="FILE")] = None,
    out: Annotated[Path | None, o.option(text="Write the sample here.", value="FILE")] = None,
    form: o.Format = o.Form.table,
) -> None:
    """Redraw one replication's sample, and rerun methods on it.

    This reads the study file again, and so runs the Python files that it names.
    """
    from experiments import read_results
    from experiments.harness import replay as replaying
    from experiments.harness.cases import label_text
    from experiments.sources import design_of

    o.check_outputs([study, folder / "manifest.json"], out)
    results = read_results(folder)
    if replication is None:
        failures = results.failures().to_dict("records")
        wanted = [
            row
            for row in failures
            if scenario in (None, row["scenario_number"]) and row["method"] in (method or [row["method"]])
        ]
        scenario, replication = (
            (wanted[0]["scenario_number"], wanted[0]["first_replication"]) if wanted else (scenario, 0)
        )
    redrawn = replaying.replay(design_of(results, study), replication, scenario or 0)
    say(f"Replication {replication} of scenario {scenario or 0} ({label_text(redrawn.labels)}).")
    say(repr(redrawn.sample))
    if out:
        deliver([redrawn.sample_table()], out)
    table, tracebacks = redrawn.recorded(method)
    for text in tracebacks:
        say(text)
    show(table, form)
