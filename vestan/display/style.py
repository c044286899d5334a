"""One look for every figure, in colours that are safe for colour-blind readers."""

import math
import textwrap
import weakref
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

# From Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, VERMILION, "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
GREY, BAND = "#777777", "#E3E3E3"
WIDTH = 7.2  # inches: a journal's two columns

_OURS = weakref.WeakSet[Axes]()


def literal(text: str) -> str:
    """Text from a user, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def series(number: int) -> dict[str, Any]:
    """A colour with a marker of its own, so that it also reads in grey."""
    colours = COLOURS
    if not _is_usual("axes.prop_cycle"):
        colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    return {"color": colours[number % len(colours)], "marker": MARKERS[number % len(MARKERS)]}


def points(size: float) -> float:
    """The size of a note, which follows the user's font.size."""
    return size * matplotlib.rcParams["font.size"] / 10


def panels(
    count: int, caption: str, size: tuple[float, float] = (2.5, 1.9), columns: int = 4
) -> tuple[Figure, list[Axes]]:
    """A grid of axes under a caption. No pyplot, so it needs no display and keeps no state."""
    rows = math.ceil(count / columns)
    width = size[0] * columns
    lines = textwrap.wrap(literal(caption), int(12.5 * width))
    figure = Figure((width, size[1] * rows + 0.5 + 0.2 * len(lines)), dpi=130, layout="constrained")
    figure.suptitle("\n".join(lines), fontsize=10, x=0.01, ha="left")
    return figure, [dressed(figure.add_subplot(rows, columns, k + 1)) for k in range(count)]


def dressed(ax: Axes) -> Axes:
    """Axes that vestan made have its look, wherever the user's rcParams are silent."""
    _OURS.add(ax)
    ax.spines[["top", "right"]].set_visible(False)
    for axis in ("x", "y"):
        getattr(ax, f"{axis}axis").set_tick_params(labelsize=_size(ax, f"{axis}tick.labelsize", 8))
    return ax


def name(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """A title or a label that the user has given the axes stays."""
    is_ours, size = ax in _OURS, _size(ax, "axes.labelsize", 9)
    if is_ours or not _title(ax):
        left: Any = {"loc": "left"} if is_ours and _is_usual("axes.titlelocation") else {}
        ax.set_title(literal(title), fontsize=_size(ax, "axes.titlesize", 9), **left)
    if is_ours or not ax.get_xlabel():
        ax.set_xlabel(literal(x), fontsize=size)
    if is_ours or not ax.get_ylabel():
        ax.set_ylabel(literal(y), fontsize=size)


def legend(ax: Axes, **where: Any) -> None:
    ax.legend(frameon=False, fontsize=_size(ax, "legend.fontsize", 8), **where)


def stamp(ax: Axes, warning: str) -> None:
    """Say above a panel that data are simulated, or that a fit failed."""
    if warning:
        size = FontProperties(size=_size(ax, "axes.titlesize", 9)).get_size_in_points()
        lines = (_title(ax).count("\n") + 1) * bool(_title(ax))
        ax.annotate(
            textwrap.fill(literal(warning), 32),
            (0, 1),
            xycoords="axes fraction",
            xytext=(0, 6 + 4 / 3 * size * lines),
            textcoords="offset points",
            va="bottom",
            color=VERMILION,
            fontsize=points(8),
            fontweight="bold",
        )


def save(axes: Any, folder: Path, stem: str) -> float:
    """Write the axes' figure as PNG and PDF, and close it. Returns its width in inches."""
    from matplotlib import pyplot

    figure = np.ravel(np.asarray(axes, dtype=object))[0].figure
    try:
        figure.savefig(folder / f"{stem}.png", dpi=200)
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
            figure.savefig(folder / f"{stem}.pdf", dpi=300, metadata={"CreationDate": None})
    finally:
        pyplot.close(figure)
    return float(figure.get_figwidth())


def _title(ax: Axes) -> str:
    return ax.get_title("left") or ax.get_title("center") or ax.get_title("right")


def _size(ax: Axes, key: Any, ours: float) -> Any:
    return points(ours) if ax in _OURS and _is_usual(key) else matplotlib.rcParams[key]


def _is_usual(key: Any) -> bool:
    return matplotlib.rcParams[key] == matplotlib.rcParamsDefault[key]
