"""What all pictures share: their canvas, their colours, and how they are saved."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast
from weakref import WeakSet

import numpy as np

from smpsim.errors import SmpsimError, unknown
from smpsim.files.writing import whole_file
from smpsim.plot.lettering import choose_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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
    "#332288",
    "#DDCC77",
    "#117733",
]
_USUAL_COLOURS = {"up": _COLOURS[5], "down": _COLOURS[3], "failed": _COLOURS[3], "dead": _COLOURS[9]}
_own_figures: WeakSet[Figure] = WeakSet()
_only_saving = ContextVar("only_saving", default=False)
_MARKERS = "os^Dv<>PX*"
_DASHES = ["-", "--", "-.", ":"]


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def state_colours(*groups: Sequence[str]) -> dict[str, str]:
    """A colour for each state. The first group's colours do not depend on the later groups.

    So a state looks the same in every picture of one model. Up is light blue, down red and dead grey.
    """
    colours: dict[str, str] = {}
    for states in groups:
        for state in sorted(states, key=lambda state: state not in _USUAL_COLOURS):
            liked = [_USUAL_COLOURS[state]] if state in _USUAL_COLOURS else []
            # Beside the light blue of up, the dark blue comes last.
            others = [*_COLOURS[1:], _COLOURS[0]] if "up" in colours else _COLOURS
            free = [shade for shade in (*liked, *others) if shade not in colours.values()]
            colours.setdefault(state, free[0] if free else colour(len(colours)))
    return colours


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def dashes(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def plain(text: object) -> str:
    """Users' text, safe from Matplotlib's mathematics, and from its hiding of labels that start with _."""
    escaped = str(text).replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def canvas(width: float = 7.0, height: float = 4.2) -> Figure:
    """A figure that is only to be saved. pyplot does not know of it, so no window opens."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    vars(figure)["_repr_png_"] = lambda: rendered(figure, "png")  # a notebook shows it without pyplot
    _own_figures.add(figure)
    return figure


def new_figure(width: float = 7.0, height: float = 4.2) -> Figure:
    """A figure for the user, which `plt.show()` and a notebook show."""
    if _only_saving.get() or threading.current_thread() is not threading.main_thread():
        return canvas(width, height)
    from matplotlib import pyplot

    # Not rc_context: it would undo the settings that a notebook's backend makes with its first figure.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"More than \d+ figures")
        figure = pyplot.figure(figsize=(width, height), layout="constrained")
    _own_figures.add(figure)

    def show_once() -> None:
        from IPython.display import display

        del vars(figure)["_ipython_display_"]
        display(figure)
        if "inline" in pyplot.get_backend():
            pyplot.close(figure)  # or the notebook would show it again at the cell's end

    # A notebook calls this first. `_repr_png_` would lose to the formatter that Matplotlib registers.
    vars(figure)["_ipython_display_"] = show_once
    vars(figure)["_repr_png_"] = lambda: rendered(figure, "png")
    return figure


def is_own(figure: Figure) -> bool:
    """Whether this package made the figure, and so may change its size."""
    return figure in _own_figures


@contextmanager
def only_saving() -> Iterator[None]:
    """Keep new figures from pyplot, which would look for a screen."""
    token = _only_saving.set(True)
    try:
        yield
    finally:
        _only_saving.reset(token)


def axes(ax: Axes | None = None, **labels: object) -> Axes:
    """The axes, or new ones, in the package's style and with `labels` passed to `Axes.set`."""
    ax = new_figure().subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**labels)
    ax.title.set_fontsize(11)
    return ax


def rendered(figure: Figure, kind: str) -> bytes:
    import io

    from matplotlib.text import Text

    choose_fonts(figure.findobj(Text), figure)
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


def figure_of(ax: Axes) -> Figure:
    return cast("Figure", ax.figure)


def panels(ax: Any, count: int, *, beside: bool = False, size: tuple[float, float] = (4.4, 4)) -> list[Any]:
    """A list of `count` axes: on a new figure, in the place of `ax`, or from `ax` if it is a list.

    With `beside` there is one more, of the full height. `size` is a panel's width and the figure's least
    height, in inches.
    """
    if ax is not None and (count + beside == 1 or not hasattr(ax, "plot")):
        if len(given := list(np.ravel(ax))) < count + beside:
            raise SmpsimError(
                f"this picture has {count + beside} panels. Give so many axes, or one to divide."
            )
        return given[: count + beside]
    columns = int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    if ax is None:
        figure = new_figure(size[0] * (columns + beside) + 0.8, max(3.4 * rows, size[1]))
        grid = figure.add_gridspec(rows, columns + beside)
    else:
        figure, grid = ax.figure, ax.get_subplotspec().subgridspec(rows, columns + beside)
        ax.remove()
    places = [grid[divmod(index, columns)] for index in range(count)]
    if beside:
        places.append(grid[:, -1])
    return [figure.add_subplot(place) for place in places]
