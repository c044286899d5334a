"""One look for every figure, in colours that are safe for colour-blind readers."""

import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vestan.errors import InputError

# From Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, VERMILION, "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
GREY, BAND = "#777777", "#E3E3E3"
WIDTH = 7.2  # inches: a journal's two columns


def literal(text: str) -> str:
    """Text from a user, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def series(number: int) -> dict[str, Any]:
    """A colour with a marker of its own, so that it also reads in grey."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def panels(
    count: int, caption: str, size: tuple[float, float] = (2.5, 1.9), columns: int = 4
) -> tuple[Figure, list[Axes]]:
    """A grid of axes under a caption. No pyplot, so it needs no display and keeps no state."""
    rows = math.ceil(count / columns)
    width = size[0] * columns
    lines = textwrap.wrap(literal(caption), int(12.5 * width))
    figure = Figure((width, size[1] * rows + 0.5 + 0.2 * len(lines)), dpi=130, layout="constrained")
    figure.suptitle("\n".join(lines), fontsize=10, x=0.01, ha="left")
    return figure, [_dressed(figure.add_subplot(rows, columns, k + 1)) for k in range(count)]


def grid(
    given: Any, rows: int, columns: int, height: float = 2.3, width: float = WIDTH
) -> np.ndarray:
    """The user's axes, or new ones from pyplot, as rows by columns. `height` is of a row."""
    if given is None:
        from matplotlib import pyplot

        given = pyplot.subplots(
            rows, columns, figsize=(width, 0.3 + rows * height), layout="constrained"
        )[1]
    axes = np.asarray(given, dtype=object)
    if axes.size != rows * columns:
        raise InputError(f"This figure needs {rows} by {columns} axes, and was given {axes.size}.")
    for ax in axes.flat:
        _dressed(ax)
    return axes.reshape(rows, columns)


def wrapped(given: Any, count: int, columns: int, height: float = 2.1) -> list[Axes]:
    """So many axes, in rows of at most `columns`."""
    if given is not None:
        return list(grid(given, 1, count)[0])
    columns = min(columns, count)
    axes = list(
        grid(None, math.ceil(count / columns), columns, height, min(WIDTH, 4.5 * columns)).flat
    )
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def name(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    ax.set_title(literal(title), loc="left", fontsize=9)
    ax.set_xlabel(literal(x), fontsize=9)
    ax.set_ylabel(literal(y), fontsize=9)


def legend(ax: Axes, **where: Any) -> None:
    ax.legend(frameon=False, fontsize=8, **where)


def stamp(ax: Axes, warning: str) -> None:
    """Say above the first panel that data are simulated, or that a fit failed."""
    if warning:
        above = 6 + 12 * (ax.get_title("left").count("\n") + 1) * bool(ax.get_title("left"))
        ax.annotate(
            textwrap.fill(literal(warning), 32),
            (0, 1),
            xycoords="axes fraction",
            xytext=(0, above),
            textcoords="offset points",
            va="bottom",
            color=VERMILION,
            fontsize=8,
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


def _dressed(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    return ax
