"""What all pictures share: their canvas, their colours, and how they are saved."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smpsim.errors import unknown
from smpsim.files.writing import whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, then some of Paul Tol's: both sets stay apart for colour-blind readers.
_COLOURS = [
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
    "#999933",
    "#882255",
    "#888888",
]
_MARKERS = "os^Dv<>PX*"
_DASHES = ["-", "--", "-.", ":"]


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def dashes(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def plain(text: object) -> str:
    """Users' text, safe from Matplotlib's mathematics, and from its hiding of labels that start with _."""
    return "\u200b" * str(text).startswith("_") + str(text).replace("$", r"\$")


def canvas(width: float = 7.0, height: float = 4.2) -> Figure:
    """A figure that pyplot does not know of, so that no window opens and no global state changes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    vars(figure)["_repr_png_"] = lambda: rendered(figure, "png")  # a notebook shows it without pyplot
    return figure


def axes(ax: Any = None, **labels: Any) -> Any:
    ax = canvas().subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**labels)
    return ax


def rendered(figure: Figure, kind: str) -> bytes:
    import io
    import warnings

    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # one warning for each letter that the font lacks
        figure.savefig(stream, format=kind, dpi=130)
    return stream.getvalue()


def picture_kind(file: str | os.PathLike[str]) -> str:
    kind = Path(file).suffix.lower()
    if kind not in (".png", ".svg", ".pdf", ".jpg"):
        raise unknown(f"ending of the picture {file}:", kind, [".png", ".svg", ".pdf", ".jpg"])
    return kind[1:]


def save(figure: Figure, file: str | os.PathLike[str]) -> None:
    content = rendered(figure, picture_kind(file))
    with whole_file(file) as stream:
        stream.write(content)
