"""report.html: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from experiments.harness.folder import Folder
from experiments.published import publication
from experiments.report import figures, tables
from experiments.report.verdict import FAILING, SIGMAS, SLACK, judged, label_columns, unseen_miss, verdicts
from experiments.results import Results
from smpsim.errors import SmpsimError
from smpsim.figures import rendered
from smpsim.files.writing import whole_file, write_frames, write_text

_SHOWN = ["method", "t", "level", "truth", "failed", "coverage", "coverage_mcse", "length", "bias", "rmse"]
_MOST_ROWS = 3000


def _picture(folder: Folder, name: str, draw: Callable[[], Any]) -> str:
    figure = draw()
    content = {"png": rendered(figure, "png")}
    figure.set_layout_engine("none")  # the layout is done, and is the slow part
    content["svg"] = rendered(figure, "svg")
    for kind, data in content.items():
        with whole_file(folder.subfolder("figures") / f"{name}.{kind}") as stream:
            stream.write(data)
    return "data:image/png;base64," + base64.b64encode(content["png"]).decode()


def write_report(results: Results, folder: Folder) -> Path:
    summary, manifest = results.summary(), results._manifest
    if not summary["replications"].any():
        raise SmpsimError("no replication has finished, so there is nothing to report. Run the study again.")
    cells = judged(summary)
    drawings: dict[str, Callable[[], Any]] = {}
    if cells["coverage"].notna().any():
        intervals = cells[cells["_status"] != "none"]
        drawings["coverage"], drawings["map"] = (
            partial(figures.coverage, intervals),
            partial(figures.miss_map, cells),
        )
        drawings["length"], drawings["tail-errors"] = (
            partial(figures.length, intervals),
            partial(figures.tail_errors, intervals),
        )
        drawings["zip"] = partial(figures.zips, cells, results)
    if cells["bias"].notna().any():
        drawings["errors"] = partial(figures.errors, cells.dropna(subset="bias"))

    published = manifest.get("source", {}).get("published")
    review = publication(published).review(results) if published and summary["replications"].all() else None
    if review and review.comparison is not None:
        write_frames([review.comparison], folder.subfolder() / "comparison.csv")
    drawings |= review.figures if review else {}

    shown = {
        "verdict": verdicts(summary),
        "summary": summary[label_columns(summary) + _SHOWN].dropna(axis=1, how="all"),
    }
    for name, table in shown.items():
        write_text(tables.markdown(table), folder.subfolder("tables") / f"{name}.md")
        write_text(tables.latex(table), folder.subfolder("tables") / f"{name}.tex")

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["cell"] = tables.cell_text
    template = environment.from_string(
        (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    )
    times = (
        results.timings()
        .groupby("method", sort=False)["seconds"]
        .mean()
        .mul(1000)
        .rename("ms per replication")
    )
    page = template.render(
        **shown,
        pictures={name: _picture(folder, name, draw) for name, draw in drawings.items()},
        review=review,
        failures=results.failures(),
        timings=times.reset_index(),
        manifest=manifest,
        counts=sorted(set(summary["replications"])),
        scenarios=cells["_number"].nunique(),
        unseen_miss=unseen_miss(cells),
        truth_se=summary["truth_se"].max(),
        unfinished=results._counts != results._asked,
        rule={"sigmas": SIGMAS, "slack": 100 * SLACK, "failing": 100 * FAILING},
        most_rows=_MOST_ROWS,
    )
    write_text(page, folder.path / "report.html")
    return folder.path / "report.html"
