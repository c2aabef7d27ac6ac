"""report.html: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from experiments.published import publication
from experiments.report import factors, figures, tables
from experiments.store.folder import Folder
from smpsim.errors import SmpsimError
from smpsim.files.writing import whole_file, write_frames, write_text
from smpsim.plot.style import only_saving, rendered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = (
    "truth failed coverage coverage_mcse length bias bias_mcse empirical_se model_se rmse "
    "rejection_rate rejection_rate_mcse"
).split()
_BY_FACTOR = ["coverage", "rejection_rate", "bias", "rmse"]
_MOST_ROWS = 3000


def _picture(folder: Folder, name: str, draw: Callable[[], "Figure"]) -> str:
    """Draw a figure, save it as PNG and SVG, and return the PNG as a data URL for the page."""
    with only_saving():
        figure = draw()
    content = {"png": rendered(figure, "png")}
    figure.set_layout_engine(None)  # the layout is done, and is the slow part
    content["svg"] = rendered(figure, "svg")
    for kind, data in content.items():
        with whole_file(folder.subfolder("figures") / f"{name}.{kind}") as stream:
            stream.write(data)
    return "data:image/png;base64," + base64.b64encode(content["png"]).decode()


@dataclass(frozen=True)
class Contents:
    """What a report shows. `cells` is the summary with each cell's status."""

    cells: pd.DataFrame
    verdict: pd.DataFrame
    advice: str
    rule: str
    failures: pd.DataFrame
    timings: pd.DataFrame
    manifest: dict[str, Any]
    unfinished: bool
    intervals: Callable[..., pd.DataFrame]
    sample_sizes: pd.DataFrame | None = None


def _drawings(contents: Contents, against: str | None) -> dict[str, Callable[[], "Figure"]]:
    """The functions that draw each figure that applies to this study, by the figure's name."""
    cells = contents.cells
    drawings: dict[str, Callable[[], Figure]] = {}
    if len(
        intervals := cells.groupby("method", sort=False).filter(lambda own: own["coverage"].notna().any())
    ):
        drawings |= {
            name: partial(draw, intervals)
            for name, draw in (
                ("coverage", figures.coverage),
                ("map", figures.miss_map),
                ("length", figures.length),
                ("tail-errors", figures.tail_errors),
            )
        }
        drawings["zip"] = partial(figures.zips, cells, contents.intervals)
    if cells["bias"].notna().any():
        drawings["errors"] = partial(figures.errors, cells.dropna(subset="bias"))
    measures = [name for name in _BY_FACTOR if name in cells and cells[name].notna().any()]
    if against or cells["_number"].nunique() > 1 or "rejection_rate" in measures:
        drawings |= {
            f"{name}-by-factor": partial(factors.by_factor, cells, name, against) for name in measures
        }
    if len(factors.factors(cells)) > 1 and cells["_number"].nunique() > 1:
        drawings |= {f"{name}-nested-loop": partial(factors.nested_loop, cells, name) for name in measures}
    return drawings


def write_report(contents: Contents, folder: Folder, against: str | None) -> Path:
    cells, manifest = contents.cells, contents.manifest
    summary = cells.loc[:, :"_name"].iloc[:, :-1]
    if not summary["replications"].any():
        raise SmpsimError("no replication has finished, so there is nothing to report. Run the study again.")
    drawings, published = _drawings(contents, against), manifest.get("source", {}).get("published")
    review = (
        publication(published).review(summary, contents.timings)
        if published and summary["replications"].all()
        else None
    )
    if review and review.comparison is not None:
        write_frames([review.comparison], folder.subfolder() / "comparison.csv")
    drawings |= review.figures if review else {}

    shown = {
        "verdict": contents.verdict,
        "summary": summary[[*summary.loc[:, :"level"], *summary.columns.intersection(_SHOWN)]].dropna(
            axis=1, how="all"
        ),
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
        contents.timings.groupby("method", sort=False)["seconds"]
        .mean()
        .mul(1000)
        .rename("ms per replication")
    )
    page = template.render(
        **shown,
        pictures={name: _picture(folder, name, draw) for name, draw in drawings.items()},
        review=review,
        sample_sizes=contents.sample_sizes,
        failures=contents.failures,
        timings=times.reset_index(),
        manifest=manifest,
        counts=sorted(set(summary["replications"])),
        scenarios=cells["_number"].nunique(),
        advice=contents.advice,
        truth_se=summary["truth_se"].max(),
        unfinished=contents.unfinished,
        rule=contents.rule,
        measures=_BY_FACTOR,
        most_rows=_MOST_ROWS,
    )
    write_text(page, folder.path / "report.html")
    return folder.path / "report.html"
